"""The grids on which a Fourier dipolar solver transforms, and its memory. Pure arithmetic, usable without MPI."""

import math
from typing import NamedTuple

from parbec.core.arrays import Buffers, Shape
from parbec.dipolar import green
from parbec.parallel import layout
from parbec.spectral.box import Mesh, fast_length
from parbec.spectral.padding import Padding

GAP_CELLS = 14  # coarse cells between the box and its images; each one lowers the smoothing's error 5 times
_COARSE_OVERHEAD = 50_000  # the fixed cost of a second level, in the units of `Padding.work`


class Levels(NamedTuple):
    """The padded shape of the fine grid, and the coarse grid if there is one.

    With a `coarse` grid the padding is only as long as `gap`, and the module `images` removes the periodic images.
    """

    padded: Shape
    coarse: Mesh | None = None
    gap: float = 0.0

    def paddings(self, box: Mesh, start: int) -> list[Padding]:
        """The transform on the fine grid, followed by the periodic and the padded one on the coarse grid, if any."""
        if self.coarse is None:
            return [Padding(box.points, self.padded, start)]
        points = self.coarse.points
        coarse = [Padding(points, size, start, level="coarse") for size in (points, green.padded_points(self.coarse))]
        return [Padding(box.points, self.padded, start, corner=points), *coarse]


def effective_solver(box: Mesh, solver: str) -> str:
    """The solver to use: "free" is the same as "periodic" if every axis is infinite and periodic."""
    return "periodic" if solver == "free" and all(box.repeating) else solver


def choose_levels(box: Mesh, solver: str) -> Levels:
    """The cheapest levels that give the exact potential. The choice does not depend on the number of ranks."""
    if effective_solver(box, solver) != "free":
        return Levels(box.points)

    def cost(levels: Levels) -> float:
        work = sum(p.work * _fft_cost_factor(p.padded) for p in levels.paddings(box, box.dim - 1))
        return work + (_COARSE_OVERHEAD if levels.coarse else 0)

    return min(options(box), key=cost)


def options(box: Mesh) -> list[Levels]:
    """The candidates for free space. 2D has one level only: there, smoothing a source changes its distant field."""
    gaps = [green.widest_spacing(box) * GAP_CELLS * 1.05**power for power in range(60)] if box.dim == 3 else []
    return [Levels(green.padded_points(box)), *(two_levels(box, gap) for gap in gaps)]


def two_levels(box: Mesh, least_gap: float) -> Levels:
    """The fine and coarse grids for a gap of at least `least_gap` between the box and its images."""
    padded = green.with_gaps(box, (least_gap / h for h in box.spacing))
    gap = min((m - n) * h for m, n, h in zip(padded, box.points, box.spacing, strict=True) if m > n)
    sides = [m * h for m, h in zip(padded, box.spacing, strict=True)]
    needed = [4 * math.ceil(GAP_CELLS * side / gap / 4 - 1e-9) for side in sides]
    points = [min(m, fast_length(n)) for m, n in zip(padded, needed, strict=True)]
    return Levels(padded, Mesh(points, sides, box.repeats), gap)


def _fft_cost_factor(lengths: Shape) -> float:
    """FFTW is about a third slower on lengths with several factors of 3, or with a 7."""
    return sum(1.2 if n % 9 == 0 or n % 7 == 0 or n % 8 else 1.0 for n in lengths) / len(lengths)


def works_in_x_pencils(solver: str, ranks: Shape) -> bool:
    """Whether time steps also solve in x-pencils, which saves transposes. It saves nothing if x is not split."""
    return solver != "dirichlet" and ranks[0] > 1


def solver_buffers(box: Mesh, ranks: Shape, solver: str, stepping: bool) -> Buffers:
    """The sizes of the buffers that the solver needs on each rank. `stepping` includes those for time steps."""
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
        if effective_solver(box, solver) != "periodic" or box.dim == 2:
            sizes[f"table {start}"] = paddings[-1].spectrum_bytes(ranks) // 4
        if coarse:
            corner = coarse[0].spectrum_bytes(ranks)
            stretch = fine.padded[fine.axes[-1]] / coarse[0].points[fine.axes[-1]]
            sizes |= Buffers({f"weights {start}": corner, "corner": math.ceil(corner * (3 + stretch))})
    return sizes


def bloch_padding(box: Mesh, solver: str) -> Padding:
    """The transform for a Bloch wave, which is complex and is solved on one level."""
    padded = green.padded_points(box) if effective_solver(box, solver) == "free" else box.points
    return Padding(box.points, padded, box.dim - 1, real=False)


def bloch_buffers(box: Mesh, ranks: Shape, solver: str) -> Buffers:
    """The sizes of the buffers that the transform of a Bloch wave needs on each rank."""
    padding = bloch_padding(box, solver)
    return padding.buffers(ranks) | Buffers({"bloch table": padding.spectrum_bytes(ranks) // 2})
