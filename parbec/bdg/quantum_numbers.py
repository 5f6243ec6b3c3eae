"""The quantum numbers of a BdG mode, and how well the grid holds it."""

from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array, squared_modulus
from parbec.diagnostics.tails import spectral_tails
from parbec.model.hessian import EMPTY, Hessian
from parbec.parallel.collective import reduced
from parbec.physics.kinetic import Spectra, measure_spectra
from parbec.spectral.box import AXES

_HIGH_MODES = 0.8  # share of the highest wavenumber from which a mode of the grid counts as high
# What the energy in those modes, and in the cells at a boundary, does to a frequency. Fitted to the modes of a vortex.
_MESH_FACTOR, _BOX_FACTORS = 2.0, {"dirichlet": 5.0, "periodic": 0.1}
_OVERSAMPLING = 8  # of the wavenumbers at which a finite cloud's structure factor is tried


class Labels(NamedTuple):
    """The errors estimate what the "mesh" and the "box" do to the frequency, along each axis."""

    columns: dict[str, float]
    errors: dict[str, list[float]]


class Labeller:
    """Gives the `Labels` of a mode, from its u and v."""

    def __init__(self, hessian: Hessian) -> None:
        self._psi, self._grid, self._bloch = hessian.psi, hessian.psi.grid, hessian.bloch
        self._mass_ratio = hessian.hamiltonian.equation.atomic_masses.min()
        masses, lz = self._psi.masses(), np.array([part.lz for part in hessian.hamiltonian.spectra(self._psi)])
        self._windings = np.where(masses > EMPTY, lz / np.maximum(masses, EMPTY), lz.sum())

    def __call__(self, u: Array, v: Array) -> Labels:
        grid = self._grid
        spectra = [[measure_spectra(grid, values) for values in half] for half in (u, v)]
        of_u, of_v = np.array([[part.power[0].sum() for part in half] for half in spectra])
        total, size = Spectra.total(spectra[0] + spectra[1]), of_u.sum() + of_v.sum()
        columns = {}
        if not any(grid.repeating[:2]):
            columns["lz"] = (total.lz - self._windings @ (of_u - of_v)) / size
        wavevector = [0.0] * grid.dim
        for axis in map(AXES.index, grid.repeats):
            k, power = grid.lines[axis].basis.wavenumbers + self._bloch[axis], total.power[axis]
            # Of a standing wave's two, the positive one is given.
            wavevector[axis] = columns[f"wavenumber_{AXES[axis]}"] = k[power > 0.99 * power.max()].max()
        density = (self._psi.stack.conj() * u + self._psi.stack * v).sum(axis=0)
        columns["structure_factor"] = self._weight_at(density, wavevector) if grid.repeats else self._peak(density)

        weight = (squared_modulus(u) + squared_modulus(v)).sum(axis=0)
        mesh_errors, box_errors = [], []
        energies = [power * lines.basis.wavenumbers**2 for power, lines in zip(total.power, grid.lines, strict=True)]
        for axis, (tail, spacing) in enumerate(zip(spectral_tails(grid, energies), grid.spacing, strict=True)):
            mesh_errors.append(float(_MESH_FACTOR * tail.beyond(_HIGH_MODES * tail.distances.max()) / self._mass_ratio))
            at_edges = self._along(weight, axis)[[0, -1]].sum() * (not grid.repeating[axis])
            box_errors.append(float(_BOX_FACTORS[grid.boundaries[axis]] * at_edges / spacing**2 / self._mass_ratio))
        return Labels({name: float(value) for name, value in columns.items()}, {"mesh": mesh_errors, "box": box_errors})

    def _weight_at(self, density: Array, wavevector: list[float]) -> float:
        axes = zip(self._grid.local_axes(), wavevector, self._bloch, strict=True)
        wave = np.exp(-1j * sum((k - q) * x for x, k, q in axes))
        return float(abs(reduced(self._grid.comm, np.sum(wave * density)) * self._grid.cell_volume) ** 2)

    def _peak(self, density: Array) -> float:
        """The largest weight at any wavevector along an axis."""
        lines = [self._along(density, axis) for axis in range(self._grid.dim)]
        return max(float(squared_modulus(np.fft.fft(line, _OVERSAMPLING * len(line))).max()) for line in lines)

    def _along(self, field: Array, axis: int) -> Array:
        """The integral over each layer of cells across an axis."""
        grid = self._grid
        line = np.zeros(grid.points[axis], field.dtype)
        line[grid.block[axis]] = field.sum(axis=tuple(other for other in range(grid.dim) if other != axis))
        return reduced(grid.comm, line) * grid.cell_volume
