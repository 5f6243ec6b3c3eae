"""The lowest BdG modes of a dipolar cloud, against time steps of the same cloud and against SciPy's ARPACK.

python -m tools.benchmarks.modes [--side 64] [--count 20]
"""

import argparse
import functools
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import linalg

from parbec.core.arrays import Array
from tools.launching import launch
from tools.tables import print_table

TOLERANCE, STEPS = 1e-6, 50
PATIENCE = 8  # ARPACK is given up after this many times parbec's time
METHODS = {
    "parbec": "parbec",
    "inverse": "ARPACK, inverted by preconditioned conjugate gradients",
    "plain": "ARPACK, on the square of the operator",
}


class OutOfTime(Exception):
    """ARPACK has passed its deadline."""


def measure(method: str, side: int, count: int, limit: float) -> dict[str, Any]:
    """The results of one method, with its CPU time on one rank and its wall time. It starts MPI."""
    from parbec import Grid, Model, excitations, ground_state, initial_state
    from parbec.bdg.operator import BdGOperator
    from parbec.bdg.reconvergence import make_real
    from parbec.model.hamiltonian import Hamiltonian
    from parbec.model.hessian import Hessian
    from parbec.timestepping.integrator import FixedSteps

    grid, model = Grid(points=[side] * 3, size=[14, 13, 10]), Model(trap=(1, 1.15, 1.9), kappa=100, lambda_=70, lhy=60)
    psi, hamiltonian = initial_state(grid, model), Hamiltonian(grid, model)
    ground_state(psi, model)
    make_real(psi, hamiltonian.equation)
    found: dict[str, Any] = {}
    if method == "parbec":
        ends: list[float] = []
        FixedSteps(psi.copy(), hamiltonian, until=STEPS * 1e-3, dt=1e-3).run(lambda: ends.append(time.process_time()))
        found["step"] = float(np.median(np.diff(ends)))
    start, clock = time.process_time(), time.perf_counter()
    if method == "parbec":
        modes = excitations(psi, model, count, tolerance=TOLERANCE)
        found |= {"frequencies": modes.frequencies.tolist(), "residual": modes.residuals.max()}
        found["applications"] = modes.applications
    else:
        operator = BdGOperator(Hessian(psi, hamiltonian))
        try:
            found = arpack(operator, method, count, start + limit)
        except OutOfTime:
            found = {}
        found["applications"] = operator.applications
    return found | {
        "seconds": time.process_time() - start,
        "clock": time.perf_counter() - clock,
        "rank": grid.comm.rank,
    }


def arpack(operator: Any, method: str, count: int, deadline: float) -> dict[str, Any]:
    """The lowest frequencies of the BdG operator, and their largest residual."""
    length, signs = operator.length, np.array([[1.0], [-1.0]])
    operator.tune_preconditioner(3.0)  # about the twentieth frequency

    def linear(function: Callable[[Array], Array], size: int = 2 * length) -> Any:
        return linalg.LinearOperator((size, size), function, dtype=float)

    def apply(vector: Array) -> Array:
        if time.process_time() > deadline:
            raise OutOfTime
        operator.apply(vector.reshape(2, -1), out := np.empty((2, length)))
        return out

    def precondition(vector: Array) -> Array:
        operator.precondition(result := vector.reshape(2, -1).copy())
        return result

    def inverse(vector: Array) -> Array:
        operator.project(source := signs * vector.reshape(2, -1))
        return np.asarray(linalg.cg(linear(apply), source.ravel(), rtol=TOLERANCE / 10, M=linear(precondition))[0])

    def square(f: Array) -> Array:
        """It takes u + v to omega^2 (u + v). The state itself is moved out of the way."""
        operator.project(pair := np.array([f, f]))
        return np.asarray(apply(signs * apply(pair))[0] + 100 * (f - pair[0]))

    operator.fill_with_noise(first := np.empty((2, length)), 0)
    eigs = functools.partial(linalg.eigs, k=count, tol=TOLERANCE / 10)
    if method == "inverse":
        values, vectors = eigs(linear(inverse), which="LR", v0=first.ravel())
        frequencies, modes = 1 / values.real, vectors.real.T.reshape(count, 2, -1)
    else:
        values, vectors = eigs(linear(square, length), which="SR", v0=first[0], ncv=4 * count, maxiter=10**6)
        frequencies = np.sqrt(values.real)
        pairs = zip(vectors.real.T, frequencies, strict=True)
        modes = np.array([f + signs * apply(np.array([f, f])) / omega for f, omega in pairs])
    pairs = zip(modes, frequencies, strict=True)
    residual = max(np.linalg.norm(apply(x) - omega * signs * x) / np.linalg.norm(x) for x, omega in pairs)
    return {"frequencies": sorted(frequencies.tolist()), "residual": residual}


def compare(side: int, count: int) -> None:
    """Launch each method, and print the table."""

    def launched(ranks: int, method: str, limit: float = 0.0) -> Any:
        options = ("--side", side, "--count", count, "--only", method, "--limit", limit)
        return json.loads(launch(ranks, sys.executable, "-m", "tools.benchmarks.modes", *options, timeout=7200))

    own, two = launched(1, "parbec"), launched(2, "parbec")

    def row(method: str) -> list[str]:
        found = own if method == "parbec" else launched(1, method, PATIENCE * own["seconds"])
        over, seconds = "" if "residual" in found else "over ", found["seconds"]
        costs = [
            found["applications"],
            f"{seconds:.1f}",
            f"{seconds / own['step']:.0f}",
            f"{seconds / own['seconds']:.1f}",
        ]
        if over:
            return [METHODS[method], *(f"{over}{cost}" for cost in costs), "", ""]
        apart = np.abs(np.subtract(found["frequencies"], own["frequencies"])).max()
        return [METHODS[method], *map(str, costs), f"{found['residual']:.0e}", f"{apart:.0e}"]

    header = ["Applications of the operator", "Seconds", "In time steps", "Ratio to parbec"]
    print_table([f"{count} modes at {side}³", *header, "Residual", "Difference of the frequencies"], map(row, METHODS))
    print(f"\nTwo ranks are {own['clock'] / two['clock']:.2f} times as fast as one.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--side", type=int, default=64)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--only", choices=METHODS, help="measure one method in this process, and print JSON")
    parser.add_argument("--limit", type=float, default=3600, help="the seconds after which ARPACK is given up")
    given = parser.parse_args()
    if not given.only:
        compare(given.side, given.count)
    elif not (result := measure(given.only, given.side, given.count, given.limit)).pop("rank"):
        print(json.dumps(result))
