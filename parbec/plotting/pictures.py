"""The files that `parbec plot` writes: still pictures, an animated GIF, and vortex lines."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

from parbec.io.line_series import write_line_series
from parbec.io.reader import Run, Snapshot
from parbec.plotting.axis_units import AxisUnits
from parbec.plotting.bdg_modes import patterns_figure, spectrum_figure
from parbec.plotting.fields import FieldFigure
from parbec.plotting.observable_curves import observables_figure
from parbec.plotting.style import STYLE, stamp
from parbec.plotting.views import View, Views, flight_views

MAX_FRAMES = 120
MAX_POINTS = 384  # along a side of a frame's view: a panel has fewer pixels than this


def write_pictures(
    run: Run, folder: Path, snapshot: Snapshot | None, animate: bool, flight: float | None
) -> Iterator[str]:
    """Draw all that the run has so far, and yield a line about each file once it is written.

    `flight` is a dimensionless time of flight.
    """
    units = AxisUnits(run.scales)
    with style.context(["default", STYLE]):
        for name, figure in _stills(run, units, snapshot, flight):
            stamp(figure, run.verdict)
            figure.savefig(folder / name)
            yield str(folder / name)
        if animate and len(run.snapshots) > 1:
            frames = spread(run.snapshots)
            _write_animation(frames, units, run.verdict, path := folder / "animation.gif")
            yield f"{path} ({len(frames)} of {len(run.snapshots)} snapshots)"
    states = run.snapshots or [state for state in [run.ground_state] if state]
    path = folder / "vortex_lines.xdmf"
    if animate and states and len(states[0].axes) == 3 and write_line_series(states, path):
        yield f"{path} (for ParaView)"


def _stills(
    run: Run, units: AxisUnits, snapshot: Snapshot | None, flight: float | None
) -> Iterator[tuple[str, Figure]]:
    """Each still picture, after the name of its file."""
    if len(run.observables.get("t", ())) > 1:
        yield "observables.png", observables_figure(run.observables, units, run.stage_ends)
    if run.ground_state:
        yield "ground_state.png", FieldFigure(Views(run.ground_state, units).all(), units, title="Ground state")
    if run.excitations:
        yield "excitations.png", spectrum_figure(run.excitations, units)
        yield "modes.png", patterns_figure(run.excitations, units)
    if snapshot:
        title = _caption(snapshot, units, name_frame=snapshot.angle != 0)
        yield "snapshot.png", FieldFigure(Views(snapshot, units).all(), units, title=title)
    if flight is not None and (released := snapshot or run.ground_state):
        start = _caption(snapshot, units, name_frame=False) if snapshot else "the ground state"
        title = f"Free flight of {units.show(flight, 'ms', 4)} from {start}"
        yield "time_of_flight.png", FieldFigure(flight_views(released, units, flight), units, title=title)


def spread(snapshots: Sequence[Snapshot]) -> list[Snapshot]:
    """At most MAX_FRAMES snapshots, at a steady stride from the first."""
    return list(snapshots[:: -(-len(snapshots) // MAX_FRAMES)])


def _write_animation(snapshots: Sequence[Snapshot], units: AxisUnits, verdict: str | None, path: Path) -> None:
    """Write a GIF with one frame for each snapshot."""
    # All frames are read first, so that one colour scale serves them all.
    frames = [[_downsampled(view) for view in Views(snapshot, units).few()] for snapshot in snapshots]
    figure = FieldFigure(frames[:1], units, frames[1:])
    stamp(figure, verdict)
    canvas = FigureCanvasAgg(figure)
    images = []
    for snapshot, views in zip(snapshots, frames, strict=True):
        figure.update_views(views)
        figure.suptitle(_caption(snapshot, units, name_frame=snapshots[-1].angle != 0))
        canvas.draw()
        figure.set_layout_engine("none")  # laid out once, the panels do not jitter
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize())
    milliseconds = int(np.clip(6000 / len(images), 80, 500))
    images[0].save(path, save_all=True, append_images=images[1:], duration=milliseconds, loop=0)


def _downsampled(view: View) -> View:
    """A view that takes little memory, however fine the grid."""
    factors = [min(1.0, MAX_POINTS / points) for points in view.values.shape]
    values = ndimage.zoom(view.values, factors, order=1, mode="nearest", grid_mode=True)
    return replace(view, values=values.astype(np.float32 if view.kind == "column" else np.complex64))


def _caption(snapshot: Snapshot, units: AxisUnits, name_frame: bool) -> str:
    """A picture's title: the snapshot's time, after its frame of reference if `name_frame` is set."""
    frame = "Laboratory (Lagrangian) frame" if snapshot.frame == "lagrangian" else "Rotating (Eulerian) frame"
    time = f"$t$ = {units.show(snapshot.t, 'ms', 4)}"
    return f"{frame}, {time}" if name_frame else time
