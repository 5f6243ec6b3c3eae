"""Reading a run's BdG modes back, without MPI."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parbec.bdg.mode_table import ModeTable
from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.core.file_format import FORMAT_VERSION, of_component

TABLE, FIELDS = "excitations.csv", "excitations.h5"
OLD_CHECKPOINT = "excitations.checkpoint.h5"  # of format 2


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(f"{path} has format_version {version}, and needs a later parbec; upgrade it")
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; a run writes it if its case has [excitations]") from None
    except (OSError, KeyError) as error:
        raise InputError(f"{path} is damaged or holds no modes; move it away, and run the case again") from error


class StoredExcitations(ModeTable):
    """An excitations.h5.

    Fields are read when they are asked for, with a leading axis if there are components. `where` picks a part of one.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def in_folder(cls, folder: Path) -> "StoredExcitations | None":
        return cls(folder / FIELDS) if (folder / FIELDS).exists() else None

    @cached_property
    def header(self) -> dict[str, Any]:
        """The file's attributes, and its small datasets."""
        with opened(self.path) as file:
            header = dict(file.attrs) | {name: file[name][()] for name in ("bloch", "charges")}
            header |= {name: tuple(map(str, file.attrs.get(name, ()))) for name in ("components", "repeats")}
            columns = {str(name): file["columns"][name][()] for name in file.attrs["columns"]}
            return header | {"columns": columns, "axes": tuple(file[name][()] for name in "xyz" if name in file)}

    @cached_property
    def columns(self) -> Mapping[str, Array]:  # type: ignore[override]
        return self.header["columns"]

    @cached_property
    def missing(self) -> int:  # type: ignore[override]
        return int(self.header["missing"])

    @property
    def axes(self) -> tuple[Array, ...]:
        return self.header["axes"]

    @property
    def bloch(self) -> Array:
        """For each mode, the wavevector q of the factor exp(i q . x) that its u and v lack."""
        return self.header["bloch"]

    def psi(self, where: tuple[Any, ...] = ()) -> Array:
        return self._read("psi", where)

    def u(self, index: int, where: tuple[Any, ...] = ()) -> Array:
        return self._read("u", (values.whole(index, "mode", 0, len(self) - 1), *where))

    def v(self, index: int, where: tuple[Any, ...] = ()) -> Array:
        return self._read("v", (values.whole(index, "mode", 0, len(self) - 1), *where))

    def density(self, index: int, where: tuple[Any, ...] = ()) -> Array:
        """n, where the density changes by 2 Re n exp(i q . x - i omega t) for each unit of amplitude."""
        psi = self.psi(where)
        return psi.conj() * self.u(index, where) + psi * self.v(index, where)

    def _read(self, name: str, where: tuple[Any, ...]) -> Array:
        components = self.header["components"]
        with opened(self.path) as file:
            parts = [file[of_component(name, component)][where] for component in components or [""]]
        return np.stack(parts) if components else parts[0]
