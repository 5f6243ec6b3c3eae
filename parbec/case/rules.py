"""What the keys of a case must satisfy together."""

import numpy as np

from parbec.basics import values
from parbec.basics.errors import InputError
from parbec.case.case import Case, Dynamics, Settings
from parbec.case.section import Section
from parbec.physics.model import Coefficients, Model

STRENGTH_PAIRS = (("kappa", "lambda"), ("beta", "eta"))
MAX_STEPS, MAX_ROWS, MAX_SNAPSHOTS = 10**9, 10**6, 10**5
RAMP_SAMPLES = 129


def check_alternatives(settings: Settings) -> None:
    """Keys that exclude or need each other. The quench is still a section of its own here."""
    if not settings.keys() & {"ground_state", "dynamics"}:
        raise InputError("the case asks for nothing; add [ground_state], [dynamics] or both")
    starts = [name for name in ("psi", "state", "file") if name in settings["initial"]]
    if len(starts) > 1:
        raise InputError(f"cannot be given with {starts[0]}; keep one of psi, state and file", f"initial.{starts[1]}")
    for ours, others in (STRENGTH_PAIRS, STRENGTH_PAIRS[::-1]):
        for name in others:
            if name in settings.get("dynamics.model", {}) and ours[0] in settings["model"]:
                raise InputError(
                    f"cannot follow a [model] with {ours[0]} and {ours[1]}; use the same pair in both",
                    f"dynamics.model.{name}",
                )
    if atoms := settings.get("atoms"):
        if "species" in atoms and "mass_u" in atoms:
            raise InputError("cannot be given with species, which sets the mass; keep one", "atoms.mass_u")
        if "species" not in atoms and "mass_u" not in atoms:
            raise InputError('is missing; give one such as "164Dy", or mass_u and a moment', "atoms.species")
        if "mass_u" in atoms and "moment_bohr_magnetons" not in atoms:
            raise InputError("is needed with mass_u; give 0 for no dipoles", "atoms.moment_bohr_magnetons")
        for name, most in (("length_unit_um", 1e6), ("mass_u", 1e12), ("number", 1e20)):
            if not 1e-6 <= atoms.get(name, 1) <= most:
                units = {"length_unit_um": "it is in micrometres, not metres", "mass_u": "it is in u, not in SI's kg"}
                raise InputError(f"must lie between 1e-06 and {most:g}; {units.get(name, 'check it')}", f"atoms.{name}")


def check(case: Case) -> None:
    _check_geometry(case)
    before = _coefficients(case, case.model, case.section("model"))
    if case.initial["state"] == "thomas-fermi" and before.beta(0) <= (before.eta(0) / 3 if before.dim == 3 else 0):
        raise InputError('"thomas-fermi" needs a repulsive contact interaction; use "gaussian"', "initial.state")
    if case.initial["keep_mass"] and (case.initial["file"] is None or case.ground_state is not None):
        cure = "a search restores the full mass; remove one of them" if case.initial["file"] else "there is no file"
        raise InputError(f"keeps the mass of a file, but {cure}", "initial.keep_mass")
    if case.ground_state is not None:
        _check_confined(before, case.section("model"))
    if case.dynamics:
        section = case.section("dynamics.model" if case.quenched else "model")
        after = _coefficients(case, case.dynamics_model, section)
        _check_counts(case, case.dynamics)
        _check_ramps(after, section, case.dynamics.until)
        with section.naming_keys():
            after.switching_times(0, case.dynamics.until)  # which refuses too many
        if case.dynamics.order > 2 and after.dissipative:
            raise InputError(
                f"{case.dynamics.order} takes sub-steps backwards in time, which nothing that dissipates can; use 2",
                "dynamics.order",
            )


def _check_geometry(case: Case) -> None:
    box = case.box
    if case.ranks:
        with case.section("grid").naming_keys():
            values.vector(case.ranks, "ranks", values.count, (box.dim - 1,))
            limits = [min(pair) for pair in zip(box.points, box.points[1:], strict=False)]
            if any(ranks > limit for ranks, limit in zip(case.ranks, limits, strict=True)):
                raise InputError(f"must stay within {limits} on this grid; leave it out to have it chosen", "ranks")
    initial = case.section("initial")
    for written, (x, y, _) in zip(initial.get("vortices"), case.initial["vortices"], strict=True):
        if abs(x) > box.size[0] / 2 or abs(y) > box.size[1] / 2:
            raise InputError(
                f"{written[:2]} lies outside the box, which is centred on the origin; move it inside",
                initial.key("vortices"),
            )
    if case.dynamics and case.dynamics.shift:
        key = case.section("dynamics").key("shift")
        shift = values.vector(case.dynamics.shift, key, values.number, (box.dim,))
        if any(abs(distance) >= side for distance, side in zip(shift, box.size, strict=True)):
            raise InputError("moves the state out of the box; shorten it, or enlarge the box", key)


def _coefficients(case: Case, model: Model, section: Section) -> Coefficients:
    with section.naming_keys():
        coefficients = Coefficients(model, case.box.dim)
        coefficients.cutoff_in(case.box.size)
    return coefficients


def _check_confined(coefficients: Coefficients, section: Section) -> None:
    omega, weaker = abs(coefficients.omega(0)), min(abs(gamma(0)) for gamma in coefficients.trap[:2])
    if omega and omega >= weaker and not coefficients.has_potential:
        unit, suffix = (section.scales.energy_hz, " Hz") if section.scales else (1.0, "")
        raise InputError(
            f"{omega * unit:g}{suffix} is not below the weaker in-plane trap frequency, {weaker * unit:g}{suffix}, so "
            "the cloud flies apart and has no ground state; rotate more slowly, or add a steeper potential",
            section.key("omega"),
        )


def _check_counts(case: Case, dynamics: Dynamics) -> None:
    for section, name, interval, limit, what in (
        ("dynamics", "dt", dynamics.dt, MAX_STEPS, "steps"),
        ("output", "observables_every", case.output.observables_every, MAX_ROWS, "rows"),
        ("output", "snapshots_every", case.output.snapshots_every, MAX_SNAPSHOTS, "snapshots"),
    ):
        if interval and dynamics.until / interval > limit:
            raise InputError(
                f"gives {dynamics.until / interval:.3g} {what}, past the limit of {limit:,}; raise it, or shorten "
                f"{case.section('dynamics').key('until')}",
                case.section(section).key(name),
            )


def _check_ramps(coefficients: Coefficients, section: Section, until: float) -> None:
    """A ramp that fails late in a run is better found now."""
    for t in np.linspace(0, until, RAMP_SAMPLES if coefficients.ramps else 0).tolist():
        try:
            for ramp in coefficients.ramps:
                ramp(t)
            coefficients.dipole_axis(t)
            if coefficients.loss(t) < 0:
                raise InputError(f"is negative at t = {t:g}; keep it at or above zero, as with max(0, ...)", "loss")
        except InputError as error:
            when = f"t = {t * section.time_unit:g}{' ms' if section.scales else ''}"
            with section.naming_keys():
                raise InputError(error.problem.replace(f"t = {t:g}", when), error.key) from None
