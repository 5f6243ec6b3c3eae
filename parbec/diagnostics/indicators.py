"""The numbers by which a state is judged, from one measurement of it. scripts/calibrate tests the factors."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from parbec.accuracy import verdict
from parbec.core.arrays import Array
from parbec.diagnostics.moments import Measurement, rim_begins
from parbec.model.hamiltonian import Hamiltonian
from parbec.spectral.box import AXES
from parbec.terms.absorption import Absorption
from parbec.terms.dipoles import Dipoles
from parbec.terms.external import External
from parbec.terms.lhy import LeeHuangYang
from parbec.terms.trap import Trap

Row = Mapping[str, float]

HIGH_MODES = 0.9  # share of the highest wavenumber from which a mode counts as high
# The error for each share of the mass in the highest modes, at a periodic box's seam, and at the rim of the cylinder.
_TAIL, _SEAM, _CYLINDER = 25.0, 30.0, 4.0
_FRAIL, _FRAIL_AT_EDGE = 20.0, 5.0  # an attraction that nothing checks makes the cloud's size so much more sensitive
_LONGEST = 100.0  # a bound on the step's error over the drift
_HIDDEN = 0.5  # a margin, so that an estimate which rests on no measured drift gives no false alarm
_FILLED = 0.173  # the spread along an axis over its side; the lowest sine has 0.181, and an even gas 0.289
_OFFSETS = ("potential", "rabi", "zeeman")  # terms that may be large and yet move nothing


def energy_scale(row: Row, hamiltonian: Hamiltonian) -> float:
    """The sum of the terms' sizes, since the total may be near zero. An offset of the potential must not swell it."""
    rest = sum(abs(row[f"energy_{name}"]) for name in hamiltonian.equation.term_names if name not in _OFFSETS)
    floor = sum(size**-2 for size in hamiltonian.grid.size)  # a uniform ideal gas has no energy at all
    return max(rest + min(sum(abs(row.get(f"energy_{name}", 0.0)) for name in _OFFSETS), rest), floor)


def without_noise(measurement: Measurement, hamiltonian: Hamiltonian, stray: float) -> Measurement:
    """Fluctuations scatter some atoms everywhere, as they should. So the share `stray` does not count at the ends."""
    if not stray:
        return measurement
    allowed, powers = stray * measurement.row["mass"], []
    for lines, power in zip(hamiltonian.grid.lines, measurement.power, strict=True):
        powers.append(power * max(0.0, 1 - allowed / (power[_is_high(lines.basis.wavenumbers)].sum() or allowed)))
    at_walls, at_cylinder = (
        np.maximum(measurement.mass_at_walls - allowed, 0),
        max(measurement.mass_at_cylinder - allowed, 0),
    )
    return dataclasses.replace(measurement, power=powers, mass_at_walls=at_walls, mass_at_cylinder=at_cylinder)


def _is_high(wavenumbers: Array) -> Array:
    return np.asarray(np.abs(wavenumbers) >= HIGH_MODES * np.abs(wavenumbers).max())


def tail_errors(measurement: Measurement, hamiltonian: Hamiltonian) -> list[float]:
    row, errors = measurement.row, []
    factor = _TAIL * (_FRAIL if may_collapse(row, hamiltonian) else 1) / row["mass"]
    for lines, power in zip(hamiltonian.grid.lines, measurement.power, strict=True):
        errors.append(factor * float(power[_is_high(lines.basis.wavenumbers)].sum()))
    return errors


def edge_errors(measurement: Measurement, hamiltonian: Hamiltonian, open_axes: list[int]) -> list[float]:
    """The cloud may reach the ends of the `open_axes`. A turning box holds only the cylinder inscribed in it."""
    grid, row, errors = hamiltonian.grid, measurement.row, []
    for axis, mass in enumerate(measurement.mass_at_walls):
        error = 0.0 if axis in open_axes else _SEAM * mass
        if error and grid.boundaries[axis] == "dirichlet":
            # Psi rises linearly from a wall, which pushes with its slope squared. Compare that with the cloud's forces.
            depths = grid.size[axis] / 2 - grid.axes[axis][grid.axes[axis] > rim_begins(grid)[axis]]
            push = mass / (np.sum(depths**2) * grid.spacing[axis])
            error = push * spread(row, axis) / energy_scale(row, hamiltonian)
        # A far longer side does not bound the cylinder.
        if not hamiltonian.equation.omega.absent and axis < 2 and grid.size[axis] < 1.2 * min(grid.size[:2]):
            error = max(error, _CYLINDER * measurement.mass_at_cylinder)
        errors.append(float(error) / row["mass"])
    return [error * _FRAIL_AT_EDGE for error in errors] if may_collapse(row, hamiltonian) else errors


def step_error(drift: float, elapsed: float, row: Row, hamiltonian: Hamiltonian) -> float:
    """The steps keep the energy's error bounded, but they detune the cloud's modes, and that adds up with time."""
    return abs(drift) / energy_scale(row, hamiltonian) * min(2 + frequency(row, hamiltonian) * elapsed / 2, _LONGEST)


def frequency(row: Row, hamiltonian: Hamiltonian) -> float:
    """About that of the cloud's lowest modes: the speed that its energy allows, over its size."""
    return math.sqrt(2 * energy_scale(row, hamiltonian)) / _width(row, hamiltonian)


def _width(row: Row, hamiltonian: Hamiltonian) -> float:
    return math.hypot(*(spread(row, axis) for axis in range(hamiltonian.grid.dim)))


def least_drift(dt: float, elapsed: float, row: Row, hamiltonian: Hamiltonian) -> float:
    """What steps of order 2 do to the energy, however well a drive hides it: about dt^2 <F^2> / 24, for a force F.

    By the virial theorem, the force on a cloud that is held is at least twice its kinetic energy over its width.
    """
    kinetic = min(row["energy_kinetic"], energy_scale(row, hamiltonian) - row["energy_kinetic"])
    width = _width(row, hamiltonian)
    developed = min(1.0, 2 * kinetic * (elapsed / width) ** 2)  # the error needs a part of a swing to appear
    return _HIDDEN * developed * (dt * 2 * kinetic / width) ** 2 / 24


def may_collapse(row: Row, hamiltonian: Hamiltonian) -> bool:
    return not hamiltonian.equation[LeeHuangYang].present and attraction(row, hamiltonian) > row["energy_kinetic"] / 2


def spread(row: Row, axis: int) -> float:
    """The width about the centre of mass."""
    width, centre = row[f"width_{AXES[axis]}"], row[f"center_{AXES[axis]}"]
    return math.sqrt(max(width**2 - centre**2, 1e-12 * width**2))


def attraction(row: Row, hamiltonian: Hamiltonian) -> float:
    """Minus the sum of the interactions' energies, or zero if they repel."""
    return max(0.0, -sum(row[f"energy_{name}"] for name in hamiltonian.equation.interactions))


def filled_axes(row: Row, hamiltonian: Hamiltonian) -> list[int]:
    """Those with no trap, along which the cloud is spread over the whole box although it is not said to repeat."""
    grid, untrapped = hamiltonian.grid, hamiltonian.equation[Trap].open_axes
    return [axis for axis in untrapped if spread(row, axis) > _FILLED * grid.size[axis] and not grid.repeating[axis]]


def cut_axes(row: Row, hamiltonian: Hamiltonian) -> list[int]:
    """Those along which the cloud joins up with itself, while its dipoles may feel no images."""
    filled = filled_axes(row, hamiltonian) if hamiltonian.equation[Dipoles].present else []
    return [axis for axis in filled if hamiltonian.grid.boundaries[axis] == "periodic"]


def open_axes(row: Row, hamiltonian: Hamiltonian) -> list[int]:
    """The axes whose ends belong to the problem, for a cloud that starts as in `row`."""
    grid, dipoles = hamiltonian.grid, hamiltonian.equation[Dipoles]
    joins_up = not dipoles.present or dipoles.method.solver == "periodic"
    # A repulsive gas that nothing but the walls holds from the start is in a box trap.
    walled = not has_potential(hamiltonian) and not dipoles.present and not attraction(row, hamiltonian)
    boxed = filled_axes(row, hamiltonian) if walled else []
    return [
        axis
        for axis in hamiltonian.equation[Trap].open_axes
        if grid.repeating[axis] or (joins_up if grid.boundaries[axis] == "periodic" else axis in boxed)
    ]


def returning_shares(row: Row, hamiltonian: Hamiltonian) -> list[float]:
    """For each axis, the share of the atoms at its ends that an absorbing rim would let back to the middle."""
    rate, size = hamiltonian.equation[Absorption].rate, np.array(hamiltonian.grid.size)
    way = (np.arange(32) + 0.5) / 64
    points = np.diag(size)[:, :, None] * np.r_[-way, way]  # by coordinate, axis and place
    rates = np.broadcast_to(rate(*points, row["t"]), points.shape[1:]).reshape(len(size), 2, -1)
    speed = math.sqrt(2 * energy_scale(row, hamiltonian))
    return np.exp(-np.maximum(rates.mean(axis=2).min(axis=1), 0) * size / 2 / speed).tolist()


def has_potential(hamiltonian: Hamiltonian) -> bool:
    return hamiltonian.equation[External].present


def has_own_terms(hamiltonian: Hamiltonian) -> bool:
    """A user's term may trap the cloud, or change with time, in ways that cannot be told."""
    return bool(hamiltonian.equation.user_terms)


def peak_interaction(row: Row) -> float:
    """About what the others give an atom at the peak density. In a Thomas-Fermi cloud it is 3 or 3.5 times the mean."""
    return 3.5 * (
        abs(row["energy_contact"]) + abs(row["energy_dipolar"]) + row["energy_lhy"] + abs(row.get("energy_spin", 0.0))
    )


def binding(row: Row, hamiltonian: Hamiltonian) -> str | None:
    """What a ground state is, if neither a trap nor a potential holds it."""
    free_axes = hamiltonian.grid.repeating.count(False)
    if has_potential(hamiltonian) or has_own_terms(hamiltonian) or hamiltonian.equation[Trap].present or not free_axes:
        return None
    # A droplet may be too long for its box, but only a gas fills it in two directions.
    return verdict.binding(row["energy"], row["mu"], len(filled_axes(row, hamiltonian)) >= min(2, free_axes))
