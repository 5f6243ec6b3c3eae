"""Finding the orientation of a vortex lattice, or of an array of droplets, in a round trap.

Only the grid and the box tell one orientation from another, so the energy has a nearly flat, curved valley, along which
conjugate gradients creep for many thousands of iterations. Instead a spring holds the orientation while all else
relaxes. Its stretch then gives the torque, and the state is turned bodily toward an angle at which that vanishes.
"""

import math

from parbec.core.arrays import Array, pieces
from parbec.diagnostics.indicators import Indicators
from parbec.physics.kinetic import apply_derivatives
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.rigid_motion import rotated

_LARGEST_TURN = 0.02  # radians; the grid ripples the energy over the angle that a cell takes up at the cloud's edge
_NORM_AT_THE_EDGE = 1e-4


def next_turn(torque: float, last_turn: float, last_torque: float) -> float:
    """A secant step toward zero torque, or a longer step downhill where the energy is not convex."""
    longest = min(4 * abs(last_turn), _LARGEST_TURN) or _LARGEST_TURN
    convex = last_turn * (last_torque - torque) > 0
    return math.copysign(min(abs(last_turn * torque / (last_torque - torque)), longest) if convex else longest, torque)


def is_round(now: Indicators) -> bool:
    """Whether the energy is all but blind to a turn of this state about z. A cloud that fills the box cannot turn."""
    psi, hamiltonian = now.psi, now.hamiltonian
    if now.outside_cylinder > _NORM_AT_THE_EDGE:
        return False
    angle, here = psi.angle, hamiltonian.potential_energy(psi).by_term.values()
    psi.angle += 1.0
    there = hamiltonian.potential_energy(psi).by_term.values()
    psi.angle = angle
    return abs(sum(there) - sum(here)) < 1e-5 * sum(map(abs, here))


def turning_direction(psi: Wavefunction, out: Array) -> float:
    """out = -i (L_z - <L_z>) psi, normalised: how psi changes as it turns anticlockwise. Returns the norm it had."""
    grid = psi.grid
    for values, target in zip(psi.stack, out, strict=True):
        apply_derivatives(grid, values, -1.0, target, kinetic=0.0)
    lz = grid.overlap(psi.stack, out)
    for piece in pieces(out.shape):
        out[piece] = -1j * (out[piece] - lz * psi.stack[piece])
    norm = math.sqrt(grid.overlap(out, out))
    out /= norm or 1.0
    return norm


def turn(psi: Wavefunction, angle: float) -> None:
    """Rotate psi anticlockwise about z."""
    for values in psi.stack:
        values[...] = rotated(psi.grid, values, -angle)
