"""One row of observables, in the Eulerian frame. All but the mass are per remaining atom."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parbec.basics.arrays import Array
from parbec.basics.compiled import kernel
from parbec.parallel.collective import reduced
from parbec.physics.frame import rotation
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.kinetic import Spectra, measure_spectra
from parbec.physics.model import Model
from parbec.physics.potential import Potential
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES, Box

RIM = 0.05  # the outer share of each half side, or one cell, that counts as the edge


@dataclass
class Measurement:
    row: dict[str, float]
    spectra: Spectra
    mass_at_walls: Array  # in the rim at the two ends of each axis
    mass_at_cylinder: float  # in and beyond the rim of the inscribed cylinder


def observables(psi: Wavefunction, model: Model) -> dict[str, float]:
    """The columns of observables.csv for the state `psi`, on every rank."""
    hamiltonian = Hamiltonian(psi.grid, model)
    row = measure(psi, hamiltonian).row
    return row | physical_split(psi, hamiltonian, row)


def physical_split(psi: Wavefunction, hamiltonian: Hamiltonian, row: Mapping[str, float]) -> dict[str, float]:
    """The energies of the collisions and of the dipoles. The equation's beta holds a local part of the latter."""
    model, local = hamiltonian.coefficients, Potential(psi.grid.dim)
    if model.dim == 3:
        local.linear = model.eta(psi.t) / 3
    elif model.epsilon:  # without which beta cannot be taken apart
        tilt = 3 * float(model.dipole_axis(psi.t)[2]) ** 2 - 1
        local.linear = -model.eta(psi.t) / 1.5 * tilt / (model.epsilon * math.sqrt(2 * math.pi))
    moved = local.expectation(psi) / 2 / row["mass"] if local.linear else 0.0
    return {"contact_energy": row["energy_contact"] - moved, "dipolar_energy": row["energy_dipolar"] + moved}


def measure(psi: Wavefunction, hamiltonian: Hamiltonian) -> Measurement:
    grid = psi.grid
    moments, at_walls, at_cylinder = _moments(psi)
    spectra = measure_spectra(grid, psi.values)
    potential = hamiltonian.potential_energy(psi)
    mass = moments[0, 0]
    derivatives = {"kinetic": spectra.kinetic, "rotation": -hamiltonian.coefficients.omega(psi.t) * spectra.lz}
    energies = dict.fromkeys(hamiltonian.names, 0.0) | derivatives | potential.by_term

    turn = rotation(psi.angle, grid.dim)
    centre = turn @ moments[0, 1:] / mass
    squares = np.abs(np.diag(turn @ moments[1:, 1:] @ turn.T)) / mass
    row = {
        "t": psi.t,
        "mass": mass,
        "energy": sum(energies.values()) / mass,
        "mu": (sum(derivatives.values()) + potential.expectation) / mass,
        "lz": spectra.lz / mass,
        **{f"center_{axis}": value for axis, value in zip(AXES, centre, strict=False)},
        **{f"width_{axis}": math.sqrt(value) for axis, value in zip(AXES, squares, strict=False)},
        "width_r": math.sqrt(squares[0] + squares[1]),
        **{f"energy_{name}": energy / mass for name, energy in energies.items()},
    }
    return Measurement({name: float(value) + 0.0 for name, value in row.items()}, spectra, at_walls, at_cylinder)


def rim_begins(box: Box) -> list[float]:
    """For each axis, how far from the centre the rim begins. That is at a cell's side, so rounding moves no point."""
    cells = [max(1, round(RIM * points / 2)) for points in box.points]
    return [side / 2 - count * h for side, count, h in zip(box.size, cells, box.spacing, strict=True)]


def _moments(psi: Wavefunction) -> tuple[Array, Array, float]:
    """The integrals of rho * a * b for a and b in (1, x~, y~, z~), and the masses near the edges."""
    grid, along = psi.grid, psi.grid.axes[-1]
    across = grid.lines[-1].across[: grid.home]
    inner = rim_begins(grid)
    room = min(inner[:2]) ** 2 - np.sum(across**2, axis=0)
    beyond = room if grid.dim == 2 else np.where(room < 0, -1.0, np.inf)
    sums = np.empty((5, across.shape[1]))
    _sum_lines(psi.values.reshape(-1, len(along)), along, inner[-1] ** 2, beyond, sums)
    line_mass, first, second, at_ends, outside = sums

    factors = np.vstack([np.ones(len(line_mass)), across])
    moments = np.empty((grid.dim + 1, grid.dim + 1))
    moments[:-1, :-1] = (factors * line_mass) @ factors.T
    moments[:-1, -1] = moments[-1, :-1] = factors @ first
    moments[-1, -1] = second.sum()
    edges = [line_mass[np.abs(c) > limit].sum() for c, limit in zip(across, inner, strict=False)]
    totals = reduced(grid.comm, [*moments.flat, *edges, at_ends.sum(), outside.sum()]) * grid.cell_volume
    return totals[: moments.size].reshape(moments.shape), totals[moments.size : -1], float(totals[-1])


@kernel("c16[:, ::1], f8[::1], f8, f8[::1], f8[:, ::1]", sums=True)
def _sum_lines(psi: Array, along: Array, wall: float, beyond: Array, sums: Array) -> None:
    """For each line, the sums of rho times 1, u, u^2, (u^2 > wall) and (u^2 > beyond[line]), where u is `along`."""
    for line in range(len(psi)):
        mass = first = second = at_ends = outside = 0.0
        for k in range(len(along)):
            density, square = psi[line, k].real ** 2 + psi[line, k].imag ** 2, along[k] ** 2
            mass += density
            first += density * along[k]
            second += density * square
            at_ends += density if square > wall else 0.0
            outside += density if square > beyond[line] else 0.0
        sums[0, line], sums[1, line], sums[2, line], sums[3, line], sums[4, line] = (
            mass,
            first,
            second,
            at_ends,
            outside,
        )
