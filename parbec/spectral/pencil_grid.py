"""A box distributed over ranks in pencils, with the tiles and bases for working along each of its axes."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from parbec.core import values
from parbec.core.arrays import Array, Block, Shape, within
from parbec.core.compiled import compile_kernels
from parbec.parallel import collective, launch, layout
from parbec.parallel.clock import Clock
from parbec.parallel.pencils import Pencils
from parbec.spectral.bases import FourierBasis, SineBasis
from parbec.spectral.box import Box, Extent
from parbec.spectral.gather import as_lines
from parbec.spectral.tiles import Tile, tile_width


def across_lines(axes: Sequence[Array], block: Sequence[slice], axis: int) -> Array:
    """For each local line along `axis`, where it sits on the other axes: shape (2, lines), with zeros for no axis."""
    others = [axes[other][block[other]] for other in range(len(axes)) if other != axis]
    return np.reshape(np.meshgrid(*[*others, np.zeros(1)][:2], indexing="ij"), (2, -1))


def seen_along(matrix: Array, axis: int) -> Array:
    """A quadratic form as a 3 x 3 matrix whose axes are `axis` and then those of `across_lines`."""
    order = [axis] + [other for other in range(len(matrix)) if other != axis]
    result = np.zeros((3, 3))
    result[: len(matrix), : len(matrix)] = matrix.take(order, 0).take(order, 1)
    return result


class Lines:
    """The local lines along one axis, in the layout where that axis is whole."""

    def __init__(self, grid: "PencilGrid", axis: int) -> None:
        points, size = grid.points[axis], grid.size[axis]
        self.axis = axis
        self.fourier = FourierBasis(points, size)
        self.basis = SineBasis(points, size) if grid.boundaries[axis] == "dirichlet" else self.fourier
        self.along = grid.axes[axis]
        self.across = across_lines(grid.axes, grid.pencils.block(grid.points, axis), axis)
        self.tile = grid.tile_for(grid.points, axis, points, layout.planes_per_round(grid.points, grid.ranks))

    def forward(self, basis: FourierBasis, field: Array, batch: slice) -> None:
        """Transform a batch of the lines of a field, as `as_lines` views it, into `tile.spectrum`."""
        basis.order.load(self.tile.rows, field, batch)
        self.tile.forward()

    def multiplied(self, basis: FourierBasis, multiplier: Array, field: Array, batch: slice) -> Array:
        """A batch of lines with their modes scaled by `multiplier`. They are in `tile.rows`, in the basis's order."""
        self.forward(basis, field, batch)
        basis.multiply(self.tile.spectrum, multiplier)
        self.tile.backward()
        return self.tile.rows

    def multiply(self, basis: FourierBasis, multiplier: Array, array: Array) -> None:
        """Scale the modes of all lines in place. The result must be a Fourier or a cosine series."""
        field = as_lines(array, self.axis)
        for batch in self.tile.batches(field):
            basis.order.unsigned.store(self.multiplied(basis, multiplier, field, batch), field, batch)


class PencilGrid(Box):
    """The base of `Grid`, on which the transforms are built. It takes the same arguments."""

    def __init__(
        self,
        *,
        points: Sequence[int],
        size: Sequence[float],
        boundary: str | Sequence[str] = "dirichlet",
        repeats: Sequence[str] = (),
        ranks: Sequence[int] | None = None,
        comm: MPI.Intracomm | None = None,
    ) -> None:
        super().__init__(points=points, size=size, boundary=boundary, repeats=repeats)
        self.comm = launch.start_mpi() if comm is None else comm
        launch.abort_on_exception()
        wanted = None if ranks is None else values.vector(ranks, "ranks", values.count, (self.dim - 1,))
        self.ranks = layout.choose_ranks(self.points, self.comm.size, wanted)
        collective.root_first(self.comm, compile_kernels)
        self.clock = Clock()
        self.pencils = Pencils(self.comm, self.ranks, self.clock)
        self._lay_out()

    def _lay_out(self) -> None:
        self.last_axis = self.dim - 1
        self.block = self.pencils.block(self.points, self.last_axis)
        self.local_shape = layout.extent(self.block)
        self.cache: dict[Any, Any] = {}  # for what is costly to build and depends on the grid
        self._tiles: dict[tuple[int, int, bool], Tile] = {}
        self.lines = [Lines(self, axis) for axis in range(self.dim)]

    def resized(self, points: Sequence[int], size: Sequence[float] | None = None) -> Self:
        """A grid like this one, with other points and size. It shares the ranks and buffers, and is closed with it."""
        other = copy.copy(self)
        del other.axes
        size = self.size if size is None else size
        Box.__init__(other, points=points, size=size, boundary=self.boundaries, repeats=self.repeats)
        layout.choose_ranks(other.points, self.comm.size, self.ranks)  # which refuses too few points
        other._lay_out()
        return other

    @property
    def given_sides(self) -> list[bool]:
        """For each axis, whether the user gave the side of the box."""
        return [True] * self.dim

    def holding(self, extent: Extent) -> Self:
        """A grid that holds `extent`, if this one may be replaced. A grid that the user gave may not."""
        return self

    def close(self) -> None:
        """Free the grid's communicators. Only a program that makes thousands of grids needs to."""
        self.pencils.close()
        self.cache.clear()

    def tile_for(self, shape: Shape, axis: int, length: int, planes: int, real: bool = False) -> Tile:
        """A tile for the lines along `axis`, padded to `length`, of an array that comes `planes` at a time."""
        others = list(layout.round_shape(shape, axis, self.ranks, planes))
        del others[axis]
        key = (length, tile_width(length, *others), real)
        if key not in self._tiles:
            self._tiles[key] = Tile(self.comm, self.clock, *key)
        return self._tiles[key]

    def transpose(self, array: Array, start: int, end: int, out: Array | None = None) -> Array:
        """Transpose a field from the pencils along the axis `start` to those along `end`; see `Pencils.transpose`."""
        return self.pencils.transpose(array, self.points, start, end, out)

    def local_axes(self, piece: Block | None = None) -> list[Array]:
        """The coordinates of this rank's block, or of a piece of it, shaped to broadcast against that."""
        block = self.block if piece is None else within(self.block, piece)
        local = (axis[part] for axis, part in zip(self.axes, block, strict=True))
        return list(np.meshgrid(*local, indexing="ij", sparse=True))

    def integrate(self, integrand: Array) -> Any:
        """The integral over the box of a function that is given on this rank's block. All ranks get the result."""
        total = collective.reduced(self.comm, np.sum(np.broadcast_to(integrand, self.local_shape)) + np.float64(0))
        return total.item() * self.cell_volume

    def integral_from_sum(self, local_sum: float) -> float:
        """The integral over the box of a function, from the sum of its values on this rank's block."""
        return collective.total(self.comm, local_sum) * self.cell_volume

    def marginal(self, values: Array, axis: int) -> Array:
        """The integral of a function over each layer of cells across `axis`, summed over any leading axes."""
        layers = np.zeros(self.points[axis], values.dtype)
        layers[self.block[axis]] = values.sum(axis=tuple(np.delete(range(values.ndim), axis - self.dim)))
        return collective.reduced(self.comm, layers) * self.cell_volume

    def overlap(self, left: Array, right: Array) -> float:
        """The real part of the L2 inner product."""
        return self.integral_from_sum(float(np.vdot(left, right).real))
