"""The vortices and winding numbers of a state, to tell whether a minimisation has kept those that were imprinted."""

import copy
import math

import numpy as np

from parbec.core.arrays import Array, pieces, squared_modulus
from parbec.diagnostics.vortices import find_vortices
from parbec.groundstate.fixed_phase import noise_amplitude, write_phase_factors
from parbec.parallel.collective import reduced, total
from parbec.physics.wavefunction import Wavefunction

# For each component: its quanta of anticlockwise and of clockwise circulation, then its winding number along each axis.
Circulation = list[list[int]]

_EMPTY = 1e-6  # a component with a smaller norm has no phase to speak of
_DILUTE = 1e-4  # of the peak density
_ROUNDING, _EXACT_SHARE = 1e-15, 2e-3  # a state with that share of points so far below its peak came from a formula


def circulation(psi: Wavefunction, scratch: Array, rotating: bool) -> Circulation:
    """The circulation of psi. It overwrites the field `scratch`. Collective.

    A narrow initial guess will spread, so vortices count further out than for `find_vortices`: everywhere if the tails
    come from a formula, and otherwise down to 1e-4 of the peak density, unless rotation fills the tails with them.
    """
    norms = psi.masses()
    parts = zip(psi.parts, norms > _EMPTY * norms.sum(), strict=True)
    return [_of_component(part, scratch, rotating) if filled else [0] * (2 + psi.grid.dim) for part, filled in parts]


def has_lost(before: Circulation, after: Circulation) -> bool:
    """Whether any vortex or winding is gone. Further ones may have come."""
    old, new = np.array(before), np.array(after)
    return bool(np.any(new * np.sign(old) < np.abs(old)))


def described(state: Circulation) -> str:
    """Such as "1 vortex and 1 antivortex", summed over the components."""
    positive, negative = np.sum(state, axis=0)[:2].tolist()
    counts = ((positive, "vort"), (negative, "antivort"))
    words = [f"{count} {stem}{'ex' if count == 1 else 'ices'}" for count, stem in counts if count]
    words += [f"winding number {n} along {axis}" for row in state for axis, n in zip("xyz", row[2:], strict=False) if n]
    return " and ".join(words) or "no vortex or winding"


def _of_component(psi: Wavefunction, scratch: Array, rotating: bool) -> list[int]:
    grid, peak, densest = psi.grid, psi.peak_density(), _densest_point(psi)
    counted, is_exact = copy.copy(psi), _has_exact_tails(psi, peak)
    counted.stack = scratch[None]
    write_phase_factors(psi.values, 0.0, scratch)
    for piece in () if is_exact else pieces(scratch.shape):
        scratch[piece] *= np.abs(psi.values[piece]) ** (1 if rotating else 0.5)
    positions, charges = find_vortices(counted)
    has_lines = grid.dim == 3 and len(charges) > 0
    if has_lines:  # each counts once, where it crosses the densest plane
        crossing = np.abs(positions[:, 2] - grid.axes[2][densest[2]]) < 1e-9 * grid.spacing[2]
        positions, charges = positions[crossing], charges[crossing]
    # The hole of a ring is too dilute for its vortices to be found, so the winding round the ring stands for them.
    middle = np.array([n // 2 for n in grid.points[:2]] + densest[2:])
    radius = math.hypot(*(grid.axes[axis][densest[axis]] for axis in range(2)))
    if abs(_values_at(psi, middle[:, None])[0]) ** 2 < _DILUTE * peak and 2 * radius < min(grid.size[:2]):
        winding = _winding(psi, _circle(psi, radius, densest), peak)
        if winding is not None and not is_exact:
            charges = np.append(charges[np.hypot(*positions.T[:2]) > radius], winding)
            has_lines = has_lines and bool(charges.any())
    quanta = [int(charges[charges > 0].sum()), int(-charges[charges < 0].sum())]
    if any(quanta) or has_lines:  # the winding along an axis then depends on the path
        return (quanta if any(quanta) else [1, 0]) + [0] * grid.dim
    lines = [_line(psi, axis, densest) if wraps else None for axis, wraps in enumerate(grid.periodic)]
    return quanta + [0 if line is None else _winding(psi, line, peak) or 0 for line in lines]


def _has_exact_tails(psi: Wavefunction, peak: float) -> bool:
    """Whether psi falls smoothly below the rounding errors that a transform would have left."""
    moduli = (np.abs(psi.values[piece]) for piece in pieces(psi.values.shape))
    count = sum(int(np.sum((each > 0) & (each < _ROUNDING * math.sqrt(peak)))) for each in moduli)
    return total(psi.grid.comm, count) > _EXACT_SHARE * math.prod(psi.grid.points) and not noise_amplitude(psi)


def _densest_point(psi: Wavefunction) -> list[int]:
    """The indices of the first point whose density is the peak's, but for rounding."""
    grid, found, level = psi.grid, [], (1 - 1e-6) * psi.peak_density()
    for index, plane in enumerate(psi.values):
        if len(places := np.argwhere(squared_modulus(plane) >= level)):
            found = [[int(n + (block.start or 0)) for n, block in zip((index, *places[0]), grid.block, strict=True)]]
            break
    return list(min(point for points in grid.comm.allgather(found) for point in points))


def _line(psi: Wavefunction, axis: int, through: list[int]) -> Array:
    path = np.repeat(np.array(through)[:, None], psi.grid.points[axis], axis=1)
    path[axis] = np.arange(psi.grid.points[axis])
    return path


def _circle(psi: Wavefunction, radius: float, through: list[int]) -> Array:
    """The grid points nearest to a circle about the z axis."""
    grid = psi.grid
    angles = np.linspace(0, 2 * math.pi, 4 * max(grid.points[:2]), endpoint=False)
    path = np.repeat(np.array(through)[:, None], len(angles), axis=1)
    for axis, positions in enumerate((radius * np.cos(angles), radius * np.sin(angles))):
        path[axis] = np.clip(np.rint((positions - grid.axes[axis][0]) / grid.spacing[axis]), 0, grid.points[axis] - 1)
    return path


def _values_at(psi: Wavefunction, path: Array) -> Array:
    """psi at the grid points whose indices are the columns of `path`, on all ranks."""
    local = path - np.array([block.start or 0 for block in psi.grid.block])[:, None]
    own = np.all((local >= 0) & (local < np.array(psi.values.shape)[:, None]), axis=0)
    values = np.zeros(len(own), complex)
    values[own] = psi.values[tuple(local[:, own])]
    return np.asarray(reduced(psi.grid.comm, values.view(float))).view(complex)


def _winding(psi: Wavefunction, path: Array, peak: float) -> int | None:
    """The winding number along a closed path, or None if that leaves the cloud or crosses a node."""
    values = _values_at(psi, path)
    steps = np.angle(np.roll(values, -1) * values.conj())
    if squared_modulus(values).min() < _DILUTE**2 * peak or np.abs(steps).max() > 0.9 * math.pi:
        return None
    return round(steps.sum() / (2 * math.pi))
