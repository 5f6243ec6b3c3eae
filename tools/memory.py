"""Measure the peak memory of whole runs, and compare it with the limits and with what `parbec check` predicts.

The figure is the sum of the ranks' peak resident sizes, less that of the same run on a tiny grid, which is the
interpreters. Each run turns, and writes observables, Eulerian snapshots and a checkpoint.
"""

import argparse
import functools
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from parbec.case.case import Case
from parbec.case.reading import read_settings
from parbec.runner.needs import memory_needed, readable

ALLOWED_ERROR = 0.15
CASE = """
[model]
omega = 0.5
kappa = 20
[dynamics]
until = 0.002
dt = 0.001
[output]
count_vortices = true
"""
DIPOLES = ("model.lambda=8", "model.dipole_axis=[1,0,1]")
# What each kind of run changes in the case, and its limit in bytes a point.
KINDS = {
    "contact": ((), 64),
    "free": (DIPOLES, 144),
    "dirichlet": ((*DIPOLES, "model.dipole_solver=dirichlet"), 144),
    "cutoff": ((*DIPOLES, "model.dipole_solver=cutoff"), 144),
    "damping": (("model.damping=1e-4",), math.inf),
    "ground state": (("ground_state.starts=2", "ground_state.tolerance=0.1"), math.inf),
}
_RUN_AND_REPORT = """
import resource, sys
from parbec.cli.main import main
status = main(sys.argv[1:])
from mpi4py import MPI
peak = MPI.COMM_WORLD.reduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
if peak:
    print(peak)
sys.exit(status)
"""


class Trial(NamedTuple):
    kind: str
    side: int
    ranks: tuple[int, int]


LARGE = [Trial("contact", 512, (2, 1)), Trial("free", 384, (2, 1))]
SMALL = [
    *(Trial(kind, 192, ranks) for kind in ("contact", "free") for ranks in ((1, 1), (2, 1), (2, 2))),
    *(Trial(kind, 192, (2, 1)) for kind in KINDS if kind not in ("contact", "free")),
]


class Result(NamedTuple):
    measured: float  # bytes a point
    predicted: float
    interpreter: float  # bytes a rank


def _run(trial: Trial) -> tuple[int, int]:
    """The measured peak over all ranks, and the predicted size of their fields."""
    size = math.prod(trial.ranks)
    changes = [f"grid.points={[trial.side] * 3}", "grid.size=[12,12,12]", f"grid.ranks={list(trial.ranks)}"]
    changes += KINDS[trial.kind][0]
    with tempfile.TemporaryDirectory(prefix="parbec-memory-") as scratch:
        case = Path(scratch, "case.toml")
        case.write_text(CASE)
        launcher = ["mpirun", "--oversubscribe", "--timeout", "3000", "-n", str(size), sys.executable]
        command = [*launcher, "-c", _RUN_AND_REPORT, "run", str(case), "--quiet", *(f"--set={c}" for c in changes)]
        done = subprocess.run(command, cwd=scratch, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{trial} failed:\n{done.stderr}")
        return int(done.stdout), size * memory_needed(Case(read_settings(case, changes)), trial.ranks).fields_per_rank


@functools.cache
def _fill_kernel_cache() -> None:
    """The compiler takes memory too, so no run that is measured may need it."""
    _run(Trial("contact", 16, (1, 1)))


def measure(trial: Trial) -> Result:
    _fill_kernel_cache()
    interpreters = _run(trial._replace(side=16))[0]
    peak, predicted = _run(trial)
    points = trial.side**3
    return Result((peak - interpreters) / points, predicted / points, interpreters / math.prod(trial.ranks))


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/memory", description=__doc__)
    parser.add_argument(
        "--only", choices=["small", "large"], help="the large runs need 8 GB of memory and 9 GB of disk"
    )
    trials = {"small": SMALL, "large": LARGE, None: SMALL + LARGE}[parser.parse_args().only]
    print("| Run | Grid | Ranks | Measured, bytes a point | Predicted | Error | Interpreter |\n" + "|---" * 7 + "|")
    failures = 0
    for trial in trials:
        measured, predicted, interpreter = measure(trial)
        error = predicted / measured - 1
        failed = measured > KINDS[trial.kind][1] or abs(error) > ALLOWED_ERROR
        failures += failed
        print(
            f"| {trial.kind} | {trial.side}^3 | {trial.ranks[0]} x {trial.ranks[1]} | {measured:.1f} | {predicted:.1f} "
            f"| {error:+.0%} | {readable(interpreter)} |{' FAILED' * failed}",
            flush=True,
        )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
