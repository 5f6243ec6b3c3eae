"""Starting MPI safely, and ending every rank when one fails."""

import os
import re
import sys
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING

from parbec.core.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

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
    """The ranks already fill the cores. This must come before NumPy is imported."""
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
    """Without this, an exception on one rank leaves the others waiting for ever."""
    from mpi4py import MPI

    earlier = sys.excepthook  # a site may have its own, as Ubuntu does

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        try:
            print(f"parbec: rank {MPI.COMM_WORLD.rank} failed, ending all ranks", file=sys.stderr)
            earlier(kind, error, trace)
            sys.stderr.flush()
        finally:  # even if the log's disk is full
            MPI.COMM_WORLD.Abort(1)

    if MPI.COMM_WORLD.size > 1 and getattr(earlier, "__module__", "") != __name__:
        sys.excepthook = abort


def mpi_library() -> str:
    """Its name and version, in a few words."""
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
