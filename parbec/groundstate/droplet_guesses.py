"""Initial guesses with rows and arrays of dipolar droplets. They depend on the seed, but not on the ranks."""

import functools
import math

import numpy as np

from parbec.core.arrays import Array
from parbec.core.values import rounded
from parbec.groundstate.lattice_guesses import centre_and_widths, rings, triangles
from parbec.model.equation import Equation
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.uniform_gas import UniformGas
from parbec.physics.frame import Span
from parbec.physics.potential import Potential
from parbec.physics.wavefunction import Wavefunction
from parbec.terms.base import Term
from parbec.terms.dipoles import Dipoles

# From one droplet to the next: in oscillator lengths along the dipoles or, with no trap, in widths of the cloud.
_IN_LENGTHS, _IN_WIDTHS = 4.5, 2.0
_RADIUS, _JITTER = 0.25, 0.02  # of that distance
_BETWEEN = 0.15  # psi between droplets, over that in them
_CHANGES = (0, -1, 1, -2, 2)  # to the likeliest number
_ROWS_APART = math.sqrt(3) / 2


class _Repulsion(Term):
    name = "repulsion"
    degree = 2.0

    def __init__(self, strengths: Array) -> None:
        self._strengths = strengths

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        total.linear += span.length * self._strengths


def melted(hamiltonian: Hamiltonian, t: float) -> Hamiltonian:
    """With enough repulsion added to bring eps_dd down to 1. Its ground state is the envelope of an array."""
    weakest = np.diagonal(UniformGas(hamiltonian.equation, t).strengths[2], axis1=1, axis2=2).min(axis=0)
    excess = np.maximum(-weakest, 0)
    return hamiltonian.with_terms(*hamiltonian.terms, _Repulsion(np.sqrt(np.outer(excess, excess))))


def axes_across(equation: Equation, t: float) -> list[int]:
    """The two axes that lie least along the dipoles."""
    along = np.argmax(np.abs(equation[Dipoles].axis(t)) + 1e-6 * np.arange(3))
    return [axis for axis in range(3) if axis != along]


def distance(psi: Wavefunction, equation: Equation) -> float:
    """The distance from one droplet to the next: about the wavelength of the roton."""
    gammas = equation.shares @ (equation.trap_frequencies(psi.t) * equation.atomic_masses[:, None])
    if stiffness := np.linalg.norm(gammas * equation[Dipoles].axis(psi.t)) or gammas.max():
        return _IN_LENGTHS / math.sqrt(stiffness)
    return _IN_WIDTHS * float(centre_and_widths(psi)[1].min())


def add_droplets(psi: Wavefunction, equation: Equation, number: int, seed: int) -> None:
    """Break the envelope `psi` into droplets. Guesses 1, 2, 3, ... are rows and arrays in turn, of varied sizes."""
    grid, random, populations = psi.grid, np.random.default_rng([seed, number, 2]), psi.masses()
    (centre, widths), apart = centre_and_widths(psi), distance(psi, equation)
    # The first axis repeats if either does, and is otherwise the longer one.
    lengths = [rounded(width) for width in widths]
    axes = sorted(axes_across(equation, psi.t), key=lambda axis: (not grid.repeating[axis], -lengths[axis]))
    cell = np.array([grid.size[axis] * grid.repeating[axis] for axis in axes]) / apart
    index, is_array = divmod(number - 1, 2)
    if cell[0]:
        sites = _in_a_cell(cell, widths[axes[1]] / apart, index, bool(is_array))
    else:
        sites = _in_a_trap(widths[axes] / apart, index, bool(is_array), random)
    sites += random.normal(0, _JITTER, sites.shape)
    along, axis = 3 - sum(axes), equation[Dipoles].axis(psi.t)
    slopes = axis[axes] / axis[along] * (not grid.repeating[along])  # the droplets lean with the dipoles
    # A single row across a sheet is a stripe.
    radii = np.array([_RADIUS, math.inf if cell[1] and not is_array else _RADIUS])

    def pattern(*position: Array) -> Array:
        height = position[along] - centre[along]
        leaning = (slope * height if slope else 0 for slope in slopes)
        u, v = ((position[a] - centre[a] - lean) / apart for a, lean in zip(axes, leaning, strict=True))
        peaks = (_peak(u - a, radii[0], cell[0]) * _peak(v - b, radii[1], cell[1]) for a, b in sites)
        return functools.reduce(np.add, peaks) + _BETWEEN

    psi.multiply(pattern)
    psi.normalise("psi", populations)


def _peak(offset: Array, radius: float, period: float) -> Array:
    nearest = period / math.pi * np.sin(math.pi * offset / period) if period else offset
    return np.exp(-((nearest / radius) ** 2) / 2)


def _count(likeliest: float, index: int, least: int = 1) -> int:
    """The numbers nearest to the likeliest come first. Those that would be too small give way to larger ones."""
    step = max(1.0, likeliest / 8)
    numbers = [round(likeliest + change * step) for change in (*_CHANGES, *range(3, least + 5))]
    return [number for number in numbers if number >= least][index % len(_CHANGES)]


def _in_a_trap(widths: Array, index: int, is_array: bool, random: np.random.Generator) -> Array:
    """Lengths are in distances between droplets. The edge of the envelope stays empty."""
    if not is_array:
        count = _count(3 * widths[0], index)
        return np.column_stack([np.arange(count) - (count - 1) / 2, np.zeros(count)])
    count = _count(2.5 * math.pi * widths.prod() / _ROWS_APART, index, least=3)
    stretch = widths / math.sqrt(widths.prod())
    sites = triangles(count, stretch, random) if count > 7 else rings(count, random) * np.sqrt(stretch)
    return np.asarray((sites - sites.mean(axis=0)) * math.sqrt(_ROWS_APART / math.pi))


def _in_a_cell(cell: Array, width: float, index: int, is_array: bool) -> Array:
    """Staggered rows along the first axis. `width` is the cloud's along the second, if that does not repeat."""
    if not cell[1]:
        count, rows = _count(cell[0], index), max(2, round(3 * width / _ROWS_APART)) if is_array else 1
        return _staggered(count, cell[0] / count, rows, _ROWS_APART)
    if not is_array:
        count = _count(cell[0] / _ROWS_APART, index)
        return _staggered(count, cell[0] / count, 1, 0.0)
    # Of the lattices that fit the cell, with their rows along either axis, those nearest to the ideal one come first.
    options = []
    for turned, (length, breadth) in enumerate([cell, cell[::-1]]):
        for count in {_count(length, n) for n in range(3)}:
            for rows in {2 * _count(breadth / _ROWS_APART / 2, n) for n in range(3)}:
                strain = math.log(length / count) ** 2 + math.log(breadth / rows / _ROWS_APART) ** 2
                options.append((strain, turned, (count, length / count, rows, breadth / rows)))
    _, turned, arguments = sorted(options)[index % len(options)]
    return _staggered(*arguments)[:, :: -1 if turned else 1].copy()


def _staggered(count: int, apart: float, rows: int, rows_apart: float) -> Array:
    place, row = np.mgrid[:count, :rows].reshape(2, -1)
    return np.column_stack([(place - (count - 1) / 2 + row % 2 / 2) * apart, (row - (rows - 1) / 2) * rows_apart])
