"""FFTW plans that rank 0 measures once, for all ranks and for later runs."""

import contextlib
import os
import tempfile
import time
from pathlib import Path

import llvmlite.binding
from mpi4py import MPI
from mpi4py_fft import fftw

from parbec.arrays import Array
from parbec.parallel.clock import Clock

_library = fftw.fftlib["D"]


class Plan:
    """An unscaled transform of each row of `source` into `target`. Making one is collective, and clears both."""

    def __init__(self, comm: MPI.Comm, clock: Clock, source: Array, target: Array, kind: int) -> None:
        self._clock = clock
        flags = (fftw.FFTW_MEASURE, fftw.FFTW_DESTROY_INPUT)
        if comm.rank == 0:
            _import_wisdom(_stored_wisdom())
            known = _export_wisdom()
            self._plan = fftw.get_planned_FFT(source, target, (1,), kind, 1, flags)
            wisdom = _export_wisdom()
            if len(wisdom) != len(known):
                _store_wisdom(wisdom)
            comm.bcast(wisdom)
        else:
            _import_wisdom(comm.bcast(None))
            self._plan = fftw.get_planned_FFT(source, target, (1,), kind, 1, flags)
        source[...] = 0
        target[...] = 0

    def __call__(self) -> None:
        start = time.perf_counter()
        self._plan()
        self._clock.transforms += time.perf_counter() - start


def wisdom_path() -> Path:
    """Wisdom holds for one kind of processor, and a home folder may serve several."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(cache, "parbec", f"fftw-wisdom-{llvmlite.binding.get_host_cpu_name()}")


# Wisdom only saves time, so no failure to read or keep it may stop a run.


def _stored_wisdom() -> bytes:
    with contextlib.suppress(OSError):
        return wisdom_path().read_bytes()
    return b""


def _store_wisdom(wisdom: bytes) -> None:
    with contextlib.suppress(OSError):
        path = wisdom_path()
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(wisdom)
        os.replace(file.name, path)


def _export_wisdom() -> bytes:
    with contextlib.suppress(OSError), tempfile.NamedTemporaryFile() as file:
        _library.export_wisdom(bytearray(os.fsencode(file.name)))
        return file.read()
    return b""


def _import_wisdom(wisdom: bytes) -> None:
    with contextlib.suppress(OSError), tempfile.NamedTemporaryFile(buffering=0) as file:
        file.write(wisdom)
        _library.import_wisdom(bytearray(os.fsencode(file.name)))
