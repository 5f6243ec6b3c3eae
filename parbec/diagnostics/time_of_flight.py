"""Time-of-flight images: the column density after free expansion, or in momentum space. Needs no MPI.

Expansion along the line of sight does not change the integral along it. So each plane across that line is propagated on
its own, and the densities are added. Within a plane the free propagator is one matrix for each axis, which maps the
grid to any points.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array, squared_modulus
from parbec.core.errors import InputError
from parbec.spectral.box import Mesh, cell_centres, fourier_wavenumbers

LEFT_OUT = 1e-10  # the fraction of the atoms that may lie outside the range of positions, or of wavenumbers
LEAST_POINTS = 129
MOST_PIXELS = 2**28
_RINGING = 4  # cells by which the interpolant of a rough field extends beyond its last occupied point
# Bounds on t k_max^2. Outside them, the limits t -> 0 and t -> infinity are more accurate than the full propagator.
_NO_TIME, _FAR_FIELD = 1e-11, 1e9

Image = tuple[Array, tuple[Array, Array]]


class Cloud(NamedTuple):
    """One component. Each call of `planes` iterates over its planes across the line of sight."""

    planes: Callable[[], Iterator[Array]]
    mass_ratio: float = 1.0


class _Side(NamedTuple):
    """An axis of the grid that is also one of the image."""

    x: Array
    spacing: float
    repeats: bool

    @property
    def wavenumbers(self) -> Array:
        return np.sort(fourier_wavenumbers(len(self.x), len(self.x) * self.spacing))


_Transform = Callable[[_Side, Array, Cloud], Array]  # the matrix from a side of the grid to an axis of the image


def flight_image(clouds: Sequence[Cloud], mesh: Mesh, across: int, t: float) -> Image:
    """The column density along the axis `across` after free expansion for a time t, and the two axes of the image."""
    sides, times = _sides(mesh, across), [t / cloud.mass_ratio for cloud in clouds]

    def axis(side: _Side, extents: Array) -> Array:
        if side.repeats:
            return cell_centres(max(2 * len(side.x), LEAST_POINTS), len(side.x) * side.spacing)
        flights = [(x, k, s) for (x, k), s in zip(extents, times, strict=True) if x] or [(1.0, 1.0, 0.0)]
        # Waves that meet have come from within the cloud, so in a long flight their wavenumbers differ little.
        return _axis(max(x + k * s for x, k, s in flights), max(k * x / max(x, k * s) for x, k, s in flights))

    u, v = map(axis, sides, _extents(clouds, sides)) if t else (side.x for side in sides)
    return _image(clouds, mesh, across, (u, v), lambda side, to, cloud: _propagator(side, to, t / cloud.mass_ratio))


def momentum_image(clouds: Sequence[Cloud], mesh: Mesh, across: int) -> Image:
    """The momentum distribution integrated along the axis `across`, and the two wavenumber axes of the image."""

    def axis(side: _Side, extents: Array) -> Array:
        position, wavenumber = np.max(extents, axis=0)
        return side.wavenumbers if side.repeats or not position else _axis(wavenumber, position)

    def transform(side: _Side, k: Array, _: Cloud) -> Array:
        return np.exp(-1j * np.outer(k, side.x)) * (side.spacing / math.sqrt(2 * math.pi))

    sides = _sides(mesh, across)
    u, v = map(axis, sides, _extents(clouds, sides))
    return _image(clouds, mesh, across, (u, v), transform)


def half_width(axis: Array, weights: Array, left_out: float) -> float:
    """The half width about zero that holds all but the fraction `left_out` of the weights, on a uniform axis."""
    inwards = np.argsort(-abs(axis))
    outermost = inwards[np.searchsorted(np.cumsum(weights[inwards]), left_out * weights.sum())]
    return float(abs(axis[outermost]) + (axis[1] - axis[0]) / 2)


def _sides(mesh: Mesh, across: int) -> list[_Side]:
    return [_Side(mesh.axes[n], mesh.spacing[n], mesh.repeating[n]) for n in range(3) if n != across]


def _extents(clouds: Sequence[Cloud], sides: Sequence[_Side]) -> Array:
    """For each side and cloud, its half widths in position and in wavenumber. A cloud without atoms has zeros."""
    extents = np.zeros((2, len(clouds), 2))
    for index, cloud in enumerate(clouds):
        # Twice the modes, since a gas that fills a periodic box has sharp edges once it is released.
        in_x, in_k = ([np.zeros(factor * len(side.x)) for side in sides] for factor in (1, 2))
        for plane in cloud.planes():
            for n, lines in enumerate((plane.T, plane)):
                in_x[n] += squared_modulus(lines).sum(axis=0)
                in_k[n] += squared_modulus(np.fft.fft(lines, len(in_k[n]))).sum(axis=0)
        for found, side, density, power in zip(extents, sides, in_x, in_k, strict=True):
            wavenumber = half_width(fourier_wavenumbers(len(power), len(power) * side.spacing), power, LEFT_OUT)
            position = half_width(side.x, density, LEFT_OUT) + _RINGING * side.spacing
            found[index] = (position, min(wavenumber, math.pi / side.spacing)) if density.sum() > 0 else 0
    return extents


def _axis(half: float, band: float) -> Array:
    """Points from -half to half that resolve the density of a field whose wavenumbers are within `band` of a mean."""
    return cell_centres(max(math.ceil(4 * half * band / math.pi) | 1, LEAST_POINTS), 2 * half)


def _image(clouds: Sequence[Cloud], mesh: Mesh, across: int, axes: tuple[Array, Array], matrix: _Transform) -> Image:
    shape = [len(axis) for axis in axes]
    if len(clouds) > 1 and math.prod(shape) > MOST_PIXELS:
        problem = f"one image of all components would need {shape[0]} x {shape[1]} points"
        raise InputError(f"{problem}; take each alone, as snapshot[name]")
    image = np.zeros(shape)
    for cloud in clouds:
        left, right = (matrix(side, axis, cloud) for side, axis in zip(_sides(mesh, across), axes, strict=True))
        for plane in cloud.planes():
            image += squared_modulus(left @ (plane @ right.T))
    return image * (mesh.spacing[across] if mesh.dim == 3 else 1.0), axes


def _propagator(side: _Side, u: Array, t: float) -> Array:
    """The matrix that takes values at `side.x` to those at `u` after the time t, up to a phase for each of `u`.

    Its entries are h / 2 pi times the integral of exp(i k (u - x) - i t k^2 / 2) over the wavenumbers that the grid
    holds. Along an axis that repeats, that is a sum.
    """
    from scipy.special import wofz  # slow to import

    x, h, highest = side.x, side.spacing, math.pi / side.spacing
    if side.repeats:
        k = side.wavenumbers
        return np.exp(1j * (np.outer(u, k) - t * k**2 / 2)) @ np.exp(-1j * np.outer(k, x)) / len(x)
    distance = u[:, None] - x
    if t * highest**2 < _NO_TIME:
        return np.sinc(distance / h)
    if t * highest**2 > _FAR_FIELD:
        held = abs(u[:, None]) < highest * t
        return np.exp(1j * (x**2 / 2 - np.outer(u, x)) / t) * held * (h / math.sqrt(2 * math.pi * t))
    # A difference of two error functions. Written with Faddeeva's function, no huge phases have to cancel.
    total, stationary = np.zeros(distance.shape, complex), np.exp(0.5j * distance**2 / t)
    for end in (1, -1):
        beyond = end * highest - distance / t
        phase = end * highest * distance - t * highest**2 / 2
        ripple = np.exp(1j * phase) * wofz(1j * (0.5j * t) ** 0.5 * abs(beyond))
        total += end * np.where(beyond < 0, ripple - stationary, stationary - ripple)
    return total * (h / 2 / (2j * math.pi * t) ** 0.5)
