"""Checkpoints: a Lagrangian snapshot, with all else that a restart needs in the group `restart`."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parbec.core.arrays import Array, pieces, within
from parbec.core.file_format import FORMAT_VERSION, of_component
from parbec.io.checksum import checksum
from parbec.io.hdf5 import Dataset, Distributed, write_file
from parbec.io.migration import upgraded_record
from parbec.io.opening import Damaged, opened
from parbec.io.run_folder import RunFolder
from parbec.io.snapshot import header
from parbec.io.time_series import Series
from parbec.parallel.collective import together
from parbec.physics.wavefunction import Wavefunction

_SOLVER_FIELDS = "restart/search/"


@dataclasses.dataclass
class Record:
    """Everything in a checkpoint but the fields. All but `series` is stored as JSON, which keeps every bit."""

    settings: dict[str, Any]
    task: str  # the name of the one that the simulation was in
    t: float
    angle: float
    noise_floor: float
    state: dict[str, Any]  # of the solver and of each callback
    series: Series
    mesh: dict[str, list[Any]] | None = None  # the points and size of the grid, which may not be the case's
    checksums: dict[str, int] = dataclasses.field(default_factory=dict)  # by dataset

    @property
    def stage(self) -> int:
        """The number of the stage of the dynamics, or 0 before they begin."""
        return int(self.task.removeprefix("dynamics.")) if self.task.startswith("dynamics.") else 0


def write_checkpoint(
    folder: RunFolder,
    psi: Wavefunction,
    record: Record,
    solver_fields: Mapping[str, Array],
    attributes: Mapping[str, Any],
) -> None:
    """Write the folder's checkpoint, and keep the one before it."""
    grid, rows = psi.grid, record.series.table()
    fields, (own_attributes, axes) = _by_dataset(psi, solver_fields), header(psi, "lagrangian")
    checksums = {name: checksum(grid, block) for name, block in fields.items()}
    found = {"series": record.series.columns, "checksums": checksums, "mesh": grid.geometry}
    text = json.dumps(vars(record) | found).encode()
    datasets: dict[str, Dataset] = {
        **axes,
        **{name: Distributed(grid.points, grid.block, block, block.dtype) for name, block in fields.items()},
        "restart/record": np.frombuffer(text, np.uint8),
        "restart/rows": rows,
        "restart/sha256": np.frombuffer(_digest(text, rows), np.uint8),
    }
    attributes = {**own_attributes, "format_version": FORMAT_VERSION, **attributes}
    write_file(grid.comm, folder.checkpoint, attributes, datasets, folder.previous_checkpoint)


def read_record(path: Path) -> Record:
    """The small part of a checkpoint, verified. One rank can call this alone."""
    with opened(path) as file:
        text, rows = file["restart/record"][...].tobytes(), file["restart/rows"][...]
        if _digest(text, rows) != file["restart/sha256"][...].tobytes():
            raise Damaged(path, "its settings or rows do not match their checksum")
        stored = json.loads(text) if file.attrs["format_version"] > 2 else upgraded_record(json.loads(text))
        return Record(**stored | {"series": Series(stored["series"], rows)})


def read_fields(path: Path, record: Record, psi: Wavefunction) -> dict[str, Array]:
    """Fill `psi`, and return this rank's blocks of the solver's fields. If any is damaged, all ranks raise."""
    grid = psi.grid
    names = sorted({name.partition(_SOLVER_FIELDS)[2] for name in record.checksums} - {""})
    solver_fields: dict[str, Array] = {}

    # Each rank reads on its own: a collective read of a damaged file could leave some of them waiting.
    def read_blocks() -> None:
        with opened(path) as file:
            for name in names:
                stored = file[of_component(_SOLVER_FIELDS + name, (psi.names or [""])[0])]
                solver_fields[name] = np.empty_like(psi.stack, stored.dtype)
            for name, block in _by_dataset(psi, solver_fields).items():
                dataset = file[name]
                for piece in pieces(block.shape):
                    dataset.read_direct(block[piece], within(grid.block, piece))

    together(grid.comm, read_blocks)
    for name, block in _by_dataset(psi, solver_fields).items():
        if checksum(grid, block) != record.checksums[name]:
            raise Damaged(path, f"{name} does not match its checksum")
    psi.t, psi.angle, psi.noise_floor = record.t, record.angle, record.noise_floor
    return solver_fields


def _by_dataset(psi: Wavefunction, solver_fields: Mapping[str, Array]) -> dict[str, Array]:
    stacks = {"psi": psi.stack} | {_SOLVER_FIELDS + name: stack for name, stack in solver_fields.items()}
    components = list(enumerate(psi.names or [""]))
    return {of_component(name, component): stack[j] for name, stack in stacks.items() for j, component in components}


def _digest(text: bytes, rows: Array) -> bytes:
    return hashlib.sha256(text + rows.astype("<f8").tobytes()).digest()
