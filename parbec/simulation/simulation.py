"""The one loop of parbec. It takes a state through a list of tasks, and calls each callback on its schedule."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from parbec.accuracy.monitor import ErrorMonitor
from parbec.autogrid.adapter import GridAdapter
from parbec.autogrid.automatic_grid import AutomaticGrid
from parbec.autogrid.policy import GridLimit
from parbec.bdg.bdg_solver import BdGSolver
from parbec.bdg.modes_task import ModesTask
from parbec.core.arrays import Array
from parbec.diagnostics.indicators import Indicators
from parbec.groundstate.ground_state_task import GroundStateTask
from parbec.groundstate.minimiser import EnergyMinimiser
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel.memory import lack_of_memory
from parbec.physics.wavefunction import Wavefunction
from parbec.simulation.validation import memory_needed
from parbec.spectral.box import Box, by
from parbec.spectral.grid import Grid
from parbec.timestepping.adaptive_steps import AdaptiveSteps
from parbec.timestepping.integrator import FixedSteps, Integrator, NotFinite
from parbec.timestepping.scheduled import Scheduled
from parbec.timestepping.solver import Solver, State
from parbec.timestepping.task import DynamicsTask, Task


class Simulation:
    """Takes `psi` through validated `tasks`, in place: ground states, BdG modes and stages of dynamics.

    Its `callbacks` are the error monitor, then those that were added, and last the grid adapter of an automatic grid.
    `prepare(task)` may change psi before a task begins. All methods are collective.

    Attributes:
        task, solver: the present task, and the solver that does it.
        interrupted: whether a callback has interrupted the solver, as it does to write a checkpoint.
        stopped: whether a callback has ended the whole simulation.
    """

    task: Task
    solver: Solver

    def __init__(
        self, psi: Wavefunction, tasks: Sequence[Task], prepare: Callable[[Task], None] = lambda task: None
    ) -> None:
        self.psi, self.tasks, self._prepare = psi, tasks, prepare
        self.monitor = ErrorMonitor(self)
        self.adapter = GridAdapter(self) if isinstance(psi.grid, AutomaticGrid) else None
        self.callbacks: list[Scheduled] = [self.monitor, *filter(None, [self.adapter])]
        self.interrupted = self.stopped = False
        self._indicators: Indicators | None = None

    def add(self, *callbacks: Scheduled) -> None:
        """Add callbacks. Those that are due together are called in this order."""
        place = len(self.callbacks) - bool(self.adapter)
        self.callbacks[place:place] = callbacks

    def run(self) -> None:
        """Do all the tasks, or the rest of them if `begin` or `resume` has been called."""
        for index, task in enumerate(self.tasks):
            if index and self.stopped:
                return
            if index or not self.has_solver:
                self.begin(task)
            while True:
                for callback in self.callbacks:
                    if callback.is_due():
                        callback()
                if self.finished:
                    break
                self._advance()

    def begin(self, task: Task, hamiltonian: Hamiltonian | None = None) -> None:
        """Prepare psi for a task, and make its solver. Give the task's Hamiltonian if it exists already."""
        self._drop_solver()
        self.task, self.interrupted = task, False
        self._prepare(task)
        self._make_solver(hamiltonian or Hamiltonian(self.psi.grid, task.model))
        for callback in self.callbacks:
            callback.begin()

    def state(self) -> State:
        """What a checkpoint needs besides psi and the solver's `fields`. A finished iterative solver needs nothing."""
        state = {callback.key: callback.state() for callback in self.callbacks if callback.key}
        return state | ({"solver": self.solver.state()} if self.integrator or not self.solver.finished else {})

    def resume(self, task: str, state: Mapping[str, Any], fields: dict[str, Array]) -> None:
        """Go on from a checkpoint that was written in the task of that name. psi holds its saved values."""
        if midway := bool(self.tasks) and self.tasks[0].name == task and "solver" in state:
            self.task = self.tasks[0]
            self._make_solver(Hamiltonian(self.psi.grid, self.task.model))
        for callback in self.callbacks:
            if midway:
                callback.begin()
            if callback.key in state:
                callback.restore(state[callback.key])
        if midway:
            self.solver.restore(state["solver"], fields)
        self._indicators = None
        fields.clear()

    @property
    def has_solver(self) -> bool:
        """Whether a task has begun."""
        return hasattr(self, "solver")

    @property
    def integrator(self) -> Integrator | None:
        """The solver, if it takes time steps."""
        return self.solver if isinstance(self.solver, Integrator) else None

    @property
    def indicators(self) -> Indicators:
        """The error indicators of the present state. All callbacks share them, so nothing is measured twice."""
        self._indicators = self._indicators or Indicators(self.psi, self.solver.hamiltonian)
        return self._indicators

    @property
    def finished(self) -> bool:
        """Whether the present task is finished."""
        return self.stopped or self.solver.finished

    @property
    def completed(self) -> bool:
        """Whether all tasks are finished."""
        return self.stopped or (self.solver.finished and self.task is self.tasks[-1])

    def state_changed(self) -> None:
        """Tell all that psi, or a term, has been changed by other means than the equation."""
        self._indicators = None
        self.solver.state_changed()
        for callback in self.callbacks:
            callback.state_changed()

    def regrid(self, grid: Grid) -> None:
        """Move psi and the time stepping to another grid."""
        state, hamiltonian = self.solver.state(), self.solver.hamiltonian.on(grid)
        self._drop_solver()
        self.psi.regrid(grid)
        self._make_solver(hamiltonian)
        self.solver.restore(state, {})

    def require_memory(self, box: Box) -> None:
        """Refuse to move to a grid that would not fit beside the present psi."""
        grid, present = self.psi.grid, [self.task] if self.has_solver else []
        held = max(memory_needed(present, grid, grid.ranks, True) - self.psi.stack.nbytes, 0)
        if lack := lack_of_memory(grid.comm, memory_needed(self.tasks, box, grid.ranks, True), held):
            raise GridLimit(f"the next grid, of {by(box.points)} points, {lack}; go on with more nodes")

    def _advance(self) -> None:
        end = math.inf
        if steps := self.integrator:
            # Of two times that differ by round-off, the one that the user gave counts.
            times = [(callback.next_time(), callback.every) for callback in self.callbacks]
            exact, first = min([steps.until, *(t for t, every in times if every < math.inf)]), min(times)[0]
            end = first if first < exact - steps.slack else exact
        self._indicators = None
        try:
            self.interrupted = self.solver.advance(end, lambda: any([each.interrupts() for each in self.callbacks]))  # noqa: C419
        except NotFinite:
            self.monitor.condemn()
            raise

    def _drop_solver(self) -> None:
        """Free the solver, so that two never hold memory at once."""
        self._indicators = None
        if self.has_solver:
            del self.solver

    def _make_solver(self, hamiltonian: Hamiltonian) -> None:
        psi, task, adapter, every = self.psi, self.task, self.adapter, min(each.every for each in self.callbacks)
        match task:
            case GroundStateTask():
                self.solver = EnergyMinimiser(psi, hamiltonian, task, adapter.for_ground_state if adapter else None)
            case ModesTask():
                self.solver = BdGSolver(psi, hamiltonian, task, adapter.for_modes if adapter else None)
            case DynamicsTask(dt=None):
                self.solver = AdaptiveSteps(psi, hamiltonian, task.until, task.tolerance, task.order, every)
            case DynamicsTask(dt=float(dt)):
                self.solver = FixedSteps(psi, hamiltonian, task.until, dt, task.order or 2, every)
