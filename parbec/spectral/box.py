"""The box and its points, apart from how ranks share them."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from parbec.core import messages, values
from parbec.core.arrays import Array
from parbec.core.errors import InputError

BOUNDARIES = ("dirichlet", "periodic")
AXES = "xyz"
MIN_POINTS, MAX_POINTS = 4, 32768
NOISE_WAVENUMBER = 3.2  # over its correlation length: the wavenumber beyond which noise has 1e-5 of its power


def axis_points(value: object, key: str) -> int:
    """A valid number of grid points along one axis."""
    return values.whole(value, key, MIN_POINTS, MAX_POINTS)


def axis_name(value: object, key: str, dim: int = 3) -> str:
    """The name of an axis, in lower case."""
    name = value.strip().lower() if isinstance(value, str) else None
    if name not in list(AXES[:dim]):
        raise InputError(f"{values.shown(value)} is no axis of this grid; use one of {', '.join(AXES[:dim])}", key)
    return str(name)


def axis_names(value: object, key: str, dim: int = 3) -> tuple[str, ...]:
    """The sorted names of some axes, from a list of names or from a single one."""
    given = [value] if isinstance(value, str) else value
    if not isinstance(given, list | tuple | set | np.ndarray):
        raise InputError(f'must be a list of axes, such as ["x"] or ["x", "y"], not {values.shown(value)}', key)
    names = sorted(axis_name(name, key, dim) for name in given)
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"names {name} more than once", key)
    return tuple(names)


def boundary_words(value: object, key: str, lengths: Sequence[int] = (2, 3)) -> str | tuple[str, ...]:
    """The boundary condition of all axes, or a tuple with that of each."""
    word = functools.partial(values.choice, options=BOUNDARIES)
    if not isinstance(value, list | tuple | np.ndarray):
        return word(value, key)
    if len(value) not in lengths:
        raise InputError(f"must be one word, or a list with one for each axis, but has {len(value)}", key)
    return tuple(word(entry, key) for entry in value)


def cell_centres(points: int, size: float) -> Array:
    """The grid points along a side that is centred on the origin."""
    return (np.arange(points) - (points - 1) / 2) * (size / points)


def fourier_wavenumbers(points: int, size: float) -> Array:
    """The wavenumbers of a periodic axis, in the FFT's order."""
    return 2 * np.pi * np.fft.fftfreq(points, size / points)


def without_nyquist(wavenumbers: Array) -> Array:
    """The wavenumbers for first derivatives: that of the Nyquist mode of an even grid, which has no sign, is zero."""
    return np.where(2 * np.arange(len(wavenumbers)) == len(wavenumbers), 0.0, wavenumbers)


class Mesh:
    """The grid points, at cell centres, of a box centred on the origin. Along `repeats` the box is a unit cell."""

    def __init__(self, points: Sequence[int], size: Sequence[float], repeats: Sequence[str] = ()) -> None:
        self.points, self.size, self.dim = tuple(points), tuple(size), len(points)
        self.repeats, self.repeating = tuple(repeats), tuple(name in repeats for name in AXES[: self.dim])
        self.spacing = tuple(side / n for side, n in zip(self.size, self.points, strict=True))
        self.cell_volume = math.prod(self.spacing)

    @functools.cached_property
    def axes(self) -> tuple[Array, ...]:
        """The coordinates along each axis."""
        return tuple(map(cell_centres, self.points, self.size))

    @property
    def geometry(self) -> dict[str, list[Any]]:
        """Its points and its size, as they are stored."""
        return {"points": list(self.points), "size": list(self.size)}

    def equals(self, other: "Mesh") -> bool:
        """Whether the points and the size are the same."""
        return self.geometry == other.geometry


class Box(Mesh):
    """A validated `Mesh` with a Dirichlet or a periodic boundary along each axis. An axis that repeats is periodic.

    Cell centres make the sine series a DST-II, which splits evenly over ranks, and let the density be handed to any
    dipolar solver whatever the boundary.
    """

    def __init__(
        self,
        *,
        points: Sequence[int],
        size: Sequence[float],
        boundary: str | Sequence[str] = "dirichlet",
        repeats: Sequence[str] = (),
    ) -> None:
        points = values.vector(points, "points", axis_points, (2, 3))
        size = values.vector(size, "size", values.positive, (len(points),))
        super().__init__(points, size, axis_names(repeats, "repeats", len(points)))
        words = boundary_words(boundary, "boundary", (self.dim,))
        if isinstance(words, str):
            words = tuple("periodic" if repeating else words for repeating in self.repeating)
        for name in self.repeats:
            if words[AXES.index(name)] != "periodic":
                problem = f"puts a Dirichlet boundary across {name}, which repeats"
                raise InputError(f'{problem}; make that entry "periodic"', "boundary")
        self.boundaries, self.periodic = words, tuple(word == "periodic" for word in words)
        self.boundary = words[0] if len(set(words)) == 1 else words
        self.arguments: dict[str, Any] = {"points": points, "size": size, "boundary": words, "repeats": self.repeats}

    def description(self) -> str:
        """Its points, boundaries, size and spacing, in the user's units."""
        size, spacing = (messages.show(lengths, "um", 4) for lengths in (self.size, self.spacing))
        return f"{by(self.points)}, {by(np.atleast_1d(self.boundary))}; box {size}, spacing {spacing}"


class Extent(NamedTuple):
    """How far a cloud reaches along each axis: in distance from the origin, and in wavenumber."""

    reach: Array
    wavenumber: Array

    @classmethod
    def of(cls, mesh: Mesh) -> "Extent":
        """The extent that a grid can hold."""
        return cls(np.array(mesh.size) / 2, math.pi / np.array(mesh.spacing))

    def times(self, factor: float) -> "Extent":
        """This extent, scaled in both position and wavenumber."""
        return Extent(self.reach * factor, self.wavenumber * factor)

    def joined(self, other: "Extent") -> "Extent":
        """The smallest extent that holds both."""
        return Extent(*np.fmax(self, other))


def by(counts: Iterable[object]) -> str:
    """Numbers of points as text, such as "64 x 64 x 32"."""
    return " x ".join(map(str, counts))


def fast_length(least: int) -> int:
    """The first even length from `least` on whose prime factors FFTW handles well."""
    length = least + least % 2
    while pow(2 * 3 * 5 * 7, length.bit_length(), length):
        length += 2
    return length
