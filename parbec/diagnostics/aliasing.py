"""What a grid is too coarse for, where a share of the whole norm would not show it.

A vortex core holds less of the norm the more gas surrounds it, so its short waves are measured point by point. A wall
or a lattice that falls between the points may leave psi smooth, so the potential is sampled between them too.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from parbec.core.arrays import Array, squared_modulus
from parbec.parallel.collective import reduced
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.gather import as_lines
from parbec.spectral.pencil_grid import Lines

# Of the Lagrangian coordinates, with the weight with which each component feels it.
Potentials = Sequence[tuple[Array, Callable[[list[Any]], Any]]]

SHORT_WAVES = 0.7  # the share of the highest wavenumber at which the high-pass filter begins
_OFFSET = (3 - math.sqrt(5)) / 2  # in cells. No lattice looks the same from both places


class Aliasing(NamedTuple):
    """For each axis, the signs that its spacing is too wide."""

    short_waves: Array  # the highest density anywhere of the high-pass filtered psi
    norm: Array  # of that filtered psi
    energy: Array  # by which that of the potentials changes if the points are shifted along the axis


class Wall(NamedTuple):
    """A wall counts only up to `height` above the potential where the density is above `edge`, or above `floor`.

    psi cannot enter a higher one, though its interpolation does.
    """

    height: float
    edge: float
    floor: float


def measure_aliasing(psi: Wavefunction, potentials: Potentials, wall: Wall) -> Aliasing:
    """The `Aliasing` of psi in these potentials. Collective."""
    grid, found = psi.grid, np.zeros((3, psi.grid.dim))
    for index, array in enumerate(psi.stack):
        felt = [(weights[index], function) for weights, function in potentials if weights[index]]
        for axis in range(grid.last_axis, -1, -1):
            array = grid.transpose(array, min(axis + 1, grid.last_axis), axis)
            lines, field, spacing = grid.lines[axis], as_lines(array, axis), grid.spacing[axis]
            peak, norm = _short_waves(lines, field, spacing)
            found[:2, axis] = max(found[0, axis], peak), found[1, axis] + norm
            found[2, axis] += _energy_change(lines, field, _OFFSET * spacing, felt, wall, grid.dim) if felt else 0
    return Aliasing(reduced(grid.comm, found[0], MPI.MAX), *np.abs(reduced(grid.comm, found[1:])) * grid.cell_volume)


def _short_waves(lines: Lines, field: Array, spacing: float) -> tuple[float, float]:
    basis = lines.basis
    beyond = np.clip((np.abs(basis.wavenumbers) * spacing / math.pi - SHORT_WAVES) / (1 - SHORT_WAVES), 0, 1)
    high_pass, peak, total = basis.multiplier(np.sin(math.pi / 2 * beyond) ** 2), 0.0, 0.0
    for batch in lines.tile.batches(field):
        density = squared_modulus(lines.multiplied(basis, high_pass, field, batch)[: batch.stop - batch.start])
        peak, total = max(peak, float(density.max())), total + float(density.sum())
    return peak, total


def _energy_change(
    lines: Lines, field: Array, offset: float, potentials: Sequence[tuple[float, Any]], wall: Wall, dim: int
) -> float:
    basis, order, total = lines.basis, lines.basis.order, 0.0
    along, angles = lines.along[order.indices], basis.wavenumbers * offset
    # psi(x + offset) = cos(k offset) psi + (sin(k offset) / k) dpsi/dx, mode by mode.
    even, odd = basis.multiplier(np.cos(angles)), basis.derivative(offset * np.sinc(angles / math.pi))

    def potential(places: Array, batch: slice) -> Array:
        coordinates = list(lines.across[: dim - 1, batch, None])
        coordinates.insert(lines.axis, places[None, :])
        with np.errstate(all="ignore"):  # a formula need be finite only at the grid's own points
            return np.asarray(sum(weight * function(coordinates) for weight, function in potentials))

    for batch in lines.tile.batches(field):
        count = batch.stop - batch.start
        shifted = lines.multiplied(basis, even, field, batch)[:count] * order.signs
        shifted += lines.multiplied(basis, odd, field, batch)[:count]
        order.load(lines.tile.rows, field, batch)
        density, here, there = (
            squared_modulus(lines.tile.rows[:count]),
            *(potential(along + s, batch) for s in (0, offset)),
        )
        ceiling = wall.height + np.where(density > wall.edge, here, wall.floor).max(axis=1, keepdims=True)
        total += float(np.sum(np.fmin(there, ceiling) * squared_modulus(shifted) - np.fmin(here, ceiling) * density))
    return total
