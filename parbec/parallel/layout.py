"""How a grid is shared among ranks. Pure arithmetic, usable without MPI.

Ranks form a P x Q grid (P alone in 2D). In layout `a`, axis `a` is whole on every rank, and the other axes are split,
in order, over P and Q. Fields rest in the layout of the last axis, called home. Layout 0 is called away.
Q = 1 gives slabs.
"""

import math
from collections.abc import Sequence

from parbec.core import arrays
from parbec.core.arrays import Buffers, Shape, complex_bytes
from parbec.core.errors import InputError

PENCIL_COST = 1.15  # the second transfer of a step on pencils, weighed against uneven slabs
MESSAGE_POINTS = 2**11  # with fewer in a message, its latency would cost more than its bytes
AHEAD = 1  # rounds that are fetched before they are needed, and that may be on their way back
RING = 2 * AHEAD + 1


def share(length: int, parts: int, index: int) -> slice:
    """Part `index` of `length` items, as mpi4py-fft splits an axis: the first parts take the remainder."""
    size, extra = divmod(length, parts)
    start = index * size + min(index, extra)
    return slice(start, start + size + (index < extra))


def block(shape: Shape, layout: int, ranks: Shape, position: Shape | None = None) -> tuple[slice, ...]:
    """The part of an array that the rank at `position` holds. The default is the first, which is the largest."""
    parts, indices = list(ranks), list(position or [0] * len(ranks))
    parts.insert(layout, 1)
    indices.insert(layout, 0)
    return tuple(map(share, shape, parts, indices))


def extent(slices: Sequence[slice]) -> Shape:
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
    """The most that any rank holds of a round of that many planes."""
    return (planes, *extent(block(shape, layout, ranks))[1:])


def exchange_buffers(shape: Shape, ranks: Shape) -> Buffers:
    """What it takes to exchange a complex array of this shape."""
    planes = planes_per_round(shape, ranks)
    rounds = math.ceil(share(shape[0], ranks[0], 0).stop / planes)
    size = max(complex_bytes(round_shape(shape, axis, ranks, planes)) for axis in range(1, len(shape)))
    in_column = Buffers({"ring 0": size * (min(rounds, RING) + (planes > 1))}) if ranks[0] > 1 else Buffers()
    return in_column | Buffers({"outgoing": size, "incoming": size} if math.prod(ranks[1:]) > 1 else {})


def grid_buffers(shape: Shape, ranks: Shape, components: int = 1) -> Buffers:
    """What any work on a grid takes beside psi. Only moving a field between ranks needs the second scratch buffer."""
    field = 16 * largest_block(shape, ranks)
    lines = [math.prod(extent(block(shape, axis, ranks))) // points for axis, points in enumerate(shape)]
    # Each line has two coordinates, and three numbers more while it is slid. That counts where lines are very short.
    sizes, exchange = Buffers(first=field, lines=8 * (2 * sum(lines) + 3 * max(lines))), exchange_buffers(shape, ranks)
    if math.prod(ranks) > 1:  # a step takes all the components away at once, and on pencils home by way of `second`
        sizes |= Buffers(first=field * components, second=field * (components if math.prod(ranks[1:]) > 1 else 1))
    return sizes | exchange | Buffers({f"ring {index}": exchange["ring 0"] for index in range(components)})


def _limits(points: Shape) -> Shape:
    return tuple(map(min, points, points[1:]))


def _fitting(points: Shape, size: int) -> list[Shape]:
    limits = _limits(points)
    if len(points) == 2:
        return [(size,)] if size <= limits[0] else []
    return [(p, size // p) for p in range(1, limits[0] + 1) if size % p == 0 and size // p <= limits[1]]


def least_points(ranks: Sequence[int]) -> list[int]:
    """The fewest points along each axis with which every rank of a process grid has some, in all pencils."""
    return [max(pair) for pair in zip((1, *ranks), (*ranks, 1), strict=True)]


def choose_ranks(points: Shape, size: int, wanted: Shape | None = None) -> Shape:
    """The rank grid for `size` ranks: slabs where they fit and balance, or else the squarest balanced pencils."""
    fitting = _fitting(points, size)
    limits = " x ".join(map(str, _limits(points)))
    if wanted is not None:
        if wanted not in fitting:
            raise InputError(
                f"{list(wanted)} must multiply to the number of ranks, {size}, and stay within {limits}; "
                "leave it out to have it chosen",
                "ranks",
            )
        return wanted
    if not fitting:
        fewer = next(n for n in range(min(size, math.prod(_limits(points))), 0, -1) if _fitting(points, n))
        raise InputError(
            f"{list(points)} cannot be shared among {size} ranks, which must form a grid of at most {limits}; "
            f"use {fewer} ranks or more points",
            "points",
        )

    def cost(ranks: Shape) -> tuple[float, int]:
        slabs = ranks[0] == size
        return largest_block(points, ranks) * (1 if slabs else PENCIL_COST), max(ranks)

    return min(fitting, key=cost)


def describe(ranks: Shape) -> str:
    size = math.prod(ranks)
    if size == 1:
        return "1 rank"
    return f"{size} ranks in slabs" if ranks[0] == size else f"{size} ranks in {ranks[0]} x {ranks[1]} pencils"
