"""Initial guesses with a vortex lattice. They depend on the seed, but not on the number of ranks."""

import math

import numpy as np

from parbec.core.arrays import Array
from parbec.diagnostics.tails import Distributions
from parbec.initial.initial_state import add_vortices
from parbec.model.equation import Equation
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.uniform_gas import repulsion
from parbec.physics.frame import Span
from parbec.physics.potential import Potential
from parbec.physics.wavefunction import Wavefunction
from parbec.terms.base import Term

_JITTER = 0.05  # of the distance between vortices; it breaks symmetries that would hold the minimisation on a saddle


class _Centrifugal(Term):
    """V = -m Omega^2 (x^2 + y^2) / 2"""

    name = "rotation"

    def __init__(self, omega: float, masses: Array) -> None:
        self._form = np.multiply.outer(masses, omega**2 / 2 * np.eye(2))

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        total.form[:, :2, :2] -= span.length * self._form


def rigidly_rotating(hamiltonian: Hamiltonian, t: float) -> Hamiltonian:
    """With a centrifugal potential, as if the vortices were smeared out. Its ground state is a lattice's envelope."""
    equation = hamiltonian.equation
    return hamiltonian.with_terms(*hamiltonian.terms, _Centrifugal(equation.omega(t), equation.atomic_masses))


def add_lattice(psi: Wavefunction, equation: Equation, number: int, seed: int) -> None:
    """Fill the envelope `psi` with vortices. Guesses 1, 2, 3, ... differ in their number and their arrangement."""
    random = np.random.default_rng([seed, number])
    bulk_energy = max(0.0, equation.mean(repulsion(equation, psi.t)) * psi.peak_density())
    for part, population, mass_ratio in zip(psi.parts, psi.masses(), equation.atomic_masses, strict=True):
        if population:
            omega = mass_ratio * equation.omega(psi.t)
            sites = _lattice_sites(part, omega, bulk_energy, number, random)
            add_vortices(part, bulk_energy, [(x, y, 1 if omega > 0 else -1) for x, y in sites], population)


def _lattice_sites(
    psi: Wavefunction, omega: float, bulk_energy: float, number: int, random: np.random.Generator
) -> Array:
    centre, widths = (part[:2] for part in centre_and_widths(psi))
    # Feynman's rule gives a vortex to each area pi / Omega of the Thomas-Fermi ellipse, but its edge stays empty.
    feynman = abs(omega) * (psi.grid.dim + 4) * widths.prod()
    # That edge widens with the energy of a vortex, the logarithm of its distance from the next over its core size.
    likeliest = max(1.0, math.sqrt(feynman) - 0.9 * math.sqrt(math.log1p(bulk_energy / abs(omega)))) ** 2
    index, in_rings = divmod(number - 1, 2)
    change = (0, -1, 1, -2, 2)[index % 5] * max(1.0, math.sqrt(likeliest) / 3)
    count = max(1, round(likeliest + change))

    stretch = widths / math.sqrt(widths.prod())
    sites = rings(count, random) * stretch if in_rings else triangles(count, stretch, random)
    sites += random.normal(0, _JITTER, sites.shape) - sites.mean(axis=0)
    return np.asarray(centre + sites * min(1 / math.sqrt(abs(omega)), 2 * widths.max()))


def centre_and_widths(psi: Wavefunction) -> tuple[Array, Array]:
    """The centre of mass, and the RMS widths about it, which are at least a grid spacing."""
    cloud = Distributions(psi, False)
    return cloud.centre, np.maximum(cloud.widths, psi.grid.spacing)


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
