"""The long-range part of the dipolar interaction."""

import numpy as np

from parbec.arrays import Array, aligned_zeros
from parbec.physics.dipoles.dirichlet import DirichletSolver
from parbec.physics.dipoles.fourier import FourierSolver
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
        thickness = coefficients.epsilon if coefficients.reduction == "sam" else 0.0
        settings = (coefficients.dipole_solver, thickness, coefficients.cutoff_in(grid.size))
        # Tables are large and slow to build, so a grid keeps its latest solver.
        if grid.cache.get(Dipoles, [None])[0] != settings:
            grid.cache.pop(Dipoles, None)
            solver = DirichletSolver(grid) if settings[0] == "dirichlet" else FourierSolver(grid, *settings)
            grid.cache[Dipoles] = (settings, solver, aligned_zeros(grid.local_shape, float))
        _, self._solver, self._field = grid.cache[Dipoles]

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        matrix = span.integrate_tensor(self._matrix, self._coefficients.dipoles_steady)
        self._solver.solve(psi.values, matrix, self._field)
        total.add_field(self._field)

    def _matrix(self, t: float) -> Array:
        axis = self._coefficients.dipole_axis(t)
        matrix = np.outer(axis, axis)
        if self._coefficients.dim == 2:
            matrix = matrix[:2, :2] - axis[2] ** 2 * np.eye(2)
        return self._coefficients.eta(t) * matrix
