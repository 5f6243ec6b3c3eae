"""Times, lengths and cures as a case file spells them."""

import json
import shlex
from typing import Any

from parbec.accuracy.advice import Settings, Wording
from parbec.case.case import Case
from parbec.case.keys import spelled
from parbec.timestepping.stability import rounded_down


class CaseWording(Wording):
    def __init__(self, case: Case) -> None:
        self._case, self._scales = case, case.scales

    def time(self, t: float) -> str:
        return f"{t * self._scales.time_ms:g} ms" if self._scales else f"{t:g}"

    def length(self, length: float) -> str:
        return super().length(length * (self._scales.length_um if self._scales else 1))

    def settings(self, settings: Settings) -> str:
        changes = [change for key, value in settings.items() for change in self._changes(key, value)]
        return " ".join(f"--set {shlex.quote(f'{spelled(key, bool(self._scales))}={text}')}" for key, text in changes)

    def _changes(self, key: str, value: Any) -> list[tuple[str, str]]:
        scales = self._scales
        length, time, energy = (scales.length_um, scales.time_ms, scales.energy_hz) if scales else (1.0, 1.0, 1.0)
        section, name = key.split(".")
        if name == "size":
            return [(key, f"[{','.join(f'{side * length:.6g}' for side in value)}]")]
        if name in ("dt", "until"):
            return [(key, f"{rounded_down(value * time):g}")]
        if section != "model":
            return [(key, json.dumps(value, separators=(",", ":")))]
        # A stage that sets the key would undo a change to [model] alone.
        own_name, tables = spelled(name, bool(scales)), self._case.sections.tables
        given = {f"{where}.{name}": table[own_name] for where, table in tables.items() if own_name in table}
        if name == "potential":
            return [(key, f"min({formula}, {value * energy:.2g})") for key, formula in given.items()]
        return [(key, value) for key in given]
