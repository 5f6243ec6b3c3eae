"""Starting from a state in a file."""

import math

import numpy as np

from parbec.basics.arrays import Array
from parbec.basics.errors import InputError
from parbec.outside.field import Field, inspect
from parbec.outside.request import Request
from parbec.parallel import collective
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.motion import turned
from parbec.spectral.resample import resample

_NOTICEABLE = 1e-4  # a share of the mass


def load_state(psi: Wavefunction, request: Request, keep_mass: bool | None) -> float:
    """Fill `psi`, in any normalisation, and return the mass that it is to have."""
    grid = psi.grid
    found = collective.on_root(grid.comm, lambda: inspect(request, grid))
    if keep_mass and request.atoms and not found.is_snapshot:
        raise InputError("needs a snapshot, as another file does not say how it counts atoms; remove it", "keep_mass")

    def read_block() -> Array:
        with found.reading(grid) as read:
            stored = read(grid.pencils.block(found.shape, grid.home))
        block = psi.values if found.lies_on(grid) else grid.pencils.scratch(stored.shape, complex, psi.values)
        block[...] = stored
        return block

    block = collective.together(grid.comm, read_block)
    squares = float(np.vdot(block, block).real)
    mass = collective.total(grid.comm, squares) * math.prod(axis[1] - axis[0] for axis in found.axes)
    if not 0 < mass < math.inf:
        raise request.refusal("holds a state that is zero or not finite")
    if not found.lies_on(grid):
        resample(grid, block, found.axes, psi.values)
    psi.values[...] = turned(grid, psi.values, found.angle)

    if abs((share := psi.mass() / mass) - 1) > _NOTICEABLE * 10:
        found.doubts.append(
            f"has {100 * share:.4g}% of its mass on this grid; enlarge the box or refine the mesh or, if its "
            f"coordinates are not centred on the origin, give the sides of its box as {request.option('size')}"
        )
    if request.atoms and found.atoms:
        mass *= found.atoms / request.atoms
    _account_for(mass, found, keep_mass)
    if grid.comm.rank == 0:
        found.report()
    return mass if keep_mass else 1.0


def _account_for(mass: float, found: Field, keep_mass: bool | None) -> None:
    atoms = found.request.atoms if found.is_snapshot else None
    held, full = (f"{mass * atoms:.6g} atoms", f"{atoms:g} atoms") if atoms else (f"a mass of {mass:.6g}", "1")
    found.assumed.append(f"{held}, {'kept' if keep_mass else f'scaled to {full}'}")
    if found.is_snapshot and keep_mass is None and abs(mass - 1) > _NOTICEABLE:
        found.doubts.append(
            f"holds {held}, {100 * mass:.4g}% of {'atoms.number' if atoms else 'the full mass'}, and is scaled to "
            f"{full}; set keep_mass to true to keep lost atoms lost, or to false to confirm this"
        )
