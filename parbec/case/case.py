"""A case: checked settings, turned into the dimensionless tasks of a simulation. It does not start MPI."""

import contextlib
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import tomli_w

from parbec.autogrid import estimate
from parbec.autogrid.policy import GridPolicy
from parbec.bdg.modes_task import ModesTask, checked_wavevectors
from parbec.case.section import Section, build_component, build_model, initial_arguments
from parbec.case.settings import Sections, Settings, flat_tables, quenched_moments
from parbec.case.stages import Stage, read_stages
from parbec.core import messages
from parbec.core.arrays import Shape
from parbec.core.errors import InputError
from parbec.core.units import Units
from parbec.groundstate.ground_state_task import GroundStateTask
from parbec.initial.condition import InitialCondition
from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.parallel.layout import choose_ranks
from parbec.physics.laboratory import Atom, Scales
from parbec.simulation.plugin import Plugin
from parbec.spectral.box import Box, Extent
from parbec.timestepping.task import Task


@dataclass(frozen=True)
class Output:
    """The section [output]."""

    observables_every: float | None  # None means the first and last states only
    snapshots_every: float | None
    superfluid_window: tuple[float, ...] | None
    frame: str
    checkpoint_minutes: float
    count_vortices: bool
    paraview: bool


class Case:
    """The settings of a case file, and the user's `plugin`, as objects.

    Attributes:
        policy, box: what the user has fixed of the grid, and the grid; or its first estimate, if it is automatic.
        model, equation: those of the initial condition and of the ground state.
        initial, starts: the arguments of `initial_state`, and what they give each component.
        identity: the settings and the plugin's names, which are stored with a run to tell it from others.
        tasks: the ground state, its BdG `modes` and the `stages`, as far as the case has them.
    """

    def __init__(self, settings: Settings, plugin: Plugin | None = None) -> None:
        self.settings, self.plugin, components = settings, plugin or Plugin(), settings.get("components", {})
        quenched = quenched_moments(flat_tables(settings)).values()
        self.units = Scales.of(settings["atoms"], components.values(), quenched) if "atoms" in settings else Units()
        self.identity = self.plugin.added_to(settings)
        self.sections, self.relaxes = Sections(settings, self.units), "ground_state" in settings
        grid, output = self.section("grid"), self.section("output")
        self.ranks: tuple[int, ...] | None = tuple(grid.get("ranks", ())) or None
        with self.naming(grid):
            dim = estimate.dimension(grid.get("points"), grid.get("size"), self.section("model").get("trap"))
            fixed = grid.get("points"), grid.lengths("size"), grid.get("boundary"), grid.get("repeats", ())
            self.policy = GridPolicy.checked(dim, *fixed, grid.get("tolerance"), grid.get("max_points"))
        self.equation = self._equation("")
        shared = initial_arguments(self.section("initial"), dim)
        own = {name: initial_arguments(self.section(f"components.{name}"), dim) for name in components}
        self.initial = {**shared, "components": own}
        with self.naming(self.section("initial")):
            self.starts = InitialCondition.of_each(self.equation.names, shared, own)
        if self.policy.is_automatic:
            with self.naming(grid):
                self.policy = estimate.with_first_box(self.policy, self.equation, self.starts, self.relaxes)
            self.equation = self._equation("")
        self.model: Model = self.equation.model
        self.stages = read_stages(self.sections, list(map(self._equation, self.sections.stages)))
        self.modes = self._modes(self.section("excitations")) if "excitations" in settings else None
        ground_state = GroundStateTask(self.model, 0.0, **settings["ground_state"]) if self.relaxes else None
        # A residual is an energy, and a small unit of length makes all energies small.
        tighter = min(self.units.length_um, 1.0) ** 2
        if ground_state:
            ground_state.tolerance *= tighter
        if self.modes:
            self.modes.tolerance = max(tighter * self.modes.tolerance, 1e-11)  # the least that is allowed
        self.tasks: list[Task] = [task for task in (ground_state, self.modes, *self.stages) if task]
        self.until = self.stages[-1].until if self.stages else 0.0
        plain = (output.get(name) for name in ("frame", "checkpoint_minutes", "count_vortices", "paraview"))
        times = output.time("observables_every"), output.time("snapshots_every")
        self.output = Output(*times, output.lengths("superfluid_window"), *plain)

    @property
    def box(self) -> Box:
        return self.policy.first

    def section(self, name: str) -> Section:
        """A section by its dotted name, with its defaults."""
        return self.sections[name]

    def sections_of(self, task: Task) -> list[Section]:
        """The sections whose keys a task depends on."""
        if isinstance(task, Stage):
            return [task.section, self.section("grid"), task.model_section]
        return [self.section(name) for name in ("excitations" if task is self.modes else task.name, "grid", "model")]

    @contextlib.contextmanager
    def naming(self, *sections: Section) -> Iterator[None]:
        """Put the library's errors in this case's units, and name their key after the first section that has it."""
        try:
            with messages.redirected(units=self.units):
                yield
        except InputError as error:
            with next((section for section in sections if section.knows(error.key)), sections[-1]).naming_keys():
                raise

    def before(self, stage: Stage) -> Equation:
        """The equation that holds until `stage` starts."""
        return self.stages[stage.number - 2].equation if stage.number > 1 else self.equation

    def shared(self, size: int, wanted: Shape | None, box: Box | None = None) -> tuple[Box, Shape]:
        """A box, by default the first, and its process grid for `size` ranks. An automatic one may be refined."""
        with self.naming(self.section("grid")):
            return (box, choose_ranks(box.points, size, wanted)) if box else self.policy.shared(size, wanted)

    @functools.cached_property
    def largest_box(self) -> Box:
        """The grid; or an estimate of the largest that it will grow to, if it is automatic."""
        if not self.policy.is_automatic:
            return self.box
        extent = estimate.swept(self.box, self.equation, [(s.equation, s.start, s.until) for s in self.stages])
        for stage in self.stages:
            extent = stage.extent_after(extent, self.before(stage))
        return self.policy.box_for(Extent(*np.fmin(extent, Extent.of(self.box).times(64))), keeping=self.box)

    def _equation(self, stage: str) -> Equation:
        """That of a stage, or with "" that of the initial condition."""
        section_of = functools.partial(self.sections.in_force, stage) if stage else self.section
        section, dim, components = section_of("model"), self.box.dim, {}
        for name in self.settings.get("components", {}):
            own = section_of(f"components.{name}")
            components[name] = build_component(own, Atom.of(own.table, Atom.of(self.settings.get("atoms", {}))), dim)
        model = build_model(section, {"components": components, "terms": self.plugin.terms}, dim)
        with self.naming(section):
            return Equation(model, self.box, None if stage else 0.0)

    def _modes(self, section: Section) -> ModesTask:
        with self.naming(section):
            if (given := section.get("quasi_momenta")) is not None:
                wavevectors = np.array(checked_wavevectors(given, self.box)) * self.units.length_um
                given = wavevectors[:, self.box.repeating].tolist()
            limits = {name: section.get(name) for name in ("count", "tolerance", "max_iterations")}
            return ModesTask(self.model, 0.0, quasi_momenta=given, **limits)

    def to_toml(self) -> str:
        """The text of its case file, with the stages as [[dynamics]], however short they are."""
        stages = self.settings["dynamics"] if len(self.stages) > 1 else []
        text = tomli_w.dumps({name: table for name, table in self.settings.items() if table is not stages})
        for stage in stages:
            text += "\n[[dynamics]]\n" + tomli_w.dumps({"dynamics": stage}).removeprefix("[dynamics]\n")
        # tomli-w gives each entry of a list a line of its own. Strings hold no line breaks, so these can be joined.
        return re.sub(r",\n +", ", ", re.sub(r"(?<=\[)\n +|,\n *(?=\])", "", text))
