"""Continuity of a state across periodic boundaries."""

import math
from collections.abc import Sequence

import numpy as np

from parbec.core import messages
from parbec.core.arrays import Array, squared_modulus
from parbec.initial.condition import Vortex
from parbec.model.periodic_boundaries import jump_warning
from parbec.parallel.collective import reduced
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid

_NEGLIGIBLE = 1e-6  # of the norm


def fills_plane(psi: Wavefunction) -> bool:
    """Whether the box is periodic, and the state reaches its boundary along x or y."""
    return all(psi.grid.periodic[:2]) and max(_at_boundary(psi, axis)[0] for axis in (0, 1)) > _NEGLIGIBLE


def is_uniform(psi: Wavefunction) -> bool:
    """Whether the density at the boundaries across x and y is a fair share of its mean. Collective."""
    return all(_at_boundary(psi, axis)[0] * psi.grid.points[axis] > 0.5 for axis in (0, 1))


def discontinuous_axes(psi: Wavefunction) -> list[int]:
    """The axes along which psi jumps across a periodic boundary. Collective."""
    sums = {axis: _at_boundary(psi, axis) for axis in range(psi.grid.dim) if psi.grid.periodic[axis]}
    return [axis for axis, (_, across, *beside) in sums.items() if across > 6 * max(beside) + _NEGLIGIBLE]


def warn_of_jumps(psi: Wavefunction, cure: str) -> None:
    """Warn if psi is discontinuous across a periodic boundary. `cure` ends the message. Collective."""
    if (axes := discontinuous_axes(psi)) and psi.grid.comm.rank == 0:
        messages.warn(jump_warning(axes, cure))


def periodic_phase(grid: Grid, vortices: Sequence[Vortex]) -> Array:
    """The phase of a neutral set of vortices with all their images, and with the least mean flow that is periodic.

    A vortex and its images are the zeros of Jacobi's theta function, which is used as an infinite product.
    """
    (x, y), (width, height) = grid.local_axes()[:2], grid.size[:2]
    decay = 2 * math.pi * height / width
    phase = np.zeros(np.broadcast(x, y).shape)
    for x0, y0, charge in vortices:
        along, across = math.pi * (x - x0) / width, math.pi * (y - y0) / width
        theta = np.sin(along) + 1j * np.cos(along) * np.tanh(across)
        for image in range(1, 2 + math.ceil(37 / decay)):
            for side in (2, -2):
                theta *= 1 - np.exp(side * 1j * along) * np.exp(-side * across - image * decay)
        phase += charge * np.angle(theta)
    moment_x, moment_y = (sum(vortex[axis] * vortex[2] for vortex in vortices) / grid.size[axis] for axis in (0, 1))
    return phase - 2 * math.pi * (round(moment_y) * x / width + (moment_x - round(moment_x)) * y / height)


def _at_boundary(psi: Wavefunction, axis: int) -> Array:
    """The norm in the last layer, and the squared differences across the boundary and beside it, over the norm."""
    grid = psi.grid
    layers = np.moveaxis(grid.transpose(psi.stack, grid.last_axis, axis), 1 + axis, 0)
    parts = (layers[-1], layers[0] - layers[-1], layers[1] - layers[0], layers[-1] - layers[-2])
    return reduced(grid.comm, [squared_modulus(part).sum() for part in parts]) * grid.cell_volume / psi.mass()
