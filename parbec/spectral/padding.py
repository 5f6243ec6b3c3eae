"""The arrays of a padded Fourier transform, and the buffers that hold them. Pure arithmetic, usable without MPI."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parbec.core.arrays import Array, Buffers, Shape, complex_bytes
from parbec.parallel import layout


@dataclass(frozen=True)
class Padding:
    """A field of `points`, held in the layout `start` (home or away), is transformed as if it had `padded` points.

    Axes are taken from `start` to the other end, and each is padded only when its turn comes, so no line of zeros is
    ever transformed or sent. The first axis of a `real` field keeps half its modes. `corner` asks for the modes of a
    coarser mesh to come first on every rank, shared out just as that mesh shares them. A `level` has its own buffers.
    """

    points: Shape
    padded: Shape
    start: int
    real: bool = True
    corner: Shape | None = None
    level: str = ""

    @classmethod
    def unpadded(cls, points: Shape) -> "Padding":
        """The plain transform of a complex field in z-pencils."""
        return cls(points, points, len(points) - 1, real=False)

    @cached_property
    def axes(self) -> list[int]:
        return sorted(range(len(self.points)), reverse=self.start > 0)

    @cached_property
    def modes(self) -> Shape:
        return self._halved(self.padded)

    def shape(self, done: int) -> Shape:
        """The global shape once that many axes are transformed."""
        return tuple(self.modes[a] if a in self.axes[:done] else n for a, n in enumerate(self.points))

    @cached_property
    def travelling(self) -> Shape:
        """The shape that is exchanged between layouts 0 and 1."""
        return self.shape(self.start or 1)

    @property
    def crossing(self) -> Shape:
        """The shape that is exchanged between layouts 1 and 2."""
        return self.shape(1 if self.start else 2)

    def sequence(self, axis: int, ranks: Shape) -> Array:
        """Which of FFTW's modes lies at each place along an axis."""
        count, last = self.modes[axis], self.axes[-1]
        if self.corner is None or axis == last:
            return np.arange(count)
        low, parts = self.corner_modes(axis), ranks[axis - (axis > last)]
        sequence = np.full(count, -1)
        for part in range(parts):
            first, mine = layout.share(count, parts, part).start, low[layout.share(len(low), parts, part)]
            sequence[first : first + len(mine)] = mine
        sequence[sequence < 0] = np.setdiff1d(np.arange(count), low)
        return sequence

    def corner_modes(self, axis: int) -> Array:
        """Where the coarser mesh's modes lie among FFTW's."""
        assert self.corner is not None
        n, low = self.corner[axis], np.arange(self._halved(self.corner)[axis])
        return low if self.real and axis == self.start else np.where(2 * low < n, low, low - n + self.padded[axis])

    @property
    def away_buffer(self) -> str:
        """A field that is away lies in the first scratch buffer itself."""
        return self.level or ("first" if self.start else "second")

    @property
    def home_buffer(self) -> str:
        """The result may lie here too, as it is written only when this has been emptied."""
        return f"{self.level} field".strip()

    def buffers(self, ranks: Shape) -> Buffers:
        home, planes = len(ranks), layout.planes_per_round(self.travelling, ranks)
        sizes = Buffers({self.away_buffer: complex_bytes(layout.extent(layout.block(self.travelling, 0, ranks)))})
        if not self.start:
            sizes[self.home_buffer] = complex_bytes(layout.extent(layout.block(self.shape(home), home, ranks)))
        if home == 2:
            between = max(complex_bytes(layout.round_shape(self.crossing, axis, ranks, planes)) for axis in (1, 2))
            names = ["planes", "crossed", "outgoing", "incoming"] if ranks[1] > 1 else ["planes"] * bool(self.start)
            sizes |= Buffers(dict.fromkeys(names, between))
        return sizes | layout.exchange_buffers(self.travelling, ranks)

    @property
    def work(self) -> float:
        """The points that pass through a one-dimensional transform, each way."""
        return sum(math.prod(self.shape(done + 1)) for done in range(len(self.points)))

    def _halved(self, points: Shape) -> Shape:
        return tuple(n // 2 + 1 if self.real and axis == self.start else n for axis, n in enumerate(points))
