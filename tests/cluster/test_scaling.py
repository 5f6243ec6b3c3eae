"""`parbec scaling`, and the model of traffic behind the projection."""

import csv
from pathlib import Path

import matplotlib.image
import pytest

from parbec.cli.main import main
from parbec.cluster import report
from parbec.cluster.study import refined

ROOT = Path(__file__).parents[2]
CASE = "[grid]\npoints = [16, 12, 10]\nsize = [10, 10, 8]\n[model]\nkappa = 5\n[dynamics]\nuntil = 1\ndt = 0.01\n"
SLOW_PLUGIN = """
import time
import parbec

class Slow(parbec.Term):
    name = "slow"

    def potential(self, psi):
        time.sleep(0.02)
        return 0.0

terms = [Slow()]
observables = {"slower": lambda psi: time.sleep(0.3) or 1}
"""


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)


@pytest.mark.slow
def test_a_study_gives_a_table_a_csv_and_a_plot(parbec_cli, capsys):
    done = parbec_cli(
        "scaling", "case.toml", "--ranks=2,1", "--weak", "--launcher=mpirun --oversubscribe --timeout 100"
    )
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in Path("case-scaling").iterdir()) == ["scaling.csv", "scaling.png"]
    with open("case-scaling/scaling.csv") as file:
        one, two = csv.DictReader(file)
    assert [(row["ranks"], row["points"]) for row in (one, two)] == [("1", "16x12x10"), ("2", "32x12x10")]
    assert float(two["efficiency"]) == pytest.approx(float(one["seconds"]) / float(two["seconds"]))
    assert sum(float(two[part]) for part in report.PARTS) == pytest.approx(float(two["seconds"]))
    # In one transfer a step, a rank sends half of its half of the field. The return to z-pencils may take one more.
    assert float(one["bytes"]) == 0 and float(two["bytes"]) == pytest.approx(16 * 32 * 12 * 10 / 4, rel=0.11)
    assert matplotlib.image.imread("case-scaling/scaling.png").std() > 0.05

    assert main(["scaling", "case-scaling"]) == 0 and capsys.readouterr().out == done.stdout
    assert main(["scaling", "case.toml", "--ranks=1"]) == 2 and "earlier study" in capsys.readouterr().err


@pytest.mark.slow
def test_a_study_times_the_terms_and_observables_of_a_plugin(parbec_cli):
    Path("my $plugin.py").write_text(SLOW_PLUGIN)
    done = parbec_cli("scaling", "case.toml", "--ranks=1", "--steps=2", "--plugin", "my $plugin.py")
    assert done.returncode == 0, done.stderr
    [row] = report.read_csv(Path("case-scaling/scaling.csv"))
    assert row["pointwise"] > 0.02 and row["output"] > 0.3 / 100


def test_speedup_and_efficiency():
    first, later = {"ranks": 2, "seconds": 6.0}, {"ranks": 8, "seconds": 2.0}
    assert report.compared(later, first, weak=False) == later | {"speedup": 3, "efficiency": 0.75}
    later["seconds"] = 12.0
    assert report.compared(later, first, weak=True) == later | {"speedup": 2, "efficiency": 0.5}


def test_a_weak_study_refines_the_axes_evenly():
    assert [refined((10, 10, 10), factor) for factor in (1, 8, 12)] == [(10, 10, 10), (20, 20, 20), (30, 20, 20)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--ranks=1,two"], "--ranks: must be whole numbers"),
        (["--ranks=1,1000"], "cannot be shared among 1000 ranks"),
        (["--ranks=2,3", "--weak"], "must be a multiple of the first count"),
        (["--partition=long"], "add --submit"),
        (["--steps=0"], "--steps: "),
        (["--launcher=no-such-launcher"], "was not found"),
    ],
)
def test_bad_input_touches_nothing(capsys, options, message):
    assert main(["scaling", "case.toml", *options]) == 2
    assert message in capsys.readouterr().err and not Path("case-scaling").exists()


@pytest.mark.slow
def test_the_projection_counts_what_open_mpi_counts(mpirun):
    done = mpirun("-m", "tools.projection", "--check", 4, cwd=ROOT / "scripts")
    assert done.returncode == 0 and done.stdout.count("| yes |") == 2, done.stdout + done.stderr


def test_the_manual_shows_the_current_projection(mpirun):
    table = mpirun("-m", "tools.projection", cwd=ROOT / "scripts").stdout
    assert "| `free` | 64 x 64 |" in table and table in (ROOT / "docs/guides/cluster.md").read_text()
