"""A run's snapshots as an animated GIF."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image
from scipy import ndimage

from parbec.io.reader import Snapshot
from parbec.plotting.axis_units import AxisUnits
from parbec.plotting.fields import FieldFigure
from parbec.plotting.style import stamp
from parbec.plotting.views import View, Views, caption

MAX_FRAMES = 120
MAX_POINTS = 384  # along a side of a view: a panel has fewer pixels than this


def spread(snapshots: Sequence[Snapshot]) -> list[Snapshot]:
    """At most MAX_FRAMES snapshots, at a steady stride from the first."""
    return list(snapshots[:: -(-len(snapshots) // MAX_FRAMES)])


def write_animation(snapshots: Sequence[Snapshot], units: AxisUnits, verdict: str | None, path: Path) -> None:
    """Write a GIF with one frame for each snapshot."""
    # All frames are read first, so that one colour scale serves them all.
    frames = [[_downsampled(view) for view in Views(snapshot, units).few()] for snapshot in snapshots]
    figure = FieldFigure(frames[:1], units, frames[1:])
    stamp(figure, verdict)
    canvas = FigureCanvasAgg(figure)
    images = []
    for snapshot, views in zip(snapshots, frames, strict=True):
        figure.update_views(views)
        figure.suptitle(caption(snapshot, units, name_frame=snapshots[-1].angle != 0))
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
