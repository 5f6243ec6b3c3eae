"""The errors that a convergence study measures, against the true errors of problems with an exact solution."""

import csv
import math
import tomllib

import numpy as np
import pytest
from mpi4py import MPI

import parbec
from parbec.core.errors import Stopped

AMPLE = {"points": [24, 24], "size": [12, 12]}
DISPLACED = {"psi": "exp(-((x - 1)^2 + y^2) / 2)"}


def study(folder, case, **options):
    with (parbec.converge(case, output=folder, quiet=True, **options) / "convergence.csv").open() as file:
        rows = {row["column"]: row for row in csv.DictReader(file)}
    MPI.COMM_WORLD.barrier()
    return rows


def settings(folder, number):
    return tomllib.loads((folder / f"{number:03d}" / "case.toml").read_text())


def assert_measured(row, exact, cause=None, within=0.15):
    true_error = abs(float(row["value"]) - exact)
    assert true_error > 1e-10 and float(row["error"]) == pytest.approx(true_error, rel=within)
    assert cause in (None, row["cause"])


def test_a_small_box_in_the_energy_and_in_the_kohn_mode(shared_tmp):
    case = {"grid": {"points": [12, 15], "size": [6, 9]}, "model": {"trap": [1, 1.25]}, "ground_state": {}}
    rows = study(shared_tmp, case | {"excitations": {"count": 1}})
    assert_measured(rows["energy"], 1.125, "box")
    assert_measured(rows["frequency[0]"], 1, "box")
    assert "t" not in rows and rows["energy_dipolar"]["cause"] == "none"
    assert settings(shared_tmp, 3)["grid"].items() >= {"points": [18, 25], "size": [9, 15]}.items()


def test_a_coarse_grid_beside_an_axis_that_repeats(shared_tmp):
    grid = {"points": [12, 4, 12], "size": [12, 1, 12], "repeats": ["y"]}
    rows = study(shared_tmp, {"grid": grid, "ground_state": {"starts": 1}})
    assert_measured(rows["energy"], 1, "grid")
    assert settings(shared_tmp, 3)["grid"]["size"] == [18, 1, 18]


def test_a_loose_residual(shared_tmp):
    rows = study(shared_tmp, {"grid": AMPLE, "initial": DISPLACED, "ground_state": {"tolerance": 1e-2}})
    assert_measured(rows["center_x"], 0, "tolerance")


def test_fixed_steps_in_stages_with_components_and_laboratory_units(shared_tmp):
    case = {
        "atoms": {"species": "87Rb", "length_unit_um": 0.7},
        "grid": {"points": [24, 24], "size_um": [12, 12]},
        "components": {"a": {"number": 10}, "b": {"number": 20}},
        "model": {"trap_hz": [120, 120], "scattering_length_a0": 0, "transverse_hz": 1000},
        "dynamics": [{"until_ms": 0.6, "dt_ms": 0.2, "shift_um": [1, 0]}, {"until_ms": 1.2}],
    }
    rows = study(shared_tmp, case)
    assert_measured(rows["a_center_x_um"], math.cos(2 * math.pi * 0.12 * 1.2), "step")


def test_an_automatic_grid_that_grows(shared_tmp):
    release = {"until": 1.5, "dt": 0.75, "model": {"trap": [0, 0]}}
    case = {"grid": {"tolerance": 1e-2}, "model": {"trap": [1, 1]}, "dynamics": release}
    row = study(shared_tmp, case)["width_x"]
    true_error = abs(float(row["value"]) - math.sqrt((1 + 1.5**2) / 2))
    assert true_error < float(row["error"]) < 3 * true_error  # the errors of the box and of the grid partly cancel
    assert float(row["error_step"]) < 1e-12  # free flight is exact at any step
    final, larger = (parbec.open_run(shared_tmp / name).snapshots[-1].mesh for name in ("000", "004"))
    assert larger.spacing == pytest.approx(final.spacing) and larger.size[0] >= 1.49 * final.size[0]


def test_the_sides_that_the_gas_fills_stay(shared_tmp):
    grid = {"points": [8, 8, 8], "size": [2, 3, 5], "boundary": ["dirichlet", "periodic", "dirichlet"]}
    model = {"trap": [0, 0, 0], "potential": "2 * z^2"}
    case = {"grid": grid, "model": model, "initial": {"psi": "cos(pi * x / 2) * exp(-z^2)"}, "ground_state": {}}
    assert_measured(study(shared_tmp, case)["energy"], math.pi**2 / 8 + 1)
    assert settings(shared_tmp, 3)["grid"]["size"] == [2, 3, 7.5]


def test_an_adaptive_step_from_a_file_without_coordinates(shared_tmp):
    if MPI.COMM_WORLD.rank == 0:
        x = (np.arange(24) - 11.5) / 2
        np.save(shared_tmp / "psi.npy", np.exp(-((x[:, None] - 1) ** 2 + x**2) / 2))
    MPI.COMM_WORLD.barrier()
    dynamics = {"until": 1, "tolerance": 1e-2, "order": 2}
    case = {"grid": AMPLE, "initial": {"file": shared_tmp / "psi.npy"}, "dynamics": dynamics}
    rows = study(shared_tmp / "study", case)
    assert_measured(rows["center_x"], math.cos(1), "step")


def test_a_fixed_step_is_as_stable_on_the_finer_grid(shared_tmp):
    case = {
        "grid": {"points": [8, 4], "size": [2 * math.pi, 20], "boundary": "periodic"},
        "model": {"beta": 200, "trap": [0, 0]},
        "initial": {"psi": "1 + 1e-4 * cos(x)"},
        "dynamics": {"until": 1, "dt": 0.1},
    }
    rows, finer = study(shared_tmp, case, factor=2), settings(shared_tmp, 2)
    assert finer["grid"]["points"] == [16, 8] and finer["dynamics"]["dt"] == 0.1 / 4  # the same phase at the highest k
    assert float(rows["energy_kinetic"]["error_grid"]) < 1e-12 and "error_box" not in rows["energy"]


def test_it_resumes_with_a_plugin_and_refuses_another_study(shared_tmp):
    options = {"observables": {"twice": lambda psi: 2 * psi.t}, "factor": 1.1}
    case = {"grid": AMPLE, "initial": DISPLACED, "dynamics": {"until": 0.25, "dt": 0.125}}
    with pytest.raises(Stopped):
        study(shared_tmp, case, walltime=1e-3, **options)
    assert not (shared_tmp / "convergence.csv").exists()
    rows = study(shared_tmp, case, **options)
    assert_measured(rows["center_x"], math.cos(0.25), "step")
    assert float(rows["twice"]["value"]) == 0.5
    with pytest.raises(parbec.InputError, match=r"with --factor 1\.1"):
        study(shared_tmp, case)
    with pytest.raises(parbec.InputError, match="is a convergence study"):
        parbec.scan(case, {"model.beta": [0]}, output=shared_tmp)
    with pytest.raises(parbec.InputError, match="already reached"):
        study(shared_tmp, case, overrides=["dynamics.until=0.125"], **options)
