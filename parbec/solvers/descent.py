"""Preconditioned nonlinear conjugate gradients at fixed masses (Antoine, Levitt and Tang, 2017).

H psi = L psi + V psi + any coupling, where L holds the kinetic and rotation terms. L is linear, so L psi is carried
along with psi, and an iteration applies L once however many points its line search tries.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parbec.basics.arrays import Array, pieces
from parbec.basics.compiled import compile_kernels
from parbec.basics.errors import ParbecError
from parbec.parallel import collective
from parbec.physics.conserved import Conserved
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.wavefunction import Wavefunction
from parbec.solvers import sphere, workspace
from parbec.spectral.convolution import Convolution
from parbec.spectral.padding import Padding

_LARGEST_ANGLE = 0.2  # a longer step could jump the barrier that keeps a metastable cloud from collapse
_FLAT_ENOUGH = 0.01  # the fraction of the slope that a line search leaves; more would spoil the conjugacy
_MAX_TRIALS = 12
_HIGH_WALL = 100  # times the energies that the mesh and the cloud hold
_REFRESH_EVERY = 50
_EARLY_REFRESHES = (3, 10, 25)  # at first the state changes fast, and the preconditioner must follow it


@dataclass
class Memory:
    """The numbers that one iteration hands to the next."""

    age: int = 0  # iterations since the last fresh start
    stiffness: float = 1.0  # of the spring
    shift: float = 1.0  # the energy below which the preconditioner is flat
    step: float = 1.0  # the last step, as a multiple of its direction
    product: float = 0.0  # of the last residual and its preconditioned form; zero to forget the last direction


class Descent:
    """Lowers the energy of `psi` in place. After `begin`, each `iterate` updates energy, mu and residual."""

    def __init__(self, psi: Wavefunction, hamiltonian: Hamiltonian) -> None:
        self._psi, self._grid, equation = psi, psi.grid, hamiltonian.equation
        collective.root_first(psi.grid.comm, compile_kernels)
        self._masses = psi.masses()
        self._masses /= self._masses.sum() or 1
        self._conserved = Conserved(equation.charges, self._masses)
        arrays = workspace.allocated(workspace.of_descent(equation), psi.stack.shape)
        self.direction, self.gradient, self._potential = arrays["direction"], arrays["gradient"], arrays["potential"]
        self._derivatives, self._of_direction = arrays["derivatives"], arrays["of_direction"]
        self._action = arrays.get("action", self._derivatives)  # all of H psi but the potential's part
        # The Fourier basis serves either boundary: a preconditioner need only be roughly right.
        padding = Padding(psi.grid.points, psi.grid.points, psi.grid.home, real=False)
        self._convolution = Convolution(psi.grid, padding, psi.grid.spacing)
        self.memory = Memory()

    def begin(self, hamiltonian: Hamiltonian, omega: float, held: Array | None = None) -> None:
        """Start afresh from whatever psi now holds. A spring keeps psi from moving along the unit field `held`."""
        self._hamiltonian, self._omega, self._held = hamiltonian, omega, held
        self.memory = Memory(stiffness=self.memory.shift)
        self._settle()

    def resume(self, hamiltonian: Hamiltonian, omega: float, held: Array | None, memory: Memory) -> None:
        """Go on from saved values of psi, `direction`, `gradient` and `memory`."""
        self._hamiltonian, self._omega, self._held = hamiltonian, omega, held
        self.memory = replace(memory)
        self.refresh()
        self.memory = memory

    def refresh(self) -> None:
        """Recompute all from psi, which clears the rounding errors that L psi gathers, and fit the preconditioner."""
        psi, grid = self._psi, self._grid
        psi.normalise()
        self._keep_masses(psi.stack)
        self._apply_linear(psi.stack, self._derivatives)
        self._evaluate(grid.overlap(psi.stack, self._derivatives))
        interaction = abs(sum(self.by_term.get(name, 0.0) for name in self._hamiltonian.equation.interactions))
        floor = sum(size**-2 for size in grid.size)  # a uniform ideal gas has no energy at all
        self.memory.shift = sum(part.kinetic for part in self._hamiltonian.spectra(psi)) + interaction + floor

    def iterate(self) -> None:
        length = self._choose_direction()
        if length > 0:
            self._apply_linear(self.direction, self._of_direction)
            self._search_line(length)
        self.memory.age += 1
        if self.memory.age % _REFRESH_EVERY == 0 or self.memory.age in _EARLY_REFRESHES:
            self._settle()

    def pull(self) -> float:
        """The force of the state on the spring."""
        return 0.0 if self._held is None else self.memory.stiffness * self._grid.overlap(self._held, self._psi.stack)

    def _settle(self) -> None:
        """Refresh, after solving H psi = mu psi point by point inside any very high wall.

        There psi is far smaller than the rounding errors that the preconditioner spreads, and the wall would blow
        those up into a residual that never falls.
        """
        self.refresh()
        grid, potential = self._grid, self._potential
        floor = -collective.largest(grid.comm, -potential.min())
        high = _HIGH_WALL * sum((math.pi / spacing) ** 2 for spacing in grid.spacing) + _HIGH_WALL * self.memory.shift
        if collective.largest(grid.comm, potential.max()) < floor + high:
            return
        for _ in range(2):  # the second sweep clears what the first has shifted
            mus = np.minimum(self._mus, floor + high / 2)  # a start that reaches into the wall has huge ones
            for values, action, wall, mu in zip(self._psi.stack, self._action, potential, mus, strict=True):
                for piece in pieces(wall.shape):
                    inside = wall[piece] > floor + high
                    values[piece][inside] = action[piece][inside] / (mu - wall[piece][inside])
            self.refresh()

    def _apply_linear(self, field: Array, out: Array) -> None:
        self._hamiltonian.apply_derivatives(field, self._omega, out)
        if self._held is not None:
            force = self.memory.stiffness * self._grid.overlap(self._held, field)
            for piece in pieces(out.shape):
                out[piece] += force * self._held[piece]

    def _keep_masses(self, *stacks: Array) -> None:
        """A great circle keeps the whole mass. Any other conserved sum needs the components scaled a little."""
        if not self._conserved.only_the_total:
            for factor, *fields in zip(self._conserved.factors(self._psi.masses()), *stacks, strict=True):
                for field in fields:
                    field *= factor

    def _each(self, kernel: Callable[..., Any], *arguments: Any) -> Array:
        """Call a kernel of `sphere` on each component, and integrate its sums: a row for each, a column a component."""
        count = len(self._masses)
        flat = [a.reshape(count, -1) if np.ndim(a) > 1 else a if np.ndim(a) else [a] * count for a in arguments]
        sums = np.transpose([kernel(*own) for own in zip(*flat, strict=True)])
        return collective.reduced(self._grid.comm, sums) * self._grid.cell_volume

    def _evaluate(self, derivative_energy: float) -> None:
        psi = self._psi
        if self._action is not self._derivatives:
            self._action[...] = self._derivatives
        self.by_term, expectation = self._hamiltonian.potential_energy(psi, self._potential, self._action)
        self.energy = derivative_energy + sum(self.by_term.values())
        self.mu = derivative_energy + expectation
        state, self._mus = (psi.stack, self._action, self._potential), np.full(len(self._masses), self.mu)
        if not self._conserved.only_the_total and math.isfinite(self.mu):
            _, excesses, self._masses = self._each(sphere.residual_products, *state, self._mus, psi.stack)
            self._mus += self._conserved.multipliers(excesses, self._masses)
        squares, slopes, self._drifts = self._each(sphere.residual_products, *state, self._mus, self.direction)
        square, self._slope = squares.sum(), float(slopes.sum())
        self.residual = math.sqrt(square)
        if not math.isfinite(self.energy + self.residual):
            raise ParbecError("the energy is not finite in the search for a ground state; check the model's potential")

    def _choose_direction(self) -> float:
        """Precondition the residual, mix in the last direction (Polak and Ribiere), and return the result's length."""
        memory, convolution, stack = self.memory, self._convolution, self._psi.stack

        def divide(mass: float, spectrum: Array, lines: slice) -> None:
            across = convolution.across[:, lines]
            sphere.divide_by_kinetic(spectrum, convolution.along, across, mass * memory.shift, mass * convolution.scale)

        weighing = (stack, self._action, self._potential, self._mus, memory.shift, self.gradient)
        with_old = float(self._each(sphere.weigh_residual, *weighing).sum())
        for gradient, mass in zip(self.gradient, self._hamiltonian.equation.masses.tolist(), strict=True):
            convolution.apply(gradient, functools.partial(divide, mass))
        products, radials = self._each(sphere.weigh_again, *weighing)
        product = float(products.sum())
        mixing = max(0.0, (product - with_old) / memory.product) if memory.product > 0 else 0.0
        if mixing * self._slope > product / 2:  # the mixture would hardly lead downhill
            mixing = 0.0
        memory.product, self._slope = product, mixing * self._slope - product
        radials = self._conserved.multipliers(radials - mixing * self._drifts, self._masses)
        square = self._each(sphere.combine, mixing, self.direction, radials, stack, self.gradient).sum()
        return math.sqrt(square) if product > 0 else 0.0

    def _search_line(self, length: float) -> None:
        """Find where the slope turns upward, by secants.

        The energy itself is no guide: near the minimum its differences are only rounding, and the potential of tilted
        dipoles between Dirichlet walls is not exactly its derivative.
        """
        fields = (self._psi.stack, self.direction, self._derivatives, self._of_direction)
        first_slope = self._slope
        low, low_slope, high, high_slope = 0.0, first_slope, math.inf, 0.0
        angle, target = 0.0, min(self.memory.step * length, _LARGEST_ANGLE)
        for _ in range(_MAX_TRIALS):
            derivative_energy = float(self._each(sphere.turn, *fields, target - angle, length).sum())
            if not self._conserved.only_the_total:
                self._keep_masses(*fields)
                derivative_energy = self._grid.overlap(self._psi.stack, self._derivatives)
            self._evaluate(derivative_energy)
            angle, slope = target, self._slope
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
            self.memory.product, self.memory.step = 0.0, 1.0
            return
        self.memory.step = angle / length / max(1 - slope / first_slope, 0.5)
