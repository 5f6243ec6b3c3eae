"""Keeping the sums of the components' masses that an equation conserves, while a search or damping moves the state."""

import numpy as np

from parbec.core.arrays import Array

_MAX_ITERATIONS = 100


class ConservedNorms:
    """Each row of `charges` weighs the masses into one such sum. They are to stay as they are for `masses`."""

    def __init__(self, charges: Array, masses: Array) -> None:
        self._charges, self._sums = charges, charges @ masses
        self.only_the_total = len(charges) == 1
        # They cannot if each mass is conserved, nor in a spinor that is wholly magnetised.
        pinned = np.abs(self._sums[1:]) > (1 - 1e-9) * masses.sum()
        self.lets_atoms_move = len(charges) < len(masses) and not pinned.any()

    def multipliers(self, products: Array, masses: Array) -> Array:
        """The mu_j with which a move along v_j - mu_j psi_j keeps the sums, given the products of psi_j and v_j."""
        if self.only_the_total:
            return np.full(len(masses), products.sum() / masses.sum())
        return self._solve(masses, self._charges @ products)

    def factors(self, masses: Array) -> Array:
        """What to multiply each component by, to restore the sums with the least change. It is Newton's method."""
        logarithms = np.zeros(len(masses))
        for _ in range(_MAX_ITERATIONS):
            scaled = masses * np.exp(logarithms)
            step = self._solve(scaled, self._sums - self._charges @ scaled)
            logarithms += step / max(1.0, np.abs(step).max())
            if np.abs(step) @ scaled < 1e-14 * scaled.sum():
                break
        return np.exp(logarithms / 2)

    def _solve(self, masses: Array, sums: Array) -> Array:
        """An empty component makes the system singular, and is left alone."""
        return np.asarray(self._charges.T @ np.linalg.lstsq(self._charges * masses @ self._charges.T, sums, 1e-14)[0])
