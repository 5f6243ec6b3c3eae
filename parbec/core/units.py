"""The units in which a user gives and reads numbers. Inside parbec all numbers are dimensionless."""

from collections.abc import Iterable


class Units:
    """Dimensionless units, in which nothing is converted. `physics.laboratory.Scales` are laboratory units.

    Code that serves both asks its units to convert or to show a number, and does not ask which kind they are.
    """

    laboratory = False
    length_um = time_ms = atoms = 1.0

    @property
    def energy_hz(self) -> float:
        """The unit of energy over Planck's h, which is also the unit of angular frequency in cycles a second."""
        return 1.0

    def factor(self, unit: str) -> float:
        """The factor that makes a value dimensionless, given the unit that its key ends in, such as "um"."""
        return 1.0

    def scales(self) -> dict[str, float] | None:
        """What `Run.scales` and `Wavefunction.scales` hold."""
        names = ("length_um", "time_ms", "energy_hz", "atoms")
        return {name: getattr(self, name) for name in names} if self.laboratory else None

    def attributes(self) -> dict[str, float]:
        """The attributes that record these units in an HDF5 file."""
        return {f"scale_{name}": value for name, value in (self.scales() or {}).items()}

    def show(self, value: float | Iterable[float], unit: str, digits: int = 6) -> str:
        """A dimensionless value, or the sides of a box, as text. `unit` is its laboratory unit, such as "Hz"."""
        factor, values = self.factor(unit.lower().replace(" ", "_")), value if isinstance(value, Iterable) else [value]
        return " x ".join(f"{each / factor:.{digits}g}" for each in values) + f" {unit}" * self.laboratory

    def also(self, value: float, unit: str) -> str:
        """The laboratory value in brackets, to follow a dimensionless one. It is empty in dimensionless units."""
        return f" ({self.show(value, unit)})" * self.laboratory
