"""The dipolar solvers that multiply the Fourier spectrum of the density: free, periodic and cutoff."""

import numpy as np

from parbec.arrays import Array, pieces
from parbec.compiled import kernel
from parbec.physics.dipoles import green
from parbec.spectral.convolution import Convolution
from parbec.spectral.grid import Grid, across_lines, seen_along


class FourierSolver:
    def __init__(self, grid: Grid, kind: str, thickness: float, cutoff_radius: float) -> None:
        padded = green.padded_points(grid) if kind == "free" else grid.points
        self._convolution = convolution = Convolution(grid, padded, of_density=True)
        # In 3D the trace of M acts as a contact term. A periodic solver must take that part whole, also at k = 0.
        self._splits_trace = grid.dim == 3 and kind != "free"

        if kind == "free":
            radial = green.near_part(grid, thickness)
        elif kind == "cutoff":
            radial = green.cut_off(grid, thickness, cutoff_radius)
        else:
            radial = green.plain(grid.dim, thickness)
        along = convolution.along[: padded[0] // 2 + 1]  # G is even, so half of each line is enough
        self._table = np.empty((convolution.across.shape[1], len(along)))
        for lines, _ in pieces(self._table.shape):
            self._table[lines] = radial(np.sqrt(along**2 + np.sum(convolution.across[:, lines] ** 2, axis=0)[:, None]))
        if kind == "free":
            self._add_far_part(*green.far_part(grid, thickness, padded))

    def _add_far_part(self, weights: Array, factors: list[Array]) -> None:
        modes = across_lines([np.arange(f.shape[1]) for f in factors], self._convolution.block, 0).astype(int)
        along = weights[:, None] * factors[0][:, : self._table.shape[1]]
        for lines, _ in pieces(self._table.shape):
            across = np.prod([f[:, index[lines]] for f, index in zip(factors[1:], modes, strict=False)], axis=0)
            self._table[lines] += across.T @ along

    def solve(self, psi: Array, matrix: Array, out: Array) -> None:
        """out = sum over i, j of matrix[i, j] d_i d_j (G * |psi|^2)"""
        convolution = self._convolution
        symbol = -convolution.scale * matrix
        local = float(np.trace(symbol)) / 3 if self._splits_trace else 0.0
        form = seen_along(symbol - local * np.eye(len(matrix)), 0)

        def multiply(spectrum: Array, lines: slice) -> None:
            _multiply(spectrum, convolution.along, convolution.across[:, lines], form, self._table[lines], local)

        convolution.apply(psi, multiply, out)


@kernel("c16[:, ::1], f8[::1], f8[:, :], f8[:, ::1], f8[:, ::1], f8")
def _multiply(spectrum: Array, along: Array, across: Array, form: Array, table: Array, local: float) -> None:
    """spectrum *= (k @ form @ k) * G(k) + local, where `table` holds G for the first half of each line."""
    n, half = len(along), table.shape[1]
    factors = np.empty(n)
    for line in range(len(spectrum)):
        p, q = across[0, line], across[1, line]
        curvature = form[0, 0]
        slope = 2 * (form[0, 1] * p + form[0, 2] * q)
        offset = form[1, 1] * p * p + 2 * form[1, 2] * p * q + form[2, 2] * q * q
        for k in range(half):
            factors[k] = table[line, k]
        for k in range(n - half):
            factors[np.uintp(half + k)] = table[line, np.uintp(n - half - k)]
        for k in range(n):
            factor = ((curvature * along[k] + slope) * along[k] + offset) * factors[k] + local
            spectrum[line, k] = complex(factor * spectrum[line, k].real, factor * spectrum[line, k].imag)
