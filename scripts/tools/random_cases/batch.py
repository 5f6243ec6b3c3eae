"""Checking many seeds with one launch for each number of ranks. This process does not start MPI."""

import json
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import tomli_w

from tools import launching
from tools.random_cases.checks import CHECKS
from tools.random_cases.features import draw

NAMES = [check.__name__ for checks in CHECKS.values() for check in checks]
WORKER = (sys.executable, "-m", "tools.random_cases.worker")
_SECONDS_A_CASE = 600  # a last resort, since a worker ends itself if it hangs


class Failure(NamedTuple):
    """A check that the case of a seed does not pass."""

    seed: int
    check: str
    problem: str


def check_seeds(
    seeds: Sequence[int],
    folder: Path,
    without: Collection[str] = (),
    checks: Collection[str] = NAMES,
    worker: Sequence[object] = WORKER,
) -> list[Failure]:
    """The failures among these seeds. Their runs are written to `folder`, which must hold no others of them."""
    failures: list[Failure] = []
    journal = folder / "journal.jsonl"
    for ranks, group in CHECKS.items():
        unfinished = {failure.seed for failure in failures if failure.check == "finishes"}
        wanted = ranks == 1 or any(check.__name__ in checks for check in group)
        left = [seed for seed in seeds if wanted and seed not in unfinished]
        while left:
            journal.write_text("")
            job = {"seeds": left, "without": list(without), "checks": list(checks)}
            text = json.dumps(job | {"folder": str(folder), "journal": str(journal)})
            done = launching.run(launching.mpi_command(ranks, *worker, text), timeout=_SECONDS_A_CASE * len(left))
            notes = [Failure(*json.loads(line)) for line in journal.read_text().splitlines()]
            failures += [note for note in notes if note.problem]
            if not done.returncode:
                break
            if not notes:
                raise RuntimeError(f"the ranks did not start:\n{done.stderr}")
            last_words = "\n".join(done.stderr.splitlines()[-30:])
            failures.append(notes[-1]._replace(problem=f"the process ended with {done.returncode}:\n{last_words}"))
            left = left[left.index(notes[-1].seed) + 1 :]
    return sorted(failures)


def report(failures: Sequence[Failure], without: Collection[str] = ()) -> str:
    """Each failing case as TOML, headed by what happens."""
    texts = []
    for seed in dict.fromkeys(failure.seed for failure in failures):
        case, features = draw(seed, without)
        lines = [f"Seed {seed}, with {' '.join(features)}"]
        lines += [
            line for each in failures if each.seed == seed for line in f"{each.check}: {each.problem}".split("\n")
        ]
        texts.append("".join(f"# {line}\n" for line in lines) + tomli_w.dumps(case))
    return "\n".join(texts)
