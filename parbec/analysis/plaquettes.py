"""Zeros of a distributed field, from the winding of its phase round each square of four neighbouring points."""

import numpy as np
from mpi4py import MPI

from parbec.arrays import TILE_POINTS, Array, pieces, squared_modulus
from parbec.parallel.collective import anywhere, reduced
from parbec.spectral.grid import Grid

_CLOUD = 1e-2  # the share of the peak density that marks the cloud
# A tiny constant, added to the field, moves zeros off points and edges, and drowns rounding noise in empty regions.
_OFFSET = 1e-6 * np.exp(0.7j)
_FLATTEST = 3e-4  # a core whose axes are in a smaller ratio is a piece of a nodal line, as in a dark soliton
_NEVER = 2**30


def find_zeros(grid: Grid, field: Array, peak: float) -> tuple[Array, Array]:
    """The zeros in this rank's squares, as fractional global indices of shape (n, 3), and their windings.

    `field` is a block with three axes. If the last has length 1, it is a plane, and only xy squares are searched.
    """
    planes = [(0, 1)] if field.shape[2] == 1 else [(0, 1), (1, 2), (2, 0)]
    origin = np.array([grid.block[0].start, grid.block[1].start, 0])
    spans = [_cloud_span(grid, field, _CLOUD * peak, axis, origin[axis]) for axis in range(2 + (len(planes) > 1))]
    next_x = _from_next_rank(grid, field[:1], 0)
    next_y = _from_next_rank(grid, np.concatenate([field[:, :1], next_x[:, :1]]), 1)

    places, windings = [np.empty((0, 3))], [np.empty(0, int)]
    for piece, *_ in pieces(field.shape, max(TILE_POINTS, field[0].size)):
        padded = np.empty((piece.stop - piece.start + 1, field.shape[1] + 1, field.shape[2] + 1), complex)
        padded[:-1, :-1, :-1] = field[piece]
        padded[-1, :-1, :-1] = field[piece.stop] if piece.stop < len(field) else next_x[0]
        padded[:, -1:, :-1] = next_y[piece.start : piece.stop + 1]
        padded[:, :, -1] = padded[:, :, 0]
        padded += _OFFSET * np.sqrt(peak)
        quadrants = (padded.real > 0).view(np.uint8) + 2 * (padded.imag > 0).view(np.uint8)
        for plane in planes:
            first, second = np.eye(3, dtype=int)[list(plane)]
            steps = np.array([0 * first, first, first + second, second])  # anticlockwise
            index = _sign_changes(quadrants, steps) + np.array([piece.start, 0, 0])
            for axis in plane:
                low, high = (np.broadcast_to(end, field.shape)[tuple(index.T)] for end in spans[axis])
                index = index[(low <= index[:, axis] + origin[axis]) & (index[:, axis] + origin[axis] < high)]
            if len(index):
                corners = padded[tuple((index - [piece.start, 0, 0] + steps[:, None]).transpose(2, 0, 1))]
                winding = np.rint(np.angle(np.roll(corners, -1, 0) * corners.conj()).sum(0) / (2 * np.pi)).astype(int)
                index, corners, winding = index[winding != 0], corners[:, winding != 0], winding[winding != 0]
                u, v, is_round = _bilinear_zero(corners)
                places.append((index + origin + np.outer(u, first) + np.outer(v, second))[is_round])
                windings.append(winding[is_round])
    return np.concatenate(places), np.concatenate(windings)


def _from_next_rank(grid: Grid, face: Array, axis: int) -> Array:
    comm, face = grid.pencils.subcomm[axis], np.ascontiguousarray(face)
    received = np.empty_like(face)
    comm.Sendrecv(face, (comm.rank - 1) % comm.size, recvbuf=received, source=(comm.rank + 1) % comm.size)
    return received


def _cloud_span(grid: Grid, field: Array, threshold: float, axis: int, start: int) -> tuple[Array, Array]:
    """The first and last global index at which each line along `axis` is in the cloud.

    A vortex must have cloud on both sides. Unlike a smoothed density, this needs no guess at the size of a core.
    """
    ends = np.full((2, *field.shape[:axis], 1, *field.shape[axis + 1 :]), _NEVER)
    for piece, *_ in pieces(field.shape, max(TILE_POINTS, field[0].size)):
        dense = squared_modulus(field[piece]) > threshold
        offset = start + (piece.start if axis == 0 else 0)
        first = offset + dense.argmax(axis, keepdims=True)
        last = offset + dense.shape[axis] - 1 - np.flip(dense, axis).argmax(axis, keepdims=True)
        part = ends if axis == 0 else ends[:, piece]
        np.minimum(part, np.where(dense.any(axis, keepdims=True), [first, -last], _NEVER), out=part)
    first, minus_last = reduced(grid.pencils.subcomm[axis], ends, MPI.MIN)
    if grid.boundary == "periodic" and anywhere(grid.comm, (first == 0).any()):  # the cloud wraps round
        return np.where(first < _NEVER, 0, _NEVER), np.array(_NEVER)
    return first, -minus_last


def _sign_changes(quadrants: Array, steps: Array) -> Array:
    """The squares, by their first corner, in which both the real and the imaginary part change sign."""
    nx, ny, nz = (length - 1 for length in quadrants.shape)
    a, b, c, d = (quadrants[i : i + nx, j : j + ny, k : k + nz] for i, j, k in steps)
    return np.column_stack(np.unravel_index(np.flatnonzero(((a ^ b) | (a ^ c) | (a ^ d)) == 3), a.shape))


def _bilinear_zero(corners: Array) -> tuple[Array, Array, Array]:
    """Where a + b u + c v + d u v vanishes in the unit square, and whether that zero is a core rather than a crease."""
    a, b, c = corners[0], corners[1] - corners[0], corners[3] - corners[0]
    d = corners[2] - corners[1] - c
    # At the zero, a + b u is parallel to c + d u, which is a quadratic equation for u.
    square, linear, constant = (b * d.conj()).imag, (a * d.conj() + b * c.conj()).imag, (a * c.conj()).imag
    with np.errstate(all="ignore"):
        q = -(linear + np.copysign(np.sqrt(np.maximum(linear**2 - 4 * square * constant, 0)), linear)) / 2
        u = np.array([constant / q, q / square])
        v = -((a + b * u) / (c + d * u)).real
        nearer = np.nan_to_num(np.maximum(abs(u - 0.5), abs(v - 0.5)), nan=np.inf).argmin(0)
        u, v = (np.clip(np.choose(nearer, root), 0, 1) for root in (u, v))
        along_u, along_v = b + d * v, c + d * u
        area = abs((along_u.conj() * along_v).imag)
        return u, v, area > _FLATTEST * (squared_modulus(along_u) + squared_modulus(along_v))
