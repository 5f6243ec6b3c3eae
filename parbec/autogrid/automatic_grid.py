"""The first grid of a state whose grid is left to parbec."""

from collections.abc import Sequence

from mpi4py import MPI

from parbec.autogrid.estimate import dimension, first_box, provisional_box
from parbec.autogrid.policy import DEFAULT_TOLERANCE, GridPolicy
from parbec.initial.condition import InitialCondition
from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.parallel import launch
from parbec.physics.wavefunction import Function
from parbec.spectral.grid import Grid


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
    """A grid that suits the model's ground state, and the start `psi` if that is given.

    `ground_state` and `evolve` move a state from it to other grids as the cloud needs, so use `psi.grid` afterwards.
    Entries of `points` and `size` that are given stay as they are. The other arguments are those of `Grid`.
    """
    choice = GridPolicy.checked(
        dimension(points, size, model.trap), points, size, boundary, repeats, tolerance, max_points
    )
    start = InitialCondition.of_each(
        (), {"psi": psi, "state": None, "file": None, "keep_mass": None, "vortices": (), "noise": 0, "seed": 0}, {}
    )
    choice.first = first_box(choice, Equation(model, provisional_box(choice)), start, relaxes=True)
    comm = launch.start_mpi() if comm is None else comm
    box, layout = choice.shared(choice.first, comm.size, None if ranks is None else tuple(ranks))
    grid = Grid(**box.arguments, ranks=layout, comm=comm)
    grid.choice = choice if choice.is_open else None
    return grid
