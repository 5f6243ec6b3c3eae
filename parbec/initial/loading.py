"""An initial state from a file."""

import math

import numpy as np

from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.importers.imported_field import ImportedField, inspect
from parbec.importers.request import Request
from parbec.parallel import collective
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.resample import resample
from parbec.spectral.rigid_motion import rotated

_NOTICEABLE = 1e-4  # a share of the norm


def load_state(psi: Wavefunction, request: Request, keep_mass: bool | None, share: float, is_stated: bool) -> float:
    """Fill `psi`, in any normalisation, and return the norm that the file gives it.

    psi is a component with `share` of the atoms. Unless that share `is_stated`, a mixture's snapshot may replace it.
    """
    grid = psi.grid
    found = collective.on_root(grid.comm, lambda: inspect(request, grid))
    is_own = bool(request.component) and found.recipe.names[0].startswith("components/")
    if keep_mass and request.atoms and not found.is_snapshot:
        raise InputError("needs a snapshot, as another file does not say how it counts atoms; remove it", "keep_mass")

    def read_block() -> Array:
        with found.reading(grid) as read:
            stored = read(grid.pencils.block(found.shape, grid.last_axis))
        block = psi.values if found.lies_on(grid) else grid.pencils.scratch(stored.shape, complex, psi.values)
        block[...] = stored
        return block

    block = collective.together(grid.comm, read_block)
    squares = float(np.vdot(block, block).real)
    norm = collective.total(grid.comm, squares) * math.prod(axis[1] - axis[0] for axis in found.axes)
    may_be_empty = is_own or (request.fills_all and request.portion is not None)
    if may_be_empty and not norm and is_stated and share and not keep_mass:
        raise request.error(f"has no atoms in {request.component}; give it a share of 0, or its own initial condition")
    if may_be_empty and not norm:
        return 0.0
    if not 0 < norm < math.inf:
        raise request.error("holds a state that is zero or not finite")
    if not found.lies_on(grid):
        resample(grid, block, found.axes, psi.values)
    psi.values[...] = rotated(grid, psi.values, found.angle)

    # Along an axis that repeats, a file's cell may fill the box several times.
    cells = [side / (len(axis) * (axis[1] - axis[0])) for side, axis in zip(grid.size, found.axes, strict=True)]
    norm *= math.prod(max(1, round(count)) for count, repeats in zip(cells, grid.repeating, strict=True) if repeats)
    if abs((kept := psi.mass() / norm) - 1) > _NOTICEABLE * 10:
        found.warnings.append(
            f"has {100 * kept:.4g}% of its norm on this grid; enlarge the box or refine the grid or, if its "
            f"coordinates are not centred on the origin, give the sides of its box as {request.option('size')}"
        )
    if request.atoms and found.atoms:
        norm *= found.atoms / request.atoms
    portion = 1.0 if is_own else share if request.portion is None else request.portion
    norm *= portion
    sets_share = request.fills_all and not is_stated and (is_own or request.portion is not None)
    _account_for(norm, None if sets_share else share, found, keep_mass)
    # A snapshot of a whole gas has lost atoms if its own norm is below 1, whichever component it is given to.
    if found.is_snapshot and keep_mass is None and not sets_share and portion:
        _warn_of_lost_atoms(norm if is_own else norm / portion * share, share, found)
    if grid.comm.rank == 0:
        found.report()
    return norm


def _amounts(norm: float, share: float, found: ImportedField) -> tuple[str, str]:
    """What the file holds and what the state is to have, in words."""
    atoms = found.request.atoms if found.is_snapshot else None
    held, full = (f"{m * atoms:.6g} atoms" if atoms else f"{m:.6g}" for m in (norm, share))
    return held if atoms else f"a norm of {held}", full


def _account_for(norm: float, share: float | None, found: ImportedField, keep_mass: bool | None) -> None:
    held, full = _amounts(norm, share or 0.0, found)
    fate = "kept" if keep_mass else "which sets its share" if share is None else f"scaled to {full}"
    found.assumed.append(f"{held}, {fate}")


def _warn_of_lost_atoms(norm: float, share: float, found: ImportedField) -> None:
    if share and abs(norm - share) > _NOTICEABLE:
        (held, full), request = _amounts(norm, share, found), found.request
        whole = request.component and f"what {request.component} is to have"
        whole = whole or ("atoms.number" if request.atoms else "the full norm")
        found.warnings.append(
            f"holds {held}, {100 * norm / share:.4g}% of {whole}, and is scaled to {full}; set keep_mass to true to "
            "keep lost atoms lost, or to false to confirm this"
        )
