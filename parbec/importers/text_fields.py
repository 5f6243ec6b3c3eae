"""Fields in text: a row for each point, in any order, or the bare values in the order of the grid."""

import functools
import math

import numpy as np

from parbec.core.arrays import Array, Block, Shape
from parbec.importers.contents import Contents, StoredArray
from parbec.importers.naming import coordinate_axis
from parbec.importers.request import Request
from parbec.importers.text_lines import TextTable
from parbec.parallel.layout import extent
from parbec.spectral.box import AXES, MAX_POINTS, Box

_MAX_COLUMNS = 16  # a wider table is a matrix of values


def text_contents(request: Request, box: Box) -> Contents:
    """The arrays in a text file: columns with coordinates, a matrix, or the bare values."""
    table = TextTable(request)
    letters = AXES[: box.dim]
    names = table.header or [*letters, *map(str, range(box.dim + 1, table.width + 1))]
    named = [coordinate_axis(name) for name in names]
    listed = box.dim < table.width <= _MAX_COLUMNS and set(letters) <= set(named)
    columns = [named.index(letter) for letter in letters] if listed else []

    rows, kind, axes = 0, np.dtype(float), [np.empty(0) for _ in columns]
    for chunk in table.chunks():
        rows, kind = rows + len(chunk), np.result_type(kind, chunk)
        axes = [_distinct(np.r_[axis, chunk[:, column].real]) for axis, column in zip(axes, columns, strict=True)]
    shape = tuple(map(len, axes))

    if listed and math.prod(shape) == rows and min(shape) > 1:
        arrays = {names[column]: StoredArray.of(axis) for column, axis in zip(columns, axes, strict=True)}
        for column in set(range(table.width)) - set(columns):
            read = functools.partial(_read_listed, request, table, dict(zip(columns, axes, strict=True)), column, kind)
            scales = () if table.header else table.titles[: box.dim]
            arrays[names[column]] = StoredArray(shape, kind, read, letters, scales)
        assumed = [] if table.header else [f"the first columns taken as {', '.join(letters)}"]
        return Contents("text columns", dict(sorted(arrays.items())), assumed=assumed)
    if table.header or (listed and rows > 2 * _MAX_COLUMNS and rows * table.width != math.prod(box.points)):
        found = f"its coordinates take {' x '.join(map(str, shape))} values" if listed else f"its columns are {names}"
        raise request.error(
            f"has {rows} rows, and {found}; give one row for each point of a full grid, with the columns "
            f"{', '.join(letters)} and then the value, or its real and imaginary parts"
        )
    return _bare_values(request, box, table, rows, kind)


def _bare_values(request: Request, box: Box, table: TextTable, rows: int, kind: np.dtype) -> Contents:
    if box.dim == 2 and table.width > 2 and rows > 1:
        shape: Shape = (rows, table.width)
        matrix = StoredArray(shape, kind, functools.partial(_read_bare, table, shape, kind))
        return Contents("text matrix", {"": matrix})
    order = request.axes or AXES[: box.dim]
    shape = tuple(box.points[AXES.index(letter)] for letter in order if letter in AXES[: box.dim])
    halves = table.width == 2 and rows == math.prod(shape)
    if not halves and rows * table.width != math.prod(shape):
        raise request.error(
            f"cannot be read as a field: it has {rows} rows of {table.width} numbers, and the grid has "
            f"{list(box.points)} points; give one value for each, or put the coordinates in the first columns"
        )
    warning = (
        f"has no coordinates, so {order[-1]} is taken to vary fastest; confirm that with {request.option('axes')} = "
        f'"{order}", or give "{order[::-1]}" for Fortran\'s order'
    )
    columns = {"1": slice(0, 1), "2": slice(1, 2)} if halves else {"": slice(None)}
    read = functools.partial(_read_bare, table, shape, kind)
    arrays = {name: StoredArray(shape, kind, functools.partial(read, columns=part)) for name, part in columns.items()}
    return Contents("text values", arrays, warnings=[warning] * (not request.axes))


def _distinct(values: Array) -> Array:
    """The distinct coordinates, sorted. Those that differ only by rounding count as one, and their number is capped."""
    values = np.unique(values)[: MAX_POINTS + 1]
    gaps = np.diff(values)
    return values[np.r_[True, gaps > 1e-6 * gaps.max()]] if len(gaps) else values


def _read_listed(
    request: Request, table: TextTable, axes: dict[int, Array], column: int, kind: np.dtype, block: Block
) -> Array:
    out, filled = np.empty(extent(block), kind), np.zeros(extent(block), bool)
    for chunk in table.chunks():
        indices = [np.searchsorted((axis[1:] + axis[:-1]) / 2, chunk[:, c].real) for c, axis in axes.items()]
        inside, places = _inside(indices, block)
        out[places], filled[places] = chunk[inside, column], True
    if not filled.all():
        raise request.error("lists some points twice and others not at all; give one row for each point")
    return out


def _read_bare(table: TextTable, shape: Shape, kind: np.dtype, block: Block, columns: slice = slice(None)) -> Array:
    out, count = np.empty(extent(block), kind), 0
    for chunk in table.chunks():
        values = chunk[:, columns].ravel()
        inside, places = _inside(list(np.unravel_index(count + np.arange(len(values)), shape)), block)
        out[places], count = values[inside], count + len(values)
    return out


def _inside(indices: list[Array], block: Block) -> tuple[Array, tuple[Array, ...]]:
    """Which of these points lie in the block, and where."""
    pairs = list(zip(indices, block, strict=True))
    inside = np.asarray(np.all([(part.start <= index) & (index < part.stop) for index, part in pairs], axis=0))
    return inside, tuple(index[inside] - part.start for index, part in pairs)
