"""The mask of the points inside the cloud, where a zero of the field counts as a vortex.

A point is inside along an axis if its grid line has dense cloud on both sides of it, and it is not in a region of
vacuum, such as the inside of a barrier. Unlike a smoothed density, this needs no guess at the size of a vortex core.
Along an infinite, periodic axis, a line that meets the cloud at all has it on both sides.
"""

import numpy as np
from mpi4py import MPI

from parbec.core.arrays import Array, pieces, squared_modulus
from parbec.diagnostics.halo import EDGE
from parbec.parallel.collective import anywhere, reduced
from parbec.spectral.grid import Grid

INSIDE = (1, 2, 4)  # for each axis, the bit that marks a point as inside
POINTS_A_MESSAGE = 2**15
_DENSE, _EMPTY = 8, 16
_VACUUM = 1e-24  # the threshold of the last of those bits, as a fraction of the peak density
_NOT_FOUND = np.int32(2**30)


def mark_cloud(grid: Grid, field: Array, peak: float) -> Array:
    """A byte of INSIDE bits for each local point, in scratch memory. Collective.

    `field` has three axes, of which the last has length 1 for a plane. `peak` is the peak density.
    """
    marks = grid.pencils.scratch(field.shape, np.uint8, field)
    for piece in pieces(field.shape):
        density = squared_modulus(field[piece])
        marks[piece] = (density > EDGE * peak) * np.uint8(_DENSE) + (density <= _VACUUM * peak) * np.uint8(_EMPTY)
    for axis in range(2 if field.shape[2] == 1 else 3):
        _mark_along(grid, marks, axis)
    return marks


def from_neighbour(comm: MPI.Comm, face: Array, step: int) -> Array:
    """The `face` of the rank that is `step` further along a periodic line of ranks."""
    face = np.ascontiguousarray(face)
    received = np.empty_like(face)
    comm.Sendrecv(face, (comm.rank - step) % comm.size, recvbuf=received, source=(comm.rank + step) % comm.size)
    return received


def _mark_along(grid: Grid, marks: Array, axis: int) -> None:
    comm, mine = grid.pencils.subcomm[axis], grid.block[axis]
    lines, index = np.moveaxis(marks, axis, -1), np.arange(mine.start, mine.stop, dtype=np.int32)
    at_edge = mine.start == 0 and np.bitwise_or.reduce(lines[..., 0], axis=None) & _DENSE
    wraps_round = grid.repeating[axis] or (grid.periodic[axis] and anywhere(grid.comm, at_edge))
    # A few lines at a time, cut by the longest block, so that all ranks that share the lines take the same ones.
    for piece in pieces((*lines.shape[:2], -(-grid.points[axis] // comm.size)), POINTS_A_MESSAGE):
        bundle = lines[piece[:2]]
        dense, empty = (bundle & _DENSE) > 0, (bundle & _EMPTY) > 0
        ends = [np.where(dense, place, _NOT_FOUND).min(-1, keepdims=True) for place in (index, -index)]
        first, minus_last = reduced(comm, ends, MPI.MIN)
        between = first < _NOT_FOUND if wraps_round else (first <= index) & (index <= -minus_last)
        before, after = from_neighbour(comm, empty[..., -1:], -1), from_neighbour(comm, empty[..., :1], 1)
        row = np.concatenate([before, empty, after], -1)
        vacuum = empty & (row[..., :-2] | row[..., 2:])  # an empty point on its own is a core
        bundle |= (between & ~vacuum) * np.uint8(INSIDE[axis])
