"""Laboratory units. With a length unit l, the time unit is m l^2 / hbar and the energy unit is hbar over that."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from parbec.basics import values
from parbec.basics.errors import InputError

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


def species_name(value: Any, key: str) -> str:
    """The usual spelling of 164Dy, Dy164, dy-164 and the like."""
    word = re.sub(r"[\s_^-]", "", values.text(value, key)).lower()
    for name in SPECIES:
        element = name.lstrip("0123456789")
        if word in (name.lower(), element.lower() + name.removesuffix(element)):
            return name
    raise InputError(
        f"{values.shown(value)} is not known; use one of {', '.join(SPECIES)}, or give mass_u and "
        "moment_bohr_magnetons instead",
        key,
    )


@dataclass(frozen=True)
class Scales:
    """What one unit of the dimensionless equation is in the laboratory."""

    length_um: float
    time_ms: float
    atoms: float
    bohr_radius: float  # in units of length
    dipolar_length_a0: float  # of the atoms' own magnetic moment

    @classmethod
    def of(cls, atoms: Mapping[str, Any]) -> "Scales":
        """The scales of an [atoms] section."""
        from scipy import constants  # slow to import, and only laboratory cases need it

        mass_u, moment = SPECIES[atoms["species"]] if "species" in atoms else (atoms["mass_u"], 0.0)
        mass, length = mass_u * constants.atomic_mass, atoms["length_unit_um"] * constants.micro
        moment = atoms.get("moment_bohr_magnetons", moment) * constants.value("Bohr magneton")
        bohr = constants.value("Bohr radius")
        return cls(
            length_um=atoms["length_unit_um"],
            time_ms=mass * length**2 / constants.hbar / constants.milli,
            atoms=atoms["number"],
            bohr_radius=bohr / length,
            dipolar_length_a0=constants.mu_0 * moment**2 * mass / (12 * math.pi * constants.hbar**2) / bohr,
        )

    @property
    def energy_hz(self) -> float:
        """The energy unit over Planck's h, which is also the unit of angular frequency, in cycles a second."""
        return 1e3 / (2 * math.pi * self.time_ms)

    @property
    def coupling_per_a0(self) -> float:
        """kappa for a scattering length of one Bohr radius, and lambda for such a dipolar length."""
        return 4 * math.pi * self.atoms * self.bohr_radius

    @property
    def loss_per_cm6_per_s(self) -> float:
        return self.atoms**2 * (self.time_ms * 1e-3) / (self.length_um * 1e-4) ** 6

    def lhy(self, scattering_length_a0: float, dipolar_length_a0: float) -> float:
        """(128 / 3) sqrt(pi) (a / l)^(5/2) N^(3/2) Re Q5(a_dd / a)"""
        average = angular_average(scattering_length_a0, dipolar_length_a0)
        return 128 / 3 * math.sqrt(math.pi) * self.bohr_radius**2.5 * self.atoms**1.5 * average

    def attributes(self) -> dict[str, float]:
        return {f"scale_{name}": getattr(self, name) for name in ("length_um", "time_ms", "energy_hz", "atoms")}

    def columns(self, row: Mapping[str, float]) -> dict[str, float]:
        """The main columns of a row of observables, in laboratory units. Energies are for one atom."""
        lengths = {f"{name}_um": row[name] * self.length_um for name in row if name.startswith(("center_", "width_"))}
        energies = {f"{name}_hz": row[name] * self.energy_hz for name in ("energy", "mu")}
        return {"t_ms": row["t"] * self.time_ms, "atoms": row["mass"] * self.atoms, **energies, **lengths}


def angular_average(a: float, a_dd: float) -> float:
    """a^(5/2) Re Q5(a_dd / a): the integral of Re (a - a_dd + 3 a_dd u^2)^(5/2) over 0 < u < 1, in closed form."""
    across, slope = a - a_dd, 3 * a_dd
    if max(across, across + slope) <= 0:
        return 0.0
    if abs(slope) <= 1e-16 * across:
        return across**2.5
    root = math.sqrt(max(across + slope, 0.0))
    algebraic = root * (8 * root**4 + 10 * across * root**2 + 15 * across**2) / 48
    if abs(across) <= 1e-16 * slope:
        return algebraic
    ratio = math.sqrt(abs(slope / across))
    arc = math.asin(min(ratio, 1.0)) if slope < 0 else math.asinh(ratio) if across > 0 else math.acosh(max(ratio, 1.0))
    return algebraic + 5 / 16 * across**3 * arc / math.sqrt(abs(slope))
