"""The set of pictures that `parbec plot` writes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cycler import cycler
from matplotlib import style

from parbec.plotting.animation import spread, write_animation
from parbec.plotting.fields import FieldFigure
from parbec.plotting.series import observables_figure
from parbec.plotting.stamp import stamp
from parbec.plotting.units import Units
from parbec.plotting.views import Views, caption
from parbec.storage.reader import Run, Snapshot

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


def write_pictures(run: Run, folder: Path, snapshot: Snapshot | None, animate: bool) -> Iterator[str]:
    """Draw all that the run has so far, and yield a line about each file once it is written."""
    units = Units.of(run.scales)
    with style.context(["default", STYLE]):
        if len(run.observables.get("t", ())) > 1:
            figure = observables_figure(run.observables, units)
            stamp(figure, run.verdict)
            figure.savefig(path := folder / "observables.png")
            yield str(path)
        if run.ground_state is not None:
            yield _write_still(run.ground_state, units, "Ground state", run.verdict, folder / "ground_state.png")
        if snapshot is not None:
            title = caption(snapshot, units, name_frame=snapshot.angle != 0)
            yield _write_still(snapshot, units, title, run.verdict, folder / "snapshot.png")
        if animate and len(run.snapshots) > 1:
            frames = spread(run.snapshots)
            write_animation(frames, units, run.verdict, path := folder / "animation.gif")
            yield f"{path} ({len(frames)} of {len(run.snapshots)} snapshots)"


def _write_still(snapshot: Snapshot, units: Units, title: str, verdict: str | None, path: Path) -> str:
    figure = FieldFigure(Views(snapshot, units).all(), units)
    figure.suptitle(title)
    stamp(figure, verdict)
    figure.savefig(path)
    return str(path)
