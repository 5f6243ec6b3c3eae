"""A mixture's run as format 2 first stored it. Every later release must open and resume it, so never remake it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from parbec import open_run, run
from parbec.parallel.collective import on_root

STORED = Path(__file__).parents[1] / "data" / "version_2"


def test_it_opens():
    stored = open_run(STORED)
    last, row = stored.snapshots[-1], {name: column[-1] for name, column in stored.observables.items()}
    assert stored.components == ("light", "heavy") and last.t == row["t"] == 0.04
    [line] = last["light"].vortex_lines()
    assert np.linalg.norm(np.diff(line, axis=0), axis=1).sum() == pytest.approx(row["light_vortex_length"])
    assert last["heavy"].column_density().sum() * 49 / 72 == pytest.approx(row["heavy_mass"], rel=1e-3)
    (_, (u, _)), (_, (k, _)) = last["heavy"].flight_image(1e6), last["heavy"].momentum_image()
    assert u[-1] == pytest.approx(1e6 * k[-1] / 1.5, rel=1e-4)


def test_it_resumes_as_a_fresh_run_goes_on(shared_tmp):
    on_root(MPI.COMM_WORLD, lambda: shutil.copytree(STORED, shared_tmp / "resumed"))
    resumed, fresh = (
        open_run(run(STORED / "case.toml", output=shared_tmp / name, overrides=["dynamics.until=0.06"], quiet=True))
        for name in ("resumed", "fresh")
    )
    assert "Resuming from t = 0.04" in on_root(MPI.COMM_WORLD, (resumed.folder / "run.log").read_text)
    for name, column in resumed.observables.items():
        np.testing.assert_allclose(column, fresh.observables[name], atol=1e-10, err_msg=name)
    np.testing.assert_allclose(resumed.snapshots[-1].psi(), fresh.snapshots[-1].psi(), atol=1e-11)
    np.testing.assert_allclose(
        fresh.snapshots[1].flight_image(2)[0], resumed.snapshots[1].flight_image(2)[0], atol=1e-11
    )
