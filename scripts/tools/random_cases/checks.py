"""What must hold for every valid case. Each check returns what is wrong, or "". All runs here start MPI."""

import copy
import math
import random
import time
from collections.abc import Callable, Collection
from pathlib import Path
from unittest import mock

import parbec
from parbec.core.errors import Stopped
from tools.random_cases.conversion import LENGTH_UM, in_laboratory_units
from tools.random_cases.features import Table, draw
from tools.random_cases.results import Result

SAME = 1e-6  # rounding errors may change the last iteration of a ground state or of its modes
RESUMED = 1e-9
SOUND = 1e-3
CPU_SECONDS = 30  # for one run, which should need less than one
LENGTH_UNITS_UM = (0.01, 0.1, 0.5, 1, 3, 10, 100)


class Trial:
    """One seed's case, and the folder of its runs."""

    def __init__(self, seed: int, folder: Path, without: Collection[str] = ()) -> None:
        self.seed, self.folder, self.case = seed, folder / str(seed), draw(seed, without)[0]
        self.polls = 0  # how often the last run asked whether it should stop

    def run(self, name: str, case: Table, stop_at: float = math.inf, seconds: float = CPU_SECONDS) -> Result:
        """Run or resume a case. It raises `Stopped` at the poll `stop_at`, as after a signal."""
        from parbec.runner.checkpointer import Checkpointer

        self.polls, deadline = 0, time.process_time() + seconds

        def reason_to_stop(_: Checkpointer) -> str:
            self.polls += 1
            return "it takes too long" if time.process_time() > deadline else "asked" * (self.polls > stop_at)

        with mock.patch.object(Checkpointer, "_reason_to_stop", reason_to_stop):
            folder = parbec.run(copy.deepcopy(case), output=self.folder / name, quiet=True)
        return Result.read(folder, case.get("atoms", {}).get("length_unit_um", LENGTH_UM))

    @property
    def plain(self) -> Result:
        """The result of the case as it is, on one rank."""
        return Result.read(self.folder / "plain")

    @property
    def has_noise(self) -> bool:
        return any("noise" in table for table in (self.case.get("initial", {}), *self.case.get("dynamics", [])))


def finishes(trial: Trial) -> str:
    """The case is not refused, and ends without an error."""
    trial.run("plain", trial.case)
    return ""


def resumed(trial: Trial) -> str:
    """A run that is stopped up to three times equals an unbroken one."""
    choose, polls = random.Random(trial.seed), trial.polls
    for stop_at in [*(choose.randint(1, max(1, polls // 2)) for _ in range(3)), math.inf]:
        try:
            return _equal(trial.plain, trial.run("resumed", trial.case, stop_at), RESUMED)
        except Stopped as stop:
            if "because asked" not in str(stop):
                raise
    raise AssertionError("the last run is not asked to stop")


def units(trial: Trial) -> str:
    """Laboratory units give the same physics, with any unit of length."""
    case, plain, unit = trial.case, trial.plain, random.Random(trial.seed).choice(LENGTH_UNITS_UM)
    automatic = "points" not in case["grid"] or any("tolerance" in stage for stage in case.get("dynamics", []))
    # Automatic choices are rounded in the unit of the run, so they agree only as far as the run is accurate.
    if automatic and (plain.verdict != "sound" or (trial.has_noise and "points" not in case["grid"])):
        unit = LENGTH_UM
    other = trial.run("laboratory", in_laboratory_units(case, unit))
    if automatic and unit != LENGTH_UM:
        problem = plain.difference(other, SOUND, same_grid=False)
    else:
        problem = _equal(plain, other, 10 * SAME)
    return problem and f"with length_unit_um = {unit}, {problem}"


def finer(trial: Trial) -> str:
    """A sound run agrees with one in a larger box, on a finer grid, with shorter steps."""
    case, plain = copy.deepcopy(trial.case), trial.plain
    if plain.verdict != "sound" or trial.has_noise:  # noise is drawn at the grid points
        return ""
    # The periodic images, or the walls, of the other dipolar solvers are a part of the problem.
    keeps_box = "dipole_solver" in case["model"]
    growth = [1 if keeps_box or axis in plain.repeats else 1.25 for axis in "xyz"[: len(plain.size)]]
    case["grid"].pop("tolerance", None)
    case["grid"]["size"] = [round(side * factor, 9) for side, factor in zip(plain.size, growth, strict=True)]
    case["grid"]["points"] = [4 * math.ceil(1.3 * n * g / 4) for n, g in zip(plain.points, growth, strict=True)]
    for stage in case.get("dynamics", []):
        stage |= {key: stage[key] / factor for key, factor in (("dt", 3), ("tolerance", 10)) if key in stage}
    problem = plain.difference(trial.run("finer", case), SOUND, same_grid=False)
    return problem and f"the run is sound, but {problem} from a finer one"


def ranks(trial: Trial) -> str:
    """Several ranks give the result of one."""
    result = trial.run("ranks", trial.case, seconds=math.inf)  # a rank that waits for another uses CPU time too
    return _equal(trial.plain, result, SAME)


def _equal(one: Result, other: Result, tolerance: float) -> str:
    verdicts = f"the verdicts are {one.verdict} and {other.verdict}" * (one.verdict != other.verdict)
    return one.difference(other, tolerance) or verdicts


# By the number of ranks. The others need the run of `finishes`, and `resumed` needs its count of polls.
CHECKS: dict[int, list[Callable[[Trial], str]]] = {1: [finishes, resumed, units, finer], 3: [ranks]}
