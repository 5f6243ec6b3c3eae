"""The error of splitting a coupling between components from their potentials.

Two levels that are far apart make a beat that no energy shows, and that two long steps may both miss. So it is worked
out for a gas without motion, whose Hamiltonian is a small matrix.
"""

from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array
from parbec.diagnostics.indicators import Indicators
from parbec.physics.frame import Span
from parbec.timestepping.schemes import STRANG, Scheme


class Levels(NamedTuple):
    """The matrix of the couplings, and the mean potential of each component, less what commutes with them."""

    coupling: Array
    potentials: Array

    @classmethod
    def of(cls, now: Indicators, t: float) -> "Levels | None":
        """Those of a state at the time `t`, or None if no atoms move between components then. Collective."""
        equation, count = now.equation, now.equation.count
        if not equation.couplings or len(charges := equation.charges(t)) == count:
            return None
        spinor, basis = np.sqrt(now.populations / now.norm * now.peak_density + 0j)[:, None], np.eye(count) + 0j
        spinors = np.broadcast_to(spinor, basis.shape)
        real, imaginary = (sum(c.linearised(spinors, z * basis, t) for c in equation.couplings) for z in (1, 1j))
        external = [term for term in equation.potentials if term not in equation.interactions]
        total = now.hamiltonian.with_terms(*external).phase(now.psi.at_time(t), Span.instant(t, now.psi.angle))
        means = np.array([sum(map(total.felt_by(j).expectation, now.psi.parts)) for j in range(count)]) / now.norm
        return cls(np.asarray((real - 1j * imaginary) / 2), means - np.linalg.pinv(charges) @ charges @ means)

    @property
    def frequency(self) -> float:
        """The fastest beat that the substeps make."""
        return float(max(np.ptp(np.linalg.eigvalsh(self.coupling)), np.ptp(self.potentials)))

    def error(self, scheme: Scheme, dt: float, steps: int) -> float:
        """The largest error of a transition probability within that many steps."""
        step = np.eye(len(self.potentials)) + 0j
        shares = zip(scheme.potential, (*scheme.kinetic, 0.0), strict=True)
        for potential, kinetic in [(0.0, 0.5), (1.0, 0.5)] if scheme is STRANG else shares:
            step = np.exp(-1j * potential * dt * self.potentials)[:, None] * step
            step = _propagator(self.coupling, kinetic * dt) @ step
        exact, counts = self.coupling + np.diag(self.potentials), {round(n) for n in np.geomspace(1, steps, 12)}
        pairs = ((np.linalg.matrix_power(step, n), _propagator(exact, n * dt)) for n in counts)
        return float(max(np.abs(np.abs(split) ** 2 - np.abs(right) ** 2).max() for split, right in pairs))


def _propagator(matrix: Array, duration: float) -> Array:
    energies, states = np.linalg.eigh(matrix)
    return np.asarray(states * np.exp(-1j * duration * energies) @ states.conj().T)
