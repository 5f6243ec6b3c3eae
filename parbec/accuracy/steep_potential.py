"""Whether the external potential is too high for the time step, or too sharp for the grid, where the cloud is."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.lib.stride_tricks import sliding_window_view

from parbec.core.arrays import Array, Block, pieces
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel.collective import reduced
from parbec.physics.frame import Span
from parbec.physics.wavefunction import Wavefunction

_OFFSETS = np.linspace(-2, 2, 17)  # in cells


class SteepPotential:
    """The external potential at the time of `psi`. Each method is collective, and takes a pass over the grid."""

    def __init__(self, psi: Wavefunction, hamiltonian: Hamiltonian) -> None:
        total = hamiltonian.with_terms(*hamiltonian.equation.external).phase(psi, Span.instant(psi.t, psi.angle))
        # A wall counts whichever component feels it.
        self._functions = [(max(weights, key=abs), function) for weights, function in total.functions]
        tables = [max(weights, key=abs) * field for weights, field in total.fields]
        self._stored: Any = sum(tables) if tables else None
        self._psi, self._grid = psi, psi.grid

    def extremes(self) -> tuple[float, float]:
        """Its lowest and its highest value."""
        found = np.array([(-values.min(), values.max()) for _, values in self._values()])
        depth, height = reduced(self._grid.comm, found.max(axis=0), MPI.MAX)
        return -float(depth), float(height)

    def energy_above(self, height: float) -> float:
        """The energy in walls more than `height` above the lowest point. A slope that holds the cloud is no wall."""
        floor, sums = self.extremes()[0], np.zeros(2)
        for piece, values in self._values():
            density = np.where(values > floor + height, self._psi.density(piece), 0.0)
            sums += density.sum(), np.sum(density * (values - floor))
        norm, energy = reduced(self._grid.comm, sums) * self._grid.cell_volume
        return float(energy) if norm < 0.5 * self._psi.mass() else 0.0

    def has_sharp_edge(self, scale: float) -> bool:
        """Whether, next to a fair share of the cloud, the potential makes much of its rise in one leap."""
        total, stored = 0.0, self._stored
        for piece in pieces(self._grid.local_shape):
            density, axes = self._psi.density(piece), self._grid.local_axes(piece)
            for axis, spacing in enumerate(self._grid.spacing):
                moved = ([c + shift * spacing if a == axis else c for a, c in enumerate(axes)] for shift in _OFFSETS)
                line = np.array([self._computed(points, density.shape) for points in moved])
                total += _leaps(line, density, margin=3, share=0.3)
            if stored is not None and density.shape[1] >= 5:  # known at the points only; y is the one long local axis
                line = np.moveaxis(sliding_window_view(stored[piece], 5, axis=1), -1, 0)
                total += _leaps(line, density[:, 2:-2], margin=0, share=0.6)
        return self._grid.integral_from_sum(total) > 1e-4 * scale

    def _computed(self, axes: list[Array], shape: tuple[int, ...]) -> Array:
        return np.zeros(shape) + sum(weight * function(axes) for weight, function in self._functions)

    def _values(self) -> Iterator[tuple[Block, Array]]:
        stored = self._stored
        for piece in pieces(self._grid.local_shape):
            values = self._computed(self._grid.local_axes(piece), self._psi.stack[0][piece].shape)
            yield piece, values if stored is None else values + stored[piece]


def _leaps(line: Array, density: Array, margin: int, share: float) -> float:
    """`line` runs through each point along its first axis. A bend counts if it is `share` of the whole rise."""
    rises = np.diff(line, axis=0)
    bend = np.abs(np.diff(rises[margin : len(rises) - margin], axis=0)).max(axis=0)
    return float(np.sum(density * bend, where=bend > share * np.abs(rises).sum(axis=0)))
