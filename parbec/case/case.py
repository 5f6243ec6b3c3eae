"""A case: checked settings, turned into the dimensionless objects that a run needs. It does not start MPI."""

import functools
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import tomli_w

from parbec.case.keys import FILES, SECTIONS, defaults, spelt, without_file
from parbec.case.section import Section, build_model, initial_arguments
from parbec.case.summary import summary
from parbec.case.units import Scales
from parbec.formula import Formula
from parbec.spectral.box import Box

Settings = dict[str, Any]

FREE_ON_RESUMING = (
    "grid.ranks",
    "ground_state.max_iterations",
    "dynamics.until",
    "output.observables_every",
    "output.snapshots_every",
    "output.checkpoint_minutes",
)


@dataclass(frozen=True)
class Dynamics:
    until: float
    dt: float
    order: int
    shift: tuple[float, ...] | None
    imprint: Formula | None
    noise: float
    seed: int


@dataclass(frozen=True)
class Output:
    observables_every: float | None  # None means the first and last states only
    snapshots_every: float | None
    frame: str
    checkpoint_minutes: float
    count_vortices: bool
    paraview: bool


class Case:
    """`initial` and `ground_state` are the keyword arguments of `initial_state` and `ground_state`."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.scales = Scales.of(settings["atoms"]) if "atoms" in settings else None
        grid = self.section("grid")
        with grid.naming_keys():
            self.box = Box(points=grid.get("points"), size=grid.lengths("size"), boundary=grid.get("boundary"))
        self.ranks: tuple[int, ...] | None = tuple(grid.get("ranks", ())) or None
        self.quenched = "model" in settings.get("dynamics", {})
        self.model = self.dynamics_model = build_model(self.section("model"), self.box.dim)
        if self.quenched:
            self.dynamics_model = build_model(self.section("dynamics.model"), self.box.dim)
        self.initial = initial_arguments(self.section("initial"), self.box.dim)
        self.ground_state: dict[str, Any] | None = None
        if "ground_state" in settings:
            self.ground_state = {"starts": None, **settings["ground_state"]}
        self.dynamics = self._dynamics() if "dynamics" in settings else None
        output = self.section("output")
        self.output = Output(
            output.time("observables_every"),
            output.time("snapshots_every"),
            output.get("frame"),
            output.get("checkpoint_minutes"),
            output.get("count_vortices"),
            output.get("paraview"),
        )

    def section(self, name: str) -> Section:
        """A section by name. "dynamics.model" is the whole model after the quench."""
        if name != "dynamics.model":
            return Section(name, defaults(name, self.scales is not None) | self.settings[name], self.scales)
        before, quench = dict(self.settings["model"]), self.settings["dynamics"]["model"]
        if quench.get("dipole_solver", "cutoff") != "cutoff":
            before.pop(spelt("cutoff_radius", self.scales is not None), None)
        if "potential_file" in quench:
            before = without_file(before, "potential_file")
        return Section(name, before | quench, self.scales)

    def _dynamics(self) -> Dynamics:
        dynamics = self.section("dynamics")
        return Dynamics(
            dynamics.time("until"),
            dynamics.time("dt"),
            dynamics.get("order"),
            dynamics.lengths("shift"),
            dynamics.field("imprint", "xyz"[: self.box.dim]),
            dynamics.get("noise"),
            dynamics.get("seed"),
        )

    def to_toml(self) -> str:
        # tomli-w gives each entry of a list a line of its own. Strings hold no line breaks, so these can be joined.
        text = re.sub(r"(?<=\[)\n +|,\n *(?=\])", "", tomli_w.dumps(self.settings))
        return re.sub(r",\n +", ", ", text)

    def changed_physics(self, old_settings: Mapping[str, Any]) -> list[str]:
        """The keys that differ from those of an earlier run, and so forbid resuming it."""
        old, new = _flattened(_with_defaults(old_settings)), _flattened(_with_defaults(self.settings))
        contents = []
        for key in [key for key in new | old if key.rpartition(".")[2] in FILES]:
            digests = [flat.pop(f"{key}_digest", None) for flat in (old, new)]
            if None not in digests:  # the file may have been deleted, and early runs kept no digest
                contents += [f"the contents of {key}"] * (digests[0] != digests[1] and old.get(key) == new.get(key))
                if digests[0] == digests[1]:
                    old[key] = new.get(key)  # it may have moved
        changed = [key for key in new | old if old.get(key) != new.get(key)]
        return [key for key in changed if spelt(key, laboratory=False) not in FREE_ON_RESUMING] + contents

    def remember_files(self, old_settings: Mapping[str, Any]) -> None:
        """Keep the digests of the files that have been deleted since an earlier sitting of this run."""
        for dotted, value in _flattened(old_settings).items():
            *sections, key = dotted.split(".")
            if key.endswith("_digest"):
                functools.reduce(operator.getitem, sections, self.settings).setdefault(key, value)

    def summary(self) -> list[str]:
        return summary(self)


def _with_defaults(settings: Mapping[str, Any]) -> Settings:
    """A run stored by an earlier version lacks the keys that have come since."""
    laboratory = "atoms" in settings
    return {name: (defaults(name, laboratory) if name in SECTIONS else {}) | table for name, table in settings.items()}


def _flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in table.items():
        flat |= _flattened(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat
