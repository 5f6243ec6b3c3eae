"""The error indicators of a state, and the scales that go with them.

The error monitor, the step-size controller, the automatic grid and the energy minimiser all read these, and define none
of their own. scripts/calibrate tests the factors.
"""

import functools
import math

import numpy as np

from parbec.core.arrays import Array, pieces
from parbec.diagnostics.aliasing import SHORT_WAVES, Wall, measure_aliasing
from parbec.diagnostics.moments import Measurement
from parbec.diagnostics.tails import Tail
from parbec.parallel.collective import largest
from parbec.physics.frame import Span
from parbec.spectral.convolution import Convolution
from parbec.spectral.rotations import to_eulerian

_EDGE = 0.05  # the outer share of each half side, or one cell, that counts as the edge of the box
_HIGHEST_MODES, _UPPER_MODES = 0.9, 0.66667  # shares of the highest wavenumber
# The relative error for each share of the norm: in the highest modes, at a periodic boundary, and outside the cylinder.
_TAIL, _PERIODIC, _CYLINDER = 25.0, 30.0, 4.0
_CORE = 100.0  # the same for the density in short waves at any one point, over the peak density

_SPREAD = 6.0  # that ratio over their share of the norm, up to which they are not concentrated anywhere
_COARSE = 5e-4  # the share in the upper modes at which the highest ones show only half of the error
_NEAR_COLLAPSE, _NEAR_COLLAPSE_AT_EDGE = 20.0, 5.0  # the size of such a cloud is so much more sensitive
_SELF_BOUND_AT_EDGE = 20.0  # and so is that of a droplet, whose tail is also longer
_COLLAPSED_SHARE, _TOUCHING_SHARE = 1e-3, 1e-7  # of the norm in the upper modes
_PEAK_OVER_MEAN = 3.5  # of the interaction energy in a 3D Thomas-Fermi cloud; in 2D it is 3
_FILLED = 0.173  # the width along an axis over its side; the lowest sine has 0.181, and a uniform gas 0.289


class Indicators(Measurement):
    """All that is known of how well the grid holds `psi`. Each part is measured when first asked for, collectively."""

    # Scales

    @functools.cached_property
    def energy_scale(self) -> float:
        """The sum of the terms' sizes for one atom, since the total may be near zero.

        Linear terms besides the trap may hold a large offset, which moves nothing, so they count only up to the rest.
        """
        sizes = {name: abs(self.row[f"energy_{name}"]) for name in self.equation.term_names}
        moving = {"kinetic", "trap", "rotation", *(term.name for term in self.equation.interactions)}
        rest = sum(size for name, size in sizes.items() if name in moving)
        floor = sum(side**-2 for side in self.grid.size)  # a uniform ideal gas has no energy at all
        return max(min(sum(sizes.values()), 2 * rest), floor)

    @property
    def frequency(self) -> float:
        """About that of the lowest collective modes: the speed that the energy allows, over the size of the cloud."""
        return math.sqrt(2 * self.energy_scale) / math.hypot(*self.widths)

    @property
    def peak_interaction(self) -> float:
        """About the interaction energy of an atom at the peak density."""
        return _PEAK_OVER_MEAN * sum(abs(energy) for _, energy in self._interaction_energies)

    @property
    def attraction(self) -> float:
        """Minus the interaction energy of an atom, or zero if it is repulsive."""
        return max(0.0, -sum(energy for _, energy in self._interaction_energies))

    @property
    def decay_rate(self) -> float:
        """The highest rate at which a gas of the peak density would lose atoms anywhere."""
        psi, grid = self.psi, self.grid
        if not self.equation.dissipators or not 0 < self.peak_density < math.inf:
            return 0.0
        places = (to_eulerian(grid.local_axes(piece), psi.angle) for piece in pieces(grid.local_shape))
        return largest(grid.comm, max(np.max(self.equation.decay_rate(x, psi.t, self.peak_density)) for x in places))

    @property
    def _interaction_energies(self) -> list[tuple[float, float]]:
        """The degree of each interaction, and its energy for one atom."""
        by_term, norm = self.potential.by_term, self.norm or 1.0
        return [(term.degree, by_term[term.name] / norm) for term in self.equation.interactions]

    # The grid spacing

    @property
    def resolution_errors(self) -> list[float]:
        """For each axis, the relative error that the grid spacing gives the widths and the energy."""
        factor = _TAIL * (_NEAR_COLLAPSE if self.may_collapse else 1)
        tails = self.wavenumber_tails
        highest = [factor * self._above_noise(tail, _HIGHEST_MODES * tail.distances.max()) for tail in tails]
        # On a very coarse grid those are only a few modes, which aliasing may happen to empty.
        hidden = [min(share / _COARSE, 10) * (not self.psi.noise_floor) for share in self.upper_shares]
        return [error * (1 + more) for error, more in zip(highest, hidden, strict=True)]

    @functools.cached_property
    def aliasing_errors(self) -> tuple[Array, Array]:
        """For each axis, the errors of an unresolved vortex core or the like, and of an unresolved potential."""
        grid, psi, scale = self.grid, self.psi, self.energy_scale
        external = self.hamiltonian.with_terms(*(term for term in self.equation.external if not term.reads_field))
        potentials = external.phase(psi, Span.instant(psi.t, psi.angle)).functions if self.equation.functions else []
        # Were all the short waves at one point, this would be their density.
        most = max(tail.beyond(SHORT_WAVES * tail.end) for tail in self.wavenumber_tails) * self.norm / grid.cell_volume
        if not potentials and (psi.noise_floor or _CORE * most < 1e-4 * self.peak_density):
            return np.zeros(grid.dim), np.zeros(grid.dim)
        wall = (math.pi / min(grid.spacing)) ** 2 / self.equation.atomic_masses.min() + 10 * scale
        found = measure_aliasing(psi, potentials, Wall(wall, 1e-6 * self.peak_density, self.row["mu"]))
        # Short waves that are spread over the whole cloud count in `resolution_errors`.
        local = np.maximum(found.short_waves / self.peak_density - _SPREAD * found.norm / self.norm, 0)
        # A core reaches the highest modes, while a fast but smooth flow stops short of them.
        highest = np.array([tail.beyond(_HIGHEST_MODES * tail.distances.max()) for tail in self.wavenumber_tails])
        breadth = np.minimum(3 * highest * self.norm / (found.norm + 1e-300), 1)
        cores = _CORE * local * breadth * (not psi.noise_floor)
        return cores, found.energy / (self.norm * scale)

    @property
    def upper_shares(self) -> list[float]:
        """For each axis, the share of the norm in the upper third of the modes. It serves on far too coarse a grid."""
        return [tail.beyond(_UPPER_MODES * tail.end) for tail in self.wavenumber_tails]

    # Collapse

    @property
    def may_collapse(self) -> bool:
        """Whether attraction rivals the kinetic energy, and no repulsion of a higher degree would halt it."""
        halted = any(degree > 2 and energy > 0 for degree, energy in self._interaction_energies)
        return not halted and self.attraction > 0 and self.attraction > self.kinetic / self.norm / 2

    @property
    def _holds_itself(self) -> bool:
        return not self.equation.confined and self.attraction > 0

    @property
    def has_collapsed(self) -> bool:
        """Whether attraction has squeezed a stationary state until only the grid spacing holds it up."""
        attraction = -sum(energy for degree, energy in self._interaction_energies if degree <= 2 or energy < 0)
        if attraction <= 0:
            return False
        kinetic, share, terms = self.kinetic / self.norm, max(self.upper_shares), self.equation.interactions
        # Just past the threshold the grid need push only gently. But by the virial theorem a cloud that holds itself
        # up against a trap has a positive pressure, so a negative one shows that the grid is doing the work.
        powers = [getattr(term, "scaling", None) or math.nan for term in terms]
        pressure = 2 * kinetic + np.dot(powers, [energy for _, energy in self._interaction_energies])
        if not self.grid.repeats and pressure < -1e-3 * kinetic:
            return share > _TOUCHING_SHARE
        # A collapse needs an attraction as large as the kinetic energy. With far less, the grid is merely coarse.
        return attraction > kinetic / 4 and share > _COLLAPSED_SHARE

    # The box

    def boundary_errors(self, open_axes: list[int]) -> list[float]:
        """For each axis, the relative error that the size of the box gives. The cloud may fill the `open_axes`."""
        grid, errors = self.grid, []
        for axis, tail in enumerate(self.position_tails):
            edge = self._edge(axis)
            share = 0.0 if axis in open_axes else self._above_noise(tail, edge)
            error = _PERIODIC * share
            if share and grid.boundaries[axis] == "dirichlet":
                # Psi rises linearly from the boundary, which pushes with the slope squared. The cloud's own forces
                # are about its energy over its width.
                depths = tail.end - grid.axes[axis][grid.axes[axis] > edge]
                error = share / (np.sum(depths**2) * tail.width) * self.widths[axis] / self.energy_scale
            if self.rotating and axis < 2 and grid.size[axis] < 1.2 * min(grid.size[:2]):  # or it bounds no cylinder
                error = max(error, _CYLINDER * self.outside_cylinder)
            error = max(error, self.image_errors[axis] * (axis not in open_axes))
            errors.append(float(error))
        factor = max(_NEAR_COLLAPSE_AT_EDGE * self.may_collapse, _SELF_BOUND_AT_EDGE * self._holds_itself, 1)
        return [factor * error for error in errors]

    @functools.cached_property
    def image_errors(self) -> Array:
        """For each finite axis, the share of the energy that a user's nonlocal terms get from periodic images."""
        grid, errors = self.grid, np.zeros(self.grid.dim)
        terms = self.equation.user_terms if Convolution in grid.cache else []  # or else none is a convolution
        for axis in np.flatnonzero(np.logical_not(grid.repeating) & bool(terms)):
            grid.bloch = list(np.eye(grid.dim)[axis] * math.pi / grid.size[axis])
            flipped = self.hamiltonian.with_terms(*terms).potential_energy(self.psi).by_term
            del grid.bloch
            errors[axis] = sum(abs(energy - self.potential.by_term[name]) for name, energy in flipped.items()) / 2
        return errors / (self.norm * self.energy_scale) if terms else errors

    @property
    def outside_cylinder(self) -> float:
        """The share of the norm at and beyond the edge of the cylinder that is inscribed in the box."""
        return self._above_noise(self.radial_tail, min(self._edge(0), self._edge(1)))

    @property
    def filled_axes(self) -> list[int]:
        """The untrapped axes along which the cloud fills the box, although it is not said to be infinite."""
        finite = [axis for axis in self.equation.untrapped_axes if not self.grid.repeating[axis]]
        return [axis for axis in finite if self.widths[axis] > _FILLED * self.grid.size[axis]]

    @property
    def cut_axes(self) -> list[int]:
        """The periodic axes that the cloud fills, while a long-range interaction leaves its images out."""
        isolated = any(term.isolates for term in self.equation.built_in)
        return [axis for axis in self.filled_axes if isolated and self.grid.boundaries[axis] == "periodic"]

    @property
    def open_axes(self) -> list[int]:
        """The axes whose boundaries belong to the problem, for a cloud that starts like this one."""
        grid, equation = self.grid, self.equation
        periodic = not any(term.isolates for term in equation.built_in)
        # A repulsive gas that only the Dirichlet boundaries hold is in a box trap.
        held_otherwise = equation.functions or equation.tables or any(term.long_range for term in equation.built_in)
        box_trap = [] if held_otherwise or self.attraction else self.filled_axes
        given = grid.given_sides  # a box that parbec chose is no part of the problem
        is_open = [periodic if wraps else axis in box_trap for axis, wraps in enumerate(grid.periodic)]
        return [axis for axis in equation.untrapped_axes if grid.repeating[axis] or (is_open[axis] and given[axis])]

    @property
    def unabsorbed_shares(self) -> list[float]:
        """For each axis, the share of the atoms at its ends that an absorbing layer would let back to the middle."""
        size, way = np.array(self.grid.size), (np.arange(32) + 0.5) / 64
        points = np.diag(size)[:, :, None] * np.r_[-way, way]  # by coordinate, axis and place
        rates = np.broadcast_to(self.equation.decay_rate(list(points), self.psi.t, 0.0), points.shape[1:])
        weakest = np.maximum(rates.reshape(len(size), 2, -1).mean(axis=2).min(axis=1), 0)
        return np.exp(-weakest * size / 2 / math.sqrt(2 * self.energy_scale)).tolist()

    @property
    def binding(self) -> str | None:
        """Whether a ground state that nothing confines is "self-bound", "metastable" or a "gas"."""
        if self.equation.confined or not (finite_axes := self.grid.repeating.count(False)):
            return None
        # A box can lower the energy of a gas below zero. A droplet may be too long for it, but only a gas fills it in
        # two directions.
        if len(self.filled_axes) >= min(2, finite_axes) or self.row["mu"] >= 0:
            return "gas"
        return "self-bound" if self.row["energy"] < 0 else "metastable"

    def _above_noise(self, tail: Tail, distance: float) -> float:
        """Wigner noise scatters some atoms everywhere, as it should, so those do not count."""
        return max(tail.beyond(distance) - self.psi.noise_floor, 0.0)

    def _edge(self, axis: int) -> float:
        """The distance at which the edge of the box begins. It is between two points, so round-off moves none."""
        return self.grid.size[axis] / 2 - max(1, round(_EDGE * self.grid.points[axis] / 2)) * self.grid.spacing[axis]
