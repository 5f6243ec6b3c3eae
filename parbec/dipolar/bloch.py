"""The dipolar potential of a density exp(i q . x) n(x), where n has the period of the cell and q is not zero."""

from collections.abc import Sequence

import numpy as np

from parbec.core.arrays import Array, pieces
from parbec.dipolar import green
from parbec.dipolar.levels import bloch_padding, effective_solver
from parbec.dipolar.method import Method
from parbec.spectral.box import without_nyquist
from parbec.spectral.convolution import Convolution
from parbec.spectral.grid import Grid
from parbec.spectral.pencil_grid import seen_along


class BlochSolver:
    """The solver for one Bloch wavevector q.

    The Fourier symbol of matrix[i, j] d_i d_j G at k + q is not even in k, so all of it is tabulated.
    """

    def __init__(self, grid: Grid, method: Method, matrix: Array, bloch: Sequence[float]) -> None:
        self._convolution = convolution = Convolution(grid, bloch_padding(grid, method.solver), grid.spacing)
        shifted = list(zip(convolution.wavenumbers, bloch, strict=True))
        along, across = convolution.on_lines([k + q for k, q in shifted])
        odd_along, odd_across = convolution.on_lines([without_nyquist(k) + q for k, q in shifted])
        modes = convolution.on_lines([np.arange(len(k)) for k, _ in shifted])[1].astype(int)
        form = seen_along(-convolution.scale * matrix, convolution.last)
        free = effective_solver(grid, method.solver) == "free"
        if free:
            radial = green.near_part(grid, method.thickness)
            weights, (first, *others) = green.far_part(grid, method.thickness, convolution.padding.padded, bloch)
        else:
            radial = green.in_plane(method.thickness) if grid.dim == 2 else lambda k: k**-2.0
        self._table = np.empty((across.shape[1], len(along)))
        for lines, _ in pieces(self._table.shape):
            k, odd = [along, *across[:, lines, None]], [odd_along, *odd_across[:, lines, None]]
            kernel = radial(np.sqrt(k[0] ** 2 + k[1] ** 2 + k[2] ** 2))
            if free:
                products = np.prod([f[:, index[lines]] for f, index in zip(others, modes, strict=False)], 0)
                kernel += products.T @ (weights[:, None] * first)
            derivatives = (form[i, j] * (k[i] ** 2 if i == j else odd[i] * odd[j]) for i, j in np.ndindex(3, 3))
            self._table[lines] = kernel * sum(derivatives)

    def solve_density(self, density: Array) -> Array:
        """Overwrite n with the periodic part of its potential, and return it."""

        def multiply(spectrum: Array, lines: slice) -> None:
            spectrum *= self._table[lines]

        self._convolution.apply(density, multiply)
        return density
