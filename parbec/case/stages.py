"""The stages of a run's dynamics, in dimensionless units."""

from dataclasses import dataclass
from typing import Any

from parbec.autogrid.estimate import after_perturbation, healing_wavenumbers
from parbec.case.section import Section
from parbec.case.settings import Sections
from parbec.formula import Formula
from parbec.initial import trap_modes
from parbec.model.equation import Equation
from parbec.spectral.box import Extent
from parbec.timestepping.task import DynamicsTask


@dataclass(frozen=True)
class Kick:
    """A displacement and a phase imprint, and the section that gives them."""

    section: Section
    shift: tuple[float, ...] | None
    imprint: Formula | None


@dataclass(kw_only=True)
class Stage(DynamicsTask):
    """Dynamics that start with a perturbation: its BdG mode, kicks, noise and fluctuations, in that order."""

    section: Section
    model_section: Section
    equation: Equation
    mode: tuple[int, float] | None  # its number and its amplitude
    kicks: dict[str, Kick]  # by component, and by "" for the whole gas
    noise: float
    seed: int
    fluctuations: dict[str, Any] | None  # the arguments of `add_fluctuations`

    def extent_after(self, extent: Extent, before: Equation) -> Extent:
        """What a cloud of that extent will need after the perturbation. `before` is the equation until then."""
        after = extent
        for kick in self.kicks.values():
            after = after.joined(after_perturbation(extent, before.box, kick.shift, kick.imprint))
        if self.kicks or self.noise:
            after = after.joined(Extent(extent.reach, healing_wavenumbers(before, before.box.size)))
        if self.fluctuations:
            modes = trap_modes.modes_by_axis(before, self.start, self.fluctuations["cutoff"])
            after = after.joined(trap_modes.extent_of(modes, trap_modes.AMPLE_ROOM))
        return after


def read_stages(sections: Sections, equations: list[Equation]) -> list[Stage]:
    """The stages, given the equation of each. A stage keeps the step and the order of the one before by default."""
    stages, dt, tolerance, order = [], None, None, None
    for number, (name, equation) in enumerate(zip(sections.stages, equations, strict=True), 1):
        section, order = sections[name], sections[name].get("order", order)
        if section.get("dt") or section.get("tolerance"):
            dt, tolerance = section.time("dt"), section.get("tolerance")
        kicked = {"": section} | {each: sections[f"{name}.components.{each}"] for each in equation.names}
        kicks = {
            each: Kick(own, own.lengths("shift"), own.field("imprint", "xyz"[: equation.dim]))
            for each, own in kicked.items()
            if own.get("shift") or own.get("imprint")
        }
        start, until = (t / section.units.time_ms for t in sections.spans[name])
        with section.naming_keys():
            stage = Stage(
                *(equation.model, start, until, dt, tolerance, order, number),
                section=section,
                model_section=sections.in_force(name, "model"),
                equation=equation,
                mode=None if section.get("mode") is None else (section.get("mode"), section.get("mode_amplitude")),
                kicks=kicks,
                noise=section.get("noise"),
                seed=section.get("seed"),
                fluctuations=_fluctuations(sections[f"{name}.fluctuations"], number),
            )
        stages.append(stage)
    return stages


def _fluctuations(section: Section, number: int) -> dict[str, Any] | None:
    if not section.get("cutoff"):
        return None
    units = section.units
    cutoff, temperature = section.get("cutoff") * units.factor("hz"), section.get("temperature") * units.factor("nk")
    stream = {"seed": section.get("seed"), "stage": number}
    return {"atoms": units.atoms, "cutoff": cutoff, "temperature": temperature, **stream}
