"""Overrides from --set: parsing `section.key=value`, applying it to the tables of a case, and writing it."""

import json
import re
import shlex
from typing import Any

from parbec.case import syntax
from parbec.case.case import Case
from parbec.case.keys import spelled, without_file
from parbec.case.settings import Tables, stage_names
from parbec.core import messages
from parbec.core.errors import InputError
from parbec.core.values import rounded_down, shown, suggestion
from parbec.initial.condition import SOURCES
from parbec.physics.gas import SUBLEVELS

# Groups of mutually exclusive keys. Setting one removes the others.
_ALTERNATIVES = (SOURCES, ("dt", "tolerance"), ("until", "duration"))


def parse(assignment: str) -> tuple[str, Any]:
    """The dotted key and the value of `section.key=value`. A value that is not valid TOML is taken as text."""
    key, _, text = (part.strip() for part in assignment.partition("="))
    if not text or not re.fullmatch(r"[\w-]+(\.[\w+-]+){0,4}", key) or not assignment.replace("\n", "").isprintable():
        raise InputError(f"{shown(assignment)} must be section.key=value, such as dynamics.dt=0.002", "--set")
    try:
        parsed = syntax.parse(f"value = {text}", "--set")
    except InputError:
        parsed = {}
    if list(parsed) == ["value"] and "#" not in text:
        return key, parsed["value"]
    if re.fullmatch(r"[-+\d.]+(, ?[-+\d.]+)+", text):
        raise InputError(f"cannot read {shown(text)}; a decimal is written 0.5, not 0,5, and a list goes in [ ]", key)
    if text[0] in "[{":
        raise InputError(f'cannot read {shown(text)}; write a list as [1, 2, "1 + t"], quoted for the shell', key)
    return key, parsed.get("value", text) if text[0] in "\"'" else text  # the shell has removed the quotes


def apply(changes: list[Tables], tables: Tables) -> None:
    """Apply the `changes` to `tables` in place, in order.

    The stages in `tables` are numbered. A key of `dynamics` without a number goes to those of `_target_sections`.
    """
    set_here: set[tuple[str, str]] = set()
    components = [section for section in tables if section.startswith("components.")]
    for change in changes:
        for section, table in change.items():
            is_new = section.startswith("components.") and _existing_name(section, tables) not in components
            if components and is_new and section.partition(".")[2] not in SUBLEVELS:
                raise InputError(f"is not a component of this case; {suggestion(section, components)}", section)
            if not table and not re.match(r"dynamics(?!\.\d)", section):
                tables.setdefault(_existing_name(section, tables), {})
            for key, value in table.items():
                for name in _target_sections(section, key, tables):
                    name = _existing_name(name, tables)
                    target = tables.setdefault(name, {})
                    for other in _alternatives(name, key):
                        if (name, other) not in set_here:
                            target = tables[name] = without_file(target, other)
                    target[key] = value
                    set_here.add((name, _dimensionless(key)))
            if section == "dynamics" and not stage_names(tables):
                tables["dynamics.1"] = {}


def _target_sections(section: str, key: str, tables: Tables) -> list[str]:
    """The sections in which an override sets `key`.

    Without a stage's number, `until` and `duration` go to the last stage. Any other key of `dynamics` goes to each
    stage that has the key, or its table, or else to the first.
    """
    if not re.match(r"dynamics(?!\.\d)(\.|$)", section):
        return [section]
    names = [stage + section.removeprefix("dynamics") for stage in stage_names(tables) or ["dynamics.1"]]
    if section == "dynamics" and _dimensionless(key) in ("until", "duration"):
        return names[-1:]
    own = {name: {_dimensionless(known) for known in tables.get(_existing_name(name, tables), ())} for name in names}
    giving = [name for name in names if own[name] & {_dimensionless(key), *_alternatives(name, key)}]
    if section.endswith(".fluctuations"):
        giving = [name for name in names if own[name]]
    elif key == "seed":
        giving = [name for name in names if own[name] & {"seed", "noise"}]
    return giving or names[:1]


def _alternatives(section: str, key: str) -> list[str]:
    groups = _ALTERNATIVES if section.startswith("dynamics") else _ALTERNATIVES[:1]
    return next((list(group) for group in groups if _dimensionless(key) in group), [])


def _dimensionless(key: str) -> str:
    """A key's name without its laboratory unit."""
    return spelled(key, laboratory=False)


def _existing_name(section: str, tables: Tables) -> str:
    """The section's name as `tables` has it, since a component's name may be typed in upper or lower case."""
    return next((known for known in tables if known.lower() == section.lower()), section)


def as_options(case: Case, settings: messages.Settings) -> str:
    """A proposed change of settings as --set options, quoted for a shell, in the keys and the units of the case."""
    changes = [change for key, value in settings.items() for change in _changes(case, key, value)]
    return " ".join(f"--set {shlex.quote(f'{spelled(key, case.units.laboratory)}={text}')}" for key, text in changes)


def _changes(case: Case, key: str, value: Any) -> list[tuple[str, str]]:
    units, name = case.units, key.rpartition(".")[2]
    if name == "size":
        return [(key, f"[{','.join(f'{side * units.length_um:.6g}' for side in value)}]")]
    if name in ("dt", "until"):
        return [(key, f"{rounded_down(value * units.time_ms):g}")]
    if name != "potential":
        return [(key, json.dumps(value, separators=(",", ":")))]
    # A stage that sets the potential would undo a change to [model] alone.
    own, cap = spelled(name, units.laboratory), f"{value * units.energy_hz:.2g}"
    return [(f"{at}.{name}", f"min({table[own]}, {cap})") for at, table in case.sections.tables.items() if own in table]
