"""Smooth random fields, which depend on the seed but not on how the ranks share the grid."""

import math

import numpy as np

from parbec.core.arrays import Array, pieces, within
from parbec.spectral.grid import Grid

BAND = 0.6  # the share of the highest wavenumber at which the spectrum has fallen to zero


def smooth_noise(grid: Grid, seed: int, beside: Array) -> Array:
    """This rank's block of a complex Gaussian field, in scratch memory that does not overlap `beside`."""
    array = grid.pencils.scratch(grid.local_shape, complex, beside)
    for piece in pieces(array.shape):
        first, *rest = within(grid.block, piece)
        for plane, index in zip(array[piece], range(first.start, first.stop), strict=True):
            start = np.ravel_multi_index([index, *(part.start for part in rest)], grid.points)
            plane[...] = _white(seed, int(start), plane.size).reshape(plane.shape)
    for axis in range(grid.last_axis, -1, -1):
        array = grid.transpose(array, min(axis + 1, grid.last_axis), axis)
        fourier = grid.lines[axis].fourier
        share = np.abs(fourier.wavenumbers) * grid.spacing[axis] / math.pi
        taper = np.cos(math.pi / 2 * share / BAND) ** 2 * (share < BAND)
        grid.lines[axis].multiply(fourier, fourier.multiplier(taper), array)
    return grid.transpose(array, 0, grid.last_axis)


def _white(seed: int, start: int, count: int) -> Array:
    """White noise at `count` grid points from `start` on. Each point has its own two places in one random stream."""
    stream = np.random.PCG64(seed)
    stream.advance(2 * start)
    size, phase = np.random.Generator(stream).random((count, 2)).T
    return np.sqrt(-np.log1p(-size)) * np.exp(2j * math.pi * phase)
