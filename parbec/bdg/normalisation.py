"""From Ritz vectors to modes as they are listed: parted by symmetry, checked, normalised, and of a definite phase."""

import cmath
import math

import numpy as np
from scipy import linalg

from parbec.bdg.operator import Bogoliubov
from parbec.core.arrays import Array
from parbec.parallel.collective import on_root, reduced
from parbec.physics.kinetic import apply_derivatives
from parbec.physics.noise import smooth_noise

_NEUTRAL = 1e-4  # a norm below this share of |u|^2 + |v|^2 counts as none


def part_degenerate(operator: Bogoliubov, vectors: Array, frequencies: Array, tolerance: float) -> None:
    """Make each degenerate set orthogonal, and of definite angular momentum, wavenumber and component."""
    ends = 1 + np.flatnonzero(np.abs(np.diff(frequencies)) > tolerance)
    for members in np.split(vectors, ends):
        if len(members) > 1:
            _part(operator, members)


def _part(operator: Bogoliubov, members: Array) -> None:
    local = np.zeros((2, 2, len(members), len(members)), complex)  # of 1 and of the generator, for u and for v
    for half, index in np.ndindex(2, len(members)):
        for kind, field in enumerate((members[index, half], _generated(operator, members[index, half]))):
            local[kind, half, :, index] = (members[:, half] @ field.conj()).conj()
    (uu, vv), (on_u, on_v) = reduced(operator.comm, local)

    def solve() -> Array:
        sign = -1 if linalg.eigvalsh(uu - vv, uu + vv).min() > _NEUTRAL else 1
        return np.asarray(linalg.eigh(on_u + sign * on_v, uu + sign * vv)[1])

    mixing = on_root(operator.comm, solve)
    for half in range(2):
        members[:, half] = mixing.T @ members[:, half]


def _generated(operator: Bogoliubov, field: Array) -> Array:
    """A sum of the generators of all likely symmetries, with weights that let no two sets of their values tie."""
    grid = operator.hessian.psi.grid
    stack = field.reshape(-1, *grid.local_shape)
    turning = not any(grid.repeating[:2])
    # The kinetic energies at two opposite Bloch wavevectors differ by a momentum.
    bloch = np.sqrt([2, 3, 5][: grid.dim]) * grid.size * grid.repeating / 100
    result, other = np.empty_like(stack), np.empty_like(stack[0])
    for index, (values, target) in enumerate(zip(stack, result, strict=True)):
        apply_derivatives(grid, values, -float(turning), target, float(bloch.any()), bloch.tolist())
        if bloch.any():
            apply_derivatives(grid, values, 0.0, other, 1.0, (-bloch).tolist())
            target -= other
        target += math.e * index * values
    return result.reshape(-1)


def complete(operator: Bogoliubov, vector: Array, frequency: complex, is_zero: bool) -> float:
    """Scale a mode, and give it back its part along the phases. Returns its residual, worked out afresh."""
    grid = operator.hessian.psi.grid
    uu, vv = (grid.overlap(half, half) for half in vector)
    has_norm = not is_zero and uu - vv > _NEUTRAL * (uu + vv)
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


def fix_phases(operator: Bogoliubov, vectors: Array) -> None:
    """A standing wave is at the end of its swing at t = 0. What that leaves open is settled by a fixed random field."""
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
