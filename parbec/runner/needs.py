"""What a case will take in memory and on disk, and what the machine has. Usable without MPI."""

import contextlib
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from parbec.basics.arrays import Buffers, Shape
from parbec.parallel import layout
from parbec.physics.dipoles.levels import solver_buffers
from parbec.physics.terms.dipoles import Dipoles
from parbec.solvers import workspace
from parbec.spectral.padding import Padding

if TYPE_CHECKING:
    from parbec.case.case import Case

COMPLEX, REAL = 16, 8
INTERPRETER_BYTES = 250 * 2**20  # Python, NumPy, Numba, MPI and HDF5, as scripts/memory measures them
WRITING_BYTES = 8 * 2**20  # the piece of a field that is being converted for a file
SNAPSHOT_BYTES = COMPLEX + 2 * 4  # psi, and density and phase in single precision
ROW_BYTES = 1200  # as text, in observables.h5, and in the checkpoints
FILE_BYTES = 2**14  # what an HDF5 file takes beyond its fields


class Memory(NamedTuple):
    fields_per_rank: int
    interpreter_per_rank: int = INTERPRETER_BYTES

    @property
    def per_rank(self) -> int:
        return self.fields_per_rank + self.interpreter_per_rank


def memory_needed(case: "Case", ranks: Shape) -> Memory:
    """The peak, in bytes, on the rank that holds most. It follows the buffers that the solver allocates."""
    box, ranks = case.box, tuple(ranks)
    points = layout.largest_block(box.points, ranks)
    stages = []
    if case.ground_state is not None:
        stages.append((case.equation, workspace.of_search(case.equation, case.ground_state["starts"]), False))
    if case.dynamics is not None:
        stages.append((case.dynamics_equation, workspace.of_steps(case.dynamics_equation), True))

    # Buffers never shrink. Only moving a field between ranks needs the second scratch buffer.
    buffers = Buffers(first=COMPLEX * points, second=COMPLEX * points * (math.prod(ranks) > 1))
    buffers |= layout.exchange_buffers(box.points, ranks)
    if case.ground_state is not None:
        buffers |= Padding(box.points, box.points, box.dim - 1, real=False).buffers(ranks)
    peak = 0
    for equation, arrays, stepping in stages:
        if equation[Dipoles].present:
            buffers |= solver_buffers(box, ranks, equation[Dipoles].method.solver, stepping)
        peak = max(peak, (COMPLEX + workspace.bytes_a_point(arrays)) * equation.count * points + buffers.total())
    return Memory(peak + min(WRITING_BYTES, COMPLEX * points))


def disk_needed(case: "Case") -> int:
    """The most that the run's folder holds: all output, two checkpoints, and a third being written."""
    snapshots = rows = 0
    checkpoint_bytes = COMPLEX
    if case.ground_state is not None:
        snapshots, rows = 1, 1
        checkpoint_bytes += 3 * COMPLEX  # the fields of the search
    if case.dynamics is not None:
        until, output = case.dynamics.until, case.output
        snapshots += 1 + math.ceil(until / (output.snapshots_every or until or 1))
        rows = 1 + math.ceil(until / (output.observables_every or until or 1))
    fields = math.prod(case.box.points) * (snapshots * SNAPSHOT_BYTES + 3 * checkpoint_bytes)
    return int(fields + rows * ROW_BYTES + (snapshots + 4) * FILE_BYTES)


def available_memory() -> int:
    """The bytes that this node can give: its free memory, or less if a job or container sets a limit."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError):
        lines = Path("/proc/meminfo").read_text().splitlines()
        limits += [1024 * int(line.split()[1]) for line in lines if line.startswith("MemAvailable:")]
    return min(limits + _control_group_limits())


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


def readable(size: float) -> str:
    """A number of bytes to three digits, in binary units as SLURM uses them."""
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} PiB"
