"""Every key of a case file: how its value is checked, its default, and its unit in a laboratory case."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from parbec import values
from parbec.case.units import species_name
from parbec.errors import InputError
from parbec.physics.model import DIPOLE_SOLVERS, MAX_CHARGE, REDUCTIONS, STATES
from parbec.spectral.box import BOUNDARIES, axis_points

Check = Callable[[Any, str], Any]

MAX_VORTICES, MAX_STARTS = 1000, 1000


@dataclass(frozen=True)
class Key:
    """`plain` and `laboratory` are its names without and with [atoms]; either is empty if it has no such form."""

    plain: str
    laboratory: str
    check: Check
    default: Any = None
    needed: str = ""  # what to give, if the key cannot be left out

    def name(self, laboratory: bool) -> str:
        return self.laboratory if laboratory else self.plain


def _key(name: str, check: Check, default: Any = None, *, unit: str = "", needed: str = "") -> Key:
    return Key(name, f"{name}_{unit}" if unit else name, check, default, needed)


def _list(entry: Check, lengths: Sequence[int] = (2, 3)) -> Check:
    return lambda value, key: list(values.vector(value, key, entry, lengths))


def _choice(*options: str) -> Check:
    return lambda value, key: values.choice(value, key, options)


def _formula(value: Any, key: str) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return repr(values.number(value, key))
    return " ".join(values.text(value, key).split())


def _ramp(value: Any, key: str) -> float | str:
    return _formula(value, key) if isinstance(value, str) else values.number(value, key)


def _lhy_coefficient(value: Any, key: str) -> float | str:
    if value is True:
        raise InputError("can be true only in a case with [atoms]; here, give the coefficient of |psi|^3", key)
    return 0.0 if value is False else _ramp(value, key)


def _seed(value: Any, key: str) -> int:
    return values.whole(value, key, least=0)


def _order(value: Any, key: str) -> int:
    if values.number(value, key) not in (2, 4, 6):
        raise InputError(f"must be 2, 4 or 6, not {value:g}", key)
    return int(value)


def _vortices(value: Any, key: str) -> list[list[float]]:
    if not isinstance(value, list) or not all(isinstance(entry, list) for entry in value):
        raise InputError("must be a list of [x, y] or [x, y, charge], such as [[1, 0], [-1, 0, -1]]", key)
    if len(value) > MAX_VORTICES:
        raise InputError(f"lists {len(value)} vortices; the limit is {MAX_VORTICES}", key)
    vortices = []
    for entry in value:
        x, y, charge = (*values.vector(entry, key, values.number, (2, 3)), 1)[:3]
        if charge != int(charge) or not 0 < abs(charge) <= MAX_CHARGE:
            raise InputError(f"a third entry is a charge: a whole number of size 1 to {MAX_CHARGE}, not {charge}", key)
        vortices.append([x, y, int(charge)])
    return vortices


_MODEL = (
    _key("omega", _ramp, 0.0, unit="hz"),
    Key("trap", "", _list(_ramp)),
    Key("", "trap_hz", _list(_ramp), needed="the trap frequency along each axis, with zeros for no trap"),
    _key("potential", _formula, unit="hz"),
    *(Key(name, "", _ramp) for name in ("kappa", "lambda", "beta", "eta")),
    Key("", "scattering_length_a0", _ramp, needed="the s-wave scattering length in Bohr radii"),
    Key("", "dipolar_length_a0", _ramp),
    _key("dipole_axis", _list(_ramp, (3,)), [0.0, 0.0, 1.0]),
    _key("dipole_solver", _choice(*DIPOLE_SOLVERS), "free"),
    _key("cutoff_radius", values.positive, unit="um"),
    _key("reduction", _choice(*REDUCTIONS)),
    Key("epsilon", "transverse_hz", values.positive),
    Key("lhy", "", _lhy_coefficient, 0.0),
    Key("", "lhy", values.flag, False),
    _key("loss", _ramp, 0.0, unit="cm6_per_s"),
    _key("damping", values.not_negative, 0.0),
)

SECTIONS: dict[str, tuple[Key, ...]] = {
    "atoms": (
        _key("species", species_name),
        _key("mass_u", values.positive),
        _key("moment_bohr_magnetons", values.not_negative),
        _key("number", values.positive, needed="the number of atoms"),
        _key("length_unit_um", values.positive, 1.0),
    ),
    "grid": (
        _key("points", _list(axis_points), needed="the points along each axis, such as [64, 64, 32]"),
        _key("size", _list(values.positive), unit="um", needed="the sides of the box, such as [16, 16, 8]"),
        _key("boundary", _choice(*BOUNDARIES), "dirichlet"),
        _key("ranks", _list(values.count, (1, 2))),
    ),
    "model": _MODEL,
    "initial": (
        _key("psi", _formula),
        _key("state", _choice(*STATES)),
        _key("file", values.text),
        _key("vortices", _vortices, [], unit="um"),
        _key("noise", values.not_negative, 0.0),
        _key("seed", _seed, 0),
    ),
    "ground_state": (
        _key("tolerance", values.positive, 1e-9),
        _key("max_iterations", values.count, 20000),
        _key("starts", lambda value, key: values.whole(value, key, 1, MAX_STARTS)),
        _key("seed", _seed, 0),
    ),
    "dynamics": (
        _key("until", values.positive, unit="ms", needed="the time at which the run ends"),
        _key("dt", values.positive, unit="ms", needed="the time step"),
        _key("order", _order, 2),
        _key("shift", _list(values.number), unit="um"),
        _key("imprint", _formula),
    ),
    "dynamics.model": tuple(Key(key.plain, key.laboratory, key.check) for key in _MODEL),
    "output": (
        _key("observables_every", values.positive, unit="ms"),
        _key("snapshots_every", values.positive, unit="ms"),
        _key("frame", _choice("eulerian", "lagrangian"), "eulerian"),
        _key("checkpoint_minutes", values.positive, 30.0),
        _key("count_vortices", values.flag, False),
        _key("paraview", values.flag),
    ),
}

_TO_LABORATORY = {key.plain: key.laboratory for keys in SECTIONS.values() for key in keys if key.plain} | {
    "trap": "trap_hz",
    "lhy": "lhy",
    "beta": "scattering_length_a0",
    "kappa": "scattering_length_a0",
    "eta": "dipolar_length_a0",
    "lambda": "dipolar_length_a0",
}
_TO_PLAIN = {name: plain for plain, name in _TO_LABORATORY.items() if plain not in ("beta", "eta")}


def spelt(name: str, laboratory: bool) -> str:
    """A key, dotted or not and in either spelling, as a case with or without [atoms] spells it."""
    section, dot, last = name.rpartition(".")
    return section + dot + (_TO_LABORATORY if laboratory else _TO_PLAIN).get(last, last)
