"""The points of a job array. Its tasks are plain runs, so what was varied is read from their cases."""

import tomllib
from typing import Any

from parbec.case.variation import as_text
from parbec.core.errors import InputError
from parbec.io.run_folder import RunFolder
from parbec.scans.plan import Point
from parbec.scans.scan_folder import Outcome, ScanFolder


def array_points(folder: ScanFolder) -> list[tuple[Point, Outcome]]:
    """The points, and how each has ended. A task that has left no case is listed too, without values."""
    cases = {int(path.name): case for path in folder.numbered() if (case := _case(RunFolder(path)))}
    if not cases:
        cure = "it is one run, which `parbec plot` draws" if folder.as_run.has_own_case() else "name one that does"
        raise InputError(f"{folder.path} holds neither a scan nor the runs 000, 001, ... of a job array; {cure}")
    keys = dict.fromkeys(key for case in cases.values() for key in case if not key.endswith("_digest"))
    varied = [key for key in keys if len({case.get(key) for case in cases.values()}) > 1]
    points = [Point(n, {key: cases.get(n, {}).get(key, "") for key in varied}) for n in range(max(cases) + 1)]
    return [(point, Outcome(*RunFolder(folder.path / point.name).status())) for point in points]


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
