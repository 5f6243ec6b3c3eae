"""Writing the field at one time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parbec.analysis.vortices import find_vortices
from parbec.arrays import Array, squared_modulus
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES
from parbec.spectral.grid import Grid
from parbec.spectral.motion import turned
from parbec.storage.hdf5 import Distributed, write_file


def field_datasets(grid: Grid, values: Array) -> dict[str, Array | Distributed]:
    """What makes a file a snapshot: psi and its axes."""
    return {"psi": Distributed(grid.points, grid.block, values), **dict(zip(AXES, grid.axes, strict=False))}


def write_snapshot(
    path: Path, psi: Wavefunction, frame: str, attributes: Mapping[str, Any], paraview: bool = True
) -> None:
    grid = psi.grid
    vortices = find_vortices(psi)  # first, since it may use the scratch memory that then holds the turned field
    values = turned(grid, psi.values, psi.angle) if frame == "eulerian" else psi.values
    # XDMF knows no complex numbers, and wants x to vary fastest.
    backwards = (grid.points[::-1], grid.block[::-1], values.T)
    datasets: dict[str, Array | Distributed] = {
        **field_datasets(grid, values),
        "vortex_positions": vortices.positions,
        "vortex_charges": vortices.charges,
    }
    if paraview:
        datasets["paraview/density"] = Distributed(*backwards, lambda part: squared_modulus(part).astype(np.float32))
        datasets["paraview/phase"] = Distributed(*backwards, lambda part: np.angle(part).astype(np.float32))
    write_file(grid.comm, path, {"t": psi.t, "frame": frame, "angle": psi.angle, **attributes}, datasets)
