"""What is shown of a snapshot: flat views of it, in the units of the plot. Nothing here draws."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from parbec.core.arrays import Array, squared_modulus
from parbec.core.columns import laboratory_scale
from parbec.diagnostics.time_of_flight import half_width
from parbec.io.reader import Snapshot, nearest_plane
from parbec.plotting.axis_units import AxisUnits
from parbec.spectral.rotations import rotation

MAX_IN_A_ROW = 4
CROPPED = 1e-3  # the share of the atoms that a picture of a flight may leave out along each axis


@dataclass(frozen=True)
class View:
    """The data of one panel.

    `values` is a column density, or else psi in a plane, scaled so that its squared modulus is in `unit`.
    """

    kind: Literal["column", "density", "phase"]
    title: str
    unit: str  # of the density; empty if that is dimensionless
    values: Array
    axes: str  # the horizontal and the vertical one, such as "xz"
    size: tuple[float, float]
    # Points to mark, one a row: where vortices of either sign cross the view, and vortex lines seen from the side.
    marks: dict[str, Array] = field(default_factory=dict)

    def peak(self) -> float:
        """The largest density in the view."""
        return float(np.max(self.values if self.kind == "column" else squared_modulus(self.values)))


class Views:
    """The views of one snapshot: column densities, and the density and phase in planes, with vortices marked."""

    def __init__(self, snapshot: Snapshot, units: AxisUnits) -> None:
        self._snapshot, self._units = snapshot, units
        self._axes = dict(zip("xyz", snapshot.axes, strict=False))
        positions, self._charges = snapshot.vortices()
        turned = snapshot.angle if snapshot.frame == "lagrangian" else 0.0
        self._positions = positions @ rotation(turned, len(self._axes))

    def all(self) -> list[list[View]]:
        """Rows of views, for a still picture."""
        if self._snapshot.components:
            return self._of_components()
        if len(self._axes) == 2:
            return [self._plane("z")]
        return [[self._column(axis), *self._plane(axis)] for axis in "zyx"]

    def few(self) -> list[View]:
        """One row of views, for a frame of an animation."""
        if self._snapshot.components:
            return [row[0] for row in self._of_components(MAX_IN_A_ROW)]
        if len(self._axes) == 2:
            return self._plane("z")
        return [self._column("z"), self._column("y"), self._plane("z")[1]]

    def _of_components(self, most: int | None = None) -> list[list[View]]:
        rows = {name: Views(self._snapshot[name], self._units).few() for name in self._snapshot.components[:most]}
        return [[replace(view, title=f"{name}: {view.title}") for view in row] for name, row in rows.items()]

    def _column(self, along: str) -> View:
        (factor, unit), axes = _density_unit(self._units, 2), "xyz".replace(along, "")
        column = self._snapshot.column_density(along) * factor
        # From above, the marks would only hide the holes that they mark.
        marks = {} if along == "z" else {"line": self._seen(self._positions, axes)}
        return View("column", f"Column density along ${along}$", unit, column, axes, self._size(axes), marks)

    def _plane(self, across: str) -> list[View]:
        (factor, unit), axes = _density_unit(self._units, len(self._axes)), "xyz".replace(across, "")
        if len(self._axes) == 2:
            psi, place, crossing = self._snapshot.psi(), "", np.ones(len(self._charges), bool)
        else:
            normal = self._axes[across]
            at = normal[nearest_plane(normal, 0.0)]
            psi, place = self._snapshot.slice(across), f" at ${across}$ = {self._units.show(at, 'µm', 2)}"
            crossing = abs(self._positions[:, 2] - at) < 1e-9 * (normal[1] - normal[0])
        signs = {"positive": self._charges > 0, "negative": self._charges < 0} if across == "z" else {}
        marks = {name: self._seen(self._positions[crossing & chosen], axes) for name, chosen in signs.items()}
        density = View("density", f"Density{place}", unit, psi * factor**0.5, axes, self._size(axes), marks)
        return [density, replace(density, kind="phase", title=f"Phase{place}")]

    def _seen(self, positions: Array, axes: str) -> Array:
        return positions[:, ["xyz".index(axis) for axis in axes]] * self._units.length_um

    def _size(self, axes: str) -> tuple[float, float]:
        points = [self._axes[axis] for axis in axes]
        width, height = (len(x) * float(x[1] - x[0]) * self._units.length_um for x in points)
        return width, height


def flight_views(snapshot: Snapshot, units: AxisUnits, t: float) -> list[list[View]]:
    """A row for each component, with its image along each axis after a free flight."""
    sights = "zyx" if len(snapshot.axes) == 3 else "z"
    rows = zip(snapshot.parts, [f"{name}: " for name in snapshot.components] or [""], strict=True)
    return [[_flight(part, units, t, along, title) for along in sights] for part, title in rows]


def _flight(snapshot: Snapshot, units: AxisUnits, t: float, along: str, title: str) -> View:
    (image, axes), names = snapshot.flight_image(t, along), "xyz".replace(along, "")
    halves = [half_width(axis, image.sum(axis=1 - n), CROPPED) for n, axis in enumerate(axes)]
    kept = [abs(axis) < 1.15 * half + axis[1] - axis[0] for axis, half in zip(axes, halves, strict=True)]
    width, height = (np.sum(k) * (axis[1] - axis[0]) * units.length_um for k, axis in zip(kept, axes, strict=True))
    title += f"Column density along ${along}$" if len(snapshot.axes) == 3 else "Density"
    factor, unit = _density_unit(units, 2)
    return View("column", title, unit, image[np.ix_(*kept)] * factor, names, (width, height))


def _density_unit(units: AxisUnits, dim: int) -> tuple[float, str]:
    """The factor that converts a density in `dim` dimensions, and the name of its unit."""
    return laboratory_scale("density", units, dim), f"atoms/µm{'²³'[dim - 2]}" if units.laboratory else ""
