"""The box and its points, apart from how ranks share them."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from parbec.basics import values
from parbec.basics.arrays import Array

BOUNDARIES = ("dirichlet", "periodic")
AXES = "xyz"
MIN_POINTS, MAX_POINTS = 4, 32768


def axis_points(value: object, key: str) -> int:
    return values.whole(value, key, MIN_POINTS, MAX_POINTS)


def cell_centres(points: int, size: float) -> Array:
    return (np.arange(points) - (points - 1) / 2) * (size / points)


def fourier_wavenumbers(points: int, size: float) -> Array:
    return 2 * np.pi * np.fft.fftfreq(points, size / points)


def without_nyquist(wavenumbers: Array) -> Array:
    """For first derivatives. The highest mode of an even grid runs neither way, so it counts as at rest."""
    return np.where(2 * np.arange(len(wavenumbers)) == len(wavenumbers), 0.0, wavenumbers)


class Mesh:
    """Cell centres along the sides of a box that is centred on the origin."""

    def __init__(self, points: Sequence[int], size: Sequence[float]) -> None:
        self.points, self.size, self.dim = tuple(points), tuple(size), len(points)
        self.spacing = tuple(side / n for side, n in zip(self.size, self.points, strict=True))
        self.cell_volume = math.prod(self.spacing)

    @functools.cached_property
    def axes(self) -> tuple[Array, ...]:
        return tuple(map(cell_centres, self.points, self.size))


class Box(Mesh):
    """A mesh that a user asks for, with either boundary.

    Cell centres make the sine series a DST-II, which splits evenly over ranks, and let the density be handed to any
    dipolar solver whatever the boundary.
    """

    def __init__(self, *, points: Sequence[int], size: Sequence[float], boundary: str = "dirichlet") -> None:
        points = values.vector(points, "points", axis_points, (2, 3))
        super().__init__(points, values.vector(size, "size", values.positive, (len(points),)))
        self.boundary = values.choice(boundary, "boundary", BOUNDARIES)


def fast_length(least: int) -> int:
    """The first even length from `least` on whose prime factors FFTW handles well."""
    length = least + least % 2
    while pow(2 * 3 * 5 * 7, length.bit_length(), length):
        length += 2
    return length
