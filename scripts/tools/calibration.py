"""Compare the verdicts with the true errors: `scripts/calibrate`, about three minutes of one core.

Each problem is solved once to convergence, and then with its box, its grid spacing or its time step made gradually
worse. The error is the largest relative one, at twelve times, of the energy (to the energy scale) and of the widths and
the centre of mass (to the width), of the populations, and of the path of a pair of vortices (to their distance).

It exits with 1 if a sound run errs by more than 1e-3, if one that errs by more than 1e-2 is not unresolved, or if more
than 3% of those that are good to 1e-4 get an alarm.
"""

import argparse
import dataclasses
import math
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import fsolve

import parbec
from parbec.accuracy.verdict import SOUND, VERDICTS, Findings
from parbec.core.arrays import Array
from parbec.diagnostics.indicators import Indicators
from parbec.groundstate.ground_state_task import GroundStateTask
from parbec.model.hamiltonian import Hamiltonian
from parbec.simulation.periodic import UserCallback
from parbec.simulation.simulation import Simulation
from parbec.spectral.box import Box
from parbec.timestepping.stability import Stability
from parbec.timestepping.task import DynamicsTask
from tools import monitor_cost

GOOD, FAIR, WRONG, FALSE_ALARMS = 1e-4, 1e-3, 1e-2, 0.03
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
    pair: float = 0.0  # the distance between two vortices in a uniform gas, whose box is part of the problem


_VORTEX = "(x - 0.5 + 1j*y) * exp(-((x - 0.5)^2 + y^2) / 2)"
_DIPOLES = {"kappa": 40, "lambda_": 25, "trap": (1, 1.1, 1.3)}
_STIRRER = "6 * exp(-2 * ((x - 1.5*cos(0.5*t))^2 + (y - 1.5*sin(0.5*t))^2))"
_FREE, _LATTICE = {"trap": (0, 0)}, {"beta": 20, "potential": "8 * sin(3 * x)^2"}
_PAIR = {"beta": [[20, 10], [10, 15]], "components": {"a": {"share": 1}, "b": {"share": 0}}}
_SPLIT = {"beta": 5, "components": {"a": {"share": 1}, "b": {"share": 0, "potential": 60}}}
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
    **{
        f"vortex pair, box {side}": Problem(
            2, side, 0.375, {"trap": (0, 0), "beta": side**2}, psi="1", until=12, dt=0.03, boundary="periodic", pair=6
        )
        for side in (24, 48, 96)
    },
    "soft wall 2D": Problem(2, 14, 0.125, _FREE | {"beta": 50, "potential": "30 * (1 + tanh((r - 5) / 0.4))"}),
    "steep wall 2D": Problem(2, 13, 0.08, _FREE | {"beta": 50, "potential": "100 * (1 + tanh((r - 5) / 0.12))"}),
    "hard wall 2D": Problem(2, 12, 0.06, _FREE | {"beta": 50, "potential": "200 * (r > 5)"}),
    "lattice 2D": Problem(2, 12, 0.1, _LATTICE),
    "fine lattice 2D": Problem(2, 10, 0.08, {"beta": 10, "potential": "30 * sin(9 * x)^2"}),
    "lattice quench 2D": Problem(2, 14, 0.125, _LATTICE, before={"beta": 20}, until=0.6, dt=0.004),
    "droplet 3D": Problem(3, 14, 0.35, {"trap": (0, 0, 0), "beta": -200, "lhy": 700}, psi="exp(-(x^2+y^2+z^2) / 4)"),
    "Rabi 2D": Problem(2, 14, 0.25, _PAIR | {"rabi": 4}, before=_PAIR, until=3),
    "resonant Rabi 2D": Problem(2, 12, 0.25, _SPLIT | {"rabi": 2, "detuning": 60}, before=_SPLIT, until=1.2, dt=0.004),
}


def solve(problem: Problem) -> tuple[list[dict[str, float]], Findings, float]:
    """The rows of observables, the monitor's findings and the energy scale. The monitor does not see the rows."""
    points = [round(problem.side / problem.spacing)] * problem.dim
    grid = parbec.Grid(points=points, size=[problem.side] * problem.dim, boundary=problem.boundary)
    model = parbec.Model(**problem.model)
    first = parbec.Model(**problem.before) if problem.before else model
    vortices = [[problem.pair / 2, 0.1, -1], [-problem.pair / 2, 0.1, 1]] if problem.pair else []
    psi, rows = parbec.initial_state(grid, first, psi=problem.psi, vortices=vortices), []
    path = [np.array([problem.pair / 2, 0.1])]

    def record(psi: parbec.Wavefunction) -> None:
        rows.append(parbec.observables(psi, model))
        if problem.pair:
            path.append(nearest_zero(psi, path[-1]))
            rows[-1] |= {"path_x": path[-1][0] / problem.pair, "path_y": path[-1][1] / problem.pair}

    if problem.before or not problem.until:
        simulation = Simulation(psi, [GroundStateTask(first, 0.0, tolerance=1e-7, starts=1, max_iterations=1500)])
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


def nearest_zero(psi: parbec.Wavefunction, guess: Array) -> Array:
    """The place of a vortex in a periodic square, from the Fourier series of psi."""
    modes, first = np.fft.fft2(psi.values), psi.grid.axes[0][0]
    k = 2 * np.pi * np.fft.fftfreq(len(modes), psi.grid.spacing[0])

    def parts(place: Array) -> list[float]:
        value = np.exp(1j * k * (place[0] - first)) @ modes @ np.exp(1j * k * (place[1] - first))
        return [value.real, value.imag]

    return np.asarray(fsolve(parts, guess, full_output=True)[0])


def worsened(problem: Problem) -> Iterator[tuple[str, Problem]]:
    """The problem with smaller boxes, coarser grids and longer time steps, each with its label."""
    for share in () if problem.pair else (0.8, 0.72, 0.65, 0.58, 0.52, 0.45):
        yield f"box x {share}", dataclasses.replace(problem, side=problem.side * share)
    for factor in (1.5, 1.8, 2.1, 2.5, 3, 3.6):
        yield f"spacing x {factor}", dataclasses.replace(problem, spacing=problem.spacing * factor)
    if problem.until:
        coarser = dataclasses.replace(problem, spacing=problem.spacing * 1.25)
        for order, dts in {2: (0.005, 0.01, 0.025, 0.05, 0.15), 4: (0.05, 0.15)}.items():
            for dt in dts:
                yield f"dt {dt}, order {order}", dataclasses.replace(coarser, dt=dt, order=order)


def error(rows: list[dict[str, float]], exact: list[dict[str, float]], scale: float) -> float:
    """The largest relative error of the energy, the widths, the centre of mass, the populations and a vortex's path."""

    def unit(name: str, right: dict[str, float]) -> float:
        if name.startswith(("width_", "center_")):
            return right["width_x"]
        return scale if name == "energy" else 1.0 if name.startswith("path_") or name.endswith("_mass") else math.inf

    pairs = zip(rows, exact, strict=True)
    return max(abs(row[name] - right[name]) / unit(name, right) for row, right in pairs for name in right)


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
    counts = np.array([np.histogram(errors[verdict], [0, GOOD, FAIR, WRONG, math.inf])[0] for verdict in VERDICTS]).T
    print(f"{'true error':14}", *(f"{verdict:>10}" for verdict in VERDICTS))
    for label, row in zip(("below 1e-4", "1e-4 to 1e-3", "1e-3 to 1e-2", "above 1e-2"), counts, strict=True):
        print(f"{label:14}", *(f"{count:10}" for count in row))
    print(f"The worst sound run errs by {max(errors[SOUND], default=0):.1e}")
    return int(counts[2:, 0].any() or counts[3, 1] or counts[0, 1:].sum() > FALSE_ALARMS * counts[0].sum())


if __name__ == "__main__":
    sys.exit(main())
