"""Checks that need all the ranks, made before the fields of a grid are allocated."""

import math

from mpi4py import MPI

from parbec.autogrid.policy import GridLimit
from parbec.case.case import Case
from parbec.case.sampling import check_formulas, require_nonzero
from parbec.core.arrays import Shape
from parbec.core.errors import InputError
from parbec.parallel import collective
from parbec.runner.resources import available_memory, memory_needed, readable
from parbec.spectral.box import Box
from parbec.spectral.grid import Grid


def check_fit(case: Case, comm: MPI.Intracomm, box: Box, ranks: Shape) -> None:
    """Refuse fields that a node cannot hold."""
    if lack := _lack_of_memory(case, comm, box, ranks, held=0):
        raise InputError(f"{list(box.points)} {lack}; use fewer points or more nodes", "grid.points")


def check_growth(case: Case, grid: Grid, box: Box) -> None:
    """The same for the next grid, beside the present one, whose psi stays until it has been moved."""
    held = memory_needed(case, grid.ranks, grid).fields_per_rank - 16 * case.equation.count * math.prod(
        grid.local_shape
    )
    if lack := _lack_of_memory(case, grid.comm, box, grid.ranks, held):
        raise GridLimit(f"the next grid, of {' x '.join(map(str, box.points))} points, {lack}; go on with more nodes")


def _lack_of_memory(case: Case, comm: MPI.Intracomm, box: Box, ranks: Shape, held: int) -> str:
    """The interpreters are running already, so only the fields have yet to fit."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed = node.size * memory_needed(case, ranks, box).fields_per_rank
    free = available_memory() + node.size * held if node.rank == 0 else math.inf
    node.Free()
    lack = f"needs {readable(needed)} of memory on a node that has {readable(free)} free" if needed > free else ""
    return str(comm.allreduce(lack, max))


def check_on_grid(case: Case, comm: MPI.Intracomm) -> None:
    found = collective.together(comm, lambda: check_formulas(case, comm.rank, comm.size))
    require_nonzero(case, [collective.anywhere(comm, each) for each in found])
