"""The parameters of the equation, apart from any grid."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from parbec.basics import values
from parbec.basics.arrays import Array
from parbec.basics.errors import InputError
from parbec.formula import switching
from parbec.outside.request import Request, requested
from parbec.physics.ramp import Parameter, Ramp, switching_times
from parbec.physics.spatial import Spatial
from parbec.spectral.box import Box

if TYPE_CHECKING:
    from parbec.physics.term import Term

__all__ = ["DIPOLE_SOLVERS", "MAX_CHARGE", "REDUCTIONS", "STATES", "Coefficients", "Model", "Parameter", "Ramp"]

DIPOLE_SOLVERS = ("free", "dirichlet", "periodic", "cutoff")
REDUCTIONS = ("sdm", "sam")
STATES = ("gaussian", "thomas-fermi")
MAX_CHARGE = 100  # of an imprinted vortex


@dataclass(frozen=True, kw_only=True)
class Model:
    """The dimensionless equation; docs/equations.md defines every parameter.

    Give `kappa` and `lambda_`, or else `beta` and `eta`. A Parameter may be a number, a formula in t, or a function
    of t. `potential` and `absorption` are formulas, or functions of (x, y, z, t), or in 2D of (x, y, t), that accept
    arrays. `potential` may also be an array on the whole grid, and `potential_file` adds to it. Steps end at the jumps
    of formulas, at those of functions that sampling finds, and at `switching_times`.
    """

    omega: Parameter = 0.0
    trap: Sequence[Parameter] | None = None  # by default 1 along every axis
    potential: float | str | Callable[..., Any] | Array | None = None
    potential_file: str | os.PathLike[str] | Request | None = None
    potential_file_factor: Parameter | None = None  # by default 1
    potential_file_dataset: str | Sequence[str] | None = None
    potential_file_axes: str | None = None
    potential_file_index: int | None = None
    potential_file_unit: float | None = None
    potential_file_size: Sequence[float] | None = None
    potential_file_grid: str | None = None
    kappa: Parameter | None = None
    lambda_: Parameter | None = None
    beta: Parameter | None = None
    eta: Parameter | None = None
    dipole_axis: Sequence[Parameter] = (0.0, 0.0, 1.0)
    dipole_solver: str = "free"
    cutoff_radius: float | None = None  # by default half the shortest side
    reduction: str | None = None  # 2D only; by default "sdm"
    epsilon: float | None = None
    lhy: Parameter = 0.0
    loss: Parameter = 0.0
    damping: float = 0.0
    absorption: float | str | Callable[..., Any] | None = None
    terms: Sequence["Term"] = ()
    switching_times: Sequence[float] = ()

    def __post_init__(self) -> None:
        for name in ("terms", "switching_times"):  # a generator would be empty from its second use on
            if not isinstance(getattr(self, name), Iterable):
                raise InputError(f"must be a list, not {values.shown(getattr(self, name))}", name)
            object.__setattr__(self, name, tuple(getattr(self, name)))


class Coefficients:
    """A model checked for `dim` dimensions and put in the form that the terms use."""

    def __init__(self, model: Model, dim: int, box: Box | None = None) -> None:
        self.dim = dim
        self.omega = Ramp(model.omega, "omega")
        self.trap = values.vector([1.0] * dim if model.trap is None else model.trap, "trap", Ramp, (dim,))
        self._read_potentials(model, box)
        self.absorption = None if model.absorption is None else Spatial(model.absorption, "absorption", dim, box)
        self._stated_times = [values.number(t, "switching_times") for t in model.switching_times]
        self.lhy = Ramp(model.lhy, "lhy")
        self.loss = Ramp(model.loss, "loss")
        values.not_negative(self.loss(0), "loss")
        self.damping = values.not_negative(model.damping, "damping")
        if dim == 2 and not self.lhy.absent:
            raise InputError("the LHY correction holds in 3D only; remove it, or give the grid three axes", "lhy")
        self._read_reduction(model)
        self._read_strengths(model)
        self._read_dipoles(model)

    def _read_potentials(self, model: Model, box: Box | None) -> None:
        self.computed_potential: Spatial | None = None
        self.potential_array: Array | None = None
        if isinstance(model.potential, list | tuple) or len(getattr(model.potential, "shape", ())):
            self.potential_array = values.array(model.potential, "potential")
        elif model.potential is not None:
            self.computed_potential = Spatial(model.potential, "potential", self.dim, box)
        self.potential = self.computed_potential.function if self.computed_potential else None
        self.potential_file = requested("potential_file", model.potential_file, vars(model))
        factor = model.potential_file_factor
        if factor is not None and self.potential_file is None:
            raise InputError(
                "scales a file, but none is given; give potential_file, or remove it", "potential_file_factor"
            )
        self.potential_file_factor = Ramp(1.0 if factor is None else factor, "potential_file_factor")
        self.has_potential = model.potential is not None or self.potential_file is not None

    def _read_reduction(self, model: Model) -> None:
        for key in ("reduction", "epsilon"):
            if self.dim == 3 and getattr(model, key) is not None:
                raise InputError("applies to 2D runs only; remove it", key)
        self.reduction = values.choice("sdm" if model.reduction is None else model.reduction, "reduction", REDUCTIONS)
        self.epsilon = 0.0 if model.epsilon is None else values.positive(model.epsilon, "epsilon")
        if self.reduction == "sam" and not self.epsilon:
            raise InputError('is needed for reduction = "sam": give the thickness of the cloud', "epsilon")

    def _read_strengths(self, model: Model) -> None:
        given = {"kappa": model.kappa, "lambda": model.lambda_, "beta": model.beta, "eta": model.eta}
        physical = [key for key in ("kappa", "lambda") if given[key] is not None]
        reduced = [key for key in ("beta", "eta") if given[key] is not None]
        if physical and reduced:
            raise InputError(
                f"cannot be given with {reduced[0]}; give kappa and lambda, or else beta and eta", physical[0]
            )
        if physical and self.dim == 2 and not self.epsilon:
            raise InputError(f"is needed to reduce {physical[0]} to 2D; give it, or give beta and eta", "epsilon")
        self._physical = bool(physical)
        keys = ("kappa", "lambda") if physical else ("beta", "eta")
        self._short_range, self._long_range = (
            Ramp(0.0 if (value := given[key]) is None else value, key) for key in keys
        )

    def _read_dipoles(self, model: Model) -> None:
        self._axis = values.vector(model.dipole_axis, "dipole_axis", Ramp, (3,))
        self.dipole_axis(0.0)
        self.dipolar = not self._long_range.absent
        self.dipoles_steady = all(ramp.steady for ramp in (self._long_range, *self._axis))
        self.dipole_solver = values.choice(model.dipole_solver, "dipole_solver", DIPOLE_SOLVERS)
        if self.dipole_solver == "dirichlet" and self.reduction == "sam":
            raise InputError(
                'the SAM kernel solves no Poisson equation, so there are no walls to set; use "free", or the SDM',
                "dipole_solver",
            )
        self.cutoff_radius = model.cutoff_radius
        if self.cutoff_radius is not None:
            values.positive(self.cutoff_radius, "cutoff_radius")
            if self.dipole_solver != "cutoff":
                raise InputError('applies only with dipole_solver = "cutoff"; set that, or remove it', "cutoff_radius")

    def cutoff_in(self, size: Sequence[float]) -> float:
        """The cutoff radius in a box of the given sides."""
        if self.cutoff_radius is not None and self.cutoff_radius > max(size):
            raise InputError("is longer than the box, so it cuts off no periodic image; shorten it", "cutoff_radius")
        return self.cutoff_radius or min(size) / 2

    @property
    def ramps(self) -> list[Ramp]:
        """The parameters that change with time."""
        every = [self.omega, *self.trap, self._short_range, self._long_range, *self._axis, self.lhy, self.loss]
        return [ramp for ramp in (*every, self.potential_file_factor) if not ramp.steady]

    @property
    def dissipative(self) -> bool:
        return self.damping > 0 or not self.loss.absent or self.absorption is not None

    @property
    def conserves_energy(self) -> bool:
        still = self.computed_potential is None or self.computed_potential.steady
        return still and not self.ramps and not self.dissipative

    def switching_times(self, start: float, end: float, dt: float | None = None) -> list[float]:
        """The times strictly between `start` and `end`, in order, at which something jumps or has a kink.

        Given `dt`, they include the cuts that steps of that length need to resolve short, smooth pulses.
        """
        if end <= start:
            return []
        changing = [part for part in (self.computed_potential, self.absorption) if part and not part.steady]
        times = self._stated_times + switching_times([*self.ramps, *changing], start, end, dt)
        return switching.merged(times, start, end, "", limit=len(times))

    def dipole_axis(self, t: float) -> Array:
        axis = np.array([component(t) for component in self._axis])
        length = math.hypot(*axis)
        if length < values.SMALLEST:
            raise InputError(f"is zero at t = {t:g}; give a direction, such as [0, 0, 1]", "dipole_axis")
        return axis / length

    def beta(self, t: float) -> float:
        short, long = self._short_range(t), self._long_range(t)
        if not self._physical:
            return short
        if self.dim == 3:
            return short - long
        return (short + long * (3 * float(self.dipole_axis(t)[2]) ** 2 - 1)) / (self.epsilon * math.sqrt(2 * math.pi))

    def eta(self, t: float) -> float:
        factor = 1.0 if not self._physical else -3.0 if self.dim == 3 else -1.5
        return factor * self._long_range(t)
