"""From Ritz vectors to the final BdG modes: quantum numbers, normalisation, residuals and a phase convention."""

import cmath
import math

import numpy as np
from scipy import linalg

from parbec.bdg.operator import BdGOperator
from parbec.core.arrays import Array
from parbec.parallel.collective import on_root, reduced
from parbec.physics.kinetic import apply_derivatives
from parbec.physics.noise import smooth_noise

_ZERO_NORM = 1e-4  # a norm |u|^2 - |v|^2 below this fraction of |u|^2 + |v|^2 counts as zero


def separate_degenerate(operator: BdGOperator, vectors: Array, frequencies: Array, tolerance: float) -> None:
    """Mix each degenerate set, in place, into orthogonal modes of definite L_z, wavenumber and component."""
    ends = 1 + np.flatnonzero(np.abs(np.diff(frequencies)) > tolerance)
    for members in np.split(vectors, ends):
        if len(members) > 1:
            _diagonalise_symmetries(operator, members)


def _diagonalise_symmetries(operator: BdGOperator, members: Array) -> None:
    local = np.zeros((2, 2, len(members), len(members)), complex)  # of 1 and of the generator, for u and for v
    for half, index in np.ndindex(2, len(members)):
        for kind, field in enumerate((members[index, half], _apply_generators(operator, members[index, half]))):
            local[kind, half, :, index] = (members[:, half] @ field.conj()).conj()
    (uu, vv), (on_u, on_v) = reduced(operator.comm, local)

    def solve() -> Array:
        sign = -1 if linalg.eigvalsh(uu - vv, uu + vv).min() > _ZERO_NORM else 1
        return np.asarray(linalg.eigh(on_u + sign * on_v, uu + sign * vv)[1])

    mixing = on_root(operator.comm, solve)
    for half in range(2):
        members[:, half] = mixing.T @ members[:, half]


def _apply_generators(operator: BdGOperator, field: Array) -> Array:
    """A sum of the generators of all likely symmetries, applied to `field`.

    The weights are incommensurate, so that different quantum numbers give different eigenvalues.
    """
    grid = operator.hessian.psi.grid
    stack = field.reshape(-1, *grid.local_shape)
    rotational = not any(grid.repeating[:2])
    # The kinetic energies at two opposite Bloch wavevectors differ by a momentum.
    bloch = np.sqrt([2, 3, 5][: grid.dim]) * grid.size * grid.repeating / 100
    result, other = np.empty_like(stack), np.empty_like(stack[0])
    for index, (values, target) in enumerate(zip(stack, result, strict=True)):
        apply_derivatives(grid, values, -float(rotational), target, float(bloch.any()), bloch.tolist())
        if bloch.any():
            apply_derivatives(grid, values, 0.0, other, 1.0, (-bloch).tolist())
            target -= other
        target += math.e * index * values
    return result.reshape(-1)


def normalise(operator: BdGOperator, vector: Array, frequency: complex, is_zero: bool) -> float:
    """Normalise a mode in place, and restore its part along the phase modes. Returns its recomputed residual.

    The integral of |u|^2 - |v|^2 becomes 1. For a mode of zero norm, that of |u|^2 + |v|^2 does.
    """
    grid = operator.hessian.psi.grid
    uu, vv = (grid.overlap(half, half) for half in vector)
    has_norm = not is_zero and uu - vv > _ZERO_NORM * (uu + vv)
    size = math.sqrt(uu - vv if has_norm else uu + vv)
    vector /= size

    residual, along = vector * np.array([[-frequency], [frequency]]), np.zeros(len(operator.phases), complex)
    image = np.empty(vector.shape, operator.dtype)
    for factor, part in ((1, vector.real), (1j, vector.imag)) if operator.dtype is float else ((1, vector),):
        if grid.overlap(part, part):
            along += factor * operator.apply(part, image).mean(axis=0)
            residual += factor * image
    if not is_zero:
        operator.add_phases(vector, np.array([along, -along]) / frequency)
    return math.sqrt(grid.overlap(residual, residual) / (uu + vv)) * size


def fix_phases(operator: BdGOperator, vectors: Array) -> None:
    """Fix each mode's arbitrary phase, in place.

    A standing wave gets its largest density modulation at t = 0. The overlap with a fixed random field settles its
    sign, and the phase of any other mode.
    """
    grid, psi = operator.hessian.psi.grid, operator.hessian.psi.stack.reshape(-1)
    noise = np.array([smooth_noise(grid, seed, psi).copy() for seed in range(psi.size // math.prod(grid.local_shape))])
    for u, v in vectors:
        density = psi.conj() * u + psi * v
        local = [np.dot(density, density), np.vdot(density, density), np.vdot(noise, u)]
        square, size, overlap = reduced(grid.comm, local)
        phase = cmath.exp(1j * cmath.phase(overlap))
        if abs(square) > 0.01 * abs(size) > 1e-14 and not any(operator.hessian.bloch):
            standing = cmath.exp(0.5j * cmath.phase(square))
            phase = standing * math.copysign(1, (phase / standing).real)
        u /= phase
        v /= phase
