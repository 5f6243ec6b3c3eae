"""The cases of tests/reference, against the last row that an independent solver gave."""

import json

from tools import ROOT
from tools.tables import table
from tools.validation.page import Check, Data, Section, short
from tools.validation.running import columns_of


def measure() -> Data:
    differences = {}
    for case in sorted((ROOT / "tests" / "reference").glob("*.toml")):
        columns, expected = columns_of(case), json.loads(case.with_suffix(".json").read_text())
        differences[case.stem] = {name: abs(columns[name][-1] - value) for name, value in expected.items()}
    return differences


def describe(data: Data) -> Section:
    rows = [[f"`{case}`", short(max(found.values())), f"`{max(found, key=found.get)}`"] for case, found in data.items()]
    text = f"""
Each case file in `tests/reference` comes with the last row of observables from an independent serial solver, which
takes the paper's Strang step with the same `dt`. The norm, the energy, the chemical potential, the angular momentum,
the centres and the widths are compared.

{table(["Case", "Largest difference", "In the column"], rows)}
"""
    worst = max(max(found.values()) for found in data.values())
    return Section("An independent solver", text, [Check(f"The {len(data)} reference cases", worst, 1e-6)])
