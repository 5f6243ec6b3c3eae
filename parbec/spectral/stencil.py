"""Local polynomial interpolation, for fields with sharp edges, at which a Fourier series would ring.

Along each axis it is the Lagrange polynomial through the eight nearest points, limited to the range of the two
neighbouring values. It may leave that range only at a smooth extremum, so there is no undershoot beside a potential
step of any height.
"""

import math

import numpy as np

from parbec.core.arrays import Array
from parbec.core.compiled import inline, kernel
from parbec.spectral.box import Box

POINTS = 8


class TableAxis:
    """The uniform points of a tabulated field along one axis.

    Beyond its ends the field keeps its last value, unless it fills a periodic box and so `wraps` round.
    """

    def __init__(self, points: Array, box: Box, axis: int) -> None:
        self._first, self._count = points[0], len(points)
        self.spacing = float(points[-1] - points[0]) / (len(points) - 1)
        fills_box = math.isclose(self.spacing * len(points), box.size[axis], rel_tol=1e-4)
        self.wraps = box.periodic[axis] and fills_box

    def cells(self, coordinates: Array) -> Array:
        """Coordinates as fractional indices. Those on a grid point are made exact, so that they get its value."""
        cells = (coordinates - self._first) / self.spacing
        cells = np.where(np.abs(cells - np.rint(cells)) < 1e-10, np.rint(cells), cells)
        return cells % self._count if self.wraps else np.clip(cells, 0, self._count - 1)

    def centres(self, cells: Array) -> Array:
        """The index of the middle point of each position's stencil."""
        half, below = min(POINTS, self._count) // 2, cells.astype(int)
        return below % self._count if self.wraps else np.clip(below, half - 1, self._count - half)

    def interpolate(self, values: Array, coordinates: Array) -> Array:
        """An array whose first axis is this one, interpolated to `coordinates`."""
        cells, rows = self.cells(coordinates), np.arange(self._count, dtype=np.int32).reshape(-1, 1)
        out = np.empty((len(cells), values.shape[1]))
        interpolate_columns(values.copy(), rows, cells, np.zeros(len(cells)), self.wraps, False, out)
        return out


@inline
def _stencil(position: float, count: int, wraps: bool, indices: Array, weights: Array) -> tuple[int, int]:
    """Fill in the stencil's indices and weights. Returns its size, and which of its points is just below `position`."""
    below = int(position)
    if position == below:
        indices[0], weights[0] = below % count, 1.0
        return 1, 0
    size = POINTS if wraps else min(POINTS, count)
    first = below - (size // 2 - 1)
    if not wraps:
        first = max(0, min(first, count - size))
    product, binomial = 0.0, 1.0
    for k in range(size):  # the barycentric form
        indices[k] = (first + k) % count
        weights[k] = binomial / (position - (first + k))
        product += weights[k]
        binomial *= (k + 1 - size) / (k + 1)
    for k in range(size):
        weights[k] /= product
    return size, below - first


@inline
def _combine(source: Array, rows: Array, weights: Array, size: int, cell: int, out: Array) -> None:
    """out = the weighted sum of the given rows of `source`, limited."""
    for z in range(len(out)):
        out[z] = weights[0] * source[rows[0], z]
    for k in range(1, size):
        row, weight = rows[k], weights[k]
        for z in range(len(out)):
            out[z] += weight * source[row, z]
    if size == 1:
        return
    # Near the end of an axis, the curvature is taken from the nearest six points that exist.
    first, last = max(0, min(cell - 2, size - 6)), size - 1
    a, b, c, d = rows[first], rows[first + 1], rows[min(first + 2, last)], rows[min(first + 3, last)]
    e, f, left, right = rows[min(first + 4, last)], rows[min(first + 5, last)], rows[cell], rows[cell + 1]
    for z in range(len(out)):
        before = source[a, z] - 2 * source[b, z] + source[c, z]
        one = source[b, z] - 2 * source[c, z] + source[d, z]
        two = source[c, z] - 2 * source[d, z] + source[e, z]
        after = source[d, z] - 2 * source[e, z] + source[f, z]
        # A parabola passes its two values by at most an eighth of its second difference. Twice that is allowed.
        dip = max(0.0, min(min(one, two), min(before + one, two + after))) / 4
        peak = min(0.0, max(max(one, two), max(before + one, two + after))) / 4
        # A smooth inflection may hide a shallow peak and dip. No edge has a curvature that changes steadily.
        changes = (one - before, two - one, after - two)
        slack = max(0.0, max(min(changes), -max(changes))) / 4
        low, high = min(source[left, z], source[right, z]), max(source[left, z], source[right, z])
        out[z] = min(max(out[z], low - dip - slack), high - peak + slack)


@kernel("f8[:, ::1], i4[:, ::1], f8[::1], f8[::1], b1, b1, f8[:, ::1]")
def interpolate_columns(
    columns: Array, rows: Array, x: Array, y: Array, x_wraps: bool, y_wraps: bool, out: Array
) -> None:
    """out[k] = the column at (x[k], y[k]), given that the one at point (i, j) is columns[rows[i, j]]."""
    across, along, chosen = np.empty(POINTS, np.int64), np.empty(POINTS, np.int64), np.empty(POINTS, np.int64)
    x_weights, y_weights, in_order = np.empty(POINTS), np.empty(POINTS), np.arange(POINTS)
    partial = np.empty((POINTS, columns.shape[1]))
    for k in range(len(x)):
        x_size, x_cell = _stencil(x[k], rows.shape[0], x_wraps, across, x_weights)
        y_size, y_cell = _stencil(y[k], rows.shape[1], y_wraps, along, y_weights)
        for i in range(x_size):
            for j in range(y_size):
                chosen[j] = rows[across[i], along[j]]
            _combine(columns, chosen, y_weights, y_size, y_cell, partial[i])
        _combine(partial, in_order, x_weights, x_size, x_cell, out[k])
