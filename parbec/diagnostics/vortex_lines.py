"""Vortex lines, traced from the points at which they cross the planes of the grid. Needs no MPI.

Each point lies on a face between two cells, and its charge says which way the line goes through that face. So a line
that enters a cell goes on to a point by which one leaves it.
"""

from collections.abc import Sequence

import numpy as np

from parbec.core.arrays import Array
from parbec.spectral.box import Mesh
from parbec.spectral.rotations import rotation

# In cells. A face that a line only grazes yields no point, so loose ends are joined over gaps shorter than this.
_GAP = 1.99


class VortexLines:
    """The lines through the `positions` and `charges` of `find_vortices`, on a grid that has rotated by `angle`."""

    def __init__(self, positions: Array, charges: Array, mesh: Mesh, periodic: Sequence[bool], angle: float) -> None:
        to_cells = rotation(angle, 3) / mesh.spacing
        places = positions @ to_cells + (np.array(mesh.points) - 1) / 2
        periods = periods_of(mesh.points, periodic)
        self._positions, self._next = positions, _successors(places, np.sign(charges), periods)
        gaps = np.where(self._next[:, None] < 0, 0.0, places[self._next] - places)
        self._steps = minimum_image(gaps, periods) @ np.linalg.inv(to_cells)
        self._crosses_boundary = np.rint(gaps / periods).any(axis=1)

    def length(self) -> float:
        """The total length of the lines."""
        return float(np.linalg.norm(self._steps, axis=1).sum())

    def lines(self) -> list[Array]:
        """Each line as an array of its points in order, one per row.

        A line continues through a periodic boundary, out of the box. A ring ends where it began.
        """
        linked = np.flatnonzero(self._next >= 0)
        loose = np.setdiff1d(linked, self._next)
        successor, lines = self._next.tolist(), []
        # A closed line is started just after a periodic boundary, so that it stays in the box if it can.
        for start in np.concatenate([loose, self._next[self._crosses_boundary], linked]).tolist():
            path, point = [], start
            while successor[point] >= 0:
                path.append(point)
                successor[point], point = -1, successor[point]
            if path:
                lines.append(np.cumsum([self._positions[start], *self._steps[path]], axis=0))
        return lines


def periods_of(points: Sequence[int], periodic: Sequence[bool]) -> Array:
    """The period of each axis in cells. It is doubled between Dirichlet boundaries, so that they are no neighbours."""
    return np.asarray(points * np.where(periodic, 1, 2))


def close_pairs(places: Array, periods: Array, distance: float) -> Array:
    """The indices of the pairs of places that are within `distance` of each other, one pair in each row."""
    from scipy.spatial import KDTree  # slow to import

    wrapped = places % periods % periods  # once can round up to the period itself
    return np.asarray(KDTree(wrapped, boxsize=periods).query_pairs(distance, output_type="ndarray"))


def minimum_image(gaps: Array, periods: Array) -> Array:
    """The shortest displacements that equal `gaps` modulo the periods."""
    return np.asarray(gaps - periods * np.rint(gaps / periods))


def _successors(places: Array, signs: Array, periods: Array) -> Array:
    """For each point, the index of the next on its line, or -1. `places` are fractional indices."""
    successors = np.full(len(places), -1)
    if not len(places):
        return successors
    forward = np.eye(3)[abs(places - np.rint(places)).argmin(axis=1)] * signs[:, None]
    entered, left = (np.floor(places + side * forward / 2) % periods for side in (1, -1))
    pairs = close_pairs(places, periods, _GAP)
    first, second = np.concatenate([pairs, pairs[:, ::-1]]).T
    gaps = minimum_image(places[second] - places[first], periods)
    same_cell = (entered[first] == left[second]).all(axis=1)
    ahead = np.minimum(*(np.sum(gaps * forward[end], axis=1) for end in (first, second))) > 1e-9
    best_first = np.lexsort((np.linalg.norm(gaps, axis=1).round(9), ~same_cell))
    best_first = best_first[(same_cell | ahead)[best_first]]
    first, second = first[best_first], second[best_first]
    while len(first):  # each round takes the links that are the best left to both of their ends
        taken = np.intersect1d(np.unique(first, return_index=True)[1], np.unique(second, return_index=True)[1])
        successors[first[taken]] = second[taken]
        free = (successors[first] < 0) & ~np.isin(second, second[taken])
        first, second = first[free], second[free]
    return successors
