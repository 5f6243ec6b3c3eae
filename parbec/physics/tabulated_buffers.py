"""The memory of a tabulated potential. It is apart from the module `tabulated`, as that needs MPI."""

import math

from parbec.core.errors import InputError
from parbec.importers.imported_field import inspect
from parbec.importers.request import Request
from parbec.parallel import layout
from parbec.physics.spatial import Tabulated
from parbec.spectral.workload import Workload

MARGIN = 8  # cells by which the frame may rotate before a rank needs other columns


def borrowed_width() -> int:
    """The side of the square of columns that a rank keeps round each of its points."""
    from parbec.spectral import stencil  # slow to import

    return 2 * (MARGIN + 1) + stencil.POINTS + 1


def table_bytes(table: Tabulated, workload: Workload, rotating: bool) -> int:
    """The most memory that a rank needs for a table, at any angle. An unreadable file is reported elsewhere."""
    box, ranks = workload.box, workload.ranks
    if not isinstance(table.source, Request):
        return 8 * workload.points
    try:
        axes = inspect(table.source, box).axes
    except InputError:
        return 0
    block = layout.extent(layout.block(box.points, box.dim - 1, ranks))
    size, plane = math.prod(ranks), (len(axes[0]), len(axes[1]))
    columns: float = math.ceil(plane[0] / size) * plane[1]
    if size > 1:
        cell = min(axis[1] - axis[0] for axis in axes[:2])
        a, b = (points * spacing / cell for points, spacing in zip(block[:2], box.spacing, strict=False))
        halo = borrowed_width() * ((a + b) * math.sqrt(1 + rotating) + borrowed_width())
        columns += 2 * min(a * b + halo, math.prod(plane))  # it lends about as many as it borrows
    # Then come its values on the block, and an index of the columns.
    return math.ceil(8 * (columns * math.prod(box.points[2:]) + math.prod(block) + math.prod(plane)))
