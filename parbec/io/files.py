"""Atomic file writes: after a kill or a power cut there is either the whole old file or the whole new one."""

import contextlib
import ctypes
import errno
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from parbec.core.errors import ParbecError

PART = ".part"
NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# How file systems say that they lack a feature. 524 is the kernel's own ENOTSUPP, which Cray's DVS lets out.
UNSUPPORTED = (errno.EINVAL, errno.EOPNOTSUPP, errno.ENOSYS, 524)
_LIBC = ctypes.CDLL(None, use_errno=True)


class WriteError(ParbecError):
    """A file could not be written. What was written before it is intact."""


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure of the system, or of HDF5, into a message that says what to do."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        code = getattr(error, "errno", None)
        cause = os.strerror(code) if code else " ".join(str(error).split())
        cure = "free some space or raise the quota" if code in NO_SPACE else "make sure that its folder can be written"
        raise WriteError(f"cannot write {path} ({cause}); {cure}, then run the same command again") from None


def part_of(path: Path) -> Path:
    """The temporary name, NAME.part, under which a file is written."""
    return path.with_name(path.name + PART)


def discard_part(path: Path) -> None:
    """Remove the temporary file of `path`, if there is one."""
    with contextlib.suppress(OSError):
        part_of(path).unlink()


def reserve(file: BinaryIO, size: int) -> None:
    """Take the disk space for the first `size` bytes of a file now, so that writing them cannot run out of it.

    Where the file system cannot do that, nothing is done. `posix_fallocate` would write a byte in every block instead.
    """
    fallocate = getattr(_LIBC, "fallocate64", None) or getattr(_LIBC, "fallocate", None)
    with _if_supported():
        while fallocate and fallocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size)):
            if (code := ctypes.get_errno()) != errno.EINTR:
                raise OSError(code, os.strerror(code))


def sync(path: Path) -> None:
    """Wait until a file, or the list of names in a folder, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with _if_supported():
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(path: Path, keep_as: Path | None = None) -> None:
    """Give a finished `.part` its final name. The file that had that name becomes `keep_as`, if that is given."""
    sync(part_of(path))
    if keep_as is not None and path.exists():
        os.replace(path, keep_as)
    os.replace(part_of(path), path)
    sync(path.parent)


def write_text(path: Path, text: str) -> None:
    """Write a text file atomically."""
    try:
        with writing_to(path):
            discard_part(path)
            part_of(path).write_text(text, encoding="utf-8")
            publish(path)
    finally:
        discard_part(path)


def append_text(path: Path, text: str) -> None:
    """Append all of the text or none of it, so that a full disk leaves no partial row."""
    with writing_to(path):
        size = path.stat().st_size if path.exists() else 0
        try:
            with path.open("a", encoding="utf-8", errors="backslashreplace") as file:
                file.write(text)
        except OSError:
            with contextlib.suppress(OSError):
                os.truncate(path, size)
            raise


@contextlib.contextmanager
def _if_supported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
