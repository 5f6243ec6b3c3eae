"""--set: from its text to the tables that it changes."""

import re
from typing import Any

from parbec.case import syntax
from parbec.case.keys import spelled, without_file
from parbec.case.settings import Tables, stage_names
from parbec.core.errors import InputError
from parbec.core.values import shown, suggestion
from parbec.initial.condition import SOURCES
from parbec.terms.spin import SUBLEVELS

# Setting one of a group removes the others.
_ALTERNATIVES = (SOURCES, ("dt", "tolerance"), ("until", "duration"))


def parse(assignment: str) -> tuple[str, Any]:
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
    return key, parsed.get("value", text) if text[0] in "\"'" else text  # the shell has taken the quotes


def apply(changes: list[Tables], tables: Tables) -> None:
    """The stages in `tables` are numbered. A key of `dynamics` without a number goes to those that `_meant` gives."""
    set_here: set[tuple[str, str]] = set()
    written = list(tables)
    for change in changes:
        for section, table in change.items():
            named, name = [known for known in written if known.startswith("components.")], section.partition(".")[2]
            if (
                named
                and section.startswith("components.")
                and _as_known(section, tables) not in named
                and name not in SUBLEVELS
            ):
                raise InputError(f"is not a component of this case; {suggestion(section, named)}", section)
            if not table and not re.match(r"dynamics(?!\.\d)", section):
                tables.setdefault(_as_known(section, tables), {})
            for key, value in table.items():
                for name in _meant(section, key, tables):
                    name = _as_known(name, tables)
                    target = tables.setdefault(name, {})
                    for other in _rivals(name, key):
                        if (name, other) not in set_here:
                            target = tables[name] = without_file(target, other)
                    target[key] = value
                    set_here.add((name, _plain(key)))
            if section == "dynamics" and not stage_names(tables):
                tables["dynamics.1"] = {}


def _meant(section: str, key: str, tables: Tables) -> list[str]:
    """An end is the last stage's. Any other key goes to each stage that has it, or its table, or else to the first."""
    if not re.match(r"dynamics(?!\.\d)(\.|$)", section):
        return [section]
    names = [stage + section.removeprefix("dynamics") for stage in stage_names(tables) or ["dynamics.1"]]
    if section == "dynamics" and _plain(key) in ("until", "duration"):
        return names[-1:]
    own = {name: {_plain(known) for known in tables.get(_as_known(name, tables), ())} for name in names}
    giving = [name for name in names if own[name] & {_plain(key), *_rivals(name, key)}]
    if section.endswith(".fluctuations"):
        giving = [name for name in names if own[name]]
    elif key == "seed":
        giving = [name for name in names if own[name] & {"seed", "noise"}]
    return giving or names[:1]


def _rivals(section: str, key: str) -> list[str]:
    groups = _ALTERNATIVES if section.startswith("dynamics") else _ALTERNATIVES[:1]
    return next((list(group) for group in groups if _plain(key) in group), [])


def _plain(key: str) -> str:
    return spelled(key, laboratory=False)


def _as_known(section: str, tables: Tables) -> str:
    """A component's name may be typed in any case."""
    return next((known for known in tables if known.lower() == section.lower()), section)
