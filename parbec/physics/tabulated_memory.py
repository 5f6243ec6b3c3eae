"""The memory that the module `tables` takes. Pure arithmetic, usable without MPI."""

import math
from collections.abc import Sequence

from parbec.core.arrays import Array, Shape
from parbec.parallel import layout
from parbec.spectral.box import Box

MARGIN = 8  # cells by which the frame may turn before a rank needs other columns


def borrowed_width() -> int:
    """The side of the square of columns that a rank keeps round each of its points."""
    from parbec.spectral import stencil  # slow to import

    return 2 * (MARGIN + 1) + stencil.POINTS + 1


def table_bytes(box: Box, ranks: Shape, axes: Sequence[Array], turning: bool) -> int:
    """The most that a rank holds for a potential that is given at `axes`, whatever the frame's angle."""
    block = layout.extent(layout.block(box.points, box.dim - 1, ranks))
    size, mesh = math.prod(ranks), (len(axes[0]), len(axes[1]))
    columns: float = math.ceil(mesh[0] / size) * mesh[1]
    if size > 1:
        cell = min(axis[1] - axis[0] for axis in axes[:2])
        a, b = (points * spacing / cell for points, spacing in zip(block[:2], box.spacing, strict=False))
        rim = borrowed_width() * ((a + b) * math.sqrt(1 + turning) + borrowed_width())
        columns += 2 * min(a * b + rim, math.prod(mesh))  # it lends about as many as it borrows
    # Then come its values on the block, and an index of the columns.
    return math.ceil(8 * (columns * math.prod(box.points[2:]) + math.prod(block) + math.prod(mesh)))
