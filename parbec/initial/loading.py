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
    if is_own and not norm and is_stated and share and not keep_mass:
        raise request.error(f"has no atoms in {request.component}; give it a share of 0, or its own initial condition")
    if is_own and not norm:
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
    norm *= 1.0 if is_own else share
    _account_for(norm, norm if is_own and not is_stated else share, found, keep_mass)
    if grid.comm.rank == 0:
        found.report()
    return norm


def _account_for(norm: float, share: float, found: ImportedField, keep_mass: bool | None) -> None:
    atoms = found.request.atoms if found.is_snapshot else None
    held, full = (f"{m * atoms:.6g} atoms" if atoms else f"{m:.6g}" for m in (norm, share))
    held = held if atoms else f"a norm of {held}"
    found.assumed.append(f"{held}, {'kept' if keep_mass else f'scaled to {full}'}")
    if found.is_snapshot and keep_mass is None and share and abs(norm - share) > _NOTICEABLE:
        whole = found.request.component and f"what {found.request.component} is to have"
        found.warnings.append(
            f"holds {held}, {100 * norm / share:.4g}% of {whole or ('atoms.number' if atoms else 'the full norm')}, "
            f"and is scaled to {full}; set keep_mass to true to keep lost atoms lost, or to false to confirm this"
        )
