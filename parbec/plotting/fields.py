"""Drawing views of a field: densities, phases and vortices."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from scipy import ndimage

from parbec.core.arrays import Array, squared_modulus
from parbec.diagnostics.halo import edge_in_plane
from parbec.plotting.axis_units import AxisUnits
from parbec.plotting.views import View

DENSITY_COLOURS = "magma"
# A circle of hues of about equal lightness, so that darkness always means that there are no atoms.
PHASE_COLOURS = LinearSegmentedColormap.from_list(
    "phase", ["#e8709a", "#e58a3a", "#a3ad38", "#1fb99f", "#40a5ee", "#ab85ea", "#e8709a"]
)
OUTLINE = [withStroke(linewidth=1.9, foreground="0.15")]
PANEL_INCHES = 3.3
MARGIN_INCHES = 1.7  # beside a panel, for its labels and its colour bar
SMOOTH_POINTS = 300  # coarser views are interpolated to about this many points along a side
FAINT = (-2.0, 0.5)  # the phase fades in between these powers of ten of the density at the edge of the cloud
MARKS: dict[str, dict[str, Any]] = {
    "positive": {"label": "vortex", "marker": "o", "markersize": 7, "color": "white", "path_effects": OUTLINE},
    "negative": {"label": "antivortex", "marker": "s", "markersize": 6.5, "color": "#b8ff3d", "path_effects": OUTLINE},
    "line": {"label": "vortex line", "marker": ".", "markersize": 1.5, "color": "#19d3c5"},
}


class Panel:
    """One view on its axes. Its colour scale and its extent suit all the `views` that it will show."""

    def __init__(self, axes: Axes, views: Sequence[View], units: AxisUnits) -> None:
        view, peak = views[0], max(view.peak() for view in views)
        if view.kind == "phase":
            self._colours = ScalarMappable(Normalize(-math.pi, math.pi), PHASE_COLOURS)
        else:
            self._colours = ScalarMappable(Normalize(0, peak or 1), DENSITY_COLOURS)
        x, y = _size(views) / 2
        aspect = _aspect(views) * x / y
        axes.set_facecolor("black")  # as where there are no atoms, for a box that is smaller than a later one
        self._image = axes.imshow(np.zeros((1, 1, 4)), origin="lower", extent=(-x, x, -y, y), aspect=aspect)
        hollow: dict[str, Any] = {"linestyle": "", "fillstyle": "none", "markeredgewidth": 0.9}
        self.marks = {name: axes.plot([], [], **hollow, **MARKS[name])[0] for name in view.marks}
        xlabel, ylabel = (units.label(f"${axis}$", "µm") for axis in view.axes)
        axes.set(title=view.title, xlabel=xlabel, ylabel=ylabel, xlim=(-x, x), ylim=(-y, y))
        bar = axes.figure.colorbar(self._colours, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
        if view.kind == "phase":
            bar.set_ticks([-math.pi, 0, math.pi], labels=[r"$-\pi$", "0", r"$\pi$"])
        else:
            bar.set_label(view.unit)
        self.show(view)

    def show(self, view: View) -> None:
        """Draw a view in place of the present one."""
        # Interpolating psi itself, rather than its density and phase, keeps the cores empty and the phase jumps sharp.
        values = _smooth(view.values).T
        density = values if view.kind == "column" else squared_modulus(values)
        pixels = self._colours.to_rgba(np.angle(values) if view.kind == "phase" else density)
        if view.kind == "phase":
            edge = edge_in_plane(view.values, np.divide(view.size, view.values.shape).tolist()) * (density.max() or 1)
            level = np.log10(np.maximum(density / edge, 10 ** FAINT[0]))
            pixels[..., :3] *= np.interp(level, FAINT, (0, 1))[..., None]
        x, y = (side / 2 for side in view.size)
        self._image.set(data=pixels, extent=(-x, x, -y, y))
        for name, points in view.marks.items():
            self.marks[name].set_data(*points.T)


class FieldFigure(Figure):
    """A figure with rows of views. Its colour scales and its legend also suit the `later` frames of an animation."""

    def __init__(
        self, rows: Sequence[Sequence[View]], units: AxisUnits, later: Sequence[Sequence[View]] = (), title: str = ""
    ) -> None:
        shown = list(zip([view for row in rows for view in row], *later, strict=True))  # by panel
        heights = list(np.reshape([_aspect(views) for views in shown], (len(rows), -1)).max(axis=1))
        shrink = min(1.0, 1.4 / max(heights))
        width = len(rows[0]) * (PANEL_INCHES * shrink + MARGIN_INCHES)
        height = sum(heights) * PANEL_INCHES * shrink + 0.8 * len(rows) + 0.6
        super().__init__(figsize=(width, height), layout="constrained")
        grid = self.subplots(len(rows), len(rows[0]), squeeze=False, height_ratios=heights)
        self.suptitle(title)
        self._panels = [Panel(axes, views, units) for axes, views in zip(grid.flat, shown, strict=True)]
        marked: dict[str, Line2D] = {}
        for panel, views in zip(self._panels, shown, strict=True):
            marked |= {name: mark for name, mark in panel.marks.items() if any(len(v.marks[name]) for v in views)}
        if marked:
            self.legend(handles=list(marked.values()), loc="outside lower center", ncols=3, handletextpad=0.1)

    def update_views(self, views: Sequence[View]) -> None:
        """Draw the next frame of an animation, with one view for each panel."""
        for panel, view in zip(self._panels, views, strict=True):
            panel.show(view)


def _size(views: Sequence[View]) -> Array:
    return np.max([view.size for view in views], axis=0)


def _aspect(views: Sequence[View]) -> float:
    """The height of a panel over its width: that of the box, unless that would leave a sliver."""
    width, height = _size(views)
    return float(np.clip(height / width, 1 / 6, 4))


def _smooth(values: Array) -> Array:
    factors = [math.ceil(SMOOTH_POINTS / points) for points in values.shape]
    return values if max(factors) == 1 else ndimage.zoom(values, factors, order=3, mode="nearest", grid_mode=True)
