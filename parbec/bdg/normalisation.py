"""From Ritz vectors to the final BdG modes: quantum numbers, normalisation and residuals."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from parbec.bdg.operator import BdGOperator
from parbec.core.arrays import Array
from parbec.parallel.collective import on_root, reduced
from parbec.physics.kinetic import apply_derivatives

_ZERO_NORM = 1e-4  # a norm |u|^2 - |v|^2 below this fraction of |u|^2 + |v|^2 counts as zero

_SAME = 0.01  # quantum numbers that differ by less do not tell two modes apart


def degenerate_sets(frequencies: Array, splittings: Array) -> list[Array]:
    """The indices of each set of modes whose frequencies differ by no more than their `splittings`."""
    apart = np.abs(np.diff(frequencies)) > np.maximum(splittings[1:], splittings[:-1])
    return np.split(np.arange(len(frequencies)), 1 + np.flatnonzero(apart))


def separate_degenerate(operator: BdGOperator, members: Array, is_zero: bool) -> None:
    """Mix a degenerate set, in place, into orthonormal modes of definite L_z, wavenumber and component.

    Those that this leaves mixed, as in a trap that is round about x, get a definite parity along each axis.
    """
    if len(members) > 1:
        numbers = _diagonalise(operator, members, functools.partial(_apply_generators, operator), is_zero)
        for alike in np.split(members, 1 + np.flatnonzero(np.diff(numbers) > _SAME)):
            if len(alike) > 1:
                _diagonalise(operator, alike, _anisotropy(operator), is_zero)


def _diagonalise(operator: BdGOperator, members: Array, apply: Callable[[Array], Array], is_zero: bool) -> Array:
    """Mix `members` into eigenvectors of `apply`, with the norm of `normalise`. Returns the eigenvalues."""
    local = np.zeros((2, 2, len(members), len(members)), complex)  # of 1 and of the operator, for u and for v
    for half, index in np.ndindex(2, len(members)):
        for kind, field in enumerate((members[index, half], apply(members[index, half]))):
            local[kind, half, :, index] = (members[:, half] @ field.conj()).conj()
    (uu, vv), (on_u, on_v) = reduced(operator.comm, local) * operator.hessian.psi.grid.cell_volume

    def solve() -> Sequence[Array]:
        sign = -1 if not is_zero and linalg.eigvalsh(uu - vv, uu + vv).min() > _ZERO_NORM else 1
        return tuple(linalg.eigh(on_u + sign * on_v, uu + sign * vv))

    eigenvalues, mixing = on_root(operator.comm, solve)
    for half in range(2):
        members[:, half] = mixing.T @ members[:, half]
    return eigenvalues


def _anisotropy(operator: BdGOperator) -> Callable[[Array], Array]:
    """Multiplication by a smooth function that is even along each axis, and has no other symmetry."""
    psi, factor = operator.hessian.psi, np.zeros(())
    grid, density = psi.grid, psi.density()
    for axis, (x, local) in enumerate(zip(grid.axes, grid.local_axes(), strict=True)):
        profile = grid.marginal(density, axis)
        centre = np.average(x, weights=profile)
        if not grid.repeating[axis]:
            variance = np.average((x - centre) ** 2, weights=profile)
            factor = factor + math.e**-axis * np.exp(-((local - centre) ** 2) / variance)
    return lambda field: (factor * field.reshape(psi.stack.shape)).reshape(-1)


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
    """Normalise a mode in place, and restore its part along the zero modes. Returns its recomputed residual.

    The integral of |u|^2 - |v|^2 becomes 1. For a mode of zero norm, that of |u|^2 + |v|^2 does.
    """
    grid = operator.hessian.psi.grid
    uu, vv = (grid.overlap(half, half) for half in vector)
    has_norm = not is_zero and uu - vv > _ZERO_NORM * (uu + vv)
    size = math.sqrt(uu - vv if has_norm else uu + vv)
    vector /= size

    residual = vector * np.array([[-frequency], [frequency]])
    removed = np.zeros((2, len(operator.phases) + len(operator.translations)), complex)
    image = np.empty(vector.shape, operator.dtype)
    for factor, part in ((1, vector.real), (1j, vector.imag)) if operator.dtype is float else ((1, vector),):
        if grid.overlap(part, part):
            removed += factor * operator.apply(part, image)
            residual += factor * image
    if not is_zero:
        operator.restore_zero_modes(vector, removed, frequency)
    return math.sqrt(grid.overlap(residual, residual) / (uu + vv)) * size
