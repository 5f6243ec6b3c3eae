"""The pictures of a scan: curves for one key, a map for two, the spectrum, and the means over seeds."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from parbec.case.variation import is_number
from parbec.core.arrays import Array
from parbec.core.values import LARGEST
from parbec.io import files
from parbec.plotting.pictures import STYLE
from parbec.scans.results import VERDICTS, Average, Result, by_all_but_seed, is_seed
from parbec.scans.scan_folder import ScanFolder

MAX_PANELS, MAX_LEGEND, MAX_TICKS = 9, 7, 12
# The columns to plot, the most informative first, and the endings of their names in laboratory units.
_WANTED = (
    *("superfluid_fraction_.", "vortices", "energy", "mu", "lz", r"\w+_mass", "mass", "peak_density"),
    *("width_[xyz]", "center_.", r"\w+_(lz|width_[xyz]|center_.)"),
)
_UNITS = ("_hz", "_um", "_per_um2", "_per_um3")
_MARKS = {"unresolved": "#c00000", "no result": "0.3"}  # the colours of the crosses on such points


class _DataPoint(NamedTuple):
    """A point, or the mean of those that differ only in their seeds."""

    values: dict[str, str]
    mean: dict[str, float]
    error: dict[str, float]
    mark: str


def write_pictures(folder: ScanFolder, results: Sequence[Result], averages: Sequence[Average]) -> list[Path]:
    """Draw the pictures for which the scan has data. Returns their paths."""
    with style.context(["default", STYLE]):
        figures = {folder.picture: scan_figure(results)}
        if any(len(average.mean["t"]) > 1 for average in averages):
            figures[folder.seeds_picture] = seeds_figure(averages)
        if any(result.modes for result in results):
            figures[folder.modes_picture] = modes_figure([result for result in results if result.modes])
        for path, figure in figures.items():
            with files.writing_to(path):
                figure.savefig(path)
    return list(figures)


def scan_figure(results: Sequence[Result]) -> Figure:
    """The final observables against the varied keys: curves, or a colour map for a full grid of two keys."""
    results = [result for result in results if result.last_row or all(result.point.values.values())]
    keys = [key for key in results[0].point.values if len({result.point.values[key] for result in results}) > 1]
    others = [key for key in keys if not is_seed(key)]
    groups = by_all_but_seed(results) if others else [[result] for result in results]
    keys, points = others or keys, [_data_point(group) for group in groups]
    if not keys:
        keys, points = ["point"], [point._replace(values={"point": str(n)}) for n, point in enumerate(points)]
    lines: dict[tuple[str, ...], list[_DataPoint]] = {}
    for point in points:
        lines.setdefault(tuple(point.values[key] for key in keys[:-1]), []).append(point)
    names = dict.fromkeys(name for point in points for name in point.mean)
    columns = {name: np.array([point.mean.get(name, np.nan) for point in points]) for name in names}
    is_map = len(keys) == 2 and len({tuple(point.values[keys[1]] for point in line) for line in lines.values()}) == 1
    figure = _panels(columns, lambda axes, name: (_draw_map if is_map else _draw_curves)(axes, name, keys, lines))
    if len(groups) < len(results):
        figure.suptitle("Means over the seeds" + ", with their standard errors" * (not is_map))
    return figure


def modes_figure(results: Sequence[Result]) -> Figure:
    """Every mode of every point, against the last key."""
    key = list(results[0].point.values)[-1]
    texts = list(dict.fromkeys(result.point.values[key] for result in results))
    numeric, figure = _are_numbers(texts), Figure(figsize=(6.2, 4.2), layout="constrained")
    axes = figure.subplots()
    for result in results:
        modes, text = result.modes or {}, result.point.values[key]
        name = "frequency_hz" if "frequency_hz" in modes else "frequency"
        x = np.full(len(modes[name]), float(text) if numeric else texts.index(text))
        axes.scatter(x, modes[name], c=np.where(modes["growth_rate"] > 0, "#d55e00", "C0").tolist(), s=18)
    _name_axis(axes.xaxis, key, texts, numeric)
    axes.set(ylabel=name, title="Modes; those that grow are orange")
    _tidy(axes)
    return figure


def seeds_figure(averages: Sequence[Average]) -> Figure:
    """The means over seeds against time, with bands for their standard errors."""
    time = "t_ms" if "t_ms" in averages[0].mean else "t"
    names = dict.fromkeys(name for average in averages for name in average.mean)
    columns = {name: np.concatenate([average.mean.get(name, []) for average in averages]) for name in names}
    errors = [average.error for average in averages]

    def draw(axes: Axes, name: str) -> None:
        for index, (average, error) in enumerate(zip(averages, errors, strict=True)):
            if name in average.mean:
                t, mean, colour = average.mean[time], average.mean[name], _colour(index, len(averages))
                axes.plot(t, mean, color=colour, label=_label(average.values, index, len(averages)))
                axes.fill_between(t, mean - error[name], mean + error[name], color=colour, alpha=0.25, linewidth=0)
        axes.set_xlabel(time)
        _tidy(axes)

    figure = _panels(columns, draw)
    unresolved = any(average.verdict == "unresolved" for average in averages)
    title = "Means over the seeds, with their standard errors" + ". UNRESOLVED runs are among them" * unresolved
    figure.suptitle(title, color="#c00000" if unresolved else "black")
    return figure


def _data_point(group: Sequence[Result]) -> _DataPoint:
    finished = [result for result in group if result.verdict in VERDICTS]
    if not finished:
        return _DataPoint(group[0].point.values, {}, {}, "no result")
    rows = ({name: np.array([value]) for name, value in result.last_row.items()} for result in finished)
    average = Average(finished, (row | {"t": np.zeros(1)} for row in rows))
    mean, error = ({name: float(one[0]) for name, one in table.items()} for table in (average.mean, average.error))
    return _DataPoint(group[0].point.values, mean, error, average.verdict)


def _panels(columns: Mapping[str, Array], draw: Callable[[Axes, str], None]) -> Figure:
    names = _worth_drawing(columns)
    across = {4: 2, 7: 4, 8: 4}.get(len(names), min(len(names), 3))
    down = math.ceil(len(names) / across)
    figure = Figure(figsize=(3.9 * across, 2.9 * down + 0.4), layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08))
    entries: dict[str, Any] = {}
    for index, name in enumerate(names):
        draw(axes := figure.add_subplot(down, across, index + 1), name)
        axes.set_title(name)
        entries |= zip(*axes.get_legend_handles_labels()[::-1], strict=True)
    if entries:
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=across + 1)
    return figure


def _worth_drawing(columns: Mapping[str, Array]) -> list[str]:
    """The names of the columns that vary by more than the solver's errors."""

    def changes(name: str) -> bool:
        known = columns[name][np.isfinite(columns[name])]
        return bool(len(known)) and np.ptp(known) > 1e-6 * max(1.0, np.abs(known).max())

    plain = dict.fromkeys(name for wanted in _WANTED for name in columns if re.fullmatch(wanted, name))
    names = [name for name in plain if changes(name) and not name.startswith("energy_")][:MAX_PANELS] or ["energy"]
    return [next((name + unit for unit in _UNITS if name + unit in columns), name) for name in names]


def _draw_curves(axes: Axes, name: str, keys: list[str], lines: Mapping[tuple[str, ...], list[_DataPoint]]) -> None:
    texts = list(dict.fromkeys(point.values[keys[-1]] for line in lines.values() for point in line))
    numeric = _are_numbers(texts)
    places = {text: float(text) if numeric else index for index, text in enumerate(texts)}
    for index, (others, line) in enumerate(lines.items()):
        x = np.array([places[point.values[keys[-1]]] for point in line])
        y, errors = np.array([[point.mean.get(name, np.nan), point.error.get(name, np.nan)] for point in line]).T
        label = _label(dict(zip(keys, others, strict=False)), index, len(lines))
        joined = numeric and not is_seed(keys[-1])
        for sweep, direction in _sweeps(x) if joined else [(np.arange(len(x)), "")]:
            colour = _colour(index, len(lines)) if len(lines) > 1 else f"C{int(direction == 'falling')}"
            marker = {"rising": ">", "falling": "<"}.get(direction, "o")
            dashes = "none" if not joined else "--" if direction == "falling" else "-"
            own = ", ".join(filter(None, [label, direction])) if label or len(lines) == 1 else ""
            axes.plot(x[sweep], y[sweep], color=colour, marker=marker, markersize=4, linestyle=dashes, label=own)
            axes.vlines(x[sweep], (y - errors)[sweep], (y + errors)[sweep], color=colour)
        _mark(axes, line, x, y, "unresolved")
        _mark(axes, line, x, np.full(len(x), 0.03), "no result", transform=axes.get_xaxis_transform())
    _name_axis(axes.xaxis, keys[-1], texts, numeric)
    known = np.array(list(places.values()))
    if numeric and len(known) > 2 and known.min() > 0 and known.max() > 8 * np.median(known):
        axes.set_xscale("log")
    _tidy(axes)


def _are_numbers(texts: Sequence[str]) -> bool:
    return all(is_number(text) and abs(float(text)) <= LARGEST for text in texts)


def _sweeps(x: Array) -> list[tuple[Array, str]]:
    """The indices and direction of each rising or falling sweep. If no value recurs, there is one, sorted."""
    if len(set(x)) == len(x):
        return [(np.argsort(x), "")]
    sweeps: list[tuple[list[int], str]] = []
    for index, step in enumerate(np.diff(x)):
        direction = "rising" if step > 0 else "falling" if step < 0 else sweeps[-1][1] if sweeps else "rising"
        if not sweeps or sweeps[-1][1] != direction:
            sweeps.append(([index], direction))
        sweeps[-1][0].append(index + 1)
    return [(np.array(sweep), direction) for sweep, direction in sweeps]


def _draw_map(axes: Axes, name: str, keys: list[str], lines: Mapping[tuple[str, ...], list[_DataPoint]]) -> None:
    rows = list(lines.values())
    places, orders = [], []
    for axis, key, points in ((axes.xaxis, keys[1], rows[0]), (axes.yaxis, keys[0], [row[0] for row in rows])):
        texts = [point.values[key] for point in points]
        numeric = _are_numbers(texts) and len(set(map(float, texts))) == len(texts)
        places.append(np.array(texts, float) if numeric else np.arange(len(texts)))
        orders.append(np.argsort(places[-1]))
        _name_axis(axis, key, texts, numeric)
    (x, y), (along, up) = places, orders
    table = np.array([[point.mean.get(name, np.nan) for point in row] for row in rows])
    mesh = axes.pcolormesh(x[along], y[up], table[np.ix_(up, along)], shading="nearest")
    axes.figure.colorbar(mesh, ax=axes)
    points = [point for row in rows for point in row]
    for mark in _MARKS:
        _mark(axes, points, np.tile(x, len(y)), np.repeat(y, len(x)), mark)


def _mark(axes: Axes, points: Sequence[_DataPoint], x: Array, y: Array, mark: str, **options: Any) -> None:
    if (which := np.array([point.mark == mark for point in points])).any():
        axes.plot(x[which], y[which], "x", color=_MARKS[mark], markersize=8, label=mark, **options)


def _name_axis(axis: Axis, key: str, texts: Sequence[str], numeric: bool) -> None:
    axis.set_label_text(key)
    if not numeric:
        shown = range(0, len(texts), math.ceil(len(texts) / MAX_TICKS))
        slanted = axis is axis.axes.xaxis and sum(len(texts[index]) + 1 for index in shown) > 36
        options: dict[str, Any] = {"rotation": 30, "ha": "right"} if slanted else {}
        axis.set_ticks(list(shown), [_plain(texts[index]) for index in shown], **options)
    elif is_seed(key):
        axis.set_major_locator(MaxNLocator(integer=True))


def _label(values: Mapping[str, str], index: int, count: int) -> str:
    """A curve's entry in the legend. Of many curves, which are coloured along a scale, only three have one."""
    if count > MAX_LEGEND and index not in (0, count // 2, count - 1):
        return ""
    return ", ".join(f"{key} = {_plain(value)}" for key, value in values.items())


def _plain(text: str) -> str:
    """The text shortened, and with Matplotlib's mathtext escaped."""
    return (text if len(text) <= 24 else f"{text[:11]}…{text[-12:]}").replace("$", r"\$")


def _colour(index: int, count: int) -> Any:
    return f"C{index}" if count <= MAX_LEGEND else colormaps["viridis"](0.9 * index / (count - 1))


def _tidy(axes: Axes) -> None:
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
