"""The commands `parbec check` and `parbec example`."""

import re

import h5py
import numpy as np
import pytest

from parbec.case.bundled import example_names
from parbec.cli.main import main

CASE = """\
grid = { points = [32, 32, 16], size = [16, 16, 8] }
model = { kappa = 200, lambda = 80 }
initial.psi = "exp(-x^2)"
dynamics = { until = 1, dt = 0.01, model.kappa = 400 }
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)

    def run(*words):
        return main(words), *capsys.readouterr()

    return run


def test_check_prints_derived_numbers_and_writes_nothing(command, tmp_path):
    status, out, _ = command("check", "case.toml", "--ranks", "64", "--set", "dynamics.until=2")
    assert status == 0
    for part in (
        "eps_dd = 0.4, beta = 120, eta = -240",
        "eps_dd = 0.2",
        "200 steps",
        "8 x 8 pencils",
        "Memory",
        "Disk",
    ):
        assert part in out
    # The Thomas-Fermi mu of this cloud is 4.47, and the healing length is 1 / sqrt(2 mu).
    assert float(re.search(r"healing length about (\S+)", out)[1]) == pytest.approx(0.3345, abs=1e-3)
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_check_does_not_start_mpi(tmp_path, mpirun):
    (tmp_path / "case.toml").write_text(CASE)
    script = "import sys, parbec.cli.main as m; sys.exit(m.main(['check', 'case.toml']) or 'mpi4py.MPI' in sys.modules)"
    assert mpirun("-c", script).returncode == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("check missing.toml", "No such file"),
        ("check .", "directory"),
        ("check case.toml --ranks 0", "--ranks: must be at least 1"),
        ("check case.toml --ranks 513", "use 512 ranks"),
        ("check case.toml --ranks 3 --set grid.ranks=[2,2]", "grid.ranks"),
        ("check case.toml --set grid.points=[32768,32768,32768]", "one rank needs"),
        ("check case.toml --set initial.psi=0", "initial.psi: is zero"),
        ("check case.toml --set initial.file=missing.npy", "initial.file"),
        ("example supersold", "did you mean supersolid?"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(command, words, cause):
    status, out, err = command(*words.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_cluster_run_can_be_planned_on_a_small_machine(command):
    status, out, _ = command("check", "case.toml", "--ranks", "262144", "--set", "grid.points=[4096,4096,4096]")
    assert status == 0
    assert "need a larger one" in out and "one x plane in 4096" in out


def test_a_snapshot_with_another_length_unit_is_refused(command, tmp_path):
    (tmp_path / "drop.toml").write_text(command("example", "dy_droplet")[1])
    with h5py.File(tmp_path / "old.h5", "w") as file:
        file.update(psi=np.ones((8, 8, 8), complex), **dict.fromkeys("xyz", np.arange(8.0) - 3.5))
        file.attrs["scale_length_um"] = 0.5
    words = ("check", "drop.toml", "--set", "initial.file=old.h5")
    assert "atoms.length_unit_um: must be 0.5" in command(*words)[2]
    status, out, _ = command(*words, "--set", "atoms.length_unit_um=0.5")
    assert status == 0 and "length 0.5 um" in out


def test_examples_are_listed_and_each_checks(command, tmp_path):
    listing = command("example")[1]
    for name in example_names():
        text = command("example", name)[1]
        assert re.search(rf"^{name} +{re.escape(text.splitlines()[0][2:])}$", listing, re.M)
        (tmp_path / "copy.toml").write_text(text)
        assert command("check", "copy.toml", "--ranks", "64")[0] == 0, name
        assert "unsafe" not in command("check", "copy.toml")[1], name


@pytest.mark.parametrize(("dt_ms", "unsafe"), [(1.0, True), (0.125, True), (0.08, False)])
def test_check_tells_an_unsafe_step_and_gives_a_safe_one(command, tmp_path, dt_ms, unsafe):
    # This cloud blows up within 12 ms at the first two steps, and keeps its energy at the third.
    (tmp_path / "dy.toml").write_text(
        f"""atoms = {{ species = "164Dy", number = 10000 }}
        grid = {{ points = [28, 28, 24], size_um = [15, 15, 10] }}
        model = {{ trap_hz = [50, 50, 130], scattering_length_a0 = 120, lhy = true }}
        dynamics = {{ until_ms = 30, dt_ms = {dt_ms} }}"""
    )
    status, out, _ = command("check", "dy.toml")
    assert status == 0 and ("dt is unsafe" in out) == unsafe
    assert 0.04 < float(re.search(r"up to dt_ms=([\d.]+)", out)[1]) <= 0.08
