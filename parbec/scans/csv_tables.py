"""The text of scan.csv, modes.csv and seeds.csv."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence

from parbec.case.variation import as_text, is_number
from parbec.scans.results import TIMES, Average, Result

Cell = str | float | None


def scan_table(results: Sequence[Result]) -> str:
    """scan.csv: a row for each point, with its values, its last observables and its verdict."""
    columns = list(dict.fromkeys(name for result in results for name in result.last_row))
    rows = (
        [*point.values.values(), *map(row.get, columns), verdict, f"{point.name}/", problem]
        for point, verdict, row, problem, _ in results
    )
    return _text([*results[0].point.values, *columns, "verdict", "folder", "problem"], rows)


def modes_table(results: Sequence[Result]) -> str:
    """modes.csv: a row for each BdG mode of each point."""
    columns = list(dict.fromkeys(name for result in results for name in result.modes or ()))
    rows = (
        [*point.values.values(), *(modes[name][n].item() if name in modes else None for name in columns), verdict]
        for point, verdict, *_, modes in results
        if modes
        for n in range(len(modes["mode"]))
    )
    return _text([*results[0].point.values, *columns, "verdict"], rows)


def seeds_table(averages: Sequence[Average]) -> str:
    """seeds.csv: the mean over seeds and its standard error, for each group of points and each time."""
    names = dict.fromkeys(name for average in averages for name in average.mean)
    times, columns = [name for name in names if name in TIMES], [name for name in names if name not in TIMES]

    def rows() -> Iterator[list[Cell]]:
        for average in averages:
            mean, error = average.mean, average.error
            parts = [*map(mean.get, times), *(table.get(name) for name in columns for table in (mean, error))]
            for index in range(len(mean["t"])):
                numbers = (None if part is None else float(part[index]) for part in parts)
                yield [*average.values.values(), *numbers, average.runs, average.verdict]

    pairs = (f"{name}_{kind}" for name in columns for kind in ("mean", "stderr"))
    return _text([*averages[0].values, *times, *pairs, "runs", "verdict"], rows())


def _text(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Cell) -> str:
    """The text of a cell. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if not isinstance(value, str):
        return "" if value is None or math.isnan(value) else as_text(value)
    text = " ".join(value.splitlines()).strip().encode(errors="backslashreplace").decode()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) and not is_number(text) else text
