"""Preconditioned nonlinear conjugate gradients at fixed norm (Antoine, Levitt and Tang, 2017).

H psi = L psi + V psi + any coupling, where L holds the kinetic and rotation terms. L is linear, so three numbers give
its energy all along a line of search: L is applied once an iteration, and only psi's image under it is stored.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core.arrays import Array, pieces
from parbec.core.compiled import compile_kernels
from parbec.core.errors import ParbecError
from parbec.diagnostics.indicators import Indicators
from parbec.groundstate import sphere
from parbec.groundstate.fixed_phase import FixedPhase
from parbec.groundstate.ground_state_task import GRADIENT_BUFFER, workspace
from parbec.model.conservation import ConservedNorms
from parbec.model.hamiltonian import Hamiltonian, PotentialEnergy
from parbec.parallel import collective
from parbec.physics import kinetic
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.convolution import Convolution
from parbec.spectral.padding import Padding
from parbec.spectral.workload import allocated

_LARGEST_ANGLE = 0.2  # a longer step could jump the barrier that keeps a metastable cloud from collapse
_FLAT_ENOUGH = 0.01  # the fraction of the slope that a line search leaves; more would spoil the conjugacy
_MAX_TRIALS = 12
_STRAIGHT_ENOUGH = 1e-3  # the error that interpolating the potential along a line may make, over the residual
_HIGH_WALL = 100  # times the energies that the grid and the cloud hold
_REFRESH_EVERY = 50
_EARLY_REFRESHES = (3, 10, 25)  # at first the state changes fast, and the preconditioner must follow it
_NOT_FINITE = "the energy is not finite in the minimisation; check the potential, and any terms of your own"


@dataclass
class IterationState:
    """The numbers that one iteration hands to the next. They are stored in checkpoints."""

    age: int = 0  # iterations since the last restart
    stiffness: float = 1.0  # of the spring
    shift: float = 1.0  # the energy below which the preconditioner is flat
    step: float = 1.0  # the last step, as a multiple of its direction
    product: float = 0.0  # of the last residual and its preconditioned form; zero to forget the last direction
    interpolated: tuple[dict[str, float], float] | None = None  # the energies, if the potential is not just psi's own


class ConjugateGradient:
    """Lowers the energy of `psi` in place. After `begin`, each `iterate` updates energy, mu and residual.

    If `fixed_phase` is set, only the density changes, and the residual is that part of H psi - mu psi which changes it.
    """

    fixed_phase: FixedPhase | None = None

    def __init__(self, psi: Wavefunction, hamiltonian: Hamiltonian, conserved: ConservedNorms) -> None:
        self._psi, self._grid, self._conserved = psi, psi.grid, conserved
        self._populations = np.full(len(psi.stack), 1 / len(psi.stack))  # measured only where more than the sum counts
        collective.root_first(psi.grid.comm, compile_kernels)
        arrays = allocated(workspace(hamiltonian.equation), psi.stack.shape)
        self.direction, self.gradient, self.potential = arrays["direction"], arrays["gradient"], arrays["potential"]
        self._derivatives = arrays["derivatives"]
        self._action = arrays.get("action", self._derivatives)  # all of H psi but the potential's part
        # The Fourier basis serves either boundary: a preconditioner need only be roughly right.
        self._convolution = Convolution(psi.grid, Padding.unpadded(psi.grid.points), psi.grid.spacing)
        self.state = IterationState()
        self._penalty = 0.0  # the expectation of the potential that keeps a fixed phase from changing sign

    def begin(
        self, hamiltonian: Hamiltonian, omega: float, held: Array | None = None, saved: IterationState | None = None
    ) -> None:
        """Start from whatever psi now holds. A spring keeps psi from moving along the unit field `held`.

        With a `saved` state it goes on from that, and from saved values of `direction`, `gradient` and `potential`.
        """
        self._hamiltonian, self._omega, self._held = hamiltonian, omega, held
        self.state = saved or IterationState(stiffness=self.state.shift)
        if not saved:
            return self._settle()
        if saved.interpolated:
            self.by_term, self._expectation = saved.interpolated
        else:
            self._evaluate_potential()
        return self._evaluate_rest()

    def indicators(self) -> Indicators:
        """The error indicators of psi, with the energies that are known already."""
        return Indicators(self._psi, self._hamiltonian, PotentialEnergy(self.by_term, self._expectation))

    def refresh(self) -> None:
        """Clear the rounding errors of the populations, recompute all from psi, and fit the preconditioner."""
        psi, grid = self._psi, self._grid
        if self.fixed_phase:
            self.fixed_phase.project(psi.stack)
        psi.normalise()
        self._keep_populations(psi.stack)
        self._evaluate_potential()
        self._evaluate_rest()
        interaction = abs(sum(self.by_term[term.name] for term in self._hamiltonian.equation.interactions))
        floor = sum(size**-2 for size in grid.size)  # a uniform ideal gas has no energy at all
        self.state.shift = self.indicators().kinetic + interaction + floor

    def iterate(self) -> None:
        """Choose a direction, and minimise the energy along it."""
        length = self._choose_direction()
        if length > 0:
            self._search_line(length)
            self._evaluate_rest()
        self.state.age += 1
        if self.state.age % _REFRESH_EVERY == 0 or self.state.age in _EARLY_REFRESHES:
            self._settle()

    def pull(self) -> float:
        """The force of the state on the spring."""
        return 0.0 if self._held is None else self.state.stiffness * float(self._along_held(self._psi.stack).sum())

    def _settle(self) -> None:
        """Refresh, after solving H psi = mu psi point by point inside any very high wall.

        There psi is far smaller than the rounding errors that the preconditioner spreads, and the wall would blow
        those up into a residual that never falls.
        """
        self.refresh()
        grid, potential = self._grid, self.potential
        floor = -collective.largest(grid.comm, -potential.min())
        high = _HIGH_WALL * sum((math.pi / spacing) ** 2 for spacing in grid.spacing) + _HIGH_WALL * self.state.shift
        if collective.largest(grid.comm, potential.max()) < floor + high:
            return
        for _ in range(2):  # the second sweep clears what the first has shifted
            mus = np.minimum(self._mus, floor + high / 2)  # a guess that reaches into the wall has huge ones
            for values, action, wall, mu in zip(self._psi.stack, self._action, potential, mus, strict=True):
                for piece in pieces(wall.shape):
                    inside = wall[piece] > floor + high
                    values[piece][inside] = action[piece][inside] / (mu - wall[piece][inside])
            self.refresh()

    def _along_held(self, stack: Array) -> Array:
        """Each component's product with the held field, by pieces since that has single precision."""
        assert self._held is not None
        sums = [
            sum(np.vdot(held[piece], field[piece]).real for piece in pieces(field.shape))
            for held, field in zip(self._held, stack, strict=True)
        ]
        return collective.reduced(self._grid.comm, sums) * self._grid.cell_volume

    def _keep_populations(self, *stacks: Array) -> Array:
        """A great circle keeps the total norm. Any other conserved sum needs the components scaled by these factors."""
        if self._conserved.only_the_total:
            return np.ones(len(self._populations))
        factors = self._conserved.factors(self._psi.masses())
        for factor, *fields in zip(factors, *stacks, strict=True):
            for field in fields:
                field *= factor
        return factors

    def _each(self, kernel: Callable[..., Any], *arguments: Any) -> Array:
        """Call a kernel of `sphere` on each component, and integrate its sums: a row for each, a column a component."""
        count = len(self._populations)
        flat = [a.reshape(count, -1) if np.ndim(a) > 1 else a if np.ndim(a) else [a] * count for a in arguments]
        sums = np.transpose([kernel(*own) for own in zip(*flat, strict=True)])
        return collective.reduced(self._grid.comm, sums) * self._grid.cell_volume

    def _evaluate_potential(self) -> None:
        """With couplings, `_action` is left with their part alone."""
        if self._action is not self._derivatives:
            self._action[...] = 0
        self.by_term, self._expectation = self._hamiltonian.potential_energy(self._psi, self.potential, self._action)
        self.state.interpolated = None
        if self.fixed_phase:
            self._penalty = self._grid.integral_from_sum(self.fixed_phase.penalise(self._psi.stack, self.potential))

    def _evaluate_rest(self) -> None:
        psi, derivatives = self._psi, self._derivatives
        self._hamiltonian.apply_derivatives(psi.stack, self._omega, derivatives)
        if self._held is not None:
            force = np.float64(self.pull())  # whose type keeps the product in double precision
            for piece in pieces(derivatives.shape):
                derivatives[piece] += force * self._held[piece]
        if self._action is not derivatives:
            self._action += derivatives
        if self.fixed_phase:
            self.fixed_phase.project(self._action)
        self._linear = psi.products(derivatives)
        self.energy = float(self._linear.sum()) + sum(self.by_term.values())
        self.mu = float(self._linear.sum()) + self._expectation + self._penalty
        state = (psi.stack, self._action, self.potential)
        self._find_mus(self.mu, lambda mus: self._each(sphere.residual_products, *state, mus, psi.stack)[1:])
        squares, slopes, self._drifts = self._each(sphere.residual_products, *state, self._mus, self.direction)
        self.residual, self._slope = math.sqrt(squares.sum()), float(slopes.sum())
        if not math.isfinite(self.energy + self.residual):
            raise ParbecError(_NOT_FINITE)

    def _find_mus(self, mu: float, excesses_and_populations: Callable[[Array], Array]) -> None:
        """One for each component. The function gives the products of H psi - mus psi, and of psi, with psi."""
        if not math.isfinite(mu):
            raise ParbecError(_NOT_FINITE)
        self._mus = np.full(len(self._populations), mu)
        if not self._conserved.only_the_total:
            excesses, self._populations = excesses_and_populations(self._mus)
            self._mus += self._conserved.multipliers(excesses, self._populations)

    def _slope_on_line(self, linear: Array) -> float:
        """L psi is not at hand there, but `linear` has its products."""

        def products(index: int, field: Array, mus: Array) -> Array:
            if self._action is self._derivatives:
                sums = self._each(sphere.potential_products, stack, self.potential, mus, field)
            else:
                sums = self._each(sphere.residual_products, stack, self._action, self.potential, mus, field)[1:]
            sums[0] += linear[:, 0, index]
            return sums

        stack = self._psi.stack
        mu = float(linear[:, 0, 0].sum()) + self._expectation + self._penalty
        self._find_mus(mu, functools.partial(products, 0, stack))
        return float(products(1, self.direction, self._mus)[0].sum())

    def _remember_potential(self) -> Callable[[float], None]:
        """Returns a function that replaces the potential by one between this and the one that it then is.

        This one is kept in the room of L psi, which is idle during a line search.
        """
        potential, energies, expectation = self.potential, self.by_term, self._expectation
        first = self._derivatives.view(float).reshape(2, *potential.shape)[0]
        first[...] = potential

        def interpolate(share: float) -> None:
            for piece in pieces(potential.shape):
                potential[piece] = first[piece] + share * (potential[piece] - first[piece])
            self.by_term = {name: old + share * (self.by_term[name] - old) for name, old in energies.items()}
            self._expectation = expectation + share * (self._expectation - expectation)
            self.state.interpolated = self.by_term, self._expectation

        return interpolate

    def _choose_direction(self) -> float:
        """Precondition the residual, mix in the last direction (Polak and Ribiere), and return the result's length."""
        state, convolution, stack = self.state, self._convolution, self._psi.stack

        def divide(mass: float, spectrum: Array, lines: slice) -> None:
            across = convolution.across[:, lines]
            sphere.divide_by_kinetic(spectrum, convolution.along, across, mass * state.shift, mass * convolution.scale)

        # The stored gradient only serves to weigh the last direction, for which single precision will do.
        gradients = self._grid.pencils.buffer(GRADIENT_BUFFER, stack.shape)
        gradients[...] = self.gradient
        weighing = (stack, self._action, self.potential, self._mus, state.shift, gradients)
        with_old = float(self._each(sphere.weigh_residual, *weighing).sum())
        for gradient, mass in zip(gradients, self._hamiltonian.equation.atomic_masses.tolist(), strict=True):
            convolution.apply(gradient, functools.partial(divide, mass))
        if self.fixed_phase:
            self.fixed_phase.project(gradients)
        products, radials = self._each(sphere.weigh_again, *weighing)
        product, self.gradient[...] = float(products.sum()), gradients
        mixing = max(0.0, (product - with_old) / state.product) if state.product > 0 else 0.0
        if mixing * self._slope > product / 2:  # the mixture would hardly lead downhill
            mixing = 0.0
        state.product, self._slope = product, mixing * self._slope - product
        radials = self._conserved.multipliers(radials - mixing * self._drifts, self._populations)
        square = self._each(sphere.combine, mixing, self.direction, radials, stack, gradients).sum()
        return math.sqrt(square) if product > 0 else 0.0

    def _linear_products(self) -> Array:
        """For each component, L as a 2 x 2 matrix between psi and the direction."""
        grid, direction = self._grid, self.direction
        local = [np.vdot(*pair).real for pair in zip(direction, self._derivatives, strict=True)]
        mixed, own = collective.reduced(grid.comm, local) * grid.cell_volume, np.zeros(len(direction))
        for index, mass in enumerate(self._hamiltonian.equation.atomic_masses.tolist()):
            spectra = kinetic.measure_spectra(grid, direction[index], with_lz=bool(self._omega))
            own[index] = spectra.kinetic / mass - self._omega * spectra.lz
        if self._held is not None:
            along = self._along_held(direction)
            own += self.state.stiffness * along.sum() * along
        return np.array([[self._linear, mixed], [mixed, own]]).transpose(2, 0, 1)

    def _search_line(self, length: float) -> None:
        """Find where the slope turns upward, by secants.

        The energy itself is no guide: near the minimum its differences are only rounding, and the potential of tilted
        dipoles with Dirichlet boundaries is not exactly its derivative.
        """
        fields, linear = (self._psi.stack, self.direction), self._linear_products()
        first_slope = self._slope
        low, low_slope, high, high_slope = 0.0, first_slope, math.inf, 0.0
        angle, target = 0.0, min(self.state.step * length, _LARGEST_ANGLE)
        # Over a short step the potential changes in proportion, which spares the second of two dipolar solves.
        straight = 2 * target**2 * self.state.shift < _STRAIGHT_ENOUGH * min(self.residual, self.state.shift)
        smooth = self._action is self._derivatives and not self.fixed_phase
        interpolate = self._remember_potential() if straight and smooth else None
        for trial in range(_MAX_TRIALS):
            cosine, sine = math.cos(target - angle), math.sin(target - angle)
            turn = np.array([[cosine, sine / length], [-sine * length, cosine]])
            sphere.rotate(self._psi.stack.reshape(-1), self.direction.reshape(-1), cosine, turn[0, 1], turn[1, 0])
            linear = turn @ linear @ turn.T * self._keep_populations(*fields)[:, None, None] ** 2
            if interpolate and trial == 1 and target < 2 * angle:
                interpolate(target / angle)
            else:
                self._evaluate_potential()
            angle, slope = target, self._slope_on_line(linear)
            if abs(slope) <= -_FLAT_ENOUGH * first_slope or (slope < 0 and angle == _LARGEST_ANGLE):
                break
            if slope < 0:
                low, low_slope = angle, slope
            else:
                high, high_slope = angle, slope
            if high == math.inf:
                target = min(angle / max(1 - slope / first_slope, 0.1), _LARGEST_ANGLE)
            else:
                fraction = low_slope / (low_slope - high_slope)
                target = low + (high - low) * min(max(fraction, 0.02), 0.98)
        else:  # the slope is lost in rounding
            self.state.product, self.state.step = 0.0, 1.0
            return
        self.state.step = angle / length / max(1 - slope / first_slope, 0.5)
