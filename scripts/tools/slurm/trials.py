"""What is tried on the private SLURM. Each trial starts in an empty folder, and raises if anything is amiss."""

import csv
import re
import shutil
from pathlib import Path

import h5py
import numpy as np

from tools import ROOT
from tools.launching import PARBEC, call
from tools.slurm.cluster import CORES, configured, wait_for

JOBS = ROOT / "jobs"
AWKWARD = 'it\'s a "case" #1; $(touch run) `touch run` \\ %j é'
CASE = """\
[grid]
points = [24, 20, 16]
size = [14, 14, 10]
[model]
omega = 0.5
trap = [1, 1.1, 1.5]
kappa = 20
[dynamics]
until = 0.5
dt = 0.01
[output]
observables_every = 0.25
"""
ENDLESS = CASE.replace("until = 0.5", "until = 20000")
LINGER = """\
import sys, time
from parbec.cli.main import main
from parbec.parallel.launch import launched_as
status = main()
from mpi4py import MPI
MPI.Finalize()
time.sleep(100 if status and launched_as()[0] else 0)
sys.exit(status)
"""


def parbec(*words: str) -> str:
    """What a parbec command prints."""
    return call(*PARBEC, *words)


def submit(case: str, *options: str) -> str:
    """Submit the script of `parbec job`, and return the job's id."""
    script = parbec("job", case, f"--ranks-per-node={CORES}", *options)
    return call("sbatch", "--parsable", input=script).strip()


def ask(job: str, field: str) -> list[str]:
    """A field of squeue, for a job or for each task of an array."""
    lines = call("squeue", "--noheader", "--states=all", f"--jobs={job}", f"--Format={field}:200").splitlines()
    return [line.strip() for line in lines]


def expect(found: object, wanted: object, what: str) -> None:
    """Raise unless the two values are equal."""
    if found != wanted:
        raise RuntimeError(f"{what}: expected {wanted!r}, found {found!r}")


def await_end(job: str, state: str = "COMPLETED") -> None:
    """Wait for a job to end, and require that state."""
    wait_for(lambda: not {"PENDING", "RUNNING", "COMPLETING", "REQUEUED"} & set(ask(job, "State")), f"job {job}")
    expect(set(ask(job, "State")), {state}, f"the state of job {job}")


def times(folder: str) -> list[float]:
    """The times of the rows that a run has written."""
    path = Path(folder, "observables.csv")
    return [float(line.split(",")[0]) for line in path.read_text().splitlines()[1:]] if path.exists() else []


def expect_same_as_plain_run(folder: str, case: str, *options: str) -> None:
    """Against one uninterrupted run on one rank, outside SLURM."""
    parbec("run", case, "--output=plain", "--overwrite", *options)
    expect(times(folder), times("plain"), "the times of the rows")
    last = [max(Path(run, "snapshots").glob("*.h5")) for run in (folder, "plain")]
    with h5py.File(last[0]) as job, h5py.File(last[1]) as plain:
        error = np.abs(job["psi"][...] - plain["psi"][...]).max()
    expect(error < 1e-11, True, f"the field is within 1e-11 of a plain run's, at {error:.1e}")
    expect(f"{CORES} ranks" in Path(folder, "run.log").read_text(), True, "the log names all the ranks")


def templates_as_they_stand() -> None:
    for name in ("run", "requeue", "sweep", "scaling"):
        Path("case.toml").write_text(CASE)
        await_end(call("sbatch", "--parsable", JOBS / f"{name}.sbatch").strip())
        if name in ("run", "requeue"):
            expect(times("case"), [0, 0.25, 0.5], "the times of the rows")
            shutil.rmtree("case")
    expect([times(f"case-sweep/00{index}")[-1:] for index in range(3)], [[0.5]] * 3, "the sweep's last times")
    expect(len(Path("case-scaling/scaling.csv").read_text().splitlines()), 3, "the lines of scaling.csv")


def run_with_awkward_names(launcher: str) -> None:
    case, setting = f"{AWKWARD}.toml", "--set=model.potential=0.1 * sin(t) * x"
    Path(case).write_text(CASE)
    job = submit(case, f"--launcher={launcher}", "--partition=trial", f"--sbatch=comment={AWKWARD}", setting)
    await_end(job)
    expect(ask(job, "Name") + ask(job, "Comment"), [AWKWARD] * 2, "the name and comment that SLURM read")
    expect(Path("run").exists(), False, "a command in the name was run")
    expect_same_as_plain_run(AWKWARD, case, setting)


def run_stopped_by_signal(launcher: str) -> None:
    Path("case.toml").write_text(ENDLESS)
    job = _started(submit("case.toml", f"--launcher={launcher}"))
    call("scancel", "--batch", "--signal=USR1", job)
    await_end(job, "FAILED")
    expect(re.findall(r"\bExitCode=(\S+)", call("scontrol", "show", "job", job)), ["75:0"], "the exit status")
    expect(Path("case/checkpoint.h5").exists(), True, "there is a checkpoint")


def requeue_on_signal(launcher: str) -> None:
    Path("case.toml").write_text(ENDLESS)
    job = _started(submit("case.toml", "--requeue", f"--launcher={launcher}"))
    call("scancel", "--batch", "--signal=USR1", job)
    _see_it_requeue_and_finish(job)


def requeue_with_kill_on_bad_exit() -> None:
    """One task is slow to exit, so SLURM kills it, and srun ends with that task's status and not with 75."""
    Path("case.toml").write_text(ENDLESS)
    Path("linger.py").write_text(LINGER)
    script = parbec("job", "case.toml", f"--ranks-per-node={CORES}", "--requeue").replace("-m parbec", "linger.py")
    with configured("KillOnBadExit=1"):
        job = _started(call("sbatch", "--parsable", input=script).strip())
        call("scancel", "--batch", "--signal=USR1", job)
        _see_it_requeue_and_finish(job)
    expect("task 1: Killed" in Path(f"parbec-{job}.log").read_text(), True, "SLURM killed the slow task")


def requeue_at_time_limit() -> None:
    # A short step keeps the output of a whole minute small.
    Path("case.toml").write_text(ENDLESS.replace("dt = 0.01", "dt = 0.001"))
    _see_it_requeue_and_finish(submit("case.toml", "--requeue", "--time=1"))


def cancelled_job_stays_cancelled(launcher: str) -> None:
    Path("case.toml").write_text(ENDLESS)
    job = _started(submit("case.toml", "--requeue", f"--launcher={launcher}"))
    call("scancel", job)
    await_end(job, "CANCELLED")
    expect(ask(job, "RestartCnt"), ["0"], "the restarts")


def sweep(launcher: str) -> None:
    Path("case.toml").write_text(CASE)
    await_end(submit("case.toml", f"--launcher={launcher}", "--sweep=model.trap=[1, 1, 2],[1.2, 1, 1]"))
    expect_same_as_plain_run("case-sweep/000", "case.toml", "--set=model.trap=[1, 1, 2]")
    expect_same_as_plain_run("case-sweep/001", "case.toml", "--set=model.trap=[1.2, 1, 1]")


def scaling(launcher: str) -> None:
    Path("case.toml").write_text(CASE)
    if launcher == "srun":
        job, larger = submit("case.toml", "--scaling"), "24x20x16"
    else:
        options = ["--submit", "--weak", f"--ranks-per-node={CORES}", f"--launcher={launcher}"]
        job, larger = re.findall(r"batch job (\d+)", parbec("scaling", "case.toml", *options))[0], "48x20x16"
    await_end(job)
    with open("case-scaling/scaling.csv") as file:
        found = [(row["ranks"], row["points"], float(row["bytes"]) > 0) for row in csv.DictReader(file)]
    expect(found, [("1", "24x20x16", False), ("2", larger, True)], "ranks, points, and whether anything was sent")


def doctor_in_a_job() -> None:
    output = call("srun", "--mpi=pmix", "-n", "2", *PARBEC, "doctor")
    expect("2 ranks on 1 node" in output, True, f"doctor saw both ranks in\n{output}")


def _started(job: str) -> str:
    wait_for(lambda: len(times("case")) > 2 or ask(job, "State") == ["FAILED"], "the first rows")
    expect(ask(job, "State"), ["RUNNING"], "the state of the job")
    return job


def _see_it_requeue_and_finish(job: str) -> None:
    """The run is endless at first, so that no machine is too fast for it. Its end is set while it is in the queue."""
    wait_for(lambda: ask(job, "RestartCnt") == ["1"] or ask(job, "State")[0] in ("FAILED", "TIMEOUT"), "the requeue")
    expect(ask(job, "RestartCnt"), ["1"], "the restarts")
    case = Path("case.toml")
    case.write_text(case.read_text().replace("until = 20000", f"until = {times('case')[-1] + 1}"))
    await_end(job)
    log = Path(f"parbec-{job}.log").read_text()
    expect(bool(re.search(rf"Requeueing job {job}\..*[Rr]esum", log, re.DOTALL)), True, "it requeued and resumed")
    expect_same_as_plain_run("case", "case.toml")
