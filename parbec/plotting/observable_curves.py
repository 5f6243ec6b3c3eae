"""The observables against time."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parbec.core.arrays import Array
from parbec.plotting.axis_units import Unit, Units

ROUNDING = 1e-16


class Chart(NamedTuple):
    title: str
    unit: Unit
    curves: dict[str, Array]
    least_range: float  # of the vertical axis, so that rounding errors do not look like motion


def observables_figure(columns: Mapping[str, Array], units: Units, stage_ends: Sequence[float] = ()) -> Figure:
    charts = _charts(columns, units)
    count = len(charts) + 1
    across = 3 if count <= 6 else 4
    figure = Figure(figsize=(3.9 * across, 3.1 * math.ceil(count / across)), layout="constrained")
    *panes, last = (figure.add_subplot(math.ceil(count / across), across, number + 1) for number in range(count))
    t = columns["t"] * units.time.factor
    for axes, chart in zip(panes, charts, strict=True):
        _draw(axes, t, chart)
    _draw_changes(last, t, columns)
    for axes in figure.axes:
        axes.set(xlabel=units.time.label("$t$"), xlim=(t[0], t[-1]))
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
        if len(axes.lines) > 1:
            # Below the chart, a legend hides no curve.
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, columnspacing=1, handlelength=1.2)
        for end in stage_ends:
            if columns["t"][0] < end < columns["t"][-1]:
                axes.axvline(end * units.time.factor, color="0.45", linewidth=0.7, zorder=1.8)
    return figure


def _charts(columns: Mapping[str, Array], units: Units) -> list[Chart]:
    def along_axes(prefix: str) -> dict[str, Array]:
        return {f"${axis}$": columns[f"{prefix}_{axis}"] for axis in "xyz" if f"{prefix}_{axis}" in columns}

    terms = {
        name.removeprefix("energy_"): column
        for name, column in columns.items()
        if name.startswith("energy_") and not name.endswith("_hz") and column.any()
    }
    if "contact_energy" in columns:
        physical = {name: columns[f"{name}_energy"] for name in ("contact", "dipolar")}
        terms = {name: column for name, column in (terms | physical).items() if column.any()}
    elif "dipolar" in terms:  # stored by version 1.0, with a part of the dipoles' energy among the contact's
        terms["contact + dipolar"] = terms.pop("contact", 0) + terms.pop("dipolar")
    least_length, least_energy = (1e-3 * abs(columns[name][0]) for name in ("width_r", "energy"))
    totals = {"energy": columns["energy"], "chemical potential": columns["mu"]}
    charts = [
        Chart("RMS widths", units.length, along_axes("width"), least_length),
        Chart("Centre of mass", units.length, along_axes("center"), least_length),
        Chart("Angular momentum", units.angular_momentum, {"$L_z$": columns["lz"]}, 1e-3),
        Chart("Energy", units.energy, totals, least_energy),
        Chart("Energy by term", units.energy, terms, least_energy),
    ]
    if "vortices" in columns:
        charts.append(Chart("Vortices", Unit(), {"vortices": columns["vortices"]}, 2.0))
    if "vortex_length" in columns:
        charts.append(Chart("Length of vortex lines", units.length, {"length": columns["vortex_length"]}, least_length))
    if fractions := along_axes("superfluid_fraction"):
        charts.append(Chart("Superfluid fraction (Leggett's bound)", Unit(), fractions, 1e-3))
    if names := [
        name.removesuffix("_lz") for name in columns if name.endswith("_lz") and not name.startswith("energy_")
    ]:
        charts += _of_components(names, columns, units, least_length)
    if np.ptp(columns["mass"]) > 1e-6:
        charts.append(Chart("Fraction of atoms left", Unit(), {"mass": columns["mass"]}, 0.0))
    return charts


def _of_components(names: list[str], columns: Mapping[str, Array], units: Units, least_length: float) -> list[Chart]:
    def each(column: str) -> dict[str, Array]:
        # Matplotlib leaves a label that begins with _ out of the legend.
        return {f" {name}": columns[f"{name}_{column}"] for name in names}

    radii = {
        name: np.hypot(x, y) for (name, x), y in zip(each("width_x").items(), each("width_y").values(), strict=True)
    }
    return [
        Chart("Share of each component", Unit(), each("mass"), 1e-3),
        Chart("Angular momentum of each", units.angular_momentum, each("lz"), 1e-3),
        Chart("RMS radius of each", units.length, radii, least_length),
    ]


def _draw(axes: Axes, t: Array, chart: Chart) -> None:
    counted = "vortices" in chart.curves
    for label, curve in chart.curves.items():
        axes.plot(t, curve * chart.unit.factor, label=label, drawstyle="steps-mid" if counted else "default")
    low, high = axes.get_ylim()
    lacking = max(0.0, chart.least_range * chart.unit.factor - (high - low))
    axes.set(title=chart.unit.label(chart.title), ylim=(low - lacking / 2, high + lacking / 2))
    axes.ticklabel_format(axis="y", useOffset=False)
    if counted:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_changes(axes: Axes, t: Array, columns: Mapping[str, Array]) -> None:
    for name in ("energy", "mass"):
        first, later = columns[name][0], columns[name][1:]
        change = np.maximum(abs(later - first) / (abs(first) or 1.0), ROUNDING)
        axes.semilogy(t[1:], change, label=name, marker="o" if len(later) == 1 else "")
    axes.set_title("Relative change since the start")
