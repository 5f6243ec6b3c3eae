"""Reductions, and ways for ranks to decide and to fail together."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from parbec.core.arrays import Array
from parbec.core.errors import ParbecError

T = TypeVar("T")


def reduced(comm: MPI.Comm, values: Any, op: MPI.Op = MPI.SUM) -> Array:
    result = np.array(values, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op)
    return result


def total(comm: MPI.Comm, value: float) -> float:
    return float(reduced(comm, float(value)))


def largest(comm: MPI.Comm, value: float) -> float:
    return float(reduced(comm, float(value), MPI.MAX))


def anywhere(comm: MPI.Comm, condition: object) -> bool:
    return largest(comm, bool(condition)) > 0


def together(comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do local work on every rank. If any raises a ParbecError, all raise that of the lowest such rank."""
    failure = None
    try:
        result = work()
    except ParbecError as error:
        failure = error
    first = int(reduced(comm, comm.size if failure is None else comm.rank, MPI.MIN))
    if first < comm.size:
        raise comm.bcast(failure, root=first)
    return result


def on_root(comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do work on rank 0 alone. Every rank gets its result, or its ParbecError."""
    result: T = comm.bcast(together(comm, lambda: work() if comm.rank == 0 else None))
    return result


def root_first(comm: MPI.Intracomm, work: Callable[[], None]) -> None:
    """Do work that fills a cache: on rank 0, then on one rank a node (caches may be local), then on the rest."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    my_turn = 0 if comm.rank == 0 else 1 if node.rank == 0 else 2
    node.Free()
    for turn in range(3):
        if turn == my_turn:
            work()
        comm.Barrier()
