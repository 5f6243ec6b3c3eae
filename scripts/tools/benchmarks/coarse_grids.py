"""Time of the default energy minimisation, from coarse to fine grids, against the same on the full grid only.

    python -m tools.benchmarks.coarse_grids [2D] [3D]

Both have 11 initial guesses and end at a residual of 1e-9. The first must end no higher than the second. The 3D problem
is the example rotating_dipolar_3d on a finer grid, and its baseline takes some ten minutes.

Times are CPU seconds on one rank, with FFTW's plans made beforehand.
"""

import math
import sys
import time
from unittest import mock

from parbec import Grid, Model, ground_state, initial_state
from parbec.groundstate import coarse_grids
from parbec.groundstate.minimiser import GroundState
from tools.tables import print_table

PROBLEMS = {
    "2D": ((256, 256), (20, 20), Model(beta=500, omega=0.5)),
    "3D": ((96, 96, 48), (17, 17, 8), Model(omega=0.7, trap=(1, 1, 2), kappa=400, lambda_=200, dipole_axis=(1, 0, 2))),
}


def timed(grid: Grid, model: Model) -> tuple[GroundState, float]:
    """The ground state, and the CPU seconds that it took."""
    psi, began = initial_state(grid, model), time.process_time()
    return ground_state(psi, model), time.process_time() - began


def compare(name: str) -> list[str]:
    """The row of the table for one problem."""
    points, size, model = PROBLEMS[name]
    grid = Grid(points=points, size=size)
    timed(grid, model)  # which makes the plans for every grid
    found, ours = timed(grid, model)
    with mock.patch.object(coarse_grids, "_SMALL", math.inf):
        expected, theirs = timed(grid, model)
    if found.energy > expected.energy + 1e-8:
        raise SystemExit(f"the minimisation ended at E = {found.energy}, and its baseline at E = {expected.energy}")
    times = [f"{t:.1f} s, {result.iterations} iterations" for result, t in ((found, ours), (expected, theirs))]
    return [
        " x ".join(map(str, points)),
        f"{found.energy:.9f}",
        f"{expected.energy:.9f}",
        *times,
        f"{theirs / ours:.1f}",
    ]


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(PROBLEMS):
        raise SystemExit(f"there is no problem {unknown.pop()}; choose from {', '.join(PROBLEMS)}")
    header = ["Points", "Energy", "Baseline's energy", "From coarse to fine", "Only on the full grid", "Speed-up"]
    print_table(header, map(compare, sys.argv[1:] or PROBLEMS))


if __name__ == "__main__":
    main()
