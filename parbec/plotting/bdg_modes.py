"""Pictures of a run's BdG modes: their spectrum or dispersion, and the density perturbation of each."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parbec.core.arrays import Array, pieces, squared_modulus
from parbec.io.reader import Run
from parbec.io.stored_modes import StoredExcitations
from parbec.plotting.axis_units import Unit, Units
from parbec.plotting.stamp import save

_MOST_PATTERNS, _IN_A_ROW, _SAMPLES = 12, 4, 160
_PIECE = 2**20  # points that are read at a time


def write_pictures(run: Run, folder: Path, units: Units) -> Iterator[str]:
    """Draw the run's modes, if it has any, and yield each file's name once it is written."""
    modes = StoredExcitations.in_folder(run.folder)
    if modes:
        yield save(spectrum_figure(modes, units), run.verdict, folder / "excitations.png")
        yield save(patterns_figure(modes, units), run.verdict, folder / "modes.png")


def _hertz(units: Units) -> Unit:
    return Unit(units.energy.factor, "Hz" * bool(units.energy.name))


def _quasi_momenta(modes: StoredExcitations) -> Array:
    """The quasi-momenta, with a row for each mode and a column for each axis that they were given for."""
    names = [name for name in (f"quasi_momentum_{axis}" for axis in "xyz") if name in modes.columns]
    return np.reshape([modes[name] for name in names], (len(names), len(modes))).T


def _abscissa(modes: StoredExcitations, units: Units) -> tuple[Array, str]:
    """The values and the label of the spectrum's horizontal axis: the quasi-momentum, or another quantum number."""
    per_length = Unit(1 / units.length.factor, f"1/{units.length.name}" * bool(units.length.name))
    given, repeats = _quasi_momenta(modes), modes.header["repeats"]
    if given.shape[1] == 1:
        return given[:, 0] * per_length.factor, per_length.label(f"quasi-momentum along ${repeats[0]}$")
    if given.shape[1]:
        steps = np.linalg.norm(np.diff(given, axis=0, prepend=given[:1]), axis=1)
        return np.cumsum(steps) * per_length.factor, per_length.label("distance along the path of quasi-momenta")
    if repeats:
        k = np.linalg.norm([modes[f"wavenumber_{axis}"] for axis in repeats], axis=0)
        return k * per_length.factor, per_length.label("wavenumber")
    if np.abs(modes["lz"]).max() > 0.5:
        return modes["lz"], "angular momentum (ħ)"
    return modes["mode"], "mode"


def spectrum_figure(modes: StoredExcitations, units: Units) -> Figure:
    """The frequencies, coloured by their weight in the structure factor, and any growth rates."""
    figure = Figure(figsize=(6.2, 4.2), layout="constrained")
    axes, hertz, (place, label) = figure.subplots(), _hertz(units), _abscissa(modes, units)
    frequencies, growing = modes.frequencies * hertz.factor, modes.growth_rates > 0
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
        rates = modes.growth_rates[growing] * hertz.factor
        name = "growth rate" + " / 2π" * bool(hertz.name)
        axes.plot(place[growing], rates, "x", color="#d55e00", label=name)
        axes.legend()
    axes.axhline(0, color="0.35", linewidth=0.7, zorder=0)
    title = ("Dispersion" if len(groups) > 1 else "Spectrum") + " (some modes did not converge)" * (not modes.converged)
    axes.set(xlabel=label, ylabel=hertz.label("frequency"), title=title)
    return figure


def patterns_figure(modes: StoredExcitations, units: Units) -> Figure:
    """The density perturbations of the lowest modes, or for a dispersion, of the lowest at several quasi-momenta."""
    firsts = np.flatnonzero(np.r_[True, np.diff(_quasi_momenta(modes), axis=0).any(axis=1)])
    spread = np.unique(np.rint(np.linspace(0, len(firsts) - 1, _MOST_PATTERNS)).astype(int))
    shown = firsts[spread] if len(firsts) > 1 else np.arange(min(len(modes), _MOST_PATTERNS))
    rows, columns = math.ceil(len(shown) / _IN_A_ROW), min(len(shown), _IN_A_ROW)
    figure = Figure(figsize=(max(2.9 * columns, 5), 2.7 * rows + 0.4), layout="constrained")
    figure.suptitle("Change of the density: red is more, and blue is less")
    for number, index in enumerate(shown.tolist(), 1):
        _draw_pattern(figure.add_subplot(rows, columns, number), modes, index, units)
    return figure


class _Pattern(NamedTuple):
    values: Array
    axes: list[int]
    note: str


def _strongest(modes: StoredExcitations, index: int, units: Units) -> _Pattern:
    """A mode's pattern in the component and plane where it is strongest. It is u if the density does not change."""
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
        across = [axis for axis in (2, 1, 0) if "xyz"[axis] not in modes.header["repeats"]]
        axis = max(across if len(across) > 1 else [*across, 2][:1], key=lambda a: layers[a][component].max())
        plane = int(layers[axis][component].argmax())
        where, kept = [*[slice(None)] * axis, plane], [other for other in range(3) if other != axis]
        notes.append(f"${'xyz'[axis]}$ = {units.length.show(modes.axes[axis][plane], 2)}")
    values = read(index, tuple(where))
    return _Pattern(values[component] if names else values, kept, ", ".join(notes))


def _draw_pattern(axes: Axes, modes: StoredExcitations, index: int, units: Units) -> None:
    values, kept, note = _strongest(modes, index, units)
    extent: Any = []
    for axis in kept:  # each pass interpolates the first axis, and moves it to the end
        points, q = modes.axes[axis], modes.bloch[index][axis]
        spacing = points[1] - points[0]
        side = max(len(points) * spacing, 2 * math.tau / abs(q) if q else 0)
        x, k = np.linspace(-side / 2, side / 2, _SAMPLES), math.tau * np.fft.fftfreq(len(points), spacing)
        waves = np.exp(1j * (np.outer(x - points[0], k) + q * x[:, None]))
        values = (waves @ np.fft.fft(values, axis=0, norm="forward")).T
        extent += [x[0] * units.length.factor, x[-1] * units.length.factor]
    top = np.abs(values).max() or 1
    pattern = values.real if np.abs(values.real).max() > 0.1 * top else values.imag
    aspect: Any = "auto" if modes.header["repeats"] else "equal"
    axes.imshow(pattern.T, origin="lower", extent=extent, cmap="RdBu_r", vmin=-top, vmax=top, aspect=aspect)
    title = f"{index}: {_hertz(units).show(modes.frequencies[index])}" + ", growing" * bool(modes.growth_rates[index])
    xlabel, ylabel = (units.length.label(f"${'xyz'[axis]}$") for axis in kept)
    axes.set(title=title + f" ({note})" * bool(note), xlabel=xlabel, ylabel=ylabel)
