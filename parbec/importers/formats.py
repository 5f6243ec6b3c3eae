"""The readers of each file format. The format is recognised by a file's first bytes, not by its name."""

import contextlib
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from parbec.core.arrays import Array, Block
from parbec.core.errors import InputError
from parbec.importers.contents import Contents, StoredArray
from parbec.importers.request import Request
from parbec.importers.text_fields import text_contents
from parbec.spectral.box import Box

_KNOWN = ".npy, .npz, MATLAB, HDF5 or text"
_HDF5 = b"\x89HDF\r\n\x1a\n"
# Formats that cannot be read, by the bytes that they may begin with.
_UNSUPPORTED: dict[bytes | tuple[bytes, ...], str] = {
    (b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*"): "a picture",
    b"\x1f\x8b": "compressed with gzip",
    (b"\x80\x04", b"\x80\x05"): "a Python pickle",
    b"CDF": "in NetCDF 3",
    b"SIMPLE ": "in FITS",
    b"# Created by Octave": "in Octave's own format (use save -v7)",
}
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
        raise request.error(f"cannot be read ({reason}); give a complete {_KNOWN} file of numbers") from None


def _contents(request: Request, box: Box, cleanup: contextlib.ExitStack) -> Contents:
    path = request.path
    if not path.is_file():
        raise request.error(f"is not a file; give the path of a snapshot, or of an array in a {_KNOWN} file")
    with path.open("rb") as file:
        head = file.read(4096 + len(_HDF5))
    if head.startswith(npy.MAGIC_PREFIX):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        return Contents(".npy", {"": StoredArray.of(array.T if np.isfortran(array) else array, np.isfortran(array))})
    if head.startswith(b"PK\x03\x04"):
        archive = cleanup.enter_context(zipfile.ZipFile(path))
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        members = {name.removesuffix(".npy"): _Member(cleanup.enter_context(archive.open(name))) for name in names}
        return Contents(".npz", {name: StoredArray.of(member, member.backwards) for name, member in members.items()})
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        import h5py  # a parallel build loads the MPI library, which other formats do not need

        return _hdf5(cleanup.enter_context(h5py.File(path, "r", locking=False)))  # many clusters have no locks
    if head.startswith(b"MATLAB"):
        from scipy import io  # slow to import

        try:
            return Contents("MATLAB v5", dict(_variables(io.loadmat(path, appendmat=False, simplify_cells=True))))
        except io.matlab.MatReadError as error:
            raise ValueError(error) from None
    for mark, kind in _UNSUPPORTED.items():
        if head.startswith(mark):
            raise request.error(f"is {kind}; save its numbers in a {_KNOWN} file, as with numpy.save")
    return text_contents(request, box)


def _hdf5(file: Any) -> Contents:
    contents = Contents("HDF5", {}, dict(file.attrs))

    def add(name: str, item: Any) -> None:
        if getattr(item, "shape", None) and not name.startswith("#"):
            if matlab := "MATLAB_class" in item.attrs:
                contents.format = "MATLAB v7.3"
            scales = [axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in item.dims]
            labels = "".join(scale.lower() if scale.lower() in ("x", "y", "z") else "t" for scale in scales)
            contents.arrays[name] = StoredArray.of(item, matlab, labels if {"x", "y"} <= set(labels) else "")

    file.visititems(add)
    for name in file.keys() - contents.arrays.keys():  # links, which visititems skips
        add(name, file.get(name))
    return contents


def _variables(structure: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, StoredArray]]:
    for name, value in structure.items():
        if isinstance(value, dict):
            yield from _variables(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            yield prefix + name, StoredArray.of(value)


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
