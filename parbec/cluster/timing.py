"""What each launch of a scaling study runs: `python -m parbec.cluster.timing FOLDER`.

It reads the pickled task from the study's private folder, and leaves there the timing, or the error.
"""

import dataclasses
import os
import pickle
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parbec.case.case import Case
from parbec.core.arrays import Array
from parbec.core.errors import ParbecError
from parbec.diagnostics.moments import Measurement
from parbec.diagnostics.user_observables import user_columns
from parbec.initial.initial_state import initial_state
from parbec.io.snapshot import write_snapshot
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel import collective, launch
from parbec.simulation.api import require_memory
from parbec.simulation.plugin import Plugin
from parbec.spectral.grid import Grid
from parbec.timestepping.integrator import FixedSteps
from parbec.timestepping.stability import Stability

REPEATS = 3


def time_case(comm: MPI.Intracomm, case: Case, steps: int, folder: Path) -> dict[str, Any]:
    """The seconds per step and their parts, averaged over ranks, with output at the rate that the case asks for."""
    (box, ranks), stage, output = case.shared(comm.size, None), case.stages[0], case.output
    dt = stage.dt or Stability(box).safe_step(stage.order or 2)  # an adaptive step costs what a fixed one does
    with case.naming(case.section("excitations"), case.section("grid")):
        require_memory(case.tasks, comm, box, ranks, case.policy.is_automatic)
    grid = Grid(**box.arguments, comm=comm)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    psi = initial_state(grid, case.model, **case.initial)
    hamiltonian, psi.scales = Hamiltonian(grid, stage.model), case.units.scales()

    def advance(count: int) -> None:
        FixedSteps(psi, hamiltonian, psi.t + count * dt, dt, stage.order or 2).run()

    def measure() -> object:
        return Measurement(psi, hamiltonian).row, user_columns(psi, case.plugin.observables, ())

    def count_in(interval: float | None) -> float:
        """How many outputs come with one step, leaving out the one at t = 0."""
        return dt / min(interval or np.inf, case.until)

    advance(2)  # the first steps and the first row also plan transforms and build tables
    measure()
    median = sorted((_cost(grid, lambda: advance(steps)) for _ in range(REPEATS)), key=lambda cost: cost[0])
    total, transforms, communication, _, messages, sent = median[REPEATS // 2] / steps
    row = _cost(grid, measure)[0]
    snapshot = _cost(grid, lambda: write_snapshot(folder / "snapshot.h5", psi, output.frame, {}, output.paraview))[0]
    writing = row * count_in(output.observables_every) + snapshot * count_in(output.snapshots_every)
    return {
        "ranks": comm.size,
        "nodes": int(collective.total(comm, node.rank == 0)),
        "layout": "x".join(map(str, grid.ranks)),
        "points": "x".join(map(str, grid.points)),
        "seconds": float(total + writing),
        "transforms": float(transforms),
        "pointwise": float(total - transforms - communication),
        "communication": float(communication),
        "output": float(writing),
        "messages": float(messages),
        "bytes": float(sent),
        "oversubscribed": int(collective.anywhere(comm, node.size > len(set().union(*node.allgather(_cores()))))),
    }


def _cost(grid: Grid, work: Callable[[], object]) -> Array:
    """The wall time of some work, and then what it adds to each total of the clock, as means over ranks."""
    grid.comm.Barrier()
    before = np.array([time.perf_counter(), *dataclasses.astuple(grid.clock)])
    work()
    after = np.array([time.perf_counter(), *dataclasses.astuple(grid.clock)])
    return collective.reduced(grid.comm, after - before) / grid.comm.size


def _cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def main(folder: Path) -> None:
    """Time the task in `folder`, and leave the result there."""
    result: dict[str, Any] | ParbecError
    try:
        comm = launch.start_mpi()
        settings, sources, steps = collective.on_root(comm, lambda: pickle.loads((folder / "task").read_bytes()))
        result = time_case(comm, Case(settings, Plugin(sources)), steps, folder)
    except ParbecError as error:
        result = error
    if MPI.COMM_WORLD.rank == 0 and launch.launched_as()[0] == 0:
        (folder / "result").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
