"""The phase of a BdG mode, which the eigenproblem leaves open.

It is fixed by an overlap with a test function that is scaled to the field itself. So it depends on neither the grid,
the length unit nor the ranks.
"""

import cmath
import math

import numpy as np

from parbec.core.arrays import Array, squared_modulus
from parbec.model.hessian import EMPTY
from parbec.parallel.collective import reduced
from parbec.physics.kinetic import measure_spectra
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid

# The Gaussians of the test function along each axis: their centres, in RMS widths of the field, and their weights.
# No symmetry relates them. The first dominates, and the others reach a field that has a gap there.
_CENTRES = np.outer([-0.93, -0.71, -0.59], [1, 0.47, -0.13, -0.79, -1.37, 1.61])
_WEIGHTS = np.array([1, 0.11, 0.07, 0.05, 0.03, 0.13])
_FILLS = 0.01  # a field fills a periodic axis if its density at the ends is above this share of the peak
_ORTHOGONAL = 1e-4  # a normalised overlap below this has no reliable phase


def generic_overlap(grid: Grid, field: Array) -> complex:
    """The integral of `field` times a positive test function that has no symmetry. Collective.

    Along each axis that is a sum of Gaussians, about as wide as the field's lobes.
    """
    density, spectra, weighted = squared_modulus(field), measure_spectra(grid, field, with_lz=False), field
    for axis, (x, local, side) in enumerate(zip(grid.axes, grid.local_axes(), grid.size, strict=True)):
        profile, power = grid.marginal(density, axis), spectra.power[axis]
        if not profile.sum() > 1e-200:
            return 0j
        k = math.sqrt(np.average(grid.lines[axis].basis.wavenumbers ** 2, weights=power))
        if grid.repeating[axis] or (grid.periodic[axis] and profile[[0, -1]].max() > _FILLS * profile.max()):
            offsets = local[..., None] - x.mean() - _CENTRES[axis] * side / math.sqrt(12)
            offsets = side / math.pi * np.sin(math.pi * offsets / side)
        else:
            centre = np.average(x, weights=profile)
            width = math.sqrt(np.average((x - centre) ** 2, weights=profile))
            offsets = local[..., None] - centre - _CENTRES[axis] * width
        weighted = weighted * (np.exp(-((k * offsets) ** 2) / 2) @ _WEIGHTS)
    return complex(grid.integrate(weighted))


def fix_phases(psi: Wavefunction, charges: Array, vectors: Array, bloch: bool) -> None:
    """Fix the phase of each mode (u, v) of `psi`, in place.

    A standing wave gets its largest density modulation at t = 0. The generic overlap of u, relative to that of psi,
    settles its sign, and the phase of any other mode.
    """
    grid, stack, total = psi.grid, psi.stack, psi.density()
    of_state = np.array([generic_overlap(grid, field) for field in stack])
    weights = _completed(of_state, psi.masses() > EMPTY, charges).conj() * math.e ** -np.arange(len(stack))
    for vector in vectors:
        u, v = vector.reshape(2, *stack.shape)
        density = stack.conj() * u + stack * v
        local = [np.sum(density**2), np.vdot(density, density), np.sum(total * squared_modulus(u))]
        square, size, scale = reduced(grid.comm, local)
        phase = cmath.exp(1j * cmath.phase(weights @ [generic_overlap(grid, field) for field in u]))
        if abs(square) > 0.01 * abs(size) > 1e-10 * abs(scale) and not bloch:
            standing = cmath.exp(0.5j * cmath.phase(square))
            phase = standing * math.copysign(1, (phase / standing).real)
        vector /= phase


def relative_phases(psi: Wavefunction, stationary: Array, charges: Array) -> Array:
    """For each component, the phase factor that takes the `stationary` stack, and so its modes, to `psi`."""
    grid, pairs = psi.grid, list(zip(stationary, psi.stack, strict=True))
    overlaps = reduced(grid.comm, [np.vdot(*pair) for pair in pairs]) * grid.cell_volume
    before, now = np.array([grid.overlap(field, field) for field in stationary]), psi.masses()
    filled = (before > EMPTY) & (now > EMPTY)
    # As when a vortex has been imprinted since.
    for index in np.flatnonzero(filled & (np.abs(overlaps) < _ORTHOGONAL * np.sqrt(before * now))):
        old, new = (generic_overlap(grid, field) for field in pairs[index])
        overlaps[index] = old.conjugate() * new
    return _completed(overlaps, filled, charges)


def _completed(overlaps: Array, filled: Array, charges: Array) -> Array:
    """The phase factors of the `filled` components' overlaps, and for the others those that the symmetries imply.

    An empty component's own overlap is rounding noise. Each row of `charges` generates a symmetry.
    """
    if not filled.any():
        return np.ones(len(overlaps), complex)
    common = np.angle(overlaps[filled][0])
    # Real states have relative phases of 0 and pi, so the branch cut is put elsewhere.
    angles = np.angle(overlaps * np.exp(-1j * (common + 1))) + 1
    implied = charges.T @ np.linalg.lstsq(charges[:, filled].T, angles[filled], rcond=None)[0]
    return np.asarray(np.exp(1j * (common + np.where(filled, angles, implied))))
