"""The rows of observables, and their two files."""

import array
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parbec.core.arrays import Array
from parbec.io.hdf5 import Distributed, write_file
from parbec.io.metadata import column_labels, scales_in
from parbec.parallel import layout


def _is_count(column: str) -> bool:
    return column.rpartition("_")[2] == "vortices" and not column.startswith("energy_")


class Series:
    """A table that every rank holds. The first row settles the columns."""

    def __init__(self, columns: Sequence[str] = (), table: Array | None = None) -> None:
        self.columns = list(columns)
        self._numbers = array.array("d", b"" if table is None else np.asarray(table, float).tobytes())

    def __len__(self) -> int:
        return len(self._numbers) // max(1, len(self.columns))

    def append(self, row: Mapping[str, float]) -> None:
        self.columns = self.columns or list(row)
        self._numbers.extend(row.get(name, math.nan) for name in self.columns)

    def table(self) -> Array:
        return np.array(self._numbers).reshape(len(self), len(self.columns))

    def last(self) -> dict[str, float]:
        return dict(zip(self.columns, self._numbers[-len(self.columns) :], strict=True))

    def csv(self) -> str:
        return ",".join(self.columns) + "\n" + "".join(map(self.csv_line, self.table().tolist()))

    def csv_line(self, numbers: Iterable[float]) -> str:
        """Python's shortest form of each number that reads back to the same double."""
        pairs = zip(self.columns, numbers, strict=True)
        return ",".join(f"{value:.0f}" if _is_count(name) else repr(value) for name, value in pairs) + "\n"

    def write_hdf5(self, comm: MPI.Intracomm, path: Path, attributes: Mapping[str, Any]) -> None:
        mine = layout.share(len(self), comm.size, comm.rank)
        datasets = {
            name: Distributed((len(self),), (mine,), column.astype(np.int64) if _is_count(name) else column)
            for name, column in zip(self.columns, self.table()[mine].T, strict=True)
        }
        write_file(comm, path, attributes, datasets, labels=column_labels(self.columns, scales_in(attributes)))
