"""The halo of a cloud: a dilute background round dense droplets, as in a supersolid. Needs no MPI.

The edge of a cloud, down to which vortices are counted, lies at 1% of its peak density or, if it has a halo, at 1% of
the halo's density. The tails of a cloud and the noise beyond them are dilute too, but they are steep or rough. So the
points are sorted into bins of density, and a halo is a well-filled bin in which |psi| is mostly flatter than in the
droplets.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array, squared_modulus

EDGE = 1e-2  # as a fraction of the peak density, without a halo
_DECADE = 3  # in bins
_FLOORS = 10 ** (-np.arange(1, 7 * _DECADE + 1) / _DECADE)  # the lowest density of each bin, over the peak density
_HALO_BINS = range(_DECADE, 5 * _DECADE)  # from 10% to 1e-5 of the peak density
_OCTAVE = 4  # in bins of the slope |grad ln|psi||^2
_SLOPES = 2.0 ** np.arange(-60, 60, 1 / _OCTAVE)
_FLAT = 0.5  # the least share of flat points in a halo's bin
_FILLED = 0.25  # the least volume of a halo's bin, over that of all the denser ones
_RISE = 1.25  # a bin that is this much fuller than a denser one in the halo's tails holds noise
_PAIRS = 0.03  # the most vortex pairs in a halo, per squared width of a droplet. Speckle that passes as flat has more


class Halo(NamedTuple):
    """The density at the `edge` of a halo, over the peak density, and the most vortex pairs that it can hold.

    With more pairs it is no halo, but smooth noise. They are summed over the xy planes of the grid.
    """

    edge: float
    most_pairs: float


class DensityHistogram:
    """The numbers of points of a field by density, from the `peak` down, and by slope. Those of its parts add up."""

    def __init__(self, peak: float, spacing: Sequence[float]) -> None:
        self._peak, self._spacing = peak, spacing
        self.counts = np.zeros((len(_FLOORS), len(_SLOPES)), int)

    def add(self, padded: Array) -> None:
        """Count the points of a piece of psi that has one ghost point at the far end of each axis."""
        inner, modulus = (slice(0, -1),) * padded.ndim, np.sqrt(squared_modulus(padded) / self._peak)
        if not (counted := modulus[inner] > _FLOORS[-1] ** 0.5).any():
            return
        here, conjugate = modulus[inner][counted], padded[inner][counted].conj()
        level = np.clip(-2 * _DECADE * np.log10(here), 0, len(_FLOORS) - 1).astype(int)
        slope = np.zeros(len(here))
        for axis, step in enumerate(self._spacing):
            ahead = (*inner[:axis], slice(1, None), *inner[axis + 1 :])
            there = modulus[ahead][counted]
            slope += (2 / step * (there - here) / (there + here)) ** 2
            # A random phase is rough, however even the density is.
            slope[((padded[ahead][counted] * conjugate).real < 0) & (level >= _DECADE)] = np.inf
        steepness = (_OCTAVE * np.log2(np.clip(slope, _SLOPES[0], _SLOPES[-1]) / _SLOPES[0])).astype(int)
        places = level * len(_SLOPES) + steepness
        self.counts += np.bincount(places, minlength=self.counts.size).reshape(self.counts.shape)

    def halo(self) -> Halo | None:
        """The halo, if there is one."""
        # The median slope in the droplets sets the scale, so that neither the units nor the grid matter.
        atoms = np.cumsum(_FLOORS[:_DECADE] @ self.counts[:_DECADE])
        typical = int(np.searchsorted(atoms, atoms[-1] / 2))
        volumes, flat = self.counts.sum(1), self.counts[:, : typical + 1].sum(1)
        bins = [n for n in _HALO_BINS if flat[n] > _FLAT * volumes[n] and volumes[n] > _FILLED * volumes[:n].sum()]
        if not bins or not atoms[-1]:
            return None
        top = max(bins, key=lambda n: volumes[n])
        last = top + 2 * _DECADE - 1
        top += bool(volumes[top + 1] > volumes[top])  # the halo's density may lie near the floor of its bin
        tails = volumes[top : last + _DECADE]
        if len(noisy := np.flatnonzero(tails > _RISE * np.minimum.accumulate(tails))):
            last = min(last, top + max(0, int(tails[: noisy[0]].argmin()) - 2))
        area = volumes[: last + 1].sum() * self._spacing[0] * self._spacing[1]
        return Halo(float(_FLOORS[last]), float(_PAIRS * area * _SLOPES[typical])) if _FLOORS[last] < EDGE else None


def edge_in_plane(psi: Array, spacing: Sequence[float]) -> float:
    """The density at the edge of the cloud in a whole plane of psi, over the peak density there."""
    histogram = DensityHistogram(float(squared_modulus(psi).max()) or 1.0, spacing)
    histogram.add(psi)
    return halo.edge if (halo := histogram.halo()) else EDGE
