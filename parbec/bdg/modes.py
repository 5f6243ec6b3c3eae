"""The modes that a search has found."""

from collections.abc import Mapping
from dataclasses import dataclass

from parbec.accuracy.verdict import LIMITS
from parbec.bdg.excite import StoredMode, add_stored_mode
from parbec.bdg.mode_table import ModeTable
from parbec.bdg.options import checked_index
from parbec.core.arrays import Array
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES


@dataclass(frozen=True, eq=False)
class Excitations(ModeTable):
    """`psi` is the state as it was tightened.

    `u[n]` and `v[n]` are this rank's blocks, shaped like `psi.values`, and lack the factor exp(i bloch[n] . x).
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
