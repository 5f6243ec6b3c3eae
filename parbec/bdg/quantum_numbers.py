"""The quantum numbers of a BdG mode, and estimates of its discretisation errors."""

import numpy as np

from parbec.core.arrays import Array, squared_modulus
from parbec.diagnostics.tails import spectral_tails
from parbec.model.hessian import EMPTY, Hessian
from parbec.physics.kinetic import measure_spectra
from parbec.spectral.box import AXES

_HIGH_MODES = 0.8  # share of the highest wavenumber from which a mode of the grid counts as high
# What the energy in those modes, and in the cells at a boundary, does to a frequency. Fitted to the modes of a vortex.
_SPACING_FACTOR, _BOX_FACTORS = 2.0, {"dirichlet": 5.0, "periodic": 0.1}
_OVERSAMPLING = 8  # of the wavenumbers at which a finite cloud's structure factor is tried


class Labeller:
    """Measures a mode from its u and v.

    A call returns its columns of the table, and estimates of the error of its frequency along each axis: under "mesh"
    that due to the grid spacing, and under "box" that due to the size of the box.
    """

    def __init__(self, hessian: Hessian) -> None:
        self._psi, self._grid, self._bloch = hessian.psi, hessian.psi.grid, hessian.bloch
        self._mass_ratio = hessian.hamiltonian.equation.atomic_masses.min()
        norms, lz = self._psi.masses(), np.array([measure_spectra(self._psi.grid, each).lz for each in self._psi.stack])
        self._windings = np.where(norms > EMPTY, lz / np.maximum(norms, EMPTY), lz.sum())

    def __call__(self, u: Array, v: Array) -> tuple[dict[str, float], dict[str, list[float]]]:
        grid = self._grid
        spectra = [[measure_spectra(grid, values) for values in half] for half in (u, v)]
        of_u, of_v = np.array([[part.power[0].sum() for part in half] for half in spectra])
        powers, _, lz = zip(*spectra[0], *spectra[1], strict=True)
        power = [np.sum(along, axis=0) for along in zip(*powers, strict=True)]
        columns = {}
        if not any(grid.repeating[:2]):
            columns["lz"] = (sum(lz) - self._windings @ (of_u - of_v)) / (of_u.sum() + of_v.sum())
        wavevector = [0.0] * grid.dim
        for axis in map(AXES.index, grid.repeats):
            k = grid.lines[axis].basis.wavenumbers + self._bloch[axis]
            # Of a standing wave's two, the positive one is given.
            wavevector[axis] = columns[f"wavenumber_{AXES[axis]}"] = k[power[axis] > 0.99 * power[axis].max()].max()
        density = (self._psi.stack.conj() * u + self._psi.stack * v).sum(axis=0)
        columns["structure_factor"] = self._weight_at(density, wavevector) if grid.repeats else self._peak(density)

        weight = squared_modulus(u) + squared_modulus(v)
        spacing_errors, box_errors = [], []
        energies = [along * lines.basis.wavenumbers**2 for along, lines in zip(power, grid.lines, strict=True)]
        for axis, (tail, spacing) in enumerate(zip(spectral_tails(grid, energies), grid.spacing, strict=True)):
            high = tail.beyond(_HIGH_MODES * tail.distances.max())
            spacing_errors.append(float(_SPACING_FACTOR * high / self._mass_ratio))
            at_edges = grid.marginal(weight, axis)[[0, -1]].sum() * (not grid.repeating[axis])
            box_errors.append(float(_BOX_FACTORS[grid.boundaries[axis]] * at_edges / spacing**2 / self._mass_ratio))
        return {name: float(value) for name, value in columns.items()}, {"mesh": spacing_errors, "box": box_errors}

    def _weight_at(self, density: Array, wavevector: list[float]) -> float:
        axes = zip(self._grid.local_axes(), wavevector, self._bloch, strict=True)
        wave = np.exp(-1j * sum((k - q) * x for x, k, q in axes))
        return float(abs(self._grid.integrate(wave * density)) ** 2)

    def _peak(self, density: Array) -> float:
        """The largest static structure factor at any wavevector along an axis."""
        lines = [self._grid.marginal(density, axis) for axis in range(self._grid.dim)]
        return max(float(squared_modulus(np.fft.fft(line, _OVERSAMPLING * len(line))).max()) for line in lines)
