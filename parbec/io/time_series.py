"""The rows of observables, and their two files."""

import array
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parbec.core.arrays import Array
from parbec.core.columns import components_in, declaration, grouped
from parbec.io.hdf5 import write_file
from parbec.io.metadata import column_labels, scales_in


class Series:
    """A table that every rank holds. The first row settles the columns."""

    def __init__(self, columns: Sequence[str] = (), table: Array | None = None) -> None:
        self.columns = list(columns)
        self._numbers = array.array("d", b"" if table is None else np.asarray(table, float).tobytes())

    def __len__(self) -> int:
        return len(self._numbers) // max(1, len(self.columns))

    @functools.cached_property
    def _counts(self) -> set[str]:
        """The columns that hold whole numbers."""
        components = components_in(self.columns)
        return {name for name in self.columns if (own := declaration(name, components)) and own.dimension == "count"}

    def append(self, row: Mapping[str, float]) -> None:
        self.columns = self.columns or list(row)
        self._numbers.extend(row.get(name, math.nan) for name in self.columns)

    def with_columns(self, values: Mapping[str, float]) -> "Series":
        """A copy with further constant columns. They come after the built-in ones, and before the user's own."""
        components = components_in(self.columns)
        place = 1 + max(index for index, name in enumerate(self.columns) if declaration(name, components))
        table = np.insert(self.table(), [place] * len(values), list(values.values()), axis=1)
        return Series([*self.columns[:place], *values, *self.columns[place:]], table)

    def table(self) -> Array:
        return np.array(self._numbers).reshape(len(self), len(self.columns))

    def last(self) -> dict[str, float]:
        return dict(zip(self.columns, self._numbers[-len(self.columns) :], strict=True))

    def csv(self) -> str:
        return ",".join(self.columns) + "\n" + "".join(map(self.csv_line, self.table().tolist()))

    def csv_line(self, numbers: Iterable[float]) -> str:
        """Python's shortest form of each number that reads back to the same double."""
        pairs = zip(self.columns, numbers, strict=True)
        return ",".join(f"{value:.0f}" if name in self._counts else repr(value) for name, value in pairs) + "\n"

    def write_hdf5(self, comm: MPI.Intracomm, path: Path, attributes: Mapping[str, Any]) -> None:
        """Write observables.h5, with a dataset for each observable. Collective."""
        columns = dict(zip(self.columns, self.table().T, strict=True))
        datasets = grouped(columns | {name: columns[name].astype(np.int64) for name in self._counts})
        version = {"format_version": 3} if any(rows.ndim > 1 for rows in datasets.values()) else {}
        labels = column_labels(datasets, scales_in(attributes))
        write_file(comm, path, {**attributes, **version}, datasets, labels=labels)
