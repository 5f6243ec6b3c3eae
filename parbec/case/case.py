"""A case: checked settings, turned into the dimensionless objects that a run needs. It does not start MPI."""

import functools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import tomli_w

from parbec.autogrid import estimate
from parbec.autogrid.policy import Extent, GridPolicy
from parbec.case.section import Section, build_component, build_model, initial_arguments
from parbec.case.settings import Sections, Settings
from parbec.case.stages import Stage, read_stages
from parbec.core.arrays import Shape
from parbec.initial import trap_modes
from parbec.initial.condition import InitialCondition
from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.parallel.layout import choose_ranks
from parbec.physics.units import Atom, Scales
from parbec.spectral.box import Box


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
    """`initial` and `ground_state` are the keyword arguments of `initial_state` and `ground_state`.

    If there is a `choice`, the grid is left to parbec, and `box` is only an estimate of the first.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        components = settings.get("components", {})
        self.scales = Scales.of(settings["atoms"], components.values()) if "atoms" in settings else None
        self.sections = Sections(settings, self.scales)
        self.ground_state: dict[str, Any] | None = None
        if "ground_state" in settings:
            self.ground_state = {"starts": None, **settings["ground_state"]}
        self.excitations: dict[str, Any] | None = settings.get("excitations")  # as it was written
        grid, choice = self.section("grid"), self._choice()
        self.ranks: tuple[int, ...] | None = tuple(grid.get("ranks", ())) or None
        self.choice = choice if choice.is_open else None
        with grid.naming_keys():
            self.box = estimate.provisional_box(choice)
        self.model, self.equation = self._model("")
        shared = initial_arguments(self.section("initial"), self.box.dim)
        own = {name: initial_arguments(self.section(f"components.{name}"), self.box.dim) for name in components}
        self.initial = {**shared, "components": own}
        with self.section("initial").naming_keys():
            self.starts = InitialCondition.of_each(self.equation.names, shared, own)
        if self.choice:
            with grid.naming_keys():
                self.box = choice.first = estimate.first_box(choice, self.equation, self.starts, self.relaxes)
            self.model, self.equation = self._model("")
        self.stages: list[Stage] = read_stages(self.sections, list(map(self._model, self.sections.stages)))
        self.until = self.stages[-1].until if self.stages else 0.0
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

    @property
    def relaxes(self) -> bool:
        return self.ground_state is not None

    def section(self, name: str) -> Section:
        return self.sections[name]

    def before(self, stage: Stage) -> tuple[Model, Equation]:
        """What is in force until `stage` starts."""
        earlier = self.stages[stage.number - 2] if stage.number > 1 else self
        return earlier.model, earlier.equation

    def shared(self, size: int, wanted: Shape | None, box: Box | None = None) -> tuple[Box, Shape]:
        """A box, by default the first, and the rank grid for `size` ranks. A chosen box is refined if need be."""
        with self.section("grid").naming_keys():
            if self.choice and box is None:
                return self.choice.shared(self.box, size, wanted)
            return box or self.box, choose_ranks((box or self.box).points, size, wanted)

    @functools.cached_property
    def largest_box(self) -> Box:
        """An estimate, if the grid is left to parbec."""
        if self.choice is None:
            return self.box
        extent = estimate.swept(self.box, self.equation, [(s.equation, s.start, s.until) for s in self.stages])
        for stage in self.stages:
            extent = expected_extent(stage, self.before(stage)[1], extent)
        limit = Extent.of(self.box).times(64)
        return self.choice.box_for(Extent(*np.fmin(extent, limit)), keeping=self.box)

    def _choice(self) -> GridPolicy:
        grid = self.section("grid")
        with grid.naming_keys():
            dim = estimate.dimension(grid.get("points"), grid.get("size"), self.section("model").get("trap"))
            fixed = grid.get("points"), grid.lengths("size"), grid.get("boundary"), grid.get("repeats", ())
            return GridPolicy.checked(dim, *fixed, grid.get("tolerance"), grid.get("max_points"))

    def _model(self, stage: str) -> tuple[Model, Equation]:
        """That of a stage, or with "" that which the state starts under."""
        section_of = functools.partial(self.sections.in_force, stage) if stage else self.section
        section, dim, components = section_of("model"), self.box.dim, {}
        for name in self.settings.get("components", {}):
            own = section_of(f"components.{name}")
            components[name] = build_component(own, Atom.of(own.table, Atom.of(self.settings.get("atoms", {}))), dim)
        model = build_model(section, components, dim)
        with section.naming_keys():
            return model, Equation(model, self.box, None if stage else 0.0)

    def to_toml(self) -> str:
        """With the stages as [[dynamics]], however short they are."""
        stages = self.settings["dynamics"] if len(self.stages) > 1 else []
        text = tomli_w.dumps({name: table for name, table in self.settings.items() if table is not stages})
        for stage in stages:
            text += "\n[[dynamics]]\n" + tomli_w.dumps({"dynamics": stage}).removeprefix("[dynamics]\n")
        # tomli-w gives each entry of a list a line of its own. Strings hold no line breaks, so these can be joined.
        return re.sub(r",\n +", ", ", re.sub(r"(?<=\[)\n +|,\n *(?=\])", "", text))


def expected_extent(stage: Stage, before: Equation, extent: Extent) -> Extent:
    """What a cloud of that extent will need once the stage has started."""
    after = extent
    for push in stage.pushes.values():
        steepness = estimate.steepness(push.imprint, extent.reach) if push.imprint else 0.0
        moved = np.where(before.box.repeating, 0.0, np.abs(push.shift or 0.0))
        after = after.joined(Extent(extent.reach + moved, extent.wavenumber + steepness))
    if stage.fluctuations:
        modes_by_axis = trap_modes.modes_by_axis(before, stage.start, stage.fluctuations["cutoff"])
        after = after.joined(trap_modes.extent_of(modes_by_axis, trap_modes.AMPLE_ROOM))
    return after
