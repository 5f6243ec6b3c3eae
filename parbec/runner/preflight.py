"""Checks that need all the ranks, made before any field is allocated."""

from mpi4py import MPI

from parbec.basics.arrays import Shape
from parbec.basics.errors import InputError
from parbec.case.case import Case
from parbec.case.sampling import check_formulas, require_nonzero
from parbec.parallel import collective, layout
from parbec.runner.needs import available_memory, memory_needed, readable


def check_fit(case: Case, comm: MPI.Intracomm, wanted_ranks: Shape | None) -> None:
    """Refuse more ranks than the grid can carry, and fields that a node cannot hold."""
    with case.section("grid").naming_keys():
        ranks = layout.choose_ranks(case.box.points, comm.size, wanted_ranks)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    node_rank, node_size = node.rank, node.size
    node.Free()

    def check_node() -> None:
        # The interpreters are running already, so only the fields have yet to fit.
        if node_rank == 0 and (needed := node_size * memory_needed(case, ranks).fields_per_rank) > available_memory():
            raise InputError(
                f"{list(case.box.points)} needs {readable(needed)} of memory on a node that has "
                f"{readable(available_memory())} free; use fewer points or more nodes",
                "grid.points",
            )

    collective.together(comm, check_node)


def check_on_grid(case: Case, comm: MPI.Intracomm) -> None:
    found = collective.together(comm, lambda: check_formulas(case, comm.rank, comm.size))
    require_nonzero(case, [collective.anywhere(comm, each) for each in found])
