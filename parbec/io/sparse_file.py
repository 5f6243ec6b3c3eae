"""A file in memory that holds only what was written to it, however large its holes are.

HDF5 can crash the process after a write of its own has failed. So it lays a file out here, where nothing fails.
"""

import io
import os
from typing import Any


class SparseFile(io.RawIOBase):
    """A file object that records its `writes` and its `size`, to be replayed into a real file."""

    def __init__(self) -> None:
        self.size = 0
        self.writes: list[tuple[int, bytes]] = []  # offsets and contents; later ones cover earlier ones
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size}[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, buffer: Any) -> int:
        content = bytes(buffer)
        self.writes.append((self._position, content))
        self.size = max(self.size, self.seek(len(content), os.SEEK_CUR))
        return len(content)

    def readinto(self, buffer: Any) -> int:
        found, here = bytearray(len(buffer)), self._position
        for offset, content in self.writes:
            start, stop = max(offset, here), min(offset + len(content), here + len(found))
            if start < stop:
                found[start - here : stop - here] = content[start - offset : stop - offset]
        memoryview(buffer).cast("B")[:] = found
        self._position += len(found)
        return len(found)
