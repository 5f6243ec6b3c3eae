"""The table of a set of Bogoliubov-de Gennes (BdG) modes, whether just computed or read from a file."""

from collections.abc import Mapping

import numpy as np

from parbec.core.arrays import Array


class ModeTable:
    """The frequencies and quantum numbers of a set of BdG modes.

    A mode is the perturbation u exp(-i omega t) + conj(v exp(-i omega t)) of a stationary state. It solves H (u, v) =
    omega sigma (u, v), with the BdG matrix H and sigma = diag(1, -1).

    `columns` maps the column names of excitations.csv to arrays with one entry for each mode, and `modes["lz"]` is
    short for `modes.columns["lz"]`. `len(modes)` is the number of modes in the table. `missing` is the number that did
    not converge, and are left out.

        modes = parbec.excitations(psi, model, count=6)
        print(modes.frequencies, modes["lz"], modes.stable)
    """

    columns: Mapping[str, Array]
    missing: int

    def __len__(self) -> int:
        return len(self.frequencies)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    @property
    def frequencies(self) -> Array:
        """Re(omega) of each mode, in dimensionless units. A negative value marks an energetic instability."""
        return self.columns["frequency"]

    @property
    def growth_rates(self) -> Array:
        """Im(omega) of each mode. If it is positive, the mode grows as exp(rate * t): a dynamical instability."""
        return self.columns["growth_rate"]

    @property
    def residuals(self) -> Array:
        """The relative residual of each mode, |(H - omega sigma) x| / |x| with x = (u, v)."""
        return self.columns["residual"]

    @property
    def converged(self) -> bool:
        """Whether all the requested modes converged."""
        return not self.missing

    @property
    def stable(self) -> bool:
        """Whether all modes converged, and none has a positive growth rate or a negative frequency."""
        return self.converged and not np.any((self.growth_rates > 0) | (self.frequencies < 0))
