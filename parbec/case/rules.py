"""What the keys of a case must satisfy together."""

import math

import numpy as np

from parbec.autogrid.estimate import require_no_box_effects
from parbec.bdg import options
from parbec.case.case import Case
from parbec.case.keys import spelled
from parbec.case.section import Section
from parbec.case.settings import Settings, Tables, stage_names
from parbec.case.stages import Stage
from parbec.core import values
from parbec.core.errors import InputError
from parbec.diagnostics.superfluid import checked_window
from parbec.initial import trap_modes
from parbec.model.equation import Equation
from parbec.terms.contact import Contact
from parbec.terms.external import External
from parbec.terms.trap import Trap
from parbec.timestepping import schemes
from parbec.timestepping.controller import checked_tolerance

STRENGTH_PAIRS = (("kappa", "lambda"), ("beta", "eta"))
MAX_STEPS, MAX_ROWS, MAX_SNAPSHOTS = 10**9, 10**6, 10**5
RAMP_SAMPLES = 129


def check_alternatives(settings: Tables) -> None:
    """Keys that exclude or need each other."""
    if "ground_state" not in settings and not stage_names(settings):
        raise InputError("the case asks for nothing; add [ground_state], [dynamics] or both")
    if "excitations" in settings and "ground_state" not in settings:
        raise InputError("are those of a ground state; add [ground_state], which may be empty", "excitations")
    components = [section for section in settings if section.startswith("components.")]
    for stage in stage_names(settings):
        _check_stage_keys(stage, settings, components)
    if "atoms" in settings:
        _check_atoms(settings["atoms"], {section: settings[section] for section in components})


def _check_stage_keys(stage: str, settings: Tables, components: list[str]) -> None:
    table, model = settings[stage], settings.get(f"{stage}.model", {})
    until, duration, dt = (spelled(name, "atoms" in settings) for name in ("until", "duration", "dt"))
    if until not in table and duration not in table:
        raise InputError(f"is missing; give the time at which this ends, or its {duration}", f"{stage}.{until}")
    for one, other in ((until, duration), (dt, "tolerance")):
        if one in table and other in table:
            raise InputError(f"cannot be given with {one}; keep one", f"{stage}.{other}")
    if ("mode" in table) != ("mode_amplitude" in table):
        missing = "mode_amplitude" if "mode" in table else "mode"
        raise InputError("is missing; give both a mode's number and its amplitude", f"{stage}.{missing}")
    modes = settings.get("excitations", {"count": 0})
    count = modes["count"] * len(modes.get(spelled("quasi_momenta", "atoms" in settings), [0]))
    if table.get("mode", -1) >= count:
        cure = f"they count from 0 to {count - 1}" if count else "add [excitations]"
        raise InputError(f"is not among the modes that the case finds; {cure}", f"{stage}.mode")
    for section in settings:
        if section.startswith(f"{stage}.components.") and (own := section.removeprefix(f"{stage}.")) not in components:
            cure = values.suggestion(own, components) if components else "there are none"
            raise InputError(f"names no component; {cure}", section)
    if model.get("spin", settings["model"].get("spin")) != settings["model"].get("spin"):
        raise InputError("cannot change during a run; give it in [model]", f"{stage}.model.spin")
    for ours, others in (STRENGTH_PAIRS, STRENGTH_PAIRS[::-1]):
        for name in others:
            if name in model and ours[0] in settings["model"]:
                raise InputError(
                    f"cannot follow a [model] with {ours[0]} and {ours[1]}; use the same pair in both",
                    f"{stage}.model.{name}",
                )


def _check_atoms(atoms: Settings, components: Settings) -> None:
    """A component is of the species in [atoms], unless it names its own."""
    for section, table in {"atoms": atoms, **components}.items():
        if "species" in table and "mass_u" in table:
            raise InputError("cannot be given with species, which sets the mass; keep one", f"{section}.mass_u")
        if not (table | atoms).keys() & {"species", "mass_u"} and (section in components or not components):
            raise InputError('is missing; give one such as "164Dy", or mass_u and a moment', f"{section}.species")
        if "mass_u" in table and "moment_bohr_magnetons" not in table:
            raise InputError("is needed with mass_u; give 0 for no dipoles", f"{section}.moment_bohr_magnetons")
        for name, most in (("length_unit_um", 1e6), ("mass_u", 1e12), ("number", 1e20)):
            if not 1e-6 <= (table.get(name) or 1) <= most:
                units = {"length_unit_um": "it is in micrometres, not metres", "mass_u": "it is in u, not in SI's kg"}
                raise InputError(
                    f"must lie between 1e-06 and {most:g}; {units.get(name, 'check it')}", f"{section}.{name}"
                )
    total = sum(table["number"] for table in components.values())
    if not components and "number" not in atoms:
        raise InputError("is missing; give the number of atoms", "atoms.number")
    if components and not total:
        raise InputError("is 0 or missing in every component; give some atoms", f"{next(iter(components))}.number")
    if components and abs(atoms.get("number", total) - total) > 1e-9 * total:
        raise InputError(f"is not the sum of the components' numbers, {total:g}; leave it out", "atoms.number")


def check(case: Case) -> None:
    _check_geometry(case)
    _check_starts(case)
    if case.relaxes:
        _check_confined(case.equation, case.section("model"))
    if case.excitations is not None:
        _check_modes(case, case.section("excitations"))
    for stage in case.stages:
        _check_stage(case, stage)
    for name, limit, what in (("observables_every", MAX_ROWS, "rows"), ("snapshots_every", MAX_SNAPSHOTS, "snapshots")):
        _check_count(case.until, getattr(case.output, name), limit, what, case.section("output").key(name))


def _check_modes(case: Case, section: Section) -> None:
    with section.naming_keys():
        count = options.checked_count(section.get("count"), case.box, case.equation.count)
        options.checked_tolerance(section.get("tolerance"))
        wavevectors = options.checked_wavevectors(section.get("quasi_momenta"), case.box)
    for stage in case.stages:
        if stage.mode:
            with stage.section.naming_keys():
                wavevector = [q * section.length_unit for q in wavevectors[stage.mode[0] // count]]
                options.require_whole_waves(wavevector, case.box)


def _check_stage(case: Case, stage: Stage) -> None:
    section, equation, box = stage.model_section, stage.equation, case.box
    _check_count(stage.until - stage.start, stage.dt, MAX_STEPS, "steps", stage.section.key("dt"))
    _check_ramps(equation, section, stage.start, stage.until)
    with section.naming_keys():
        equation.switching_times(stage.start, stage.until)  # which refuses too many
    with stage.section.naming_keys():
        if stage.dt and stage.order:
            schemes.of_order(stage.order, equation)
        if stage.tolerance:
            checked_tolerance(stage.tolerance)
    for push in stage.pushes.values():
        shift = values.vector(push.shift or [0] * box.dim, push.section.key("shift"), values.number, (box.dim,))
        sides = case.choice.size if case.choice else box.size
        if any(side and abs(distance) >= side for distance, side in zip(shift, sides, strict=True)):
            raise InputError(
                "moves the state out of the box; shorten it, or enlarge the box", push.section.key("shift")
            )
    if case.choice:
        with case.section("grid").naming_keys():
            require_no_box_effects(case.choice, equation)
    if stage.fluctuations:
        with case.section(f"{stage.section.name}.fluctuations").naming_keys():
            modes_by_axis = trap_modes.modes_by_axis(case.before(stage)[1], stage.start, stage.fluctuations["cutoff"])
            trap_modes.require_room(modes_by_axis, box, case.choice.freedom if case.choice else None)


def _check_geometry(case: Case) -> None:
    box = case.box
    if case.ranks and not case.choice:
        with case.section("grid").naming_keys():
            values.vector(case.ranks, "ranks", values.count, (box.dim - 1,))
            limits = [min(pair) for pair in zip(box.points, box.points[1:], strict=False)]
            if any(ranks > limit for ranks, limit in zip(case.ranks, limits, strict=True)):
                raise InputError(f"must stay within {limits} on this grid; leave it out to have it chosen", "ranks")
    if window := case.section("output").get("superfluid_window"):
        output = case.section("output")
        checked_window(
            window,
            (box.size[0] if not case.choice or case.choice.size[0] else math.inf) * output.length_unit,
            output.key("superfluid_window"),
        )


def _check_starts(case: Case) -> None:
    box, equation = case.box, case.equation
    for start, repulsion in zip(case.starts, equation[Contact].repulsion(0) @ equation.shares, strict=True):
        section = case.section(start.prefix.removesuffix(".") or "initial")
        for x, y, _ in start.vortices:
            if abs(x) > box.size[0] / 2 or abs(y) > box.size[1] / 2:
                place = [float(f"{coordinate * section.length_unit:.12g}") for coordinate in (x, y)]
                raise InputError(
                    f"{place} lies outside the box, which is centred on the origin; move it inside",
                    section.key("vortices"),
                )
        if start.state == "thomas-fermi" and repulsion <= 0:
            raise InputError(
                '"thomas-fermi" needs a repulsive contact interaction; use "gaussian"', section.key("state")
            )
        if start.keep_mass and case.relaxes:
            raise InputError(
                "keeps the mass of a file, but a search restores the full mass; remove one of them",
                section.key("keep_mass"),
            )


def _check_confined(equation: Equation, section: Section) -> None:
    omega, weaker = abs(equation.omega(0)), equation[Trap].frequencies(0)[:, :2].min()
    if omega and omega >= weaker and not equation[External].present:
        unit, suffix = (section.scales.energy_hz, " Hz") if section.scales else (1.0, "")
        raise InputError(
            f"{omega * unit:g}{suffix} is not below the weaker in-plane trap frequency, {weaker * unit:g}{suffix}, so "
            "the cloud flies apart and has no ground state; rotate more slowly, or add a steeper potential",
            section.key("omega"),
        )


def _check_count(duration: float, interval: float | None, limit: int, what: str, key: str) -> None:
    if interval and duration / interval > limit:
        problem = f"gives {duration / interval:.3g} {what}, past the limit of {limit:,}; raise it, or shorten the run"
        raise InputError(problem, key)


def _check_ramps(equation: Equation, section: Section, start: float, until: float) -> None:
    """A ramp that fails late in a run is better found now."""
    for t in np.linspace(start, until, RAMP_SAMPLES if equation.ramps else 1).tolist():
        try:
            equation.check(t)
        except InputError as error:
            when = f"t = {t * section.time_unit:g}{' ms' if section.scales else ''}"
            with section.naming_keys():
                raise InputError(error.problem.replace(f"t = {t:g}", when), error.key) from None
