"""The coarser grids that a minimisation moves through. They depend on the ranks only if those need more points."""

import math
from collections.abc import Iterable

import numpy as np

from parbec.core.arrays import Shape
from parbec.core.errors import InputError
from parbec.diagnostics.indicators import Indicators
from parbec.groundstate import droplet_guesses
from parbec.groundstate.ground_state_task import may_form_droplets
from parbec.importers.imported_field import inspect
from parbec.importers.request import Request
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.uniform_gas import repulsion
from parbec.parallel import collective, layout
from parbec.spectral.box import Box, fast_length
from parbec.spectral.grid import Grid

_SMALL = 8192  # points; on fewer, an iteration's time is mostly overhead
WORTHWHILE = 0.6  # the largest share of the target's points; the memory then stays below that of the last phase
COARSER = 0.8  # the same for going on from a grid that is coarse already
_LEAST = 8  # points along an axis
# The share of the norm in the upper third of the modes along an axis: as planned for screening, and as tolerated there.
_PLANNED, _TOLERATED = 1e-3, 4e-3
_PLANNED_FOR_DROPLETS = 1e-4  # their energy is a small difference between large ones
_CORE = 1.7  # the widest spacing that holds a vortex, in healing lengths
_POINTS_A_DROPLET = 8  # from one to the next
_GROWTH, _REFINEMENT = 1.25, 1.5


def may_coarsen(hamiltonian: Hamiltonian) -> bool:
    """Whether coarser grids may pay and can be used. An array fits one grid alone, and a user's term may hold one."""
    equation = hamiltonian.equation
    files_only = all(isinstance(table.source, Request) for _, table, _ in equation.tables)
    return files_only and not equation.user_terms and math.prod(hamiltonian.grid.points) >= _SMALL


def for_screening(now: Indicators) -> Shape:
    """The fewest points that hold this roughly relaxed state, and the vortices or droplets that it may yet get."""
    psi, equation = now.psi, now.equation
    droplets = may_form_droplets(equation, psi.t)
    planned = _PLANNED_FOR_DROPLETS if droplets else _PLANNED
    highest = 1.5 * np.array([tail.quantile(planned) for tail in now.wavenumber_tails])  # wavenumbers
    if equation.omega(psi.t):
        bulk_energy = max(0.0, equation.mean(repulsion(equation, psi.t)) * now.peak_density)
        inverse_healing_length = math.sqrt(2 * equation.atomic_masses.max() * bulk_energy)
        highest[:2] = np.maximum(highest[:2], math.pi * inverse_healing_length / _CORE)
    if droplets:
        across, apart = droplet_guesses.axes_across(equation, psi.t), droplet_guesses.distance(psi, equation)
        highest[across] = np.maximum(highest[across], math.pi * _POINTS_A_DROPLET / apart)
    return _whole(highest * now.grid.size / math.pi)


def to_hold(now: Indicators) -> Shape | None:
    """More points, if the grid is too coarse to judge this state by."""
    shares = now.upper_shares
    limit = min(_TOLERATED, max(shares) / 2) if now.has_collapsed else _TOLERATED
    if max(shares) <= limit:
        return None
    return _whole(n * (_GROWTH if share > limit else 1) for n, share in zip(now.grid.points, shares, strict=True))


def for_refining(screening: Shape) -> Shape:
    """The points on which to refine candidates that were screened on these."""
    return _whole(n * _REFINEMENT for n in screening)


def if_worthwhile(hamiltonian: Hamiltonian, points: Shape, target: Grid, share: float = WORTHWHILE) -> Grid:
    """The target's box with those points, as far as the target and the ranks allow; or else the target."""
    least = layout.least_points(target.ranks)
    points = tuple(min(most, max(n, fewest)) for n, fewest, most in zip(points, least, target.points, strict=True))
    if math.prod(points) > share * math.prod(target.points) or not _files_fit(hamiltonian, points):
        return target
    return target.resized(points)


def _whole(points: Iterable[float]) -> Shape:
    """The margin keeps rounding, and so the number of ranks, from deciding."""
    return tuple(fast_length(max(_LEAST, math.ceil(n - 1e-6))) for n in points)


def _files_fit(hamiltonian: Hamiltonian, points: Shape) -> bool:
    """A file without coordinates takes its meaning from the grid."""
    grid = hamiltonian.grid
    sources = [table.source for _, table, _ in hamiltonian.equation.tables]

    def fit() -> bool:
        box = Box(points=points, size=grid.size, boundary=grid.boundaries, repeats=grid.repeats)
        try:
            return all(inspect(s, box).order == inspect(s, grid).order for s in sources if isinstance(s, Request))
        except InputError:
            return False

    return not sources or collective.on_root(grid.comm, fit)
