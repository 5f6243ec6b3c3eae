"""The BdG modes that the solver has found."""

from collections.abc import Mapping
from dataclasses import dataclass

from parbec.accuracy.verdict import alarmed_axes
from parbec.bdg.bdg_options import checked_index
from parbec.bdg.excite import StoredMode, add_stored_mode
from parbec.bdg.mode_table import ModeTable
from parbec.core.arrays import Array
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES


@dataclass(frozen=True, eq=False)
class Excitations(ModeTable):
    """The result of `excitations`: BdG modes, in order of frequency. `modes["lz"]` is a column of excitations.csv.

    Attributes:
        frequencies, growth_rates, residuals: an entry for each mode. `stable` and `converged` sum them up.
        psi: the stationary state, as it was re-converged.
        u, v: `u[n]` and `v[n]` are this rank's blocks, like `psi.values`, without the factor exp(i bloch[n] . x).
        errors: `errors["mesh"]` and `errors["box"]` estimate, for each axis, the worst relative error of a frequency.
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

    def add_mode(self, psi: Wavefunction, index: int, amplitude: float) -> None:
        """Add amplitude (u + conj(v)) of the mode `index` to psi, on the same ranks. Its populations are kept."""
        index, own = checked_index(index, len(self)), self.psi
        fields = {"psi": own.stack, "u": self.u[index], "v": self.v[index]}

        def block(name: str, component: int) -> Array:
            return fields[name].reshape(own.stack.shape)[component]

        mode = StoredMode(block, own.names, own.grid.axes, own.angle, self.bloch[index], self.charges)
        add_stored_mode(psi, mode, amplitude)

    def grid_warnings(self) -> list[str]:
        """A sentence for each way in which the grid spoils the modes."""
        words = {"mesh": ("grid is too coarse", "use more points"), "box": ("box is too small", "enlarge it")}
        return [
            f"the {words[kind][0]} for the modes along {' and '.join(AXES[axis] for axis in axes)}: a frequency may be "
            f"off by {100 * min(max(errors), 1):.2g}%; {words[kind][1]}"
            for kind, errors in self.errors.items()
            if (axes := alarmed_axes(errors))
        ]
