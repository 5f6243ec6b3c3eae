"""Domain decomposition of a grid into slabs or pencils. Pure arithmetic, usable without MPI.

The ranks form a P x Q process grid (P alone in 2D), and Q = 1 gives slabs. In layout `a`, axis `a` is whole on every
rank, and the other axes are split, in order, over P and Q. So layouts 0, 1 and 2 are x-, y- and z-pencils. Fields are
stored in the layout of the last axis: z-pencils, or y-pencils in 2D.

A transpose between layouts is pipelined: it goes in rounds, each of which exchanges a few x planes.
"""

import math
from collections.abc import Sequence

from parbec.core import arrays
from parbec.core.arrays import Buffers, Shape, complex_bytes
from parbec.core.errors import InputError

PENCIL_COST = 1.15  # pencils need a second transpose; this weighs it against the load imbalance of slabs
MESSAGE_POINTS = 2**11  # with fewer points in a message, its latency would cost more than its bytes
AHEAD = 1  # rounds that are prefetched; as many again may still be in flight after they were sent
RING = 2 * AHEAD + 1  # slots in the ring buffer of a transpose


def share(length: int, parts: int, index: int) -> slice:
    """Part `index` of `length` items, as mpi4py-fft splits an axis: the first parts take the remainder."""
    size, extra = divmod(length, parts)
    start = index * size + min(index, extra)
    return slice(start, start + size + (index < extra))


def block(shape: Shape, layout: int, ranks: Shape, position: Shape | None = None) -> tuple[slice, ...]:
    """The slices of an array that the rank at `position` holds. The default is rank 0, whose block is the largest."""
    parts, indices = list(ranks), list(position or [0] * len(ranks))
    parts.insert(layout, 1)
    indices.insert(layout, 0)
    return tuple(map(share, shape, parts, indices))


def extent(slices: Sequence[slice]) -> Shape:
    """The shape of a block."""
    return tuple(part.stop - part.start for part in slices)


def largest_block(shape: Shape, ranks: Shape) -> int:
    """The most points that any rank holds in any layout."""
    return max(math.prod(extent(block(shape, layout, ranks))) for layout in range(len(shape)))


def evenly(count: int, most: int) -> int:
    """The size of the fewest equal parts, of at most `most`, that cover `count` items."""
    return math.ceil(count / math.ceil(count / max(1, most)))


def planes_per_round(shape: Shape, ranks: Shape) -> int:
    """How many x planes are worked on, and exchanged, at a time. It is the same on all ranks."""
    planes, *plane = extent(block(shape, 1, ranks))
    return evenly(planes, max(arrays.TILE_POINTS, MESSAGE_POINTS * max(ranks)) // math.prod(plane))


def round_shape(shape: Shape, layout: int, ranks: Shape, planes: int) -> Shape:
    """The shape of the largest block that any rank holds in a round of `planes` x planes."""
    return (planes, *extent(block(shape, layout, ranks))[1:])


def exchange_buffers(shape: Shape, ranks: Shape) -> Buffers:
    """The sizes of the buffers for transposing a complex array of this global shape."""
    planes = planes_per_round(shape, ranks)
    rounds = math.ceil(share(shape[0], ranks[0], 0).stop / planes)
    size = max(complex_bytes(round_shape(shape, axis, ranks, planes)) for axis in range(1, len(shape)))
    in_column = Buffers({"ring 0": size * (min(rounds, RING) + (planes > 1))}) if ranks[0] > 1 else Buffers()
    return in_column | Buffers({"outgoing": size, "incoming": size} if math.prod(ranks[1:]) > 1 else {})


def grid_buffers(shape: Shape, ranks: Shape, components: int = 1) -> Buffers:
    """The sizes of the work buffers that every grid needs in addition to psi.

    The second scratch buffer is needed only to transpose a field between ranks.
    """
    field = 16 * largest_block(shape, ranks)
    lines = [math.prod(extent(block(shape, axis, ranks))) // points for axis, points in enumerate(shape)]
    # Each line has two coordinates, and three more numbers during a shear. That matters if lines are very short.
    sizes, exchange = Buffers(first=field, lines=8 * (2 * sum(lines) + 3 * max(lines))), exchange_buffers(shape, ranks)
    if math.prod(ranks) > 1:  # a step transposes all components at once; on pencils they return through `second`
        sizes |= Buffers(first=field * components, second=field * (components if math.prod(ranks[1:]) > 1 else 1))
    return sizes | exchange | Buffers({f"ring {index}": exchange["ring 0"] for index in range(components)})


def _limits(points: Shape) -> Shape:
    """The most ranks along each axis of the process grid."""
    return tuple(map(min, points, points[1:]))


def _fitting(points: Shape, size: int) -> list[Shape]:
    """The process grids of `size` ranks in which every rank has some points."""
    limits = _limits(points)
    if len(points) == 2:
        return [(size,)] if size <= limits[0] else []
    return [(p, size // p) for p in range(1, limits[0] + 1) if size % p == 0 and size // p <= limits[1]]


def least_points(ranks: Sequence[int]) -> list[int]:
    """The fewest points along each axis with which every rank of a process grid has some, in all pencils."""
    return [max(pair) for pair in zip((1, *ranks), (*ranks, 1), strict=True)]


def choose_ranks(points: Shape, size: int, wanted: Shape | None = None) -> Shape:
    """The process grid for `size` ranks: slabs where they fit and balance, or else the squarest balanced pencils."""
    fitting = _fitting(points, size)
    limits = " x ".join(map(str, _limits(points)))
    if wanted is not None:
        if wanted not in fitting:
            rule = f"must multiply to the number of ranks, {size}, and stay within {limits}"
            raise InputError(f"{list(wanted)} {rule}; leave it out to have it chosen", "ranks")
        return wanted
    if not fitting:
        fewer = next(n for n in range(min(size, math.prod(_limits(points))), 0, -1) if _fitting(points, n))
        problem = f"{list(points)} cannot be shared among {size} ranks, which must form a grid of at most {limits}"
        raise InputError(f"{problem}; use {fewer} ranks or more points", "points")

    def cost(ranks: Shape) -> tuple[float, int]:
        slabs = ranks[0] == size
        return largest_block(points, ranks) * (1 if slabs else PENCIL_COST), max(ranks)

    return min(fitting, key=cost)


def describe(ranks: Shape) -> str:
    """The decomposition in words, such as "8 ranks in 4 x 2 pencils"."""
    size = math.prod(ranks)
    if size == 1:
        return "1 rank"
    return f"{size} ranks in slabs" if ranks[0] == size else f"{size} ranks in {ranks[0]} x {ranks[1]} pencils"
