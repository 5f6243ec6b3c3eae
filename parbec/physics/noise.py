"""Smooth random fields, which depend on the seed but not on how the ranks share the grid."""

import math

import numpy as np

from parbec.core.arrays import Array, pieces, within
from parbec.spectral.box import NOISE_WAVENUMBER, Extent
from parbec.spectral.grid import Grid

BAND = 0.6  # the share of the highest wavenumber at which the spectrum has fallen to zero
_NODE_SPACING, _KERNEL_REACH = 1.25, 7.0  # in correlation lengths


def random_field(grid: Grid, seed: int, beside: Array) -> Array:
    """The noise that a user asks for. An automatic grid states a correlation length; a given one sets its own."""
    length = correlation_length(grid)
    return correlated_noise(grid, seed, length) if length else smooth_noise(grid, seed, beside)


def correlation_length(grid: Grid) -> float:
    """That of noise on an automatic grid, or 0 on a given one."""
    return getattr(grid, "correlation_length", 0.0)


def grid_for_noise(grid: Grid) -> Grid:
    """A grid that resolves `random_field`: this one, or a finer one if it is automatic."""
    length = correlation_length(grid)
    return grid.holding(Extent(np.zeros(grid.dim), np.full(grid.dim, NOISE_WAVENUMBER / length))) if length else grid


def correlated_noise(grid: Grid, seed: int, length: float) -> Array:
    """This rank's block of a complex Gaussian field with mean square 1 and the power spectrum exp(-(k length)^2).

    It is a sum of Gaussians with random amplitudes, on a lattice of their own. So it is one function of position,
    whatever the grid spacing is, and whatever the side of the box along an axis that is not periodic.
    """
    nodes, kernels = [], []
    for x, side, spacing, periodic in zip(grid.local_axes(), grid.size, grid.spacing, grid.periodic, strict=True):
        width = max(length, spacing / 2)  # an axis with given points may be too coarse for it
        count = max(round(side / (_NODE_SPACING * width)), 1)
        apart, margin = side / count if periodic else _NODE_SPACING * width, _KERNEL_REACH * width
        near = np.arange(math.floor((x.min() - margin) / apart), math.ceil((x.max() + margin) / apart) + 1)
        kernel = np.exp(-(((x.reshape(-1, 1) - near * apart) / width) ** 2) / 2)
        nodes.append(near % count if periodic else near)
        kernels.append(kernel * math.sqrt(apart / (math.sqrt(math.pi) * width)))
    field = _white_at(seed, nodes)
    for kernel in kernels:  # each product takes the first axis away, and appends the new one
        field = np.tensordot(field, kernel, (0, 1))
    return field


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


def _white_at(seed: int, nodes: list[Array]) -> Array:
    """White noise on a lattice, from a hash of the seed and of each node's indices, which may be negative."""
    keys = np.random.SeedSequence(seed).generate_state(2, np.uint64)
    for indices in nodes:
        keys = _mixed(keys[..., None] + _mixed(indices.astype(np.int64).view(np.uint64)))
    size, phase = (keys >> np.uint64(11)) * 2.0**-53
    return np.asarray(np.sqrt(-np.log1p(-size)) * np.exp(2j * math.pi * phase))


def _mixed(keys: Array) -> Array:
    """The output function of the SplitMix64 generator."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        keys = (keys ^ keys >> np.uint64(shift)) * np.uint64(factor)
    return keys


def _white(seed: int, start: int, count: int) -> Array:
    """White noise at `count` grid points from `start` on. Each point has its own two places in one random stream."""
    stream = np.random.PCG64(seed)
    stream.advance(2 * start)
    size, phase = np.random.Generator(stream).random((count, 2)).T
    return np.sqrt(-np.log1p(-size)) * np.exp(2j * math.pi * phase)
