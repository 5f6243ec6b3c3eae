"""Run the bundled examples, and draw the pictures of docs/getting-started/gallery.md."""

import argparse
import csv
import shutil
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image
from scipy import ndimage

import parbec
from parbec.case.bundled import example_names, example_path
from parbec.core.arrays import Array
from parbec.io.reader import Run, Snapshot
from parbec.parallel.launch import start_mpi
from tools import ROOT

RUNS = ROOT / "build" / "gallery"
FIGURES = ROOT / "docs" / "figures" / "gallery"

# The --set options that shorten a costly example, and the --vary options of a scan. The gallery gives each of them.
OPTIONS = {"paper_center_of_mass": ["dynamics.until=25"]}
SCANS = {"superfluid_fraction": {"model.scattering_length_a0": "84:94:0.5"}}
# On a linear colour scale, the gas between the droplets would be invisible.
SQUARE_ROOT_SCALE = ("supersolid", "supersolid_interference", "supersolid_tube")

Panel = Callable[[Axes, Path], None]  # draws the run or the scan in a folder


def _show(axes: Axes, run: Run, image: Array, points: Sequence[Array], names: str, reach: Sequence[float]) -> None:
    """Draw an image within `reach` of the origin. Lengths are in micrometres if the run has laboratory units."""
    scale, unit = (run.scales["length_um"], " (µm)") if run.scales else (1.0, "")
    halves = [scale * len(x) * (x[1] - x[0]) / 2 for x in points]
    smooth = ndimage.zoom(image, 4, order=3, mode="nearest", grid_mode=True)
    colours = PowerNorm(0.5 if run.folder.name in SQUARE_ROOT_SCALE else 1, vmin=0, clip=True)
    extent = (-halves[0], halves[0], -halves[1], halves[1])
    axes.imshow(smooth.T, origin="lower", extent=extent, cmap="magma", norm=colours)
    axes.set(xlim=(-reach[0], reach[0]), ylim=(-reach[-1], reach[-1]), facecolor="black")
    axes.set(xlabel=names[0] + unit, ylabel=names[1] + unit)


def _state(run: Run, index: int | None) -> tuple[Snapshot, str]:
    """A snapshot, or the ground state if `index` is None, and its title."""
    if index is None:
        assert run.ground_state is not None
        return run.ground_state, "Ground state"
    state = run.snapshots[index]
    return state, f"t = {state.t * run.scales['time_ms']:.0f} ms" if run.scales else f"t = {state.t:g}"


def density(index: int | None, *reach: float, along: str = "z", component: str = "") -> Panel:
    """The density of a 2D state, or the column density of a 3D state."""

    def draw(axes: Axes, folder: Path) -> None:
        run = parbec.open_run(folder)
        state, title = _state(run, index)
        state = state[component] if component else state
        image = state.column_density(along) if len(state.axes) == 3 else np.abs(state.psi()) ** 2
        names = "xyz".replace(along, "")
        _show(axes, run, image, [state.axes["xyz".index(name)] for name in names], names, reach)
        axes.set_title(f"{component}, {title}" if component else title)

    return draw


def time_of_flight(ms: float, *reach: float) -> Panel:
    """The column density of the last state, after `ms` of free expansion."""

    def draw(axes: Axes, folder: Path) -> None:
        run = parbec.open_run(folder)
        assert run.scales is not None
        image, points = run.snapshots[-1].flight_image(ms / run.scales["time_ms"])
        _show(axes, run, image, points, "xy", reach)
        axes.set_title(f"After {ms:g} ms of flight")

    return draw


def curves(against: str, *names: str) -> Panel:
    """Columns of the observables against another column."""

    def draw(axes: Axes, folder: Path) -> None:
        columns = parbec.open_run(folder).observables
        for name, style in zip(names, ("-", "--", ":"), strict=False):
            axes.plot(columns[against], columns[name], style, label=name)
        axes.set(xlabel=against, ylabel=names[0] if len(names) == 1 else "")
        if len(names) > 1:
            axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, columnspacing=1)
        if all(columns[name].min() > 0 for name in names):  # so that a conserved quantity does not show rounding errors
            axes.set_ylim(0, 1.15 * max(columns[name].max() for name in names))

    return draw


def dispersion(axes: Axes, folder: Path) -> None:
    """The BdG frequencies against the quasi-momentum."""
    modes = parbec.open_run(folder).excitations
    assert modes is not None
    wavenumbers = modes["quasi_momentum_x_per_um"]
    branches = modes["frequency_hz"].reshape(len(set(wavenumbers)), -1)
    axes.plot(np.unique(wavenumbers), branches, "o-", markersize=3)
    axes.set(xlabel="Wavenumber (1/µm)", ylabel="Frequency (Hz)", xlim=(0, None), ylim=(0, None))


def scanned(name: str) -> Panel:
    """A column of a scan against its varied key."""

    def draw(axes: Axes, folder: Path) -> None:
        with open(folder / "scan.csv", encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        (key,) = SCANS[folder.name]
        axes.plot([float(row[key]) for row in rows], [float(row[name]) for row in rows], "o-", markersize=3)
        axes.set(xlabel=key, ylabel=name, ylim=(0, None))

    return draw


_WIDTHS = [density(-1, 6), curves("t", "width_x", "width_y"), curves("t", "lz")]
_LATTICE = [density(0, 14), density(8, 14), density(-1, 14)]
PICTURES: dict[str, list[Panel]] = {
    "dy_droplet": [density(None, 7, along="y"), density(-1, 7, along="y"), curves("t_ms", "width_x_um", "width_z_um")],
    "magnetostirring": [density(2, 10), density(5, 10), density(-1, 10)],
    "paper_accuracy": [density(0, 5), density(-1, 5), curves("t", "width_x", "width_y")],
    "paper_center_of_mass": [density(0, 6), density(-1, 6), curves("center_x", "center_y")],
    "paper_lattice_i": _LATTICE,
    "paper_lattice_ii": _LATTICE,
    "paper_widths_i": _WIDTHS,
    "paper_widths_ii": _WIDTHS,
    "paper_widths_iii": _WIDTHS,
    "paper_widths_iv": _WIDTHS,
    "rotating_dipolar_3d": [density(None, 7), density(-1, 7), density(-1, 7, 4, along="y")],
    "rotating_dipolar_mixture": [density(0, 7, component=name) for name in ("dipolar_atoms", "plain_atoms")],
    "roton_tube": [density(None, 3.5, along="x"), dispersion],
    "superfluid_fraction": [scanned("superfluid_fraction_x"), scanned("peak_density_per_um3")],
    "supersolid": [density(None, 15, 8), density(None, 15, 8, along="y")],
    "supersolid_interference": [density(0, 14, 9), density(-1, 14, 9), time_of_flight(30, 56, 36)],
    "supersolid_tube": [density(None, 5.8, 3.5), density(None, 5.8, 5, along="y")],
    "vortex_lattice_3d": [density(None, 8), density(-1, 8), density(-1, 8, 3.75, along="y")],
}


def run_example(name: str) -> None:
    """Run or scan an example afresh, in build/gallery."""
    folder, start = RUNS / name, time.process_time()
    shutil.rmtree(folder, ignore_errors=True)
    if name in SCANS:
        parbec.scan(example_path(name), SCANS[name], output=folder, overrides=OPTIONS.get(name, ()), quiet=True)
    else:
        parbec.run(example_path(name), output=folder, overrides=OPTIONS.get(name, ()), quiet=True)
    print(f"{time.process_time() - start:6.1f} s  {name}", flush=True)


def draw_example(name: str) -> None:
    """Save the panels side by side, as a PNG with a palette, which keeps the file small."""
    panels = PICTURES[name]
    figure = Figure(figsize=(9, 3), dpi=90, layout=ConstrainedLayoutEngine(h_pad=0.12, w_pad=0.08))
    for index, panel in enumerate(panels, 1):
        panel(figure.add_subplot(1, len(panels), index), RUNS / name)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    FIGURES.mkdir(parents=True, exist_ok=True)
    pixels.quantize(256, Image.Quantize.MEDIANCUT).save(FIGURES / f"{name}.png", optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/gallery", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="EXAMPLE", help="the examples to do (default: all)")
    parser.add_argument("--redraw", action="store_true", help="reuse the runs that are in build/gallery")
    arguments = parser.parse_args()
    if unknown := sorted({*arguments.names} - {*example_names()}):
        parser.error(f"there is no example {unknown[0]}; `parbec example` lists them")
    if start_mpi().size > 1:
        parser.error("this runs on one rank; start it without mpirun")
    RUNS.mkdir(parents=True, exist_ok=True)
    for name in arguments.names or example_names():
        if not (arguments.redraw and (RUNS / name).exists()):
            run_example(name)
        draw_example(name)


if __name__ == "__main__":
    main()
