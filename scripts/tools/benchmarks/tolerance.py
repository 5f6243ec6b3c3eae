"""The error and the cost of the adaptive time step: `python -m tools.benchmarks.tolerance`.

Each problem is run to a tolerance, and its last state is compared with a run with far shorter steps. The cost is the
number of stages, including those of the error estimates. It is divided by that of the cheapest fixed time step of any
order: both the one that meets the tolerance, and the one with the same error as the adaptive step. Those are
interpolated on log-log axes, in a series of runs that ends when it costs more than the best so far.
"""

import argparse
import contextlib
import dataclasses
import itertools
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

import parbec
from parbec import Component, Model
from parbec.core import messages
from parbec.model.hamiltonian import Hamiltonian
from parbec.timestepping.adaptive_steps import AdaptiveSteps
from parbec.timestepping.integrator import FixedSteps, Integrator, next_multiple
from tools.tables import print_table

MOST_ERROR, MOST_COST = 10.0, 1.5
STEP_FACTOR = 1.25  # between the numbers of fixed steps that are tried


@dataclasses.dataclass
class Problem:
    """The ground state of `before` is displaced, and evolves under `model` with output at the interval `every`."""

    before: Model
    model: Model
    until: float
    points: tuple[int, ...] = (48, 48)
    size: tuple[float, ...] = (15, 15)
    shift: tuple[float, ...] = (0.5, 0.3)
    every: float | None = None

    def initial_state(self) -> parbec.Wavefunction:
        psi = parbec.initial_state(parbec.Grid(points=self.points, size=self.size, boundary="periodic"), self.before)
        parbec.ground_state(psi, self.before, tolerance=1e-7, starts=1)
        psi.shift(self.shift)
        return psi


PAIR = {"a": Component(share=0.7), "b": Component(share=0.3)}
STILL = Model(beta=30)
PROBLEMS = {
    "rotating trap": Problem(STILL, Model(beta=30, omega=0.6, trap=(1.15, 0.9)), 4),
    "long run": Problem(STILL, Model(beta=33), 30),
    "many outputs": Problem(STILL, Model(beta=40), 3, every=0.02),
    "ramp": Problem(STILL, Model(beta=30, trap=("1 + t/4", "1 + t/5")), 5, (64, 64), (14, 14)),
    "pulse": Problem(STILL, Model(beta=30, potential="8*exp(-((t - 2)/0.1)**2 - x**2 - y**2)"), 3, (64, 64)),
    "discontinuity": Problem(STILL, Model(beta=30, trap=("1 + 0.7*(t > 2)", 1)), 4, (64, 48), shift=(0, 0)),
    "release": Problem(Model(beta=10, trap=(3, 3)), Model(beta=10, trap=(0, 0)), 1.2, (96, 96), (26, 26), (0, 0)),
    "focusing": Problem(Model(), Model(beta=-4), 1.5, (96, 96), (12, 12), (0, 0)),
    "Rabi": Problem(
        Model(components=PAIR, beta=20), Model(components=PAIR, beta=[[22, 18], [18, 20]], rabi=2, detuning=0.5), 3
    ),
    "loss": Problem(STILL, Model(beta=30, loss=20), 2),
    "absorption": Problem(STILL, Model(beta=40, absorption="2*(1 + tanh(x - 3))"), 2),
    "damping": Problem(STILL, Model(beta=36, damping=0.03), 1, (40, 40), (14, 14)),
    "dipoles, 3D": Problem(
        Model(kappa=30, lambda_=15),
        Model(kappa=30, lambda_=15, omega=0.5, dipole_axis=(1, 0, 2)),
        2,
        (32, 32, 32),
        (13, 13, 13),
        (0.5, 0.3, 0),
    ),
}


@contextlib.contextmanager
def counting_stages() -> Iterator[Callable[[], int]]:
    """Each stage asks once for the potential."""
    count, phase = 0, Hamiltonian.phase

    def counted(*arguments: Any) -> Any:
        nonlocal count
        count += 1
        return phase(*arguments)

    with mock.patch.object(Hamiltonian, "phase", counted):
        yield lambda: count


def run(
    problem: Problem, initial: parbec.Wavefunction, integrator_type: Callable[..., Integrator], **steps: Any
) -> tuple[parbec.Wavefunction, int]:
    """The last state, and the stages that it took. Steps end at the times of output, and no error monitor runs."""
    psi, every = initial.copy(), problem.every or math.inf
    integrator = integrator_type(psi, Hamiltonian(psi.grid, problem.model), problem.until, every=every, **steps)
    with counting_stages() as stages:
        while not integrator.finished:
            end = next_multiple(psi.t, every, integrator.slack) if problem.every else math.inf
            integrator.advance(end, lambda: False)
    return psi, stages()


def distance(first: parbec.Wavefunction, second: parbec.Wavefunction) -> float:
    """The L2 norm of the difference."""
    difference = first.stack - second.stack
    return math.sqrt(first.grid.overlap(difference, difference))


class FixedStepRuns:
    """The errors and costs of runs with a fixed time step, made as they are needed."""

    def __init__(self, problem: Problem, initial: parbec.Wavefunction, reference: parbec.Wavefunction) -> None:
        self._problem, self._initial, self._reference = problem, initial, reference
        self._known: dict[tuple[int, int], tuple[float, int]] = {}
        self._dissipative = Hamiltonian(initial.grid, problem.model).equation.dissipative

    def cheapest(self, error: float) -> float:
        """The fewest stages that reach this error, at any order."""
        best = math.inf
        for order in [2] if self._dissipative else [6, 4, 2]:
            best = min(best, self._cost(order, error, best))
        return best

    def _cost(self, order: int, target: float, limit: float) -> float:
        before = None
        for power in itertools.count(9):
            error, cost = self._run(order, round(STEP_FACTOR**power))
            if error <= target:
                return (
                    cost
                    if before is None
                    else math.exp(np.interp(math.log(target), *np.log([(error, cost), before]).T))
                )
            if order == 2 and error < 1e-3 and (self._dissipative or cost * math.sqrt(error / target) > 2 * limit):
                return cost * math.sqrt(error / target)  # this far down, the error goes as the step's square
            if cost > limit:
                break
            before = error, cost
        return math.inf

    def _run(self, order: int, steps: int) -> tuple[float, int]:
        if (order, steps) not in self._known:
            interval = self._problem.every or self._problem.until
            dt = interval / math.ceil(steps * interval / self._problem.until - 1e-9)
            psi, cost = run(self._problem, self._initial, FixedSteps, dt=dt, order=order)
            self._known[order, steps] = distance(psi, self._reference), cost
        return self._known[order, steps]


def rows(name: str, tolerances: list[float]) -> Iterator[tuple[list[str], bool]]:
    """A row of the table for each tolerance, and whether it is within the limits."""
    problem = PROBLEMS[name]
    initial = problem.initial_state()
    reference, _ = run(problem, initial, AdaptiveSteps, tolerance=min(tolerances) / 300)
    fixed = FixedStepRuns(problem, initial, reference)
    for tolerance in tolerances:
        changes: list[str] = []
        with messages.redirected(say=changes.append):
            psi, cost = run(problem, initial, AdaptiveSteps, tolerance=tolerance)
        error = distance(psi, reference)
        ratios = [cost / fixed.cheapest(target) for target in (tolerance, error)]
        row = [name, f"{tolerance:g}", f"{error / tolerance:.2g}", str(cost), *(f"{ratio:.2f}" for ratio in ratios)]
        print(*row, *changes, sep="; ", file=sys.stderr, flush=True)
        yield [*row, str(len(changes))], error <= MOST_ERROR * tolerance and min(ratios) <= MOST_COST


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--tolerances", nargs="+", type=float, default=[1e-4, 1e-6, 1e-8])
    arguments = parser.parse_args()
    results = [result for name in arguments.problems for result in rows(name, arguments.tolerances)]
    costs = ["Stages", "Relative cost", "At equal error"]
    header = ["Problem", "Tolerance", "Error / tolerance", *costs, "Changes of the step"]
    print_table(header, (row for row, _ in results))
    if missed := [f"{row[0]} at {row[1]}" for row, met in results if not met]:
        sys.exit(f"the error is above {MOST_ERROR:g} tolerances, or the cost above {MOST_COST:g}: {', '.join(missed)}")


if __name__ == "__main__":
    main()
