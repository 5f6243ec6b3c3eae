"""The watcher's share of the time of a run with no output: `scripts/calibrate --cost`.

Two whole runs differ by more than that share from noise alone. So the looks are timed where they happen, and each is
charged too for the break in the stepping that it needs, which is timed apart.
"""

import time
from typing import Any

import parbec
from parbec.accuracy.monitor import ErrorMonitor
from parbec.model.hamiltonian import Hamiltonian
from parbec.simulation.simulation import Simulation
from parbec.timestepping.breakpoints import Breakpoints

DT = 0.002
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
    "turning dipoles": ((48, 48, 32), _DIPOLES, 2, 1000),
    "order 4": ((48, 48, 32), {"beta": 20}, 4, 400),
}


class TimedWatcher(ErrorMonitor):
    """A run begins each stretch with `next_look` and ends it with `look`, whose result `next_look` then reuses."""

    seconds, breaks, _inside = 0.0, 0, False

    def next_look(self, breakpoints: Breakpoints) -> float:
        began, self._inside = time.perf_counter(), True
        end = super().next_look(breakpoints)
        self.seconds += time.perf_counter() - began
        self.breaks, self._inside = self.breaks + 1, False
        return end

    def look(self) -> Any:
        began = time.perf_counter()
        measurement = super().look()
        self.seconds += 0.0 if self._inside else time.perf_counter() - began
        return measurement


def seconds(psi: parbec.Wavefunction, hamiltonian: Hamiltonian, order: int, steps: int, **watching: Any) -> float:
    simulation = Simulation(psi, hamiltonian, until=psi.t + steps * DT, dt=DT, order=order, **watching)
    began = time.perf_counter()
    simulation.run()
    return time.perf_counter() - began


def share(points: tuple[int, ...], settings: dict[str, Any], order: int, steps: int) -> tuple[float, int]:
    """With the number of stretches between looks."""
    grid, model = parbec.Grid(points=points, size=(12, 12, 10)[: len(points)]), parbec.Model(**settings)
    psi, hamiltonian = parbec.initial_state(grid, model), Hamiltonian(grid, model)
    parbec.evolve(psi.copy(), model, until=2 * DT, dt=DT, order=order)  # loads the kernels
    every_step = [parbec.Callback(lambda _: None, DT)]
    joined, broken = (
        min(seconds(psi.copy(), hamiltonian, order, 10, callbacks=callbacks) for _ in range(3))
        for callbacks in ([], every_step)
    )
    watcher = TimedWatcher(psi, hamiltonian, dt=DT, order=order)
    total = seconds(psi, hamiltonian, order, steps, watcher=watcher)
    grid.close()
    return (watcher.seconds + (watcher.breaks - 1) * max(broken - joined, 0) / 9) / total, watcher.breaks


def main() -> int:
    for name, (points, settings, order, steps) in RUNS.items():
        cost, looks = share(points, settings, order, steps)
        print(f"{name:18}{' x '.join(map(str, points)):14}{steps:7} steps{looks + 1:5} looks{cost:8.1%}", flush=True)
    return 0
