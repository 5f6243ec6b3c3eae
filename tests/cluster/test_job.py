"""`parbec job`. Its scripts are run by bash, with stand-ins for SLURM; scripts/test-slurm runs them on a real one."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from parbec.case.variation import split_values
from parbec.cli.main import main
from parbec.cluster.launchers import srun_for

ROOT = Path(__file__).parents[2]
CASE = "[grid]\npoints = [256, 256, 128]\nsize = [16, 16, 8]\n[dynamics]\nuntil = 1\ndt = 0.01\n"
AWKWARD = 'it\'s a "case" #1; $(touch run) `touch run` \\ * é'


@pytest.fixture
def job(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)

    def make(*options, case="case.toml", status=0):
        assert main(["job", case, "--ranks-per-node=4", *options]) == status
        printed = capsys.readouterr()
        return printed.out if status == 0 else printed.out + printed.err

    return make


def directives(script):
    return dict(re.findall(r"^#SBATCH --([a-z-]+)=?(.*)$", script, re.MULTILINE))


def execute(script, launcher_status=0, state="RUNNING", stand_ins=None, **environment):
    """The script's exit status, and the arguments that each stand-in was given."""
    tools = Path("bin").absolute()
    tools.mkdir()
    usual = {"srun": f"exit {launcher_status}", "squeue": f"echo {state}", "scontrol": "", "sleep": ""}
    for name, ending in (usual | (stand_ins or {})).items():
        (tools / name).write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" > "$0.called"\n{ending}\n')
        (tools / name).chmod(0o755)
    environment |= {"PATH": f"{tools}:{os.environ['PATH']}", "SLURM_NTASKS": "4", "SLURM_JOB_ID": "7"}
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, timeout=60)
    return done.returncode, {path.stem: path.read_text().splitlines() for path in tools.glob("*.called")}


def test_the_allocation_and_the_memory_of_parbec_check(job, capsys):
    script = job("--nodes=2", "--time=2-00:00:00", "--partition=long", "--sbatch=qos=high", "--sbatch=exclusive")
    found = directives(script)
    expected = {"nodes": "2", "ntasks-per-node": "4", "time": "2-00:00:00", "partition": "long", "qos": "high"}
    assert found.items() >= (expected | {"exclusive": "", "signal": "B:USR1@300"}).items()
    assert script.rindex("#SBATCH") < script.index("PYTHON=")  # sbatch reads no further than the first command
    assert main(["check", "case.toml", "--ranks=8"]) == 0
    a_rank = float(re.search(r"Memory: +([\d.]+) MiB a rank", capsys.readouterr().out)[1])
    assert int(found["mem"].removesuffix("M")) == pytest.approx(1.25 * 4 * a_rank, rel=0.01)


@pytest.mark.parametrize("kind", [[], ["--requeue"]])
def test_what_a_user_typed_stays_text(job, tmp_path, kind):
    Path(f"{AWKWARD}.toml").write_text(CASE)
    setting = "model.potential=0.1 * sin(t) * (x > 0)"
    status, called = execute(job(*kind, "--set", setting, case=f"{AWKWARD}.toml"))
    launch = ["--mpi=pmix", "-n", "4", sys.executable, "-m", "parbec", "run"]
    assert called == {
        "srun": [*launch, f"{tmp_path / AWKWARD}.toml", "--output", f"{tmp_path / AWKWARD}", "--set", setting]
    }
    assert status == 0 and not Path("run").exists()


@pytest.mark.parametrize("kind", [[], ["--requeue"], ["--sweep=model.omega=0.1"], ["--scaling"]])
def test_every_kind_of_job_passes_its_plugin_on(job, tmp_path, kind):
    Path(f"{AWKWARD}.py").write_text('print("touch run")\nobservables = {"one": lambda psi: 1}')
    script = re.sub(r"\nPYTHON=.*", "\nPYTHON=python", job(*kind, "--plugin", f"{AWKWARD}.py"))
    status, called = execute(script, stand_ins={"python": ""}, SLURM_ARRAY_TASK_ID="0")
    [words] = called.values()
    assert words[words.index("--plugin") + 1] == f"{tmp_path / AWKWARD}.py"
    assert status == 0 and not Path("run").exists()


@pytest.mark.parametrize(
    ("run_status", "state", "restarts", "requeued"),
    [
        (75, "RUNNING", "3", True),
        (1, "RUNNING", "0", False),
        (75, "COMPLETING", "0", False),
        (75, "RUNNING", "100", False),
    ],
)
def test_only_a_run_that_stopped_early_is_requeued(job, run_status, state, restarts, requeued):
    status, called = execute(job("--requeue"), run_status, state, SLURM_RESTART_COUNT=restarts)
    assert (status, called.get("scontrol")) == ((0, ["requeue", "7"]) if requeued else (run_status, None))


FAILS_TWICE = 'echo >> "$0.tries"; [ "$(wc -l < "$0.tries")" -gt 2 ] || exit 1; '
STOPS = 'mkdir -p case; touch "$PARBEC_STOP_MARKER"; exit 137'  # as srun ends under KillOnBadExit=1


@pytest.mark.parametrize(
    ("stand_ins", "status"),
    [
        ({"srun": STOPS}, 0),
        ({"srun": "exit 137"}, 137),
        ({"squeue": FAILS_TWICE + "echo RUNNING", "scontrol": FAILS_TWICE}, 0),
        ({"squeue": FAILS_TWICE + "echo COMPLETING"}, 75),
        ({"squeue": "exit 1"}, 0),
    ],
)
def test_the_marker_decides_on_a_requeue_and_slurm_is_asked_again(job, stand_ins, status):
    Path("case").mkdir()
    Path("case/.stopped-7").touch()  # left by an earlier session of the job
    found, called = execute(job("--requeue"), 75, stand_ins=stand_ins)
    assert (found, "scontrol" in called, os.listdir("case")) == (status, status == 0, [])


@pytest.mark.parametrize("kind", [[], ["--requeue"], ["--sweep=model.omega=0.1"]])
@pytest.mark.parametrize("exists", [False, True])
def test_a_new_folder_is_striped_on_lustre(job, tmp_path, kind, exists):
    folder = tmp_path / ("out/000" if "sweep" in str(kind) else "out")
    if exists:
        folder.mkdir(parents=True)
    status, called = execute(job(*kind, "--output=out"), stand_ins={"lfs": "exit 1"}, SLURM_ARRAY_TASK_ID="0")
    assert status == 0 and "srun" in called and folder.is_dir()
    assert "lfs" not in called if exists else (called["lfs"][0], called["lfs"][-1]) == ("setstripe", str(folder))


@pytest.mark.parametrize(
    ("library", "options"),
    [
        ("Open MPI v5.0.7, package: Open MPI", ["--mpi=pmix"]),
        ("MPI VERSION    : CRAY MPICH version 8.1.28.15 (ANL base 3.4a2)", []),
        ("MPICH Version:\t4.0.2\nMPICH configure:\t--with-device=ch4:ucx", ["--mpi=pmi2"]),
        ("MPICH Version:\t4.2.0\nMPICH configure:\t--with-pmix=/usr", ["--mpi=pmix"]),
        ("Intel(R) MPI Library 2021.11 for Linux* OS", ["--mpi=pmi2"]),
        ("", []),
    ],
)
def test_srun_gets_the_plugin_of_the_mpi(library, options):
    assert srun_for(library) == ["srun", *options]


def test_mpirun_becomes_mpiexec_but_a_whole_command_is_kept(job):
    assert "\nLAUNCHER=(mpiexec)\n" in job("--launcher=mpirun")
    assert "\nLAUNCHER=(mpirun -v)\n" in job("--launcher=mpirun -v")


def test_a_sweep_gives_each_task_its_value_and_its_folder(job, tmp_path):
    script = job("--sweep", "model.trap=[1, 1, 2], [1.5, 1, 2]")
    assert directives(script)["array"] == "0-1"
    _, called = execute(script, SLURM_ARRAY_TASK_ID="1")
    assert called["srun"][-4:] == ["--output", f"{tmp_path}/case-sweep/001", "--set", "model.trap=[1.5, 1, 2]"]
    assert "\nVALUES=(0.1 0.2 0.3 0.55)\n" in job("--sweep", "model.omega=0.1:0.3:0.1,0.55")
    assert split_values("max(x, y), 'a,(b', [1, [2, 3]]") == ["max(x, y)", "'a,(b'", "[1, [2, 3]]"]


def test_a_study_doubles_the_ranks_of_one_node_or_else_the_nodes(job):
    assert [directives(job(*kind))["time"] for kind in ([], ["--scaling"])] == ["24:00:00", "01:00:00"]
    assert "\nRANKS=1,2,4\n" in job("--scaling")
    assert "\nRANKS=4,8,16,24\n" in job("--scaling", "--nodes=6")


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--nodes=0", "--nodes: "),
        ("--nodes=100000", "cannot be shared among 400000 ranks"),
        ("--time=1h", "--time: must be a positive time"),
        ("--partition=a\n#SBATCH --nodes=9", "partition: .* line break"),
        ("--output=a\ntouch run", "output: .* line break"),
        ("--sbatch=nodes=3", "use --nodes"),
        ("--launcher='", "--launcher: "),
        ("--set=model.omgea=1", "did you mean omega"),
        ("--plugin=none.py", "--plugin: cannot read none.py"),
        ("--sweep=model.omega=0.5,,0.7", "--sweep: must be written like"),
        ("--sweep=dynamics.dt=0.1,-1", r"dynamics\.dt: "),
    ],
)
def test_bad_input_is_refused_before_the_queue(job, option, message):
    assert re.fullmatch(f"parbec: error: .*{message}.*\n", job(option, status=2))


def test_the_templates_in_jobs_are_those_of_the_package():
    linked = {path.resolve() for path in ROOT.glob("jobs/*.sbatch")}
    assert linked == set(ROOT.resolve().glob("parbec/cluster/templates/*")) and len(linked) == 4
