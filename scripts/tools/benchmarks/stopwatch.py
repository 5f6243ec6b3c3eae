"""What each launch of parbec in the step benchmarks runs: `python -m tools.benchmarks.stopwatch KIND POINTS STEPS`.

It times the integrator of a run, from the end of one step to the end of a later one. As in the C baseline, half steps
are merged and the best of five batches counts. Rank 0 prints that batch as JSON, in seconds per step.
"""

import argparse
import json
import time
from typing import Any

import numpy as np

from parbec import Grid, Model, initial_state
from parbec.diagnostics.moments import Measurement
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel import layout
from parbec.timestepping.integrator import FixedSteps

WARM_UP, DT = 2, 1e-3
_DIPOLES = {"lambda_": 50, "dipole_axis": (1, 0.5, 1)}
# The boundary of each kind of run, and what it adds to the model.
KINDS: dict[str, tuple[str, dict[str, Any]]] = {
    "contact, Fourier basis": ("periodic", {}),
    "contact, sine basis": ("dirichlet", {}),
    "`cutoff`, sine basis": ("dirichlet", {**_DIPOLES, "dipole_solver": "cutoff"}),
    "`dirichlet`, sine basis": ("dirichlet", {**_DIPOLES, "dipole_solver": "dirichlet"}),
    "`free`, sine basis": ("dirichlet", _DIPOLES),
    "stirrer": ("dirichlet", {"potential": "3 * exp(-((x - 1.5*cos(t))**2 + (y - 1.5*sin(t))**2 + z**2))"}),
}


def time_steps(kind: str, points: list[int], steps: int, batches: int, rows: int) -> dict[str, float]:
    """The fields of a `programs.Timing`."""
    boundary, additions = KINDS[kind]
    grid = Grid(points=points, size=[16] * len(points), boundary=boundary)
    strength: dict[str, Any] = {"kappa" if grid.dim == 3 else "beta": 200}
    model = Model(omega=0.7, trap=(1, 1.1, 2)[: grid.dim], **strength, **additions)
    psi, hamiltonian = initial_state(grid, model), Hamiltonian(grid, model)

    readings = []
    integrator = FixedSteps(psi, hamiltonian, until=(WARM_UP + batches * steps) * DT, dt=DT)
    integrator.run(lambda: readings.append((time.perf_counter(), grid.clock.transforms, grid.clock.communication)))
    step, transforms, communication = min((np.diff(readings[WARM_UP - 1 :: steps], axis=0) / steps).tolist())

    row_times = []
    for _ in range(rows):
        start = time.perf_counter()
        norm = Measurement(psi, hamiltonian).row["mass"]
        row_times.append(time.perf_counter() - start)
    if not abs(norm - 1) < 1e-11:
        raise SystemExit(f"{kind}: the norm became {norm}")
    return {"step": step, "transforms": transforms, "communication": communication, "row": min(row_times)}


if __name__ == "__main__":
    from mpi4py import MPI

    parser = argparse.ArgumentParser()
    for name in ("kind", "points", "steps"):
        parser.add_argument(name, type=str if name == "kind" else json.loads)
    parser.add_argument("--batches", type=int, default=5)
    parser.add_argument("--rows", type=int, default=2)
    parser.add_argument("--no-overlap", action="store_true", help="send each array in one round, after all work on it")
    options = vars(parser.parse_args())
    if options.pop("no_overlap"):
        layout.MESSAGE_POINTS = 2**40
    result = time_steps(**options)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
