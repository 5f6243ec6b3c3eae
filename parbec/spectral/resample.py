"""Fourier interpolation of a distributed field from one uniform grid to another."""

import math
from collections.abc import Sequence

import numpy as np

from parbec.core.arrays import Array
from parbec.spectral.gather import as_lines
from parbec.spectral.grid import Grid


def interpolation_matrix(source: Array, target: Array, period: float | None = None) -> Array:
    """The matrix that maps values at the points `source` to their trigonometric interpolant at `target`.

    The result is zero outside the source's box, unless a whole number of such boxes fills the `period` of an infinite,
    periodic axis.
    """
    points = len(source)
    spacing = (source[-1] - source[0]) / (points - 1)
    offset = (target[:, None] - source) / spacing
    inside = np.abs(target - source.mean()) <= points * spacing / 2
    if period and math.isclose(cells := period / (points * spacing), round(cells), rel_tol=1e-4):
        offset -= points * np.rint(offset / points)
        inside[:] = True
    offset[~inside] = 0
    matrix = np.sinc(offset) / np.sinc(offset / points)
    if points % 2 == 0:  # the highest mode is a cosine
        matrix *= np.cos(np.pi * offset / points)
    return np.asarray(matrix * inside[:, None])


def _sine_interpolation_matrix(source: Array, target: Array) -> Array:
    """The same for a sine series, which is the Fourier series of the field's odd extension."""
    points, side = len(source), len(source) * (source[1] - source[0])
    both = interpolation_matrix(np.concatenate([source, source + side]), target)
    return np.asarray((both[:, :points] - both[:, : points - 1 : -1]) * (np.abs(target) < side / 2)[:, None])


def resample(grid: Grid, block: Array, source_axes: Sequence[Array], out: Array, same_boundaries: bool = False) -> None:
    """Interpolate a field that is given at `source_axes` onto `grid`. Collective.

    `block` and `out` are this rank's parts, in z-pencils. `same_boundaries` says that the source's box is centred like
    this grid's and has the same boundary conditions, so that an axis with Dirichlet boundaries uses a sine series.
    """
    pencils, shape = grid.pencils, tuple(map(len, source_axes))
    array = block
    for axis in range(grid.last_axis, -1, -1):
        array = pencils.transpose(array, shape, min(axis + 1, grid.last_axis), axis)
        shape = (*shape[:axis], *grid.points[axis:])
        result = pencils.scratch(pencils.local_shape(shape, axis), complex, array)
        if same_boundaries and grid.boundaries[axis] == "dirichlet":
            matrix = _sine_interpolation_matrix(source_axes[axis], grid.axes[axis])
        else:
            period = grid.size[axis] if grid.repeating[axis] else None
            matrix = interpolation_matrix(source_axes[axis], grid.axes[axis], period)
        np.matmul(matrix, as_lines(array, axis).view(float), out=as_lines(result, axis).view(float))
        array = result
    grid.transpose(array, 0, grid.last_axis, out=out)
