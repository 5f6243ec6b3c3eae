"""The error monitor's share of the time of a run with no output: `scripts/calibrate --cost`.

Two whole runs differ by more than that share from noise alone. So the checks are timed where they happen. Each is also
charged for its interruption of the time stepping, which is timed separately.
"""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

import parbec
from parbec.accuracy.monitor import ErrorMonitor
from parbec.model.hamiltonian import Hamiltonian
from parbec.simulation.simulation import Simulation
from parbec.timestepping.integrator import FixedSteps
from parbec.timestepping.task import DynamicsTask

DT = 0.002
FEW_STEPS = 10  # over which an interruption is timed
_DIPOLES = {"kappa": 40, "lambda_": 25, "omega": 0.4, "dipole_axis": (1, 0, 1)}
_STIRRER = "3 * exp(-(x - cos(t))^2 - (y - sin(t))^2)"
RUNS: dict[str, tuple[tuple[int, ...], dict[str, Any], int, int]] = {  # points, model, order and steps
    "contact": ((64, 64), {"beta": 20}, 2, 10000),
    "contact, short": ((64, 64), {"beta": 20}, 2, 1000),
    "ramp": ((256, 256), {"beta": "20 + t"}, 2, 2000),
    "stirred": ((128, 128), {"beta": 20, "potential": _STIRRER}, 2, 10000),
    "stirred, short": ((128, 128), {"beta": 20, "potential": _STIRRER}, 2, 2000),
    "attraction": ((128, 128), {"beta": -3}, 2, 2000),
    "contact 3D": ((64, 64, 48), {"beta": 20}, 2, 1000),
    "rotating dipoles": ((48, 48, 32), _DIPOLES, 2, 1000),
    "order 4": ((48, 48, 32), {"beta": 20}, 4, 400),
}


class TimedMonitor(ErrorMonitor):
    """An error monitor that adds up its own time, and counts the intervals between its checks."""

    seconds, intervals = 0.0, 0

    def next_time(self) -> float:
        self.intervals += 1
        with self._timed():
            return super().next_time()

    def __call__(self) -> None:
        with self._timed():
            super().__call__()

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        """It overwrites what a nested block has added, since `next_time` may make a check."""
        before, began = self.seconds, time.perf_counter()
        yield
        self.seconds = before + time.perf_counter() - began


def interruption_seconds(psi: parbec.Wavefunction, hamiltonian: Hamiltonian, order: int) -> float:
    """The extra time of stopping between two steps, whose adjacent substeps then cannot be merged."""

    def seconds(stride: int) -> float:
        integrator = FixedSteps(psi.copy(), hamiltonian, FEW_STEPS * DT, DT, order)
        began = time.perf_counter()
        for step in range(stride, FEW_STEPS + 1, stride):
            integrator.advance(step * DT, lambda: False)
        return time.perf_counter() - began

    merged, interrupted = (min(seconds(stride) for _ in range(3)) for stride in (FEW_STEPS, 1))
    return max(interrupted - merged, 0) / (FEW_STEPS - 1)


def share(points: tuple[int, ...], settings: dict[str, Any], order: int, steps: int) -> tuple[float, int]:
    """The monitor's share of the time, and its number of checks."""
    grid, model = parbec.Grid(points=points, size=(12, 12, 10)[: len(points)]), parbec.Model(**settings)
    psi, hamiltonian = parbec.initial_state(grid, model), Hamiltonian(grid, model)
    parbec.evolve(psi.copy(), model, until=2 * DT, dt=DT, order=order)  # loads the kernels
    interruption = interruption_seconds(psi, hamiltonian, order)
    task = DynamicsTask(model, 0.0, until=steps * DT, dt=DT, order=order)
    simulation = Simulation(psi, [task])
    simulation.monitor = monitor = TimedMonitor(simulation)
    simulation.callbacks = [monitor]
    simulation.begin(task, hamiltonian)
    began = time.perf_counter()
    simulation.run()
    total = time.perf_counter() - began
    grid.close()
    return (monitor.seconds + (monitor.intervals - 1) * interruption) / total, monitor.intervals + 1


def main() -> int:
    for name, (points, settings, order, steps) in RUNS.items():
        cost, checks = share(points, settings, order, steps)
        print(f"{name:18}{' x '.join(map(str, points)):14}{steps:7} steps{checks:5} checks{cost:8.1%}", flush=True)
    return 0
