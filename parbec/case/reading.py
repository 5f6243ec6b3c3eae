"""From a case file and --set overrides to settings: checked, in one spelling, with the defaults filled in."""

import contextlib
import dataclasses
import difflib
import functools
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parbec.autogrid.estimate import dimension
from parbec.case import overrides, rules, syntax
from parbec.case.case import Case
from parbec.case.keys import FILES, MAX_STAGES, SECTIONS, defaults, kind_of, spelled
from parbec.case.settings import STAGE, Settings, Tables, nested, stage_names
from parbec.core.errors import InputError
from parbec.core.values import shown, suggestion
from parbec.importers.request import digest
from parbec.initial.condition import SOURCES
from parbec.physics.gas import SUBLEVELS, checked_names
from parbec.simulation.plugin import Plugin, read_sources
from parbec.spectral.box import AXES

CaseSource = str | os.PathLike[str] | Mapping[str, Any]
_GROUPS = ("components", "dynamics.components")


def read_settings(
    source: CaseSource, assignments: Sequence[str] = (), plugin: Plugin | None = None, continued: bool = False
) -> Settings:
    """Plain data that `Case` accepts, from a case file or a dictionary, and from changes as --set takes them.

    Bad input raises an InputError that names the key, and where it was set. A case that will be `continued` from
    another's state takes its box from that, so it is accepted even if no box can be estimated for it.
    """
    assignments = [assignments] if isinstance(assignments, str) else assignments
    if isinstance(source, Mapping):
        path, text, written = Path("the dictionary"), "", _plain(source)
    else:
        text = syntax.read_text(path := Path(source))
        written = syntax.parse(text, str(path))
    if "dynamics" not in written:  # which may be spelled with capitals
        written = {"dynamics" if name.lower() == "dynamics" else name: table for name, table in written.items()}
    if not written and not assignments:
        raise InputError(f"{path} sets nothing; `parbec example` prints a case to start from")
    changes = dict(map(overrides.parse, assignments))
    if isinstance(stages := written.get("dynamics"), dict) and stages and all(map(str.isdigit, stages)):
        raise InputError(f"has numbered sections; begin each stage with [[dynamics]] instead (in {path})", "dynamics")
    try:
        tables = _tables(written | ({"dynamics": [stages]} if isinstance(stages, dict) else {}))
        _anchor_files(tables, Path(path).parent)
        overrides.apply([_tables(_as_table(key, value)) for key, value in changes.items()], tables)
        _anchor_files(tables, Path())
        settings = _settings(_numbered(tables))
        try:
            rules.check(Case(settings, plugin))
        except InputError as error:
            if not (continued and spelled(error.key, laboratory=False) == "grid.size"):
                raise
    except InputError as error:
        line, key = syntax.line_of(error.key.lower(), text), f"{error.key}.".lower()
        overridden = any(f"{own}.".lower().startswith((key, STAGE.sub("dynamics", key))) for own in changes)
        place = "given by --set" if overridden else f"{path}, line {line}" if line else f"in {path}"
        raise InputError(f"{error.problem} ({place})", error.key) from None
    return settings


@dataclasses.dataclass(frozen=True)
class CaseFile:
    """A case as the command line names it: its file, the changes of --set, and the files of --plugin."""

    path: Path
    overrides: Sequence[str] = ()
    plugins: Sequence[str] = ()

    def read(self, *overrides: str) -> Case:
        """The case, with some further changes. It starts no MPI."""
        with contextlib.redirect_stdout(sys.stderr):  # what a plugin prints must not end up in a job script
            plugin = Plugin(read_sources(self.plugins))
        return Case(read_settings(self.path, [*self.overrides, *overrides], plugin), plugin)

    def options(self) -> list[str]:
        """The same changes and plugins, as the words of another command."""
        plugins = [("--plugin", str(Path(path).expanduser().absolute())) for path in self.plugins]
        return [word for pair in (*(("--set", each) for each in self.overrides), *plugins) for word in pair]


def _plain(value: Any) -> Any:
    """A copy of a dictionary in the types that TOML gives. None stands for a key that is left out."""
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_table(key: str, value: Any) -> Any:
    return functools.reduce(lambda inner, name: {name: inner}, reversed(key.split(".")), value)


def _tables(written: dict[str, Any], section: str = "") -> Tables:
    """The tables by their dotted names, in lower case but for components. "" holds keys outside any section."""
    tables: Tables = {section: {}}
    if kind_of(section) in _GROUPS:
        if not all(isinstance(value, dict) for value in written.values()):
            raise InputError(f"holds a section for each component, such as [{section}.light], and no keys", section)
        tables = {}
        for name in checked_names(list(written)):
            tables |= _tables(written[name], f"{section}.{name.lower() if name.lower() in SUBLEVELS else name}")
        return tables
    for spelling, value in written.items():
        name = spelling.lower() if spelling.isprintable() and 0 < len(spelling) < 100 else shown(spelling)
        dotted = f"{section}.{name}".removeprefix(".")
        if name in tables[section] or any(f"{known}.".startswith(f"{dotted}.") for known in tables):
            raise InputError("is given twice; keep one", dotted)
        if dotted == "dynamics" and isinstance(value, list) and value and all(isinstance(s, dict) for s in value):
            _check_stage_count(len(value))
            for number, stage in enumerate(value, 1):
                tables |= _tables(stage, f"dynamics.{number}")
        elif isinstance(value, dict) and (kind_of(dotted) in SECTIONS or kind_of(dotted).count(".") <= 1):
            tables |= _tables(value, dotted)
        else:
            tables[section][name] = value
    return tables


def _check_stage_count(count: int) -> None:
    if count > MAX_STAGES:
        raise InputError(f"has {count} stages; the limit is {MAX_STAGES}", "dynamics")


def _numbered(tables: Tables) -> Tables:
    """The stages must count from 1. A single one loses its number."""
    names = stage_names(tables)
    _check_stage_count(len(names))
    for number, name in enumerate(names, 1):
        if name != f"dynamics.{number}":
            raise InputError(f"is no stage; they count from 1 to {len(names) - 1}, and the next adds one", name)
        tables.setdefault(name, {})
    return {name if len(names) > 1 else STAGE.sub("dynamics", name): table for name, table in tables.items()}


def _anchor_files(tables: Tables, folder: Path) -> None:
    for table in tables.values():
        for key in table.keys() & FILES:
            if isinstance(name := table[key], str) and name.strip() and "\0" not in name:
                table[key] = os.path.realpath(folder / os.path.expanduser(name))


def _add_digests(settings: Settings) -> None:
    """The settings are stored with a run, which can thus tell whether its files have changed since."""
    for table in settings.values():
        for key in table.keys() & FILES:
            if table[key] and (found := digest(Path(table[key]))):
                table[f"{key}_digest"] = found


def _settings(tables: Tables) -> Settings:
    laboratory = "atoms" in tables
    names = [name for name in tables if name.startswith("components.")]
    spellings = {f"{stage}.{name}".lower(): f"{stage}.{name}" for stage in stage_names(tables) for name in names}
    tables = {spellings.get(section.lower(), section): table for section, table in tables.items()}
    for section, table in tables.items():
        _check_names(section, table, laboratory)
    settings = {}
    for kind in SECTIONS:
        always = [kind] if kind in ("grid", "model", "initial", "output") else []
        for section in always or [section for section in tables if kind_of(section) == kind]:
            settings[section] = _checked(section, tables.get(section, {}), laboratory)
    _add_digests(settings)
    _fill_dependent_defaults(settings, laboratory)
    rules.check_alternatives(settings)
    return nested(settings)


def _names(section: str, laboratory: bool) -> list[str]:
    return [key.name(laboratory) for key in SECTIONS.get(kind_of(section), ()) if key.name(laboratory)]


def _check_names(section: str, table: dict[str, Any], laboratory: bool) -> None:
    if kind_of(section) == "dynamics.fluctuations" and not laboratory:
        raise InputError("counts atoms, so it needs a case in laboratory units, with an [atoms] section", section)
    if section and kind_of(section) not in SECTIONS:
        parent, _, name = section.rpartition(".")
        if name in _names(parent, laboratory):
            raise InputError("must be a value, not a section or a table in { }", section)
        if parent and name in SECTIONS and name != "model":
            raise InputError(f"is not a section; [{name}] serves the whole run", section)
        raise InputError(f"is not a section; {suggestion(section, [*SECTIONS, 'components'])}", section)
    for name in table:
        if name not in _names(section, laboratory):
            raise InputError(_unknown(section, name, laboratory), f"{section}.{name}".removeprefix("."))


def _unknown(section: str, name: str, laboratory: bool) -> str:
    known, right = _names(section, laboratory), spelled(name, laboratory)
    if (dotted := f"{section}.{name}".removeprefix(".")) in (*SECTIONS, *_GROUPS):
        return f"is a section; write [{dotted}] on a line of its own, with its keys below"
    if right in known and laboratory:
        hint = ", in cycles a second (not rad/s)" if right.endswith("_hz") else ""
        return f"has no unit, but a case with [atoms] is wholly in laboratory units; give {right}{hint}"
    if right in known:
        return f"is in laboratory units, which need an [atoms] section; add one, or give the dimensionless {right}"
    if kind_of(section) == "components.NAME" and name in ("number", "species", "mass_u", "mass") and not laboratory:
        return f"needs an [atoms] section; add one, or give {'share' if name == 'number' else 'mass_ratio'}"
    homes = [home for home in SECTIONS if right in _names(home, laboratory)]
    if homes and (stage := STAGE.match(section)):  # moving a key out of its stage would change the physics
        if quench := next((home for home in homes if STAGE.match(home)), ""):
            home = quench.replace("dynamics", stage[0])
            return f"belongs in [{quench}], as {home}.{right}; move it there"
        if homes[0] != "output":
            return f"cannot be set in a stage; it belongs in [{homes[0]}], where it holds from the start of the run"
    if homes:
        return f"belongs in [{homes[0]}], as {homes[0]}.{right}; move it there"
    if not section:
        return f"stands outside any section; put it under one of {', '.join(f'[{home}]' for home in SECTIONS)}"
    # A wrong unit, as in until_s, is matched by the part before it.
    close = difflib.get_close_matches(name, known, n=1) or [k for k in known if k.split("_")[0] == name.split("_")[0]]
    return f"is not a key of [{section}]; {suggestion(close[0] if close else name, known)}"


def _checked(section: str, table: dict[str, Any], laboratory: bool) -> dict[str, Any]:
    checked, usual = {}, defaults(section, laboratory)
    for key in SECTIONS[kind_of(section)]:
        name = key.name(laboratory)
        if not name:
            continue
        if name in table:
            checked[name] = key.check(table[name], f"{section}.{name}")
        elif key.needed:
            raise InputError(f"is missing; give {key.needed}", f"{section}.{name}")
        elif name in usual:
            checked[name] = usual[name]
    return checked


def _fill_dependent_defaults(settings: Settings, laboratory: bool) -> None:
    grid, model = settings["grid"], settings["model"]
    dim = dimension(grid.get("points"), grid.get(spelled("size", laboratory)), model.get(spelled("trap", laboratory)))
    repeats = settings["grid"].get("repeats", ())
    model.setdefault(spelled("trap", laboratory), [0.0 if axis in repeats else 1.0 for axis in AXES[:dim]])
    if model.get("spin") == 1:  # a sublevel that is left out has what is left of the atoms
        left_out = [name for name in SUBLEVELS if f"components.{name}" not in settings]
        given = sum(settings.get(f"components.{name}", {}).get("number", 0) for name in SUBLEVELS)
        rest = max(settings.get("atoms", {}).get("number", 0) - given, 0)
        settings |= {f"components.{name}": {"number": rest / len(left_out)} if laboratory else {} for name in left_out}
    if dim == 2:
        model.setdefault("reduction", "sdm")
    pairs = [pair for pair in rules.STRENGTH_PAIRS if model.keys() & pair]
    if len(pairs) == 1:
        model |= {name: 0.0 for name in pairs[0] if name not in model}
    if not settings["initial"].keys() & SOURCES:
        settings["initial"]["state"] = "gaussian"
    for section in ("model", "initial"):
        table = settings[section]
        settings[section] = {name: table[name] for name in _names(section, laboratory) if name in table}
