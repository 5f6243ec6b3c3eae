"""The peak of the density, which may lie between the grid points."""

import math

import numpy as np

from parbec.core.arrays import squared_modulus
from parbec.parallel import collective
from parbec.physics.wavefunction import Wavefunction

_SMOOTH = 1 / 3  # a steeper fall to the next point is an edge, and says nothing about the peak


def interpolated_peak_density(psi: Wavefunction) -> float:
    """The peak of a Gaussian through the densest point of one component and its neighbours. Collective."""
    grid = psi.grid
    plane = int(np.argmax([squared_modulus(values).max() for values in psi.values]))
    local = (plane, *map(int, np.unravel_index(squared_modulus(psi.values[plane]).argmax(), grid.local_shape[1:])))
    ours = [int(index + part.start) for index, part in zip(local, grid.block, strict=True)]
    peak, where = grid.comm.allreduce((float(squared_modulus(psi.values[local])), ours), op=max)

    def density_beside(axis: int, step: int) -> float:
        point = [index + step * (each == axis) for each, index in enumerate(where)]
        point[axis] %= grid.points[axis]
        if all(part.start <= index < part.stop for index, part in zip(point, grid.block, strict=True)):
            inside = tuple(index - part.start for index, part in zip(point, grid.block, strict=True))
            return float(squared_modulus(psi.values[inside]))
        return 0.0

    neighbours = [[density_beside(axis, step) for step in (-1, 1)] for axis in range(grid.dim)]
    gain = 0.0
    for pair in collective.reduced(grid.comm, neighbours):
        if _SMOOTH * peak < pair.min() < peak:
            left, right = np.log(peak / pair)
            gain += (left - right) ** 2 / (8 * (left + right))
    return peak * math.exp(gain)
