"""Send and receive buffers for the all-to-all of a transpose, in the form that mpi4py takes.

MPI sees only contiguous memory: mpi4py-fft's Transfer, which uses derived datatypes, is several times slower. Counts
and offsets are worked out once, and packing is compiled, so that Python does nothing for each peer.
"""

import functools
import math
from typing import Any

from parbec.core.arrays import Array
from parbec.core.compiled import kernel
from parbec.parallel.layout import share

Message = list[Any]  # a buffer, and the count and offset of each peer's part


def split_along(packed: Array, axis: int, peers: int) -> Message:
    """The message that gives each peer its share of `axis`. The array must be in the order that `pack` gives."""
    length = packed.shape[axis]
    return [packed, _shares(length, peers, packed.size // length, 0, length)]


def planes_of_each(array: Array, peers: int, first: int, count: int) -> Message:
    """The message with `count` planes of each peer's share of the first axis, from plane `first` of that share."""
    return [array, _shares(len(array), peers, math.prod(array.shape[1:]), first, count)]


@functools.lru_cache(maxsize=2**13)
def _shares(length: int, peers: int, unit: int, first: int, count: int) -> tuple[list[int], list[int]]:
    """The counts and offsets of the peers' parts, for items of `unit` numbers each."""
    parts = [range(length)[share(length, peers, peer)][first : first + count] for peer in range(peers)]
    return [unit * len(part) for part in parts], [unit * part.start for part in parts]


def needs_packing(array: Array, axis: int) -> bool:
    """Whether the peers' shares of `axis` are interleaved in memory, rather than contiguous."""
    return math.prod(array.shape[:axis]) > 1


def pack(array: Array, axis: int, peers: int, packed: Array) -> None:
    """Put the peers' shares of `axis` one after the other in `packed`, which has the shape of `array`."""
    _copy(*_flattened(array, axis, peers), packed.reshape(-1).view(float), True)


def unpack(array: Array, axis: int, peers: int, packed: Array) -> None:
    """The inverse of `pack`: fill `array` from `packed`."""
    _copy(*_flattened(array, axis, peers), packed.reshape(-1).view(float), False)


def _flattened(array: Array, axis: int, peers: int) -> tuple[Array, int, int]:
    rows = array.reshape(math.prod(array.shape[:axis]), math.prod(array.shape[axis:]))
    return rows.view(float), array.shape[axis], peers


@kernel("f8[:, ::1], i8, i8, f8[::1], b1")
def _copy(rows: Array, length: int, peers: int, packed: Array, packing: bool) -> None:
    start = place = 0
    for peer in range(peers):
        size = (length // peers + (peer < length % peers)) * (rows.shape[1] // length)
        for row in range(len(rows)):
            part, slot = rows[row, start : start + size], packed[place : place + size]
            source, target = (part, slot) if packing else (slot, part)
            for k in range(size):
                target[k] = source[k]
            place += size
        start += size
