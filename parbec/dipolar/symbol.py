"""The Fourier symbol of M_ij d_i d_j G, by which the spectrum of the density is multiplied."""

from collections.abc import Sequence

import numpy as np

from parbec.core.arrays import Array, pieces
from parbec.core.compiled import kernel
from parbec.dipolar import green
from parbec.dipolar.levels import effective_solver
from parbec.spectral.box import Mesh, without_nyquist
from parbec.spectral.convolution import Convolution, Multiply
from parbec.spectral.pairs import load, store, times_parts
from parbec.spectral.pencil_grid import seen_along


class Symbol:
    """The transform of G for a Fourier `solver`, on this rank's lines of a convolution.

    For "free" the convolution must be padded to `green.padded_points`. With a `bloch` wavevector q, the density and
    its potential both stand for their product with exp(i q . x), so the symbol is taken at k + q.
    """

    def __init__(
        self,
        convolution: Convolution,
        box: Mesh,
        solver: str,
        thickness: float = 0.0,
        cutoff_radius: float = 0.0,
        bloch: Sequence[float] = (0, 0, 0),
    ) -> None:
        self._convolution, solver = convolution, effective_solver(box, solver)
        axes = list(zip(convolution.wavenumbers, bloch, strict=False))
        along, self._across = convolution.on_lines([k + q for k, q in axes])
        odd_along, self._odd_across = convolution.on_lines([without_nyquist(k) + q for k, q in axes])
        self._along = np.array([along**2, odd_along])
        self._table = np.empty((self._across.shape[1], 0))  # without one, the kernel works out 1 / k^2
        if solver == "free":
            self._tabulate(green.near_part(box, thickness), bloch)
            self._add_products(*green.far_part(box, thickness, convolution.padding.padded, bloch))
        elif solver == "cutoff":
            self._tabulate(green.cut_off(box, thickness, cutoff_radius), bloch)
        elif box.dim == 2:
            self._tabulate(green.in_plane(thickness), bloch)

    def _tabulate(self, radial: green.Radial, bloch: Sequence[float]) -> None:
        squares = self._along[0]
        if not any(bloch):  # G is even, so half of each line is enough
            squares = squares[: len(squares) // 2 + 1]
        self._table = np.empty((len(self._table), len(squares)))
        for lines, _ in pieces(self._table.shape):
            self._table[lines] = radial(np.sqrt(squares + np.sum(self._across[:, lines] ** 2, axis=0)[:, None]))

    def _add_products(self, weights: Array, factors: Sequence[Array]) -> None:
        """Add the long-range part, in the separable form that `green.far_part` returns."""
        last, table = self._convolution.last, self._table
        modes = self._convolution.on_lines([np.arange(f.shape[1]) for f in factors])[1].astype(int)
        along = weights[:, None] * factors[last][:, : table.shape[1]]
        others = [f for axis, f in enumerate(factors) if axis != last]
        for lines, _ in pieces(table.shape):
            table[lines] += np.prod([f[:, index[lines]] for f, index in zip(others, modes, strict=False)], 0).T @ along

    def multiplier(self, matrix: Array, local: float = 0.0) -> Multiply:
        """The multiplier that gives the potential local * rho + M_ij d_i d_j (G * rho)."""
        convolution = self._convolution
        form, local = seen_along(-convolution.scale * matrix, convolution.last), convolution.scale * local

        def multiply(spectrum: Array, lines: slice) -> None:
            across = self._across[:, lines], self._odd_across[:, lines]
            _multiply(spectrum, self._along, *across, form, self._table[lines], local)

        return multiply


@kernel("c16[:, ::1], f8[:, ::1], f8[:, :], f8[:, :], f8[:, ::1], f8[:, ::1], f8")
def _multiply(
    spectrum: Array, along: Array, across: Array, odd: Array, form: Array, table: Array, local: float
) -> None:
    """spectrum *= (k @ form @ k) * G(k) + local. Mixed products take their k from `odd` and `along[1]`."""
    squares, signed = along[0], along[1]
    n, half = len(squares), table.shape[1]
    factors, zeros = np.empty(n), np.zeros(n)
    for line in range(len(spectrum)):
        p, q = across[0, line], across[1, line]
        curvature = form[0, 0]
        slope = 2 * (form[0, 1] * odd[0, line] + form[0, 2] * odd[1, line])
        offset = form[1, 1] * p * p + 2 * form[1, 2] * odd[0, line] * odd[1, line] + form[2, 2] * q * q
        if half:
            for k in range(half):
                factors[k] = table[line, k]
            for k in range(n - half):
                factors[np.uintp(half + k)] = table[line, np.uintp(n - half - k)]
        else:
            rest = max(p * p + q * q, 1e-300)  # at k = 0 the product with the derivatives is zero
            for k in range(n):
                factors[k] = 1 / (squares[k] + rest)
        for k in range(n):
            factors[k] = (curvature * squares[k] + slope * signed[k] + offset) * factors[k] + local
        for k in range(0, n - 1, 2):
            store(spectrum, line * n + k, times_parts(load(spectrum, line * n + k), factors, zeros, k))
        if n % 2:
            spectrum[line, -1] *= factors[-1]
