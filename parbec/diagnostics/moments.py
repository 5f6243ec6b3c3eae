"""The moments and energies of a state, in the Eulerian frame. All but the mass are per remaining atom."""

import math
from dataclasses import dataclass

import numpy as np

from parbec.core.arrays import Array
from parbec.core.compiled import kernel
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel.collective import reduced
from parbec.physics.frame import rotation
from parbec.physics.kinetic import Spectra
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES, Box

RIM = 0.05  # the outer share of each half side, or one cell, that counts as the edge
FAINT = 1e-3  # a component with less of the mass is judged as if it had this share


@dataclass
class Measurement:
    """The last three are those of whichever component is worst, scaled to the mass of the whole gas."""

    row: dict[str, float]
    parts: list[dict[str, float]]  # a shorter row for each component
    power: list[Array]  # the mass in each mode along each axis
    mass_at_walls: Array  # in the rim at the two ends of each axis
    mass_at_cylinder: float  # in and beyond the rim of the inscribed cylinder


def measure(psi: Wavefunction, hamiltonian: Hamiltonian) -> Measurement:
    equation, each = hamiltonian.equation, hamiltonian.spectra(psi)
    moments, at_walls, at_cylinder = map(np.array, zip(*map(_moments, psi.parts), strict=True))
    spectra, potential, mass = Spectra.total(each), hamiltonian.potential_energy(psi), moments[:, 0, 0].sum()
    derivatives = {"kinetic": spectra.kinetic, "rotation": -equation.omega(psi.t) * spectra.lz}
    energies = dict.fromkeys(equation.term_names, 0.0) | derivatives | potential.by_term
    row = {
        "t": psi.t,
        "mass": mass,
        "energy": sum(energies.values()) / mass,
        "mu": (sum(derivatives.values()) + potential.expectation) / mass,
        **_shape(moments.sum(axis=0), spectra.lz, psi.angle),
        **{f"energy_{name}": energy / mass for name, energy in energies.items()},
    }
    parts = [_shape(own, own_spectra.lz, psi.angle) for own, own_spectra in zip(moments, each, strict=True)]
    weights = mass / np.maximum(moments[:, :1, 0], FAINT * mass)
    return Measurement(
        {name: float(value) + 0.0 for name, value in row.items()},
        parts,
        [np.max(weights * along, axis=0) for along in zip(*(own.power for own in each), strict=True)],
        np.max(weights * at_walls, axis=0),
        float(np.max(weights[:, 0] * at_cylinder)),
    )


def _shape(moments: Array, lz: float, angle: float) -> dict[str, float]:
    """An empty component has zeros."""
    turn, mass = rotation(angle, len(moments) - 1), moments[0, 0] or 1.0
    centre = turn @ moments[0, 1:] / mass
    squares = np.abs(np.diag(turn @ moments[1:, 1:] @ turn.T)) / mass
    shape = {
        "mass": moments[0, 0],
        "lz": lz / mass,
        **{f"center_{axis}": value for axis, value in zip(AXES, centre, strict=False)},
        **{f"width_{axis}": math.sqrt(value) for axis, value in zip(AXES, squares, strict=False)},
        "width_r": math.sqrt(squares[0] + squares[1]),
    }
    return {name: float(value) + 0.0 for name, value in shape.items()}


def rim_begins(box: Box) -> list[float]:
    """For each axis, how far from the centre the rim begins. That is at a cell's side, so rounding moves no point."""
    cells = [max(1, round(RIM * points / 2)) for points in box.points]
    return [side / 2 - count * h for side, count, h in zip(box.size, cells, box.spacing, strict=True)]


def _moments(psi: Wavefunction) -> tuple[Array, Array, float]:
    """The integrals of rho * a * b for a and b in (1, x~, y~, z~), and the masses near the edges."""
    grid, along = psi.grid, psi.grid.axes[-1]
    across = grid.lines[-1].across[: grid.last_axis]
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
