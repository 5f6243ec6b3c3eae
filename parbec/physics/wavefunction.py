"""The wavefunction of the condensate."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from mpi4py_fft import DistArray

from parbec.core import values as checks
from parbec.core.arrays import Array, Block, aligned_zeros, pieces, squared_modulus
from parbec.core.errors import InputError
from parbec.formula import Formula
from parbec.parallel.collective import largest, reduced, together
from parbec.physics.noise import grid_for_noise, random_field
from parbec.spectral import rigid_motion
from parbec.spectral.grid import Grid
from parbec.spectral.resample import resample
from parbec.spectral.rotations import to_eulerian

Function = str | Callable[..., Any]


class Wavefunction:
    """The condensate wavefunction psi at the time `t`, distributed over the ranks of `grid`.

    `initial_state` makes one; `Wavefunction(grid)` is zero. It is held in the rotating Lagrangian coordinates, whose
    axes have rotated by `angle` against those of the rotating (Eulerian) frame. All methods are collective.

    Attributes:
        values: this rank's block of psi, a complex array that may be written to. With components it has a leading
            axis, and `psi[name]` is one of them, which shares memory and time with the whole.
        array: the same block as an mpi4py-fft DistArray.
        names: the names of the components, in order; empty without any.
        stack: `values` with the leading axis in either case.
        scales: in a run in laboratory units, a dictionary with length_um, time_ms, energy_hz and atoms; else None.
        noise_floor: the share of the norm that is Wigner noise, and may lie at the ends of the grid without harm.

    Example:
        x, y = psi.coordinates()
        quadrupole = psi.grid.integrate((x**2 - y**2) * psi.density())
    """

    def __init__(self, grid: Grid, names: Sequence[str] = ()) -> None:
        self.grid, self.names = grid, tuple(names)
        self.stack = aligned_zeros((len(self.names) or 1, *grid.local_shape), complex)
        self._when = {"t": 0.0, "angle": 0.0}
        self.is_part = False
        self.scales: dict[str, float] | None = None
        self.noise_floor = 0.0

    @property
    def values(self) -> Array:
        """This rank's block of psi."""
        return self.stack if self.names else self.stack[0]

    @values.setter
    def values(self, values: Array) -> None:
        self.values[...] = values

    @property
    def array(self) -> DistArray:
        """This rank's block as an mpi4py-fft DistArray."""
        return self.grid.pencils.as_distributed(self.values, self.grid.points)

    @array.setter
    def array(self, values: Array) -> None:
        self.values[...] = values

    @property
    def t(self) -> float:
        """The time."""
        return self._when["t"]

    @t.setter
    def t(self, t: float) -> None:
        self._when["t"] = t

    @property
    def angle(self) -> float:
        """The angle between the Lagrangian and the Eulerian axes: the integral of Omega over time."""
        return self._when["angle"]

    @angle.setter
    def angle(self, angle: float) -> None:
        self._when["angle"] = angle

    @property
    def parts(self) -> list["Wavefunction"]:
        """Each component, as a wavefunction that shares memory and time with this one."""
        parts = [copy.copy(self) for _ in self.stack]
        for index, part in enumerate(parts):
            part.names, part.stack, part.is_part = (), self.stack[index : index + 1], True
        return parts

    def __getitem__(self, name: str) -> "Wavefunction":
        return self.parts[checks.component(name, self.names)]

    def copy(self) -> "Wavefunction":
        """An independent copy, on the same grid."""
        twin = self.at_time(self.t)
        twin.stack, twin.is_part = aligned_zeros(self.stack.shape, complex), False
        twin.stack[...] = self.stack
        return twin

    def at_time(self, t: float) -> "Wavefunction":
        """The same values, sharing memory, as if they were those at another time."""
        twin = copy.copy(self)
        twin._when = self._when | {"t": t}
        return twin

    def regrid(self, grid: Grid) -> None:
        """Move to a grid made by `Grid.resized`, by spectral interpolation. Populations are kept; views are not."""
        old, norms, axes = self.stack, self.masses(), self.grid.axes
        self.grid, self.stack = grid, aligned_zeros((len(old), *grid.local_shape), complex)
        for values, target in zip(old, self.stack, strict=True):
            resample(grid, values, axes, target, same_boundaries=True)
        self.normalise("grid", norms)

    def coordinates(self) -> list[Array]:
        """The Eulerian x, y and, in 3D, z of this rank's points, shaped to broadcast against `values`."""
        return to_eulerian(self.grid.local_axes(), self.angle)

    def density(self, piece: Block = ()) -> Array:
        """|psi|^2, summed over the components, on this rank's block or on a piece of it."""
        first, *others = (squared_modulus(values[piece]) for values in self.stack)
        return sum(others, first)

    def peak_density(self) -> float:
        """The largest density in the whole box."""
        return largest(self.grid.comm, max(self.density(piece).max() for piece in pieces(self.grid.local_shape)))

    def mass(self) -> float:
        """The norm: the integral of the density over the box."""
        return self.grid.overlap(self.stack, self.stack)

    def masses(self) -> Array:
        """The populations: the norm of each component."""
        return self.products(self.stack)

    def products(self, stack: Array) -> Array:
        """The real part of each component's inner product with the same component of `stack`."""
        local = [np.vdot(ours, theirs).real for ours, theirs in zip(self.stack, stack, strict=True)]
        return reduced(self.grid.comm, local) * self.grid.cell_volume

    def eulerian(self) -> Array:
        """This rank's block of the field at the grid's points in the Eulerian frame."""
        result = np.empty_like(self.stack)
        for target, values in zip(result, self.stack, strict=True):
            target[...] = rigid_motion.rotated(self.grid, values, self.angle)
        return result.reshape(self.values.shape)

    def normalise(self, key: str = "psi", mass: float | Array = 1.0) -> None:
        """Scale to the norm `mass`, or to a population for each component. `key` names the cause of a failure."""
        present = self.masses() if np.ndim(mass) else np.full(len(self.stack), self.mass())
        for values, has, wanted in zip(self.stack, present, np.broadcast_to(mass, len(present)), strict=True):
            if not (0 < has < math.inf or has == wanted == 0 < present.sum()):
                raise InputError("leaves a state that is zero or not finite on the grid", key)
            values *= math.sqrt(wanted / has) if has else 0.0

    def multiply(self, function: Function, key: str = "psi") -> None:
        """Multiply by a formula or function of the Eulerian coordinates, a piece at a time."""
        if isinstance(function, str):
            function = Formula(function, "xyz"[: self.grid.dim], key)
        if not callable(function):
            raise InputError(f"must be a formula or a function of the coordinates, not {checks.shown(function)}", key)
        for piece in pieces(self.grid.local_shape):
            part, factor = self.stack[:, *piece], function(*to_eulerian(self.grid.local_axes(piece), self.angle))
            try:
                part *= factor
            except (TypeError, ValueError):
                raise InputError(
                    f"must return numbers for the coordinates that it is given, here of shape {part.shape[1:]}, not "
                    f"{np.shape(factor) or factor}; to set an array, assign its part grid.block to Wavefunction.values",
                    key,
                ) from None

    def imprint(self, function: Function, *, keep_mass: bool = False) -> None:
        """Multiply by a formula or a function of the Eulerian coordinates, such as "exp(2j*x)", and normalise.

        The norm becomes 1 or, with `keep_mass`, what it was. Components keep their shares of it, and a single
        component, `psi[name]`, keeps its population.
        """
        norms = self.masses()
        together(self.grid.comm, lambda: self.multiply(function, "imprint"))
        self.normalise("imprint", norms if keep_mass or self.is_part else norms / (norms.sum() or 1))

    def add_noise(self, noise: float, seed: int = 0, *, stage: int = 1, mixing: bool = False) -> None:
        """Multiply by 1 plus a smooth random field that changes psi by the share `noise`. Populations are kept.

        Each `seed`, `stage` and component has a field of its own, which does not depend on the ranks. With `mixing`,
        each component's noise has the shape of the whole cloud, so that an empty one is seeded too, and only the total
        norm is kept.
        """
        noise, seed = checks.not_negative(noise, "noise"), checks.whole(seed, "seed", least=0)
        if not noise:
            return
        if not self.is_part and (grid := grid_for_noise(self.grid)) is not self.grid:
            self.regrid(grid)
        norms, stream = self.masses(), seed + (checks.count(stage, "stage") - 1 << 128)
        cloud = np.sqrt(self.density()) if mixing else None
        for index, (values, norm) in enumerate(zip(self.stack, norms, strict=True)):
            change = random_field(self.grid, stream + (index << 64), values)
            change *= values if cloud is None else cloud
            change *= noise * math.sqrt((norms.mean() if mixing else norm) / (self.grid.overlap(change, change) or 1))
            values += change
        self.normalise("noise", norms.sum() if mixing else norms)

    def shift(self, offset: Sequence[float]) -> None:
        """Translate psi by the vector `offset`, in Eulerian coordinates, by spectral interpolation."""
        vector = checks.vector(offset, "shift", checks.number, (self.grid.dim,))
        for values in self.stack:
            rigid_motion.shift(self.grid, values, to_eulerian(vector, -self.angle))
