"""A proposed change of settings, as the --set options that make it in a given case."""

import json
import shlex
from typing import Any

from parbec.case.case import Case
from parbec.case.keys import spelled
from parbec.core.messages import Settings
from parbec.core.values import rounded_down


def as_options(case: Case, settings: Settings) -> str:
    """The options, quoted for a shell, in the keys and the units of the case."""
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
