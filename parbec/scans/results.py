"""The results of a scan's points, their ensemble averages over seeds, and the CSV tables of both."""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from parbec.case.variation import as_text, is_number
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
    binding: str = ""  # of its ground state, if nothing confines that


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
        pairs = self.runs * (self.runs - 1) or np.nan  # a single run has no standard error
        self.error = {name: np.sqrt(squares / pairs) for name, squares in self._squares.items()}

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


def scan_table(results: Sequence[Result]) -> str:
    """scan.csv: a row for each point, with its values, its last observables and its verdict."""
    blocks = []
    for point, verdict, row, problem, _, binding in results:
        words = {"verdict": verdict, "folder": f"{point.name}/", "problem": problem}
        blocks.append({**point.values, **row, **words} | ({"binding": binding} if binding else {}))
    return csv_text(blocks, *["binding"] * any(result.binding for result in results), "verdict", "folder", "problem")


def modes_table(results: Sequence[Result]) -> str:
    """modes.csv: a row for each BdG mode of each point."""
    blocks = [{**each.point.values, **each.modes, "verdict": each.verdict} for each in results if each.modes]
    return csv_text(blocks, "verdict")


def seeds_table(averages: Sequence[Average]) -> str:
    """seeds.csv: the ensemble mean and its standard error, for each group of points and each time."""
    blocks = []
    for average in averages:
        times: dict[str, Any] = {name: average.mean[name] for name in ("t", "t_ms") if name in average.mean}
        kinds = {"mean": average.mean, "stderr": average.error}
        pairs = {f"{name}_{kind}": kinds[kind][name] for name in average.mean if name not in times for kind in kinds}
        blocks.append({**average.values, **times, **pairs, "runs": average.runs, "verdict": average.verdict})
    return csv_text(blocks, "runs", "verdict")


def csv_text(blocks: Sequence[Mapping[str, Any]], *last: str) -> str:
    """A table that ends with the columns `last`. A block holds some rows: for each column an array, or one value."""
    header = [*dict.fromkeys(name for block in blocks for name in block if name not in last), *last]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(_cell, header))
    for block in blocks:
        columns = np.broadcast_arrays(*(np.array(block.get(name, ""), object, ndmin=1) for name in header))
        writer.writerows(map(_cell, row) for row in zip(*columns, strict=True))
    return text.getvalue()


def _cell(value: str | float) -> str:
    """The text of a cell. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if not isinstance(value, str):
        return "" if math.isnan(value) else as_text(value)
    text = " ".join(value.splitlines()).strip().encode(errors="backslashreplace").decode()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) and not is_number(text) else text
