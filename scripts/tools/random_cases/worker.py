"""The program that makes the checks for one number of ranks: `python -m tools.random_cases.worker JOB`.

JOB is JSON text, with the arguments of `work`.
"""

import faulthandler
import json
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

from parbec.core.errors import ParbecError
from parbec.parallel.launch import start_mpi
from tools.random_cases.checks import CHECKS, Trial, finishes

HANG_SECONDS = 300


def work(seeds: list[int], folder: str, without: list[str], checks: list[str], journal: str) -> None:
    """Append a line to `journal` before and after each check, so that a crash or a hang can be traced to its case."""
    comm = start_mpi()

    def note(seed: int, check: str, problem: str | None) -> None:
        if comm.rank == 0:
            with open(journal, "a") as file:
                print(json.dumps([seed, check, problem]), file=file)

    for seed in seeds:
        trial = Trial(seed, Path(folder), without)
        for check in (each for each in CHECKS[comm.size] if each.__name__ in checks or each is finishes):
            note(seed, check.__name__, None)
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            note(seed, check.__name__, problem := outcome(check, trial, alone=comm.size == 1))
            if problem and check is finishes:
                break


def outcome(check: Callable[[Trial], str], trial: Trial, alone: bool) -> str:
    """What the check finds wrong, or the error that ends it."""
    try:
        return check(trial)
    except ParbecError as error:
        return f"status {error.exit_status}: {error}"
    except Exception:
        if not alone:  # the other ranks may be anywhere, so all must be aborted
            raise
        return traceback.format_exc()


if __name__ == "__main__":
    work(**json.loads(sys.argv[1]))
