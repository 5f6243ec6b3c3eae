"""`parbec run` as users start it."""

import contextlib
import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import parbec
from parbec.runner.stopping import parse_duration, slurm_seconds_left
from tools import faults, launching, memory

ROOT = Path(__file__).parents[2]
REFERENCES = sorted((ROOT / "tests" / "reference").glob("*.toml"))
SMALL = ROOT / "tests" / "data" / "version_1" / "case.toml"
ENDLESS = ["--set=dynamics.until=1e4", "--set=output.observables_every=1", "--set=output.snapshots_every=1e3"]
# Root ignores file permissions unless it gives up that power.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []


@pytest.fixture
def run_all(mpirun):
    """Several commands in one launch, since starting Python is most of the cost of a small run."""

    def run(commands, ranks):
        script = f"from parbec.cli.main import main\nraise SystemExit(max([main(words) for words in {commands!r}]))"
        done = mpirun("-c", script, ranks=ranks, timeout=500)
        assert done.returncode == 0, done.stderr

    return run


def test_reference_cases(run_all, tmp_path):
    assert len(REFERENCES) == 16
    elsewhere = ("mixture", "rabi", "spin", "tube", "sheet", "stages")  # tests/runner runs these
    cases = [case for case in REFERENCES if not case.name.startswith(elsewhere)]
    run_all([["run", str(case)] for case in cases], ranks=2)
    for case in cases:
        last = np.genfromtxt(tmp_path / case.stem / "observables.csv", delimiter=",", names=True).reshape(-1)[-1]
        expected = json.loads(case.with_suffix(".json").read_text())
        assert {name: last[name] for name in expected} == pytest.approx(expected, abs=1e-6, rel=0), case.stem


def test_results_do_not_depend_on_the_ranks(run_all, tmp_path):
    names = ["contact_3d", "tilted_dipoles_3d_dirichlet", "tilted_dipoles_3d_free"]
    for p, q in [(1, 1), (2, 1), (3, 1), (2, 2), (3, 2)]:
        options = [f"--set=grid.ranks=[{p},{q}]", "--set=grid.points=[25,22,17]", "--set=dynamics.until=0.2"]
        cases = [[str(ROOT / f"tests/reference/{name}.toml"), f"--output={name}-{p * q}"] for name in names]
        run_all([["run", *case, *options] for case in cases], ranks=p * q)
        for name in names:
            assert faults.difference(tmp_path / f"{name}-{p * q}", tmp_path / f"{name}-1") < 1e-11


def test_the_bare_command_runs_the_example_and_stops_at_its_wall_time(parbec_cli, tmp_path):
    done = parbec_cli("--walltime", "0:0.001", ranks=2)
    assert done.returncode == 75 and done.stderr.count("stopped with a checkpoint") == 1
    assert done.stdout.count("2 ranks in slabs") == 1 and "\x1b" not in done.stdout
    logged = (tmp_path / "rotating_dipolar_3d" / "run.log").read_text()
    assert set(done.stdout.splitlines()) <= set(logged.splitlines()) and "HDF5" in logged
    assert (tmp_path / "rotating_dipolar_3d" / "checkpoint.h5").exists()


@pytest.mark.parametrize(
    ("words", "ranks", "message"),
    [
        (["run", SMALL, "--set", "grid.points=[4,4,4]"], 5, "grid.points: [4, 4, 4] cannot be shared among 5 ranks"),
        (["run", SMALL, "--ouptut", "x"], 2, "unrecognized arguments: --ouptut"),
        (["run", SMALL, "--walltime", "soon"], None, "--walltime: must be a time"),
        (["case.toml"], None, "write `parbec run case.toml`"),
    ],
)
def test_bad_input_gets_one_message(parbec_cli, tmp_path, words, ranks, message):
    done = parbec_cli(*words, ranks=ranks)
    assert (done.returncode, done.stdout, done.stderr.count(message)) == (2, "", 1), done.stderr
    assert "Traceback" not in done.stderr and not list(tmp_path.iterdir())


def test_processes_that_all_think_they_are_rank_0_are_refused(parbec_cli, tmp_path):
    done = parbec_cli("run", SMALL, env=os.environ | {"PMI_SIZE": "4", "PMI_RANK": "0"})
    assert done.returncode == 2 and "different MPIs" in done.stderr and not list(tmp_path.iterdir())


def test_an_exception_on_one_rank_ends_all(mpirun):
    script = f"""
from mpi4py import MPI
from parbec.cli.main import main
from parbec.runner.writers import SnapshotWriter
import sys
sys.excepthook = lambda kind, *_: print("a site's own hook saw", kind.__name__, file=sys.stderr)
if MPI.COMM_WORLD.rank == 1:
    SnapshotWriter.__call__ = lambda self: 1 / 0
main(["run", {str(SMALL)!r}])
"""
    done = mpirun("-c", script, ranks=2, timeout=60)
    assert done.returncode == 1 and "rank 1 failed" in done.stderr and "saw ZeroDivisionError" in done.stderr


def test_on_a_terminal_there_is_a_bar_and_sigusr1_to_mpirun_gives_75(parbec_cli, tmp_path):
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    command = launching.mpi_command(2, sys.executable, "-m", "parbec", "run", SMALL, *ENDLESS, "--walltime=2:00")
    with launching.started(command, cwd=tmp_path, stdout=terminal, stderr=subprocess.DEVNULL) as job:
        shown = b""
        while b"ETA" not in shown and job.poll() is None:
            time.sleep(0.05)
            with contextlib.suppress(BlockingIOError):
                shown += os.read(screen, 10000)
        second = parbec_cli("run", SMALL, *ENDLESS, "--overwrite", "--walltime=0:1")
        job.send_signal(signal.SIGUSR1)
        assert job.wait(120) == 75
    os.close(screen)
    os.close(terminal)
    assert b"\r[----" in shown
    assert second.returncode == 2 and "in use" in second.stderr
    assert "because SIGUSR1 was received" in (tmp_path / "case" / "run.log").read_text()


@pytest.mark.slow
def test_a_read_only_installation_works_and_a_read_only_folder_is_refused(tmp_path):
    site = tmp_path / "site"
    shutil.copytree(Path(parbec.__file__).parent, site / "parbec", ignore=shutil.ignore_patterns("__pycache__"))
    folders = [site, *(path for path in site.rglob("*") if path.is_dir())]
    for path in folders:
        path.chmod(0o555)
    kept = {name: value for name, value in os.environ.items() if name not in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
    environment = kept | {"PYTHONPATH": str(site), "HOME": str(site)}

    def run(*options):
        command = [*AS_A_USER, sys.executable, "-m", "parbec", "run", SMALL, *options]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)

    try:
        done, refused = run(), run("--output", site / "out")
    finally:
        for path in folders:
            path.chmod(0o755)
    assert done.returncode == 0, done.stderr
    assert not list(site.rglob("__pycache__")) and (tmp_path / "case" / "checkpoint.h5").exists()
    assert refused.returncode == 2 and "--output: cannot write in" in refused.stderr


def test_only_a_run_that_stops_early_leaves_the_marker(parbec_cli, tmp_path):
    environment = os.environ | {"PARBEC_STOP_MARKER": str(marker := tmp_path / "marker")}
    assert parbec_cli("run", SMALL, "--walltime=0:0.001", ranks=2, env=environment).returncode == 75
    marker.unlink()
    assert parbec_cli("run", SMALL, env=environment).returncode == 0 and not marker.exists()


@pytest.mark.parametrize(
    ("output", "setting", "cause"),
    [("12:00", {}, "takes the colon in 12:00"), ("out", {"OMPI_MCA_io": "^ompio,romio321,romio341"}, "needs ROMIO")],
)
def test_where_mpi_io_cannot_be_used_the_run_says_why_and_goes_on(parbec_cli, tmp_path, output, setting, cause):
    done = parbec_cli("run", SMALL, "--output", output, "--quiet", ranks=2, env=os.environ | setting)
    assert done.returncode == 0 and (done.stdout + done.stderr).count(cause) == 1, done.stdout + done.stderr
    psi = parbec.open_run(tmp_path / output).snapshots[-1]
    with h5py.File(psi.path) as file:
        cell = np.prod([file[axis][1] - file[axis][0] for axis in "xyz"[: file["psi"].ndim]])
        assert file["paraview/density"][...].sum() * cell == pytest.approx(1, abs=1e-3)


def test_a_run_is_written_resumed_and_read_where_every_lock_fails(mpirun, tmp_path):
    """As on Cray's DVS. The stand-in for flock is in C, since HDF5 calls it too."""
    (tmp_path / "dvs.c").write_text("#include <errno.h>\nint flock(int f, int o) { errno = 524; return -1; }")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "dvs.so", "dvs.c"], cwd=tmp_path, check=True, timeout=60)
    script = f"""
import h5py, parbec, pytest
parbec.run({str(SMALL)!r})
run = parbec.open_run(parbec.run({str(SMALL)!r}, overrides=["dynamics.until=1"]))
assert run.snapshots[-1].t == run.observables["t"][-1] == 1 and abs(run.snapshots[-1].psi()).max() > 0
pytest.raises(OSError, h5py.File, run.snapshots[-1].path, locking=True)
"""
    done = mpirun("-c", script, env=os.environ | {"LD_PRELOAD": str(tmp_path / "dvs.so")})
    assert done.returncode == 0 and "has no locks" in done.stdout + done.stderr, done.stdout + done.stderr


def test_overwriting_removes_the_pictures_of_the_old_run_and_no_others(run_all, tmp_path):
    plots = tmp_path / "case" / "plots"
    plots.mkdir(parents=True)
    for name in ("snapshot.png", "mine.png"):
        (plots / name).write_text("a user's")
    run_all([["run", str(SMALL)]], ranks=None)
    assert (plots / "snapshot.png").read_text() == "a user's"
    run_all([["plot", "case"]], ranks=None)
    assert len(list(plots.iterdir())) > 3
    run_all([["run", str(SMALL), "--overwrite"]], ranks=None)
    assert [path.name for path in plots.iterdir()] == ["mine.png"]


def test_a_few_kills(mpirun):
    done = mpirun("-m", "tools.faults", "--kills", 3, "--seed", 1, cwd=ROOT / "scripts", timeout=500)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(("kind", "most"), [("Contact", 64), ("`free`", 88), ("Potential from a file", 104)])
@pytest.mark.slow
def test_peak_memory(kind, most):
    """Buffers of a fixed size weigh more here than at 256^3, where scripts/memory holds `free` to 72."""
    result = memory.measure(memory.Trial(kind, (160,) * 3, (2, 1)))
    assert result.bytes_a_point <= most
    assert memory.MOST_UNDER <= result.over_predicted <= memory.MOST_OVER


def test_times_are_read_as_slurm_reads_them():
    forms = {"5": 300, "5:07": 307, "23:50:00": 85800, "2-3": 183600, "2-3:04": 183840, "2-03:04:05": 183845}
    assert {text: parse_duration(text) for text in forms} == forms
    assert [parse_duration(text) for text in ("UNLIMITED", "", "1:2:3:4", "-5", "1h")] == [None] * 5


@pytest.mark.parametrize(("answer", "seconds"), [("13 9:00\n12 1:30", 90), ("12 UNLIMITED", np.inf), ("", np.inf)])
def test_an_old_slurm_is_asked_for_the_time_left(tmp_path, monkeypatch, answer, seconds):
    (tmp_path / "squeue").write_text(f"#!/bin/sh\necho '{answer}'\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SLURM_JOB_ID", "12")
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    assert slurm_seconds_left() == seconds
