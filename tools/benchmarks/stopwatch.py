"""What each launch of parbec in the step benchmarks runs: `python -m tools.benchmarks.stopwatch KIND POINTS STEPS`.

It times the real loop of a run, from the end of one step to the end of a later one. As in the C baseline, half steps
are merged and the best of five batches counts. Rank 0 prints that batch as JSON, in seconds a step.
"""

import json
import sys
import time
from typing import Any

import numpy as np

from parbec import Grid, Model, initial_state
from parbec.analysis.observables import measure
from parbec.physics.hamiltonian import Hamiltonian
from parbec.simulation import Simulation

BATCHES, WARM_UP, DT = 5, 2, 1e-3
_DIPOLES = {"lambda_": 50, "dipole_axis": (1, 0.5, 1)}
# The boundary of each kind of run, and what it adds to the model.
KINDS: dict[str, tuple[str, dict[str, Any]]] = {
    "contact, Fourier basis": ("periodic", {}),
    "contact, sine basis": ("dirichlet", {}),
    "`cutoff`, Fourier basis": ("periodic", {**_DIPOLES, "dipole_solver": "cutoff"}),
    "`cutoff`, sine basis": ("dirichlet", {**_DIPOLES, "dipole_solver": "cutoff"}),
    "`dirichlet`, sine basis": ("dirichlet", {**_DIPOLES, "dipole_solver": "dirichlet"}),
    "`free`, sine basis": ("dirichlet", _DIPOLES),
    "stirrer": ("dirichlet", {"potential": "3 * exp(-((x - 1.5*cos(t))**2 + (y - 1.5*sin(t))**2 + z**2))"}),
}


def time_steps(kind: str, points: list[int], steps: int) -> dict[str, float]:
    boundary, additions = KINDS[kind]
    grid = Grid(points=points, size=[16] * len(points), boundary=boundary)
    strength: dict[str, Any] = {"kappa" if grid.dim == 3 else "beta": 200}
    model = Model(omega=0.7, trap=(1, 1.1, 2)[: grid.dim], **strength, **additions)
    psi, hamiltonian = initial_state(grid, model), Hamiltonian(grid, model)

    readings = []
    simulation = Simulation(psi, hamiltonian, until=(WARM_UP + BATCHES * steps) * DT, dt=DT)
    simulation.run(lambda _: readings.append((time.perf_counter(), grid.clock.transforms, grid.clock.communication)))
    batches = np.diff(readings[WARM_UP - 1 :: steps], axis=0) / steps
    step, transforms, communication = batches[batches[:, 0].argmin()]

    rows = []
    for _ in range(3):
        start = time.perf_counter()
        mass = measure(psi, hamiltonian).row["mass"]
        rows.append(time.perf_counter() - start)
    if not abs(mass - 1) < 1e-11:
        raise SystemExit(f"{kind}: the mass became {mass}")
    return {"step": step, "transforms": transforms, "communication": communication, "row": min(rows)}


if __name__ == "__main__":
    from mpi4py import MPI

    result = time_steps(sys.argv[1], json.loads(sys.argv[2]), int(sys.argv[3]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
