"""Tasks: what a solver is asked to do, with the validation and the arrays that go with it. Usable without MPI."""

from dataclasses import dataclass, field

import numpy as np

from parbec.core import values
from parbec.core.arrays import Buffers, Shape
from parbec.core.errors import InputError
from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.spectral.workload import Workload
from parbec.timestepping import schemes
from parbec.timestepping.controller import ESTIMATE_WORKSPACE, checked_tolerance

_RAMP_SAMPLES = 129


@dataclass
class Task:
    """Work on a state that is at the time `start`, under `model`. Making one checks its own arguments."""

    model: Model
    start: float
    name: str = field(init=False)  # what tells it from other tasks, in a checkpoint

    @property
    def times(self) -> list[float]:
        """A few times at which the model is sure to be used."""
        return [self.start]

    def validate(self, equation: Equation) -> None:
        """Refuse what does not suit the model or its box."""
        equation.check(self.start)

    def workload(self, equation: Equation, ranks: Shape) -> Workload:
        """What the terms need to know to state their buffers."""
        return Workload(equation.box, ranks, equation.count)

    def arrays(self, equation: Equation, workload: Workload, automatic: bool) -> Buffers:
        """What its solver keeps beside psi, and frees at its end. The grid may be `automatic`."""
        raise NotImplementedError


@dataclass
class DynamicsTask(Task):
    """Time evolution, as by `parbec.evolve`. If it `may_end_early`, the model need not be valid until the end."""

    until: float
    dt: float | None = None
    tolerance: float | None = None
    order: int | None = None
    number: int = 1  # of the stage
    may_end_early: bool = False

    def __post_init__(self) -> None:
        self.name, self.until = f"dynamics.{self.number}", values.number(self.until, "until")
        if self.dt is not None and self.tolerance is not None:
            raise InputError("is that of the adaptive step, so it cannot go with dt; give one of the two", "tolerance")
        if self.dt is None:
            self.tolerance = checked_tolerance(self.tolerance)
        else:
            self.dt, self.order = values.positive(self.dt, "dt"), 2 if self.order is None else self.order
        if self.until < self.start and not self.ends_at(self.start):
            raise InputError(f"is {self.until:g}, but the state is already at t = {self.start:g}", "until")

    @property
    def times(self) -> list[float]:
        return [self.start] if self.may_end_early else np.linspace(self.start, self.until, 3).tolist()

    def ends_at(self, t: float) -> bool:
        return abs(t - self.until) <= 1e-6 * (self.dt or 1e-5 * self.until)

    def validate(self, equation: Equation) -> None:
        """A ramp that fails late in a run is better found now."""
        super().validate(equation)
        for t in np.linspace(self.start, self.times[-1], _RAMP_SAMPLES if equation.ramps else 0).tolist():
            equation.check(t)
        equation.breakpoints(self.start, self.times[-1], formulas_only=True)  # which refuses too many
        if self.dt and self.order is not None:
            schemes.of_order(self.order, equation)

    def workload(self, equation: Equation, ranks: Shape) -> Workload:
        return Workload(equation.box, ranks, equation.count, stepping=True)

    def arrays(self, equation: Equation, workload: Workload, automatic: bool) -> Buffers:
        return workload.arrays(ESTIMATE_WORKSPACE if self.tolerance else {"look-ahead": complex} if automatic else {})
