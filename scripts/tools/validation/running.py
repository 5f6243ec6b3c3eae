"""Running case files as `parbec run` does, and keeping what the report needs of them."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from parbec import open_run, run
from parbec.case.bundled import example_path
from parbec.case.case import Case
from parbec.case.reading import read_settings
from parbec.core.arrays import Array
from parbec.io.reader import Run


@contextmanager
def finished(case: Path | str, *overrides: str) -> Iterator[Run]:
    """Runs a case file, or the bundled example of that name, in a folder that lasts as long as the context."""
    path = example_path(case) if isinstance(case, str) else case
    with tempfile.TemporaryDirectory(prefix="parbec-validation-") as scratch:
        start = time.process_time()
        folder = run(path, output=Path(scratch) / "run", overrides=overrides, quiet=True)
        print(f"  {time.process_time() - start:5.1f} s  {path.stem}", *overrides, flush=True)
        yield open_run(folder)


def columns_of(case: Path | str, *overrides: str) -> dict[str, Array]:
    """The observables of a finished run."""
    with finished(case, *overrides) as result:
        return result.observables


def resolution(name: str, *overrides: str) -> str:
    """The grid and the time step of a bundled example, in words."""
    case = Case(read_settings(example_path(name), overrides))
    points, size = (" x ".join(f"{n:g}" for n in numbers) for numbers in (case.box.points, case.box.size))
    return f"{points} points in a box of {size}, order {case.stages[0].order} with dt = {case.stages[0].dt:g}"
