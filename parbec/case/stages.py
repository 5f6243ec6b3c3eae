"""The stages of a run's dynamics, in the units of the equation."""

from dataclasses import dataclass
from typing import Any

from parbec.case.section import Section
from parbec.case.settings import Sections
from parbec.formula import Formula
from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.timestepping.controller import DEFAULT_TOLERANCE


@dataclass(frozen=True)
class Push:
    section: Section
    shift: tuple[float, ...] | None
    imprint: Formula | None


@dataclass(frozen=True)
class Stage:
    """Its mode, pushes, noise and fluctuations act once, at its start and in that order."""

    number: int  # from 1
    section: Section
    model_section: Section
    start: float
    until: float
    dt: float | None
    tolerance: float | None  # if there is no dt
    order: int | None  # None leaves it to parbec
    mode: tuple[int, float] | None  # its number and its amplitude
    pushes: dict[str, Push]  # by component, and by "" for the whole gas
    noise: float
    seed: int
    fluctuations: dict[str, Any] | None  # the arguments of `add_fluctuations`
    model: Model
    equation: Equation

    def ends_at(self, t: float) -> bool:
        return abs(t - self.until) <= 1e-6 * (self.dt or 1e-5 * self.until)

    @property
    def steps(self) -> dict[str, Any]:
        """The arguments of `Simulation`."""
        return {"until": self.until, "dt": self.dt, "tolerance": self.tolerance, "order": self.order}


def read_stages(sections: Sections, models: list[tuple[Model, Equation]]) -> list[Stage]:
    stages = []
    dt, tolerance, order = None, DEFAULT_TOLERANCE, None
    for number, (name, (model, equation)) in enumerate(zip(sections.stages, models, strict=True), 1):
        section = sections[name]
        if section.get("dt") or section.get("tolerance"):
            dt, tolerance = section.time("dt"), section.get("tolerance")
        order = section.get("order", order)
        pushed = {"": section} | {each: sections[f"{name}.components.{each}"] for each in equation.names}
        pushes = {
            each: Push(own, own.lengths("shift"), own.field("imprint", "xyz"[: equation.dim]))
            for each, own in pushed.items()
            if own.get("shift") or own.get("imprint")
        }
        start, until = (t / section.time_unit for t in sections.spans[name])
        stages.append(
            Stage(
                number=number,
                section=section,
                model_section=sections.in_force(name, "model"),
                start=start,
                until=until,
                dt=dt,
                tolerance=tolerance,
                order=order or (2 if dt else None),
                mode=None if section.get("mode") is None else (section.get("mode"), section.get("mode_amplitude")),
                pushes=pushes,
                noise=section.get("noise"),
                seed=section.get("seed"),
                fluctuations=_fluctuations(sections, name, number),
                model=model,
                equation=equation,
            )
        )
    return stages


def _fluctuations(sections: Sections, stage: str, number: int) -> dict[str, Any] | None:
    section = sections[f"{stage}.fluctuations"]
    if not (section.scales and section.get("cutoff")):
        return None
    energies = {
        name: section.get(name) * section.scales.factor(unit)
        for name, unit in (("cutoff", "hz"), ("temperature", "nk"))
    }
    return {"atoms": section.scales.atoms, **energies, "seed": section.get("seed"), "stage": number}
