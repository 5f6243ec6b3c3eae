"""Saving a run's pictures. Those of an unresolved run get a warning, since a picture is shared without its log."""

from pathlib import Path

from matplotlib.figure import Figure

_BAND_INCHES = 0.35


def save(figure: Figure, verdict: str | None, path: Path) -> str:
    """Stamp a figure and write it. Returns the name of the file."""
    stamp(figure, verdict)
    figure.savefig(path)
    return str(path)


def stamp(figure: Figure, verdict: str | None) -> None:
    """If the run is unresolved, add a warning in a band above the figure, where it hides nothing."""
    if verdict != "unresolved":
        return
    height = figure.get_figheight() + _BAND_INCHES
    figure.set_figheight(height)
    share = _BAND_INCHES / height
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - share))
    figure.text(0.01, 1 - share / 2, "UNRESOLVED: do not use; see run.log", va="center", color="#c00000", weight="bold")
