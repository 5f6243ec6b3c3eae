"""The points of a job array. Its tasks are plain runs, so what was varied is read from their cases."""

import re
import tomllib
from pathlib import Path
from typing import Any

from parbec.case.variation import as_text
from parbec.core.errors import InputError
from parbec.io.run_folder import RunFolder
from parbec.scans.plan import Point
from parbec.scans.scan_folder import FAILED, FINISHED, Outcome, ScanFolder


def array_points(folder: ScanFolder) -> list[tuple[Point, Outcome]]:
    """A task that has left no case is listed too, without values."""
    cases = {int(path.name): case for path in folder.numbered() if (case := _case(RunFolder(path)))}
    if not cases:
        cure = "it is one run, which `parbec plot` draws" if folder.as_run.has_own_case() else "name one that does"
        raise InputError(f"{folder.path} holds neither a scan nor the runs 000, 001, ... of a job array; {cure}")
    keys = dict.fromkeys(key for case in cases.values() for key in case if not key.endswith("_digest"))
    varied = [key for key in keys if len({case.get(key) for case in cases.values()}) > 1]
    points = [Point(n, {key: cases.get(n, {}).get(key, "") for key in varied}) for n in range(max(cases) + 1)]
    return [(point, _outcome(RunFolder(folder.path / point.name).log)) for point in points]


def _case(run: RunFolder) -> dict[str, str]:
    try:
        return _by_key(tomllib.loads(run.case.read_text(encoding="utf-8"))) if run.has_own_case() else {}
    except (OSError, ValueError):
        return {}


def _by_key(value: Any, key: str = "") -> dict[str, str]:
    """The values by the keys that --set takes."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value, start=1))
    if not isinstance(value, dict):
        return {key.removeprefix("."): as_text(value)}
    return {dotted: text for name, entry in value.items() for dotted, text in _by_key(entry, f"{key}.{name}").items()}


def _outcome(log: Path) -> Outcome:
    try:
        sitting = re.split(r"(?m)^parbec \d\S* started ", log.read_text(encoding="utf-8", errors="replace"))[-1]
    except OSError:
        return Outcome(problem="it has not begun; see the job's log")
    if re.search(r"(?m)^(Finished in|This run has already finished)", sitting):
        return Outcome(FINISHED)
    if error := re.search(r"(?m)^error: (.*)", sitting):
        return Outcome(FAILED, error[1])
    return Outcome(problem="its run.log ends with: " + sitting.strip().rpartition("\n")[2])
