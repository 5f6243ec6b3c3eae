"""The array type, and cutting arrays into cache-sized pieces."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
Shape = tuple[int, ...]

TILE_POINTS = 16384  # two complex tiles of this size take half of a 1 MB level-2 cache


def aligned_empty(shape: Shape, dtype: Any) -> Array:
    """An array that starts on a cache line, so that FFTW can work on it in place."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def pieces(shape: Shape) -> Iterator[slice]:
    """Slices of the first axis, each small enough that NumPy's temporaries stay in the cache."""
    step = max(1, TILE_POINTS // max(1, math.prod(shape[1:])))
    for start in range(0, shape[0], step):
        yield slice(start, min(start + step, shape[0]))


def squared_modulus(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)
