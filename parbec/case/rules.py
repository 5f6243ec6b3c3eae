"""What the keys of a case must satisfy together. The library validates the physics (`simulation.validation`)."""

import math

from parbec.bdg.modes_task import require_whole_waves
from parbec.case.boundary_checks import refuse_rotating_uniform_gas
from parbec.case.case import Case
from parbec.case.keys import spelled
from parbec.case.settings import Settings, Tables, quenched_moments, stage_names
from parbec.case.stages import Stage
from parbec.core import values
from parbec.core.errors import InputError
from parbec.diagnostics.superfluid import checked_window
from parbec.initial import trap_modes
from parbec.physics.laboratory import Atom
from parbec.simulation.validation import validate

STRENGTH_PAIRS = (("kappa", "lambda"), ("beta", "eta"))
MAX_STEPS, MAX_ROWS, MAX_SNAPSHOTS = 10**9, 10**6, 10**5
_RANGES = {"length_unit_um": (1e6, "it is in micrometres, not metres"), "mass_u": (1e12, "it is in u, not in SI's kg")}
_RANGES["number"] = 1e20, "check it"


def check_alternatives(settings: Tables) -> None:
    """Refuse keys that exclude each other, or that lack one that they need."""
    if "ground_state" not in settings and not stage_names(settings):
        raise InputError("the case asks for nothing; add [ground_state], [dynamics] or both")
    if "excitations" in settings and "ground_state" not in settings:
        raise InputError("are those of a ground state; add [ground_state], which may be empty", "excitations")
    components = [section for section in settings if section.startswith("components.")]
    for stage in stage_names(settings):
        _check_stage_keys(stage, settings, components)
    if "atoms" in settings:
        _check_atoms(settings["atoms"], {section: settings[section] for section in components})
        _check_unit_of_moments(settings, components)


def _check_unit_of_moments(settings: Tables, components: list[str]) -> None:
    """A dipolar length belongs to the first atom that has a moment. If none has, it holds for all, whatever is set."""
    atoms = [Atom.of(settings[section], Atom.of(settings["atoms"])) for section in ("atoms", *components)]
    lengths = [f"{section}.dipolar_length_a0" for section, table in settings.items() if table.get("dipolar_length_a0")]
    if lengths and (quenched := quenched_moments(settings)) and not any(atom and atom.moment for atom in atoms):
        problem = f"cannot scale {lengths[0]}, since no atom has a moment at first"
        raise InputError(f"{problem}; remove that length, and give only the moments", next(iter(quenched)))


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
        if ours[0] in settings["model"] and (wrong := [name for name in others if name in model]):
            problem = f"cannot follow a [model] with {ours[0]} and {ours[1]}; use the same pair in both"
            raise InputError(problem, f"{stage}.model.{wrong[0]}")


def _check_atoms(atoms: Settings, components: Settings) -> None:
    """A component is of the species in [atoms], unless it names its own."""
    for section, table in {"atoms": atoms, **components}.items():
        if "species" in table and "mass_u" in table:
            raise InputError("cannot be given with species, which sets the mass; keep one", f"{section}.mass_u")
        if not (table | atoms).keys() & {"species", "mass_u"} and (section in components or not components):
            raise InputError('is missing; give one such as "164Dy", or mass_u and a moment', f"{section}.species")
        if "mass_u" in table and "moment_bohr_magnetons" not in table:
            raise InputError("is needed with mass_u; give 0 for no dipoles", f"{section}.moment_bohr_magnetons")
        for name, (most, hint) in _RANGES.items():
            if not 1e-6 <= (table.get(name) or 1) <= most:
                raise InputError(f"must lie between 1e-06 and {most:g}; {hint}", f"{section}.{name}")
    total = sum(table["number"] for table in components.values())
    if not components and "number" not in atoms:
        raise InputError("is missing; give the number of atoms", "atoms.number")
    if components and not total:
        raise InputError("is 0 or missing in every component; give some atoms", f"{next(iter(components))}.number")
    if components and abs(atoms.get("number", total) - total) > 1e-9 * total:
        raise InputError(f"is not the sum of the components' numbers, {total:g}; leave it out", "atoms.number")


def check(case: Case) -> None:
    """Validate a case as the Python API would its tasks, and refuse what only a case can get wrong."""
    _check_geometry(case)
    _check_initial_conditions(case)
    for task in case.tasks:
        with case.naming(*case.sections_of(task)):
            validate(task, task.equation if isinstance(task, Stage) else case.equation, case.policy)
    refuse_rotating_uniform_gas(case)
    for stage in case.stages:
        _check_stage(case, stage)
    for name, limit, what in (("observables_every", MAX_ROWS, "rows"), ("snapshots_every", MAX_SNAPSHOTS, "snapshots")):
        _check_count(case.until, getattr(case.output, name), limit, what, case.section("output").key(name))
    case.plugin.check_names(case.equation.names)
    with case.naming(case.section("output")):
        for callback in case.plugin.callbacks:
            _check_count(case.until, callback.interval, MAX_STEPS, "calls", "Callback.every")


def _check_stage(case: Case, stage: Stage) -> None:
    box = case.box
    _check_count(stage.until - stage.start, stage.dt, MAX_STEPS, "steps", stage.section.key("dt"))
    if stage.mode and case.modes:
        with case.naming(stage.section):
            require_whole_waves(case.modes.wavevectors(box)[stage.mode[0] // case.modes.count], box)
    for kick in stage.kicks.values():
        shift = values.vector(kick.shift or [0] * box.dim, key := kick.section.key("shift"), values.number, (box.dim,))
        if any(side and abs(distance) >= side for distance, side in zip(shift, case.policy.size, strict=True)):
            raise InputError("moves the state out of the box; shorten it, or enlarge the box", key)
    if stage.fluctuations:
        with case.naming(case.section(f"{stage.section.name}.fluctuations")):
            modes = trap_modes.modes_by_axis(case.before(stage), stage.start, stage.fluctuations["cutoff"])
            trap_modes.require_room(modes, box, case.policy.freedom)


def _check_geometry(case: Case) -> None:
    box, output = case.box, case.section("output")
    if case.ranks and not case.policy.is_automatic:
        values.vector(case.ranks, "grid.ranks", values.count, (box.dim - 1,))
        case.shared(math.prod(case.ranks), case.ranks)
    if window := output.get("superfluid_window"):
        side = (case.policy.size[0] or math.inf) * case.units.length_um
        checked_window(window, side, output.key("superfluid_window"))


def _check_initial_conditions(case: Case) -> None:
    for index, start in enumerate(case.starts):
        with case.naming(section := case.section(start.prefix.removesuffix(".") or "initial")):
            start.check(case.equation, index)
        if start.keep_mass and case.relaxes:
            problem = "keeps the norm of a file, but the ground state has the full norm; remove one of them"
            raise InputError(problem, section.key("keep_mass"))


def _check_count(duration: float, interval: float | None, limit: int, what: str, key: str) -> None:
    if interval and duration / interval > limit:
        problem = f"gives {duration / interval:.3g} {what}, past the limit of {limit:,}; raise it, or shorten the run"
        raise InputError(problem, key)
