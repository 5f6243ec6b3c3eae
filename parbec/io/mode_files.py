"""Writing BdG modes, and exciting a stored one. Everything here is collective."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parbec.bdg.modes import Excitations, StoredMode, add_stored_mode
from parbec.bdg.modes_task import checked_index
from parbec.core.arrays import Array, Block
from parbec.core.file_format import of_component
from parbec.core.units import Units
from parbec.io import files
from parbec.io.hdf5 import Distributed, write_file
from parbec.io.opening import opened
from parbec.io.snapshot import header
from parbec.io.stored_modes import FIELDS, TABLE, StoredExcitations
from parbec.parallel.collective import on_root, together
from parbec.physics.wavefunction import Wavefunction


class _Stacked:
    """Fields that are written as one array, without being copied into one."""

    def __init__(self, fields: Sequence[Array], shape: tuple[int, ...]) -> None:
        self._fields, self.shape = fields, (len(fields), *shape)

    def __getitem__(self, piece: Block) -> Array:
        first, *rest = piece
        parts = [field[*rest] for field in self._fields[first]]
        return np.array(parts) if parts else np.empty((0,) * len(self.shape), complex)


def write_modes(folder: Path, modes: Excitations, units: Units, request: str) -> None:
    """Write the table, and then the fields, so that if those are there, both are. `request` says what was asked."""
    psi, grid, columns = modes.psi, modes.psi.grid, {"mode": np.arange(len(modes)), **modes.columns}
    if units.laboratory:
        columns["frequency_hz"] = modes.frequencies * units.energy_hz
        columns["growth_rate_per_s"] = modes.growth_rates / units.factor("per_s")
        waves = [name for name in modes.columns if name.startswith(("quasi_momentum_", "wavenumber_"))]
        columns |= {f"{name}_per_um": modes[name] / units.length_um for name in waves}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    text = "".join(",".join(map(str, row)) + "\n" for row in (columns, *rows))
    on_root(grid.comm, lambda: files.write_text(folder / TABLE, text))

    own, datasets = header(psi, "lagrangian" if psi.angle else "eulerian")
    datasets |= {f"columns/{name}": column for name, column in columns.items()}
    datasets |= {"bloch": modes.bloch, "charges": modes.charges}
    shape, block = (len(modes), *grid.points), (slice(0, len(modes)), *grid.block)
    for index, component in enumerate(psi.names or [""]):
        datasets[of_component("psi", component)] = Distributed(grid.points, grid.block, psi.stack[index])
        for name, fields in (("u", modes.u), ("v", modes.v)):
            stacked = _Stacked([field.reshape(psi.stack.shape)[index] for field in fields], grid.local_shape)
            datasets[of_component(name, component)] = Distributed(shape, block, stacked)
    own |= {"format_version": 2, "columns": list(columns), "missing": modes.missing, "request": request}
    write_file(grid.comm, folder / FIELDS, own | units.attributes(), datasets)


def add_mode(psi: Wavefunction, path: str | os.PathLike[str], index: int, amplitude: float) -> None:
    """psi += amplitude (u + conj(v)) for a mode in an excitations.h5, keeping the populations."""
    grid, stored = psi.grid, StoredExcitations(Path(path))
    found = on_root(grid.comm, lambda: stored.header)
    index, names = checked_index(index, len(found["bloch"])), found["components"]

    def block(name: str, component: int) -> Array:
        mine = grid.pencils.block(tuple(map(len, found["axes"])), grid.last_axis)

        def read() -> Array:
            with opened(stored.path) as file:
                return file[of_component(name, names[component] if names else "")][(index,) * (name != "psi") + mine]

        return together(grid.comm, read)

    mode = StoredMode(block, names, found["axes"], found["angle"], found["bloch"][index], found["charges"])
    add_stored_mode(psi, mode, amplitude)
