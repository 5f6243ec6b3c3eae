"""Translation and rotation of a field by spectral interpolation. What leaves the box is dropped, not wrapped round."""

from collections.abc import Sequence

import numpy as np

from parbec.core.arrays import Array
from parbec.spectral.gather import as_lines
from parbec.spectral.grid import Grid
from parbec.spectral.pointwise import apply_phase
from parbec.spectral.rotations import shears_of
from parbec.spectral.tiles import Order


def shift(grid: Grid, values: Array, offset: Sequence[float]) -> None:
    """Replace f(x) by f(x - offset). Along a periodic axis the field does wrap round."""
    array = values
    for axis in range(grid.last_axis, -1, -1):
        array = grid.transpose(array, min(axis + 1, grid.last_axis), axis)
        if offset[axis]:
            distances = np.full(grid.lines[axis].across.shape[1], offset[axis])
            _shift_lines(grid, array, axis, distances, wrap=grid.periodic[axis])
    grid.transpose(array, 0, grid.last_axis, out=values)


def rotated(grid: Grid, values: Array, angle: float) -> Array:
    """The rotated field g(x) = f(R x) in z-pencils, where R is the anticlockwise rotation about z by `angle`.

    The result is in scratch memory, or is `values` itself if there is no rotation.
    """
    mirrored, shears = shears_of(angle)
    if not (mirrored or shears):
        return values

    array = grid.pencils.scratch(values.shape, complex, values)
    array[...] = values
    layout = grid.last_axis
    if mirrored:
        for axis in (1, 0):
            array, layout = grid.transpose(array, layout, axis), axis
            _mirror(grid, array, axis)
    for axis, slope in shears:
        array, layout = grid.transpose(array, layout, axis), axis
        _shift_lines(grid, array, axis, slope * grid.lines[axis].across[0], wrap=False)
    return grid.transpose(array, layout, grid.last_axis)


def _mirror(grid: Grid, array: Array, axis: int) -> None:
    tile, natural, field = grid.lines[axis].tile, grid.lines[axis].fourier.order, as_lines(array, axis)
    backwards = Order(natural.indices[::-1])
    for lines in tile.batches(field):
        backwards.load(tile.rows, field, lines)
        natural.store(tile.rows, field, lines)


def _shift_lines(grid: Grid, array: Array, axis: int, distances: Array, wrap: bool) -> None:
    """Translate each line along `axis` by its own distance, using the Fourier shift theorem."""
    tile, fourier, field = grid.lines[axis].tile, grid.lines[axis].fourier, as_lines(array, axis)
    points = grid.points[axis]
    across = np.array([distances, distances])
    wavenumber_times_distance = np.array([[0, 0.5, 0], [0.5, 0, 0], [0, 0, 0]])
    unscale, nothing = fourier.multiplier(np.ones(points)), np.zeros((1, points))
    for lines in tile.batches(field):
        grid.lines[axis].forward(fourier, field, lines)
        apply_phase(tile.spectrum, fourier.wavenumbers, across[:, lines], wavenumber_times_distance, 0, 0, nothing)
        fourier.multiply(tile.spectrum, unscale)
        tile.backward()
        if not wrap:
            outside = np.abs(grid.axes[axis] - distances[lines, None]) > grid.size[axis] / 2
            tile.rows[: len(outside)][outside] = 0
        fourier.order.store(tile.rows, field, lines)
