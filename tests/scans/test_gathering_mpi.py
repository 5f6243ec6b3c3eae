"""What scan.csv says of damaged points and of binding, and what a continued point starts from."""

import csv
import os
import shutil
import sys

import pytest
from mpi4py import MPI

import parbec
from parbec.runner.log import Log
from parbec.scans.gathering import gather
from parbec.scans.scan_folder import ScanFolder

__test__ = MPI.COMM_WORLD.size == 1  # one rank gathers a scan, and prepares its points
GRID = {"points": [20, 20], "size": [9, 9]}
SWING = {"grid": GRID, "dynamics": {"until": 0.08, "dt": 0.02}, "output": {"observables_every": 0.02}}


@pytest.fixture(autouse=True)
def _without_pictures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def rows_in(folder):
    with (folder / "scan.csv").open() as file:
        return list(csv.DictReader(file))


def scan(folder, case, vary, **options):
    return rows_in(parbec.scan(case, vary, output=folder, quiet=True, **options))


def test_a_table_that_is_cut_short_is_never_a_result(tmp_path):
    [whole] = scan(tmp_path, SWING, "model.beta=1")
    assert whole["t"] == "0.08" and "binding" not in whole
    os.truncate(path := tmp_path / "000/observables.csv", path.stat().st_size * 2 // 3)
    [row] = scan(tmp_path, SWING, "model.beta=1")
    assert list(row.items()) == list(whole.items())

    (tmp_path / "000/observables.h5").unlink()
    gather(ScanFolder(tmp_path), Log(speaks=False, quiet=True))
    [row] = rows_in(tmp_path)
    assert row["verdict"] == "failed" and "cut short" in row["problem"] and "t" not in row


@pytest.mark.parametrize("task", [{"ground_state": {"starts": 1}}, {"dynamics": {"until": 0.02, "dt": 0.02}}])
def test_an_empty_component_is_continued_from_its_own_initial_condition(tmp_path, task):
    case = {"grid": GRID, "components": {"a": {}, "b": {}}, "initial": {"psi": "exp(-((x - 1)^2 + y^2) / 2)"}} | task
    rows = scan(tmp_path, case, "components.a.share=0,1,0.25", continued=True)
    assert [float(row["a_mass"]) for row in rows] == pytest.approx([0, 1, 0.25])
    assert float(rows[2]["b_center_x"]) == pytest.approx(float("dynamics" in task), abs=1e-3)


def test_binding_is_given_where_nothing_confines_the_ground_state(tmp_path):
    case = {"grid": {"points": [8, 8], "size": [9, 9]}, "ground_state": {"starts": 1}}
    rows = scan(tmp_path, case, "model.trap=[1, 1],[0, 0]")
    assert [row["binding"] for row in rows] == ["", "gas"]


def test_a_continued_point_takes_its_box_from_the_state_before(tmp_path):
    case = {"grid": {"tolerance": 1e-4}, "dynamics": {"until": 0.1, "dt": 0.05}}
    rows = scan(tmp_path, case, "model.trap=[1, 1],[0, 0]", continued=True)
    assert float(rows[1]["width_x"]) == pytest.approx((1.01 / 2) ** 0.5, rel=1e-3)  # a free Gaussian


def test_a_point_that_has_run_too_far_names_a_cure_that_a_scan_has(tmp_path, capsys):
    scan(tmp_path, SWING, "model.beta=1")
    scan(tmp_path, SWING, "model.beta=1", overrides=["dynamics.until=0.04"])
    assert f"remove {tmp_path / '000'} to replace it" in capsys.readouterr().err
    shutil.rmtree(tmp_path / "000")
    assert scan(tmp_path, SWING, "model.beta=1", overrides=["dynamics.until=0.04"])[0]["t"] == "0.04"
