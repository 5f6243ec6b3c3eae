"""The state of the condensate."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from mpi4py_fft import DistArray

from parbec.basics import values as checks
from parbec.basics.arrays import Array, pieces, squared_modulus
from parbec.basics.errors import InputError
from parbec.formula import Formula
from parbec.parallel.collective import together
from parbec.physics.frame import rotation, to_eulerian
from parbec.physics.noise import smooth_noise
from parbec.spectral import motion
from parbec.spectral.grid import Grid

Function = str | Callable[..., Any]


class Wavefunction:
    """A field at time `t`, sampled on a grid that has turned by `angle`: the Lagrangian frame. It starts as zero.

    `array` is the mpi4py-fft DistArray, and `values` is this rank's block of it as a plain array.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.array: DistArray = grid.pencils.new_field(grid.points)
        self.values: Array = np.asarray(self.array)
        self.t = 0.0
        self.angle = 0.0

    def copy(self) -> "Wavefunction":
        twin = Wavefunction(self.grid)
        twin.values[...] = self.values
        twin.t, twin.angle = self.t, self.angle
        return twin

    def coordinates(self) -> list[Array]:
        """The Eulerian x, y and, in 3D, z of this rank's points, shaped to broadcast against `values`."""
        return to_eulerian(self.grid.local_axes(), self.angle)

    def density(self) -> Array:
        return squared_modulus(self.values)

    def mass(self) -> float:
        return self.grid.overlap(self.values, self.values)

    def eulerian(self) -> Array:
        """This rank's block of the field at the grid's points in the Eulerian frame."""
        return motion.turned(self.grid, self.values, self.angle).copy()

    def normalise(self, key: str = "psi", mass: float = 1.0) -> None:
        present = self.mass()
        if not 0 < present < math.inf:
            raise InputError("leaves a state that is zero or not finite on the grid", key)
        self.values /= math.sqrt(present / mass)

    def multiply(self, function: Function, key: str = "psi") -> None:
        """Multiply by a formula or function of the Eulerian coordinates, a piece at a time."""
        if isinstance(function, str):
            function = Formula(function, "xyz"[: self.grid.dim], key)
        if not callable(function):
            raise InputError(f"must be a formula or a function of the coordinates, not {checks.shown(function)}", key)
        for piece in pieces(self.values.shape):
            part, factor = self.values[piece], function(*to_eulerian(self.grid.local_axes(piece), self.angle))
            try:
                part *= factor
            except (TypeError, ValueError):
                raise InputError(
                    f"must return numbers for the coordinates that it is given, here of shape {part.shape}, not "
                    f"{np.shape(factor) or factor}; to set an array, assign its part grid.block to Wavefunction.values",
                    key,
                ) from None

    def imprint(self, function: Function, *, keep_mass: bool = False) -> None:
        """Multiply by a formula or function of the Eulerian coordinates, and normalise: to 1, or to the mass it had."""
        mass = self.mass() if keep_mass else 1.0
        together(self.grid.comm, lambda: self.multiply(function, "imprint"))
        self.normalise("imprint", mass)

    def add_noise(self, noise: float, seed: int = 0) -> None:
        """Multiply by 1 plus a smooth random field that changes the state by the share `noise`. The mass is kept."""
        noise, seed = checks.not_negative(noise, "noise"), checks.whole(seed, "seed", least=0)
        if not noise:
            return
        mass, change = self.mass(), smooth_noise(self.grid, seed, self.values)
        change *= self.values
        change *= noise * math.sqrt(mass / (self.grid.overlap(change, change) or 1))
        self.values += change
        self.normalise("noise", mass)

    def shift(self, offset: Sequence[float]) -> None:
        """Move the state by an Eulerian vector."""
        vector = np.array(checks.vector(offset, "shift", checks.number, (self.grid.dim,)))
        motion.shift(self.grid, self.values, list(rotation(self.angle, self.grid.dim).T @ vector))
