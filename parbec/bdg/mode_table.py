"""The table of a set of Bogoliubov modes, whether they have just been found or are read from a file."""

from collections.abc import Mapping

import numpy as np

from parbec.core.arrays import Array


class ModeTable:
    """`columns` has an entry for each mode, as excitations.csv has, and `modes["lz"]` is one of them.

    `missing` counts the modes that did not converge, and are left out.
    """

    columns: Mapping[str, Array]
    missing: int

    def __len__(self) -> int:
        return len(self.frequencies)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    @property
    def frequencies(self) -> Array:
        return self.columns["frequency"]

    @property
    def growth_rates(self) -> Array:
        return self.columns["growth_rate"]

    @property
    def residuals(self) -> Array:
        return self.columns["residual"]

    @property
    def converged(self) -> bool:
        return not self.missing

    @property
    def stable(self) -> bool:
        """Whether all modes were found, none grows, and none lowers the energy."""
        return self.converged and not np.any((self.growth_rates > 0) | (self.frequencies < 0))
