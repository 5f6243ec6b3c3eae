"""A scaling study: one case, timed on several rank counts, each in a launch of its own."""

import math
import os
import pickle
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from parbec.case.reading import CaseFile
from parbec.core import values
from parbec.core.arrays import Shape
from parbec.core.errors import InputError, ParbecError


class Study:
    """`cases` holds the case for each rank count, in rising order. A weak study refines the grid in the same box."""

    def __init__(self, file: CaseFile, counts: Sequence[int], weak: bool = False) -> None:
        base = file.read()
        if not base.stages:
            cure = "add that table, or --set dynamics.until=1"
            raise InputError(f"is needed, as a scaling study times its steps; {cure}", "dynamics")
        self.cases = dict.fromkeys(sorted(counts), base)
        first = min(counts)
        for ranks in self.cases:
            if weak and ranks % first:
                raise InputError(f"{ranks} must be a multiple of the first count, {first}, in a weak study", "--ranks")
            if weak and ranks > first:
                points = refined(base.box.points, ranks // first)
                self.cases[ranks] = file.read(f"grid.points={list(points)}")
            self.cases[ranks].shared(ranks, None)  # which refuses too many

    def measure(self, ranks: int, steps: int, launcher: Sequence[str], scratch: Path) -> dict[str, Any]:
        """Launch `parbec.cluster.timing`. All ranks must be able to reach the folder `scratch`."""
        (scratch / "task").write_bytes(
            pickle.dumps((self.cases[ranks].settings, self.cases[ranks].plugin.sources, steps))
        )
        result = scratch / "result"
        result.unlink(missing_ok=True)
        command = [*_on_fewest_nodes(launcher, ranks), sys.executable, "-m", "parbec.cluster.timing", str(scratch)]
        status = subprocess.run(command, stdin=subprocess.DEVNULL).returncode
        if not result.exists():
            raise ParbecError(f"`{shlex.join(command[:-3])}` ended with status {status}, for the reason above")
        timing: dict[str, Any] | ParbecError = pickle.loads(result.read_bytes())
        if isinstance(timing, ParbecError):
            raise timing
        if timing["ranks"] != ranks:
            raise ParbecError(f"{launcher[0]} started {timing['ranks']} ranks together, not {ranks}; try parbec doctor")
        return timing


def _on_fewest_nodes(launcher: Sequence[str], ranks: int) -> list[str]:
    """Left alone, srun spreads a few ranks over all the job's nodes, and so flatters the small counts."""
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


def parse_counts(text: str) -> list[int]:
    try:
        counts = [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"must be whole numbers such as 1,2,4, not {values.shown(text)}", "--ranks") from None
    return [values.whole(ranks, "--ranks", 1, 10**6) for ranks in counts]
