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
    labels: str = ""  # the letters of its axes, if the file states them
    scales: Sequence[str] = ()  # the file's own name for each axis: a dimension scale, a column's title, or ""

    @classmethod
    def of(cls, array: Any, backwards: bool = False, labels: str = "", scales: Sequence[str] = ()) -> "StoredArray":
        """Wrap anything that can be sliced. `backwards` says that its axes are reversed, as in MATLAB files."""
        parts = next((pair for pair in _PART_NAMES if set(pair) == set(array.dtype.names or ())), None)
        dtype, order = np.dtype(complex) if parts else array.dtype, slice(None, None, -1 if backwards else 1)

        def read(block: Block) -> Array:
            out = np.empty([part.stop - part.start for part in block[order]], dtype)
            for piece in pieces(out.shape):
                part = array[within(block[order], piece)]
                out[piece] = part[parts[0]] + 1j * part[parts[1]] if parts else part
            return out.T if backwards else out

        return cls(tuple(array.shape)[order], dtype, read, labels[order], scales[order])

    @classmethod
    def series(cls, members: Sequence["StoredArray"]) -> "StoredArray":
        """Arrays of one shape, stacked along a new first axis."""
        dtype = np.result_type(*(member.dtype for member in members))

        def read(block: Block) -> Array:
            return np.array([member.read(block[1:]) for member in members[block[0]]], dtype)

        return cls((len(members), *members[0].shape), dtype, read)

    @property
    def long_axes(self) -> list[int]:
        """The axes with more than one point."""
        return [axis for axis, length in enumerate(self.shape) if length > 1]

    def line(self, axis: int) -> Array:
        """The values along one axis, at index 0 of the others."""
        return self.read(tuple(slice(0, n if a == axis else 1) for a, n in enumerate(self.shape))).ravel()


@dataclasses.dataclass
class Contents:
    """A file's arrays by name, its attributes, and the assumptions and warnings from reading it, for the log.

    `parameters` holds the single numbers and the short vectors, which may describe the grid.
    """

    format: str
    arrays: dict[str, StoredArray]
    attributes: dict[str, Any] = dataclasses.field(default_factory=dict)
    assumed: Sequence[str] = ()
    warnings: Sequence[str] = ()
    parameters: dict[str, Array] = dataclasses.field(default_factory=dict)

    def add_parameter(self, name: str, value: Any) -> None:
        """Keep `value`, which may be anything with a shape, if it is one to three real numbers."""
        if isinstance(value, int | float):
            value = np.array(value)
        if getattr(value, "shape", None) is not None and 0 < value.size <= 3 and value.dtype.kind in "iuf":
            self.parameters[name] = np.asarray(value[()], float).ravel()

    def add_cells(self, name: str, cells: Sequence[StoredArray]) -> None:
        """Add a MATLAB cell array: as a series if its cells are alike, and otherwise as NAME/0, NAME/1 and so on."""
        if len({cell.shape for cell in cells}) == 1 and all(cell.dtype.kind in "biufc" for cell in cells):
            self.arrays[name] = StoredArray.series(cells)
        else:
            self.arrays |= {f"{name}/{index}": cell for index, cell in enumerate(cells)}
