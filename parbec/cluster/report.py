"""The results of a scaling study, as a table, a CSV file and a plot. Times are seconds per step."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from parbec.core.errors import InputError

Row = dict[str, Any]

TABLE, PLOT = "scaling.csv", "scaling.png"
PARTS = ("transforms", "pointwise", "communication", "output")
_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("ranks", "nodes"), int),
    **dict.fromkeys(("layout", "points"), str),
    **dict.fromkeys(("seconds", "speedup", "efficiency", *PARTS, "messages", "bytes"), float),
    "oversubscribed": int,
}
HEADER = (
    f"{'ranks':>6} {'layout':>8} {'points':>15} {'ms/step':>10} {'speed-up':>8} {'efficiency':>10}  "
    + " ".join(PARTS)
    + f" {'messages':>8} {'MiB sent':>9}"
)
OVERSUBSCRIBED = "* More ranks than cores: these times are not scaling results."


def compared(timing: Row, first: Row, weak: bool) -> Row:
    """`timing` with its speed-up and efficiency against `first`. In weak scaling, speed is points per second."""
    growth = timing["ranks"] / first["ranks"]
    speedup = first["seconds"] / timing["seconds"] * (growth if weak else 1)
    return timing | {"speedup": speedup, "efficiency": speedup / growth}


def table_line(row: Row) -> str:
    """One line of the printed table, under HEADER."""
    return (
        f"{row['ranks']:>6} {row['layout']:>8} {row['points']:>15} {1e3 * row['seconds']:>10.2f} "
        f"{row['speedup']:>8.2f} {row['efficiency']:>10.0%}  "
        + " ".join(f"{row[part] / row['seconds']:>{len(part)}.0%}" for part in PARTS)
        + f" {row['messages']:>8.1f} {row['bytes'] / 2**20:>9.2f}{' *' if row['oversubscribed'] else ''}"
    )


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Write a study's table."""
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(_COLUMNS), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def read_csv(path: Path) -> list[Row]:
    """The rows of a study's table. Raises an InputError if the file is not one."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = [{name: kind(row[name]) for name, kind in _COLUMNS.items()} for row in csv.DictReader(file)]
    except (OSError, KeyError, TypeError, ValueError, csv.Error):
        rows = []
    if not rows or not all(row["seconds"] > 0 and row["ranks"] > 0 for row in rows):
        raise InputError(f"{path} is missing or is no study's table; give a case file, or a study's folder")
    return rows


def plot(path: Path, rows: Sequence[Row]) -> None:
    """Plot the time per step, the efficiency and the shares of the time. Raises ImportError without Matplotlib."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogFormatter

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    time, efficiency, split = figure.subplots(1, 3)
    ranks = [row["ranks"] for row in rows]
    labels = [f"{row['ranks']}{'*' if row['oversubscribed'] else ''}" for row in rows]
    weak = len({row["points"] for row in rows}) > 1
    figure.suptitle(f"{'Weak scaling from' if weak else 'Strong scaling at'} {rows[0]['points']} points")

    time.loglog(ranks, [1e3 * row["seconds"] for row in rows], "o-", label="measured")
    time.loglog(ranks, [1e3 * row["seconds"] * row["efficiency"] for row in rows], "k:", label="ideal")
    time.set(ylabel="ms per step")
    time.yaxis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter())  # 20, not 2 x 10^1
    time.legend()
    efficiency.semilogx(ranks, [100 * row["efficiency"] for row in rows], "o-")
    efficiency.axhline(100, color="k", linestyle=":")
    efficiency.set(ylabel="efficiency (%)", ylim=(0, 110 * max(row["efficiency"] for row in rows)))
    for axes in (time, efficiency):
        axes.set(xlabel="ranks", xticks=ranks, xticklabels=labels)
        axes.set_xticks([], minor=True)

    below = [0.0] * len(rows)
    for part in PARTS:
        shares = [100 * row[part] / row["seconds"] for row in rows]
        split.bar(labels, shares, bottom=below, label=part)
        below = [a + b for a, b in zip(below, shares, strict=True)]
    split.set(xlabel="ranks", ylabel="share of the time (%)")
    split.legend(loc="upper left", bbox_to_anchor=(1, 1))
    if any(row["oversubscribed"] for row in rows):
        figure.supxlabel(OVERSUBSCRIBED, fontsize="medium")
    figure.savefig(path, dpi=120)
