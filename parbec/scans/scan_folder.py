"""A scan's folder: what was asked for, a run's folder for each point, and how each of those has ended."""

import dataclasses
import json
import os
import re
import shutil
import tomllib
from collections.abc import Callable
from pathlib import Path

from parbec.case.comparing import changed_physics
from parbec.case.settings import Settings, flat_keys
from parbec.case.variation import as_text
from parbec.core.errors import InputError
from parbec.io import files
from parbec.io.run_folder import UNFINISHED, RunFolder
from parbec.scans.points import Point, ScanPlan, stored_plan

FORMAT_VERSION = 2
REFUSED = "refused"  # a status of a point, besides those of a run
_REPORTS = [f"{name}.{ending}" for ending in ("csv", "png") for name in ("scan", "seeds", "modes")]
CONVERGENCE_TABLE = "convergence.csv"
_CURES = "choose another --output, or remove that folder"


@dataclasses.dataclass(frozen=True)
class Outcome:
    """How a point has ended, as point.json records it."""

    status: str = UNFINISHED
    problem: str = ""
    settings: str = ""  # a digest of those that it ran with
    origin: str = ""  # a digest of the results that it depends on, such as the chain of states of --continue
    state: str = ""  # the file that the next point starts from, within the scan's folder


class ScanFolder:
    """The paths of a scan's files. One rank at a time uses each."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = path / "scan.json"
        self.scratch = path / ".session"  # what the groups of ranks tell each other
        self.stop_sign = self.scratch / "stop"  # made by a group that stops, so that the others stop too
        self.as_run = RunFolder(path)  # whose lock keeps other scans out, and runs too

    def plan(self) -> ScanPlan | None:
        """The stored plan. A job array has none."""
        return self._stored()[0] if self.manifest.exists() else None

    def outcomes(self) -> list[tuple[Point, Outcome]]:
        """The points of the scan or of the job array, and how each has ended."""
        if plan := self.plan():
            return [(point, self.outcome(point)) for point in plan.points]
        # The tasks of a job array are plain runs, so their cases tell what was varied.
        cases = {int(name): case for name in self._numbered() if (case := _flat_case(RunFolder(self.path / name)))}
        if not cases:
            cure = "it is one run, which `parbec plot` draws" if self.as_run.has_own_case() else "name one that does"
            raise InputError(f"{self.path} holds neither a scan nor the runs 000, 001, ... of a job array; {cure}")
        keys = dict.fromkeys(key for case in cases.values() for key in case if not key.endswith("_digest"))
        varied = [key for key in keys if len({case.get(key) for case in cases.values()}) > 1]
        points = [Point(n, {key: cases.get(n, {}).get(key, "") for key in varied}) for n in range(max(cases) + 1)]
        return [(point, Outcome(*RunFolder(self.path / point.name).status())) for point in points]

    def _numbered(self) -> list[str]:
        names = os.listdir(self.path) if self.path.is_dir() else []
        return [name for name in sorted(names) if re.fullmatch(r"\d{3}|[1-9]\d{3}", name, re.ASCII)]

    def _stored(self) -> tuple[ScanPlan, int, Settings]:
        """The plan, and the number and the settings of one of its points, which stand for the case."""
        try:
            stored = json.loads(self.manifest.read_bytes())
            if stored["format_version"] <= FORMAT_VERSION:
                plan = stored_plan(stored)
                return plan, plan.points[stored["point"]].number, dict(stored["settings"])
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            raise InputError(f"{self.manifest} is damaged or is not parbec's; restore it, or move it away") from None
        raise InputError(f"{self.manifest} was written by a later parbec; upgrade to read it")

    def admit(self, plan: ScanPlan, identity: Callable[[int], Settings]) -> None:
        """Refuse a folder that holds anything but an earlier session of this scan. Nothing is changed.

        `identity` gives the settings of a point from its number.
        """
        self.as_run.lock(create=False)
        if not self.manifest.exists():
            for name in [*_REPORTS, CONVERGENCE_TABLE, self.as_run.log.name, *self._numbered()]:
                if os.path.lexists(self.path / name):
                    raise InputError(f"{self.path} holds {name}, which is not from this scan; {_CURES}")
            return
        earlier, number, settings = self._stored()
        if difference := plan.difference(earlier):
            raise InputError(f"{self.path} holds another scan, which {difference}; {_CURES}")
        if changed := changed_physics(settings, identity(number)):
            raise InputError(f"{self.path} holds another scan, which differs in {', '.join(changed)}; {_CURES}")

    def take(self, plan: ScanPlan, number: int, settings: Settings) -> None:
        """Lock the folder, and store the plan with the `settings` of the point `number`, which stand for the case."""
        self.path.mkdir(parents=True, exist_ok=True)
        self.as_run.lock(create=True)
        stored = plan.stored() | {"point": number, "settings": settings}
        files.write_text(self.manifest, json.dumps(stored, indent=1) + "\n")
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir()

    def claim(self, point: Point) -> bool:
        """Whether the caller is the first to ask for a point in this session. mkdir is atomic on a cluster too."""
        with files.writing_to(self.scratch):
            try:
                (self.scratch / point.name).mkdir()
            except FileExistsError:
                return False
        return True

    def outcome(self, point: Point) -> Outcome:
        """How a point has ended. It is unfinished if nothing is recorded."""
        try:
            return Outcome(**json.loads((self.path / point.name / "point.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return Outcome()

    def record(self, point: Point, outcome: Outcome) -> None:
        """Store how a point has ended, or with what it has begun."""
        with files.writing_to(own := self.path / point.name):
            own.mkdir(exist_ok=True)
        files.write_text(own / "point.json", json.dumps(dataclasses.asdict(outcome), indent=1) + "\n")


def _flat_case(run: RunFolder) -> dict[str, str]:
    """The values of a run's case by the keys that --set takes. It is empty if the case cannot be read."""
    try:
        settings = tomllib.loads(run.case.read_text(encoding="utf-8")) if run.has_own_case() else {}
    except (OSError, ValueError):
        return {}
    return {key: as_text(value) for key, value in flat_keys(settings).items()}
