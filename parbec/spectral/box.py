"""The box and its points, apart from how ranks share them."""

import math
from collections.abc import Sequence

import numpy as np

from parbec import values
from parbec.arrays import Array

BOUNDARIES = ("dirichlet", "periodic")
AXES = "xyz"
MIN_POINTS, MAX_POINTS = 4, 32768


def axis_points(value: object, key: str) -> int:
    return values.whole(value, key, MIN_POINTS, MAX_POINTS)


def cell_centres(points: int, size: float) -> Array:
    return (np.arange(points) - (points - 1) / 2) * (size / points)


def fourier_wavenumbers(points: int, size: float) -> Array:
    return 2 * np.pi * np.fft.fftfreq(points, size / points)


class Box:
    """A box centred on the origin, sampled at cell centres with either boundary.

    Cell centres make the sine series a DST-II, which splits evenly over ranks, and let the density be handed to any
    dipolar solver whatever the boundary.
    """

    def __init__(self, *, points: Sequence[int], size: Sequence[float], boundary: str = "dirichlet") -> None:
        self.points = values.vector(points, "points", axis_points, (2, 3))
        self.dim = len(self.points)
        self.size = values.vector(size, "size", values.positive, (self.dim,))
        self.boundary = values.choice(boundary, "boundary", BOUNDARIES)
        self.spacing = tuple(side / n for side, n in zip(self.size, self.points, strict=True))
        self.cell_volume = math.prod(self.spacing)
        self.axes = tuple(map(cell_centres, self.points, self.size))


def fast_length(least: int) -> int:
    """The first even length from `least` on whose prime factors FFTW handles well."""
    length = least + least % 2
    while pow(2 * 3 * 5 * 7, length.bit_length(), length):
        length += 2
    return length
