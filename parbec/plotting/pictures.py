"""The set of pictures that `parbec plot` writes."""

from collections.abc import Iterator
from pathlib import Path

from matplotlib import style
from matplotlib.figure import Figure

from parbec.io.line_series import write_line_series
from parbec.io.reader import Run, Snapshot
from parbec.plotting.animation import spread, write_animation
from parbec.plotting.axis_units import AxisUnits
from parbec.plotting.bdg_modes import patterns_figure, spectrum_figure
from parbec.plotting.fields import FieldFigure
from parbec.plotting.observable_curves import observables_figure
from parbec.plotting.style import STYLE, stamp
from parbec.plotting.views import Views, caption, flight_views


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
            write_animation(frames, units, run.verdict, path := folder / "animation.gif")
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
        title = caption(snapshot, units, name_frame=snapshot.angle != 0)
        yield "snapshot.png", FieldFigure(Views(snapshot, units).all(), units, title=title)
    if flight is not None and (released := snapshot or run.ground_state):
        start = caption(snapshot, units, name_frame=False) if snapshot else "the ground state"
        title = f"Free flight of {units.show(flight, 'ms', 4)} from {start}"
        yield "time_of_flight.png", FieldFigure(flight_views(released, units, flight), units, title=title)
