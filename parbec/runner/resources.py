"""What a case will take in memory and on disk, and what the machine has. Usable without MPI."""

import contextlib
import math
import os
from pathlib import Path
from typing import NamedTuple

from parbec.case.case import Case
from parbec.case.input_files import input_files
from parbec.core.arrays import Buffers, Shape
from parbec.core.errors import InputError
from parbec.dipolar.levels import solver_buffers
from parbec.groundstate import workspace
from parbec.importers.imported_field import inspect
from parbec.io import file_sizes
from parbec.model.equation import Equation
from parbec.parallel import layout
from parbec.physics.tabulated_memory import table_bytes
from parbec.runner.mode_needs import mode_disk, mode_memory
from parbec.spectral.box import Box
from parbec.spectral.padding import Padding
from parbec.terms.dipoles import Dipoles
from parbec.timestepping.controller import trial_fields

COMPLEX = 16
INTERPRETER_BYTES = 250 * 2**20  # Python, NumPy, Numba, MPI and HDF5, as scripts/memory measures them


class Memory(NamedTuple):
    fields_per_rank: int
    interpreter_per_rank: int = INTERPRETER_BYTES

    @property
    def per_rank(self) -> int:
        return self.fields_per_rank + self.interpreter_per_rank


def memory_needed(case: Case, ranks: Shape, box: Box | None = None) -> Memory:
    """The peak, in bytes, on the rank that holds most. By default it is for the largest grid that is foreseen."""
    box, ranks = box or case.largest_box, tuple(ranks)
    points = layout.largest_block(box.points, ranks)
    stages = (
        [(case.equation, workspace.of_search(case.equation, case.ground_state["starts"]), False)]
        if case.ground_state
        else []
    )
    for stage in case.stages:
        spare = trial_fields() if stage.dt is None else {"trial": complex} if case.choice else {}
        stages.append((stage.equation, workspace.of_steps(stage.equation) | spare, True))

    buffers = layout.grid_buffers(box.points, ranks, case.equation.count)  # buffers never shrink
    if case.ground_state is not None:
        buffers |= Padding(box.points, box.points, box.dim - 1, real=False).buffers(ranks)
        buffers |= Buffers({workspace.GRADIENT_BUFFER: COMPLEX * case.equation.count * points})
    peak = 0
    for equation, arrays, stepping in stages:
        if equation[Dipoles].present:
            buffers |= solver_buffers(box, ranks, equation[Dipoles].method.solver, stepping)
        peak = max(peak, (COMPLEX + workspace.bytes_a_point(arrays)) * equation.count * points + buffers.total())
    if case.excitations is not None:
        peak = max(peak, mode_memory(case.excitations, Equation(case.model, box), case.scales, ranks))
    return Memory(peak + file_sizes.writing_bytes(points) + _potential_files(case, ranks))


def _potential_files(case: Case, ranks: Shape) -> int:
    """The grid keeps them all. A file that cannot be read is reported elsewhere, if the run needs it."""
    total, turning = 0, any(not stage.equation.omega.absent for stage in case.stages)
    for _, request in input_files(case):
        if not request.is_state:
            with contextlib.suppress(InputError):
                total += table_bytes(case.box, ranks, inspect(request, case.box).axes, turning)
    return total


def disk_needed(case: Case) -> int:
    """The most that the run's folder holds: all output, two checkpoints, and a third being written."""
    snapshots = rows = 0
    points, fields = math.prod(case.largest_box.points) * case.equation.count, 1
    if case.ground_state is not None:
        snapshots, rows = 1, 1
        fields += 3  # those of the search
    if case.stages:
        until, output = case.until, case.output
        snapshots += len(case.stages) + math.ceil(until / (output.snapshots_every or until or 1))
        rows = len(case.stages) + math.ceil(until / (output.observables_every or until or 1))
    files = snapshots * file_sizes.snapshot_bytes(points, case.output.paraview) + 3 * file_sizes.checkpoint_bytes(
        points, fields
    )
    if case.excitations is not None:
        files += mode_disk(case.excitations, case.equation, case.scales)
    whole_density = 4 * math.prod(case.largest_box.points) * bool(case.equation.names and case.output.paraview)
    return files + snapshots * whole_density + rows * file_sizes.ROW_BYTES * case.equation.count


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
