"""How the time per grid point grows with the grid, on 2 ranks, and the start-up time of a run."""

import math
import os
import tempfile
import time
from pathlib import Path

from tools.benchmarks.programs import time_parbec
from tools.launching import PARBEC, launch
from tools.tables import print_table

RANKS = 2
CUBES = (96, 120, 128, 192, 256, 384)
SQUARES = (512, 2048)
KINDS = ("contact, Fourier basis", "contact, sine basis", "`free`, sine basis")
CASE = """
[grid]
points = [128, 128, 128]
size = [16, 16, 16]
[model]
omega = 0.7
trap = [1, 1.1, 2]
kappa = 200
dipole_axis = [1, 0.5, 1]
[dynamics]
until = 0.001
dt = 0.001
"""


def nanoseconds(kind: str, points: list[int]) -> float:
    """The time of a step, per grid point."""
    return 1e9 * time_parbec(kind, points, RANKS).step / math.prod(points)


def seconds_to_first_step(*changes: str) -> float:
    """From the launch until the first snapshot, the last thing before the first step, is on disk.

    The first launch fills the caches of kernels and plans, and the best of the later ones counts.
    """
    times = []
    for _ in range(4):
        with tempfile.TemporaryDirectory() as folder:
            case, output = Path(folder, "case.toml"), Path(folder, "run")
            case.write_text(CASE)
            os.sync()
            start = time.time()
            launch(RANKS, *PARBEC, "run", case, "--output", output, *changes)
            times.append((output / "snapshots/psi_000000.h5").stat().st_ctime - start)
    return min(times[1:])


def main() -> None:
    cubes = {kind: [nanoseconds(kind, [side] * 3) for side in CUBES] for kind in KINDS}
    logarithm = [f"{math.log(side) / math.log(CUBES[0]):.2f}" for side in CUBES]
    print_table(
        ["Nanoseconds per point (ratio to 96³)", *(f"{side}³" for side in CUBES)],
        [[kind, *(f"{t:.1f} ({t / times[0]:.2f})" for t in times)] for kind, times in cubes.items()]
        + [["log N", *logarithm]],
    )
    print_table(
        ["Nanoseconds per point in 2D", *(f"{side}²" for side in SQUARES)],
        ([kind, *(f"{nanoseconds(kind, [side] * 2):.1f}" for side in SQUARES)] for kind in KINDS[:2]),
    )
    models = {"contact": [], "`free`": ["--set", "model.lambda=50"]}
    print_table(
        ["Warm start at 128³", "Seconds to the first step"],
        ([name, f"{seconds_to_first_step(*changes):.1f}"] for name, changes in models.items()),
    )


if __name__ == "__main__":
    main()
