"""Writing the field at one time."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parbec.core.arrays import Array, pieces, squared_modulus
from parbec.core.file_format import of_component
from parbec.diagnostics.vortices import vortices_on_root
from parbec.io.hdf5 import Dataset, Distributed, write_file
from parbec.io.metadata import scales_in, snapshot_labels
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES
from parbec.spectral.rigid_motion import rotated


def header(psi: Wavefunction, frame: str) -> tuple[dict[str, Any], dict[str, Dataset]]:
    """The attributes and the axes that make a file a snapshot."""
    attributes: dict[str, Any] = {"t": psi.t, "frame": frame, "angle": psi.angle}
    if psi.grid.repeats:
        attributes["repeats"] = "".join(psi.grid.repeats)
    if "periodic" in psi.grid.boundaries:
        attributes["periodic"] = "".join(AXES[n] for n, word in enumerate(psi.grid.boundaries) if word == "periodic")
    if psi.names:
        attributes |= {"components": list(psi.names), "format_version": 2}
    return attributes, dict(zip(AXES, psi.grid.axes, strict=False))


def write_snapshot(
    path: Path, psi: Wavefunction, frame: str, attributes: Mapping[str, Any], paraview: bool = True
) -> None:
    """Write psi in that `frame`. `attributes` should give any components' `mass_ratios`, for time of flight."""
    grid, (own_attributes, datasets) = psi.grid, header(psi, frame)
    angle = psi.angle if frame == "eulerian" else 0.0
    # XDMF knows no complex numbers, and wants x to vary fastest, so only with x whole can a rank write whole lines.
    for_paraview = functools.partial(Distributed, grid.points[::-1], grid.pencils.block(grid.points, 0)[::-1])
    whole_density = np.zeros(grid.pencils.local_shape(grid.points, 0) if paraview and psi.names else 0, np.float32)

    def backwards(fetch: Callable[[], Array]) -> Array:
        moved = grid.transpose(fetch(), grid.last_axis, 0)
        for piece in pieces(whole_density.shape):
            whole_density[piece] += squared_modulus(moved[piece])
        return moved.T

    for name, part in zip(psi.names or [""], psi.parts, strict=True):
        vortices = vortices_on_root(part)
        datasets[of_component("vortex_positions", name)] = vortices.positions
        datasets[of_component("vortex_charges", name)] = vortices.charges
        fetch = functools.cache(functools.partial(rotated, grid, part.values, angle))
        datasets[of_component("psi", name)] = Distributed(grid.points, grid.block, fetch)
        if paraview:
            moved = functools.partial(backwards, fetch)
            datasets[of_component("paraview/density", name)] = for_paraview(moved, np.float32, squared_modulus)
            datasets[of_component("paraview/phase", name)] = for_paraview(moved, np.float32, np.angle)
    if paraview and psi.names:
        datasets["paraview/density"] = for_paraview(lambda: whole_density.T, np.float32)
    labels = {
        of_component(dataset, name): label
        for dataset, label in snapshot_labels(grid.dim, scales_in(attributes)).items()
        for name in ("", *psi.names)
        if of_component(dataset, name) in datasets
    }
    write_file(grid.comm, path, own_attributes | dict(attributes), datasets, labels=labels)
