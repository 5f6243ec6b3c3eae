"""Automatic grids, against the smallest fixed grid that meets the same tolerance.

The error is the largest relative one of the energy and the widths, against a larger box with a finer grid. The smallest
grid is found by shrinking the box or raising the grid spacing, for as long as the tolerance holds.
"""

import itertools
import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parbec import Grid, Model, choose_grid, evolve, ground_state, initial_state, observables
from parbec.core.arrays import Array
from tools.tables import table

TOLERANCE = 1e-8


@dataclass(frozen=True)
class Problem:
    """A ground state, and then perhaps a quench. All axes are alike, so a grid has just two numbers."""

    model: Model
    after: Model | None = None
    until: float = 0.0

    def solve(self, grid: Grid) -> tuple[Array, Grid]:
        psi = initial_state(grid, self.model)
        ground_state(psi, self.model, starts=1)
        if self.after:
            evolve(psi, self.after, until=self.until, tolerance=1e-8)
        row = observables(psi, self.after or self.model)
        return np.array([row[name] for name in ("energy", "width_x", "width_y")]), psi.grid


FLAT, ROUND = Model(trap=(1, 1), beta=200), Model(trap=(1, 1, 1), beta=100)
PROBLEMS = {
    "2D ground state": Problem(FLAT),
    "2D breathing": Problem(FLAT, replace(FLAT, beta=400), 2.0),
    "2D quench": Problem(replace(FLAT, beta=5), replace(FLAT, beta=20), 3.0),
    "2D release": Problem(FLAT, replace(FLAT, trap=(0, 0)), 1.5),
    "3D ideal gas": Problem(replace(ROUND, beta=0)),
    "3D dipolar ground state": Problem(replace(ROUND, beta=150, eta=-120)),
    "3D release": Problem(ROUND, replace(ROUND, trap=(0, 0, 0)), 1.0),
}


def smallest(meets: Callable[[int, float], bool], points: int, side: float) -> int:
    """The fewest points along an axis for which some side of the box `meets` the tolerance."""
    while True:
        fewer = points - 2 * max(1, points // 30)
        sides = (side * (fewer / points) ** power for power in (0.5, 1, 0, 1.7, -0.7))
        if (found := next((each for each in sides if meets(fewer, each)), None)) is None:
            return points
        points, side = fewer, found


def measure(problem: Problem) -> list[object]:
    """The row of the table for one problem."""
    result, final = problem.solve(choose_grid(problem.model, tolerance=TOLERANCE))
    points, side, dim = max(final.points), max(final.size), final.dim
    exact = problem.solve(Grid(points=[2 * round(0.8 * points)] * dim, size=[1.25 * side] * dim))[0]

    def meets(points: int, side: float) -> bool:
        found = problem.solve(Grid(points=[points] * dim, size=[side] * dim))[0]
        return bool(np.abs(found / exact - 1).max() <= TOLERANCE)

    enough = next(n for n in itertools.count(points, 2) if meets(n, side * math.sqrt(n / points)))
    least = smallest(meets, enough, side * math.sqrt(enough / points))
    error, ratio = np.abs(result / exact - 1).max(), math.prod(final.points) / least**dim
    return [" x ".join(map(str, final.points)), f"{error:.1e}", f"{least}^{dim}", f"{ratio:.2f}"]


def main() -> None:
    warnings.simplefilter("ignore")  # some of the grids that are tried are too small
    rows = [
        [name, *measure(problem)] for name, problem in PROBLEMS.items() if all(word in name for word in sys.argv[1:])
    ]
    print(table(["Problem", "Final grid", "Error", "Smallest grid", "Ratio of points"], rows))


if __name__ == "__main__":
    main()
