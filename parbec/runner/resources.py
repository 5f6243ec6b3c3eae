"""What a case will take in memory and on disk. Usable without MPI."""

import math

from parbec.bdg.modes_task import block_width
from parbec.case.case import Case
from parbec.core.arrays import Shape
from parbec.simulation.validation import memory_needed
from parbec.spectral.box import Box

INTERPRETER_BYTES = 250 * 2**20  # Python, NumPy, Numba, MPI and HDF5, as scripts/memory measures them
_ROW_BYTES = 1200  # as text, in observables.h5, and in the checkpoints
_FILE_BYTES = 2**14  # what an HDF5 file takes beyond its fields


def field_bytes(case: Case, ranks: Shape, box: Box | None = None) -> int:
    """The peak of the large arrays on the rank that holds most. By default it is for the largest grid foreseen."""
    return memory_needed(case.tasks, box or case.largest_box, tuple(ranks), case.policy.is_automatic)


def disk_needed(case: Case) -> int:
    """The most that the run's folder holds: all output, two checkpoints, and a third being written."""
    points, output = math.prod(case.largest_box.points) * case.equation.count, case.output
    snapshots, rows, fields = (1, 1, 4) if case.relaxes else (0, 0, 1)
    if case.stages:
        snapshots += len(case.stages) + math.ceil(case.until / (output.snapshots_every or case.until))
        rows = len(case.stages) + math.ceil(case.until / (output.observables_every or case.until))
    total = snapshots * (points * (16 + 2 * 4 * output.paraview) + _FILE_BYTES)  # density and phase are float32
    total += rows * _ROW_BYTES * case.equation.count
    if modes := case.modes:
        count = modes.count * len(modes.wavevectors(case.box))
        fields = max(fields, 2 + 2 * (count - modes.count + block_width(modes.count)))
        total += 16 * points * (1 + 2 * count) + _FILE_BYTES
    whole_density = 4 * math.prod(case.largest_box.points) * bool(case.equation.names and output.paraview)
    return total + 3 * (16 * points * fields + _FILE_BYTES) + snapshots * whole_density
