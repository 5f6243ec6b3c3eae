"""Run the trials. Start this through scripts/test-slurm, which gives it a private network."""

import contextlib
import functools
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from tools.slurm import trials
from tools.slurm.cluster import cancel_jobs, private_slurm

WITH_EACH_LAUNCHER = (
    trials.run_with_awkward_names,
    trials.run_stopped_by_signal,
    trials.requeue_on_signal,
    trials.cancelled_job_stays_cancelled,
    trials.sweep,
    trials.scaling,
)
TRIALS: dict[str, Callable[[], None]] = {
    **{trial.__name__: trial for trial in (trials.doctor_in_a_job, trials.templates_as_they_stand)},
    **{f"{t.__name__}, {name}": functools.partial(t, name) for t in WITH_EACH_LAUNCHER for name in ("srun", "mpiexec")},
    **{trial.__name__: trial for trial in (trials.requeue_with_kill_on_bad_exit, trials.requeue_at_time_limit)},
}


def passes(name: str, folder: Path) -> bool:
    """Run a trial in a folder of its own, and print its result."""
    began = time.monotonic()
    with contextlib.chdir(tempfile.mkdtemp(prefix="trial ", dir=folder)):
        try:
            TRIALS[name]()
        except RuntimeError as error:
            print(f"FAILED {name}: {error}")
            for log in sorted(Path().glob("*.log")):
                print(f"The end of {log}:", *log.read_text().splitlines()[-30:], sep="\n", flush=True)
            cancel_jobs()
            return False
    print(f"ok     {name} ({time.monotonic() - began:.0f} s)", flush=True)
    return True


def main(words: list[str]) -> int:
    chosen = [name for name in TRIALS if not words or any(word in name for word in words)]
    if not chosen:
        print("No such trial. There are:", *TRIALS, sep="\n  ", file=sys.stderr)
        return 2
    with tempfile.TemporaryDirectory(prefix="parbec-slurm-") as folder:
        os.environ |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", "TMPDIR": folder}
        os.environ |= {"OMPI_MCA_oob_tcp_if_include": "lo"}  # given two addresses, Open MPI passes over loopback
        if "SUDO_USER" in os.environ:  # leave no files of root's in the user's checkout
            os.environ["NUMBA_CACHE_DIR"] = f"{folder}/numba"
        with private_slurm(Path(folder)):
            passed = sum(passes(name, Path(folder)) for name in chosen)
    print(f"{passed} of {len(chosen)} trials passed.")
    return 0 if passed == len(chosen) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
