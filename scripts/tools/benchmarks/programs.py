"""Launching parbec and the C baseline, and reading their timings."""

import json
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tools.launching import call, launch

POINTS_PER_BATCH = 8e6  # about a tenth of a second; short batches slip between the disturbances of a shared machine


class Timing(NamedTuple):
    """Seconds: a step, the parts of it spent in FFTW and in exchanges, and a row of observables."""

    step: float
    transforms: float = 0.0
    communication: float = 0.0
    row: float = 0.0


def _steps_per_batch(points: Sequence[int]) -> int:
    """An even number, as parbec's steps end on x-pencils and on z-pencils in turn."""
    return 2 * math.ceil(POINTS_PER_BATCH / math.prod(points) / 2)


def stopwatch(kind: str, points: Sequence[int], steps: int) -> list[object]:
    """The command that times batches of that many steps."""
    return [sys.executable, "-m", "tools.benchmarks.stopwatch", kind, json.dumps(points), steps]


def time_parbec(kind: str, points: Sequence[int], ranks: int) -> Timing:
    """The best batch of steps in one launch."""
    return Timing(**json.loads(launch(ranks, *stopwatch(kind, points, _steps_per_batch(points)))))


class Baseline:
    """The C program, compiled into `folder`."""

    def __init__(self, folder: Path) -> None:
        self._program = folder / "strang_fftw"
        source = Path(__file__).with_name("strang_fftw.c")
        flags = ["-O3", f"-march={os.environ.get('NUMBA_CPU_NAME', 'native')}", "-ffast-math", "-fopenmp-simd"]
        call("mpicc", *flags, source, "-o", self._program, "-lfftw3_mpi", "-lfftw3", "-lm")

    def time(self, mode: str, side: int, ranks: int) -> float:
        return float(launch(ranks, self._program, side, _steps_per_batch([side] * 3), mode).split()[0])
