"""The numbers that follow from a case, for a user to judge it by before it runs."""

import math
from collections.abc import Iterable

import numpy as np

from parbec.case.case import Case
from parbec.case.stages import Stage
from parbec.core.arrays import Array
from parbec.model.equation import Equation
from parbec.spectral.box import Box
from parbec.terms.contact import Contact
from parbec.terms.dipoles import Dipoles
from parbec.terms.lhy import LeeHuangYang
from parbec.terms.reduction import Reduction
from parbec.terms.trap import Trap
from parbec.timestepping.stability import MARGIN, can_pump, rounded_down, safe_step


def labelled(label: str, text: str) -> str:
    return f"{label + ':':<15}{text}"


def summary(case: Case) -> list[str]:
    box, scales = case.box, case.scales
    before = case.equation
    lines = {"Grid": described(case, box)}
    if case.choice:
        lines["Grid"] = f"chosen to a tolerance of {case.choice.tolerance:g}; the first is an estimate: {lines['Grid']}"
        if case.largest_box.points != box.points:
            lines["Largest grid"] = f"an estimate: {described(case, case.largest_box)}"
    if box.repeats:
        lines["Repeats"] = f"along {' and '.join(box.repeats)}; the mass is that of one cell"
    if scales:
        kind = case.settings["atoms"].get("species", "the given mass")
        kind = (
            f"{before.count} kinds, in units of {scales.atom.mass_u:.6g} u and {scales.atom.moment:g} Bohr magnetons"
            if before.names
            else kind
        )
        lines["Atoms"] = (
            f"{scales.atoms:g} of {kind}, whose moment gives a dipolar length of {scales.dipolar_length_a0:.4g} a0"
        )
        lines["Scales"] = (
            f"length {scales.length_um:.6g} um, time {scales.time_ms:.6g} ms, energy h x {scales.energy_hz:.6g} Hz "
            f"(so a frequency of 1 is 2 pi x {scales.energy_hz:.6g} rad/s)"
        )
    lines["Components"] = "; ".join(
        f"{name}: share {share:.6g}, mass ratio {mass:.6g}, moment {moment:.6g}"
        for name, share, mass, moment in zip(
            before.names, before.shares, before.atomic_masses, before.moments, strict=False
        )
    )
    lines["Trap"], lines["Interactions"] = _trap(before, 0), _interactions(before, 0)
    if before[Dipoles].present:
        lines["Dipoles"] = _dipoles(before, 0)
    if len(case.stages) == 1:
        after = case.stages[0].equation
        lines["After quench"], lines["At the end"] = (
            _changes(before, 0, after, 0),
            _changes(after, 0, after, case.until),
        )
    if estimate := _peak_interaction(before):
        healing = 1 / math.sqrt(2 * estimate[0])
        lines["Resolution"] = (
            f"healing length about {_lengths(case, [healing])} ({estimate[1]}); the coarsest mesh is "
            f"{max(box.spacing) / healing:.2g} times that, and vortex cores need about 1"
        )
    if (modes := case.excitations) is not None:
        each = len(case.section("excitations").get("quasi_momenta", ()))
        lines["Modes"] = f"the lowest {modes['count']}" + f", at each of {each} quasi-momenta" * bool(each)
    for stage in case.stages:
        if len(case.stages) == 1:
            start = f", from mode {stage.mode[0]}" if stage.mode else ""
            lines["Dynamics"] = f"{_steps(stage)}{start}, until t = {stage.until:.6g}{_in_ms(case, stage.until)}"
        else:
            lines[f"Stage {stage.number}"] = _timeline(case, stage)
    if interacting := [stage for stage in case.stages if stage.dt and _strongest_interaction(case, stage)]:
        setting = _safe_setting(case, interacting)
        lines["Safe step"] = f"up to {setting}, with a margin of {1 - MARGIN:.0%}; accuracy may ask for less"
    return [labelled(label, text) for label, text in lines.items() if text]


def described(case: Case, box: Box) -> str:
    points, walls = " x ".join(map(str, box.points)), " x ".join(np.atleast_1d(box.boundary))
    return f"{points}, {walls}; box {_lengths(case, box.size)}, mesh {_lengths(case, box.spacing)}"


def _steps(stage: Stage) -> str:
    if stage.dt is None:
        return f"steps{f' of order {stage.order}' * bool(stage.order)} chosen to a tolerance of {stage.tolerance:g}"
    count = math.ceil((stage.until - stage.start) / stage.dt * (1 - 1e-12))
    return f"{count:,} steps of order {stage.order}, dt = {stage.dt:.6g}"


def _in_ms(case: Case, *times: float) -> str:
    return f" ({' to '.join(f'{t * case.scales.time_ms:.6g}' for t in times)} ms)" if case.scales else ""


def _timeline(case: Case, stage: Stage) -> str:
    start, until, own = stage.start, stage.until, stage.equation
    once = [
        f"{kind} {name}".strip()
        for name, push in stage.pushes.items()
        for kind in ("shift", "imprint")
        if getattr(push, kind)
    ]
    once[:0] = [f"mode {stage.mode[0]}"] if stage.mode else []
    once += ["noise"] * bool(stage.noise) + ["fluctuations"] * bool(stage.fluctuations)
    tables = {name: table for name, table in case.sections.tables.items() if name.startswith(f"{stage.section.name}.")}
    keys = [
        key
        for name, table in tables.items()
        if "fluctuations" not in name
        for key in table
        if "potential" in key or "absorption" in key
    ]
    parts = {
        "starts with": ", ".join(once),
        "sets": ", ".join(key for key in keys if not key.endswith("_digest")),
        "from": _changes(case.before(stage)[1], start, own, start),
        "to": _changes(own, start, own, until),
    }
    events = "".join(f"\n{labelled('', '').replace(':', ' ')}{words} {text}" for words, text in parts.items() if text)
    return f"t = {start:.6g} to {until:.6g}{_in_ms(case, start, until)}, {_steps(stage)}{events}"


def step_warning(case: Case) -> str | None:
    """What to say before the first step, if the steps may pump the highest modes."""
    unsafe = []
    for stage in case.stages:
        if stage.dt and stage.order:
            interaction, lightest = _strongest_interaction(case, stage), case.equation.atomic_masses.min()
            if can_pump(case.box, stage.order, interaction, stage.dt, case.until - stage.start, lightest):
                unsafe.append(stage)
    if not unsafe:
        return None
    return (
        "dt is unsafe on this mesh: such steps can pump the highest modes until the run blows up. "
        f"A safe one is --set dynamics.{_safe_setting(case, unsafe)}"
    )


def _safe_step(case: Case, stage: Stage) -> float:
    return safe_step(case.box, stage.order or 2, _strongest_interaction(case, stage), case.equation.atomic_masses.min())


def _safe_setting(case: Case, stages: list[Stage]) -> str:
    """The shortest of these stages' safe steps, with the key and in the unit of its own stage."""
    dt, stage = min(((_safe_step(case, stage), stage) for stage in stages), key=lambda each: each[0])
    return f"{stage.section.key('dt').rpartition('.')[2]}={rounded_down(dt * stage.section.time_unit):g}"


def _strongest_interaction(case: Case, stage: Stage) -> float:
    """An estimate of the interaction energy of an atom at the peak density, before or during a stage."""
    box, energies = case.box, [0.0]
    for model, t in (
        (case.before(stage)[1], stage.start),
        (stage.equation, stage.start),
        (stage.equation, stage.until),
    ):
        # Attraction and dipoles pump too, though they give no Thomas-Fermi cloud: take them at the trap's own size.
        gammas = (model.atomic_masses @ model.shares) * (model.shares @ model[Trap].frequencies(t))
        volume = math.prod(map(min, [math.sqrt(math.pi / gamma) if gamma else math.inf for gamma in gammas], box.size))
        estimate, strength = _peak_interaction(model, t), np.abs(model[Contact].beta(t)).max()
        energies.append(estimate[0] if estimate else (strength + abs(model[Dipoles].eta(t)) / 3) / volume)
    return max(energies)


def _lengths(case: Case, lengths: Iterable[float]) -> str:
    unit, suffix = (case.scales.length_um, " um") if case.scales else (1.0, "")
    return " x ".join(f"{length * unit:.4g}" for length in lengths) + suffix


def _shown(value: float | Array, digits: int = 7) -> str:
    """A matrix whose entries are all alike is shown as one."""
    array = np.asarray(value) + 0.0
    if np.ptp(array) == 0:
        return f"{array.flat[0]:.{digits}g}"
    return str(np.vectorize(lambda entry: f"{entry:.{digits}g}")(array).tolist()).replace("'", "")


def _trap(model: Equation, t: float) -> str:
    each = [f"({', '.join(f'{gamma:.6g}' for gamma in gammas)})" for gammas in model[Trap].frequencies(t)]
    return f"gamma = {each[0] if len(set(each)) == 1 else ' and '.join(each)}, Omega = {model.omega(t):.6g}"


def _dipoles(model: Equation, t: float) -> str:
    axis = ", ".join(f"{component:.4g}" for component in model[Dipoles].axis(t))
    reduction = f", {model[Reduction].kind.upper()}" if model.dim == 2 else ""
    return f"along ({axis}), {model[Dipoles].method.solver} solver{reduction}"


def _interactions(model: Equation, t: float) -> str:
    return ", ".join(f"{name} = {_shown(value)}" for name, value in model.figures(t).items())


def _changes(before: Equation, then: float, after: Equation, t: float) -> str:
    parts = [part(after, t) for part in (_trap, _interactions, _dipoles) if part(after, t) != part(before, then)]
    return "; ".join(parts)


def _peak_interaction(model: Equation, t: float = 0.0) -> tuple[float, str] | None:
    """An estimate of the contact energy of an atom at the peak density, and how it was made."""
    box, contact, lhy = model.box, model.mean(model[Contact].repulsion(t)), model[LeeHuangYang].coefficient(t)
    dipolar = model[Dipoles].lambda_(t) * float(model.shares @ model.moments) ** 2
    gammas = math.sqrt(model.shares @ model.atomic_masses) * (model.shares @ model[Trap].frequencies(t))
    cell = math.prod(side for side, repeating in zip(box.size, box.repeating, strict=True) if repeating)
    trapped, product = box.repeating.count(False), math.prod(gammas[~np.array(box.repeating)])
    if not product and dipolar > contact and lhy > 1e-40:
        energy, basis = contact * (5 * (dipolar - contact) / (6 * lhy)) ** 2, "in a long droplet"
    elif product and contact > 0:
        # A Thomas-Fermi cloud in d trapped directions holds (2 pi)^(d/2) mu^(1 + d/2) / (Gamma(2 + d/2) g prod(gamma)).
        power = contact / cell * product * math.gamma(2 + trapped / 2) / (2 * math.pi) ** (trapped / 2)
        energy, basis = power ** (2 / (2 + trapped)), "Thomas-Fermi, contact"
    else:
        energy, basis = contact / math.prod(box.size), "with the box evenly filled"
    return (float(energy), basis) if 0 < energy < math.inf else None
