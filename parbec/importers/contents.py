"""What a file holds, in a form that is the same for every format."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parbec.core.arrays import Array, Block, Shape, pieces, within

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))  # how other programs name the halves of a complex number


@dataclasses.dataclass
class StoredArray:
    """An array in a file, with its axes in the order of the program that wrote it.

    `read(block)` returns that block and, where the format allows, reads nothing else.
    """

    shape: Shape
    dtype: Any
    read: Callable[[Block], Array]
    labels: str = ""  # the names of its axes, if the file states them

    @classmethod
    def of(cls, array: Any, backwards: bool = False, labels: str = "") -> "StoredArray":
        """Wrap anything that can be sliced. `backwards` says that its axes are reversed, as in MATLAB files."""
        parts = next((pair for pair in _PART_NAMES if set(pair) == set(array.dtype.names or ())), None)
        dtype, order = np.dtype(complex) if parts else array.dtype, slice(None, None, -1 if backwards else 1)

        def read(block: Block) -> Array:
            out = np.empty([part.stop - part.start for part in block[order]], dtype)
            for piece in pieces(out.shape):
                part = array[within(block[order], piece)]
                out[piece] = part[parts[0]] + 1j * part[parts[1]] if parts else part
            return out.T if backwards else out

        return cls(tuple(array.shape)[order], dtype, read, labels)

    @property
    def long_axes(self) -> list[int]:
        """The axes with more than one point."""
        return [axis for axis, length in enumerate(self.shape) if length > 1]

    def line(self, axis: int) -> Array:
        """The values along one axis, at index 0 of the others."""
        return self.read(tuple(slice(0, n if a == axis else 1) for a, n in enumerate(self.shape))).ravel()


@dataclasses.dataclass
class Contents:
    """A file's arrays by name, its attributes, and the assumptions and warnings from reading it, for the log."""

    format: str
    arrays: dict[str, StoredArray]
    attributes: dict[str, Any] = dataclasses.field(default_factory=dict)
    assumed: Sequence[str] = ()
    warnings: Sequence[str] = ()
