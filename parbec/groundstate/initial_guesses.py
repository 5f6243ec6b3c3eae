"""The further initial guesses of a minimisation. They depend on the seed, but not on the number of ranks."""

import functools

import numpy as np

from parbec.core.arrays import Array, pieces
from parbec.groundstate.droplet_guesses import add_droplets, melted
from parbec.groundstate.ground_state_task import may_form_droplets
from parbec.groundstate.lattice_guesses import add_lattice, centre_and_widths, rigidly_rotating
from parbec.model.conservation import ConservedNorms
from parbec.model.equation import Equation
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.wavefunction import Wavefunction

_RIPPLES = 8
_MIXING = 0.1


class Guess:
    """The initial guess of that `number`, from 1. Vortex lattices, droplets and ripples take turns, where they suit."""

    def __init__(self, psi: Wavefunction, equation: Equation, number: int, seed: int) -> None:
        self._psi, self._equation, self._number, self._seed = psi, equation, number, seed
        rotating = bool(equation.omega(psi.t))
        kinds = [add_lattice] * rotating + [add_droplets] * may_form_droplets(equation, psi.t)
        kinds += [add_ripples] * (not kinds or (equation.count > 1 and not rotating))
        self._turn, place = divmod(number - 1, len(kinds))
        self._kind, self.needs_envelope = kinds[place], kinds[place] is not add_ripples

    def smeared(self, hamiltonian: Hamiltonian) -> Hamiltonian:
        """The Hamiltonian whose ground state, without rotation, is the envelope of this guess."""
        return (rigidly_rotating if self._kind is add_lattice else melted)(hamiltonian, self._psi.t)

    def apply(self) -> None:
        """Make psi this guess. It holds the envelope, or else the lowest state so far."""
        self._kind(self._psi, self._equation, self._turn + 1, self._seed)
        mix_components(self._psi, self._equation, self._number, self._seed)


def add_ripples(psi: Wavefunction, equation: Equation, number: int, seed: int) -> None:
    """Modulate each density by random waves of about the cloud's own size, which fit the cell where it repeats."""
    grid, random, populations = psi.grid, np.random.default_rng([seed, number]), psi.masses()
    widths, repeating = centre_and_widths(psi)[1], np.array(grid.repeating)
    lowest = 2 * np.pi / np.array(grid.size)
    widths[repeating] = widths.min()  # a tube's roton is about as long as the tube is wide
    for part in psi.parts:
        wavevectors = random.normal(0, 1.5, (_RIPPLES, grid.dim)) / widths
        wavevectors = np.where(repeating, lowest * np.round(wavevectors / lowest), wavevectors)
        waves = list(zip(wavevectors, random.uniform(0, 2 * np.pi, _RIPPLES), strict=True))
        part.multiply(functools.partial(_modulation, waves))
    psi.normalise("psi", populations)


def _modulation(waves: list[tuple[Array, float]], *position: Array) -> Array:
    return np.exp(sum(np.cos(sum(map(np.multiply, k, position), phase)) for k, phase in waves) / 4)


def mix_components(psi: Wavefunction, equation: Equation, number: int, seed: int) -> None:
    """Mix coupled components a little. An empty one, or a phase between two that is the worst, would stay as it is."""
    if not equation.couplings:
        return
    count, populations = len(psi.stack), psi.masses()
    drawn = np.random.default_rng([seed, number, 1]).normal(size=(count, count, 2)).view(complex)[..., 0]
    generator = _MIXING * (drawn - drawn.conj().T) / 4
    unitary = np.linalg.solve(np.eye(count) - generator, np.eye(count) + generator)
    if ConservedNorms(equation.charges(psi.t), populations).lets_atoms_move:
        for piece in pieces(psi.grid.local_shape):
            psi.stack[:, *piece] = np.tensordot(unitary, psi.stack[:, *piece], 1)
