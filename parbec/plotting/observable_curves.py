"""The observables against time."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parbec.core.arrays import Array
from parbec.core.columns import components_in, declaration, flattened
from parbec.plotting.axis_units import AxisUnits
from parbec.plotting.style import COLOURS, panel_grid, tidy

ROUNDING = 1e-16


def observables_figure(columns: Mapping[str, Array], units: AxisUnits, stage_ends: Sequence[float] = ()) -> Figure:
    """A panel for each family of built-in columns, one for the conservation laws, and one for each user observable."""
    components = components_in(columns)
    charts = [(title, dimension, curves) for title, dimension, curves in _charts(columns, components) if curves]
    users = [name for name in columns if declaration(name, components) is None]
    count, t = len(charts) + 1 + len(users), columns["t"] * units.time_ms
    figure, panels = panel_grid(count, 3 if count <= 6 else 4, (3.9, 3.0))
    for axes, (title, dimension, curves) in zip(panels, charts, strict=False):
        factor, unit, least_range = _vertical_axis(dimension, columns, units)
        for label, curve in curves.items():
            axes.plot(t, curve * factor, label=label, drawstyle="steps-mid" if dimension == "count" else "default")
        low, high = axes.get_ylim()
        lacking = max(0.0, least_range * factor - (high - low))
        axes.set(title=units.label(title, unit), ylim=(low - lacking / 2, high + lacking / 2))
        if dimension == "count":
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    _draw_drifts(panels[len(charts)], t, columns)
    for axes, name in zip(panels[len(charts) + 1 :], users, strict=True):
        _draw_user_observable(axes, t, name, columns[name])
    for axes in panels:
        axes.set(xlabel=units.label("$t$", "ms"), xlim=(t[0], t[-1]))
        if axes.lines:
            tidy(axes)
        if len(axes.lines) > 1:
            # Below the chart, a legend hides no curve.
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, columnspacing=1, handlelength=1.2)
        for end in stage_ends:
            if columns["t"][0] < end < columns["t"][-1]:
                axes.axvline(end * units.time_ms, color="0.45", linewidth=0.7, zorder=1.8)
    return figure


def _charts(columns: Mapping[str, Array], components: list[str]) -> Iterator[tuple[str, str, dict[str, Array]]]:
    """The title of each panel, the dimension that its columns are declared with, and those of them that the run has."""

    def chart(title: str, names: Mapping[str, str]) -> tuple[str, str, dict[str, Array]]:
        column = declaration(next(iter(names.values()), ""), components)
        curves = {label: columns[name] for label, name in names.items() if name in columns}
        return title, column.dimension if column else "", curves

    def along_axes(prefix: str) -> dict[str, str]:
        return {f"${axis}$": f"{prefix}_{axis}" for axis in "xyz"}

    def of_components(column: str) -> dict[str, str]:
        # Matplotlib leaves a label that begins with _ out of the legend.
        return {f" {name}": f"{name}_{column}" for name in components}

    yield chart("RMS widths", along_axes("width"))
    yield chart("Centre of mass", along_axes("center"))
    yield chart("Angular momentum", {"$L_z$": "lz"})
    yield chart("Energy", {"energy": "energy", "chemical potential": "mu"})
    yield "Energy by term", "energy", _term_energies(columns)
    yield chart("Vortices", {"vortices": "vortices"})
    yield chart("Length of vortex lines", {"length": "vortex_length"})
    yield chart("Superfluid fraction (Leggett's bound)", along_axes("superfluid_fraction"))
    yield chart("Share of each component", of_components("mass"))
    yield chart("Angular momentum of each", of_components("lz"))
    radii = {f" {name}": np.hypot(columns[f"{name}_width_x"], columns[f"{name}_width_y"]) for name in components}
    yield "RMS radius of each", "length", radii
    if np.ptp(columns["mass"]) > 1e-6:
        yield "Fraction of atoms left", "loss", {"norm": columns["mass"]}


def _term_energies(columns: Mapping[str, Array]) -> dict[str, Array]:
    """The energies that are not zero, by the name of their term. Those of the user's own terms are among them."""
    declared = [name for name in columns if (column := declaration(name)) and column.dimension == "energy"]
    terms = {name.removeprefix("energy_"): columns[name] for name in declared if name.startswith("energy_")}
    if "contact_energy" in columns:
        terms |= {name: columns[f"{name}_energy"] for name in ("contact", "dipolar")}
    elif np.any(terms.get("dipolar")):  # stored by version 1.0, with a part of the dipoles' energy among the contact's
        terms["contact + dipolar"] = terms.pop("contact", 0) + terms.pop("dipolar")
    return {name: energy for name, energy in terms.items() if energy.any()}


def _vertical_axis(dimension: str, columns: Mapping[str, Array], units: AxisUnits) -> tuple[float, str, float]:
    """The factor to the unit, its name, and the least range, so that rounding errors do not look like motion."""
    return {
        "length": (units.length_um, "µm", 1e-3 * abs(columns["width_r"][0])),
        "energy": (units.energy_hz, "$h$·Hz per atom", 1e-3 * abs(columns["energy"][0])),
        "angular momentum": (1.0, "ħ per atom", 1e-3),
        "count": (1.0, "", 2.0),
        "loss": (1.0, "", 0.0),
    }.get(dimension, (1.0, "", 1e-3))


def _draw_drifts(axes: Axes, t: Array, columns: Mapping[str, Array]) -> None:
    for label, name in {"energy": "energy", "norm": "mass"}.items():
        first, later = columns[name][0], columns[name][1:]
        change = np.maximum(abs(later - first) / (abs(first) or 1.0), ROUNDING)
        axes.semilogy(t[1:], change, label=label, marker="o" if len(later) == 1 else "")
    axes.set_title("Relative change since the start")


def _draw_user_observable(axes: Axes, t: Array, name: str, rows: Array) -> None:
    """A curve for each entry, or an image if the entries outnumber the colours."""
    if rows[0].size <= len(COLOURS):
        for index, curve in flattened({"": rows}, 1).items():
            axes.plot(t, curve, label=index)
    else:
        edges = np.r_[t[0], (t[:-1] + t[1:]) / 2, t[-1]]
        image = axes.pcolorfast(edges, np.arange(rows[0].size + 1) - 0.5, rows.reshape(len(t), -1).T)
        axes.figure.colorbar(image, ax=axes)
        axes.set_ylabel("entry")
    axes.set_title(name)
