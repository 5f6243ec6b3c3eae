"""A scaling study: one case, timed on several rank counts, each in a launch of its own."""

import math
import os
import pickle
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from parbec.case.reading import CaseFile
from parbec.cluster import report
from parbec.core import values
from parbec.core.arrays import Shape
from parbec.core.errors import InputError, ParbecError
from parbec.io import files


class Study:
    """A strong- or weak-scaling study. The latter refines the grid in the same box.

    `cases` holds the case for each rank count, in rising order.
    """

    def __init__(self, file: CaseFile, counts: Sequence[int], weak: bool = False) -> None:
        base = file.read()
        if not base.stages:
            cure = "add that table, or --set dynamics.until=1"
            raise InputError(f"is needed, as a scaling study times its steps; {cure}", "dynamics")
        self.cases, self._weak = dict.fromkeys(sorted(counts), base), weak
        first = min(counts)
        for ranks in self.cases:
            if weak and ranks % first:
                raise InputError(f"{ranks} must be a multiple of the first count, {first}, in a weak study", "--ranks")
            if weak and ranks > first:
                points = refined(base.box.points, ranks // first)
                self.cases[ranks] = file.read(f"grid.points={list(points)}")
            self.cases[ranks].shared(ranks, None)  # which refuses too many

    def run(self, steps: int, launcher: Sequence[str], folder: Path) -> Iterator[list[report.Row]]:
        """Time each rank count. The rows so far are stored and yielded each time, as a larger launch may fail."""
        if not shutil.which(launcher[0]):
            raise InputError(f"{values.shown(launcher[0])} was not found; load your MPI module", "--launcher")
        rows: list[report.Row] = []
        with files.writing_to(folder / report.TABLE):
            folder.mkdir(parents=True, exist_ok=True)
            # Inside the output folder, so that all nodes see it and the snapshot is timed on the real file system.
            with tempfile.TemporaryDirectory(dir=folder.absolute(), prefix=".timing-") as scratch:
                for ranks in self.cases:
                    timing = self._measure(ranks, steps, launcher, Path(scratch))
                    rows.append(report.compared(timing, rows[0] if rows else timing, self._weak))
                    report.write_csv(folder / report.TABLE, rows)
                    yield rows

    def _measure(self, ranks: int, steps: int, launcher: Sequence[str], scratch: Path) -> report.Row:
        """Launch `parbec.cluster.timing`. All ranks must be able to reach the folder `scratch`."""
        case, result = self.cases[ranks], scratch / "result"
        (scratch / "task").write_bytes(pickle.dumps((case.settings, case.plugin.sources, steps)))
        result.unlink(missing_ok=True)
        command = [*_on_fewest_nodes(launcher, ranks), sys.executable, "-m", "parbec.cluster.timing", str(scratch)]
        status = subprocess.run(command, stdin=subprocess.DEVNULL).returncode
        if not result.exists():
            raise ParbecError(f"`{shlex.join(command[:-3])}` ended with status {status}, for the reason above")
        timing: report.Row | ParbecError = pickle.loads(result.read_bytes())
        if isinstance(timing, ParbecError):
            raise timing
        if timing["ranks"] != ranks:
            raise ParbecError(f"{launcher[0]} started {timing['ranks']} ranks together, not {ranks}; try parbec doctor")
        return timing


def _on_fewest_nodes(launcher: Sequence[str], ranks: int) -> list[str]:
    """The command that starts the ranks. Left alone, srun would spread a few over all nodes, which flatters them."""
    per_node = os.environ.get("SLURM_NTASKS_PER_NODE", "")
    placement = []
    if Path(launcher[0]).name == "srun" and per_node.isdigit():
        nodes = math.ceil(ranks / int(per_node))
        placement = [f"--nodes={nodes}", f"--ntasks-per-node={math.ceil(ranks / nodes)}"]
    return [*launcher, *placement, "-n", str(ranks)]


def refined(points: Shape, factor: int) -> Shape:
    """A grid with `factor` times the points: each prime factor goes to the axis that has been refined least."""
    gains = [1] * len(points)
    primes = []
    for prime in range(2, factor + 1):
        while factor % prime == 0:
            primes.append(prime)
            factor //= prime
    for prime in reversed(primes):
        gains[gains.index(min(gains))] *= prime
    return tuple(n * gain for n, gain in zip(points, gains, strict=True))


def doubling(most: int) -> list[int]:
    """1, 2, 4, ... and `most` itself."""
    return sorted({2**power for power in range(most.bit_length())} | {most})
