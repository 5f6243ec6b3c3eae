"""The paper's dipolar solver: u = G * rho from a Poisson equation with u = 0 on the walls, as a sine series.

A mixed derivative of u is a cosine series along two axes, so several fields travel back from x to z:

    after x:  whole = the pure second derivatives,   u_x,   and in 3D u
    after y:  whole += 2 M_xy u_xy,                  and in 3D  pending = 2 M_xz u_x + 2 M_yz u_y
    after z:  whole += d pending / dz
"""

import numpy as np

from parbec.arrays import Array
from parbec.spectral.convolution import load_density
from parbec.spectral.gather import as_lines
from parbec.spectral.grid import Grid, across_lines
from parbec.spectral.real_series import RealSeries


class DirichletSolver:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._series = [RealSeries(grid, axis) for axis in range(grid.dim)]
        wavenumbers = [series.wavenumbers for series in self._series]
        self._across_squared = across_lines(wavenumbers, grid.pencils.block(grid.points, 0), 0) ** 2
        self._work = [np.zeros((4, *series.tile.rows.shape)) for series in self._series]

    def solve(self, psi: Array, matrix: Array, out: Array) -> None:
        """out = sum over i, j of matrix[i, j] d_i d_j u"""
        grid = self._grid
        mixed = bool(np.any(np.triu(matrix, 1)))
        amplitudes = self._analyse_density(psi)
        if grid.dim == 3:
            amplitudes = self._analyse_along_y(grid.move(amplitudes, 2, 1))
        fields = grid.move(self._along_x(grid.move(amplitudes, 1, 0), matrix, mixed), 0, 1)
        if grid.dim == 3:
            self._back_along(1, fields, fields[0], 2 * matrix[0, 1], pending=2 * matrix[:2, 2])
            self._back_along(2, grid.move(fields[:2], 1, 2), out, 1.0)
        else:
            self._back_along(1, fields, out, 2 * matrix[0, 1])

    def _analyse_density(self, psi: Array) -> Array:
        series, home = self._series[-1], self._grid.home
        result = self._grid.pencils.scratch(psi.shape, float, psi)
        source, target = as_lines(psi, home), as_lines(result, home)
        for lines in series.tile.batches(source):
            load_density(series.tile.rows, source[lines, :, 0], series.order.indices, series.order.signs)
            series.natural.store(series.sine_amplitudes(), target, lines)
        return result

    def _analyse_along_y(self, array: Array) -> Array:
        series, field = self._series[1], as_lines(array, 1)
        for lines in series.tile.batches(field):
            series.order.load(series.tile.rows, field, lines)
            series.natural.store(series.sine_amplitudes(), field, lines)
        return array

    def _along_x(self, array: Array, matrix: Array, mixed: bool) -> Array:
        grid, series, source = self._grid, self._series[0], as_lines(array, 0)
        fields = grid.pencils.scratch((grid.dim if mixed else 1, *array.shape), float, array)
        targets = [as_lines(field, 0) for field in fields]
        k = series.wavenumbers
        laplacian_across = self._across_squared.sum(axis=0)
        pure_across = -np.diag(matrix)[1:] @ self._across_squared[: grid.dim - 1]
        for lines in series.tile.batches(source):
            u, factor = self._work[0][:2, : lines.stop - lines.start]
            series.order.load(series.tile.rows, source, lines)
            np.add(k**2, laplacian_across[lines, None], out=factor)
            np.divide(series.sine_amplitudes()[: len(u)], factor if grid.dim == 3 else np.sqrt(factor), out=u)
            np.add(-matrix[0, 0] * k**2, pure_across[lines, None], out=factor)
            series.order.store(series.sines(np.multiply(factor, u, out=factor)), targets[0], lines)
            if len(targets) > 1:
                series.order.store(series.cosines(np.multiply(k, u, out=factor)), targets[1], lines)
            if len(targets) > 2:
                series.order.store(series.sines(u), targets[2], lines)
        return fields

    def _back_along(self, axis: int, fields: Array, out: Array, weight: float, pending: Array | None = None) -> None:
        """out = fields[0] + weight * d fields[1] / d axis. With `pending`, fields[1] becomes the field of that name."""
        series, sources, target = self._series[axis], [as_lines(field, axis) for field in fields], as_lines(out, axis)
        k = series.wavenumbers
        *loaded, derivative = self._work[axis]
        for lines in series.tile.batches(target):
            for rows, source in zip(loaded, sources, strict=False):
                series.natural.load(rows, source, lines)
            if len(sources) == 1:
                series.order.store(series.sines(loaded[0]), target, lines)
                continue
            np.multiply(weight * k, loaded[1], out=derivative)
            series.order.store(series.sines_plus_cosines(loaded[0], derivative), target, lines)
            if pending is not None:
                np.multiply(pending[1] * k, loaded[2], out=derivative)
                np.multiply(pending[0], loaded[1], out=loaded[0])
                series.order.store(series.sines_plus_cosines(loaded[0], derivative), sources[1], lines)
