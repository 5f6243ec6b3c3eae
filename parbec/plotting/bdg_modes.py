"""Pictures of a run's BdG modes: their spectrum or dispersion, and the density perturbation of each."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parbec.core.arrays import Array, pieces, squared_modulus
from parbec.io.stored_modes import StoredExcitations
from parbec.plotting.axis_units import AxisUnits
from parbec.plotting.style import COLOURS, panel_grid

_MAX_PATTERNS, _IN_A_ROW, _SAMPLES = 12, 4, 160
_FAINT_NODES = 0.05  # a smaller difference of `_nodes` does not decide between two planes
_PIECE = 2**20  # points that are read at a time


def _quasi_momenta(modes: StoredExcitations) -> Array:
    """The quasi-momenta, with a row for each mode and a column for each axis that they were given for."""
    names = [name for name in (f"quasi_momentum_{axis}" for axis in "xyz") if name in modes.columns]
    return np.reshape([modes[name] for name in names], (len(names), len(modes))).T


def _abscissa(modes: StoredExcitations, units: AxisUnits) -> tuple[Array, str]:
    """The values and the label of the spectrum's horizontal axis: the quasi-momentum, or another quantum number."""
    given, repeats = _quasi_momenta(modes), modes.header["repeats"]
    if given.shape[1] == 1:
        return given[:, 0] / units.length_um, units.label(f"quasi-momentum along ${repeats[0]}$", "1/µm")
    if given.shape[1]:
        steps = np.linalg.norm(np.diff(given, axis=0, prepend=given[:1]), axis=1)
        return np.cumsum(steps) / units.length_um, units.label("distance along the path of quasi-momenta", "1/µm")
    if repeats:
        k = np.linalg.norm([modes[f"wavenumber_{axis}"] for axis in repeats], axis=0)
        return k / units.length_um, units.label("wavenumber", "1/µm")
    if np.abs(modes["lz"]).max() > 0.5:
        return modes["lz"], "angular momentum (ħ)"
    return modes["mode"], "mode"


def spectrum_figure(modes: StoredExcitations, units: AxisUnits) -> Figure:
    """The frequencies, coloured by their weight in the structure factor, and any growth rates."""
    figure = Figure(figsize=(6.2, 4.2), layout="constrained")
    axes, (place, label) = figure.subplots(), _abscissa(modes, units)
    frequencies, growing = modes.frequencies * units.energy_hz, modes.growth_rates > 0
    groups = np.split(np.arange(len(modes)), 1 + np.flatnonzero(np.diff(_quasi_momenta(modes), axis=0).any(axis=1)))
    if len(groups) > 1 and modes.converged:  # or else a gap would join two branches
        # Where q is 0, the branches that start from the conserved phases have no row.
        phases = [[0.0] * len(modes.header["charges"]) * (not modes.bloch[group[0]].any()) for group in groups]
        pairs = zip(phases, groups, strict=True)
        branches = [sorted([*zeros, *frequencies[group]])[: len(group)] for zeros, group in pairs]
        places = place[[group[0] for group in groups]]
        axes.plot(np.sort(places), np.array(branches)[np.argsort(places)], color="0.75", linewidth=1, zorder=1)
    dots = axes.scatter(place, frequencies, c=modes["structure_factor"], vmin=0, cmap="viridis", s=26, zorder=2)
    figure.colorbar(dots, label="weight in the structure factor")
    if growing.any():
        rates = modes.growth_rates[growing] * units.energy_hz
        axes.plot(place[growing], rates, "x", color=COLOURS[1], label="growth rate" + " / 2π" * units.laboratory)
        axes.legend()
    axes.axhline(0, color="0.35", linewidth=0.7, zorder=0)
    title = ("Dispersion" if len(groups) > 1 else "Spectrum") + " (some modes did not converge)" * (not modes.converged)
    axes.set(xlabel=label, ylabel=units.label("frequency", "Hz"), title=title)
    return figure


def patterns_figure(modes: StoredExcitations, units: AxisUnits) -> Figure:
    """The density perturbations of the lowest modes, or for a dispersion, of the lowest at several quasi-momenta."""
    firsts = np.flatnonzero(np.r_[True, np.diff(_quasi_momenta(modes), axis=0).any(axis=1)])
    spread = np.unique(np.rint(np.linspace(0, len(firsts) - 1, _MAX_PATTERNS)).astype(int))
    shown = firsts[spread] if len(firsts) > 1 else np.arange(min(len(modes), _MAX_PATTERNS))
    figure, panels = panel_grid(len(shown), min(len(shown), _IN_A_ROW), (max(2.9, 5 / len(shown)), 2.7))
    figure.suptitle("Change of the density: red is more, and blue is less")
    for axes, index in zip(panels, shown.tolist(), strict=True):
        _draw_pattern(axes, modes, index, units)
    return figure


def _nodes(plane: Array) -> float:
    """How much the phase of a plane's values varies: 1 for each axis across which it has nodes, and 0 for one without.

    Along a line with a node, or with a winding phase, the values cancel in their sum.
    """
    weighted = plane * np.abs(plane)
    total = np.abs(weighted).sum() or 1
    return float(sum(1 - np.abs(weighted.sum(axis=axis)).sum() / total for axis in range(2)))


def _strongest(modes: StoredExcitations, index: int, units: AxisUnits) -> tuple[Array, list[int], str]:
    """A mode's density perturbation in the plane that shows its nodes, that plane's axes, and a note on the choice.

    It is the amplitude u instead if the density does not change.
    """
    shape, names = tuple(map(len, modes.axes)), modes.header["components"]
    for read in (modes.density, modes.u):
        layers = [np.zeros((len(names) or 1, points)) for points in shape]
        for piece in pieces(shape, _PIECE):
            weight = squared_modulus(read(index, piece))
            weight = weight if names else weight[None]
            for axis, layer in enumerate(layers):
                layer[:, piece[axis]] += weight.sum(axis=tuple(1 + a for a in range(len(shape)) if a != axis))
        volume = math.prod(axis[1] - axis[0] for axis in modes.axes)
        if layers[0].sum() * volume**2 * math.prod(shape) > 1e-10:
            break
    component = int(layers[0].sum(axis=1).argmax())
    notes, where, kept = [*names[component : component + 1], *["u"] * (read == modes.u)], [], [0, 1]
    if len(shape) == 3:
        across = [axis for axis in (2, 1, 0) if "xyz"[axis] not in modes.header["repeats"]] or [2]
        peak = [int(layer[component].argmax()) for layer in layers]

        def nodes(normal: int) -> float:
            values = read(index, (*[slice(None)] * normal, peak[normal]))
            return _nodes(values[component] if names else values)

        # Of the planes that show about as many nodes, the one in which the mode is strongest.
        shown = {normal: nodes(normal) for normal in across}
        best = [normal for normal in across if shown[normal] > max(shown.values()) - _FAINT_NODES]
        axis = max(best, key=lambda normal: layers[normal][component].max())
        plane = peak[axis]
        where, kept = [*[slice(None)] * axis, plane], [other for other in range(3) if other != axis]
        notes.append(f"${'xyz'[axis]}$ = {units.show(modes.axes[axis][plane], 'µm', 2)}")
    values = read(index, tuple(where))
    return values[component] if names else values, kept, ", ".join(notes)


def _draw_pattern(axes: Axes, modes: StoredExcitations, index: int, units: AxisUnits) -> None:
    values, kept, note = _strongest(modes, index, units)
    extent: Any = []
    for axis in kept:  # each pass interpolates the first axis, and moves it to the end
        points, q = modes.axes[axis], modes.bloch[index][axis]
        spacing = points[1] - points[0]
        side = max(len(points) * spacing, 2 * math.tau / abs(q) if q else 0)
        x, k = np.linspace(-side / 2, side / 2, _SAMPLES), math.tau * np.fft.fftfreq(len(points), spacing)
        waves = np.exp(1j * (np.outer(x - points[0], k) + q * x[:, None]))
        values = (waves @ np.fft.fft(values, axis=0, norm="forward")).T
        extent += [x[0] * units.length_um, x[-1] * units.length_um]
    top = np.abs(values).max() or 1
    pattern = values.real if np.abs(values.real).max() > 0.1 * top else values.imag
    aspect: Any = "auto" if modes.header["repeats"] else "equal"
    axes.imshow(pattern.T, origin="lower", extent=extent, cmap="RdBu_r", vmin=-top, vmax=top, aspect=aspect)
    title = f"{index}: {units.show(modes.frequencies[index], 'Hz', 4)}" + ", growing" * bool(modes.growth_rates[index])
    xlabel, ylabel = (units.label(f"${'xyz'[axis]}$", "µm") for axis in kept)
    axes.set(title=title + f" ({note})" * bool(note), xlabel=xlabel, ylabel=ylabel)
