"""Further starts for a ground-state search. They depend on the seed, but not on the number of ranks."""

import copy
import functools
import math

import numpy as np

from parbec.core.arrays import Array, pieces
from parbec.initial.initial_state import add_vortices
from parbec.model.conservation import ConservedNorms
from parbec.model.equation import Equation
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel.collective import reduced
from parbec.physics.frame import Span, to_eulerian
from parbec.physics.potential import Potential
from parbec.physics.wavefunction import Wavefunction
from parbec.terms.base import Term
from parbec.terms.contact import Contact

_JITTER = 0.05  # of the distance between vortices; it breaks symmetries that would hold the search on a saddle
_RIPPLES = 8
_TILT = 0.1


class _Centrifugal(Term):
    """V = -m Omega^2 (x^2 + y^2) / 2"""

    name = "rotation"

    def __init__(self, omega: float, masses: Array) -> None:
        self._form = np.multiply.outer(masses, omega**2 / 2 * np.eye(2))

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        total.form[:, :2, :2] -= span.length * self._form


def rigidly_rotating(hamiltonian: Hamiltonian, omega: float) -> Hamiltonian:
    """What replaces the rotation term if the vortices are smeared out. Its ground state is the outline of a lattice."""
    smeared = copy.copy(hamiltonian)
    smeared.terms = [*hamiltonian.terms, _Centrifugal(omega, hamiltonian.equation.atomic_masses)]
    return smeared


def add_lattice(psi: Wavefunction, equation: Equation, start: int, seed: int) -> None:
    """Fill the outline `psi` with vortices. Starts 1, 2, 3, ... differ in their number and their arrangement."""
    random = np.random.default_rng([seed, start])
    bulk_energy = max(0.0, equation.mean(equation[Contact].repulsion(psi.t)) * psi.peak_density())
    for part, mass, mass_ratio in zip(psi.parts, psi.masses(), equation.atomic_masses, strict=True):
        if mass:
            omega = mass_ratio * equation.omega(psi.t)
            sites = _lattice_sites(part, omega, bulk_energy, start, random)
            add_vortices(part, bulk_energy, [(x, y, 1 if omega > 0 else -1) for x, y in sites], mass)


def _lattice_sites(
    psi: Wavefunction, omega: float, bulk_energy: float, start: int, random: np.random.Generator
) -> Array:
    centre, widths = (part[:2] for part in centre_and_widths(psi))
    # Feynman's rule gives a vortex to each area pi / Omega of the Thomas-Fermi ellipse, but its rim stays empty.
    feynman = abs(omega) * (psi.grid.dim + 4) * widths.prod()
    # The rim widens with the energy of a vortex, the logarithm of its distance from the next over its core size.
    likeliest = max(1.0, math.sqrt(feynman) - 0.9 * math.sqrt(math.log1p(bulk_energy / abs(omega)))) ** 2
    index, in_rings = divmod(start - 1, 2)
    change = (0, -1, 1, -2, 2)[index % 5] * max(1.0, math.sqrt(likeliest) / 3)
    count = max(1, round(likeliest + change))

    stretch = widths / math.sqrt(widths.prod())
    sites = rings(count, random) * stretch if in_rings else triangles(count, stretch, random)
    sites += random.normal(0, _JITTER, sites.shape) - sites.mean(axis=0)
    return np.asarray(centre + sites * min(1 / math.sqrt(abs(omega)), 2 * widths.max()))


def add_ripples(psi: Wavefunction, equation: Equation, start: int, seed: int) -> None:
    """Modulate each density by random waves of about the cloud's own size, which fit the cell where it repeats."""
    grid, random, masses = psi.grid, np.random.default_rng([seed, start]), psi.masses()
    widths, repeating = centre_and_widths(psi)[1], np.array(grid.repeating)
    lowest = 2 * np.pi / np.array(grid.size)
    widths[repeating] = widths.min()  # a tube's roton is about as long as the tube is wide
    for part in psi.parts:
        wavevectors = random.normal(0, 1.5, (_RIPPLES, grid.dim)) / widths
        wavevectors = np.where(repeating, lowest * np.round(wavevectors / lowest), wavevectors)
        waves = list(zip(wavevectors, random.uniform(0, 2 * np.pi, _RIPPLES), strict=True))
        part.multiply(functools.partial(_modulation, waves))
    psi.normalise("psi", masses)


def _modulation(waves: list[tuple[Array, float]], *position: Array) -> Array:
    return np.exp(sum(np.cos(sum(map(np.multiply, k, position), phase)) for k, phase in waves) / 4)


def tilt(psi: Wavefunction, equation: Equation, start: int, seed: int) -> None:
    """Mix coupled components a little. An empty one, or a phase between two that is the worst, would stay as it is."""
    count, masses = len(psi.stack), psi.masses()
    drawn = np.random.default_rng([seed, start, 1]).normal(size=(count, count, 2)).view(complex)[..., 0]
    generator = _TILT * (drawn - drawn.conj().T) / 4
    unitary = np.linalg.solve(np.eye(count) - generator, np.eye(count) + generator)
    if ConservedNorms(equation.charges(psi.t), masses).lets_atoms_move:
        for piece in pieces(psi.grid.local_shape):
            psi.stack[:, *piece] = np.tensordot(unitary, psi.stack[:, *piece], 1)


def centre_and_widths(psi: Wavefunction) -> tuple[Array, Array]:
    grid = psi.grid
    sums = np.zeros((2, grid.dim))
    for piece in pieces(grid.local_shape):
        density = psi.density(piece)
        for axis, coordinate in enumerate(to_eulerian(grid.local_axes(piece), psi.angle)):
            sums[:, axis] += np.sum(density * coordinate), np.sum(density * coordinate**2)
    centre, squares = reduced(grid.comm, sums) * grid.cell_volume / psi.mass()
    return centre, np.sqrt(np.maximum(squares - centre**2, np.square(grid.spacing)))


def triangles(count: int, stretch: Array, random: np.random.Generator) -> Array:
    """The sites of a triangular lattice, one to each area pi, that lie in an ellipse about a random point."""
    reach = math.ceil(math.sqrt(count) * stretch.max()) + 1
    i, j = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1) + random.uniform(0, 1, (2, 1))
    turned = (i + j * np.exp(1j * np.pi / 3)) * np.exp(1j * random.uniform(0, np.pi / 3))
    sites = math.sqrt(2 * np.pi / math.sqrt(3)) * np.column_stack([turned.real, turned.imag])
    return sites[np.argsort(np.sum((sites / stretch) ** 2, axis=1))[:count]]


def rings(count: int, random: np.random.Generator) -> Array:
    """Concentric rings with one site to each area pi, filled from the outside."""
    sites: list[complex] = []
    while count:
        inner = round(max(0.0, math.sqrt(count) - math.sqrt(math.pi)) ** 2)
        radius = math.sqrt((count + inner - 1) / 2)
        sites.extend(radius * np.exp(2j * np.pi * (np.arange(count - inner) / (count - inner) + random.uniform())))
        count = inner
    return np.column_stack([np.real(sites), np.imag(sites)])
