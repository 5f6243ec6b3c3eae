"""The step of mixtures, spinors and tubes, beside that of one component in a finite cloud.

All take turns in one process, so that a slow spell of the machine meets them alike. The best batch of each counts.
The ratio is to one contact step for each component, plus one `free` convolution if there are dipoles.
"""

import sys
import time
from typing import Any

from parbec import Grid, Model, initial_state
from parbec.model.hamiltonian import Hamiltonian
from parbec.timestepping.integrator import FixedSteps
from tools.tables import print_table

ROUNDS, STEPS, DT = 4, 4, 1e-3
_DIPOLES = {"lambda_": 50, "dipole_axis": (1, 0.5, 1)}


def _mixture(count: int) -> dict[str, Any]:
    return {"components": {f"c{n}": {"mass_ratio": 1 + n / 10, "moment": 1 - n / 3} for n in range(count)}}


# What each adds to the model, and the infinite, periodic axes.
KINDS: dict[str, tuple[dict[str, Any], str]] = {
    "contact": ({}, ""),
    "`free`": (_DIPOLES, ""),
    "2 components": (_mixture(2), ""),
    "4 components": (_mixture(4), ""),
    "2 components, `free`": (_mixture(2) | _DIPOLES, ""),
    "2 components, Rabi coupling": (_mixture(2) | {"rabi": 1.0}, ""),
    "spin 1": ({"spin": 1, "kappa_spin": -5}, ""),
    "tube, `free`": (_DIPOLES, "x"),
    "sheet, `free`": (_DIPOLES, "xy"),
}


def main(side: int = 128) -> None:
    integrators, counts, best = {}, {}, dict.fromkeys(KINDS, float("inf"))
    for name, (additions, repeats) in KINDS.items():
        grid = Grid(points=[side] * 3, size=[16] * 3, repeats=list(repeats))
        trap = [0 if axis in repeats else gamma for axis, gamma in zip("xyz", (1, 1.1, 2), strict=True)]
        model = Model(omega=0 if repeats else 0.7, trap=trap, kappa=200, **additions)
        integrators[name] = FixedSteps(psi := initial_state(grid, model), Hamiltonian(grid, model), until=1e3, dt=DT)
        counts[name] = len(psi.stack)
    for name in [*KINDS] * ROUNDS:
        ends: list[float] = []
        integrators[name].run(lambda ends=ends: ends.append(time.perf_counter()) or len(ends) > STEPS + 1)  # type: ignore[misc]
        best[name] = min(best[name], (ends[-1] - ends[1]) / STEPS)

    def plain(name: str) -> float:
        return counts[name] * best["contact"] + (best["`free`"] - best["contact"]) * ("`free`" in name)

    if grid.comm.rank == 0:
        ranks = grid.comm.size
        header = [f"Model, at {side}³ on {ranks} rank{'s' * (ranks > 1)}", "ms per step", "Ratio"]
        print_table(header, ([name, f"{1000 * step:.0f}", f"{step / plain(name):.2f}"] for name, step in best.items()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
