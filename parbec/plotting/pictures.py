"""The set of pictures that `parbec plot` writes."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from cycler import cycler
from matplotlib import style

from parbec.io.line_series import write_line_series
from parbec.io.reader import Run, Snapshot
from parbec.plotting import bdg_modes
from parbec.plotting.animation import spread, write_animation
from parbec.plotting.axis_units import Units
from parbec.plotting.fields import FieldFigure
from parbec.plotting.observable_curves import observables_figure
from parbec.plotting.stamp import save
from parbec.plotting.views import View, Views, caption, flight_views

STYLE: dict[str, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.edgecolor": "0.35",
    "axes.linewidth": 0.7,
    # Okabe and Ito's colours, which colour-blind readers can tell apart.
    "axes.prop_cycle": cycler(color=["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]),
    "axes.formatter.use_mathtext": True,
    "figure.dpi": 90,
    "legend.frameon": False,
    "savefig.dpi": 130,
}


def write_pictures(
    run: Run, folder: Path, snapshot: Snapshot | None, animate: bool, flight: float | None = None
) -> Iterator[str]:
    """Draw all that the run has so far, and yield a line about each file once it is written.

    `flight` is a dimensionless time of flight.
    """
    units = Units.of(run.scales)

    def still(rows: Sequence[Sequence[View]], title: str, name: str) -> str:
        figure = FieldFigure(rows, units)
        figure.suptitle(title)
        return save(figure, run.verdict, folder / name)

    with style.context(["default", STYLE]):
        if len(run.observables.get("t", ())) > 1:
            figure = observables_figure(run.observables, units, run.stage_ends)
            yield save(figure, run.verdict, folder / "observables.png")
        if run.ground_state is not None:
            yield still(Views(run.ground_state, units).all(), "Ground state", "ground_state.png")
        yield from bdg_modes.write_pictures(run, folder, units)
        if snapshot is not None:
            title = caption(snapshot, units, name_frame=snapshot.angle != 0)
            yield still(Views(snapshot, units).all(), title, "snapshot.png")
        if flight is not None and (released := snapshot or run.ground_state):
            start = f"$t$ = {units.time.show(released.t)}" if snapshot else "the ground state"
            title = f"Free flight of {units.time.show(flight)} from {start}"
            yield still(flight_views(released, units, flight), title, "time_of_flight.png")
        if animate and len(run.snapshots) > 1:
            frames = spread(run.snapshots)
            write_animation(frames, units, run.verdict, path := folder / "animation.gif")
            yield f"{path} ({len(frames)} of {len(run.snapshots)} snapshots)"
    states = run.snapshots or [state for state in [run.ground_state] if state]
    path = folder / "vortex_lines.xdmf"
    if animate and states and len(states[0].axes) == 3 and write_line_series(states, path):
        yield f"{path} (for ParaView)"
