"""What a simulation is asked to do, with the one validation and the one memory estimate of each task.

The Python API and case files both come through here. Usable without MPI.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parbec.autogrid.estimate import require_no_box_effects
from parbec.autogrid.policy import GridPolicy
from parbec.bdg import bdg_options
from parbec.core import values
from parbec.core.arrays import Buffers, Shape
from parbec.core.errors import InputError
from parbec.groundstate import plan
from parbec.io.file_sizes import writing_bytes
from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.parallel import layout
from parbec.spectral.box import Box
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

    def validate(self, equation: Equation, policy: GridPolicy | None) -> None:
        """Refuse what does not suit the model, its box, or the policy of an automatic grid."""
        equation.check(self.start)
        if policy:
            require_no_box_effects(policy, equation)

    def workload(self, equation: Equation, ranks: Shape) -> Workload:
        """What the terms need to know to state their buffers."""
        return Workload(equation.box, ranks, equation.count)

    def arrays(self, equation: Equation, workload: Workload, automatic: bool) -> Buffers:
        """What its solver keeps beside psi, and frees at its end. The grid may be `automatic`."""
        raise NotImplementedError


@dataclass
class GroundStateTask(Task):
    """An energy minimisation. The arguments are those of `parbec.ground_state`."""

    tolerance: float = plan.TOLERANCE
    max_iterations: int = plan.MAX_ITERATIONS
    starts: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        self.tolerance = values.positive(self.tolerance, "tolerance")
        self.max_iterations = values.count(self.max_iterations, "max_iterations")
        self.starts = None if self.starts is None else values.count(self.starts, "starts")
        self.seed = values.whole(self.seed, "seed", least=0)
        self.name = "ground_state"

    def validate(self, equation: Equation, policy: GridPolicy | None) -> None:
        super().validate(equation, policy)
        plan.require_confinement(equation, self.start)

    def arrays(self, equation: Equation, workload: Workload, automatic: bool) -> Buffers:
        several = (self.starts or plan.default_starts(equation, self.start)) > 1
        return workload.arrays(plan.workspace(equation) | ({"lowest candidate": plan.SINGLE} if several else {}))


@dataclass
class ModesTask(Task):
    """The BdG modes of a stationary state. The arguments are those of `parbec.excitations`."""

    count: int = bdg_options.COUNT
    tolerance: float = bdg_options.TOLERANCE
    max_iterations: int = bdg_options.MAX_ITERATIONS
    quasi_momenta: Any = None

    def __post_init__(self) -> None:
        self.count, self.tolerance = values.count(self.count, "count"), bdg_options.checked_tolerance(self.tolerance)
        self.max_iterations = values.count(self.max_iterations, "max_iterations")
        # The name is also stored with the modes, and holds all that they depend on.
        asked = {"count": self.count, "tolerance": self.tolerance, "quasi_momenta": self.quasi_momenta}
        self.name = json.dumps(asked, default=str)

    def wavevectors(self, box: Box) -> list[tuple[float, ...]]:
        return bdg_options.checked_wavevectors(self.quasi_momenta, box)

    def validate(self, equation: Equation, policy: GridPolicy | None) -> None:
        super().validate(equation, policy)
        bdg_options.checked_count(self.count, equation.box, equation.count)
        self.wavevectors(equation.box)
        plan.require_confinement(equation, self.start)

    def workload(self, equation: Equation, ranks: Shape) -> Workload:
        bloch = any(any(bdg_options.in_first_zone(q, equation.box)) for q in self.wavevectors(equation.box))
        return Workload(equation.box, ranks, equation.count, bloch=bloch)

    def arrays(self, equation: Equation, workload: Workload, automatic: bool) -> Buffers:
        """Without rotation the state is taken to be real. If it is not, the solver checks again."""
        real = not (equation.omega(self.start) or workload.bloch)
        return bdg_options.arrays(equation, workload, self.count, len(self.wavevectors(equation.box)), real)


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

    def validate(self, equation: Equation, policy: GridPolicy | None) -> None:
        """A ramp that fails late in a run is better found now."""
        super().validate(equation, policy)
        for t in np.linspace(self.start, self.times[-1], _RAMP_SAMPLES if equation.ramps else 0).tolist():
            equation.check(t)
        equation.breakpoints(self.start, self.times[-1], formulas_only=True)  # which refuses too many
        if self.dt and self.order is not None:
            schemes.of_order(self.order, equation)

    def workload(self, equation: Equation, ranks: Shape) -> Workload:
        return Workload(equation.box, ranks, equation.count, stepping=True)

    def arrays(self, equation: Equation, workload: Workload, automatic: bool) -> Buffers:
        return workload.arrays(ESTIMATE_WORKSPACE if self.tolerance else {"look-ahead": complex} if automatic else {})


def memory_needed(tasks: Sequence[Task], box: Box, ranks: Shape, automatic: bool) -> int:
    """The peak in bytes of all large arrays, on the rank that holds most. The grid's buffers never shrink."""
    buffers, peak = Buffers(), 0
    for task in tasks:
        equation = Equation(task.model, box, None)
        workload = task.workload(equation, ranks)
        buffers |= layout.grid_buffers(box.points, ranks, equation.count) | equation.buffers(workload)
        if not workload.stepping:
            buffers |= plan.preconditioner_buffers(workload)
        own = workload.arrays({"psi": complex}) + task.arrays(equation, workload, automatic)
        peak = max(peak, own.total() + buffers.total() + writing_bytes(workload.points))
    return peak
