"""The tails of a state: how much of its norm lies beyond a given distance or wavenumber.

They are the one measure of whether a box is large enough and a grid fine enough. The error monitor reads the norm
beyond a place, and the automatic grid the place beyond which a given norm lies.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array
from parbec.core.compiled import kernel
from parbec.parallel.collective import reduced
from parbec.physics.kinetic import Spectra, measure_spectra
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import Extent
from parbec.spectral.grid import Grid
from parbec.spectral.rotations import rotation

FAINT = 1e-3  # a component with less of the norm is weighed as if it had this share
TRUSTED = 0.85  # of a side or of the spectrum; beyond that, the grid's own end shapes the tail
_BOX_LEEWAY = 6.0  # norm beyond the box does less harm than norm beyond the spectrum, which aliasing folds back
_CUT_OFF = 1e-3  # with this share in its last bin, a distribution is cut off by the grid
_LARGEST_STEP = 1.6  # a tail is not extrapolated further than this many times what the grid holds


class Tail(NamedTuple):
    """A distribution over `distances` from zero, `width` apart, with a row of `shares` for each component.

    The grid holds distances up to `end`. The worst component counts.
    """

    distances: Array
    shares: Array
    width: float
    end: float

    def beyond(self, distance: float) -> float:
        """The share that lies at or beyond a distance."""
        return float(self.shares[:, self.distances >= distance * (1 - 1e-9)].sum(axis=1).max())

    def quantile(self, share: float) -> float:
        """The largest of the distances at and beyond which that share lies."""
        falling = np.argsort(-self.distances, kind="stable")
        beyond = np.cumsum(self.shares[:, falling], axis=1).max(axis=0)
        return float(self.distances[falling][np.searchsorted(beyond, share)])

    @property
    def is_algebraic(self) -> bool:
        """Whether it falls near its end only as a low power, as the spectrum of a jump or a kink does."""
        inner, middle, outer = (self.beyond(part * self.end) for part in (0.5, 0.7, 0.9))
        return inner - middle < 4 * (middle - outer)

    def extent(self, share: float) -> float:
        """The distance beyond which `share` lies. It may be past `end`, so the tail is extrapolated from further in."""
        if self.beyond(self.end - 1.01 * self.width) > max(100 * share, _CUT_OFF):  # there is no tail to extrapolate
            return _LARGEST_STEP * self.end
        bins = np.rint(self.distances / self.width - 1e-3).astype(int)
        beyond = np.max([np.cumsum(np.bincount(bins, each)[::-1])[::-1] for each in self.shares], axis=0)
        logarithms = np.log(beyond + 1e-40) - 1e-12 * np.arange(len(beyond))
        # A bin's own share lies beyond its inner edge and, in a steep tail, its one sample understates that.
        places = np.zeros(len(beyond))
        np.maximum.at(places, bins, self.distances - 0.35 * self.width)

        def place_of(logarithm: float) -> float:
            return float(np.interp(-logarithm, -logarithms, places))

        near = min(place_of(math.log(100 * share)), TRUSTED * self.end)
        level = float(np.interp(near, places, logarithms))
        inner_level = min(level + math.log(1000), level / 2)
        slope = (near - place_of(inner_level)) / max(inner_level - level, 1e-9)
        extrapolated = near + slope * max(level - math.log(share), 0)
        return min(max(extrapolated, place_of(math.log(3 * share)), 1e-3 * self.end), _LARGEST_STEP * self.end)


def spectral_tails(grid: Grid, shares: Sequence[Array]) -> list[Tail]:
    """A tail for each axis, from the shares in the modes of its basis."""
    return [
        Tail(np.abs(lines.basis.wavenumbers), np.atleast_2d(own), 2 * math.pi / side, math.pi / spacing)
        for lines, own, side, spacing in zip(grid.lines, shares, grid.size, grid.spacing, strict=True)
    ]


class Marginals(NamedTuple):
    """Of one component: its norm in each plane across each axis, and its moments.

    `moments` are the integrals of n a b for a and b among 1 and the Lagrangian coordinates. `lines` has the sum of the
    density along each of this rank's lines.
    """

    planes: list[Array]
    moments: Array
    lines: Array


class Distributions:
    """The distributions of `psi` in position and in wavenumber. Each is measured once, when it is first asked for.

    That is collective, and psi must not change meanwhile. On a `rotating` grid x and y must hold the same extent.
    """

    def __init__(self, psi: Wavefunction, rotating: bool) -> None:
        self.psi, self.grid, self.rotating = psi, psi.grid, rotating

    @functools.cached_property
    def populations(self) -> Array:
        return self.psi.masses()

    @functools.cached_property
    def marginals(self) -> list[Marginals]:
        return [_marginals(self.grid, values) for values in self.psi.stack]

    @property
    def moments(self) -> Array:
        """Those of the whole gas; see `Marginals`."""
        return np.sum([own.moments for own in self.marginals], axis=0)

    @property
    def centre(self) -> Array:
        """The centre of mass, in the Eulerian frame."""
        return rotation(self.psi.angle, self.grid.dim) @ self.moments[0, 1:] / self.moments[0, 0]

    @functools.cached_property
    def widths(self) -> Array:
        """The RMS width along each Eulerian axis, about the centre of mass."""
        turn = rotation(self.psi.angle, self.grid.dim)
        squares = np.abs(np.diag(turn @ self.moments[1:, 1:] @ turn.T)) / self.moments[0, 0]
        return np.sqrt(np.maximum(squares - self.centre**2, 1e-12 * squares))

    @functools.cached_property
    def spectra(self) -> list[Spectra]:
        """For each component, as if its atomic mass were 1."""
        return [measure_spectra(self.grid, values) for values in self.psi.stack]

    @functools.cached_property
    def wavenumber_tails(self) -> list[Tail]:
        powers = zip(*(own.power for own in self.spectra), strict=True)
        return spectral_tails(self.grid, [self._as_shares(along) for along in powers])

    @functools.cached_property
    def position_tails(self) -> list[Tail]:
        grid, planes = self.grid, zip(*(own.planes for own in self.marginals), strict=True)
        axes = zip(grid.axes, planes, grid.spacing, grid.size, strict=True)
        return [Tail(np.abs(x), self._as_shares(norms), spacing, side / 2) for x, norms, spacing, side in axes]

    @functools.cached_property
    def radial_tail(self) -> Tail:
        """In the distance from the z axis. A rotating box holds only the cylinder that is inscribed in it."""
        grid, cell = self.grid, min(self.grid.spacing[:2])
        count, (x, y) = math.ceil(math.hypot(*grid.size[:2]) / cell / 2), grid.local_axes()[:2]
        rings = (np.sqrt(x**2 + y**2) / cell).astype(int).ravel()
        columns = [own.lines for own in self.marginals] if grid.dim == 3 else [p.density() for p in self.psi.parts]
        norms = reduced(grid.comm, [np.bincount(rings, each.ravel(), count) for each in columns]) * grid.cell_volume
        return Tail((np.arange(count) + 0.5) * cell, self._as_shares(list(norms)), cell, min(grid.size[:2]) / 2)

    def extent(self, share: float | Array) -> Extent:
        """The extent that holds all but `share` of the norm. Each axis may have its own share."""
        return Extent(self.reach(share), self._ends(self.wavenumber_tails, share))

    def reach(self, share: float | Array) -> Array:
        """The part of `extent` in position, which needs no transforms."""
        tails = list(self.position_tails)
        if self.rotating:
            tails[:2] = [self.radial_tail._replace(end=tail.end) for tail in tails[:2]]
        return self._ends(tails, _BOX_LEEWAY * share)

    def _ends(self, tails: list[Tail], share: float | Array) -> Array:
        shares = np.broadcast_to(share, len(tails))
        ends = np.array([tail.extent(own) for tail, own in zip(tails, shares, strict=True)])
        ends[:2] = ends[:2].max() if self.rotating else ends[:2]
        return ends

    def _as_shares(self, norms: Sequence[Array]) -> Array:
        return np.asarray(norms / np.maximum(self.populations, FAINT * self.populations.sum())[:, None])


def _marginals(grid: Grid, values: Array) -> Marginals:
    along, across = grid.axes[-1], grid.lines[-1].across[: grid.last_axis]
    sums, planes = np.empty((2, across.shape[1])), [np.zeros(points) for points in grid.points]
    _sum_lines(values.reshape(-1, len(along)), along, sums, planes[-1])
    by_line = sums[0].reshape(grid.local_shape[0], -1)
    for axis in range(grid.last_axis):
        planes[axis][grid.block[axis]] = by_line.sum(axis=1 - axis)
    factors, moments = np.vstack([np.ones(across.shape[1]), across]), np.empty((grid.dim + 1, grid.dim + 1))
    moments[:-1, :-1] = (factors * sums[0]) @ factors.T
    moments[:-1, -1] = moments[-1, :-1] = factors @ sums[1]
    moments[-1, -1] = planes[-1] @ along**2
    totals = reduced(grid.comm, np.concatenate([*planes, moments.ravel()])) * grid.cell_volume
    *planes, flat = np.split(totals, np.cumsum(grid.points))
    return Marginals(planes, flat.reshape(moments.shape), sums[0])


@kernel("c16[:, ::1], f8[::1], f8[:, ::1], f8[::1]", sums=True)
def _sum_lines(psi: Array, along: Array, sums: Array, planes: Array) -> None:
    """For each line, the sums of n and of n times `along`. The sum of n over the lines is added to `planes`."""
    for line in range(len(psi)):
        norm = first = 0.0
        for k in range(len(along)):
            density = psi[line, k].real ** 2 + psi[line, k].imag ** 2
            norm += density
            first += density * along[k]
            planes[k] += density
        sums[0, line], sums[1, line] = norm, first
