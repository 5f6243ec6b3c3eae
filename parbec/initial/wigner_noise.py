"""Quantum and thermal fluctuations, as in the truncated-Wigner method.

Each mode of the trap but the lowest, up to a cutoff, gets a complex Gaussian amplitude whose mean square is n + 1/2
atoms, where n is the Bose occupation. The modes are products over the axes, so their sum is a few matrix products.
"""

import functools
import math

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array, pieces
from parbec.initial import trap_modes
from parbec.initial.trap_modes import TrapModes
from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid
from parbec.spectral.rigid_motion import rotated

_SCATTERED = 0.02  # the share of the added norm that may reach the ends of the grid before the error monitor counts it


def add_fluctuations(
    psi: Wavefunction,
    model: Model,
    *,
    atoms: float,
    cutoff: float,
    temperature: float = 0.0,
    seed: int = 0,
    stage: int = 1,
) -> float:
    """Add the noise of the truncated Wigner method to `psi`, in the modes of the model's trap, and return its norm.

    Each mode gets n + 1/2 atoms on average, where n is its Bose occupation. psi is not normalised again. The noise
    does not depend on the grid or the ranks.

    Args:
        atoms: the number of atoms that a norm of 1 stands for.
        cutoff: the energy, above that of the lowest mode, up to which modes get noise.
        temperature: k_B T, in the unit of energy.
        seed, stage: each pair gives independent noise.
    """
    atoms = values.positive(atoms, "atoms")
    temperature = values.not_negative(temperature, "temperature")
    stream = [values.whole(seed, "seed", least=0), values.count(stage, "stage")]
    each = trap_modes.modes_by_axis(Equation(model, psi.grid), psi.t, cutoff)
    if (grid := psi.grid.holding(trap_modes.extent_of(each, trap_modes.AMPLE_ROOM))) is not psi.grid:
        psi.regrid(grid)
    trap_modes.require_room(each, grid)
    added = 0.0
    for index, (field, modes_by_axis) in enumerate(zip(psi.stack, each, strict=True)):
        draw = functools.partial(_amplitudes, modes_by_axis, cutoff, temperature, [*stream, index])
        noise = rotated(grid, _summed(grid, modes_by_axis, draw, field), -psi.angle)  # the trap is Eulerian
        noise /= math.sqrt(atoms)
        field += noise
        added += grid.overlap(noise, noise)
    psi.noise_floor += _SCATTERED * added / psi.mass()
    return added


def _amplitudes(
    modes_by_axis: list[TrapModes], cutoff: float, temperature: float, stream: list[int], first: int
) -> Array:
    """The random amplitudes of the modes whose index along x is `first`. Each row has a random stream of its own."""
    along_x, *others = (each.energies for each in modes_by_axis)
    energies = along_x[first] + functools.reduce(np.add.outer, others)
    rows = np.atleast_2d(energies)
    chosen = (rows > 0) & (rows <= cutoff * (1 + 1e-9))
    drawn = np.zeros(rows.shape, complex)
    for row in np.flatnonzero(chosen.any(axis=1)).tolist():
        drawn[row] = np.random.default_rng([*stream, first, row]).standard_normal(2 * rows.shape[1]).view(complex)
    # n + 1/2 = coth(E / 2 k T) / 2, and each of the two parts carries half of it.
    variances = 0.25 / np.tanh(np.where(chosen, rows, 1) / (2 * temperature)) if temperature else 0.25
    return np.reshape(drawn * np.sqrt(variances * chosen), np.shape(energies))


def _summed(grid: Grid, modes_by_axis: list[TrapModes], draw: functools.partial[Array], beside: Array) -> Array:
    """This rank's block of the sum over modes, in scratch memory."""
    pairs = zip(modes_by_axis, grid.local_axes(), strict=True)
    along_x, along_y, *along_z = (modes.at(x.ravel()) for modes, x in pairs)
    total = grid.pencils.scratch(grid.local_shape, complex, beside)
    total[...] = 0
    count, batch = len(along_x), max(1, len(total) // 4)  # so that the planes take less memory than the block
    for start in range(0, count, batch):
        numbers = range(start, min(start + batch, count))
        planes = np.array([functools.reduce(np.matmul, [along_y.T, draw(number), *along_z]) for number in numbers])
        for piece in pieces(total.shape):
            total[piece] += np.tensordot(along_x[numbers.start : numbers.stop, piece[0]].T, planes[:, *piece[1:]], 1)
    return total
