"""A case: checked settings, turned into the dimensionless objects that a run needs. It does not start MPI."""

import functools
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import tomli_w

from parbec.case.keys import FILES, defaults, spelt, without_file
from parbec.case.section import Section, build_component, build_model, initial_arguments
from parbec.formula import Formula
from parbec.physics.equation import Equation
from parbec.physics.model import Model
from parbec.physics.start import Start
from parbec.physics.units import Atom, Scales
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
class Push:
    shift: tuple[float, ...] | None
    imprint: Formula | None


@dataclass(frozen=True)
class Dynamics:
    until: float
    dt: float
    order: int
    pushes: dict[str, Push]  # by component, and by "" for the whole gas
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
    superfluid_window: tuple[float, ...] | None


class Case:
    """`initial` and `ground_state` are the keyword arguments of `initial_state` and `ground_state`."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        components = settings.get("components", {})
        self.scales = Scales.of(settings["atoms"], components.values()) if "atoms" in settings else None
        grid = self.section("grid")
        with grid.naming_keys():
            sizes = {"points": grid.get("points"), "size": grid.lengths("size")}
            self.box = Box(**sizes, boundary=grid.get("boundary"), repeats=grid.get("repeats", ()))
        self.ranks: tuple[int, ...] | None = tuple(grid.get("ranks", ())) or None
        self.quenched = bool(settings.get("dynamics", {}).keys() & {"model", "components"})
        self.model, self.equation = self.dynamics_model, self.dynamics_equation = self._model("")
        if self.quenched:
            self.dynamics_model, self.dynamics_equation = self._model("dynamics.")
        shared = initial_arguments(self.section("initial"), self.box.dim)
        own = {name: initial_arguments(self.section(f"components.{name}"), self.box.dim) for name in components}
        self.initial = {**shared, "components": own}
        with self.section("initial").naming_keys():
            self.starts = Start.of_each(self.equation.names, shared, own)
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
            output.lengths("superfluid_window"),
        )

    def section(self, name: str) -> Section:
        """A section by its dotted name. Those of a quench also hold what it leaves as it was."""
        return Section(name, self._table(name), self.scales)

    def _table(self, name: str) -> dict[str, Any]:
        table = functools.reduce(lambda table, part: table.get(part, {}), name.split("."), self.settings)
        if not name.startswith("dynamics."):
            return defaults(name, self.scales is not None) | table
        before = self._table(name.removeprefix("dynamics."))
        if table.get("dipole_solver", "cutoff") != "cutoff":
            before.pop(spelt("cutoff_radius", self.scales is not None), None)
        if "potential_file" in table:
            before = without_file(before, "potential_file")
        return before | table

    def _model(self, prefix: str) -> tuple[Model, Equation]:
        section, dim, components = self.section(f"{prefix}model"), self.box.dim, {}
        for name in self.settings.get("components", {}):
            dotted = f"{prefix}components.{name}"
            atom = Atom.of(self._table(dotted), Atom.of(self.settings.get("atoms", {})))
            components[name] = build_component(self.section(dotted), atom, dim)
        model = build_model(section, components, dim)
        with section.naming_keys():
            return model, Equation(model, self.box)

    def _dynamics(self) -> Dynamics:
        dynamics = self.section("dynamics")
        pushed = {name: self.section(f"dynamics.components.{name}") for name in self.equation.names}
        pushes = {
            name: Push(section.lengths("shift"), section.field("imprint", "xyz"[: self.box.dim]))
            for name, section in {"": dynamics, **pushed}.items()
        }
        steps = dynamics.time("until"), dynamics.time("dt"), dynamics.get("order")
        return Dynamics(*steps, pushes, dynamics.get("noise"), dynamics.get("seed"))

    def to_toml(self) -> str:
        # tomli-w gives each entry of a list a line of its own. Strings hold no line breaks, so these can be joined.
        text = re.sub(r"(?<=\[)\n +|,\n *(?=\])", "", tomli_w.dumps(self.settings))
        return re.sub(r",\n +", ", ", text)

    def changed_physics(self, old_settings: Mapping[str, Any]) -> list[str]:
        """The keys that differ from those of an earlier run, and so forbid resuming it."""
        old, new = flattened(_with_defaults(old_settings)), flattened(_with_defaults(self.settings))
        orders = [list(settings.get("components", ())) for settings in (old_settings, self.settings)]
        contents = ["the order of the components"] * (orders[0] != orders[1] and sorted(orders[0]) == sorted(orders[1]))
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
        for dotted, value in flattened(old_settings).items():
            *sections, key = dotted.split(".")
            if key.endswith("_digest"):
                functools.reduce(operator.getitem, sections, self.settings).setdefault(key, value)


def _with_defaults(settings: Mapping[str, Any]) -> Settings:
    """A run stored by an earlier version lacks the keys that have come since."""
    laboratory = "atoms" in settings
    return {name: defaults(name, laboratory) | table for name, table in settings.items()}


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in table.items():
        flat |= flattened(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat
