"""Keeping the sums of populations that an equation conserves, while minimisation or damping moves the state."""

import numpy as np

from parbec.core.arrays import Array

_MAX_ITERATIONS = 100


class ConservedNorms:
    """Sums of populations, with a row of `charges` as the weights of each. They keep their values at `populations`."""

    def __init__(self, charges: Array, populations: Array) -> None:
        self._charges, self._sums = charges, charges @ populations
        self.only_the_total = len(charges) == 1
        # Atoms cannot move if each population is conserved, nor in a spinor that is wholly magnetised.
        pinned = np.abs(self._sums[1:]) > (1 - 1e-9) * populations.sum()
        self.lets_atoms_move = len(charges) < len(populations) and not pinned.any()

    def multipliers(self, products: Array, populations: Array) -> Array:
        """The mu_j with which a move along v_j - mu_j psi_j keeps the sums, given the products of psi_j and v_j."""
        if self.only_the_total:
            return np.full(len(populations), products.sum() / populations.sum())
        return self._solve(populations, self._charges @ products)

    def factors(self, populations: Array) -> Array:
        """What to multiply each component by, to restore the sums with the least change. It is Newton's method."""
        logarithms = np.zeros(len(populations))
        for _ in range(_MAX_ITERATIONS):
            scaled = populations * np.exp(logarithms)
            step = self._solve(scaled, self._sums - self._charges @ scaled)
            logarithms += step / max(1.0, np.abs(step).max())
            if np.abs(step) @ scaled < 1e-14 * scaled.sum():
                break
        return np.exp(logarithms / 2)

    def _solve(self, populations: Array, sums: Array) -> Array:
        """The least-squares multipliers for those sums. An empty component makes the system singular."""
        gram = self._charges * populations @ self._charges.T
        return self._charges.T @ np.linalg.lstsq(gram, sums, 1e-14)[0]
