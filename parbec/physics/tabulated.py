"""A potential that is known only at the points of a table, which is at rest in the rotating frame."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array, pieces
from parbec.core.errors import InputError
from parbec.importers.imported_field import ImportedField, inspect
from parbec.importers.request import Request
from parbec.parallel import collective, layout
from parbec.physics.spatial import BORROWED, COMPLEX_POTENTIAL, MARGIN, Tabulated
from parbec.spectral import stencil
from parbec.spectral.grid import Grid
from parbec.spectral.rotations import to_eulerian

_FILES_KEPT = 2  # on a grid: those before and after a quench


class PotentialTable:
    """A potential as columns along z, one for each point of the table's x-y plane, interpolated to a rank's block.

    Unless every rank was handed all the columns, each owns a share of them, and borrows those under its block. That
    takes one exchange for each `MARGIN` cells that the corner of the box moves; other steps need none.
    """

    def __init__(self, grid: Grid, axes: Sequence[Array], columns: Array, whole: bool) -> None:
        self._grid, self._owned, self._columns, self._whole = grid, columns, columns, whole
        self._axes = [stencil.TableAxis(axes[axis], grid, axis) for axis in (0, 1)]
        self._shape = (len(axes[0]), len(axes[1]))
        self._rows = np.arange(len(columns) * whole, dtype=np.int32)  # where each column is kept, if it is
        self._reach = MARGIN * min(side.spacing for side in self._axes) / (math.hypot(*grid.size[:2]) / 2)
        self._borrowed_at = self._angle = math.nan
        self._block = np.empty(grid.local_shape)

    def at(self, angle: float) -> Array:
        """The potential on this rank's block, when the grid has rotated by `angle`. Collective."""
        if angle != self._angle:
            if not self._whole and not abs(angle - self._borrowed_at) <= self._reach:
                self._borrow(angle)
            out, rows = self._block.reshape(*self._block.shape[:2], -1), self._rows.reshape(self._shape)
            for piece in pieces(out.shape[:2]):
                target = out[piece].reshape(-1, out.shape[2])
                stencil.interpolate_columns(self._columns, rows, *self._positions(piece, angle), target)
            self._angle = angle
        return self._block

    def _positions(self, piece: tuple[slice, ...], angle: float) -> tuple[Array, Array, bool, bool]:
        x, y = (axis[part][cut] for axis, part, cut in zip(self._grid.axes, self._grid.block, piece, strict=False))
        eulerian = np.broadcast_arrays(*to_eulerian([x[:, None], y], angle))
        first, second = self._axes
        return first.cells(eulerian[0]).ravel(), second.cells(eulerian[1]).ravel(), first.wraps, second.wraps

    def _borrow(self, angle: float) -> None:
        from scipy.ndimage import maximum_filter1d  # slow to import

        comm, needed = self._grid.comm, np.zeros(self._shape, bool)
        for piece in pieces(self._block.shape[:2]):
            x, y, *_ = self._positions(piece, angle)
            needed[self._axes[0].centres(x), self._axes[1].centres(y)] = True
        for axis, side in enumerate(self._axes):
            needed = maximum_filter1d(needed, BORROWED, axis, mode="wrap" if side.wraps else "constant")
        self._rows = np.cumsum(needed, dtype=np.int32) - np.int32(1)
        self._columns = self._owned[:0]
        shares = [layout.share(self._shape[0], comm.size, rank) for rank in range(comm.size)]
        asked = comm.alltoall([np.flatnonzero(needed[share]) for share in shares])
        depth = self._owned.shape[1]
        outgoing, incoming = self._owned[np.concatenate(asked)], np.empty((int(needed.sum()), depth))
        counts = [depth * len(wanted) for wanted in asked], [depth * int(needed[share].sum()) for share in shares]
        comm.Alltoallv([outgoing, counts[0]], [incoming, counts[1]])
        self._columns, self._borrowed_at = incoming, angle


def table_of(grid: Grid, stored: Tabulated) -> PotentialTable:
    """The table of a potential, which is built when it is first asked for. Collective."""
    if stored.table is None:
        source = stored.source
        stored.table = _of_file(grid, source) if isinstance(source, Request) else _of_array(grid, source, stored.key)
    table: PotentialTable = stored.table
    return table


def _of_array(grid: Grid, array: Array, key: str) -> PotentialTable:
    def checked() -> Array:
        if array.shape != grid.points:
            problem = f"has the shape {list(array.shape)}, but the grid has {list(grid.points)}"
            cure = "give every rank the array for the whole grid, with x as its first axis, or give potential_file"
            raise InputError(f"{problem}; {cure}, which may have another grid", key)
        return _real(array, key, "")

    columns = collective.together(grid.comm, checked).reshape(math.prod(grid.points[:2]), -1)
    return PotentialTable(grid, grid.axes, columns, whole=True)


def _of_file(grid: Grid, request: Request) -> PotentialTable:
    """The table of a file. It is cached with the grid, since each call of `observables` asks for one."""
    kept: dict[Any, PotentialTable] = grid.cache.setdefault("potential tables", {})
    name = repr(request)
    version = collective.on_root(grid.comm, lambda: _version(request))
    for key in kept:
        if key[0] == name and version in (key[1], None):  # a file that has gone is not needed again
            return kept[key]
    found = collective.on_root(grid.comm, lambda: inspect(request, grid))
    columns = collective.together(grid.comm, lambda: _read_share(grid, found))
    if grid.comm.rank == 0:
        found.report()
    while len(kept) >= _FILES_KEPT:
        del kept[next(iter(kept))]
    kept[name, version] = PotentialTable(grid, found.axes, columns, whole=grid.comm.size == 1)
    return kept[name, version]


def _version(request: Request) -> tuple[int, ...] | None:
    try:
        status = request.path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns


def _read_share(grid: Grid, found: ImportedField) -> Array:
    planes = layout.share(found.shape[0], grid.comm.size, grid.comm.rank)
    with found.reading(grid) as read:
        share = read((planes, *(slice(0, points) for points in found.shape[1:])))
    share = _real(share, found.request.key, f"{found.request.path} ").reshape(-1, math.prod(found.shape[2:]))
    if grid.dim == 2:
        return share
    axis, columns = stencil.TableAxis(found.axes[2], grid, 2), np.empty((len(share), grid.points[2]))
    for lines, _ in pieces(share.shape):
        columns[lines] = axis.interpolate(share[lines].T, grid.axes[2]).T
    return columns


def _real(array: Array, key: str, subject: str) -> Array:
    for piece in pieces(array.shape):
        if not np.all(np.abs(array[piece].real.astype(float)) <= values.LARGEST):
            raise InputError(f"{subject}has values that are not finite; replace them, as with a finite barrier", key)
        if np.any(array[piece].imag):
            raise InputError(subject + COMPLEX_POTENTIAL, key)
    return np.require(array.real, float, ["C", "W", "E"])
