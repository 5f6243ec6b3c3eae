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
from matplotlib.ticker import MaxNLocator

from parbec.case.variation import is_number
from parbec.core.arrays import Array
from parbec.core.columns import components_in, declaration
from parbec.core.values import LARGEST
from parbec.io import files
from parbec.plotting.style import COLOURS, STYLE, WARNING_COLOUR, panel_grid, tidy
from parbec.scans.results import VERDICTS, Average, Result, by_all_but_seed, is_seed

MAX_PANELS, MAX_LEGEND, MAX_TICKS = 9, len(COLOURS), 12
# The built-in columns to plot, the most informative first.
_WANTED = (
    *("superfluid_fraction_.", "vortices", "energy", "mu", "lz", r"\w+_mass", "mass", "peak_density"),
    *("width_[xyz]", "center_.", r"\w+_(lz|width_[xyz]|center_.)"),
)
_MARKS = {"unresolved": WARNING_COLOUR, "no result": "0.3"}  # the colours of the crosses on such points


class _DataPoint(NamedTuple):
    """A point, or the mean of those that differ only in their seeds."""

    values: dict[str, str]
    mean: dict[str, float]
    error: dict[str, float]
    mark: str


def write_pictures(folder: Path, results: Sequence[Result], averages: Sequence[Average]) -> list[Path]:
    """Draw the pictures for which the scan has data. Returns their paths."""
    with style.context(["default", STYLE]):
        figures = {folder / "scan.png": scan_figure(results)}
        if any(len(average.mean["t"]) > 1 for average in averages):
            figures[folder / "seeds.png"] = seeds_figure(averages)
        if any(result.modes for result in results):
            figures[folder / "modes.png"] = modes_figure([result for result in results if result.modes])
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
    is_map = len(keys) == 2 and len({tuple(point.values[keys[1]] for point in line) for line in lines.values()}) == 1
    draw = _draw_map if is_map else _draw_curves
    figure = _panels([point.mean for point in points], lambda axes, name: draw(axes, name, keys, lines))
    if len(groups) < len(results):
        figure.suptitle("Means over the seeds" + ", with their standard errors" * (not is_map))
    return figure


def modes_figure(results: Sequence[Result]) -> Figure:
    """Every mode of every point, against the last key."""
    key = list(results[0].point.values)[-1]
    figure, [axes] = panel_grid(1, 1, (6.2, 3.8))
    places = _key_axis(axes.xaxis, key, [result.point.values[key] for result in results])
    for result in results:
        modes = result.modes or {}
        name = "frequency_hz" if "frequency_hz" in modes else "frequency"
        x = np.full(len(modes[name]), places[result.point.values[key]])
        axes.scatter(x, modes[name], c=np.where(modes["growth_rate"] > 0, COLOURS[1], COLOURS[0]).tolist(), s=18)
    axes.set(ylabel=name, title="BdG modes; those that grow are orange")
    tidy(axes)
    return figure


def seeds_figure(averages: Sequence[Average]) -> Figure:
    """The means over seeds against time, with bands for their standard errors."""
    time = "t_ms" if "t_ms" in averages[0].mean else "t"

    def draw(axes: Axes, name: str) -> None:
        for index, average in enumerate(averages):
            if name in average.mean:
                t, mean, colour = average.mean[time], average.mean[name], _colour(index, len(averages))
                axes.plot(t, mean, color=colour, label=_label(average.values, index, len(averages)))
                error = average.error[name]
                axes.fill_between(t, mean - error, mean + error, color=colour, alpha=0.25, linewidth=0)
        axes.set_xlabel(time)
        tidy(axes)

    figure = _panels([average.mean for average in averages], draw)
    unresolved = any(average.verdict == "unresolved" for average in averages)
    title = "Means over the seeds, with their standard errors" + ". UNRESOLVED runs are among them" * unresolved
    figure.suptitle(title, color=WARNING_COLOUR if unresolved else "black")
    return figure


def _data_point(group: Sequence[Result]) -> _DataPoint:
    finished = [result for result in group if result.verdict in VERDICTS]
    if not finished:
        return _DataPoint(group[0].point.values, {}, {}, "no result")
    rows = ({name: np.array([value]) for name, value in result.last_row.items()} for result in finished)
    average = Average(finished, (row | {"t": np.zeros(1)} for row in rows))
    mean, error = ({name: float(one[0]) for name, one in table.items()} for table in (average.mean, average.error))
    return _DataPoint(group[0].point.values, mean, error, average.verdict)


def _panels(tables: Sequence[Mapping[str, Any]], draw: Callable[[Axes, str], None]) -> Figure:
    names = _worth_drawing(tables)
    across = {4: 2, 7: 4, 8: 4}.get(len(names), min(len(names), 3))
    figure, panels = panel_grid(len(names), across, (3.9, 2.9))
    entries: dict[str, Any] = {}
    for axes, name in zip(panels, names, strict=True):
        draw(axes, name)
        axes.set_title(name)
        entries |= zip(*axes.get_legend_handles_labels()[::-1], strict=True)
    if entries:
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=across + 1)
    return figure


def _worth_drawing(tables: Sequence[Mapping[str, Any]]) -> list[str]:
    """The columns that vary by more than the solver's errors, the user's first, in laboratory units if any."""

    def changes(name: str) -> bool:
        known = np.ma.masked_invalid(np.hstack([table.get(name, np.nan) for table in tables])).compressed()
        return bool(len(known)) and np.ptp(known) > 1e-6 * max(1.0, np.abs(known).max())

    def in_laboratory_units(name: str) -> str:
        pattern = declared[name].laboratory if name in declared else ""
        copies = (pattern.format(name=name, dim=dim) for dim in (2, 3))
        return next((copy for copy in copies if copy in names and copy.startswith(name)), name)

    names = dict.fromkeys(name for table in tables for name in table)
    components = components_in(names)
    declared = {name: column for name in names if (column := declaration(name, components))}
    users = [name for name in names if name not in declared and name.isidentifier()]  # not the entries of arrays
    built_in = [name for wanted in _WANTED for name in declared if re.fullmatch(wanted, name)]
    candidates = dict.fromkeys([*users, *(name for name in built_in if not name.startswith("energy_"))])
    return list(map(in_laboratory_units, list(filter(changes, candidates))[:MAX_PANELS] or ["energy"]))


def _draw_curves(axes: Axes, name: str, keys: list[str], lines: Mapping[tuple[str, ...], list[_DataPoint]]) -> None:
    places = _key_axis(axes.xaxis, keys[-1], [point.values[keys[-1]] for line in lines.values() for point in line])
    numeric = _are_numbers(list(places))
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
    known = np.array(list(places.values()))
    if numeric and len(known) > 2 and known.min() > 0 and known.max() > 8 * np.median(known):
        axes.set_xscale("log")
    tidy(axes)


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


def _key_axis(axis: Axis, key: str, values: Sequence[str]) -> dict[str, float]:
    """Label an axis with a varied key, and return the place of each of its values."""
    texts = list(dict.fromkeys(values))
    _name_axis(axis, key, texts, numeric := _are_numbers(texts))
    return {text: float(text) if numeric else index for index, text in enumerate(texts)}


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
