"""Array shapes and buffer sizes of a zero-padded Fourier transform. Pure arithmetic, usable without MPI."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parbec.core.arrays import Array, Buffers, Shape, complex_bytes
from parbec.parallel import layout


@dataclass(frozen=True)
class Padding:
    """The shapes of the FFT of a field of `points`, padded with zeros to `padded` points.

    The field is in the layout `start`, which is z-pencils or x-pencils. Axes are transformed from `start` to the other
    end, and each is padded just before its own transform, so no line of zeros is ever transformed or sent. The first
    axis of a `real` field keeps half its modes.

    `corner` is the shape of a coarser grid. Its modes then come first on every rank, distributed just as on that grid.
    A transform with a `level` name has buffers of its own.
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
        """The axes in the order in which they are transformed."""
        return sorted(range(len(self.points)), reverse=self.start > 0)

    @cached_property
    def modes(self) -> Shape:
        """The global shape of the full spectrum."""
        return self._halved(self.padded)

    def shape(self, done: int) -> Shape:
        """The global shape after the first `done` axes have been transformed."""
        return tuple(self.modes[a] if a in self.axes[:done] else n for a, n in enumerate(self.points))

    @cached_property
    def xy_shape(self) -> Shape:
        """The global shape during the transpose between x-pencils and y-pencils."""
        return self.shape(self.start or 1)

    @property
    def yz_shape(self) -> Shape:
        """The global shape during the transpose between y-pencils and z-pencils."""
        return self.shape(1 if self.start else 2)

    def sequence(self, axis: int, ranks: Shape) -> Array:
        """For each place along an axis, the index in FFTW's order of the mode that is stored there."""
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
        """The indices, in FFTW's order, of the modes that the coarser grid has too."""
        assert self.corner is not None
        n, low = self.corner[axis], np.arange(self._halved(self.corner)[axis])
        return low if self.real and axis == self.start else np.where(2 * low < n, low, low - n + self.padded[axis])

    @property
    def x_buffer(self) -> str:
        """The name of the buffer for x-pencils. An input in x-pencils itself occupies the buffer "first"."""
        return self.level or ("first" if self.start else "second")

    @property
    def z_buffer(self) -> str:
        """The name of the buffer for z-pencils. The result may share it, being written only after its last use."""
        return f"{self.level} field".strip()

    def buffers(self, ranks: Shape) -> Buffers:
        """The sizes of the buffers that the transform needs on each rank."""
        last, planes = len(ranks), layout.planes_per_round(self.xy_shape, ranks)
        sizes = Buffers({self.x_buffer: complex_bytes(layout.extent(layout.block(self.xy_shape, 0, ranks)))})
        if not self.start:
            sizes[self.z_buffer] = complex_bytes(layout.extent(layout.block(self.shape(last), last, ranks)))
        if last == 2:
            between = max(complex_bytes(layout.round_shape(self.yz_shape, axis, ranks, planes)) for axis in (1, 2))
            names = ["planes", "crossed", "outgoing", "incoming"] if ranks[1] > 1 else ["planes"] * bool(self.start)
            sizes |= Buffers(dict.fromkeys(names, between))
        return sizes | layout.exchange_buffers(self.xy_shape, ranks)

    def spectrum_bytes(self, ranks: Shape) -> int:
        """The size of the largest part of the full spectrum that a rank works on."""
        return complex_bytes(layout.extent(layout.block(self.modes, self.axes[-1], ranks)))

    @property
    def work(self) -> float:
        """The number of points that pass through one-dimensional FFTs, in each direction."""
        return sum(math.prod(self.shape(done + 1)) for done in range(len(self.points)))

    def _halved(self, points: Shape) -> Shape:
        return tuple(n // 2 + 1 if self.real and axis == self.start else n for axis, n in enumerate(points))
