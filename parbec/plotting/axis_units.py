"""The units in which a run is drawn: the laboratory's if the run has scales."""

from collections.abc import Mapping

from parbec.core.units import Units


class AxisUnits(Units):
    """The units of a stored run with these `scales`, which are None for a dimensionless run."""

    energy_hz = 1.0

    def __init__(self, scales: Mapping[str, float] | None = None) -> None:
        self.laboratory = scales is not None
        vars(self).update(scales or {})

    def factor(self, unit: str) -> float:
        """The factor that makes a length, a time or a frequency dimensionless."""
        return 1 / {"µm": self.length_um, "ms": self.time_ms, "hz": self.energy_hz}[unit]

    def label(self, quantity: str, unit: str) -> str:
        """The label of an axis, such as "x (µm)". A dimensionless run shows no unit."""
        return f"{quantity} ({unit})" if self.laboratory and unit else quantity
