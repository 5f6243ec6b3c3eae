"""Compare the verdicts with the true errors: `scripts/calibrate`, about three minutes of one core.

Each problem is solved once to convergence, and then with its box, its grid spacing or its time step made gradually
worse. The error is the largest relative one, at twelve times, of the energy (to the energy scale) and of the widths and
the centre of mass (to the width). Exits with 1 if a run that is good to four digits is not "sound", or a wrong one is.
"""

import argparse
import dataclasses
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import parbec
from parbec.accuracy.verdict import SOUND, VERDICTS, Findings
from parbec.diagnostics.indicators import Indicators
from parbec.groundstate.ground_state_task import GroundStateTask
from parbec.model.hamiltonian import Hamiltonian
from parbec.simulation.periodic import UserCallback
from parbec.simulation.simulation import Simulation
from parbec.spectral.box import Box
from parbec.timestepping.stability import Stability
from parbec.timestepping.task import DynamicsTask
from tools import monitor_cost

GOOD, WRONG = 1e-4, 1e-2
TIMES = 12
INDICATORS = ("edge", "tail", "drift")


@dataclasses.dataclass(frozen=True)
class Problem:
    """`side`, `spacing` and `dt` are those of the converged run. With no `until` it is a ground state."""

    dim: int
    side: float
    spacing: float
    model: dict[str, Any]
    before: dict[str, Any] | None = None  # the model whose ground state is the initial condition
    psi: str | None = None
    until: float = 0.0
    dt: float = 0.01
    order: int = 4
    boundary: str = "dirichlet"


_VORTEX = "(x - 0.5 + 1j*y) * exp(-((x - 0.5)^2 + y^2) / 2)"
_DIPOLES = {"kappa": 40, "lambda_": 25, "trap": (1, 1.1, 1.3)}
_STIRRER = "6 * exp(-2 * ((x - 1.5*cos(0.5*t))^2 + (y - 1.5*sin(0.5*t))^2))"
PROBLEMS = {
    "ground 2D": Problem(2, 16, 0.2, {"beta": 200}),
    "ground 2D, periodic": Problem(2, 14, 0.2, {"beta": 10}, boundary="periodic"),
    "soliton 2D": Problem(2, 11, 0.1, {"beta": -5}),
    "vortex 2D": Problem(2, 16, 0.16, {"beta": 100, "omega": 0.4}, psi="(x + 1j*y) * exp(-(x^2 + y^2) / 6)"),
    "dipoles 3D": Problem(3, 11, 0.275, _DIPOLES),
    "quench 2D": Problem(2, 18, 0.2, {"beta": 100}, before={"beta": 50}, until=3),
    "long quench 2D": Problem(2, 16, 0.25, {"beta": 30, "trap": (1, 1.2)}, before={"beta": 20}, until=24),
    "rotating 2D": Problem(2, 20, 0.18, {"beta": 30, "eta": -5, "omega": 0.5, "trap": (1, 1.1)}, psi=_VORTEX, until=3),
    "focusing 2D": Problem(2, 13, 0.1, {"beta": -4}, psi="exp(-(x^2 + y^2) / 2)", until=1.8, dt=0.005),
    "ramp 2D": Problem(2, 18, 0.2, {"beta": "50 + 20*t", "trap": (1, "1 + t/10")}, before={"beta": 50}, until=3),
    "stirred 2D": Problem(
        2, 16, 0.16, {"beta": 50, "potential": _STIRRER}, {"beta": 50, "potential": _STIRRER}, until=3
    ),
    "squeezed 2D": Problem(2, 13, 0.2, {"beta": 1, "trap": ("1 + 0.3*t", 1)}, before={"beta": 1}, until=3),
    "driven 2D": Problem(2, 16, 0.25, {"beta": 5, "potential": "x * sin(t / 2)"}, before={"beta": 5}, until=3),
    "quench 3D": Problem(3, 12, 0.3, {"beta": 40}, before={"beta": 20}, until=1.8, dt=0.03),
}


def solve(problem: Problem) -> tuple[list[dict[str, float]], Findings, float]:
    """The rows of observables, the monitor's findings and the energy scale. The monitor does not see the rows."""
    points = [round(problem.side / problem.spacing)] * problem.dim
    grid = parbec.Grid(points=points, size=[problem.side] * problem.dim, boundary=problem.boundary)
    model = parbec.Model(**problem.model)
    first = parbec.Model(**problem.before) if problem.before else model
    psi, rows = parbec.initial_state(grid, first, psi=problem.psi), []

    def record(psi: parbec.Wavefunction) -> None:
        rows.append(parbec.observables(psi, model))

    if problem.before or not problem.until:
        simulation = Simulation(psi, [GroundStateTask(first, 0.0, tolerance=1e-7, starts=1, max_iterations=400)])
        simulation.run()
    scale = Indicators(psi, Hamiltonian(grid, model)).energy_scale
    if problem.until:
        simulation = Simulation(
            psi, [DynamicsTask(model, 0.0, until=problem.until, dt=problem.dt, order=problem.order)]
        )
        simulation.add(UserCallback(simulation, parbec.Callback(record, problem.until / TIMES), index=0))
        simulation.run()
    else:
        record(psi)
    grid.close()
    return rows, simulation.monitor.findings, scale


def worsened(problem: Problem) -> Iterator[tuple[str, Problem]]:
    """The problem with smaller boxes, coarser grids and longer time steps, each with its label."""
    for share in (0.8, 0.72, 0.65, 0.58, 0.52, 0.45):
        yield f"box x {share}", dataclasses.replace(problem, side=problem.side * share)
    for factor in (1.5, 1.8, 2.1, 2.5, 3, 3.6):
        yield f"spacing x {factor}", dataclasses.replace(problem, spacing=problem.spacing * factor)
    if problem.until:
        coarser = dataclasses.replace(problem, spacing=problem.spacing * 1.25)
        for order, dts in {2: (0.005, 0.01, 0.025, 0.05, 0.15), 4: (0.05, 0.15)}.items():
            for dt in dts:
                yield f"dt {dt}, order {order}", dataclasses.replace(coarser, dt=dt, order=order)


def error(rows: list[dict[str, float]], exact: list[dict[str, float]], scale: float) -> float:
    """The largest relative error of the energy, the widths and the centre of mass."""
    return max(
        abs(row[name] - right[name]) / (scale if name == "energy" else right["width_x"])
        for row, right in zip(rows, exact, strict=True)
        for name in right
        if name == "energy" or name.startswith(("width_", "center_"))
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS), help="their names; by default all")
    parser.add_argument("--cost", action="store_true", help="time the error monitor instead, on an idle machine")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", parbec.HealthWarning)
    if arguments.cost:
        return monitor_cost.main()
    errors: dict[str, list[float]] = {verdict: [] for verdict in VERDICTS}
    print(f"{'':42}{'error':>9}{''.join(f'{name:>9}' for name in INDICATORS)}{'phase':>7}")
    for name in arguments.problems:
        exact, _, scale = solve(PROBLEMS[name])
        for change, problem in worsened(PROBLEMS[name]):
            try:
                rows, findings, _ = solve(problem)
            except parbec.ParbecError:  # no result, so no wrong one
                continue
            errors[findings.verdict].append(error(rows, exact, scale))
            estimates = [max(findings.worst.get(indicator, [0.0])) for indicator in INDICATORS]
            figures = [errors[findings.verdict][-1], *estimates]
            box = Box(points=[round(problem.side / problem.spacing)] * problem.dim, size=[problem.side] * problem.dim)
            print(
                f"{name:22}{change:20}{''.join(f'{figure:9.1e}' for figure in figures)}"
                f"{problem.dt * Stability(box).fastest if problem.until else 0:7.1f}  {findings.verdict}",
                *findings.root_causes(),
                flush=True,
            )
    for verdict, found in errors.items():
        if found:
            span = f"{min(found):.1e} to {max(found):.1e}, median {np.median(found):.0e}"
            print(f"{verdict}: {len(found)} runs, errors {span}")
    alarmed = [found for verdict in VERDICTS[1:] for found in errors[verdict]]
    return int(min(alarmed, default=1) < GOOD or max(errors[SOUND], default=0) > WRONG)


if __name__ == "__main__":
    sys.exit(main())
