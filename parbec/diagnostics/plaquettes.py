"""Zeros of a distributed field, from the winding of its phase round each plaquette (a square of four points)."""

from collections.abc import Iterator

import numpy as np

from parbec.core.arrays import Array, Block, pieces, squared_modulus
from parbec.diagnostics import cloud
from parbec.diagnostics.halo import EDGE, DensityHistogram
from parbec.parallel.collective import reduced
from parbec.spectral.grid import Grid

# A tiny constant, added to the field, moves zeros off points and edges, and drowns rounding noise in empty regions.
_OFFSET = 1e-6 * np.exp(0.7j)
_FLATTEST = 3e-4  # a core whose axes are in a smaller ratio is a piece of a nodal line, as in a dark soliton


def cloud_edge(grid: Grid, field: Array, peak: float) -> float:
    """The density at the edge of the cloud or of its halo, over the `peak` density. `field` is as for `find_zeros`."""
    histogram = DensityHistogram(peak, grid.spacing)
    for _, values in _padded(grid, field):
        histogram.add(values if grid.dim == 3 else values[:, :, 0])
    histogram.counts = reduced(grid.comm, histogram.counts)
    if not (halo := histogram.halo()):
        return EDGE

    def count_by_sign(edge: float) -> Array:
        windings = find_zeros(grid, field, peak, edge, only_xy=True)[1]
        return reduced(grid.comm, [np.sum(windings > 0), np.sum(windings < 0)])

    return halo.edge if min(count_by_sign(halo.edge) - count_by_sign(EDGE)) <= halo.most_pairs else EDGE


def find_zeros(grid: Grid, field: Array, peak: float, edge: float, only_xy: bool = False) -> tuple[Array, Array]:
    """The zeros in this rank's squares, as fractional global indices of shape (n, 3), and their windings.

    `field` is a block with three axes. If the last has length 1, it is a plane, and only xy squares are searched.
    Zeros count inside the contour at the fraction `edge` of the `peak` density.
    """
    marks = cloud.mark_cloud(grid, field, peak * edge / EDGE)  # a halo's density takes the place of the peak
    offset, places, windings = _OFFSET * np.sqrt(peak), [np.empty((0, 3))], [np.empty(0, int)]
    for (piece, values), (_, marked) in zip(_padded(grid, field), _padded(grid, marks), strict=True):
        origin = np.array([grid.block[0].start, grid.block[1].start, 0]) + [part.start for part in piece]
        for axis, end in enumerate(origin + marked.shape):
            if axis < grid.dim and not grid.periodic[axis] and end > grid.points[axis]:
                np.moveaxis(marked, axis, 0)[-1] = 0  # no square crosses a Dirichlet boundary
        if not marked.any():
            continue
        values += offset
        for plane in [(0, 1)] if only_xy or field.shape[2] == 1 else [(0, 1), (1, 2), (2, 0)]:
            found, winding = _zeros_in(values, marked, plane)
            if len(winding):
                places.append(origin + found)
                windings.append(winding)
    return np.concatenate(places), np.concatenate(windings)


def _padded(grid: Grid, array: Array) -> Iterator[tuple[Block, Array]]:
    """Yield copies of the pieces of a block, each with one ghost point at its far end along every axis. Collective.

    A face between two ranks can be as large as their blocks, so they go through z a layer at a time.
    """
    nx, ny, nz = array.shape
    widest = max(-(-points // grid.pencils.subcomm[axis].size) for axis, points in enumerate(grid.points[:2]))
    depth = max(1, cloud.POINTS_A_MESSAGE // widest)
    for z in (slice(start, min(start + depth, nz)) for start in range(0, nz, depth)):
        next_x = cloud.from_neighbour(grid.pencils.subcomm[0], _layer(array[:1], z), 1)
        face = np.concatenate([_layer(array[:, :1], z), next_x[:, :1]])
        next_y = cloud.from_neighbour(grid.pencils.subcomm[1], face, 1)
        for x, y, _ in pieces((nx, ny, z.stop - z.start)):
            xs, ys = slice(x.start, x.stop + 1), slice(y.start, y.stop + 1)
            padded = _layer(array[xs, ys], z)
            if x.stop == nx:
                padded = np.concatenate([padded, next_x[:, ys]])
            if y.stop == ny:
                padded = np.concatenate([padded, next_y[xs]], 1)
            yield (x, y, z), padded


def _layer(array: Array, z: slice) -> Array:
    return np.concatenate([array[:, :, z], array[:, :, z.stop % array.shape[2], None]], 2)


def _zeros_in(values: Array, marks: Array, plane: tuple[int, int]) -> tuple[Array, Array]:
    """The zeros in those squares of a padded piece that lie in `plane`, with all four corners inside the cloud."""
    first, second = np.eye(3, dtype=int)[list(plane)]
    steps = np.array([0 * first, first, first + second, second])  # anticlockwise
    a, b, c, d = _at_corners(marks, steps)
    inside = cloud.INSIDE[plane[0]] | cloud.INSIDE[plane[1]]
    wanted = (a & b & c & d & inside) == inside
    for part in (values.real, values.imag):  # both must change sign
        a, b, c, d = _at_corners(part > 0, steps)
        wanted &= (a ^ b) | (a ^ c) | (a ^ d)
        if not wanted.any():
            return np.empty((0, 3)), np.empty(0, int)
    index = np.argwhere(wanted)
    corners = values[tuple((index + steps[:, None]).transpose(2, 0, 1))]
    winding = np.rint(np.angle(np.roll(corners, -1, 0) * corners.conj()).sum(0) / (2 * np.pi)).astype(int)
    index, corners, winding = index[winding != 0], corners[:, winding != 0], winding[winding != 0]
    u, v, is_round = _bilinear_zero(corners)
    return (index + np.outer(u, first) + np.outer(v, second))[is_round], winding[is_round]


def _at_corners(padded: Array, steps: Array) -> list[Array]:
    nx, ny, nz = (length - 1 for length in padded.shape)
    return [padded[i : i + nx, j : j + ny, k : k + nz] for i, j, k in steps]


def _bilinear_zero(corners: Array) -> tuple[Array, Array, Array]:
    """The zero (u, v) of a + b u + c v + d u v in the unit square, and whether it is a core and not a nodal line."""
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
