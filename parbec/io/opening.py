"""Opening parbec's own HDF5 files for reading. It needs no MPI."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from parbec.core.errors import InputError
from parbec.core.file_format import FORMAT_VERSION


class Damaged(InputError):
    """A file cannot be read, or is not what was written. `cause` says how."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path} is damaged or is not parbec's; restore it, or move it away ({cause})")
        self.args, self.cause = (path, cause), cause  # the arguments let it travel between ranks


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """The open file, unless it has a later format. A failure to read it, in this block too, raises `Damaged`."""
    try:
        with _without_locks(path) as file:
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                problem = f"has format_version {version}, but this parbec reads up to {FORMAT_VERSION}"
                raise InputError(f"{path} {problem}; upgrade parbec")
            yield file
    except PermissionError:
        raise InputError(f"cannot read {path} (Permission denied); give yourself access to it") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:  # h5py raises each for a broken file
        if isinstance(error, InputError):
            raise
        raise Damaged(path, " ".join(str(error).split())) from error


def read_attributes(path: Path) -> dict[str, Any]:
    """The attributes of a file."""
    with opened(path) as file:
        return {name: value.decode() if isinstance(value, bytes) else value for name, value in file.attrs.items()}


def read_header(path: Path) -> dict[str, Any]:
    """The attributes of a file that holds fields, with lists of names as tuples, and its coordinates as "axes"."""
    with opened(path) as file:
        names = {name: tuple(map(str, file.attrs.get(name, ()))) for name in ("components", "repeats", "periodic")}
        axes = tuple(file[name][()] for name in "xyz" if name in file or name != "z")
        return read_attributes(path) | names | {"axes": axes}


def _without_locks(path: Path) -> h5py.File:
    """Finished files never change, so they need none of HDF5's locks, which cluster file systems may refuse."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # this process has it open with a lock, as in xarray, and HDF5 wants the same again
