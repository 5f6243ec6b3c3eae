"""Random cases that combine features: a quick batch, and the proof that each check can fail."""

import copy
import sys
import tomllib

import pytest

from tools.random_cases.batch import Failure, check_seeds, report
from tools.random_cases.conversion import in_laboratory_units
from tools.random_cases.features import FEATURES, draw

NAMES = [feature.__name__ for feature, _ in FEATURES]
QUICK_SEEDS = [1, 2, 20, 22, 23, 40]  # cheap cases that have most features between them

# A worker in which parbec has a fault of one kind for each of the seeds 0 to 5.
FAULTY_WORKER = """
import json, sys
from unittest import mock

from parbec.parallel.launch import start_mpi

comm = start_mpi()
from parbec.accuracy import verdict
from parbec.physics.laboratory import Scales
from parbec.simulation.simulation import Simulation
from tools.random_cases import worker

outcome, resume, begin, factor = worker.outcome, Simulation.resume, Simulation.begin, Scales.factor

def then_scale_psi(method, by):
    def faulty(self, *arguments):
        method(self, *arguments)
        self.psi.stack *= by
    return faulty

def faulty_outcome(check, trial, alone):
    if trial.seed == 4:
        trial.case["grid"]["points"] = [9, 9]
    faults = [
        mock.patch.object(Simulation, "begin", lambda *_: 1 / 0),
        mock.patch.object(Simulation, "resume", then_scale_psi(resume, 1 + 1e-8)),
        mock.patch.object(Scales, "factor", lambda self, unit: factor(self, unit) * (1 + 1e-3 * (unit == "a0"))),
        mock.patch.object(Simulation, "begin", then_scale_psi(begin, 1 + 1e-5 * (comm.rank == 1))),
        mock.patch.object(verdict, "LIMITS", (1e9, 1e9)),
        mock.patch.object(Simulation, "begin", begin if alone else lambda *_: 1 / 0),
    ]
    with faults[trial.seed]:
        return outcome(check, trial, alone)

worker.outcome = faulty_outcome
worker.work(**json.loads(sys.argv[1]))
"""


@pytest.mark.slow
@pytest.mark.timeout(500)
def test_a_quick_batch_passes_every_check(tmp_path):
    failures = check_seeds(QUICK_SEEDS, tmp_path)
    assert not failures, report(failures)


@pytest.mark.slow
@pytest.mark.timeout(500)
def test_each_check_finds_a_fault_of_its_kind(tmp_path):
    failures = check_seeds(range(6), tmp_path, without=NAMES, worker=[sys.executable, "-c", FAULTY_WORKER])
    found = [(failure.seed, failure.check) for failure in failures]
    assert found == list(enumerate(["finishes", "resumed", "units", "ranks", "finer", "ranks"])), report(failures)
    words = ["ZeroDivisionError", "differs by", "differs by", "differs by", "is sound, but", "the process ended"]
    assert all(word in failure.problem for word, failure in zip(words, failures, strict=True)), report(failures)


def test_a_seed_always_gives_the_same_case_and_every_feature_occurs():
    drawn = [draw(seed) for seed in range(300)]
    assert drawn[:20] == [draw(seed) for seed in range(20)]
    assert {name for _, used in drawn for name in used} == set(NAMES)


def test_leaving_out_a_feature_keeps_the_others():
    seed = next(seed for seed in range(100) if {"damping", "quench"} & set(draw(seed)[1]) == {"damping"})
    case, used = draw(seed)
    del case["model"]["damping"]
    assert draw(seed, without=["damping"]) == (case, [name for name in used if name != "damping"])


def test_the_conversion_leaves_the_case_unchanged():
    for case, _ in map(draw, range(50)):
        before = copy.deepcopy(case)
        assert "atoms" in in_laboratory_units(case, 0.1)
        assert case == before


def test_a_failing_case_is_printed_as_toml():
    text = report([Failure(3, "ranks", "two\nlines"), Failure(3, "units", "one")])
    assert tomllib.loads(text) == draw(3)[0]
    assert "# ranks: two\n# lines\n# units: one\n" in text
