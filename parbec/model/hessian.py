"""The equation linearised about a stationary state: i dw/dt = L w, where L is the second derivative of E - mu N."""

import math
from collections.abc import Sequence

import numpy as np

from parbec.core.arrays import Array, pieces
from parbec.core.errors import InputError
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.noise import smooth_noise
from parbec.physics.response import Response
from parbec.physics.wavefunction import Wavefunction

EMPTY = 1e-10  # a share of the mass too small to have a phase or a chemical potential of its own


class Hessian:
    """`potential` is that of each component less its chemical potential, and `residual` the norm of H psi - mu psi.

    Each row of `phases` weighs the components of psi into a field along which a conserved phase turns it. Those fields
    are orthonormal. `bloch` is a wavevector in the first Brillouin zone.
    """

    def __init__(self, psi: Wavefunction, hamiltonian: Hamiltonian, bloch: Sequence[float] | None = None) -> None:
        grid, equation = psi.grid, hamiltonian.equation
        self.psi, self.hamiltonian, self.bloch = psi, hamiltonian, tuple(bloch or [0.0] * grid.dim)
        self.omega = equation.omega(psi.t)
        self.potential, action = np.empty(psi.stack.shape), np.empty_like(psi.stack)
        hamiltonian.apply_derivatives(psi.stack, self.omega, action)
        hamiltonian.potential_energy(psi, self.potential, action)
        action += self.potential * psi.stack

        masses, products = psi.masses(), psi.products(action)
        sizes, mixtures = np.linalg.eigh(equation.charges(psi.t) * masses @ equation.charges(psi.t).T)
        filled = sizes > EMPTY * masses.sum()
        self.phases = (mixtures[:, filled] / np.sqrt(sizes[filled])).T @ equation.charges(psi.t)
        mu = products.sum() / masses.sum()
        mus = np.expand_dims(mu + self.phases.T @ self.phases @ (products - mu * masses), tuple(range(1, action.ndim)))
        self.potential -= mus
        action -= mus * psi.stack
        self.residual = math.sqrt(grid.overlap(action, action))

        self.response = Response(grid, len(masses), self.bloch)
        for term in (*equation.potentials, *equation.couplings):
            term.add_response(self.response, psi)
        if any(self.bloch) and equation.user_terms:
            self._require_local_terms()

    def apply(self, waves: Array, out: Array) -> None:
        """out = L waves. Both are one stack of fields, or two, as in a `Response`."""
        for sign, wave, target in zip((1, -1), waves, out, strict=False):
            self.hamiltonian.apply_derivatives(wave, self.omega, target, [sign * q for q in self.bloch])
            for piece in pieces(wave.shape):
                target[piece] += self.potential[piece] * wave[piece]
        self.response.add_change(self.psi.stack, waves, out)

    def _require_local_terms(self) -> None:
        """A term is known only within one cell. That is enough if it commutes with any real factor."""
        grid, stack = self.psi.grid, self.psi.stack
        factor = smooth_noise(grid, 0, stack).real.copy()
        plain, scaled = np.zeros((2, *stack.shape), complex)
        for add_change in self.response.maps:
            add_change(stack, plain)
            add_change(factor * stack, scaled)
        scaled -= factor * plain
        if grid.overlap(scaled, scaled) > 1e-12 * grid.overlap(plain, plain):
            problem = "need local terms, but one of the model's own acts at a distance"
            raise InputError(f"{problem}; use a box of several cells instead", "quasi_momenta")
