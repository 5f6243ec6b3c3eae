"""The appearance that all pictures share."""

import math
from typing import Any

from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
WARNING_COLOUR = "#c00000"
STYLE: dict[str, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.edgecolor": "0.35",
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "figure.dpi": 90,
    "legend.frameon": False,
    "savefig.dpi": 130,
}
_BAND_INCHES = 0.35


def panel_grid(count: int, across: int, inches: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels of that size, in rows of `across`, and room for a title."""
    down, layout = math.ceil(count / across), ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08)
    figure = Figure(figsize=(inches[0] * across, inches[1] * down + 0.4), layout=layout)
    return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]


def tidy(axes: Axes) -> None:
    """Give a panel of curves a faint grid and an open frame."""
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)


def stamp(figure: Figure, verdict: str | None) -> None:
    """Add a warning in a band above the figure if the run is unresolved, since a picture is shared without its log."""
    if verdict != "unresolved":
        return
    height = figure.get_figheight() + _BAND_INCHES
    figure.set_figheight(height)
    share = _BAND_INCHES / height
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - share))
    warning = "UNRESOLVED: do not use; see run.log"
    figure.text(0.01, 1 - share / 2, warning, va="center", color=WARNING_COLOUR, weight="bold")
