"""The policy of an automatic grid: from the extent of a cloud to points and sides. Usable without MPI."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core import messages, values
from parbec.core.arrays import Array, Shape
from parbec.core.errors import InputError, ParbecError
from parbec.core.values import rounded_down
from parbec.parallel.layout import choose_ranks, least_points
from parbec.spectral.box import AXES, MAX_POINTS, Box, Extent, Mesh, axis_names, axis_points, by, fast_length

DEFAULT_TOLERANCE = 1e-8
AUTO = "auto"
MOST_REFINEMENT = 8.0  # without a limit on the points, a grid this much finer than the first is refused
_WIDEST = 1e3  # a cloud that would be wider is not bound
_LEAST_POINTS = 8


class GridLimit(ParbecError):
    """The grid that a state needs is too large."""


def typical_length() -> float:
    """Where a search for the size of a cloud begins: 1, or in laboratory units 1 um, whatever the unit of length."""
    return 1 / messages.units().length_um


def widest_side() -> float:
    """The side of a box that holds any bound cloud."""
    return _WIDEST * typical_length()


def left_out_or(check: Callable[[Any, str], Any]) -> Callable[[Any, str], Any]:
    """An entry of `points` or `size` may be left to parbec."""
    return lambda value, key: None if value is None or str(value).strip().lower() == AUTO else check(value, key)


@dataclass(frozen=True)
class GridPolicy:
    """What the user has fixed of a grid. None stands for each entry of `points` and `size` that is left to parbec."""

    points: tuple[int | None, ...]
    size: tuple[float | None, ...]
    boundary: str | Sequence[str]
    repeats: tuple[str, ...]
    tolerance: float
    max_points: int | None
    first: Box  # the first grid, which is provisional until `estimate.with_first_box` has set it
    correlation_length: float = 0.0  # of noise, which `estimate.with_first_box` takes from the model

    @classmethod
    def checked(
        cls, dim: int, points: Any, size: Any, boundary: Any, repeats: Any, tolerance: Any, max_points: Any
    ) -> "GridPolicy":
        points = values.vector([None] * dim if points is None else points, "points", left_out_or(axis_points), (dim,))
        size = values.vector([None] * dim if size is None else size, "size", left_out_or(values.positive), (dim,))
        repeats = axis_names(repeats, "repeats", dim)
        for axis in repeats:
            if size[AXES.index(axis)] is None:
                raise InputError(f'must give the cell along {axis}, which repeats; the rest may be "{AUTO}"', "size")
        tolerance = DEFAULT_TOLERANCE if tolerance is None else values.positive(tolerance, "tolerance")
        if not 1e-20 <= tolerance <= 1e-2:
            raise InputError(f"must lie between 1e-20 and 0.01, not {tolerance:g}", "tolerance")
        limit = None if max_points is None else values.count(max_points, "max_points")
        sides = [side or widest_side() for side in size]
        first = Box(points=[n or _LEAST_POINTS for n in points], size=sides, boundary=boundary, repeats=repeats)
        return cls(points, size, boundary, repeats, tolerance, limit, first)

    @property
    def is_automatic(self) -> bool:
        return None in self.points + self.size

    @property
    def freedom(self) -> Array:
        """By axis, whether the side may change, and whether the spacing may."""
        sides, points = (np.array([entry is None for entry in given]) for given in (self.size, self.points))
        return np.array([sides, sides | points])

    @property
    def share(self) -> float:
        """The share of the norm that may lie beyond the grid. Out there it weighs more in a width or in the energy."""
        return self.tolerance / 800

    def box(self, points: Sequence[int], size: Sequence[float]) -> Box:
        return Box(points=points, size=size, boundary=self.boundary, repeats=self.repeats)

    def box_for(self, extent: Extent, least: Sequence[int] = (), keeping: Mesh | None = None) -> Box:
        """The smallest box that holds `extent`. A side or a spacing of `keeping` stays as it is, if that is enough."""
        dim, held = len(self.points), keeping and Extent.of(keeping)
        chosen = []
        for axis, (reach, wavenumber) in enumerate(zip(*extent, strict=True)):
            side, points, slack_to_side = self.size[axis], self.points[axis], 0.5
            if held and points is None:
                enough = reach <= held.reach[axis], wavenumber <= held.wavenumber[axis]
                reach, wavenumber = max(reach, held.reach[axis]), max(wavenumber, held.wavenumber[axis])
                side, slack_to_side = side or (2 * reach if enough[0] else None), 1.0 if enough[1] else 0.5
            needed = (side or 2 * reach) * wavenumber / math.pi
            if points is None:
                wanted = max(math.ceil(min(needed, 2 * MAX_POINTS) - 1e-6), _LEAST_POINTS, (least or [0] * dim)[axis])
                if (points := fast_length(wanted)) > MAX_POINTS:
                    raise GridLimit(f"the cloud needs more than {MAX_POINTS} points along {AXES[axis]}")
            # Three digits keep rounding errors from deciding a side, and so from depending on the ranks.
            chosen.append((points, side or rounded_down(2 * reach * (points / needed) ** slack_to_side, 3)))
        return self.box([points for points, _ in chosen], [side for _, side in chosen])

    def shared(self, size: int, wanted: Shape | None) -> tuple[Box, Shape]:
        """The first box, with more points if `size` ranks could not share it otherwise, and its process grid."""
        mesh = self.first
        if None not in self.points:
            return mesh, choose_ranks(mesh.points, size, wanted)
        least = least_points(wanted) if wanted and len(wanted) == mesh.dim - 1 else [0] * mesh.dim
        while True:
            refined = [max(now, fast_length(n or 2)) for now, n in zip(mesh.points, least, strict=True)]
            counts = [fixed or n for fixed, n in zip(self.points, refined, strict=True)]
            try:
                return self.box(counts, mesh.size), choose_ranks(tuple(counts), size, wanted)
            except InputError:
                if wanted or min(least) >= min(size, MAX_POINTS):
                    raise
                least = [fast_length(min(least) + 1)] * mesh.dim

    def shortfall(self, extent: Extent, mesh: Mesh) -> Array:
        """By kind and axis, whether the mesh falls short of `extent` in a way that may be mended."""
        sides, points = self.freedom[0], np.array([entry is None for entry in self.points])
        short = np.greater(extent, Extent.of(mesh))
        # With its points fixed, an axis can only trade the one for the other.
        tradable = sides & (np.prod(extent, axis=0) < np.prod(Extent.of(mesh), axis=0))
        return np.asarray(short & [(sides & points) | tradable, points | tradable])

    def admit(self, box: Box, since: Sequence[float]) -> None:
        """Raise a GridLimit if `box` is too large. `since` are the spacings that its refinement is counted from."""
        count = math.prod(box.points)
        needs = f"the cloud needs {by(box.points)} points"
        if self.max_points and count > self.max_points:
            raise GridLimit(f"{needs}, past the limit of {self.max_points:,}; raise the grid's max_points")
        refinement = max(before / now for before, now in zip(since, box.spacing, strict=True))
        if not self.max_points and refinement > MOST_REFINEMENT:
            cause = f"on a grid {refinement:.0f} times finer than at first, as when it collapses or meets a sharp edge"
            raise GridLimit(f"{needs}, {cause}; if that is expected, give the grid a max_points")
