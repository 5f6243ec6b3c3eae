"""Every key of a case file: how its value is checked, its default, and its unit in a laboratory case."""

import copy
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.autogrid.policy import AUTO, left_out_or
from parbec.bdg.modes_task import ModesTask
from parbec.core import values
from parbec.core.errors import InputError
from parbec.formula import Formula
from parbec.groundstate.ground_state_task import GroundStateTask
from parbec.importers.request import OPTIONS
from parbec.initial.condition import STATES, checked_vortex
from parbec.model.model import TERMS
from parbec.physics.gas import Component
from parbec.physics.laboratory import species_name
from parbec.physics.parameters import Declared, declared
from parbec.spectral.box import axis_names, axis_points, boundary_words
from parbec.timestepping.schemes import checked_order

Check = Callable[[Any, str], Any]

MAX_VORTICES, MAX_STARTS, MAX_STAGES = 1000, 1000, 200


@dataclass(frozen=True)
class Key:
    """A key of a case file. `plain` and `laboratory` are its names without and with [atoms], if it has both."""

    plain: str
    laboratory: str
    check: Check
    default: Any = None
    needed: str = ""  # what to give, if the key cannot be left out

    def name(self, laboratory: bool) -> str:
        return self.laboratory if laboratory else self.plain


def _key(name: str, check: Check, default: Any = None, *, unit: str = "", needed: str = "") -> Key:
    return Key(name, f"{name}_{unit}" if unit else name, check, default, needed)


def _constant(check: Check) -> Check:
    """Lets a number be written as a formula, such as "2*pi"."""

    def checked(value: Any, key: str) -> Any:
        if isinstance(value, str):
            text, value = value, np.asarray(Formula(value, "", key)()).item()
            if isinstance(value, complex) or not math.isfinite(value):
                raise InputError(f"must be real and finite, but {values.shown(text)} is {value}", key)
        return check(value, key)

    return checked


_number, _positive, _not_negative = map(_constant, (values.number, values.positive, values.not_negative))
_count, _whole = _constant(values.count), _constant(values.whole)
_seed = _constant(lambda value, key: values.whole(value, key, least=0))


def _list(entry: Check, lengths: Sequence[int] = (2, 3)) -> Check:
    return lambda value, key: list(values.vector(value, key, entry, lengths))


def _auto_or(check: Check) -> Check:
    return lambda value, key: left_out_or(check)(value, key) or AUTO


def _choice(*words: str) -> Check:
    return lambda value, key: values.choice(value, key, words)


def _formula(value: Any, key: str) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return repr(values.number(value, key))
    return " ".join(values.text(value, key).split())


def _ramp(value: Any, key: str) -> float | str:
    return _formula(value, key) if isinstance(value, str) else values.number(value, key)


def _step(value: Any, key: str) -> float:
    if str(value).lower() == AUTO:
        raise InputError("is adaptive if it is left out; remove it, or give a tolerance instead", key)
    return _positive(value, key)


def _matrix(value: Any, key: str) -> Any:
    if not isinstance(value, list):
        return _ramp(value, key)
    if not all(isinstance(row, list) for row in value):
        raise InputError("must be one value, or a row for each component, as in [[20, 12], [12, 25]]", key)
    return [[_ramp(entry, key) for entry in row] for row in value]


def _quasi_momenta(value: Any, key: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"must be a list, such as [0, 0.5, 1], not {values.shown(value)}", key)
    return [list(values.vector(q, key, _number, (1, 2, 3))) if isinstance(q, list) else _number(q, key) for q in value]


def _boundary(value: Any, key: str) -> str | list[str]:
    words = boundary_words(value, key, (2, 3))
    return words if isinstance(words, str) else list(words)


def _coefficient(value: Any, key: str) -> float | str:
    if value is True:
        raise InputError("can be true only in a case with [atoms]; here, give the coefficient of |psi|^3", key)
    return 0.0 if value is False else _ramp(value, key)


def _vortices(value: Any, key: str) -> list[list[float]]:
    if not isinstance(value, list) or not all(isinstance(entry, list) for entry in value):
        raise InputError("must be a list of [x, y] or [x, y, charge], such as [[1, 0], [-1, 0, -1]]", key)
    if len(value) > MAX_VORTICES:
        raise InputError(f"lists {len(value)} vortices; the limit is {MAX_VORTICES}", key)
    return [list(checked_vortex(values.vector(entry, key, _number, (2, 3)), key)) for entry in value]


def _file_or_none(value: Any, key: str) -> str | bool:
    return False if value is False or value == "" else values.text(value, key)


def _file_keys(name: str, check: Check = values.text) -> tuple[Key, ...]:
    """A file, and the keys that describe it."""
    numeric = {"index": _whole, "unit": _positive, "size": _list(_positive)}
    checks, units = OPTIONS | numeric, {"unit": "um", "size": "um"}
    describing = [_key(f"{name}_{option}", own, unit=units.get(option, "")) for option, own in checks.items()]
    return _key(name, check), *describing, _key(f"{name}_digest", values.text)


FILES = ("file", "potential_file")

_CHECKS: dict[Any, Check] = {
    "number": _number,
    "whole": _whole,
    "positive": _positive,
    "not negative": _not_negative,
    "ramp": _ramp,
    "ramp for each axis": _list(_ramp),
    "direction": _list(_ramp, (3,)),
    "matrix": _matrix,
    "field": _formula,
    "coefficient": _coefficient,
}


def _keys_of(parameter: Declared) -> tuple[Key, ...]:
    if parameter.kind == "file":
        return _file_keys(parameter.plain, _file_or_none)
    check = _choice(*parameter.kind) if isinstance(parameter.kind, tuple) else _CHECKS[parameter.kind]
    default = list(parameter.default) if isinstance(parameter.default, tuple) else parameter.default
    # With [atoms] a coefficient follows from the atoms, and is only switched on.
    other_check, other_default = (values.flag, False) if parameter.kind == "coefficient" else (check, default)
    in_laboratory = Key("", parameter.laboratory, other_check, other_default, parameter.needed)
    return Key(parameter.plain, "", check, default), in_laboratory


def _optional(keys: Iterable[Key]) -> tuple[Key, ...]:
    return tuple(Key(key.plain, key.laboratory, key.check) for key in keys)


_PARAMETERS = [parameter for term in TERMS for parameter in declared(term.Parameters)]
_MODEL = tuple(key for parameter in _PARAMETERS for key in _keys_of(parameter))
_COMPONENT = _optional(key for parameter in declared(Component) for key in _keys_of(parameter))
_QUENCHED = [parameter for parameter in declared(Component) if parameter.plain in ("trap", "potential", "moment")]
_INITIAL = (
    _key("psi", _formula),
    _key("state", _choice(*STATES)),
    *_file_keys("file"),
    _key("keep_mass", values.flag),
    _key("vortices", _vortices, [], unit="um"),
    _key("noise", _not_negative, 0.0),
    _key("seed", _seed, 0),
)
_KICK = (_key("shift", _list(_number), unit="um"), _key("imprint", _formula))

SECTIONS: dict[str, tuple[Key, ...]] = {
    "atoms": (
        _key("species", species_name),
        _key("mass_u", _positive),
        _key("moment_bohr_magnetons", _not_negative),
        _key("number", _positive),
        _key("length_unit_um", _positive, 1.0),
    ),
    "grid": (
        _key("points", _list(_auto_or(_constant(axis_points)))),
        _key("size", _list(_auto_or(_positive)), unit="um"),
        _key("tolerance", _positive),
        _key("max_points", _count),
        _key("boundary", _boundary, "dirichlet"),
        _key("repeats", lambda value, key: list(axis_names(value, key, 3))),
        _key("ranks", _list(_count, (1, 2))),
    ),
    "model": _MODEL,
    "components.NAME": (
        Key("", "number", _not_negative, needed="the number of atoms in this component"),
        Key("", "species", species_name),
        Key("", "mass_u", _positive),
        Key("", "moment_bohr_magnetons", _number),
        *_COMPONENT,
        *_optional(_INITIAL),
    ),
    "initial": _INITIAL,
    "ground_state": (
        _key("tolerance", _positive, GroundStateTask.tolerance),
        _key("max_iterations", _count, GroundStateTask.max_iterations),
        _key("starts", _constant(lambda value, key: values.whole(value, key, 1, MAX_STARTS))),
        _key("fix_phase", values.flag),
        _key("seed", _seed, 0),
    ),
    "excitations": (
        _key("count", _count, ModesTask.count),
        _key("tolerance", _positive, ModesTask.tolerance),
        _key("max_iterations", _count, ModesTask.max_iterations),
        _key("quasi_momenta", _quasi_momenta, unit="per_um"),
    ),
    "dynamics": (
        _key("until", _positive, unit="ms"),
        _key("duration", _positive, unit="ms"),
        _key("dt", _step, unit="ms"),
        _key("tolerance", _positive),
        _key("order", _constant(checked_order)),
        _key("mode", _seed),
        _key("mode_amplitude", _number),
        *_KICK,
        _key("noise", _not_negative, 0.0),
        _key("seed", _seed, 0),
    ),
    "dynamics.model": _optional(_MODEL),
    "dynamics.components.NAME": (
        *_optional(key for parameter in _QUENCHED for key in _keys_of(parameter)),
        Key("", "moment_bohr_magnetons", _number),
        *_KICK,
    ),
    "dynamics.fluctuations": (
        Key(
            "cutoff", "cutoff_hz", _positive, needed="the energy, above the lowest mode's, up to which modes get noise"
        ),
        _key("temperature", _not_negative, 0.0, unit="nk"),
        _key("seed", _seed, 0),
    ),
    "output": (
        _key("observables_every", _positive, unit="ms"),
        _key("snapshots_every", _positive, unit="ms"),
        _key("frame", _choice("eulerian", "lagrangian"), "eulerian"),
        _key("checkpoint_minutes", _positive, 30.0),
        _key("count_vortices", values.flag, False),
        _key("paraview", values.flag, True),
        _key("superfluid_window", _list(_number, (2,)), unit="um"),
    ),
}

_SPELLINGS = {key.plain: key.laboratory for keys in SECTIONS.values() for key in keys if key.plain and key.laboratory}
_SPELLINGS |= {each.plain: each.laboratory for each in _PARAMETERS if each.laboratory}
_TO_PLAIN = {laboratory: plain for plain, laboratory in _SPELLINGS.items()}
_INSTEAD = {each.plain: each.instead for each in (*_PARAMETERS, *declared(Component)) if each.instead}
_TO_LABORATORY = _SPELLINGS | _INSTEAD


def kind_of(section: str) -> str:
    """The entry of SECTIONS for the dotted name of a section."""
    section = re.sub(r"^dynamics\.\d+(?=\.|$)", "dynamics", section)
    return re.sub(r"^((?:dynamics\.)?components)\.[^.]+", r"\1.NAME", section)


def spelled(name: str, laboratory: bool) -> str:
    """A key, dotted or not and in either spelling, as a case with or without [atoms] spells it."""
    section, dot, last = name.rpartition(".")
    return section + dot + (_TO_LABORATORY if laboratory else _TO_PLAIN).get(last, last)


def defaults(section: str, laboratory: bool) -> dict[str, Any]:
    keys = [key for key in SECTIONS.get(kind_of(section), ()) if key.default is not None and key.name(laboratory)]
    return {key.name(laboratory): copy.deepcopy(key.default) for key in keys}


def without_file(table: Mapping[str, Any], name: str) -> dict[str, Any]:
    """A table without the file of that key, and without the keys that describe it."""
    return {key: value for key, value in table.items() if not f"{key}_".startswith(f"{name}_")}
