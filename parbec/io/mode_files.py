"""Writing modes and the search for them, and reading them in parts. Everything here is collective."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from parbec.bdg.excite import StoredMode, add_stored_mode
from parbec.bdg.modes import Excitations
from parbec.bdg.options import checked_index
from parbec.core.arrays import Array, Block
from parbec.core.errors import InputError
from parbec.core.file_format import FORMAT_VERSION, of_component
from parbec.io import files
from parbec.io.checksum import checksum
from parbec.io.hdf5 import Dataset, Distributed, write_file
from parbec.io.snapshot import header
from parbec.io.stored_modes import FIELDS, TABLE, StoredExcitations, opened
from parbec.parallel.collective import on_root, together
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid


class _Stacked:
    """Fields that are written as one array, without being copied into one."""

    def __init__(self, fields: Sequence[Array], shape: tuple[int, ...]) -> None:
        self._fields, self.shape = fields, (len(fields), *shape)

    def __getitem__(self, piece: Block | slice) -> Array:
        first, *rest = piece if isinstance(piece, tuple) else (piece,)
        parts = [field[*rest] for field in self._fields[first]]
        return np.array(parts) if parts else np.empty((0,) * len(self.shape), complex)


def write_modes(folder: Path, modes: Excitations, columns: Mapping[str, Array], attributes: Mapping[str, Any]) -> None:
    """The table, and then the fields. So if those are there, both are."""
    psi, grid = modes.psi, modes.psi.grid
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
            datasets[of_component(name, component)] = Distributed(shape, block, cast(Array, stacked))
    own |= {"format_version": FORMAT_VERSION, "columns": list(columns), "missing": modes.missing}
    write_file(grid.comm, folder / FIELDS, own | dict(attributes), datasets)


def add_mode(psi: Wavefunction, path: str | os.PathLike[str], index: int, amplitude: float) -> None:
    """psi += amplitude (u + conj(v)) for a mode in an excitations.h5, keeping the masses. Each rank reads its part."""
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


def write_search(grid: Grid, path: Path, numbers: Mapping[str, Any], blocks: Mapping[str, Array]) -> None:
    sums = {name: _checksums(grid, stack) for name, stack in blocks.items()}
    text = json.dumps({"numbers": numbers, "checksums": sums}).encode()
    datasets: dict[str, Dataset] = {
        "record": np.frombuffer(text, np.uint8),
        "sha256": np.frombuffer(hashlib.sha256(text).digest(), np.uint8),
    }
    for name, stack in blocks.items():
        datasets[name] = Distributed((len(stack), *grid.points), (slice(0, len(stack)), *grid.block), stack)
    write_file(grid.comm, path, {"format_version": FORMAT_VERSION}, datasets)


class SavedSearch(Mapping[str, Array]):
    """What `write_search` was given, on any number of ranks. Damage raises an InputError when it is met."""

    def __init__(self, grid: Grid, path: Path) -> None:
        self._grid, self._path = grid, path
        record = on_root(grid.comm, self._read_record)
        self.numbers, self._sums = record["numbers"], record["checksums"]

    def _read_record(self) -> Any:
        with opened(self._path) as file:
            text = file["record"][()].tobytes()
            if hashlib.sha256(text).digest() != file["sha256"][()].tobytes():
                raise InputError(f"{self._path} is damaged")
        return json.loads(text)

    def __getitem__(self, name: str) -> Array:
        def read() -> Array:
            with opened(self._path) as file:
                return file[name][:, *self._grid.block]

        stack = together(self._grid.comm, read)
        if _checksums(self._grid, stack) != self._sums[name]:
            raise InputError(f"{self._path} is damaged")
        return stack

    def __iter__(self) -> Iterator[str]:
        return iter(self._sums)

    def __len__(self) -> int:
        return len(self._sums)


def _checksums(grid: Grid, stack: Array) -> list[int]:
    return [checksum(grid, np.asarray(field, complex)) for field in stack]
