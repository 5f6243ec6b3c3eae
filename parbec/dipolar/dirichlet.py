"""The Dirichlet dipolar solver: u = G * rho as a sine series, from a Poisson equation with u = 0 on the boundary.

Mixed derivatives are cosine series along two axes, so the inverse transform, from x to z, carries several fields:

    after x:  whole = the pure second derivatives,   u_x,   and in 3D u
    after y:  whole += 2 M_xy u_xy,                  and in 3D  pending = 2 M_xz u_x + 2 M_yz u_y
    after z:  whole += d pending / dz

All are real, so two lines are moved and transformed as one complex line. Along the last axis these are neighbouring
lines. Along the others they are neighbouring modes of the last axis, which lie in memory as a complex number does.
"""

import math
from collections.abc import Sequence

import numpy as np

from parbec.core.arrays import Array, aligned_zeros
from parbec.core.compiled import kernel
from parbec.spectral.bases import SineSeries
from parbec.spectral.gather import as_lines
from parbec.spectral.grid import Grid
from parbec.spectral.pencil_grid import across_lines


class DirichletSolver:
    """Solves -laplacian(u) = rho in 3D, or sqrt(-laplacian) u = rho in 2D, and returns second derivatives of u."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._series = [SineSeries(lines.tile, size) for lines, size in zip(grid.lines, grid.size, strict=True)]
        self._work = [[aligned_zeros(series.tile.rows.shape, complex) for _ in range(2)] for series in self._series]
        self._shape = (*grid.points[:-1], math.ceil(grid.points[-1] / 2))
        *others, last = (series.wavenumbers for series in self._series)
        last = np.resize(last, 2 * self._shape[-1])  # an odd axis gains a mode, whose amplitude is zero
        block = grid.pencils.block(self._shape, 0)
        # Indexed by the axis across, the x line, and the real or imaginary part.
        self._across_squared = np.stack([across_lines([*others, last[i::2]], block, 0) for i in (0, 1)], axis=-1) ** 2

    def solve(self, stack: Array, moments: Sequence[float], matrix: Array) -> Array:
        """The sum of matrix[i, j] d_i d_j u, in a shared buffer. rho is the sum of moments[c] |stack[c]|^2."""
        grid, shape, transpose = self._grid, self._shape, self._grid.pencils.transpose
        out = grid.pencils.buffer("field", stack.shape[1:], float)
        amplitudes = self._analyse_density(stack, moments)
        if grid.dim == 3:
            amplitudes = self._analyse_along_y(transpose(amplitudes, shape, 2, 1))
        amplitudes = transpose(amplitudes, shape, 1, 0)
        fields = self._along_x(amplitudes, matrix)
        del amplitudes  # or it would keep a scratch buffer alive while a larger one replaces it
        fields = transpose(fields, shape, 0, 1)
        if grid.dim == 3:
            self._back_along_y(fields, matrix)
            self._back_along_last(transpose(fields[:2], shape, 1, 2), 1.0, out)
        else:
            self._back_along_last(fields, 2 * matrix[0, 1], out)
        return out

    def solve_density(self, density: Array, matrix: Array) -> Array:
        """`solve` for any real density, which is written as the difference of two squares."""
        return self.solve(np.sqrt(np.maximum([density, -density], 0)).astype(complex), (1.0, -1.0), matrix)

    def _analyse_density(self, stack: Array, moments: Sequence[float]) -> Array:
        """The sine transform of the density along the last axis."""
        series, pencils = self._series[-1], self._grid.pencils
        result = pencils.scratch(pencils.local_shape(self._shape, self._grid.last_axis), complex, stack)
        sources, target, rows = [_rows(psi) for psi in stack], _rows(result.view(float)), series.tile.rows
        target[:, stack.shape[-1] :] = 0
        for lines in _pairs(target, rows):
            rows[...] = 0
            for source, moment in zip(sources, moments, strict=True):
                _add_densities(rows, source[lines], series.order.indices, moment * series.order.signs)
            series.analyse(rows)
            _store_pairs(rows, target[lines], series.natural.indices, series.natural.signs)
        return result

    def _analyse_along_y(self, array: Array) -> Array:
        series, field = self._series[1], as_lines(array, 1)
        rows = series.tile.rows
        for lines in series.tile.batches(field):
            series.order.load(rows, field, lines)
            series.analyse(rows)
            series.natural.store(rows, field, lines)
        return array

    def _along_x(self, array: Array, matrix: Array) -> Array:
        """Transform along x, solve for u, and transform back. Returns the fields "after x" of the module docstring."""
        grid, series, source = self._grid, self._series[0], as_lines(array, 0)
        fields = grid.pencils.scratch((grid.dim if np.any(np.triu(matrix, 1)) else 1, *array.shape), complex, array)
        targets, rows, u = [as_lines(field, 0) for field in fields], series.tile.rows, self._work[0][0]
        sines, derivative, unsigned = series.weights(), series.weights(derivative=True), series.order.unsigned
        results = [(rows, sines, series.order), (u, derivative, unsigned), (u, sines, series.order)]
        diagonal = np.zeros(3)
        diagonal[: grid.dim] = np.diag(matrix)
        for lines in series.tile.batches(source):
            series.order.load(rows, source, lines)
            series.analyse(rows)
            _solve(rows, u, series.wavenumbers, self._across_squared[:, lines], diagonal, grid.dim)
            for target, (amplitudes, weights, order) in zip(targets, results, strict=False):
                series.synthesise(amplitudes, weights, rows)
                order.store(rows, target, lines)
        return fields

    def _back_along_y(self, fields: Array, matrix: Array) -> None:
        """Transform back along y. Leaves `whole` in fields[0], and `pending` in fields[1]."""
        series, (whole, *mixed) = self._series[1], [as_lines(field, 1) for field in fields]
        rows, (u_x, u) = series.tile.rows, self._work[1]
        sines, xz = series.weights(), series.weights(2 * matrix[0, 2])
        xy, yz = (series.weights(2 * matrix[pair], derivative=True) for pair in ((0, 1), (1, 2)))
        for lines in series.tile.batches(whole):
            if mixed:
                series.natural.load(u_x, mixed[0], lines)
                series.natural.load(u, mixed[1], lines)
                series.synthesise(u_x, xz, rows)
                series.add_derivative(u, yz)
                series.order.store(rows, mixed[0], lines)
            series.natural.load(rows, whole, lines)
            series.synthesise(rows, sines, rows)
            if mixed:
                series.add_derivative(u_x, xy)
            series.order.store(rows, whole, lines)

    def _back_along_last(self, fields: Array, weight: float, out: Array) -> None:
        """out = fields[0] + weight * the derivative of fields[1] along the last axis"""
        series, (whole, *mixed), target = self._series[-1], [_rows(field.view(float)) for field in fields], _rows(out)
        rows, pending = series.tile.rows, self._work[-1][0]
        sines, derivative = series.weights(), series.weights(weight, derivative=True)
        for lines in _pairs(target, rows):
            _load_pairs(rows, whole[lines])
            series.synthesise(rows, sines, rows)
            if mixed:
                _load_pairs(pending, mixed[0][lines])
                series.add_derivative(pending, derivative)
            _store_pairs(rows, target[lines], series.order.indices, series.order.signs)


def _rows(array: Array) -> Array:
    return array.reshape(-1, array.shape[-1])


def _pairs(lines: Array, rows: Array) -> list[slice]:
    """Slices of the real lines, each of which fills the complex rows with two lines to a row."""
    return [slice(first, first + 2 * len(rows)) for first in range(0, len(lines), 2 * len(rows))]


# In the next three kernels, row r holds lines 2r and 2r + 1. A last line without a partner is paired with itself.


@kernel("c16[:, ::1], c16[:, ::1], i8[::1], f8[::1]")
def _add_densities(rows: Array, psi: Array, order: Array, signs: Array) -> None:
    densities = np.empty(len(order), np.complex128)
    for line in range(0, len(psi), 2):
        partner = min(line + 1, len(psi) - 1)
        for k in range(len(order)):
            a, b = psi[line, k], psi[partner, k]
            densities[k] = complex(a.real**2 + a.imag**2, b.real**2 + b.imag**2)
        for k in range(len(order)):
            pair = densities[np.uintp(order[k])]
            rows[line // 2, k] += complex(signs[k] * pair.real, signs[k] * pair.imag)


@kernel("c16[:, ::1], f8[:, ::1]")
def _load_pairs(rows: Array, lines: Array) -> None:
    for line in range(0, len(lines), 2):
        partner = min(line + 1, len(lines) - 1)
        for k in range(rows.shape[1]):
            rows[line // 2, k] = complex(lines[line, k], lines[partner, k])


@kernel("c16[:, ::1], f8[:, ::1], i8[::1], f8[::1]")
def _store_pairs(rows: Array, lines: Array, order: Array, signs: Array) -> None:
    for line in range(0, len(lines), 2):
        partner = min(line + 1, len(lines) - 1)
        for k in range(len(order)):
            pair, place = rows[line // 2, k], np.uintp(order[k])
            lines[line, place], lines[partner, place] = signs[k] * pair.real, signs[k] * pair.imag


@kernel("c16[:, ::1], c16[:, ::1], f8[::1], f8[:, :, :], f8[::1], i8")
def _solve(density: Array, u: Array, along: Array, across_squared: Array, diagonal: Array, dim: int) -> None:
    """u = density / k^2, or / k in 2D. The density is replaced by the pure second derivatives of u."""
    for line in range(across_squared.shape[1]):
        (p0, p1), (q0, q1) = across_squared[0, line], across_squared[1, line]
        pure0, pure1, m = diagonal[1] * p0 + diagonal[2] * q0, diagonal[1] * p1 + diagonal[2] * q1, diagonal[0]
        for k in range(len(along)):
            square = along[k] ** 2
            k0, k1 = square + p0 + q0, square + p1 + q1
            if dim == 2:
                k0, k1 = math.sqrt(k0), math.sqrt(k1)
            u0, u1 = density[line, k].real / k0, density[line, k].imag / k1
            u[line, k] = complex(u0, u1)
            density[line, k] = complex(-(m * square + pure0) * u0, -(m * square + pure1) * u1)
