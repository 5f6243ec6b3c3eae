"""Reading a run's BdG modes back, without MPI."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from parbec.bdg.mode_table import ModeTable
from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.file_format import of_component
from parbec.io.opening import opened, read_header

TABLE, FIELDS = "excitations.csv", "excitations.h5"
OLD_CHECKPOINT = "excitations.checkpoint.h5"  # of format 2


class StoredExcitations(ModeTable):
    """The BdG modes in an excitations.h5, as `Run.excitations` holds them.

    Fields are read when they are asked for, with a leading axis if there are components. `where` picks a part of one.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def in_folder(cls, folder: Path) -> "StoredExcitations | None":
        """Those of a run's folder, if it has any."""
        return cls(folder / FIELDS) if (folder / FIELDS).exists() else None

    @cached_property
    def header(self) -> dict[str, Any]:
        """The file's attributes, and its small datasets."""
        with opened(self.path) as file:
            columns = {str(name): file["columns"][name][()] for name in file.attrs["columns"]}
            datasets = {name: file[name][()] for name in ("bloch", "charges")}
        return read_header(self.path) | datasets | {"columns": columns}

    @cached_property
    def columns(self) -> Mapping[str, Array]:  # type: ignore[override]
        return self.header["columns"]

    @cached_property
    def missing(self) -> int:  # type: ignore[override]
        return int(self.header["missing"])

    @property
    def axes(self) -> tuple[Array, ...]:
        """The coordinates x, y and, in 3D, z."""
        return self.header["axes"]

    @property
    def bloch(self) -> Array:
        """For each mode, the wavevector q of the factor exp(i q . x) that its u and v lack."""
        return self.header["bloch"]

    def psi(self, where: tuple[Any, ...] = ()) -> Array:
        """The stationary state that the modes belong to."""
        return self._read("psi", where)

    def u(self, index: int, where: tuple[Any, ...] = ()) -> Array:
        """The Bogoliubov amplitude u of the mode of that index."""
        return self._read("u", (values.whole(index, "mode", 0, len(self) - 1), *where))

    def v(self, index: int, where: tuple[Any, ...] = ()) -> Array:
        """The Bogoliubov amplitude v of the mode of that index."""
        return self._read("v", (values.whole(index, "mode", 0, len(self) - 1), *where))

    def density(self, index: int, where: tuple[Any, ...] = ()) -> Array:
        """The n of a mode, which changes the density by 2 Re n exp(i q . x - i omega t) times its amplitude."""
        psi = self.psi(where)
        return psi.conj() * self.u(index, where) + psi * self.v(index, where)

    def _read(self, name: str, where: tuple[Any, ...]) -> Array:
        components = self.header["components"]
        with opened(self.path) as file:
            parts = [file[of_component(name, component)][where] for component in components or [""]]
        return np.stack(parts) if components else parts[0]
