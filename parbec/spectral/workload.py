"""Estimates of memory. Usable without MPI.

Whatever allocates something as large as a field states its size beside that code, as `Buffers`: bytes by the name of
the array. Users of one name share the array, so `|` joins their demands. `simulation.validation` joins them all.
"""

from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array, Buffers, Shape
from parbec.parallel import layout
from parbec.spectral.box import Box

Workspace = dict[str, type]  # the type of each array that is shaped like psi, by name


class Workload(NamedTuple):
    """What memory depends on: the grid, its ranks, the components, and whether there are time steps or Bloch waves."""

    box: Box
    ranks: Shape
    components: int
    stepping: bool = False
    bloch: bool = False

    @property
    def points(self) -> int:
        """The most points that any rank holds."""
        return layout.largest_block(self.box.points, self.ranks)

    def arrays(self, workspace: Workspace) -> Buffers:
        """The bytes of a workspace."""
        count = self.components * self.points
        return Buffers({name: np.dtype(dtype).itemsize * count for name, dtype in workspace.items()})


def allocated(workspace: Workspace, shape: Shape) -> dict[str, Array]:
    """The arrays of a workspace, so that what is allocated is what was predicted."""
    return {name: np.zeros(shape, dtype) for name, dtype in workspace.items()}
