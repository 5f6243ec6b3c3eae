"""`parbec job --converge`."""

import re

import pytest

from parbec.cli.main import main


@pytest.fixture
def job(tmp_path, capsys):
    case = tmp_path / "case.toml"
    case.write_text("[grid]\npoints = [128, 128, 64]\nsize = [16, 16, 8]\n[dynamics]\nuntil = 1\ndt = 0.001\n")

    def make(*options, status=0):
        assert main(["job", str(case), "--ranks-per-node=4", *options]) == status
        return "".join(capsys.readouterr())

    return make


@pytest.mark.parametrize("options", [(), ("--requeue",)])
def test_it_runs_the_study_with_the_memory_of_the_finer_grid(job, options):
    script, finer = job("--converge", "--factor=2", *options), job("--set=grid.points=[256,256,128]")
    assert '-m parbec converge "$CASE"' in script and "SETTINGS=(--factor 2.0)" in script and "case-converge" in script
    assert ("#SBATCH --requeue" in script) == bool(options)
    assert re.findall(r"--mem=.*", script) == re.findall(r"--mem=.*", finer)


def test_options_that_do_not_go_together_are_refused(job):
    assert "add --converge" in job("--factor=2", status=2)
    assert "cannot go with --scaling" in job("--converge", "--scaling", status=2)
    assert "between 1.1 and 4" in job("--converge", "--factor=1", status=2)
