"""The BdG modes that the solver has found, and exciting one of them in a state."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parbec.accuracy.verdict import alarmed_axes
from parbec.bdg.mode_table import ModeTable
from parbec.bdg.modes_task import checked_index, require_whole_waves
from parbec.bdg.phase_convention import relative_phases
from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.model.conservation import ConservedNorms
from parbec.model.hessian import EMPTY
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES
from parbec.spectral.resample import resample
from parbec.spectral.rigid_motion import rotated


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


class StoredMode(NamedTuple):
    """A mode on a grid of `axes`. `block(name, j)` is this rank's part of component j of "psi", "u" or "v"."""

    block: Callable[[str, int], Array]
    names: tuple[str, ...]
    axes: Sequence[Array]
    angle: float
    bloch: Sequence[float]
    charges: Array


def add_stored_mode(psi: Wavefunction, mode: StoredMode, amplitude: float) -> None:
    """psi += amplitude (u + conj(v)), keeping the populations. psi may have another grid, angle and phase.

    What the mode puts into an empty component stays there, at the cost of the others.
    """
    grid, amplitude = psi.grid, values.number(amplitude, "amplitude")
    if psi.names != mode.names or grid.dim != len(mode.axes):
        raise InputError("belongs to a gas with other components or axes than this state's", "mode")
    require_whole_waves(mode.bloch, grid)

    def here(name: str) -> Array:
        stack = np.empty_like(psi.stack)
        for index, target in enumerate(stack):
            resample(grid, mode.block(name, index), mode.axes, target, same_boundaries=True)
            target[...] = rotated(grid, target, mode.angle - psi.angle)
        return stack

    norms, state = psi.masses(), here("psi")
    factors = (
        amplitude * relative_phases(psi, state, mode.charges) * math.sqrt(norms.sum() / grid.overlap(state, state))
    )
    wave = np.exp(1j * sum(q * x for q, x in zip(mode.bloch, grid.local_axes(), strict=True)))
    for target, factor, u, v in zip(psi.stack, factors, here("u"), here("v"), strict=True):
        target += factor * (u * wave + (v * wave).conj())
    filled, scales = norms > EMPTY, np.ones(len(norms))
    scales[filled] = ConservedNorms(mode.charges[:, filled], norms[filled]).factors((grown := psi.masses())[filled])
    scales *= math.sqrt(norms.sum() / (scales**2 @ grown))
    for target, scale in zip(psi.stack, scales, strict=True):
        target *= scale
