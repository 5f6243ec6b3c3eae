"""What sections are written with: checks and figures."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from tools import ROOT

FIGURES = ROOT / "docs" / "figures" / "validation"

Data = dict[str, Any]


@dataclass(frozen=True)
class Check:
    """A measured value, which must not exceed its limit."""

    what: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.limit)  # false for NaN


@dataclass(frozen=True)
class Section:
    """A section of the page, in Markdown, with its checks."""

    title: str
    text: str
    checks: Sequence[Check]


def short(value: float, digits: int = 1) -> str:
    """As 2.6e-4."""
    mantissa, _, exponent = f"{value:.{digits}e}".partition("e")
    return f"{mantissa}e{int(exponent)}" if value and exponent else f"{value:g}"


def largest(values: Any) -> float:
    """The largest absolute value."""
    return float(np.max(np.abs(values)))


def drift(column: Any) -> float:
    """The largest change from the first value."""
    return largest(column - column[0])


def image(name: str, caption: str) -> str:
    """The Markdown that shows a figure."""
    return f"![{caption}](../figures/validation/{name}.png)"


@contextmanager
def figure(name: str, rows: int, columns: int, size: tuple[float, float], **options: Any) -> Iterator[Any]:
    """Gives an array of axes, and then saves them as a PNG with a small palette."""
    drawing = Figure(figsize=size, dpi=90, layout="constrained")
    yield drawing.subplots(rows, columns, **options)
    canvas = FigureCanvasAgg(drawing)
    canvas.draw()
    FIGURES.mkdir(parents=True, exist_ok=True)
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    pixels.quantize(256, Image.Quantize.MEDIANCUT).save(FIGURES / f"{name}.png", optimize=True)
