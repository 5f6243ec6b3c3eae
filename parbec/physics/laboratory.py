"""Laboratory units. With a length unit l, the time unit is m l^2 / hbar and the energy unit is hbar over that."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from parbec.core import values
from parbec.core.errors import InputError
from parbec.core.units import Units

# Mass in u, and magnetic moment in Bohr magnetons. An alkali atom has that moment in its stretched state.
SPECIES = {
    "52Cr": (51.940505, 6.0),
    "162Dy": (161.926805, 9.93),
    "164Dy": (163.929181, 9.93),
    "166Er": (165.930301, 6.98),
    "168Er": (167.932378, 6.98),
    "87Rb": (86.909181, 1.0),
    "23Na": (22.989769, 1.0),
    "39K": (38.963706, 1.0),
}
_HZ_PER_NANOKELVIN = 1.380649e-32 / 6.62607015e-34  # Boltzmann's and Planck's constants are exact in SI


def species_name(value: Any, key: str) -> str:
    """The usual spelling of 164Dy, Dy164, dy-164 and the like."""
    word = re.sub(r"[\s_^-]", "", values.text(value, key)).lower()
    for name in SPECIES:
        element = name.lstrip("0123456789")
        if word in (name.lower(), element.lower() + name.removesuffix(element)):
            return name
    cure = f"use one of {', '.join(SPECIES)}, or give mass_u and moment_bohr_magnetons instead"
    raise InputError(f"{values.shown(value)} is not known; {cure}", key)


class Atom(NamedTuple):
    """The mass and the magnetic moment of an atom."""

    mass_u: float
    moment: float  # in Bohr magnetons

    @classmethod
    def of(cls, table: Mapping[str, Any], otherwise: "Atom | None" = None) -> "Atom | None":
        """The atom that [atoms] or a component names."""
        named = SPECIES[table["species"]] if "species" in table else (table["mass_u"], 0) if "mass_u" in table else None
        atom = cls(*named) if named else otherwise
        return atom and atom._replace(moment=table.get("moment_bohr_magnetons", atom.moment))


@dataclass(frozen=True)
class Scales(Units):
    """Laboratory units: what a dimensionless length, time and norm of 1 are in micrometres, milliseconds and atoms."""

    laboratory = True
    length_um: float = field()
    time_ms: float = field()
    atoms: float = field()
    bohr_radius: float  # in units of length
    dipolar_length_a0: float  # of the magnetic moment of `atom`
    atom: Atom  # whose mass and moment count as 1

    @classmethod
    def of(
        cls, atoms: Mapping[str, Any], components: Collection[Mapping[str, Any]] = (), quenched: Collection[float] = ()
    ) -> "Scales":
        """The scales of an [atoms] section. What it leaves out is taken from the first component that has it.

        If no atom has a magnetic moment at first, its unit is the first of the `quenched` moments that stages set.
        """
        from scipy import constants  # slow to import, and only laboratory cases need it

        kinds = [atom for table in (atoms, *components) if (atom := Atom.of(table, Atom.of(atoms)))]
        moments = [*(kind.moment for kind in kinds), *quenched]
        atom = Atom(kinds[0].mass_u, abs(next(filter(None, moments), 0.0)))
        mass, length = atom.mass_u * constants.atomic_mass, atoms["length_unit_um"] * constants.micro
        moment, bohr = atom.moment * constants.value("Bohr magneton"), constants.value("Bohr radius")
        return cls(
            length_um=atoms["length_unit_um"],
            time_ms=mass * length**2 / constants.hbar / constants.milli,
            atoms=atoms.get("number") or sum(table.get("number", 0) for table in components),
            bohr_radius=bohr / length,
            dipolar_length_a0=constants.mu_0 * moment**2 * mass / (12 * math.pi * constants.hbar**2) / bohr,
            atom=atom,
        )

    @property
    def energy_hz(self) -> float:
        """The energy unit, divided by Planck's constant."""
        return 1e3 / (2 * math.pi * self.time_ms)

    def factor(self, unit: str) -> float:
        """The factor that makes a value in `unit` dimensionless. A length in a0 becomes kappa or lambda."""
        seconds = self.time_ms / 1000
        return {
            "": 1.0,
            "um": 1 / self.length_um,
            "ms": 1 / self.time_ms,
            "hz": 1 / self.energy_hz,
            "nk": _HZ_PER_NANOKELVIN / self.energy_hz,
            "per_s": seconds,
            "a0": 4 * math.pi * self.atoms * self.bohr_radius,
            "cm6_per_s": self.atoms**2 * seconds / (self.length_um * 1e-4) ** 6,
        }[unit]
