"""The numbers that follow from a case, for a user to judge it by before it runs."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from parbec.analysis.health.safe_step import can_pump, rounded_down, safe_step
from parbec.physics.model import Coefficients
from parbec.spectral.box import Box

if TYPE_CHECKING:
    from parbec.case.case import Case


def labelled(label: str, text: str) -> str:
    return f"{label + ':':<15}{text}"


def summary(case: "Case") -> list[str]:
    box, scales = case.box, case.scales
    before, after = (Coefficients(model, box.dim) for model in (case.model, case.dynamics_model))
    points = " x ".join(map(str, box.points))
    lines = {"Grid": f"{points}, {box.boundary}; box {_lengths(case, box.size)}, mesh {_lengths(case, box.spacing)}"}
    if scales:
        lines["Atoms"] = (
            f"{scales.atoms:g} of {case.settings['atoms'].get('species', 'the given mass')}, whose moment gives a "
            f"dipolar length of {scales.dipolar_length_a0:.4g} a0"
        )
        lines["Scales"] = (
            f"length {scales.length_um:.6g} um, time {scales.time_ms:.6g} ms, energy h x {scales.energy_hz:.6g} Hz "
            f"(so a frequency of 1 is 2 pi x {scales.energy_hz:.6g} rad/s)"
        )
    lines["Trap"], lines["Interactions"] = _trap(before, 0), _interactions(before, 0)
    if before.dipolar:
        lines["Dipoles"] = _dipoles(before, 0)
    lines["After quench"] = _changes(before, after, 0)
    if case.dynamics:
        lines["At the end"] = _changes(after, after, case.dynamics.until)
    if estimate := _peak_interaction(before, box):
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


def step_warning(case: "Case") -> str | None:
    """What to say before the first step, if the steps may pump the highest modes."""
    if case.dynamics is None:
        return None
    order, until = case.dynamics.order, case.dynamics.until
    interaction = _strongest_interaction(case, until)
    if not can_pump(case.box, order, interaction, case.dynamics.dt, until):
        return None
    return (
        "dt is unsafe on this mesh: such steps can pump the highest modes until the run blows up. "
        f"A safe one is --set dynamics.{_safe_setting(case, order, interaction)}"
    )


def _safe_setting(case: "Case", order: int, interaction: float) -> str:
    key, unit = ("dt_ms", case.scales.time_ms) if case.scales else ("dt", 1.0)
    return f"{key}={rounded_down(safe_step(case.box, order, interaction) * unit):g}"


def _strongest_interaction(case: "Case", until: float) -> float:
    """An estimate of the interaction energy of an atom at the peak density, before or during the dynamics."""
    box, energies = case.box, [0.0]
    before, after = (Coefficients(model, box.dim) for model in (case.model, case.dynamics_model))
    for model, t in ((before, 0.0), (after, 0.0), (after, until)):
        # Attraction and dipoles pump too, though they give no Thomas-Fermi cloud: take them at the trap's own size.
        widths = [math.sqrt(math.pi / g) if (g := abs(gamma(t))) else math.inf for gamma in model.trap]
        volume = math.prod(map(min, widths, box.size))
        estimate = _peak_interaction(model, box, t)
        energies.append(estimate[0] if estimate else (abs(model.beta(t)) + abs(model.eta(t)) / 3) / volume)
    return max(energies)


def _lengths(case: "Case", lengths: Iterable[float]) -> str:
    unit, suffix = (case.scales.length_um, " um") if case.scales else (1.0, "")
    return " x ".join(f"{length * unit:.4g}" for length in lengths) + suffix


def _trap(model: Coefficients, t: float) -> str:
    return f"gamma = ({', '.join(f'{gamma(t):.6g}' for gamma in model.trap)}), Omega = {model.omega(t):.6g}"


def _dipoles(model: Coefficients, t: float) -> str:
    axis = ", ".join(f"{component:.4g}" for component in model.dipole_axis(t))
    return f"along ({axis}), {model.dipole_solver} solver" + (f", {model.reduction.upper()}" if model.dim == 2 else "")


def _strengths(model: Coefficients, t: float) -> tuple[float, float]:
    """kappa and lambda. In 2D they are known only with epsilon."""
    if model.dim == 3:
        return model.beta(t) - model.eta(t) / 3, -model.eta(t) / 3
    dipolar, tilt = -model.eta(t) / 1.5, 3 * float(model.dipole_axis(t)[2]) ** 2 - 1
    return model.beta(t) * model.epsilon * math.sqrt(2 * math.pi) - dipolar * tilt, dipolar


def _interactions(model: Coefficients, t: float) -> str:
    numbers = {}
    if model.dim == 3 or model.epsilon:
        kappa, dipolar = _strengths(model, t)
        if abs(kappa) < 1e-12 * abs(dipolar):
            kappa = 0.0  # what rounding leaves of it
        numbers = {"kappa": kappa, "lambda": dipolar} | ({"eps_dd": dipolar / kappa} if kappa else {})
    numbers |= {"beta": model.beta(t), "eta": model.eta(t)}
    extras = {"epsilon": model.epsilon, "lhy": model.lhy(t), "loss": model.loss(t), "damping": model.damping}
    numbers |= {name: value for name, value in extras.items() if value}
    return ", ".join(f"{name} = {value + 0.0:.7g}" for name, value in numbers.items())


def _changes(before: Coefficients, after: Coefficients, t: float) -> str:
    parts = [part(after, t) for part in (_trap, _interactions, _dipoles) if part(after, t) != part(before, 0)]
    return "; ".join(parts)


def _peak_interaction(model: Coefficients, box: Box, t: float = 0.0) -> tuple[float, str] | None:
    """An estimate of the contact energy of an atom at the peak density, and how it was made."""
    kappa, dipolar = _strengths(model, t)
    contact = kappa if box.dim == 3 else model.beta(t)
    gammas = math.prod(abs(gamma(t)) for gamma in model.trap)
    if not gammas and dipolar > kappa and model.lhy(t) > 1e-40:
        energy, basis = contact * (5 * (dipolar - kappa) / (6 * model.lhy(t))) ** 2, "in a long droplet"
    elif gammas and contact > 0:
        product = contact * gammas / math.pi
        energy, basis = (3.75 * product) ** 0.4 / 2 if box.dim == 3 else math.sqrt(product), "Thomas-Fermi, contact"
    else:
        energy, basis = contact / math.prod(box.size), "with the box evenly filled"
    return (energy, basis) if 0 < energy < math.inf else None
