"""The moments and the energies of a state, in the Eulerian frame. All but the norm are for one atom."""

import functools
import math

import numpy as np

from parbec.core.arrays import Array
from parbec.diagnostics.tails import Distributions
from parbec.model.hamiltonian import Hamiltonian, PotentialEnergy
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES
from parbec.spectral.rotations import rotation

Row = dict[str, float]


class Measurement(Distributions):
    """The distributions of `psi`, and its energies under a Hamiltonian. Give `potential` if it is known already."""

    def __init__(self, psi: Wavefunction, hamiltonian: Hamiltonian, potential: PotentialEnergy | None = None) -> None:
        super().__init__(psi, hamiltonian.equation.rotating)
        self.hamiltonian, self.equation = hamiltonian, hamiltonian.equation
        if potential:
            self.potential = potential

    @functools.cached_property
    def potential(self) -> PotentialEnergy:
        return self.hamiltonian.potential_energy(self.psi)

    @functools.cached_property
    def peak_density(self) -> float:
        return self.psi.peak_density()

    @property
    def norm(self) -> float:
        return float(self.populations.sum())

    @property
    def kinetic(self) -> float:
        """The kinetic energy of the whole cloud."""
        return float(np.sum([own.kinetic for own in self.spectra] / self.equation.atomic_masses))

    @functools.cached_property
    def row(self) -> Row:
        """The first columns of observables.csv: the time, the moments and the energies."""
        moments, lz = self.moments, sum(own.lz for own in self.spectra)
        derivatives = {"kinetic": self.kinetic, "rotation": -self.equation.omega(self.psi.t) * lz}
        energies = dict.fromkeys(self.equation.term_names, 0.0) | derivatives | self.potential.by_term
        norm = moments[0, 0]
        row = {
            "t": self.psi.t,
            "mass": norm,
            "energy": sum(energies.values()) / norm,
            "mu": (sum(derivatives.values()) + self.potential.expectation) / norm,
            **_shape(moments, lz, self.psi.angle),
            **{f"energy_{name}": energy / norm for name, energy in energies.items()},
        }
        return {name: float(value) + 0.0 for name, value in row.items()}

    @property
    def component_rows(self) -> list[Row]:
        """The moments of each component. An empty one has zeros."""
        pairs = zip(self.marginals, self.spectra, strict=True)
        return [_shape(marginals.moments, spectra.lz, self.psi.angle) for marginals, spectra in pairs]


def _shape(moments: Array, lz: float, angle: float) -> Row:
    turn, norm = rotation(angle, len(moments) - 1), moments[0, 0] or 1.0
    centre = turn @ moments[0, 1:] / norm
    squares = np.abs(np.diag(turn @ moments[1:, 1:] @ turn.T)) / norm
    shape = {
        "mass": moments[0, 0],
        "lz": lz / norm,
        **{f"center_{axis}": value for axis, value in zip(AXES, centre, strict=False)},
        **{f"width_{axis}": math.sqrt(value) for axis, value in zip(AXES, squares, strict=False)},
        "width_r": math.sqrt(squares[0] + squares[1]),
    }
    return {name: float(value) + 0.0 for name, value in shape.items()}
