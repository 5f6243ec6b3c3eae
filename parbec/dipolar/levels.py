"""Which meshes a Fourier solver transforms on, and the memory that it takes. Pure arithmetic, usable without MPI."""

import math
from typing import NamedTuple

from parbec.core.arrays import Buffers, Shape, complex_bytes
from parbec.dipolar import green
from parbec.parallel import layout
from parbec.spectral.box import Mesh, fast_length
from parbec.spectral.padding import Padding

GAP_CELLS = 14  # coarse cells across the gap between the box and its images; each gains the smoothing a factor of 5
_COARSE_OVERHEAD = 50_000  # the calls that a second level takes, as points of work


class Levels(NamedTuple):
    """The fine mesh, padded. With a `coarse` one, the padding is a mere `gap`, and the images are removed there."""

    padded: Shape
    coarse: Mesh | None = None
    gap: float = 0.0

    def paddings(self, box: Mesh, start: int) -> list[Padding]:
        """The fine transform, and then any coarse ones: the periodic and the padded."""
        if self.coarse is None:
            return [Padding(box.points, self.padded, start)]
        points = self.coarse.points
        coarse = [Padding(points, size, start, level="coarse") for size in (points, green.padded_points(self.coarse))]
        return [Padding(box.points, self.padded, start, corner=points), *coarse]


def plainest(box: Mesh, solver: str) -> str:
    """Where every axis repeats, every image is real."""
    return "periodic" if solver == "free" and all(box.repeating) else solver


def choose_levels(box: Mesh, solver: str) -> Levels:
    """The cheapest way to the exact potential. It does not depend on the ranks, so neither does the answer."""
    if plainest(box, solver) != "free":
        return Levels(box.points)

    def cost(levels: Levels) -> float:
        work = sum(p.work * _slowness(p.padded) for p in levels.paddings(box, box.dim - 1))
        return work + (_COARSE_OVERHEAD if levels.coarse else 0)

    return min(options(box), key=cost)


def options(box: Mesh) -> list[Levels]:
    """2D has one level only, since smoothing a source changes its field there at any distance."""
    gaps = [green.widest_spacing(box) * GAP_CELLS * 1.05**power for power in range(60)] if box.dim == 3 else []
    return [Levels(green.padded_points(box)), *(two_levels(box, gap) for gap in gaps)]


def two_levels(box: Mesh, least_gap: float) -> Levels:
    padded = green.with_gaps(box, (least_gap / h for h in box.spacing))
    gap = min((m - n) * h for m, n, h in zip(padded, box.points, box.spacing, strict=True) if m > n)
    sides = [m * h for m, h in zip(padded, box.spacing, strict=True)]
    needed = [4 * math.ceil(GAP_CELLS * side / gap / 4 - 1e-9) for side in sides]
    points = [min(m, fast_length(n)) for m, n in zip(padded, needed, strict=True)]
    return Levels(padded, Mesh(points, sides, box.repeats), gap)


def _slowness(lengths: Shape) -> float:
    """FFTW is about a third slower on lengths with several factors of 3, or with a 7."""
    return sum(1.2 if n % 9 == 0 or n % 7 == 0 or n % 8 else 1.0 for n in lengths) / len(lengths)


def works_in_x_pencils(solver: str, ranks: Shape) -> bool:
    """Whether steps go out and back. On one rank that would save nothing."""
    return solver != "dirichlet" and ranks[0] > 1


def solver_buffers(box: Mesh, ranks: Shape, solver: str, stepping: bool) -> Buffers:
    points = layout.largest_block(box.points, ranks)
    sizes = Buffers(field=8 * points)
    if solver == "dirichlet":
        derivatives = 8 * points * box.dim
        return sizes | Buffers(first=derivatives * (math.prod(ranks) > 1), second=derivatives)
    levels = choose_levels(box, solver)
    for start in {box.dim - 1, 0 if stepping and works_in_x_pencils(solver, ranks) else box.dim - 1}:
        fine, *coarse = paddings = levels.paddings(box, start)
        for padding in paddings:
            sizes |= padding.buffers(ranks)
        if plainest(box, solver) != "periodic" or box.dim == 2:
            sizes[f"table {start}"] = complex_bytes(_local_modes(paddings[-1], ranks)) // 4
        if coarse:
            corner = complex_bytes(_local_modes(coarse[0], ranks))
            stretch = fine.padded[fine.axes[-1]] / coarse[0].points[fine.axes[-1]]
            sizes |= Buffers({f"weights {start}": corner, "corner": math.ceil(corner * (3 + stretch))})
    return sizes


def bloch_padding(box: Mesh, solver: str) -> Padding:
    """A Bloch wave is complex, and is solved on one level."""
    padded = green.padded_points(box) if plainest(box, solver) == "free" else box.points
    return Padding(box.points, padded, box.dim - 1, real=False)


def bloch_buffers(box: Mesh, ranks: Shape, solver: str) -> Buffers:
    padding = bloch_padding(box, solver)
    return padding.buffers(ranks) | Buffers({"bloch table": complex_bytes(_local_modes(padding, ranks)) // 2})


def _local_modes(padding: Padding, ranks: Shape) -> Shape:
    return layout.extent(layout.block(padding.modes, padding.axes[-1], ranks))
