"""The constraint of `fix_phase`: psi = f exp(i theta), with theta given, and f real and not negative."""

import math

import numpy as np

from parbec.core.arrays import Array, pieces
from parbec.parallel.collective import largest, reduced
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid

_FAINT = 1e-3  # of the peak amplitude; only below this may the phase be noise
_ROUGH_SHARE = 0.1  # of the faint points; vortex cores and nodes make up far less
_TINY = 1e-290  # dividing by less could overflow
_PENALTY = 2.0  # times the highest kinetic energy of the grid


class FixedPhase:
    """The phase of each component, as the stack `factors` = exp(i theta). Where a factor is 0, the phase is free."""

    def __init__(self, grid: Grid, factors: Array) -> None:
        self.factors = factors
        self._penalty = _PENALTY * sum((math.pi / spacing) ** 2 / 2 for spacing in grid.spacing)
        self._slack = _FAINT / math.sqrt(
            math.prod(grid.size)
        )  # penalising the ripples in the tails would slow all down

    @classmethod
    def of(cls, psi: Wavefunction, interpolated: bool = False) -> "FixedPhase":
        """The phase of psi. It is free where psi is zero or noise, as are the tails of an `interpolated` state."""
        factors = np.zeros_like(psi.stack)
        for part, out in zip(psi.parts, factors, strict=True):
            floor = _FAINT * math.sqrt(part.peak_density()) if interpolated else noise_amplitude(part)
            write_phase_factors(part.values, floor, out)
        return cls(psi.grid, factors)

    def project(self, stack: Array) -> None:
        """Remove the part of a stack that would change the phase."""
        for piece in pieces(stack.shape):
            factors, values = self.factors[piece], stack[piece]
            values -= 1j * factors * (factors.conj() * values).imag

    def penalise(self, stack: Array, potential: Array) -> float:
        """Add a high potential wherever f is negative, and return this rank's sum of it over the density.

        A change of sign is a change of phase that no projection sees. It would let a dark soliton leave.
        """
        total = 0.0
        for piece in pieces(stack.shape):
            depth = np.maximum(-(self.factors[piece].conj() * stack[piece]).real, self._slack)
            added = self._penalty * (1 - self._slack / depth)
            potential[piece] += added
            total += float(np.vdot(added, depth**2))
        return total


def write_phase_factors(values: Array, floor: float, out: Array) -> None:
    """out = values / |values|, or 0 where |values| is not above `floor`."""
    for piece in pieces(values.shape):
        moduli = np.abs(values[piece])
        out[piece] = values[piece] / np.where(moduli > max(floor, _TINY), moduli, math.inf)


def noise_amplitude(psi: Wavefunction) -> float:
    """The amplitude up to which the phase of one component jumps from point to point, or 0 if its tails are smooth."""
    counts, highest, faint = np.zeros(2), 0.0, _FAINT * math.sqrt(psi.peak_density())
    for plane in psi.values:  # each holds whole lines along the last axis
        moduli, steps = np.abs(plane[..., 1:]), np.diff(np.angle(plane))
        tails = (moduli > _TINY) & (moduli < faint) & (plane[..., :-1] != 0)
        rough = tails & (np.cos(steps) < 0)
        counts += tails.sum(), rough.sum()
        highest = max(highest, moduli.max(where=rough, initial=0.0))
    tail_points, rough_points = reduced(psi.grid.comm, counts)
    return largest(psi.grid.comm, highest) if rough_points > _ROUGH_SHARE * tail_points else 0.0
