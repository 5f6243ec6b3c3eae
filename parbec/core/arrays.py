"""The array type, and cutting arrays into cache-sized pieces."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
Shape = tuple[int, ...]
Block = tuple[slice, ...]
# Bytes by the name of a buffer. A buffer grows to the most that is asked of it, so | joins the demands of its users.
Buffers = Counter[str]

# Two complex tiles take half of a 1 MB level-2 cache. The margin over 2**14 lets half spectra, of 2**n + 1 modes, fit.
TILE_POINTS = 17000


def complex_bytes(shape: Shape) -> int:
    return 16 * math.prod(shape)


def aligned_zeros(shape: Shape, dtype: Any) -> Array:
    """An array that starts on a cache line, so that FFTW can work on it in place."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def pieces(shape: Shape, most: int | None = None) -> Iterator[Block]:
    """Contiguous blocks that cover an array in order, each of at most `most` points, or of one line if that is longer.

    By default they are small enough that NumPy's temporaries stay in the cache. A rank may hold just one huge plane,
    so planes are cut too.
    """
    cuts = []
    for axis, length in enumerate(shape):
        fitting = (most or TILE_POINTS) // max(1, math.prod(shape[axis + 1 :]))
        step = max(1, length if 0 < axis == len(shape) - 1 else fitting)
        cuts.append([slice(start, min(start + step, length)) for start in range(0, length, step)])
    return itertools.product(*cuts)


def within(block: Block, piece: Block) -> Block:
    """Where a piece of a block lies in the whole array."""
    return tuple(slice(a.start + b.start, a.start + b.stop) for a, b in zip(block, piece, strict=True))


def squared_modulus(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)
