"""The modes that a search has found."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parbec.analysis.health.judging import LIMITS
from parbec.basics.arrays import Array
from parbec.physics.wavefunction import Wavefunction
from parbec.solvers.modes.adding import StoredMode, add_stored_mode
from parbec.solvers.modes.sizes import checked_index
from parbec.spectral.box import AXES


@dataclass(frozen=True, eq=False)
class Excitations:
    """`columns` has an entry for each mode, as excitations.csv has; `modes["lz"]` is one of them.

    `psi` is the state as it was tightened. `u[n]` and `v[n]` are this rank's blocks, shaped like `psi.values`, and
    lack the factor exp(i bloch[n] . x). `missing` counts the modes that did not converge, and are left out.
    `errors["mesh"]` and `errors["box"]` estimate, for each axis, the worst relative error of a frequency.
    """

    psi: Wavefunction
    columns: Mapping[str, Array]
    u: list[Array]
    v: list[Array]
    bloch: Array
    charges: Array
    errors: Mapping[str, list[float]]
    missing: int
    iterations: int
    applications: int

    def __len__(self) -> int:
        return len(self.u)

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

    def add_mode(self, psi: Wavefunction, index: int, amplitude: float) -> None:
        """psi += amplitude (u + conj(v)), keeping its masses. It must be shared among the ranks as `self.psi` is."""
        index, own = checked_index(index, len(self)), self.psi
        fields = {"psi": own.stack, "u": self.u[index], "v": self.v[index]}

        def block(name: str, component: int) -> Array:
            return fields[name].reshape(own.stack.shape)[component]

        mode = StoredMode(block, own.names, own.grid.axes, own.angle, self.bloch[index], self.charges)
        add_stored_mode(psi, mode, amplitude)

    def unresolved_axes(self, limit: float = LIMITS[0]) -> dict[str, list[int]]:
        """Those along which the "mesh" is too coarse, or the "box" too small, for relative errors below `limit`."""
        return {kind: [axis for axis, error in enumerate(each) if error > limit] for kind, each in self.errors.items()}

    def doubts(self) -> list[str]:
        """A sentence for each way in which the grid spoils the modes."""
        cures = {"mesh": ("coarse", "use more points"), "box": ("small", "enlarge it")}
        return [
            f"the {kind} is too {cures[kind][0]} for the modes along {' and '.join(AXES[axis] for axis in axes)}: a "
            f"frequency may be off by {100 * min(max(self.errors[kind]), 1):.2g}%; {cures[kind][1]}"
            for kind, axes in self.unresolved_axes().items()
            if axes
        ]
