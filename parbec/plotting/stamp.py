"""The mark on the pictures of a run that must not be used. A picture travels without its log."""

from matplotlib.figure import Figure

_BAND_INCHES = 0.35


def stamp(figure: Figure, verdict: str | None) -> None:
    """Add a band above the figure, where it hides nothing."""
    if verdict != "unresolved":
        return
    height = figure.get_figheight() + _BAND_INCHES
    figure.set_figheight(height)
    share = _BAND_INCHES / height
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - share))
    figure.text(0.01, 1 - share / 2, "UNRESOLVED: do not use; see run.log", va="center", color="#c00000", weight="bold")
