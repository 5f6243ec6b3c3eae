"""`--plugin` on the command line: killing and resuming, refusals, and errors in the user's code."""

import os
from pathlib import Path

import numpy as np
import pytest

from parbec import open_run
from parbec.cli.main import main
from tools import faults

PLUGIN = Path(__file__).with_name("feedback_plugin.py")
CASE = """
grid = { points = [19, 18, 17], size = [10, 10, 9] }
model = { omega = 0.3, trap = [1, 1.1, 1.2], kappa = 10 }
ground_state = { starts = 1, tolerance = 1e-5 }
dynamics = { until = 0.5, dt = 0.02, shift = [0.5, 0, 0] }
output = { observables_every = 0.05, snapshots_every = 0.25, checkpoint_minutes = 1e-9 }
"""


@pytest.fixture
def go(parbec_cli, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)

    def start(*options, ranks=None, fault=""):
        return parbec_cli("run", "case.toml", *options, ranks=ranks, env=os.environ | {"FAULT": fault})

    return start


@pytest.mark.slow
def test_a_run_is_killed_fails_and_resumes_on_other_ranks_and_equals_an_unbroken_one(go, tmp_path):
    assert go("--plugin", PLUGIN, "--output=unbroken").returncode == 0
    assert go("--plugin", PLUGIN, ranks=3, fault="kill").returncode != 0
    checkpoint = (tmp_path / "case" / "checkpoint.h5").read_bytes()

    without = go()
    assert without.returncode == 2 and "--plugin: is missing: this run has terms and" in without.stderr
    for fault, error in [("one rank", "a bug"), ("all ranks", "a bug"), ("refused on one rank", "must be a function")]:
        done = go("--plugin", PLUGIN, ranks=2, fault=fault)
        assert done.returncode == 1 and done.stderr.count("Traceback") == 1 and error in done.stderr, done.stderr
        assert done.stderr.partition("Traceback")[2].split('"')[1] == str(PLUGIN)  # its first frame
        assert (tmp_path / "case" / "checkpoint.h5").read_bytes() == checkpoint

    done = go("--plugin", PLUGIN, "--set=grid.ranks=[2,2]", ranks=4)
    assert done.returncode == 0 and "Resuming from t = 0.28" in done.stdout, done.stderr
    assert faults.difference(tmp_path / "case", tmp_path / "unbroken") < 1e-11
    result = open_run(tmp_path / "case")
    assert list(result.observables["calls"]) == [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6]
    assert abs(result.observables["energy_force"][-1]) > 0.01 and result.verdict == "sound"
    assert np.array_equal(result.to_xarray().momentum.isel(t=-1), result.observables["momentum"][-1])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "--plugin: cannot read"),
        ("terms = [", "line 1: SyntaxError"),
        ("x = 1", "sets none of terms, observables and callbacks"),
        ("import parbec\nterms = [parbec.Term]", "must be an instance of Term"),
        ("term = []\nobservables = {}", "sets term; did you mean terms?"),
        ("from parbec import *", "sets none of"),
        ("callbacks = [print]", "callbacks: must be a list such as"),
        ("observables = [print]", "observables: must be a dictionary"),
        ("observables = {'a,b': print}", "must be a name of its own"),
        ("observables = {'width_x': print}", "is a name of parbec's own columns"),
        ("import parbec\ncallbacks = [parbec.Callback(print, every_ms=1)]", "needs a case with [atoms]"),
    ],
)
def test_a_bad_plugin_gets_one_message(tmp_path, capsys, source, message):
    (tmp_path / "case.toml").write_text(CASE)
    if source:
        (tmp_path / "mine.py").write_text(source)
    assert main(["check", str(tmp_path / "case.toml"), "--plugin", str(tmp_path / "mine.py")]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


def test_check_names_the_plugin_and_counts_its_memory(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(CASE)
    fields = []
    for options in ([], ["--plugin", str(PLUGIN)]):
        assert main(["check", str(tmp_path / "case.toml"), "--set=grid.points=[64,64,64]", *options]) == 0
        printed = capsys.readouterr().out
        fields.append(float(printed.partition(" MiB of fields")[0].rpartition("(")[2]))
    assert "terms three_body, force; observables momentum, calls; callbacks feedback (every 0.1)" in printed
    assert fields[1] > fields[0] + 4


def test_check_samples_a_term_in_the_units_of_its_case(tmp_path, capsys):
    (tmp_path / "case.toml").write_text("""
        atoms = { species = "87Rb", number = 100, length_unit_um = 2 }
        grid = { points = [16, 16], size_um = [12, 12] }
        model = { trap_hz = [100, 100], transverse_hz = 1000, scattering_length_a0 = 20 }
        dynamics.until_ms = 1""")
    (tmp_path / "mine.py").write_text("""import numpy as np, parbec
class Lattice(parbec.Term):
    name = "lattice"
    def potential(self, psi):
        return 50 * np.cos(12 * psi.coordinates()[0] * psi.scales["length_um"]) if psi.t else 0
terms = [Lattice()]""")
    assert main(["check", str(tmp_path / "case.toml"), "--plugin", str(tmp_path / "mine.py")]) == 0
    assert "detail along x that falls between the points" in capsys.readouterr().out
