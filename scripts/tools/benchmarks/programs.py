"""Launching parbec and the C baseline, and reading their timings."""

import json
import math
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tools.launching import launch

POINTS_A_BATCH = 8e6  # about a tenth of a second; short batches slip between the disturbances of a shared machine


class Timing(NamedTuple):
    """Seconds: a step, the parts of it spent in FFTW and in exchanges, and a row of observables."""

    step: float
    transforms: float
    communication: float
    row: float


def _steps_a_batch(points: Sequence[int]) -> int:
    """An even number, as parbec's steps go out and back in turn."""
    return 2 * math.ceil(POINTS_A_BATCH / math.prod(points) / 2)


def time_parbec(kind: str, points: Sequence[int], ranks: int) -> Timing:
    arguments = (kind, json.dumps(points), _steps_a_batch(points))
    done = launch(ranks, sys.executable, "-m", "tools.benchmarks.stopwatch", *arguments, check=True)
    return Timing(**json.loads(done.stdout))


class Baseline:
    def __init__(self, folder: Path) -> None:
        self._program = folder / "strang_fftw"
        source = Path(__file__).with_name("strang_fftw.c")
        flags = ["-O3", f"-march={os.environ.get('NUMBA_CPU_NAME', 'native')}", "-ffast-math", "-fopenmp-simd"]
        subprocess.run(["mpicc", *flags, source, "-o", self._program, "-lfftw3_mpi", "-lfftw3", "-lm"], check=True)

    def time(self, mode: str, side: int, ranks: int) -> float:
        return float(launch(ranks, self._program, side, _steps_a_batch([side] * 3), mode, check=True).stdout.split()[0])
