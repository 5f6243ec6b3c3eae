"""Estimates in the local density approximation, from the strength that each interaction states. Usable without MPI."""

import functools
import math

import numpy as np

from parbec.core.arrays import Array
from parbec.model.equation import Equation

_SAMPLES = 400


@functools.cache
def directions(dim: int) -> Array:
    """Unit vectors, one a row, spread evenly over half of the circle or of the sphere."""
    share = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    if dim == 2:
        return np.column_stack([np.cos(math.pi * share), np.sin(math.pi * share)])
    turns, radii = np.arange(_SAMPLES) * math.pi * (3 - math.sqrt(5)), np.sqrt(1 - share**2)
    return np.column_stack([radii * np.cos(turns), radii * np.sin(turns), share])


class UniformGas:
    """The interactions of an equation at the time `t`: V = sum over the degrees d of g_d n^(d - 1).

    `strengths[d]` is g_d, indexed by wavevector and by two components. By default the wavevectors are very short ones,
    in all directions.
    """

    def __init__(self, equation: Equation, t: float, wavevectors: Array | None = None) -> None:
        self._equation, self._t = equation, t
        k = 1e-30 * directions(equation.dim) if wavevectors is None else wavevectors
        self.strengths = {2.0: np.zeros((len(k), equation.count, equation.count))}
        for term in equation.built_in:
            if term.is_potential and term.degree > 1:
                others = self.strengths.get(term.degree, np.zeros_like(self.strengths[2]))
                self.strengths[term.degree] = others + term.strength(t, k)

    def mean(self, degree: float) -> float:
        """g_d, averaged over the wavevectors and over pairs of atoms."""
        return self._equation.mean(self.strengths[degree].mean(axis=0))

    @property
    def attraction(self) -> float:
        """The strongest pair attraction that any density wave feels, or zero."""
        return -min(float(np.linalg.eigvalsh(self.strengths[2]).min()), 0.0)

    @property
    def stabilisers(self) -> dict[float, float]:
        """The repulsive g_d of degree above 2, such as that of the LHY term. They halt a collapse."""
        return {degree: g for degree in self.strengths if degree > 2 and (g := self.mean(degree)) > 0}

    @property
    def droplet_density(self) -> float:
        """The density at which the pressure of a self-bound droplet vanishes, or zero if there are no droplets."""
        densities = [(self.attraction * d / (2 * g * (d - 1))) ** (1 / (d - 2)) for d, g in self.stabilisers.items()]
        return min(densities, default=0.0)

    def stiffness(self, density: float) -> float:
        """A bound on the eigenvalues of the linearised interactions and couplings, up to that density."""
        bounds = [2 * (d - 1) * np.abs(g).max() * density ** (d - 1) for d, g in self.strengths.items()]
        return float(sum(bounds) + sum(each.stiffness(self._t, density) for each in self._equation.couplings))

    def unstable_band(self, density: float) -> float:
        """The wavenumber up to which the Bogoliubov spectrum may be unstable, at any density up to the given one."""
        exchange = sum(np.abs(each.strength(self._t, np.zeros(0))) for each in self._equation.couplings)
        densities = density * np.geomspace(1e-4, 1, 200)
        repulsion = sum((d - 1) * g * densities ** (d - 1) for d, g in self.stabilisers.items())
        softening = np.max((self.attraction + exchange) * densities - repulsion, initial=0.0)
        return 2 * math.sqrt(self._equation.atomic_masses.max() * softening)


def repulsion(equation: Equation, t: float) -> Array:
    """The matrix of pair strengths that a round cloud feels. In 3D the dipoles add nothing to it."""
    along_axes = UniformGas(equation, t, 1e-30 * np.eye(equation.dim)).strengths[2]
    mean = along_axes.mean(axis=0)
    return np.where(np.abs(mean) > 1e-12 * np.abs(along_axes).max() + 1e-20, mean, 0.0)


def peak_contact_energy(equation: Equation, t: float) -> tuple[float, str] | None:
    """An estimate of g n at the peak density of the ground state, and the words that say how it was made."""
    box, contact = equation.box, equation.mean(repulsion(equation, t))
    gammas = math.sqrt(equation.shares @ equation.atomic_masses) * (equation.shares @ equation.trap_frequencies(t))
    cell = math.prod(side for side, repeating in zip(box.size, box.repeating, strict=True) if repeating)
    trapped, product = box.repeating.count(False), math.prod(gammas[~np.array(box.repeating)])
    if not product and (density := UniformGas(equation, t).droplet_density):
        energy, basis = contact * density, "in a long droplet"
    elif product and contact > 0:
        # A Thomas-Fermi cloud in d trapped directions holds (2 pi)^(d/2) mu^(1 + d/2) / (Gamma(2 + d/2) g prod(gamma)).
        power = contact / cell * product * math.gamma(2 + trapped / 2) / (2 * math.pi) ** (trapped / 2)
        energy, basis = power ** (2 / (2 + trapped)), "Thomas-Fermi, contact"
    else:
        energy, basis = contact / math.prod(box.size), "with the box evenly filled"
    return (float(energy), basis) if 0 < energy < math.inf else None


def estimated_peak_interaction(equation: Equation, t: float) -> float:
    """`Indicators.peak_interaction`, estimated before there is a state to measure."""
    if estimate := peak_contact_energy(equation, t):
        return estimate[0]
    # An attractive or purely dipolar gas has no Thomas-Fermi cloud, so it is taken at the trap's own size.
    gammas = (equation.atomic_masses @ equation.shares) * (equation.shares @ equation.trap_frequencies(t))
    widths = [math.sqrt(math.pi / gamma) if gamma else math.inf for gamma in gammas]
    strengths = UniformGas(equation, t, directions(equation.dim) / min(*widths, *equation.box.size)).strengths[2]
    return float(np.abs(strengths).max()) / math.prod(map(min, widths, equation.box.size))
