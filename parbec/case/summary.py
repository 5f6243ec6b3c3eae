"""The numbers that follow from a case, for a user to judge it by before it runs."""

import math

import numpy as np

from parbec.case.case import Case
from parbec.case.keys import spelled
from parbec.case.stages import Stage
from parbec.core import messages
from parbec.core.arrays import Array
from parbec.core.values import rounded_down
from parbec.model.equation import Equation
from parbec.model.uniform_gas import estimated_peak_interaction, peak_contact_energy
from parbec.physics.laboratory import Scales
from parbec.timestepping.stability import MARGIN, Stability


def labelled(label: str, text: str) -> str:
    """A line of the summary."""
    return f"{label + ':':<15}{text}"


def summary(case: Case) -> list[str]:
    """The lines with which `parbec check` and the log describe a case."""
    with messages.redirected(units=case.units):
        lines = _grid_and_gas(case) | _model(case) | _tasks(case) | {"Plugin": case.plugin.description()}
    return [labelled(label, text) for label, text in lines.items() if text]


def _grid_and_gas(case: Case) -> dict[str, str]:
    box, scales, before = case.box, case.units, case.equation
    lines = {"Grid": box.description()}
    if case.policy.is_automatic:
        lines["Grid"] = f"automatic, to a tolerance of {case.policy.tolerance:g}; a first estimate: {lines['Grid']}"
        if case.largest_box.points != box.points:
            lines["Largest grid"] = f"an estimate: {case.largest_box.description()}"
    if box.repeats:
        lines["Repeats"] = f"along {' and '.join(box.repeats)}; the norm is that of one unit cell"
    if isinstance(scales, Scales):
        kind = case.settings["atoms"].get("species", "the given mass")
        if before.names:
            atom = scales.atom
            kind = f"{before.count} kinds, in units of {atom.mass_u:.6g} u and {atom.moment:g} Bohr magnetons"
        length = f"a dipolar length of {scales.dipolar_length_a0:.4g} a0"
        lines["Atoms"] = f"{scales.atoms:g} of {kind}, whose moment gives {length}"
        lines["Scales"] = (
            f"length {scales.length_um:.6g} um, time {scales.time_ms:.6g} ms, energy h x {scales.energy_hz:.6g} Hz "
            f"(so a frequency of 1 is 2 pi x {scales.energy_hz:.6g} rad/s)"
        )
    columns = zip(before.names, before.shares, before.atomic_masses, before.moments, strict=False)
    lines["Components"] = "; ".join("{}: share {:.6g}, mass ratio {:.6g}, moment {:.6g}".format(*c) for c in columns)
    return lines


def _model(case: Case) -> dict[str, str]:
    before, lines = case.equation, _parameters(case.equation, 0)
    if len(case.stages) == 1:
        after = case.stages[0].equation
        lines |= {"After quench": _changes(before, 0, after, 0), "At the end": _changes(after, 0, after, case.until)}
    if estimate := peak_contact_energy(before, 0):
        healing = 1 / math.sqrt(2 * estimate[0])
        lines["Resolution"] = (
            f"healing length about {messages.show(healing, 'um', 4)} ({estimate[1]}); the largest grid spacing is "
            f"{max(case.box.spacing) / healing:.2g} times that, and vortex cores need about 1"
        )
    return lines


def _tasks(case: Case) -> dict[str, str]:
    lines = {}
    if case.modes:
        each = len(case.modes.quasi_momenta or ())
        lines["BdG modes"] = f"the lowest {case.modes.count}" + f", at each of {each} quasi-momenta" * bool(each)
    for stage in case.stages:
        if len(case.stages) == 1:
            start = f", from mode {stage.mode[0]}" if stage.mode else ""
            lines["Dynamics"] = f"{_steps(stage)}{start}, until t = {stage.until:.6g}{_in_ms(case, stage.until)}"
        else:
            lines[f"Stage {stage.number}"] = _timeline(case, stage)
    if interacting := [stage for stage in case.stages if stage.dt and _stability(case, stage).interaction]:
        setting = _safe_setting(case, interacting)
        lines["Safe step"] = f"up to {setting}, with a margin of {1 - MARGIN:.0%}; accuracy may ask for less"
    return lines


def _steps(stage: Stage) -> str:
    if stage.dt is None:
        return f"adaptive steps{f' of order {stage.order}' * bool(stage.order)}, to a tolerance of {stage.tolerance:g}"
    count = math.ceil((stage.until - stage.start) / stage.dt * (1 - 1e-12))
    return f"{count:,} steps of order {stage.order}, dt = {stage.dt:.6g}"


def _in_ms(case: Case, *times: float) -> str:
    return f" ({' to '.join(f'{t * case.units.time_ms:.6g}' for t in times)} ms)" * case.units.laboratory


def _timeline(case: Case, stage: Stage) -> str:
    start, until, own = stage.start, stage.until, stage.equation
    once = [f"mode {stage.mode[0]}"] if stage.mode else []
    for name, kick in stage.kicks.items():
        once += [f"{kind} {name}".strip() for kind in ("shift", "imprint") if getattr(kick, kind)]
    once += ["noise"] * bool(stage.noise) + ["fluctuations"] * bool(stage.fluctuations)
    tables = [table for name, table in case.sections.tables.items() if name.startswith(f"{stage.section.name}.")]
    keys = [key for table in tables for key in table if "potential" in key or "absorption" in key]
    parts = {
        "starts with": ", ".join(once),
        "sets": ", ".join(key for key in keys if not key.endswith("_digest")),
        "from": _changes(case.before(stage), start, own, start),
        "to": _changes(own, start, own, until),
    }
    events = "".join(f"\n{labelled('', '').replace(':', ' ')}{words} {text}" for words, text in parts.items() if text)
    return f"t = {start:.6g} to {until:.6g}{_in_ms(case, start, until)}, {_steps(stage)}{events}"


def step_warning(case: Case) -> str | None:
    """What to say before the first step, if a fixed step is past the stability limit."""
    fixed = [(stage, stage.dt, case.until - stage.start) for stage in case.stages if stage.dt]
    unsafe = [stage for stage, dt, left in fixed if _stability(case, stage).is_unstable(stage.order or 2, dt, left)]
    if not unsafe:
        return None
    return (
        "dt is unsafe on this grid: by the split-step resonance instability, the highest modes can grow until the run "
        f"blows up. A safe one is --set dynamics.{_safe_setting(case, unsafe)}"
    )


def _safe_setting(case: Case, stages: list[Stage]) -> str:
    """The shortest of these stages' safe steps, with the key and in the unit of the case."""
    dt = min(_stability(case, stage).safe_step(stage.order or 2) for stage in stages)
    return f"{spelled('dt', case.units.laboratory)}={rounded_down(dt * case.units.time_ms):g}"


def _stability(case: Case, stage: Stage) -> Stability:
    """With the strongest interaction that is foreseen before or during a stage."""
    moments = (case.before(stage), stage.start), (stage.equation, stage.start), (stage.equation, stage.until)
    return Stability(case.box, case.equation.atomic_masses.min(), max(estimated_peak_interaction(*m) for m in moments))


def _shown(value: float | Array, digits: int = 7) -> str:
    """A matrix whose entries are all alike is shown as one."""
    array = np.asarray(value) + 0.0
    if np.ptp(array) == 0:
        return f"{array.flat[0]:.{digits}g}"
    return str(np.vectorize(lambda entry: f"{entry:.{digits}g}")(array).tolist()).replace("'", "")


def _parameters(equation: Equation, t: float) -> dict[str, str]:
    each = [f"({', '.join(f'{gamma:.6g}' for gamma in gammas)})" for gammas in equation.trap_frequencies(t)]
    trap = f"gamma = {each[0] if len(set(each)) == 1 else ' and '.join(each)}, Omega = {equation.omega(t):.6g}"
    shown = equation.summary(t)
    sentences = {name: value for name, value in shown.items() if isinstance(value, str)}
    numbers = ", ".join(f"{name} = {_shown(value)}" for name, value in shown.items() if name not in sentences)
    return {"Trap": trap, "Interactions": numbers} | sentences


def _changes(before: Equation, then: float, after: Equation, t: float) -> str:
    earlier = _parameters(before, then)
    return "; ".join(text for label, text in _parameters(after, t).items() if text != earlier.get(label))
