"""Kill a rank with SIGKILL at seeded moments, resume on other rank counts, and compare with an uninterrupted run.

A trial is one run that is killed several times and then left to finish. Moments are set by the run's own progress, so
they are spread over it on a machine of any speed. A kill counts as mid-write only if it leaves a .part file behind.
"""

import argparse
import contextlib
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
import numpy as np

from tools import launching

TOLERANCE = 1e-11
TIMEOUT = 300
KILLS_PER_TRIAL = 5
ROWS = 31
CASE = """
[grid]
points = [26, 23, 18]
size = [13, 13, 9]

[model]
omega = 0.4
trap = [1.0, 1.1, 1.5]
kappa = 20
lambda = 8
dipole_axis = [1, 0, 2]

[ground_state]
starts = 1
tolerance = 1e-11

[dynamics]
until = 0.6
dt = 0.01
shift = [0.5, 0, 0]
imprint = "exp(0.3j * y)"

[dynamics.model]
omega = "0.4 + 0.2 * t"

[output]
observables_every = 0.02
snapshots_every = 0.05
"""
# The same with an automatic grid and an adaptive time step, and with a release that makes the grid grow.
GROWING = """
grid.tolerance = 1e-5
model = { omega = 0.4, trap = [1.0, 1.1, 1.5], kappa = 20, lambda = 8, dipole_axis = [1, 0, 2] }
ground_state = { starts = 1, tolerance = 1e-11 }
output = { observables_every = 0.05, snapshots_every = 0.25 }

[[dynamics]]
duration = 0.2
tolerance = 1e-4
shift = [0.5, 0, 0]

[[dynamics]]
until = 1.5
imprint = "exp(0.3j * y)"
model.trap = [0, 0, 0]
"""
REGRID = "the change of grid"
_NOTE_PID_AND_RUN = """
import os, pathlib, sys
from parbec.cli.main import main
from parbec.parallel.launch import launched_as
pathlib.Path(f"pid.{launched_as()[0]}").write_text(str(os.getpid()))
sys.exit(main())
"""


class Job:
    """One launch of the case in `scratch`, writing to `folder`."""

    def __init__(self, scratch: Path, folder: Path, ranks: int, *overrides: str) -> None:
        self._scratch, self._folder, self._ranks = scratch, folder, ranks
        self._earlier_start, self._deadline = self._last_start(), time.monotonic() + TIMEOUT
        for path in scratch.glob("pid.*"):
            path.unlink()
        command = [sys.executable, "-c", _NOTE_PID_AND_RUN, "run", "case.toml", "--output", str(folder)]
        command += [f"--set={change}" for change in [*overrides, *["grid.ranks=[2,2]"] * (ranks == 4)]]
        with (scratch / "printed").open("w") as printed:
            self._process = subprocess.Popen(
                launching.mpi_command(ranks, *command),
                cwd=scratch,
                stdin=subprocess.DEVNULL,
                stdout=printed,
                stderr=printed,
            )

    def finish(self) -> None:
        self._await_end()
        if self._process.returncode:
            raise SystemExit(f"a run that was not killed failed:\n{(self._scratch / 'printed').read_text()}")

    def kill(self, rank: int, row: int, writing: str | None, delay: float) -> bool:
        """Kill a rank once `row` rows exist, while the files `writing` are being written. False if the run ends first.

        Row 0 stands for the energy minimisation, and row -1 for start-up.
        """
        reached = self._wait(lambda: len(self._pids()) == self._ranks)
        if row >= 0:
            reached = reached and self._wait(lambda: self._last_start() > self._earlier_start and self._rows() >= row)
        if writing == REGRID:  # which is logged before the solvers are made anew
            changes = self._changes_of_grid()
            reached = reached and self._wait(lambda: self._changes_of_grid() > changes)
        elif writing:
            reached = reached and self._wait(lambda: self._freeze_in_write(writing))
        time.sleep(delay)
        if reached and self._process.poll() is None:
            self._send(rank, signal.SIGKILL)
            self._send(0, signal.SIGCONT)
        self._await_end()
        if self._process.returncode in (signal.SIGKILL, 128 + signal.SIGKILL):  # from MPICH, and from Open MPI
            return True
        self.finish()
        return False

    def _freeze_in_write(self, pattern: str) -> bool:
        """Hold rank 0, which alone can end a write, so that the kill cannot come too late."""
        if not any(self._folder.glob(pattern)):
            return False
        self._send(0, signal.SIGSTOP)
        time.sleep(0.02)
        if any(self._folder.glob(pattern)):
            return True
        self._send(0, signal.SIGCONT)
        return False

    def _wait(self, condition: Callable[[], bool], pause: float = 0.001) -> bool:
        while self._process.poll() is None:
            if condition():
                return True
            if time.monotonic() > self._deadline:
                launching.end(self._process)
                raise SystemExit(f"a run hung:\n{(self._scratch / 'printed').read_text()}")
            time.sleep(pause)
        return False

    def _await_end(self) -> None:
        self._wait(lambda: False, pause=0.02)

    def _send(self, rank: int, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(self._pids()[rank], number)

    def _pids(self) -> dict[int, int]:
        return {int(path.suffix[1:]): int(text) for path in self._scratch.glob("pid.*") if (text := _text(path))}

    def _rows(self) -> int:
        return max(0, _text(self._folder / "observables.csv").count("\n") - 1)

    def _changes_of_grid(self) -> int:
        return _text(self._folder / "run.log").count("grid is now")

    def _last_start(self) -> int:
        """A run rewrites its case file when it takes the folder."""
        case = self._folder / "case.toml"
        return case.stat().st_mtime_ns if case.exists() else 0


@contextlib.contextmanager
def files_limited_to(size: int) -> Iterator[None]:
    """A stand-in for a full disk that needs no root: this process can write no file beyond `size` bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def _text(path: Path) -> str:
    with contextlib.suppress(FileNotFoundError):
        return path.read_text()
    return ""


def read_all(folder: Path) -> dict[str, np.ndarray]:
    """Every number in the results. Every HDF5 file under its final name must open and be read to its end."""
    found: dict[str, np.ndarray] = {}
    for path in folder.rglob("*.h5"):
        with h5py.File(path) as file:
            names: list[str] = []
            file.visit(names.append)
            arrays = {name: file[name][...] for name in names if isinstance(file[name], h5py.Dataset)}
            arrays |= {"@t": np.array(file.attrs["t"])} if "t" in file.attrs else {}
        if "checkpoint" not in path.name:  # whose settings and timing differ
            kept = [name for name in arrays if not name.startswith("paraview")]  # which has single precision
            found |= {f"{path.relative_to(folder)}:{name}": arrays[name] for name in kept}
    if (folder / "observables.csv").exists():
        found["observables.csv"] = np.loadtxt(folder / "observables.csv", delimiter=",", skiprows=1)
    return found


def difference(folder: Path, reference: Path) -> float:
    """The largest difference in any number. It is infinite if a file or a row is missing, doubled or left over."""
    ours, theirs = read_all(folder), read_all(reference)
    names = [
        {path.relative_to(top) for path in top.rglob("*") if path.name != "checkpoint.previous.h5"}
        for top in (folder, reference)
    ]
    shapes = [{name: array.shape for name, array in found.items()} for found in (ours, theirs)]
    if (
        names[0] != names[1]
        or shapes[0] != shapes[1]
        or len({_text(f / "snapshots.xdmf") for f in (folder, reference)}) > 1
    ):
        return np.inf
    return float(np.max([np.max(np.abs(ours[name] - theirs[name]), initial=0) for name in ours]))


def trial(
    scratch: Path, folder: Path, kills: int, generator: random.Random, tally: Counter[str], growing: bool
) -> None:
    """Kill one run up to `kills` times, counting them in `tally`, and then let it finish."""
    moments = [-1, 0, 0, 0, *range(0, ROWS - 5, 2)]
    for row in sorted(generator.sample(moments, kills)):
        ranks, minutes = generator.randint(1, 4), generator.choice([1e-6, 1e-6, 0.003])
        rank = generator.randrange(ranks)
        parts = [
            "checkpoint.h5.part",
            *["snapshots/*.part", "observables.h5.part"] * (row > 0),
            *[REGRID] * 6 * growing,
        ]
        writing = generator.choice(parts) if row >= 0 and generator.random() < 0.6 else None
        delay = 0 if writing else generator.uniform(0, 1.0 if row < 0 else 0.1)
        job = Job(scratch, folder, ranks, f"output.checkpoint_minutes={minutes}")
        if not job.kill(rank, row, writing, delay):
            break
        read_all(folder)
        left = [path.name for path in folder.rglob("*.part")] if row >= 0 else []
        tally.update(kills=1, mid_write=int(bool(left)), regrid=int(writing == REGRID))
        when = {-1: "at start-up", 0: "in the minimisation"}.get(row, f"after row {row}")
        when += f", in {REGRID}" * (writing == REGRID)
        print(f"kill {tally['kills']}: rank {rank} of {ranks}, {when}" + "".join(f", leaving {name}" for name in left))
    Job(scratch, folder, generator.randint(1, 4)).finish()


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/faults", description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--growing", action="store_true", help="an automatic grid, adaptive steps and two stages")
    arguments = parser.parse_args()
    generator, tally = random.Random(arguments.seed), Counter[str]()
    differences: list[float] = []
    with tempfile.TemporaryDirectory(prefix="parbec-faults-") as name:
        scratch = Path(name)
        (scratch / "case.toml").write_text(GROWING if arguments.growing else CASE)
        Job(scratch, scratch / "reference", 1).finish()
        while tally["kills"] < arguments.kills and len(differences) < 2 * arguments.kills:
            folder = scratch / f"trial-{len(differences)}"
            kills = min(KILLS_PER_TRIAL, arguments.kills - tally["kills"])
            trial(scratch, folder, kills, generator, tally, arguments.growing)
            differences.append(difference(folder, scratch / "reference"))
            print(f"trial {len(differences)}: differs from the uninterrupted run by {differences[-1]:.1e}", flush=True)
    worst = float(np.max(differences, initial=0))
    print(f"{tally['kills']} kills, {tally['mid_write']} in the middle of a write, {tally['regrid']} in {REGRID}")
    print(f"The largest difference is {worst:.1e}")
    return int(
        not (
            worst <= TOLERANCE
            and tally["kills"] == arguments.kills
            and tally["regrid" if arguments.growing else "mid_write"]
        )
    )


if __name__ == "__main__":
    sys.exit(main())
