"""The units in which a run is drawn: the laboratory's if the run has scales."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    """A unit: the `factor` that converts a dimensionless value to it, and its `name`, if it has one."""

    factor: float = 1.0
    name: str = ""

    def label(self, quantity: str) -> str:
        """The label of an axis, such as "x (µm)"."""
        return f"{quantity} ({self.name})" if self.name else quantity

    def show(self, value: float, digits: int = 4) -> str:
        """A dimensionless value as text in this unit."""
        return f"{value * self.factor:.{digits}g} {self.name}".strip()


@dataclass(frozen=True)
class Units:
    """The unit of each kind of quantity. The defaults are dimensionless."""

    length: Unit = Unit()
    time: Unit = Unit()
    energy: Unit = Unit()
    angular_momentum: Unit = Unit()
    per_area: Unit = Unit()
    per_volume: Unit = Unit()

    @classmethod
    def of(cls, scales: Mapping[str, float] | None) -> "Units":
        """The units of a run with these `scales`, which are None for a dimensionless run."""
        if scales is None:
            return cls()
        length, atoms = scales["length_um"], scales["atoms"]
        return cls(
            length=Unit(length, "µm"),
            time=Unit(scales["time_ms"], "ms"),
            energy=Unit(scales["energy_hz"], "$h$·Hz per atom"),
            angular_momentum=Unit(1.0, "ħ per atom"),
            per_area=Unit(atoms / length**2, "atoms/µm²"),
            per_volume=Unit(atoms / length**3, "atoms/µm³"),
        )
