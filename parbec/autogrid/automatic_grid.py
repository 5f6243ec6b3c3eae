"""The automatic grid: one that parbec may replace by another, as the state needs."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from parbec.autogrid import estimate
from parbec.autogrid.policy import DEFAULT_TOLERANCE, GridPolicy
from parbec.initial.condition import InitialCondition
from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.parallel import launch, layout
from parbec.physics.wavefunction import Function
from parbec.spectral.box import Box, Extent
from parbec.spectral.grid import Grid


class AutomaticGrid(Grid):
    """A `Grid` with the `policy` by which it may be replaced. Those that `resized` makes have the same."""

    def __init__(self, policy: GridPolicy, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.policy = policy

    @property
    def correlation_length(self) -> float:
        """That of noise. It follows from the model, so that the physics does not depend on the grid."""
        return self.policy.correlation_length

    def resolving(self, equation: Equation, starts: Sequence[InitialCondition]) -> Self:
        """A grid that shows the vortex cores, the noise and the other detail of these initial conditions."""
        wavenumber = estimate.initial_detail(self.policy, equation, starts, Extent.of(self.policy.first).reach)
        # The first box may have been made for them, and rounded.
        return self.holding(Extent(0 * wavenumber, 0.9 * wavenumber))

    def box_for(self, extent: Extent, keep: bool = True) -> Box:
        """The smallest box that holds `extent` and suits these ranks. It may `keep` what is enough of this one."""
        return self.policy.box_for(extent, layout.least_points(self.ranks), self if keep else None)

    def larger_box(self, extent: Extent, headroom: float = 1.0) -> Box:
        """A box that holds `extent`, with that factor to spare where this one falls short; or else this one."""
        if not (short := self.policy.shortfall(extent, self)).any():
            return self
        return self.box_for(Extent(*np.where(short, extent.times(headroom), np.fmin(extent, Extent.of(self)))))

    @property
    def given_sides(self) -> list[bool]:
        return [side is not None for side in self.policy.size]

    def holding(self, extent: Extent) -> Self:
        box = self.larger_box(extent)
        self.policy.admit(box, box.spacing)
        return self if box is self else self.resized(box.points, box.size)


def new_grid(policy: GridPolicy, box: Box, ranks: Sequence[int], comm: MPI.Intracomm) -> Grid:
    """A grid on `box`, which is automatic if the policy leaves anything to parbec."""
    arguments: dict[str, Any] = box.arguments | {"ranks": ranks, "comm": comm}
    return AutomaticGrid(policy, **arguments) if policy.is_automatic else Grid(**arguments)


def choose_grid(
    model: Model,
    *,
    psi: Function | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    points: Sequence[int | None] | None = None,
    size: Sequence[float | None] | None = None,
    boundary: str | Sequence[str] = "dirichlet",
    repeats: Sequence[str] = (),
    max_points: int | None = None,
    ranks: Sequence[int] | None = None,
    comm: MPI.Intracomm | None = None,
) -> Grid:
    """An automatic grid: a first estimate for the model's ground state, which then adapts to the cloud.

    `ground_state` and `evolve` move a state from it to other grids, so use `psi.grid` afterwards.

    Args:
        psi: the initial condition, as for `initial_state`, if the grid must hold that too.
        tolerance: the relative error that the box and the grid spacing may give the widths and the energy.
        points, size: entries that are given stay as they are; None leaves one to parbec.
        max_points: the most points that the grid may grow to, in all.
        boundary, repeats, ranks, comm: as for `Grid`.

    Example:
        model = Model(trap=(1, 1, 2), kappa=500)
        psi = initial_state(choose_grid(model), model)
    """
    dim = estimate.dimension(points, size, model.trap)
    policy = GridPolicy.checked(dim, points, size, boundary, repeats, tolerance, max_points)
    equation = Equation(model, policy.first)
    policy = estimate.with_first_box(policy, equation, [InitialCondition(psi=psi)], relaxes=True)
    comm = launch.start_mpi() if comm is None else comm
    return new_grid(policy, *policy.shared(comm.size, None if ranks is None else tuple(ranks)), comm)
