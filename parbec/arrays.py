"""The array type, and cutting arrays into cache-sized pieces."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
Shape = tuple[int, ...]

# Two complex tiles take half of a 1 MB level-2 cache. The margin over 2**14 lets half spectra, of 2**n + 1 modes, fit.
TILE_POINTS = 17000


def aligned_zeros(shape: Shape, dtype: Any) -> Array:
    """An array that starts on a cache line, so that FFTW can work on it in place."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def pieces(shape: Shape) -> Iterator[slice]:
    """Slices of the first axis, each small enough that NumPy's temporaries stay in the cache."""
    step = max(1, TILE_POINTS // max(1, math.prod(shape[1:])))
    for start in range(0, shape[0], step):
        yield slice(start, min(start + step, shape[0]))


def squared_modulus(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)
