"""Runs that releases 1.0 and 1.1 stopped midway. Each folder also has the last row of that release's unbroken run."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from parbec import open_run, run
from parbec.parallel.collective import on_root

COMM = MPI.COMM_WORLD
STOPPED = Path(__file__).parents[1] / "data" / "stopped"


def resumed(name, folder, prepare=lambda: None):
    on_root(COMM, lambda: (shutil.copytree(STOPPED / name, folder), prepare()))
    result = open_run(run(STOPPED / name / "case.toml", output=folder, quiet=True))
    unbroken = np.genfromtxt(folder / "unbroken.csv", delimiter=",", names=True)
    # The minimiser of release 1.0 took another path to its tolerance of 1e-7.
    for column in unbroken.dtype.names:
        assert result.observables[column][-1] == pytest.approx(unbroken[column], abs=1e-6 if "1.0" in name else 1e-8)
    return result, on_root(COMM, (folder / "run.log").read_text)


@pytest.mark.parametrize(
    ("name", "place", "verdict"),
    [
        ("1.0_screening", "the energy minimisation\ninitial guess 2 of 2", "marginal"),
        ("1.0_orienting", "the energy minimisation\niteration 7", "marginal"),
        ("1.1_refining", "the energy minimisation\niteration 21", "sound"),
        ("1.1_screening_automatic_grid", "the energy minimisation", "sound"),
        ("1.1_bdg_solver", "the BdG solver", "marginal"),
        ("1.1_second_stage", "from t = 0.8", "sound"),
        ("1.1_wigner_noise", "from t = 1.20426 ms", "sound"),
        ("1.1_unresolved", "from t = 0.52", "unresolved"),
    ],
)
def test_a_stopped_run_ends_as_its_own_release_would_have_ended_it(shared_tmp, name, place, verdict):
    result, log = resumed(name, shared_tmp / "run")
    assert f"Resuming {place}" in log and result.verdict == verdict
    assert ("the cloud collapses" in log) == (verdict == "unresolved")
    assert not (result.folder / "excitations.checkpoint.h5").exists()


def test_a_damaged_bdg_checkpoint_of_release_1_1_is_passed_over(shared_tmp):
    def flip_a_bit():
        content = bytearray((path := shared_tmp / "run" / "excitations.checkpoint.h5").read_bytes())
        content[-3000] ^= 1
        path.write_bytes(content)

    result, log = resumed("1.1_bdg_solver", shared_tmp / "run", flip_a_bit)
    assert "is damaged, so the BdG solver begins again" in log and len(result.excitations) == 2
