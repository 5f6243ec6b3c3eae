"""Preconditioned nonlinear conjugate gradients on the sphere of unit mass (Antoine, Levitt and Tang, 2017).

H psi = L psi + V psi, where L holds the kinetic and rotation terms. L is linear, so L psi is carried along with psi,
and an iteration applies L once however many points its line search tries.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from parbec.basics.arrays import Array, pieces
from parbec.basics.compiled import compile_kernels
from parbec.basics.errors import ParbecError
from parbec.parallel import collective
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.kinetic import apply_derivatives, measure_spectra
from parbec.physics.wavefunction import Wavefunction
from parbec.solvers import sphere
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

    def __init__(self, psi: Wavefunction) -> None:
        self._psi, self._grid = psi, psi.grid
        collective.root_first(psi.grid.comm, compile_kernels)
        shape = psi.grid.local_shape
        self.direction, self.gradient = np.zeros(shape, complex), np.zeros(shape, complex)
        self._derivatives, self._of_direction = np.empty(shape, complex), np.empty(shape, complex)
        self._potential = np.empty(shape)
        self._state = (psi.values.reshape(-1), self._derivatives.reshape(-1), self._potential.reshape(-1))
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
        self._apply_linear(psi.values, self._derivatives)
        self._evaluate(grid.overlap(psi.values, self._derivatives))
        interaction = abs(sum(self.by_term.get(name, 0.0) for name in ("contact", "dipolar", "lhy")))
        floor = sum(size**-2 for size in grid.size)  # a uniform ideal gas has no energy at all
        self.memory.shift = measure_spectra(grid, psi.values).kinetic + interaction + floor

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
        return 0.0 if self._held is None else self.memory.stiffness * self._grid.overlap(self._held, self._psi.values)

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
            mu = min(self.mu, floor + high / 2)  # a start that reaches into the wall has a huge one
            for piece in pieces(potential.shape):
                inside = potential[piece] > floor + high
                self._psi.values[piece][inside] = self._derivatives[piece][inside] / (mu - potential[piece][inside])
            self.refresh()

    def _apply_linear(self, field: Array, out: Array) -> None:
        apply_derivatives(self._grid, field, self._omega, out)
        if self._held is not None:
            force = self.memory.stiffness * self._grid.overlap(self._held, field)
            for piece in pieces(out.shape):
                out[piece] += force * self._held[piece]

    def _summed(self, local: Array | list[float]) -> list[float]:
        return list((collective.reduced(self._grid.comm, local) * self._grid.cell_volume).tolist())

    def _evaluate(self, derivative_energy: float) -> None:
        self.by_term, expectation = self._hamiltonian.potential_energy(self._psi, self._potential)
        self.energy = derivative_energy + sum(self.by_term.values())
        self.mu = derivative_energy + expectation
        square, self._slope, self._drift = self._summed(
            sphere.residual_products(*self._state, self.mu, self.direction.reshape(-1))
        )
        self.residual = math.sqrt(square)
        if not math.isfinite(self.energy + self.residual):
            raise ParbecError("the energy is not finite in the search for a ground state; check the model's potential")

    def _choose_direction(self) -> float:
        """Precondition the residual, mix in the last direction (Polak and Ribiere), and return the result's length."""
        memory, convolution, gradient = self.memory, self._convolution, self.gradient.reshape(-1)

        def divide(spectrum: Array, lines: slice) -> None:
            across = convolution.across[:, lines]
            sphere.divide_by_kinetic(spectrum, convolution.along, across, memory.shift, convolution.scale)

        with_old = sphere.weigh_residual(*self._state, self.mu, memory.shift, gradient)
        convolution.apply(self.gradient, divide)
        with_old, product, radial = self._summed(
            [with_old, *sphere.weigh_again(*self._state, self.mu, memory.shift, gradient)]
        )
        mixing = max(0.0, (product - with_old) / memory.product) if memory.product > 0 else 0.0
        if mixing * self._slope > product / 2:  # the mixture would hardly lead downhill
            mixing = 0.0
        memory.product, self._slope = product, mixing * self._slope - product
        square = sphere.combine(
            mixing, self.direction.reshape(-1), radial - mixing * self._drift, self._state[0], gradient
        )
        return math.sqrt(self._grid.integral_from_sum(square)) if product > 0 else 0.0

    def _search_line(self, length: float) -> None:
        """Find where the slope turns upward, by secants.

        The energy itself is no guide: near the minimum its differences are only rounding, and the potential of tilted
        dipoles between Dirichlet walls is not exactly its derivative.
        """
        fields = (self._state[0], self.direction.reshape(-1), self._state[1], self._of_direction.reshape(-1))
        first_slope = self._slope
        low, low_slope, high, high_slope = 0.0, first_slope, math.inf, 0.0
        angle, target = 0.0, min(self.memory.step * length, _LARGEST_ANGLE)
        for _ in range(_MAX_TRIALS):
            self._evaluate(self._grid.integral_from_sum(sphere.turn(*fields, target - angle, length)))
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
