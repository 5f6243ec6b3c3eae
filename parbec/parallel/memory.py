"""The memory that a node has free, and whether a computation fits in it. Usable without MPI."""

import contextlib
import ctypes
import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI


def available_memory() -> int:
    """The bytes that this node can give: its free memory, or less if a job or container sets a limit."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError):
        lines = Path("/proc/meminfo").read_text().splitlines()
        limits += [1024 * int(line.split()[1]) for line in lines if line.startswith("MemAvailable:")]
    return min(limits + _control_group_limits())


def share_of_memory(comm: "MPI.Intracomm") -> float:
    """The free bytes for each rank on the most crowded node. Collective."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = available_memory() / node.size if node.rank == 0 else float("inf")
    node.Free()
    return float(comm.allreduce(share, MPI.MIN))


def lack_of_memory(comm: "MPI.Intracomm", needed: float, held: float = 0.0) -> str:
    """Why a rank cannot have `needed` bytes, of which it has `held` already. Empty if all can. Collective."""
    free = share_of_memory(comm) + comm.bcast(held)  # rank 0 has the largest block
    return f"needs {readable(needed)} of memory on each rank, which has {readable(free)} free" * (needed > free)


def return_freed_memory() -> None:
    """Give the system what has been freed. glibc would keep blocks of up to 32 MiB, though a larger one is wanted."""
    getattr(ctypes.CDLL(None), "malloc_trim", lambda padding: None)(0)


def readable(size: float) -> str:
    """A number of bytes to three digits, in binary units as SLURM uses them."""
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} PiB"


def _control_group_limits() -> list[int]:
    limits = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            inner = Path(group.lstrip("/"))
            for level in (inner, *inner.parents):
                with contextlib.suppress(OSError, ValueError):  # "max" means that there is no limit
                    limit = int(Path("/sys/fs/cgroup", controllers, level, name).read_text())
                    # SLURM may limit each task apart, which says nothing about the node.
                    limits += [] if level.name.startswith("task_") else [limit]
    return limits
