"""Files that hold an initial state: parbec's snapshots, and arrays made elsewhere as .npy or HDF5. Starts no MPI."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parbec.arrays import Array, Shape, pieces, within
from parbec.errors import InputError
from parbec.spectral.box import AXES, Box
from parbec.storage.files import FORMAT_VERSION
from parbec.values import shown

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))  # how other programs name the halves of a complex number


@dataclass(frozen=True)
class Source:
    path: Path
    dataset: str | None  # None for a .npy file
    shape: Shape
    axes: tuple[Array, ...] | None = None  # None if the points are those of the box
    angle: float = 0.0  # by which a Lagrangian snapshot's grid has turned


def inspect_source(path: str | os.PathLike[str], box: Box) -> Source:
    """What the file holds, if that can be put on `box`. The field itself is not read."""
    path = Path(path)
    with _reading(path):
        if not path.is_file():
            raise _refusal(path, "is not a file; give the path of a snapshot, such as ground_state.h5, or of an array")
        with path.open("rb") as file:
            is_numpy = file.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX
        if not is_numpy:
            return _inspect_hdf5(path, box)
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        _check_array(path, array, box, has_axes=False)
        return Source(path, None, array.shape)


def read_block(source: Source, block: Sequence[slice], out: Array) -> None:
    """Read one block of the field, and nothing else, a piece at a time."""
    if not out.size:
        return
    with _reading(source.path), _opened(source) as array:
        for piece in pieces(out.shape):
            part = array[within(tuple(block), piece)]
            names = _part_names(part.dtype)
            out[piece] = part[names[0]] + 1j * part[names[1]] if names else part


def _refusal(path: Path, problem: str) -> InputError:
    return InputError(f"{path} {problem}", "file")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, RuntimeError, EOFError) as error:
        reason = " ".join(str(error).split())
        raise _refusal(path, f"cannot be read ({reason}); give a complete .npy or HDF5 file of numbers") from None


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    if source.dataset is None:
        yield np.load(source.path, mmap_mode="r", allow_pickle=False)
    else:
        with _hdf5(source.path) as file:
            yield file[source.dataset]


def _hdf5(path: Path) -> Any:
    import h5py  # a parallel build loads the MPI library, which a .npy file does not need

    return h5py.File(path, "r", locking=False)  # many cluster file systems have no locks


def _inspect_hdf5(path: Path, box: Box) -> Source:
    with _hdf5(path) as file:
        if file.attrs.get("format_version", 0) > FORMAT_VERSION and "frame" in file.attrs:
            raise _refusal(path, "was written by a later parbec; upgrade to read it")
        name = _field_name(path, file, box.dim)
        has_axes = all(axis in file for axis in AXES[: box.dim])
        _check_array(path, file[name], box, has_axes)
        shape = file[name].shape
        axes = tuple(_axis(path, file, axis, n) for axis, n in zip(AXES, shape, strict=False)) if has_axes else None
        if axes and shape == box.points and all(map(_same_points, axes, box.axes)):
            axes = None
        lagrangian = file.attrs.get("frame") in ("lagrangian", b"lagrangian")
        angle = float(file.attrs["angle"]) if lagrangian else 0.0
    if not math.isfinite(angle):
        raise _refusal(path, "has an angle that is not finite; give another snapshot")
    return Source(path, name, shape, axes, angle)


def _field_name(path: Path, file: Any, dim: int) -> str:
    if hasattr(file.get("psi"), "shape"):
        return "psi"
    names: list[str] = []
    file.visit(names.append)
    fields = [name for name in names if len(getattr(file[name], "shape", None) or ()) == dim]
    if len(fields) != 1:
        found = f"several, {shown(fields)}" if fields else "none"
        raise _refusal(path, f"needs a dataset named psi, or exactly one with {dim} axes, but has {found}")
    return fields[0]


def _part_names(dtype: Any) -> tuple[str, str] | None:
    return next((pair for pair in _PART_NAMES if set(pair) == set(dtype.names or ())), None)


def _check_array(path: Path, array: Any, box: Box, has_axes: bool) -> None:
    if array.dtype.kind not in "iufc" and not _part_names(array.dtype):
        raise _refusal(path, f"holds values of type {array.dtype}; save real or complex numbers")
    if len(array.shape) != box.dim or not (has_axes or array.shape == box.points):
        cure = "set grid.points to match, or save it as HDF5 with datasets psi, x, y and z to have it resampled"
        if len(array.shape) != box.dim:
            cure = f"give a field with {box.dim} axes"
        elif array.shape[::-1] == box.points:
            cure = "transpose it, so that x is the first axis"
        raise _refusal(path, f"has the shape {list(array.shape)}, but the grid has {list(box.points)}; {cure}")


def _axis(path: Path, file: Any, name: str, points: int) -> Array:
    if points > 1 and getattr(file[name], "size", 0) == points:
        given = np.asarray(file[name], float).ravel()
        even = np.linspace(given[0], given[-1], points)
        # Loose enough for coordinates that were saved in single precision.
        if given[-1] > given[0] and np.abs(given - even).max() < 1e-3 * (even[1] - even[0]):
            return even
    raise _refusal(path, f"needs {points} evenly spaced, increasing coordinates in its dataset {name}")


def _same_points(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).max() < 1e-10 * (second[1] - second[0]))
