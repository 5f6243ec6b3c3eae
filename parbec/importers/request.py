"""A request to import a file: its path, and the user's options for reading it."""

import dataclasses
import hashlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from parbec.core import values
from parbec.core.errors import InputError

GRIDS = ("centres", "fft", "linspace")
_SAMPLES, _SAMPLE_BYTES = 1024, 2**16  # so a file of up to 64 MiB is hashed whole


def _datasets(value: Any, key: str) -> list[str]:
    names = value if isinstance(value, list | tuple) else [value]
    return list(values.vector([str(name) if type(name) is int else name for name in names], key, values.text, (1, 2)))


def _axes(value: Any, key: str) -> str:
    letters = values.text(value, key).strip().lower()
    if "".join(sorted(letters)) not in ("xy", "txy", "xyz", "txyz"):
        raise InputError(f'must name each axis once, in order, as in "yx" or "txyz", not {values.shown(value)}', key)
    return letters


# What may follow "file_" or "potential_file_" in the name of a key or argument, and how it is checked.
OPTIONS: dict[str, Callable[[Any, str], Any]] = {
    "dataset": _datasets,
    "axes": _axes,
    "index": values.whole,
    "unit": values.positive,
    "size": lambda value, key: values.vector(value, key, values.positive, (2, 3)),
    "grid": lambda value, key: values.choice("centres" if value == "centers" else value, key, GRIDS),
}


@dataclasses.dataclass(frozen=True)
class Request:
    """A file to import, with its options.

    `key` is the key or argument that named the file. The fields listed in OPTIONS are None unless the user set them. A
    case in laboratory units also sets `length_um` and `atoms`.
    """

    path: Path
    key: str
    dataset: list[str] | None = None
    axes: str | None = None
    index: int | None = None
    unit: float | None = None
    size: tuple[float, ...] | None = None
    grid: str | None = None
    length_um: float | None = None
    atoms: float | None = None
    component: str = ""  # the one that is wanted, should the file be a mixture's snapshot
    portion: float | None = None  # the part of the field that goes to it; None if all components divide it by share
    fills_all: bool = False  # whether every component comes from this file

    @property
    def is_state(self) -> bool:
        """Whether the file should hold a wavefunction, rather than a potential."""
        return "potential" not in self.key

    def option(self, name: str) -> str:
        """The name of an option, as the user would type it."""
        return f"{self.key}_{name}" + "_um" * (name in ("unit", "size") and self.length_um is not None)

    def error(self, problem: str) -> InputError:
        """An InputError that gives the file's path, followed by `problem`."""
        return InputError(f"{self.path} {problem}", self.key)


def requested(key: str, path: Any, arguments: Mapping[str, Any]) -> Request | None:
    """The request for the file `path`, with its options `key`_NAME from `arguments`. None if there is no file."""
    given = {name: value for name in OPTIONS if (value := arguments.get(f"{key}_{name}")) is not None}
    if path is None:
        if given:
            raise InputError(f"describes a file, but none is given; give {key}, or remove it", f"{key}_{min(given)}")
        return None
    if not isinstance(path, str | os.PathLike | Request):
        raise InputError(f"must be the path of a file, not {values.shown(path)}", key)
    request = path if isinstance(path, Request) else Request(Path(path), key)
    request = dataclasses.replace(request, **{name: OPTIONS[name](given[name], f"{key}_{name}") for name in given})
    if request.unit and (request.size or request.grid):
        raise InputError("scales the file's coordinates, which a size or grid replaces; keep one", f"{key}_unit")
    return request


def digest(path: Path) -> str | None:
    """A fingerprint of a file's contents, or None if it cannot be read. A huge file is sampled at even intervals."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            first = 128 if file.read(6) == b"MATLAB" else 0  # that header holds the date of saving
            stride = max(_SAMPLE_BYTES, (size - first) // _SAMPLES)
            summed = hashlib.sha256(str(size).encode())
            for offset in [*range(first, size, stride), max(first, size - _SAMPLE_BYTES)]:
                file.seek(offset)
                summed.update(file.read(_SAMPLE_BYTES))
    except OSError:
        return None
    return summed.hexdigest()[:32]
