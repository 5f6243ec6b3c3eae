"""Exciting one BdG mode of a state."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from parbec.bdg.bdg_options import require_whole_waves
from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.model.conservation import ConservedNorms
from parbec.model.hessian import EMPTY
from parbec.parallel.collective import reduced
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.resample import resample
from parbec.spectral.rigid_motion import rotated


class StoredMode(NamedTuple):
    """`block(name, j)` is component j of "psi", "u" or "v": the part that this rank would hold on a grid of `axes`."""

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

    masses, state = psi.masses(), here("psi")
    overlaps = reduced(grid.comm, [np.vdot(*pair) for pair in zip(state, psi.stack, strict=True)])
    phases = np.exp(1j * np.angle(np.where(masses > EMPTY, overlaps, overlaps.sum())))
    factors = amplitude * phases * math.sqrt(masses.sum() / grid.overlap(state, state))
    wave = np.exp(1j * sum(q * x for q, x in zip(mode.bloch, grid.local_axes(), strict=True)))
    for target, factor, u, v in zip(psi.stack, factors, here("u"), here("v"), strict=True):
        target += factor * (u * wave + (v * wave).conj())
    filled, scales = masses > EMPTY, np.ones(len(masses))
    scales[filled] = ConservedNorms(mode.charges[:, filled], masses[filled]).factors((grown := psi.masses())[filled])
    scales *= math.sqrt(masses.sum() / (scales**2 @ grown))
    for target, scale in zip(psi.stack, scales, strict=True):
        target *= scale
