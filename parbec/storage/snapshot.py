"""Writing the field at one time."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parbec.analysis.vortices import vortices_on_root
from parbec.basics.arrays import Array, squared_modulus
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES
from parbec.spectral.grid import Grid
from parbec.spectral.motion import turned
from parbec.storage.hdf5 import Dataset, Deferred, Distributed, write_file


def field_datasets(grid: Grid, values: Array) -> dict[str, Array | Distributed]:
    """What makes a file a snapshot: psi and its axes."""
    return {"psi": Distributed(grid.points, grid.block, values), **dict(zip(AXES, grid.axes, strict=False))}


def write_snapshot(
    path: Path, psi: Wavefunction, frame: str, attributes: Mapping[str, Any], paraview: bool = True
) -> None:
    grid = psi.grid
    vortices = vortices_on_root(psi)  # first, since it uses the scratch memory that then holds the turned field
    values = turned(grid, psi.values, psi.angle) if frame == "eulerian" else psi.values
    datasets: dict[str, Dataset] = {
        **field_datasets(grid, values),
        "vortex_positions": vortices.positions,
        "vortex_charges": vortices.charges,
    }
    if paraview:
        datasets |= _paraview_datasets(grid, values)
    write_file(grid.comm, path, {"t": psi.t, "frame": frame, "angle": psi.angle, **attributes}, datasets)


def _paraview_datasets(grid: Grid, values: Array) -> dict[str, Dataset]:
    """XDMF knows no complex numbers, and wants x to vary fastest, so only with x whole can a rank write whole lines.

    Moving the field there may overwrite `values`, and so has to wait until those are written.
    """
    backwards = functools.cache(lambda: grid.move(values, grid.home, 0).T)
    shape, block = grid.points[::-1], grid.pencils.block(grid.points, 0)[::-1]
    return {
        "paraview/density": Deferred(shape, np.float32, block, backwards, squared_modulus),
        "paraview/phase": Deferred(shape, np.float32, block, backwards, np.angle),
    }
