"""Run a rotating dipolar case on two hosts: uninterrupted, stopped by a signal, and with the link cut in mid-run.

Each run is resumed on another number of ranks, and every number that it wrote is compared with a run on one rank.
"""

import argparse
import contextlib
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path

import h5py

from tools import faults, launching

TIMEOUT = 3000
SECONDS_CUT = 3
EVERY_STEP = "--set=output.checkpoint_minutes=1e-6"
MAIN_JOB = """
[grid]
points = [{side}, {side}, {side}]
size = [14, 14, 12]

[model]
omega = 0.6
trap = [1.0, 1.1, 1.5]
kappa = 20
lambda = 8
dipole_axis = [1, 0, 2]
dipole_solver = "free"

[initial]
vortices = [[0.7, 0.2]]

[dynamics]
until = 0.005
dt = 0.0005

[output]
observables_every = 0.001
snapshots_every = 0.0025
count_vortices = true
"""


class Run:
    """The case in `scratch`, run into the folder `name` there in one or more launches."""

    def __init__(self, scratch: Path, name: str, rate: str) -> None:
        self._scratch, self._folder, self._rate = scratch, scratch / name, rate
        self._printed = scratch / f"{name}.printed"

    @contextlib.contextmanager
    def launch(self, each: int, *options: str) -> Iterator["subprocess.Popen[str]"]:
        command = launching.two_hosts_command(self._rate, each, *_parbec_run(self._folder.name), *options)
        with (
            self._printed.open("w") as printed,
            launching.started(command, cwd=self._scratch, stdout=printed, stderr=printed) as process,
        ):
            yield process

    def rows(self) -> int:
        path = self._folder / "observables.csv"
        return path.read_text().count("\n") - 1 if path.exists() else 0

    def checkpoint_time(self) -> float:
        with h5py.File(self._folder / "checkpoint.h5", locking=False) as file:
            return float(file.attrs["t"])

    def await_rows(self, process: "subprocess.Popen[str]", rows: int) -> None:
        deadline = time.monotonic() + TIMEOUT
        while self.rows() < rows:
            self.require(process.poll() is None and time.monotonic() < deadline, f"row {rows} never came")
            time.sleep(0.005)

    def await_end(self, process: "subprocess.Popen[str]", status: int) -> None:
        self.require(process.wait(TIMEOUT) == status, f"the exit status was {process.returncode}, not {status}")

    def finish(self, each: int, *options: str, resumes: bool = True) -> None:
        """Run to the end, and compare with one rank."""
        start = f"from t = {self.checkpoint_time():g}" if resumes else "from the start"
        with self.launch(each, *options) as process:
            self.await_end(process, 0)
        printed = self._printed.read_text()
        self.require(("Resuming from t" in printed) == resumes, f"the run did not go {start}")
        crossed, difference = int(printed.split()[-1]), faults.difference(self._folder, self._scratch / "one rank")
        print(
            f"{self._folder.name}: {start} on {2 * each} ranks, {crossed / 1e6:,.0f} MB crossed the link; "
            f"differs from one rank by {difference:.1e}",
            flush=True,
        )
        self.require(crossed > 10**6, "the field did not cross the link")
        self.require(difference <= faults.TOLERANCE, f"the limit is {faults.TOLERANCE:g}")

    def require(self, condition: object, failure: str) -> None:
        if not condition:
            sys.exit(f"test-hosts: {self._folder.name}: {failure}. The run printed:\n{self._printed.read_text()}")


def _parbec_run(output: str) -> list[str]:
    return [*launching.PARBEC, "run", "case.toml", "--output", output]


def stop_and_resume(run: Run, before: int, after: int) -> None:
    """Stop a run by a signal with `before` ranks on each host, and finish it with `after`."""
    with run.launch(before) as process:
        run.await_rows(process, 2)
        process.send_signal(signal.SIGUSR1)
        run.await_end(process, 75)
    run.finish(after)


def cut_and_resume(run: Run) -> None:
    """The ranks wait for ever on a dead link, until they are killed as a scheduler would kill them."""
    with run.launch(1, EVERY_STEP) as process:
        run.await_rows(process, 10)
        process.send_signal(signal.SIGUSR2)
        time.sleep(SECONDS_CUT)
        rows = run.rows()
        time.sleep(SECONDS_CUT)
        run.require(run.rows() == rows < faults.ROWS, "the run went on without its link")
    case = tomllib.loads(faults.CASE)
    behind = (rows - 1) * case["output"]["observables_every"] - run.checkpoint_time()
    run.require(behind < 1.5 * case["dynamics"]["dt"], "the checkpoint is more than a step behind the last row")
    run.finish(2, "--set=grid.ranks=[2,2]")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/test-hosts", description=__doc__)
    parser.add_argument("--rate", default="2gbit", help="of the link, as tc writes it, or none; default: 2gbit")
    parser.add_argument(
        "--main-job",
        type=int,
        nargs="?",
        const=256,
        metavar="SIDE",
        help="instead, stop and resume ten steps on SIDE^3 points; default: 256, which needs 4 GB of disk",
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="parbec-hosts-") as name:
        scratch, side, rate = Path(name), arguments.main_job, arguments.rate
        (scratch / "case.toml").write_text(faults.CASE if side is None else MAIN_JOB.format(side=side))
        launching.launch(1, *_parbec_run("one rank"), cwd=scratch, timeout=TIMEOUT)
        if side is None:
            Run(scratch, "uninterrupted", rate).finish(1, resumes=False)
            stop_and_resume(Run(scratch, "stopped by a signal", rate), before=2, after=1)
            cut_and_resume(Run(scratch, "link cut", rate))
        else:
            stop_and_resume(Run(scratch, f"{side}^3, stopped by a signal on 2 ranks", rate), before=1, after=2)
    print("test-hosts: passed")


if __name__ == "__main__":
    main()
