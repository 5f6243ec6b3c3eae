"""Launching parbec and the C baseline, and reading their timings."""

import json
import math
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

POINTS_A_BATCH = 8e6  # about a tenth of a second; short batches slip between the disturbances of a shared machine


class Timing(NamedTuple):
    """Seconds: a step, the parts of it spent in FFTW and in exchanges, and a row of observables."""

    step: float
    transforms: float
    communication: float
    row: float


def launch(ranks: int, *command: object) -> str:
    words = ["mpirun", "--timeout", "1800", "-n", str(ranks), *map(str, command)]
    return subprocess.run(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, check=True).stdout


def _steps_a_batch(points: Sequence[int]) -> int:
    """An even number, as parbec's steps go out and back in turn."""
    return 2 * math.ceil(POINTS_A_BATCH / math.prod(points) / 2)


def time_parbec(kind: str, points: Sequence[int], ranks: int) -> Timing:
    arguments = (kind, json.dumps(points), _steps_a_batch(points))
    return Timing(**json.loads(launch(ranks, sys.executable, "-m", "tools.benchmarks.stopwatch", *arguments)))


class Baseline:
    def __init__(self, folder: Path) -> None:
        self._program = folder / "strang_fftw"
        source = Path(__file__).with_name("strang_fftw.c")
        flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp-simd"]
        subprocess.run(["mpicc", *flags, source, "-o", self._program, "-lfftw3_mpi", "-lfftw3", "-lm"], check=True)

    def time(self, mode: str, side: int, ranks: int) -> float:
        return float(launch(ranks, self._program, side, _steps_a_batch([side] * 3), mode).split()[0])


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """As Markdown, a row as soon as it is known."""
    print(f"\n| {' | '.join(header)} |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
