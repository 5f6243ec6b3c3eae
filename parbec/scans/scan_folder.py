"""A scan's folder: what was asked for, a run's folder for each point, and how each of those has ended."""

import dataclasses
import json
import os
import re
import shutil
from pathlib import Path
from typing import Any

from parbec.case.comparing import changed_physics
from parbec.case.settings import Settings
from parbec.case.variation import Variation
from parbec.core.errors import InputError
from parbec.io import files
from parbec.io.run_folder import UNFINISHED, RunFolder
from parbec.scans.plan import Plan, Point
from parbec.simulation.plugin import Plugin

FORMAT_VERSION = 1
REFUSED = "refused"  # a status of a point, besides those of a run
_CURES = "choose another --output, or remove that folder"


@dataclasses.dataclass(frozen=True)
class Outcome:
    """How a point has ended, as point.json records it."""

    status: str = UNFINISHED
    problem: str = ""
    settings: str = ""  # a digest of those that it ran with
    origin: str = ""  # with --continue: a digest of the chain of states that led to its start
    state: str = ""  # the file that the next point starts from, within the scan's folder


class ScanFolder:
    """The paths of a scan's files. One rank at a time uses each."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = path / "scan.json"
        self.table, self.picture = path / "scan.csv", path / "scan.png"
        self.seeds_table, self.seeds_picture = path / "seeds.csv", path / "seeds.png"
        self.modes_table, self.modes_picture = path / "modes.csv", path / "modes.png"
        self.scratch = path / ".session"  # what the groups of ranks tell each other
        self.as_run = RunFolder(path)  # whose lock keeps other scans out, and runs too

    def numbered(self) -> list[Path]:
        names = os.listdir(self.path) if self.path.is_dir() else []
        return [self.path / name for name in sorted(names) if re.fullmatch(r"\d{3}|[1-9]\d{3}", name, re.ASCII)]

    def stored(self) -> tuple[Plan, int, Settings]:
        """The plan, and the number and the settings of one of its points, which stand for the case."""
        try:
            stored = json.loads(self.manifest.read_bytes())
            if stored["format_version"] <= FORMAT_VERSION:
                varied = [Variation(key, list(map(str, values))) for key, values in stored["vary"].items()]
                plan = Plan(varied, stored["continue"])
                return plan, plan.points[stored["point"]].number, dict(stored["settings"])
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            raise InputError(f"{self.manifest} is damaged or is not parbec's; restore it, or move it away") from None
        raise InputError(f"{self.manifest} was written by a later parbec; upgrade to read it")

    def admit(self, plan: Plan, cases: list[Settings | InputError], plugin: Plugin) -> None:
        """Refuse a folder that holds anything but an earlier session of this scan. Nothing is changed."""
        self.as_run.lock(create=False)
        if not self.manifest.exists():
            tables = (self.table, self.seeds_table, self.modes_table)
            pictures = (self.picture, self.seeds_picture, self.modes_picture)
            for path in filter(os.path.lexists, [*tables, *pictures, self.as_run.log, *self.numbered()]):
                raise InputError(f"{self.path} holds {path.name}, which is not from this scan; {_CURES}")
            return
        earlier, number, settings = self.stored()
        if difference := plan.difference(earlier):
            raise InputError(f"{self.path} holds another scan, which {difference}; {_CURES}")
        case = cases[number]
        if isinstance(case, InputError):
            raise case
        if changed := changed_physics(settings, plugin.added_to(case)):
            raise InputError(f"{self.path} holds another scan, which differs in {', '.join(changed)}; {_CURES}")

    def take(self, plan: Plan, number: int, settings: Settings) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        self.as_run.lock(create=True)
        stored = {"format_version": FORMAT_VERSION, "vary": dict(plan.variations), "continue": plan.continued}
        _write_json(self.manifest, stored | {"point": number, "settings": settings})
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir()

    def claim(self, point: Point) -> bool:
        """True for the first that asks in this session. Making a folder is atomic on a cluster's file system too."""
        with files.writing_to(self.scratch):
            try:
                (self.scratch / point.name).mkdir()
            except FileExistsError:
                return False
        return True

    def outcome(self, point: Point) -> Outcome:
        try:
            return Outcome(**json.loads((self.path / point.name / "point.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return Outcome()

    def record(self, point: Point, outcome: Outcome) -> None:
        with files.writing_to(self.path / point.name):
            (self.path / point.name).mkdir(exist_ok=True)
        _write_json(self.path / point.name / "point.json", dataclasses.asdict(outcome))


def _write_json(path: Path, content: dict[str, Any]) -> None:
    files.write_text(path, json.dumps(content, indent=1) + "\n")
