"""What a callback of the simulation loop provides, and what it sees of that loop."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

from parbec.diagnostics.indicators import Indicators
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import Box
from parbec.spectral.grid import Grid
from parbec.timestepping.integrator import Integrator
from parbec.timestepping.solver import Solver, State


class Loop(Protocol):
    """The part of `simulation.Simulation` that the error monitor and the grid adapter use."""

    psi: Wavefunction
    solver: Solver

    @property
    def integrator(self) -> Integrator | None: ...
    @property
    def indicators(self) -> Indicators: ...
    @property
    def finished(self) -> bool: ...
    def regrid(self, grid: Grid) -> None: ...
    def require_memory(self, box: Box) -> None: ...


class Scheduled:
    """A callback of the simulation loop, with its schedule and its state. All methods but `interrupts` are collective.

    The loop calls each callback that `is_due`, asks each for its `next_time`, and advances to the earliest of those.
    What a callback does must follow from psi and from its `state`, so that a resumed run repeats an unbroken one.
    """

    key = ""  # under which its state is stored in a checkpoint, if it has any
    every = math.inf  # if it is due on the multiples of an interval; steps then end exactly on those
    due = math.inf  # the time at which it is next due

    def begin(self) -> None:
        """A task begins, and its solver has been made."""

    def next_time(self) -> float:
        """The time at which the steps must next end for it. This is asked only in dynamics."""
        return self.due

    def interrupts(self) -> bool:
        """Whether this rank wants the solver interrupted. It is asked after every step or iteration."""
        return False

    def is_due(self) -> bool:
        raise NotImplementedError

    def __call__(self) -> None:
        raise NotImplementedError

    def state_changed(self) -> None:
        """psi, or a term, has been changed by other means than the equation."""

    def state(self) -> State:
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from what `state` returned. It is not called if a checkpoint has nothing under its key."""
