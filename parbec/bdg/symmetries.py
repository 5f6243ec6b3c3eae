"""The spatial symmetries that a state breaks, and the continuum above a self-bound one."""

import math

import numpy as np

from parbec.core.arrays import Array
from parbec.diagnostics.indicators import Indicators
from parbec.model.hessian import Hessian
from parbec.parallel.collective import largest, reduced
from parbec.physics.wavefunction import Wavefunction

_UNIFORM = 1e-4  # a state is unchanged if a shift by its box, or a turn by a radian, has a squared norm below this
_HELD = 0.1  # a boundary that gives a larger error holds the state in place
_RIGID = 0.9  # the share of a Goldstone mode's density perturbation that is a rigid motion


def translations(hessian: Hessian) -> list[Array]:
    """The fields d psi / dx along which the state moves at no cost, orthonormal to each other and to its phases.

    For each field f, (u, v) = (f, conj(f)) is a Goldstone mode. They exist only without a Bloch wavevector.
    """
    psi, grid, equation = hessian.psi, hessian.psi.grid, hessian.hamiltonian.equation
    varying = any(not field.is_rate for field in equation.fields)  # a loss rate plays no part in the modes
    if any(hessian.bloch) or equation.external or equation.user_terms or varying:
        return []
    untrapped = np.flatnonzero(~equation.trap_frequencies(psi.t).any(axis=0)).tolist()
    if not (axes := [axis for axis in untrapped if axis == 2 or not hessian.omega]):
        return []
    now = Indicators(psi, hessian.hamiltonian)
    from_boundaries = now.boundary_errors([axis for axis in now.open_axes if grid.periodic[axis]])
    gradient, found = grid.gradient(psi.stack), list[Array]()
    for axis in (axis for axis in axes if from_boundaries[axis] < _HELD):
        field = gradient[axis]
        for other in (*((weights * psi.stack.T).T for weights in hessian.phases), *found):
            field -= reduced(grid.comm, np.vdot(other, field)) * grid.cell_volume * other
        if (norm := grid.overlap(field, field)) * grid.size[axis] ** 2 > _UNIFORM:
            found.append(field / math.sqrt(norm))
    return found


def is_rigid_motion(psi: Wavefunction, u: Array, v: Array, free_axes: list[int]) -> bool:
    """Whether a mode only turns the density about the origin, or shifts it along the `free_axes`."""
    grid, x = psi.grid, psi.grid.local_axes()
    density, change = (psi.stack.conj() * psi.stack).real, psi.stack.conj() * u + psi.stack * v
    slopes = 2 * (psi.stack.conj() * grid.gradient(psi.stack)).real
    motions = [slopes[axis] * grid.size[axis] for axis in free_axes]
    motions += [x[a] * slopes[b] - x[b] * slopes[a] for a in range(grid.dim) for b in range(a)]
    gram = reduced(grid.comm, [[np.vdot(left, right) for right in motions] for left in motions])
    sizes, mixtures = np.linalg.eigh(gram)
    parts = mixtures.T @ reduced(grid.comm, [np.vdot(motion, change) for motion in motions])
    broken = sizes * grid.cell_volume > _UNIFORM * grid.overlap(density, density)
    rigid = np.sum(np.abs(parts[broken]) ** 2 / sizes[broken]) * grid.cell_volume
    return bool(rigid > _RIGID * grid.overlap(change, change))


def emission_threshold(hessian: Hessian) -> float:
    """The frequency above which a mode of a self-bound state emits atoms, or infinity if the state is not one.

    It is -mu, plus the zero-point energy of any trap across the free axes.
    """
    psi, grid, equation = hessian.psi, hessian.psi.grid, hessian.hamiltonian.equation
    free = [axis for axis in equation.untrapped_axes if not grid.repeating[axis]]
    if not free or equation.external or equation.couplings or hessian.omega:
        return math.inf
    # The Hessian's potential is the full one less each component's chemical potential.
    hessian.hamiltonian.potential_energy(psi, potential := np.empty(psi.stack.shape), np.empty_like(psi.stack))
    mu = largest(grid.comm, np.max(potential - hessian.potential))
    threshold = equation.trap_frequencies(psi.t).sum(axis=1).min() / 2 - mu
    return float(threshold) if threshold > 0 else math.inf
