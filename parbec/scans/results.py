"""The results of a scan's points, and their ensemble averages over seeds."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array
from parbec.scans.points import Point

VERDICTS = ("sound", "finished", "marginal", "unresolved")  # the worst last; a run of version 1.0 is only "finished"


class Result(NamedTuple):
    """The outcome of one point."""

    point: Point
    verdict: str  # or else why it has none
    last_row: dict[str, float]  # empty unless the run has finished
    problem: str = ""
    modes: Mapping[str, Array] | None = None  # the columns of its excitations.csv


def is_seed(key: str) -> bool:
    """Whether a dotted key is a random seed."""
    return key.lower().rpartition(".")[2] == "seed"


def by_all_but_seed(results: Sequence[Result]) -> list[list[Result]]:
    """Groups of the points that differ only in their seeds. A value that recurs, as in a sweep back, is kept apart."""
    seen: Counter[tuple[str, ...]] = Counter()
    groups: dict[tuple[object, ...], list[Result]] = {}
    for result in results:
        values = result.point.values
        seen[everything := tuple(values.values())] += 1
        others = [value for key, value in values.items() if not is_seed(key)]
        groups.setdefault((*others, seen[everything]), []).append(result)
    return list(groups.values())


class Average:
    """The mean and the standard error of each column, at the times that all runs have.

    It takes one run at a time, by Welford's method, so the runs need not fit in memory together.
    """

    def __init__(self, results: Sequence[Result], tables: Iterable[Mapping[str, Array]]) -> None:
        self.values = {key: value for key, value in results[0].point.values.items() if not is_seed(key)}
        self.verdict = max((result.verdict for result in results), key=VERDICTS.index)
        self.runs = 0
        self.mean: dict[str, Array] = {}
        self._squares: dict[str, Array] = {}  # of the deviations from the mean
        for table in tables:
            self._add(table)

    @property
    def error(self) -> dict[str, Array]:
        """The standard error of each mean. It is NaN for a single run."""
        pairs = self.runs * (self.runs - 1) or np.nan
        return {name: np.sqrt(squares / pairs) for name, squares in self._squares.items()}

    def _add(self, table: Mapping[str, Array]) -> None:
        self.runs += 1
        if self.runs == 1:
            self.mean, self._squares = dict(table), {name: np.zeros(len(column)) for name, column in table.items()}
            return
        ours = theirs = np.arange(len(table["t"]))
        if not np.array_equal(self.mean["t"], table["t"]):
            _, ours, theirs = np.intersect1d(self.mean["t"].round(12), table["t"].round(12), return_indices=True)
        self._squares = {name: squares[ours] for name, squares in self._squares.items() if name in table}
        before, self.mean = self.mean, {}
        for name in self._squares:
            change = table[name][theirs] - before[name][ours]
            self.mean[name] = before[name][ours] + change / self.runs
            self._squares[name] += change**2 * (1 - 1 / self.runs)
