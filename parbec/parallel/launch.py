"""Starting MPI safely, and ending every rank when one fails."""

import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING

from parbec.core.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

_FAILURE_TAG = 32767  # the highest tag that every MPI has
# How launchers tell a process how many were started, and which one it is.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def launched_as() -> tuple[int, int]:
    """This process's rank and the number of processes, as the launcher sees them. MPI need not have started."""
    for names in _LAUNCHERS:
        size, rank = (os.environ.get(name, "") for name in names)
        if size.isdigit() and rank.isdigit():
            return int(rank), int(size)
    return 0, 1


def use_one_thread() -> None:
    """Keep libraries to one thread, since the ranks fill the cores. Call it before NumPy is imported."""
    for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{name}_NUM_THREADS"] = "1"


def avoid_faulty_mpi_io() -> None:
    """Open MPI's own MPI-IO can corrupt HDF5 files before 4.1.7 and 5.0.6 (its issue 12718), so choose ROMIO."""
    match = re.match(r"Open MPI v(\d+)\.(\d+)\.(\d+)", mpi_library())
    if match:
        version = tuple(map(int, match.groups()))
        if version < (4, 1, 7) or (5, 0, 0) <= version < (5, 0, 6):
            os.environ.setdefault("OMPI_MCA_io", "^ompio")


def mpi_io_fault(path: Path) -> str:
    """What keeps MPI-IO from opening an existing file, found by trying on this rank alone. Empty if nothing does."""
    from mpi4py import MPI

    avoid_faulty_mpi_io()
    try:
        MPI.File.Open(MPI.COMM_SELF, str(path)).Close()
    except MPI.Exception as error:
        fault = f"{mpi_library()} has no MPI-IO that works in {path.parent} ({' '.join(str(error).split())})"
        if os.environ.get("OMPI_MCA_io", "").startswith("^ompio"):  # noqa: SIM112
            fault += ": it needs ROMIO, as its own MPI-IO can corrupt files before versions 4.1.7 and 5.0.6"
        return fault
    return ""


def abort_on_exception() -> None:
    """Make an uncaught exception end all ranks. Otherwise those without it would wait for ever."""
    earlier = sys.excepthook  # a site may have its own, as Ubuntu does

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        fail(lambda: earlier(kind, error, trace))

    if world_size() > 1 and getattr(earlier, "__module__", "") != __name__:
        sys.excepthook = abort


def fail(report: Callable[[], object]) -> None:
    """Call `report` on just one of the ranks that have failed, and end all ranks. On a single rank it returns.

    The other ranks may be anywhere, so nothing collective can pick the one. Instead a rank that fails tells those
    above it, and keeps silent if it hears from one below.
    """
    if world_size() == 1:
        report()
        return
    world = sys.modules["mpi4py.MPI"].COMM_WORLD
    try:
        if not _hears_of_a_failure(world, 0.1):
            for other in range(world.rank + 1, world.size):
                world.Isend(b"", other, _FAILURE_TAG)
        if _hears_of_a_failure(world, 1.0):
            time.sleep(30)  # that rank ends this one
        print(f"parbec: rank {world.rank} failed, ending all ranks", file=sys.stderr)
        report()
        sys.stderr.flush()
    finally:  # even if the log's disk is full
        world.Abort(1)


def _hears_of_a_failure(world: "MPI.Intracomm", seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (heard := world.Iprobe(tag=_FAILURE_TAG)) and time.monotonic() < deadline:
        time.sleep(0.01)
    return heard


def world_size() -> int:
    """The number of ranks, or 1 if MPI has not been started."""
    mpi = sys.modules.get("mpi4py.MPI")
    return int(mpi.COMM_WORLD.size) if mpi else 1


def mpi_library() -> str:
    """The name and version of the MPI library, in a few words."""
    from mpi4py import MPI

    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0").split())


def start_mpi() -> "MPI.Intracomm":
    """The world communicator, once it is known to hold all the processes that were launched."""
    from mpi4py import MPI

    launched = launched_as()[1]
    if launched > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{launched} processes were launched, but each thinks it is rank 0 of 1: the launcher and mpi4py belong "
            f"to different MPIs. Use the mpiexec of {mpi_library()}, or srun with another --mpi, or rebuild mpi4py"
        )
    abort_on_exception()
    return MPI.COMM_WORLD
