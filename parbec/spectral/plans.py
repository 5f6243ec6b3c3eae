"""FFTW plans that rank 0 measures once, for all ranks and for later runs."""

import contextlib
import functools
import math
import os
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
from mpi4py import MPI
from mpi4py_fft import fftw

from parbec.core.arrays import Array
from parbec.parallel.clock import Clock

_library = fftw.fftlib["D"]
_FLAGS = (fftw.FFTW_MEASURE, fftw.FFTW_DESTROY_INPUT)
_CANDIDATES, _TIMINGS = 5, 50
_LEAST_POINTS_TO_COMPARE = 4096  # points in a tile; smaller tiles belong to runs that are over in moments


class FFTPlan:
    """An unnormalised FFT of each row of `source` into `target`. Making one is collective, and zeroes both arrays."""

    def __init__(self, comm: MPI.Comm, clock: Clock, source: Array, target: Array, kind: int) -> None:
        self._clock = clock
        make = functools.partial(fftw.get_planned_FFT, source, target, (1,), kind, 1, _FLAGS)
        wisdom = b""
        if comm.rank == 0:
            path = wisdom_folder() / f"{source.shape[0]}x{source.shape[1]}-kind{kind}"
            wisdom = _read_wisdom(path)
            if not (wisdom and _import_wisdom(wisdom)):
                wisdom = _fastest_wisdom(make, source)
                _store_wisdom(path, wisdom)
        wisdom = comm.bcast(wisdom)
        _library.forget_wisdom()
        _import_wisdom(wisdom)
        self._plan, self._source, self._target = make(), source, target
        source[...] = 0
        target[...] = 0

    def __call__(self, source: Array | None = None, target: Array | None = None) -> None:
        """Execute the plan. Other arrays of the same shape and alignment may replace either of the plan's own."""
        start = time.perf_counter()
        # The plan checks an array that it is given, which takes longer than seeing that it is its own.
        self._plan(None if source is self._source else source, None if target is self._target else target)
        self._clock.transforms += time.perf_counter() - start


def _fastest_wisdom(make: Callable[[], Any], source: Array) -> bytes:
    """The wisdom of the fastest of a few plans. One disturbed measurement would otherwise slow every later run."""
    plans = {}
    for _ in range(_CANDIDATES if source.size >= _LEAST_POINTS_TO_COMPARE else 1):
        _library.forget_wisdom()
        plan = make()
        plans[_export_wisdom()] = plan
    best = dict.fromkeys(plans, math.inf)
    for _ in range(_TIMINGS):
        for wisdom, plan in plans.items():
            source[...] = 0
            best[wisdom] = min(best[wisdom], timeit.timeit(plan, number=1))
    return min(best, key=best.__getitem__)


def wisdom_folder() -> Path:
    """The cache of FFTW's wisdom. Each processor type has its own, since a home folder may serve several."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(cache, "parbec", f"fftw-{llvmlite.binding.get_host_cpu_name()}")


# Wisdom only saves time, so no failure to read or keep it may stop a run.


def _read_wisdom(path: Path) -> bytes:
    with contextlib.suppress(OSError):
        return path.read_bytes()
    return b""


def _store_wisdom(path: Path, wisdom: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(wisdom)
        os.replace(file.name, path)


def _export_wisdom() -> bytes:
    with contextlib.suppress(OSError), tempfile.NamedTemporaryFile() as file:
        _library.export_wisdom(bytearray(os.fsencode(file.name)))
        return file.read()
    return b""


def _import_wisdom(wisdom: bytes) -> bool:
    with contextlib.suppress(OSError), tempfile.NamedTemporaryFile(buffering=0) as file:
        file.write(wisdom)
        return bool(_library.import_wisdom(bytearray(os.fsencode(file.name))))
    return False
