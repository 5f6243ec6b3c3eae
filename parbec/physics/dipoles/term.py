"""The long-range part of the dipolar interaction."""

import functools

import numpy as np

from parbec.basics.arrays import Array
from parbec.physics.dipoles.dirichlet import DirichletSolver
from parbec.physics.dipoles.fourier import FourierSolver
from parbec.physics.dipoles.levels import works_away
from parbec.physics.frame import Span
from parbec.physics.model import Coefficients
from parbec.physics.potential import Potential
from parbec.physics.term import Term
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid


class Dipoles(Term):
    """V = eta L_n (G * |psi|^2), where L_n is d_nn in 3D, and the in-plane d_nn - n_z^2 Laplacian in 2D.

    eta L_n is a matrix M of second derivatives, and so is its integral over a step: one solve serves however the
    dipoles turn.
    """

    name = "dipolar"
    degree = 2.0

    def __init__(self, grid: Grid, coefficients: Coefficients) -> None:
        self._coefficients = coefficients
        self._grid = grid
        self.reads_field = not works_away(coefficients.dipole_solver, grid.ranks)
        thickness = coefficients.epsilon if coefficients.reduction == "sam" else 0.0
        self._settings = (coefficients.dipole_solver, thickness, coefficients.cutoff_in(grid.size))
        # Tables are large and slow to build, so a grid keeps its latest solvers, one for each end layout.
        if grid.cache.get(Dipoles, [None])[0] != self._settings:
            grid.cache[Dipoles] = (self._settings, {})
        self._solvers: dict[int, DirichletSolver | FourierSolver] = grid.cache[Dipoles][1]

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        matrix = span.integrate_tensor(self._matrix, self._coefficients.dipoles_steady)
        total.solves.append(functools.partial(self._solve, matrix))

    def _solve(self, matrix: Array, values: Array, layout: int) -> Array:
        if layout not in self._solvers:
            grid, walled = self._grid, self._settings[0] == "dirichlet"
            self._solvers[layout] = DirichletSolver(grid) if walled else FourierSolver(grid, layout, *self._settings)
        return self._solvers[layout].solve(values[None], [1.0], matrix)

    def _matrix(self, t: float) -> Array:
        axis = self._coefficients.dipole_axis(t)
        matrix = np.outer(axis, axis)
        if self._coefficients.dim == 2:
            matrix = matrix[:2, :2] - axis[2] ** 2 * np.eye(2)
        return self._coefficients.eta(t) * matrix
