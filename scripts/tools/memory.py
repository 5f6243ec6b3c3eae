"""Measure the peak memory of whole runs, and compare it with the limits and with what `parbec check` estimates.

The figure is the sum of the ranks' peak resident sizes, less that of the same run on a tiny grid, which is the
interpreters. Each run rotates, and writes observables, Eulerian snapshots and a checkpoint. The part "blocks" gives
four ranks the blocks that they would hold among thousands, and also resumes each run.
"""

import argparse
import functools
import math
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parbec.case.case import Case
from parbec.case.reading import read_settings
from parbec.core.arrays import Shape
from parbec.runner.resources import field_bytes
from tools.launching import launch
from tools.tables import print_table

MOST_OVER, MOST_UNDER = 1.1, 0.85  # the measured peak over the estimated one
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
CUTOFF = (*DIPOLES, "model.dipole_solver=cutoff")
MINIMISE = ("ground_state.starts=2", "ground_state.tolerance=0.3")  # it must iterate, to touch all its fields
# What each kind of run changes in the case, and its limit in bytes per point on a cube of at least 256^3.
KINDS = {
    "Contact": ((), 64),
    "`free`": (DIPOLES, 72),
    "`dirichlet`": ((*DIPOLES, "model.dipole_solver=dirichlet"), math.inf),
    "`cutoff`": (CUTOFF, 72),
    "Damping": (("model.damping=1e-4",), math.inf),
    "Ground state from two initial guesses": (MINIMISE, math.inf),
    "Potential from a file": (("model.omega=400",), math.inf),  # so that the ranks exchange its columns again
    "`cutoff`, after a ground state": ((*CUTOFF, *MINIMISE), math.inf),
    "`cutoff`, after one initial guess": ((*CUTOFF, *MINIMISE, "ground_state.starts=1"), math.inf),
    "`free`, after a ground state": ((*DIPOLES, *MINIMISE), math.inf),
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
    """A run to measure. `kind` is a key of KINDS."""

    kind: str
    points: Shape
    ranks: Shape
    resumed: bool = False


class Result(NamedTuple):
    """The measured peak, per grid point and divided by the estimate, and the wall time."""

    bytes_a_point: float
    over_predicted: float
    seconds: float


PARTS = {
    "cubes": [
        *(Trial(kind, (256,) * 3, ranks) for kind in ("Contact", "`free`") for ranks in ((1, 1), (2, 1), (2, 2))),
        *(Trial(kind, (192,) * 3, (2, 1)) for kind in ("`dirichlet`", "`cutoff`", "Damping")),
        Trial("Ground state from two initial guesses", (192,) * 3, (2, 1)),
        Trial("Potential from a file", (192,) * 3, (2, 1)),
    ],
    # As at 1024^3 on 1024 ranks beside an ordinary block of that size, at 1024^3 on 4096, and at 2048^3 on 2048.
    "blocks": [
        Trial("Contact", (256, 128, 128), (4, 1)),
        Trial("Contact", (4, 1024, 1024), (4, 1)),
        Trial("Contact", (4, 2048, 2048), (4, 1)),
        Trial("`cutoff`, after a ground state", (4, 1024, 1024), (4, 1), resumed=True),
        Trial("`free`, after a ground state", (32, 32, 1024), (2, 2), resumed=True),
        Trial("`cutoff`, after one initial guess", (4, 2048, 2048), (4, 1), resumed=True),
    ],
}


def _run(trial: Trial) -> tuple[int, int, float]:
    """The measured peak over all ranks, the estimated size of their fields, and the seconds that it all took."""
    size, began, peaks = math.prod(trial.ranks), time.monotonic(), []
    changes = [f"grid.points={list(trial.points)}", "grid.size=[12,12,12]", f"grid.ranks={list(trial.ranks)}"]
    changes += KINDS[trial.kind][0]
    with tempfile.TemporaryDirectory(prefix="parbec-memory-") as scratch:
        case = Path(scratch, "case.toml")
        case.write_text(CASE)
        if "file" in trial.kind:
            np.save(table := Path(scratch, "potential.npy"), np.zeros(trial.points))
            changes.append(f"model.potential_file={table}")
        command = [sys.executable, "-c", _RUN_AND_REPORT, "run", case, "--quiet", *(f"--set={c}" for c in changes)]
        for extension in [[], ["--set=dynamics.until=0.003"]][: 1 + trial.resumed]:
            peaks.append(int(launch(size, *command, *extension, cwd=scratch).split()[-1]))
        predicted = size * field_bytes(Case(read_settings(case, changes)), trial.ranks)
    return max(peaks), predicted, time.monotonic() - began


@functools.cache
def _interpreters(ranks: Shape) -> int:
    """The compiler takes memory too, so the first run only fills the cache of kernels."""
    if not _interpreters.cache_info().currsize:
        _run(Trial("`free`", (16,) * 3, (1, 1)))
    return _run(Trial("`free`", (16,) * 3, ranks))[0]


def measure(trial: Trial) -> Result:
    """Run a trial, and subtract the memory of the interpreters."""
    interpreters = _interpreters(trial.ranks)
    peak, predicted, seconds = _run(trial)
    return Result((peak - interpreters) / math.prod(trial.points), (peak - interpreters) / predicted, seconds)


def _rows(trials: list[Trial], failures: list[Trial]) -> Iterator[list[str]]:
    for trial in trials:
        measured, ratio, seconds = measure(trial)
        limit = KINDS[trial.kind][1] if min(trial.points) >= 256 else math.inf
        failures += [trial] * (measured > limit or not MOST_UNDER <= ratio <= MOST_OVER)
        shapes = [" x ".join(map(str, shape)) for shape in (trial.points, trial.ranks)]
        yield [trial.kind, *shapes, f"{measured:.1f}", f"{ratio:.2f}", f"{seconds:.1f}"]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/memory", description=__doc__)
    parser.add_argument("--only", choices=list(PARTS))
    only = parser.parse_args().only
    failures: list[Trial] = []
    trials = [trial for name, part in PARTS.items() if only in (None, name) for trial in part]
    header = ["Run", "Points", "Ranks", "Bytes per point", "Measured / estimated", "Seconds"]
    print_table(header, _rows(trials, failures))
    for trial in failures:
        print(f"FAILED: {trial}")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
