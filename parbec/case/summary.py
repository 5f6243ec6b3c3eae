"""The numbers that follow from a case, for a user to judge it by before it runs."""

import math
from collections.abc import Iterable

import numpy as np

from parbec.analysis.health.safe_step import can_pump, rounded_down, safe_step
from parbec.basics.arrays import Array
from parbec.case.case import Case
from parbec.physics.equation import Equation
from parbec.physics.terms.contact import Contact
from parbec.physics.terms.dipoles import Dipoles
from parbec.physics.terms.lhy import QuantumFluctuations
from parbec.physics.terms.reduction import Reduction
from parbec.physics.terms.trap import Trap


def labelled(label: str, text: str) -> str:
    return f"{label + ':':<15}{text}"


def summary(case: Case) -> list[str]:
    box, scales = case.box, case.scales
    before, after = case.equation, case.dynamics_equation
    points, walls = " x ".join(map(str, box.points)), " x ".join(np.atleast_1d(box.boundary))
    lines = {"Grid": f"{points}, {walls}; box {_lengths(case, box.size)}, mesh {_lengths(case, box.spacing)}"}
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
        for name, share, mass, moment in zip(before.names, before.shares, before.masses, before.moments, strict=False)
    )
    lines["Trap"], lines["Interactions"] = _trap(before, 0), _interactions(before, 0)
    if before[Dipoles].present:
        lines["Dipoles"] = _dipoles(before, 0)
    lines["After quench"] = _changes(before, after, 0)
    if case.dynamics:
        lines["At the end"] = _changes(after, after, case.dynamics.until)
    if estimate := _peak_interaction(before):
        healing = 1 / math.sqrt(2 * estimate[0])
        lines["Resolution"] = (
            f"healing length about {_lengths(case, [healing])} ({estimate[1]}); the coarsest mesh is "
            f"{max(box.spacing) / healing:.2g} times that, and vortex cores need about 1"
        )
    if case.dynamics:
        until, dt = case.dynamics.until, case.dynamics.dt
        lines["Dynamics"] = (
            f"{math.ceil(until / dt * (1 - 1e-12)):,} steps of order {case.dynamics.order}, dt = {dt:.6g}, until "
            f"t = {until:.6g}" + (f" ({until * scales.time_ms:.6g} ms)" if scales else "")
        )
        if interaction := _strongest_interaction(case, until):
            lines["Safe step"] = (
                f"up to {_safe_setting(case, case.dynamics.order, interaction)}; accuracy may ask for less"
            )
    return [labelled(label, text) for label, text in lines.items() if text]


def step_warning(case: Case) -> str | None:
    """What to say before the first step, if the steps may pump the highest modes."""
    if case.dynamics is None:
        return None
    order, until = case.dynamics.order, case.dynamics.until
    interaction = _strongest_interaction(case, until)
    if not can_pump(case.box, order, interaction, case.dynamics.dt, until, case.equation.masses.min()):
        return None
    return (
        "dt is unsafe on this mesh: such steps can pump the highest modes until the run blows up. "
        f"A safe one is --set dynamics.{_safe_setting(case, order, interaction)}"
    )


def _safe_setting(case: Case, order: int, interaction: float) -> str:
    key, unit = ("dt_ms", case.scales.time_ms) if case.scales else ("dt", 1.0)
    return f"{key}={rounded_down(safe_step(case.box, order, interaction, case.equation.masses.min()) * unit):g}"


def _strongest_interaction(case: Case, until: float) -> float:
    """An estimate of the interaction energy of an atom at the peak density, before or during the dynamics."""
    box, energies = case.box, [0.0]
    before, after = case.equation, case.dynamics_equation
    for model, t in ((before, 0.0), (after, 0.0), (after, until)):
        # Attraction and dipoles pump too, though they give no Thomas-Fermi cloud: take them at the trap's own size.
        gammas = (model.masses @ model.shares) * (model.shares @ model[Trap].frequencies(t))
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


def _changes(before: Equation, after: Equation, t: float) -> str:
    parts = [part(after, t) for part in (_trap, _interactions, _dipoles) if part(after, t) != part(before, 0)]
    return "; ".join(parts)


def _peak_interaction(model: Equation, t: float = 0.0) -> tuple[float, str] | None:
    """An estimate of the contact energy of an atom at the peak density, and how it was made."""
    box, contact, lhy = model.box, model.mean(model[Contact].repulsion(t)), model[QuantumFluctuations].coefficient(t)
    dipolar = model[Dipoles].lambda_(t) * float(model.shares @ model.moments) ** 2
    gammas = math.sqrt(model.shares @ model.masses) * (model.shares @ model[Trap].frequencies(t))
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
