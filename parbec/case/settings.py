"""A case's settings as tables by dotted name, and what each stage inherits from those before it.

A single stage is `dynamics`. Several are `dynamics.1`, `dynamics.2` and so on, and are stored as a list.
"""

import functools
import re
from collections.abc import Mapping
from typing import Any

from parbec.case.keys import defaults, spelled, without_file
from parbec.case.section import Origin, Section
from parbec.core.errors import InputError
from parbec.core.units import Units

Settings = dict[str, Any]
Tables = dict[str, dict[str, Any]]

STAGE = re.compile(r"dynamics(\.\d+)?(?=\.|$)")


def flat_tables(settings: Mapping[str, Any], name: str = "") -> Tables:
    """The tables by their dotted names. They are those of `settings` itself, and still hold their inner tables."""
    tables: Tables = {name: settings} if name else {}  # type: ignore[dict-item]
    for key, value in settings.items():
        dotted = f"{name}.{key}" if name else key
        if dotted == "dynamics" and isinstance(value, list):
            for number, stage in enumerate(value, 1):
                tables |= flat_tables(stage, f"{dotted}.{number}")
        elif isinstance(value, Mapping):
            tables |= flat_tables(value, dotted)
    return tables


def flat_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The values by their dotted keys."""
    pairs = [(f"{name}.{key}", value) for name, table in flat_tables(settings).items() for key, value in table.items()]
    return {key: value for key, value in pairs if not isinstance(value, Mapping)}


def nested(tables: Tables) -> Settings:
    """The reverse of `flat_tables`."""
    settings: Settings = {}
    for section, table in tables.items():
        if table or not STAGE.match(section) or STAGE.fullmatch(section):  # an empty quench is none
            functools.reduce(lambda outer, part: outer.setdefault(part, {}), section.split("."), settings).update(table)
    if "1" in settings.get("dynamics", {}):
        settings["dynamics"] = [stage for _, stage in sorted(settings["dynamics"].items(), key=lambda s: int(s[0]))]
    return settings


def stage_names(tables: Mapping[str, Any]) -> list[str]:
    names = {found[0] for section in tables if (found := STAGE.match(section))}
    return sorted(names, key=lambda name: (len(name), name))


def quenched_moments(tables: Tables) -> dict[str, float]:
    """The magnetic moments other than 0 that stages set, by their dotted keys."""
    key = "moment_bohr_magnetons"
    return {f"{name}.{key}": table[key] for name, table in tables.items() if STAGE.match(name) and table.get(key)}


class Sections:
    """The sections of a case, by their dotted names."""

    def __init__(self, settings: Settings, units: Units) -> None:
        self.tables, self._units = flat_tables(settings), units
        self.stages = stage_names(self.tables)
        self.spans: dict[str, tuple[float, float]] = {}  # of the stages, in the case's own unit of time
        start = 0.0
        for name in self.stages:
            stage = self[name]
            end = stage.get("until") or float(f"{start + stage.get('duration'):.15g}")
            if end <= start * (1 + 1e-12):
                key = stage.key("until" if stage.get("until") else "duration")
                raise InputError(f"must lie beyond the stage's start at {start:g}; until counts from t = 0", key)
            self.spans[name], start = (start, end), end

    def __getitem__(self, name: str) -> Section:
        """A section as it was written, with its defaults."""
        return Section(name, defaults(name, self._units.laboratory) | self.tables.get(name, {}), self._units)

    def in_force(self, stage: str, name: str) -> Section:
        """The section `name`, as the stages up to and including `stage` have changed it."""
        table, laboratory = dict(self[name].table), self._units.laboratory
        origins, latest = dict.fromkeys(table, Origin(name)), name
        for earlier in self.stages[: self.stages.index(stage) + 1]:
            changes, (start, end) = self.tables.get(f"{earlier}.{name}", {}), self.spans[earlier]
            if changes.get("dipole_solver", "cutoff") != "cutoff":
                table.pop(spelled("cutoff_radius", laboratory), None)
            if "potential_file" in changes:
                table = without_file(table, "potential_file")
            table, latest = table | changes, f"{earlier}.{name}" if changes else latest
            origins |= dict.fromkeys(changes, Origin(latest, start, None if earlier == stage else end - start))
        return Section(latest, table, self._units, origins, stage, self.spans[stage][0])
