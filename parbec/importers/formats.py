"""The readers of each file format. The format is recognised by a file's first bytes, not by its name."""

import contextlib
import math
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from parbec.core.arrays import Array, Block
from parbec.core.errors import InputError
from parbec.importers.contents import Contents, StoredArray
from parbec.importers.naming import coordinate_axis, is_grid_parameter
from parbec.importers.request import Request
from parbec.importers.text_fields import text_contents
from parbec.importers.unsupported import KNOWN, refuse_unsupported
from parbec.spectral.box import Box

_HDF5 = b"\x89HDF\r\n\x1a\n"
_JULIA = (b"Julia data file", b"HDF5-based Julia Data Format")
# What the libraries raise for a broken file.
_BROKEN = (OSError, ValueError, TypeError, LookupError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error)


@contextlib.contextmanager
def opened(request: Request, box: Box) -> Iterator[Contents]:
    """The contents of the requested file. An error in reading it, also within the block, becomes an InputError."""
    try:
        with contextlib.ExitStack() as cleanup:
            yield _contents(request, box, cleanup)
    except InputError:
        raise
    except _BROKEN as error:
        reason = " ".join(str(error).split())[:200]
        raise request.error(f"cannot be read ({reason}); give a complete {KNOWN} file of numbers") from None


def _contents(request: Request, box: Box, cleanup: contextlib.ExitStack) -> Contents:
    path = request.path
    if not path.is_file():
        raise request.error(f"is not a file; give the path of a snapshot, or of an array in a {KNOWN} file")
    with path.open("rb") as file:
        head = file.read(4096 + len(_HDF5))
    if head.startswith(npy.MAGIC_PREFIX):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        return Contents(".npy", {"": StoredArray.of(array.T if np.isfortran(array) else array, np.isfortran(array))})
    if head.startswith(b"PK\x03\x04"):
        archive = cleanup.enter_context(zipfile.ZipFile(path))
        if (contents := _npz(archive, cleanup)).arrays:
            return contents
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        import h5py  # a parallel build loads the MPI library, which other formats do not need

        hdf5 = cleanup.enter_context(h5py.File(path, "r", locking=False))  # many clusters have no locks
        return _hdf5(hdf5, head, request)
    if head.startswith(b"MATLAB"):
        from scipy import io  # slow to import

        try:
            variables = io.loadmat(path, appendmat=False, simplify_cells=True)
        except io.matlab.MatReadError as error:
            raise ValueError(error) from None
        _add_variable(contents := Contents("MATLAB v5", {}), "", variables)
        return contents
    refuse_unsupported(request, head)
    return text_contents(request, box)


def _npz(archive: zipfile.ZipFile, cleanup: contextlib.ExitStack) -> Contents:
    contents = Contents(".npz", {})
    for entry in archive.namelist():
        if entry.endswith(".npy"):
            name, member = entry.removesuffix(".npy"), _Member(cleanup.enter_context(archive.open(entry)))
            contents.arrays[name] = StoredArray.of(member, member.backwards)
            if math.prod(member.shape) <= 3 and not member.dtype.hasobject:
                contents.add_parameter(name, np.load(cleanup.enter_context(archive.open(entry))))
    return contents


def _hdf5(file: Any, head: bytes, request: Request) -> Contents:
    contents = Contents("HDF5", {}, dict(file.attrs))
    if julia := head.startswith(_JULIA):
        contents.format = "Julia's JLD"
        if request.axes and request.axes.replace("t", "") in ("xy", "xyz"):
            key = request.option("axes")
            contents.warnings = [
                f"is from Julia, and {key} counts its axes in reverse; remove it for Julia's own order"
            ]

    def add(name: str, item: Any) -> None:
        if item is None or name.startswith("#"):
            return
        contents.add_parameter(name, item if hasattr(item, "dims") else None)
        for key in filter(is_grid_parameter, item.attrs):
            contents.add_parameter(f"{name}/{key}", item.attrs[key])
        if not getattr(item, "shape", None):
            return
        if matlab := "MATLAB_class" in item.attrs:
            contents.format = "MATLAB v7.3"
        if matlab and item.dtype.hasobject:  # a cell array, which holds references
            cells = [file[reference] for reference in item[()].ravel()]
            contents.add_cells(name, [StoredArray.of(cell, True) for cell in cells if getattr(cell, "shape", None)])
            return
        scales = [axis[0].name.strip("/") if len(axis) else axis.label for axis in item.dims]
        labels = "".join(coordinate_axis(scale) or "t" for scale in scales)
        backwards = matlab or (julia and not request.axes)  # both store their arrays column by column
        contents.arrays[name] = StoredArray.of(item, backwards, labels if {"x", "y"} <= set(labels) else "", scales)

    for key, value in contents.attributes.items():
        contents.add_parameter(key, value)
    file.visititems(add)
    for name in sorted(file.keys() - contents.arrays.keys()):  # links, which visititems skips
        add(name, file.get(name))
    return contents


def _add_variable(contents: Contents, name: str, value: Any) -> None:
    """Add a variable of a MATLAB v5 file, with the fields of a structure as NAME/FIELD."""
    if isinstance(value, dict):
        for key, entry in value.items():
            _add_variable(contents, f"{name}/{key}".removeprefix("/"), entry)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.hasobject):
        cells = value if isinstance(value, list) else list(value.ravel("F"))
        if all(isinstance(cell, np.ndarray) and not cell.dtype.hasobject for cell in cells):
            contents.add_cells(name, [StoredArray.of(cell) for cell in cells])
        else:
            _add_variable(contents, name, dict(enumerate(cells)))
    elif isinstance(value, np.ndarray | int | float) and not name.startswith("__"):
        contents.add_parameter(name, value)
        if isinstance(value, np.ndarray):
            contents.arrays[name] = StoredArray.of(value)


class _Member:
    """An array in an .npz archive, which can be sliced without unpacking it whole. It is quickest read in order."""

    def __init__(self, stream: IO[bytes]) -> None:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, self.backwards, self.dtype = read_header(stream)
        self.shape = shape[::-1] if self.backwards else shape
        self._stream, self._start = stream, stream.tell()

    def __getitem__(self, block: Block) -> Array:
        shape, block = (*self.shape, 1), (*block, slice(0, 1))
        row_bytes, rows = math.prod(shape[2:]) * self.dtype.itemsize, block[1]
        planes = []
        for index in range(block[0].start, block[0].stop):
            self._stream.seek(self._start + (index * shape[1] + rows.start) * row_bytes)
            plane = np.frombuffer(self._stream.read((rows.stop - rows.start) * row_bytes), self.dtype)
            planes.append(plane.reshape(rows.stop - rows.start, *shape[2:])[:, *block[2:]])
        return np.stack(planes)[..., 0]
