"""The text of scan.csv, modes.csv and seeds.csv."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from parbec.case.variation import as_text, is_number
from parbec.scans.results import Average, Result


def scan_table(results: Sequence[Result]) -> str:
    """scan.csv: a row for each point, with its values, its last observables and its verdict."""
    blocks = [
        {**point.values, **row, "verdict": verdict, "folder": f"{point.name}/", "problem": problem}
        for point, verdict, row, problem, _ in results
    ]
    return _text(blocks, "verdict", "folder", "problem")


def modes_table(results: Sequence[Result]) -> str:
    """modes.csv: a row for each BdG mode of each point."""
    blocks = [{**point.values, **modes, "verdict": verdict} for point, verdict, *_, modes in results if modes]
    return _text(blocks, "verdict")


def seeds_table(averages: Sequence[Average]) -> str:
    """seeds.csv: the ensemble mean and its standard error, for each group of points and each time."""
    blocks = []
    for average in averages:
        times: dict[str, Any] = {name: average.mean[name] for name in ("t", "t_ms") if name in average.mean}
        kinds = {"mean": average.mean, "stderr": average.error}
        pairs = {f"{name}_{kind}": kinds[kind][name] for name in average.mean if name not in times for kind in kinds}
        blocks.append({**average.values, **times, **pairs, "runs": average.runs, "verdict": average.verdict})
    return _text(blocks, "runs", "verdict")


def _text(blocks: Sequence[Mapping[str, Any]], *last: str) -> str:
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
