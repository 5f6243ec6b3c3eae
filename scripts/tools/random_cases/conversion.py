"""A dimensionless case in laboratory units. It follows the manual, and shares no code with parbec."""

import math
import re
from typing import Any

from scipy import constants

from tools.random_cases.features import ATOMS, Table

MASS_U = 100.0
LENGTH_UM = 1.25  # what a length of 1 in the dimensionless case stands for
TIME_MS = 1e3 * MASS_U * constants.atomic_mass * (1e-6 * LENGTH_UM) ** 2 / constants.hbar
HZ = 1e3 / (2 * math.pi * TIME_MS)
_A0 = 1e-6 * LENGTH_UM / (4 * math.pi * ATOMS * constants.value("Bohr radius"))
_MOMENT = 5.0  # in Bohr magnetons

# A key's name in laboratory units, and the factor for its value.
_FREQUENCIES = ("omega", "trap", "potential", "rabi", "detuning", "zeeman_linear", "zeeman_quadratic")
_KEYS: dict[str, tuple[str, float]] = {
    **{key: (f"{key}_hz", HZ) for key in _FREQUENCIES},
    **{key: (f"{key}_um", LENGTH_UM) for key in ("size", "shift")},
    **{key: (f"{key}_ms", TIME_MS) for key in ("until", "duration", "dt", "observables_every", "snapshots_every")},
    "lambda": ("dipolar_length_a0", _A0),
    "kappa_spin": ("scattering_length_spin_a0", _A0),
    "absorption": ("absorption_per_s", 1e3 / TIME_MS),
    "quasi_momenta": ("quasi_momenta_per_um", 1 / LENGTH_UM),
    "mass_ratio": ("mass_u", MASS_U),
    "moment": ("moment_bohr_magnetons", _MOMENT),
    "share": ("number", ATOMS),
    **{key: (key, 1) for key in ("psi", "imprint", "dipole_axis")},
}


def in_laboratory_units(case: Table, length_unit_um: float) -> Table:
    """The same physics with an [atoms] section."""
    result = _table(case, case)
    moment = _MOMENT * ("lambda" in case["model"])
    result["atoms"] = {"mass_u": MASS_U, "moment_bohr_magnetons": moment, "number": ATOMS}
    result["atoms"]["length_unit_um"] = length_unit_um
    components = result.get("components", {}).values()
    left = ATOMS - sum(table.get("number", 0) for table in components)
    for table in (unset := [table for table in components if "number" not in table]):
        table["number"] = left / len(unset)
    for table in components:
        if "mass_u" in table:
            table.setdefault("moment_bohr_magnetons", moment)
    for name in result.keys() & {"ground_state", "excitations"}:  # a residual is an energy, in the unit of the run
        result[name]["tolerance"] *= (length_unit_um / LENGTH_UM) ** 2
    if "excitations" in result:
        result["excitations"]["tolerance"] = min(max(result["excitations"]["tolerance"], 1e-11), 0.01)
    return result


def _table(table: Table, case: Table) -> Table:
    return dict(_entry(key, value, case) for key, value in table.items())


def _entry(key: str, value: Any, case: Table) -> tuple[str, Any]:
    if key in _KEYS:
        return _KEYS[key][0], _scaled(value, _KEYS[key][1])
    match key:
        case "dynamics":
            return key, [_table(stage, case) for stage in value]
        case "kappa":
            return "scattering_length_a0", _scattering_lengths(value, case)
        case "epsilon":
            return "transverse_hz", HZ / value**2
        case "lhy" | "lhy_atoms":
            return "lhy", True
        case "loss":
            area = math.sqrt(3) * math.pi * case["model"]["epsilon"] ** 2 if "epsilon" in case["model"] else 1
            return "loss_cm6_per_s", _scaled(value, area * (1e-4 * LENGTH_UM) ** 6 / (ATOMS**2 * 1e-3 * TIME_MS))
        case "vortices":
            return "vortices_um", [[x * LENGTH_UM, y * LENGTH_UM, charge] for x, y, charge in value]
    return key, _table(value, case) if isinstance(value, dict) else value


def _scattering_lengths(kappa: Any, case: Table) -> Any:
    """The coupling constant of a pair is 2 pi hbar^2 a over its reduced mass."""
    masses = [table.get("mass_ratio", 1) for table in case.get("components", {}).values()]
    if not isinstance(kappa, list) and set(masses) <= {1}:
        return _scaled(kappa, _A0)
    matrix = kappa if isinstance(kappa, list) else [[kappa] * len(masses)] * len(masses)
    return [
        [_scaled(matrix[j][k], _A0 * 2 / (1 / one + 1 / other)) for k, other in enumerate(masses)]
        for j, one in enumerate(masses)
    ]


def _scaled(value: Any, factor: float) -> Any:
    """A number, a formula or a list of them, times `factor`. The variables of a formula are converted too."""
    if isinstance(value, list):
        return [_scaled(each, factor) for each in value]
    if not isinstance(value, str):
        return value * factor
    if value == "auto":
        return value
    value = re.sub(r"\b[xyz]\b", rf"(\g<0> / {LENGTH_UM})", value)
    value = re.sub(r"\b(t|tau)\b", rf"(\g<0> / {TIME_MS})", value)
    return f"{factor} * ({value})"
