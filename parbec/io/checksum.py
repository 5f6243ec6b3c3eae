"""A checksum of a distributed field that does not depend on how ranks share it."""

import math

import numpy as np

from parbec.core.arrays import Array, pieces
from parbec.parallel.collective import reduced
from parbec.spectral.grid import Grid

# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


def checksum(grid: Grid, block: Array) -> int:
    """The sum modulo 2^64, over the 64-bit words of a complex field, of mix(word + stride * its place in the field).

    The mix is one to one, so any change to a single word changes the sum. Any field counts as complex doubles.
    """
    strides = [np.uint64(2 * math.prod(grid.points[axis + 1 :])) for axis in range(grid.dim)]  # in words
    places = [np.arange(part.start, part.stop, dtype=np.uint64) * strides[axis] for axis, part in enumerate(grid.block)]
    total = np.zeros(1, np.uint64)
    for piece in pieces(block.shape):
        here = [along[cut] for along, cut in zip(places, piece, strict=True)]
        *outer, inner, part = np.ix_(*here, np.arange(2, dtype=np.uint64))
        words: Array = np.asarray(block[piece], complex)[..., None].view(np.uint64) + (inner + part) * _STRIDE
        words += sum(outer) * _STRIDE
        for shift, factor in _ROUNDS:
            words ^= words >> shift
            words *= factor
        words ^= words >> 31
        total += words.sum()
    return int(reduced(grid.comm, total)[0])
