"""The coarser meshes that a search moves through. They do not depend on the ranks, unless those need more points."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from parbec.core import messages
from parbec.core.arrays import Shape
from parbec.core.errors import InputError
from parbec.groundstate import droplet_guesses, workspace
from parbec.groundstate.existence import highest_shares
from parbec.importers.imported_field import inspect
from parbec.importers.request import Request
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel import collective
from parbec.physics.kinetic import Spectra
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import Box, fast_length
from parbec.spectral.grid import Grid
from parbec.terms.contact import Contact
from parbec.terms.external import External

Refit = Callable[[Wavefunction, Hamiltonian], Grid | None]

_SMALL = 8192  # points; on fewer, an iteration's time is mostly overhead
WORTHWHILE = 0.6  # the largest share of the target's points; the memory then stays below that of polishing
COARSER = 0.8  # the same for going on from a mesh that is coarse already
_LEAST = 8  # points along an axis
# The mass in the highest third of the modes along an axis: as planned for screening, and as tolerated there.
_PLANNED, _TOLERATED = 1e-3, 4e-3
_PLANNED_FOR_DROPLETS = 1e-4  # their energy is a small difference between large ones
_CORE = 1.7  # the widest spacing that holds a vortex, in healing lengths
_POINTS_A_DROPLET = 8  # from one to the next
_GROWTH, _REFINEMENT = 1.25, 1.5


def on_grid(hamiltonian: Hamiltonian, grid: Grid) -> Hamiltonian:
    with messages.sent_to(lambda line: None, lambda line: None):  # what was assumed about a file has been said
        return Hamiltonian(grid, hamiltonian.equation.model)


def may_coarsen(hamiltonian: Hamiltonian) -> bool:
    """An array fits one mesh alone, and a user's term may hold one."""
    equation = hamiltonian.equation
    files_only = all(isinstance(stored.source, Request) for _, stored, _ in equation[External].stored)
    return files_only and not equation.user_terms and math.prod(hamiltonian.grid.points) >= _SMALL


def for_screening(psi: Wavefunction, hamiltonian: Hamiltonian) -> Shape:
    """The fewest points that hold this roughly relaxed state, and the vortices or droplets that it may yet get."""
    grid, equation = psi.grid, hamiltonian.equation
    may_form_droplets = workspace.may_form_droplets(equation, psi.t)
    planned = _PLANNED_FOR_DROPLETS if may_form_droplets else _PLANNED
    highest = np.zeros(grid.dim)  # wavenumbers
    for axis, power in enumerate(Spectra.total(hamiltonian.spectra(psi)).power):
        wavenumbers = np.abs(grid.lines[axis].basis.wavenumbers)
        falling = np.argsort(-wavenumbers, kind="stable")
        highest[axis] = 1.5 * wavenumbers[falling][np.searchsorted(np.cumsum(power[falling]), planned)]
    if equation.omega(psi.t):
        bulk_energy = max(0.0, equation.mean(equation[Contact].repulsion(psi.t)) * psi.peak_density())
        highest[:2] = np.maximum(
            highest[:2], math.pi * math.sqrt(2 * equation.atomic_masses.max() * bulk_energy) / _CORE
        )
    if may_form_droplets:
        across = droplet_guesses.axes_across(equation, psi.t)
        highest[across] = np.maximum(
            highest[across], math.pi * _POINTS_A_DROPLET / droplet_guesses.distance(psi, equation)
        )
    return _whole(highest * grid.size / math.pi)


def to_hold(psi: Wavefunction, hamiltonian: Hamiltonian, collapsed: bool) -> Shape | None:
    """More points, if psi's mesh is too coarse to judge it by."""
    shares = highest_shares(psi.grid, Spectra.total(hamiltonian.spectra(psi)))
    limit = min(_TOLERATED, max(shares) / 2) if collapsed else _TOLERATED
    if max(shares) <= limit:
        return None
    return _whole(n * (_GROWTH if share > limit else 1) for n, share in zip(psi.grid.points, shares, strict=True))


def for_refining(screening: Shape) -> Shape:
    return _whole(n * _REFINEMENT for n in screening)


def if_worthwhile(hamiltonian: Hamiltonian, points: Shape, target: Grid, share: float = WORTHWHILE) -> Grid:
    """The target's box with those points, as far as the target and the ranks allow; or else the target."""
    ranks = target.ranks
    least = map(max, (*ranks, 1), (1, *ranks))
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
    sources = [stored.source for _, stored, _ in hamiltonian.equation[External].stored]

    def fit() -> bool:
        box = Box(points=points, size=grid.size, boundary=grid.boundaries, repeats=grid.repeats)
        try:
            return all(inspect(s, box).order == inspect(s, grid).order for s in sources if isinstance(s, Request))
        except InputError:
            return False

    return not sources or collective.on_root(grid.comm, fit)
