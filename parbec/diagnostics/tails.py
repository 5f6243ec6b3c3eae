"""Measuring how far a state reaches, in position and in wavenumber."""

import functools
import math
from typing import NamedTuple

import numpy as np

from parbec.autogrid.policy import Extent
from parbec.core.arrays import Array, pieces, within
from parbec.diagnostics.moments import FAINT
from parbec.parallel.collective import reduced
from parbec.physics.kinetic import measure_spectra
from parbec.physics.wavefunction import Wavefunction

TRUSTED = 0.85  # of a side or of the spectrum; beyond that, the grid's own end shapes the tail
_BOX_LEEWAY = 6.0  # mass beyond the box does less harm than mass beyond the spectrum, which products fold back
_LARGEST_STEP = 1.6  # a tail is not followed further than this many times what the grid holds


class Tail(NamedTuple):
    """The logarithm of the share of the mass that lies beyond each of `places`, which run from 0 to the grid's end."""

    places: Array
    logarithms: Array

    @classmethod
    def of(cls, distances: Array, shares: Array, width: float) -> "Tail":
        """From the shares at some distances, for each component, in bins of that width. The worst component counts."""
        bins = np.rint(np.abs(distances) / width - 1e-3).astype(int)
        beyond = np.max([np.cumsum(np.bincount(bins, each)[::-1])[::-1] for each in shares], axis=0)
        # A bin's own mass lies beyond its inner edge and, in a steep tail, its one sample understates that.
        places = np.zeros(len(beyond))
        np.maximum.at(places, bins, np.abs(distances) - 0.35 * width)
        return cls(places, np.log(beyond + 1e-40) - 1e-12 * np.arange(len(beyond)))

    def place_of(self, logarithm: float) -> float:
        return float(np.interp(-logarithm, -self.logarithms, self.places))

    def extent(self, share: float, end: float) -> float:
        """Where `share` is left. That may be at or past the grid's `end`, so the tail is followed from further in."""
        near = min(self.place_of(math.log(100 * share)), TRUSTED * end)
        level = float(np.interp(near, self.places, self.logarithms))
        inner_level = min(level + math.log(1000), level / 2)
        slope = (near - self.place_of(inner_level)) / max(inner_level - level, 1e-9)
        followed = near + slope * max(level - math.log(share), 0)
        return min(max(followed, self.place_of(math.log(3 * share)), 1e-3 * end), _LARGEST_STEP * end)


class Survey:
    """In a frame that is `turning`, x and y must hold alike. Its methods are collective, and cost about half a step."""

    def __init__(self, psi: Wavefunction, turning: bool) -> None:
        self._psi, self._turning, self._held = psi, turning, Extent.of(psi.grid)
        masses = psi.masses()
        self._weights = 1 / np.maximum(masses, FAINT * masses.sum())[:, None]

    def extent(self, share: float) -> Extent:
        return Extent(self.reach(share), self._ends(self._wavenumbers, self._held.wavenumber, share))

    def reach(self, share: float) -> Array:
        return self._ends(self._positions, self._held.reach, _BOX_LEEWAY * share)

    def _ends(self, tails: list[Tail], held: Array, share: float) -> Array:
        ends = np.array([tail.extent(share, end) for tail, end in zip(tails, held, strict=True)])
        ends[:2] = ends[:2].max() if self._turning else ends[:2]
        return ends

    @functools.cached_property
    def _positions(self) -> list[Tail]:
        grid, cell = self._psi.grid, min(self._psi.grid.spacing[:2])
        radii = (np.arange(math.ceil(math.hypot(*grid.size[:2]) / cell / 2)) + 0.5) * cell
        *profiles, rings = (self._weights * each for each in _stacked([_profiles(p, radii) for p in self._psi.parts]))
        tails = list(map(Tail.of, grid.axes, profiles, grid.spacing))
        return [*[Tail.of(radii, rings, cell)] * 2, *tails[2:]] if self._turning else tails

    @functools.cached_property
    def _wavenumbers(self) -> list[Tail]:
        grid = self._psi.grid
        spectra = _stacked([measure_spectra(grid, values).power for values in self._psi.stack])
        return [
            Tail.of(lines.basis.wavenumbers, self._weights * power, 2 * math.pi / side)
            for lines, power, side in zip(grid.lines, spectra, grid.size, strict=True)
        ]


def _stacked(each: list[list[Array]]) -> list[Array]:
    """From a list of arrays for each component to a list of stacks."""
    return [np.array(alike) for alike in zip(*each, strict=True)]


def _profiles(psi: Wavefunction, radii: Array) -> list[Array]:
    """The mass in each plane across each axis, and then in each ring about z."""
    grid = psi.grid
    profiles = [np.zeros(length) for length in (*grid.points, len(radii))]
    for piece in pieces(grid.local_shape):
        density, place = psi.density(piece), within(grid.block, piece)
        column = density.sum(axis=2) if grid.dim == 3 else density
        profiles[0][place[0]] += column.sum(axis=1)
        profiles[1][place[1]] += column.sum(axis=0)
        if grid.dim == 3:
            profiles[2][place[2]] += density.sum(axis=(0, 1))
        rings = np.hypot(grid.axes[0][place[0], None], grid.axes[1][place[1]]) / (2 * radii[0])
        profiles[-1] += np.bincount(rings.astype(int).ravel(), column.ravel(), len(radii))
    return [reduced(grid.comm, profile) * grid.cell_volume for profile in profiles]
