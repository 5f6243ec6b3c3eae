"""The terms with derivatives: the kinetic energy, -Laplacian / 2, and the rotation, -Omega L_z.

L_z = x p_y - y p_x always uses Fourier derivatives. They are exactly Hermitian, which those of a sine series are not,
and a rotating cloud must vanish at the boundary in any case.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array
from parbec.parallel.collective import reduced
from parbec.spectral.box import without_nyquist
from parbec.spectral.gather import as_lines
from parbec.spectral.grid import Grid

_LZ_SIGNS = {0: -1.0, 1: 1.0}  # L_z is the sum over these axes of sign * (the other coordinate) * momentum


class Spectra(NamedTuple):
    """The kinetic energy, L_z and spectra of a field. `power[axis][k]` is the norm in mode k along that axis."""

    power: list[Array]
    kinetic: float
    lz: float


def measure_spectra(grid: Grid, values: Array, with_lz: bool = True) -> Spectra:
    """The `Spectra` of one component, for an atomic mass of 1. Without `with_lz`, L_z is 0. Collective."""
    power = [np.zeros(points) for points in grid.points]
    lz = 0.0
    array = values
    for axis in range(grid.last_axis, -1, -1):
        array = grid.transpose(array, min(axis + 1, grid.last_axis), axis)
        lines, field = grid.lines[axis], as_lines(array, axis)
        tile, basis, fourier = lines.tile, lines.basis, lines.fourier
        ones, moment = np.ones(tile.width), np.zeros(grid.points[axis])
        for batch in tile.batches(field):
            lines.forward(basis, field, batch)
            basis.add_power(tile.spectrum, ones[: batch.stop - batch.start], power[axis])
            if with_lz and axis in _LZ_SIGNS:
                if basis is not fourier:
                    lines.forward(fourier, field, batch)
                fourier.add_power(tile.spectrum, lines.across[0, batch], moment)
        lz += _LZ_SIGNS.get(axis, 0) * float(moment @ without_nyquist(fourier.wavenumbers))
    power = [reduced(grid.comm, local) * grid.cell_volume for local in power]
    kinetic = sum(p @ lines.basis.wavenumbers**2 for p, lines in zip(power, grid.lines, strict=True)) / 2
    return Spectra(power, float(kinetic), grid.integral_from_sum(lz))


def apply_derivatives(
    grid: Grid, values: Array, omega: float, out: Array, kinetic: float = 1.0, bloch: Sequence[float] = (0, 0, 0)
) -> None:
    """out = (-kinetic Laplacian / 2 - omega L_z) values, where both stand for their product with exp(i bloch . x)."""
    for axis in range(grid.last_axis, -1, -1):
        array = grid.transpose(values, grid.last_axis, axis)
        result = out if axis == grid.last_axis else grid.pencils.scratch(array.shape, complex, array)
        _along_axis(grid, axis, as_lines(array, axis), kinetic, omega, bloch[axis], as_lines(result, axis))
        if axis != grid.last_axis:
            out += grid.transpose(result, axis, grid.last_axis)


def _along_axis(grid: Grid, axis: int, field: Array, kinetic: float, omega: float, bloch: float, result: Array) -> None:
    lines = grid.lines[axis]
    tile, basis, fourier = lines.tile, lines.basis, lines.fourier
    energies = basis.multiplier(kinetic * (basis.wavenumbers + bloch) ** 2 / 2)
    rate = -omega * _LZ_SIGNS.get(axis, 0)
    rotation = fourier.multiplier(rate * without_nyquist(fourier.wavenumbers))
    for batch in tile.batches(field):
        basis.order.store(lines.multiplied(basis, energies, field, batch), result, batch)
        if rate:
            count = batch.stop - batch.start
            lines.multiplied(fourier, rotation, field, batch)
            fourier.order.load(tile.spectrum, result, batch)
            tile.rows.view(float)[:count] *= lines.across[0, batch, None]
            tile.rows[:count] += tile.spectrum[:count]
            fourier.order.store(tile.rows, result, batch)
