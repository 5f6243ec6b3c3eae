"""Runs of mixtures, spinors and tubes from case files: the references, resuming, and what is stored."""

import json
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from parbec import InputError, open_run, run
from parbec.core.errors import Stopped
from parbec.parallel.collective import on_root

COMM = MPI.COMM_WORLD
TESTS = Path(__file__).parents[1]
PENCILS = ["grid.ranks=[2, 2]"] * (COMM.size == 4)
MIXTURE = """
grid = { points = [11, 10, 7], size = [8, 8, 6] }
model = { omega = 0.5, trap = [1, 1.2, 1.5], kappa = [[10, 6], [6, 12]], lambda = 3, rabi = 0.7 }
components.Up = { share = 0.7, vortices = [[0.3, 0.1]] }
components.down = { mass_ratio = 1.2, moment = -0.5 }
ground_state = { starts = 1, tolerance = 2e-2 }
output = { observables_every = 0.02, snapshots_every = 0.04, count_vortices = true }
[dynamics]
until = 0.04
dt = 0.01
components.down = { trap = [1.3, 1, 1], shift = [0.4, 0, 0], imprint = "exp(0.2j*y)" }
"""


@pytest.fixture
def go(shared_tmp):
    on_root(COMM, lambda: (shared_tmp / "mixture.toml").write_text(MIXTURE))

    def start(name, *overrides, **options):
        try:
            settings = {"output": shared_tmp / name, "overrides": [*PENCILS, *overrides], "quiet": True} | options
            return open_run(run(shared_tmp / "mixture.toml", **settings))
        finally:
            COMM.Barrier()

    return start


@pytest.mark.parametrize("name", ["mixture_3d", "mixture_ground_3d", "rabi_2d", "spin_one_2d", "tube_3d", "sheet_3d"])
def test_references(shared_tmp, name):
    case = TESTS / "reference" / f"{name}.toml"
    overrides = ["output.paraview=false", *(PENCILS if name.endswith("3d") else [])]
    result = open_run(run(case, output=shared_tmp / name, overrides=overrides, quiet=True))
    expected = json.loads(case.with_suffix(".json").read_text())
    assert {column: result.observables[column][-1] for column in expected} == pytest.approx(expected, abs=1e-6)
    assert result.verdict == "sound"


def test_a_mixture_that_is_stopped_after_every_step_equals_an_unbroken_one(go):
    unbroken, stops = go("unbroken"), 0
    while stops < 60:
        try:
            broken = go("broken", walltime=1e-6)
            break
        except Stopped:
            stops += 1
    assert 6 < stops < 60
    assert np.allclose(broken.snapshots[-1].psi(), unbroken.snapshots[-1].psi(), rtol=0, atol=1e-11)
    for name, column in unbroken.observables.items():
        assert broken.observables[name] == pytest.approx(column, abs=1e-10)
    with pytest.raises(InputError, match=r"differs in components\.down\.moment"):
        go("broken", "components.down.moment=1")


def test_what_a_mixture_stores(go):
    result = go("run")
    last, row = result.snapshots[-1], {name: column[-1] for name, column in result.observables.items()}
    assert result.components == last.components == ("Up", "down") and last.psi().shape == (2, 11, 10, 7)
    assert list(row).index("vortices") == list(row).index("energy_rotation") + 1
    assert row["down_center_x"] - row["Up_center_x"] == pytest.approx(0.4, abs=0.1)
    assert last["down"].column_density().sum() * 64 / 110 == pytest.approx(row["down_mass"], rel=2e-3)
    assert np.array_equal(last.slice("y")[1], last["down"].slice("y"))
    densities = np.abs(last.psi()) ** 2
    items = {
        each.get("Name"): each[0].text
        for each in ElementTree.parse(next(result.folder.glob("*.x*mf"))).iter("Attribute")
    }
    for name, expected in {"density": densities.sum(axis=0), "down_density": densities[1]}.items():
        path, dataset = items[name].split(":")
        with h5py.File(result.folder / path, locking=False) as file:
            assert file.attrs["format_version"] == 2
            assert np.allclose(file[dataset][()].T, expected, rtol=1e-6)


def test_a_mixture_starts_from_its_snapshot(go, shared_tmp):
    first = go("first")
    text = (
        MIXTURE.replace("share = 0.7, vortices = [[0.3, 0.1]]", "")
        .replace("ground_state =", "#")
        .split("components.down = { t")[0]
    )
    on_root(COMM, lambda: (shared_tmp / "mixture.toml").write_text(text))
    second = go("second", f"initial.file={first.ground_state.path}")
    assert np.allclose(second.snapshots[0].psi(), first.ground_state.psi(), rtol=0, atol=1e-13)
    assert "is scaled to" not in (second.folder / "run.log").read_text()


def test_a_faint_component_that_the_mesh_cannot_hold_spoils_the_verdict(shared_tmp):
    text = """
    grid = { points = [32, 32], size = [12, 12] }
    components = { bath = {}, few = { share = 0.002, psi = "exp(-(x**2 + y**2) / 2 + 1j*K*x)" } }
    dynamics = { until = 0.02, dt = 0.01 }
    """
    verdicts = []
    for name, wavenumber in (("slow", "1"), ("fast", "5.7")):
        case = shared_tmp / f"{name}.toml"
        on_root(COMM, lambda case=case, k=wavenumber: case.write_text(text.replace("K", k)))
        verdicts.append(open_run(run(case, output=shared_tmp / name, quiet=True)).verdict)
    assert verdicts == ["sound", "unresolved"]


def test_noise_seeds_the_empty_sublevels_of_a_spinor(shared_tmp):
    text = """
    grid = { points = [16, 15], size = [9, 9] }
    model = { spin = 1, beta = 20, beta_spin = -10, zeeman_quadratic = 0.5 }
    components.zero.share = 1
    dynamics = { until = 3, dt = 0.03, noise = 0.02 }
    """
    on_root(COMM, lambda: (shared_tmp / "quench.toml").write_text(text))
    plus = open_run(run(shared_tmp / "quench.toml", output=shared_tmp / "run", quiet=True)).observables["plus_mass"]
    assert plus[0] == pytest.approx(0.02**2 / 3, rel=0.05) and plus[-1] > 3 * plus[0]
