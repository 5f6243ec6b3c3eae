"""The dipolar solvers that multiply the Fourier spectrum of the density: free, periodic and cutoff."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from parbec.core.arrays import Array, Shape, aligned_zeros
from parbec.dipolar.images import ImageCorrection
from parbec.dipolar.levels import choose_levels, effective_solver
from parbec.dipolar.symbol import Symbol
from parbec.spectral.convolution import Convolution, Load
from parbec.spectral.gather import as_lines
from parbec.spectral.grid import Grid
from parbec.spectral.pointwise import add_density
from parbec.spectral.tiles import Window


class FourierSolver:
    """The solver of the given `kind` for fields in the layout `start`, which is z-pencils or x-pencils."""

    def __init__(self, grid: Grid, start: int, kind: str, thickness: float, cutoff_radius: float) -> None:
        kind = effective_solver(grid, kind)
        levels = choose_levels(grid, kind)
        self._start, self._order = start, grid.lines[start].fourier.order
        self._convolution = convolution = Convolution(grid, levels.paddings(grid, start)[0], grid.spacing)
        self._lines = aligned_zeros((len(convolution.rows), grid.points[start]), complex)
        self._images = ImageCorrection(grid, levels, start) if levels.coarse else None
        # In 3D the trace of M acts as a contact term. A periodic solver must take that part whole, also at k = 0.
        self._splits_trace = grid.dim == 3 and kind != "free"
        self._symbol = Symbol(convolution, grid, "periodic" if self._images else kind, thickness, cutoff_radius)
        self._pencils = grid.pencils

    def solve(self, stack: Array, moments: Sequence[float], matrix: Array) -> Array:
        """The sum of matrix[i, j] d_i d_j (G * moments[c] |stack[c]|^2) over i, j and c, as rows in a shared buffer."""
        convolution = self._convolution
        windows = [Window(as_lines(psi, self._start), self._order, self._lines) for psi in stack]

        def density(first: int, count: int) -> Array:
            for window, moment in zip(windows, moments, strict=True):
                add_density(convolution.rows, window.load(first, count)[:count], moment, window is windows[0])
            return convolution.rows

        return self._solve(density, stack.shape[1:], matrix)

    def solve_density(self, density: Array, matrix: Array) -> Array:
        """`solve` for any real density in z-pencils. The density is overwritten."""
        return self._solve(self._convolution.loader(density), density.shape, matrix)

    def _solve(self, density: Load, shape: Shape, matrix: Array) -> Array:
        convolution, length = self._convolution, shape[self._start]
        isotropic = float(np.trace(matrix)) / 3 if self._splits_trace else 0.0
        array = convolution.forward(density)
        with self._images.removed(array, matrix) if self._images else contextlib.nullcontext():
            multiply = self._symbol.multiplier(matrix - isotropic * np.eye(len(matrix)), -isotropic)
            convolution.scale_lines(array, multiply)
        rows = self._pencils.buffer("field", (math.prod(shape) // length, length), float)
        convolution.backward(array, rows)
        return rows
