"""The refinements of a convergence study, as changes to the keys of its case. Usable without MPI."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from parbec.bdg.modes_task import ModesTask
from parbec.case.case import Case
from parbec.case.keys import FILES, spelled
from parbec.case.variation import as_text
from parbec.core import messages, values
from parbec.core.arrays import Array, squared_modulus
from parbec.core.errors import InputError
from parbec.groundstate.ground_state_task import GroundStateTask
from parbec.importers.imported_field import inspect
from parbec.io.reader import Run, Snapshot
from parbec.spectral.box import AXES, Mesh, by, fast_length
from parbec.timestepping.controller import TOLERANCES

Changes = dict[str, str]  # by key, in the form that --set takes

DEFAULT_FACTOR, FACTORS = 1.5, (1.1, 4.0)
_STEP_DIVISOR = 3  # which removes 8/9 of the error of a second-order scheme
_TOLERANCE_DIVISOR = 100
_LEAST_RESIDUAL = 1e-10  # round-off may keep a minimisation from a lower one
_EDGE = 0.1  # the outer share of each half side in which a gas that fills the box must show
_PERIODIC_EDGE_DENSITY, _PERIODIC_WIDTH = 0.2, 0.25  # over the mean density and the side; a uniform gas has 1 and 0.289


def checked_factor(factor: float | None) -> float:
    """The factor by which the box is enlarged and the grid refined, or its default."""
    factor = DEFAULT_FACTOR if factor is None else values.number(factor, "--factor")
    if not FACTORS[0] <= factor <= FACTORS[1]:
        raise InputError(f"must lie between {FACTORS[0]:g} and {FACTORS[1]:g}, not {factor:g}", "--factor")
    return factor


def refinements(case: Case, run: Run, factor: float, say: Callable[[str], None]) -> dict[str, Changes]:
    """The changes that measure each cause of error in the `run` of a case. What cannot be refined is left out.

    Each includes those before it, but that the larger box has the old spacing. So the finer grid is as stable as the
    case's own, and is not blamed for the error of the step. All have a fixed grid, since an automatic one would adapt
    differently to each of them.
    """
    states = [state for state in (run.ground_state, *run.snapshots[:1], *run.snapshots[-1:]) if state]
    if not states:
        raise InputError(f"the states in {run.folder} are gone; remove that folder, and it is run again")
    stored = [each.axes for each in (*states, run.excitations) if each is not None]
    mesh, found, shared = _covering_mesh(case, stored), {}, _file_sizes(case)
    if case.policy.is_automatic:
        shared |= _grid_keys(case, mesh)
        if not all(all(map(np.array_equal, axes, stored[0])) for axes in stored):
            found["adaptation"] = shared
    finer = _finer(mesh, factor)
    # The stability limit of a fixed step falls as the square of the spacing.
    divisor = max(_STEP_DIVISOR, math.ceil(max(np.divide(finer.points, mesh.points)) ** 2))
    for cause, changes in (("tolerance", _lower_residuals(case)), ("step", _shorter_steps(case, divisor))):
        if changes:
            found[cause] = shared = shared | changes
    found["grid"] = shared | _grid_keys(case, finer)
    kept = {axis: cause for axis in range(mesh.dim) if (cause := _why_side_stays(case, run, states[0], axis))}
    larger = _larger(mesh, factor, list(kept))
    if len(kept) < mesh.dim:
        found["box"] = shared | _grid_keys(case, larger)

    with messages.redirected(units=case.units):
        sides = [messages.show(each.size, "um", 4) for each in (mesh, larger)]
    box = f", and the box from {sides[0]} to {sides[1]}" * ("box" in found)
    say(f"The grid goes from {by(mesh.points)} to {by(finer.points)} points{box}")
    for cause in dict.fromkeys(kept.values()):
        say(f"The box keeps its side along {' and '.join(AXES[a] for a in kept if kept[a] == cause)}, as {cause}")
    return found


def finer_grid(case: Case, mesh: Mesh, factor: float) -> Changes:
    """The changes that put a case on a grid that is finer than `mesh` by that factor."""
    return _grid_keys(case, _finer(mesh, factor))


def _lower_residuals(case: Case) -> Changes:
    """Those of the ground state and of its modes. A default that is far below the other errors stays as it is."""
    least = {"ground_state": GroundStateTask.tolerance if case.stages else _LEAST_RESIDUAL}
    least["excitations"] = ModesTask.tolerance
    given = {name: case.settings[name]["tolerance"] for name in least if name in case.settings}
    lower = {name: max(tolerance / _TOLERANCE_DIVISOR, least[name]) for name, tolerance in given.items()}
    return {f"{name}.tolerance": _text(lower[name]) for name in given if lower[name] < given[name]}


def _shorter_steps(case: Case, divisor: int) -> Changes:
    """For each stage, a shorter fixed step, or a lower tolerance of the adaptive one."""
    changes, is_shorter = {}, False
    for stage in case.stages:
        if stage.dt:
            key, value = spelled("dt", case.units.laboratory), stage.dt * case.units.time_ms / divisor
        else:
            key, value = "tolerance", max((stage.tolerance or 0.0) / _TOLERANCE_DIVISOR, TOLERANCES[0])
        changes[f"dynamics.{stage.number}.{key}"] = _text(value)
        is_shorter |= stage.tolerance != TOLERANCES[0]
    return changes if is_shorter else {}


def _covering_mesh(case: Case, stored: Sequence[Sequence[Array]]) -> Mesh:
    """The given grid; or, for an automatic one, the largest box and the finest spacing among the `stored` axes."""
    if not case.policy.is_automatic:
        return case.box
    # The box of a state may lie off the origin, and this one is centred on it.
    reaches = [[np.abs(x).max() + (x[1] - x[0]) / 2 for x in axes] for axes in stored]
    size = [given or 2 * reach for given, reach in zip(case.policy.size, np.max(reaches, axis=0), strict=True)]
    spacing = np.min([[x[1] - x[0] for x in axes] for axes in stored], axis=0)
    return Mesh([math.ceil(side / step - 1e-6) for side, step in zip(size, spacing, strict=True)], size)


def _finer(mesh: Mesh, factor: float) -> Mesh:
    return Mesh([_more_points(n, factor) for n in mesh.points], mesh.size)


def _larger(mesh: Mesh, factor: float, kept: Sequence[int]) -> Mesh:
    points = [n if axis in kept else _more_points(n, factor) for axis, n in enumerate(mesh.points)]
    return Mesh(points, [side * (new / n) for side, new, n in zip(mesh.size, points, mesh.points, strict=True)])


def _more_points(points: int, factor: float) -> int:
    """At least `factor` times as many. An odd count stays odd, so that a larger box has all the old grid points."""
    least = math.ceil(points * factor - 1e-6)
    if points % 2 == 0:
        return fast_length(least)
    return next(n for n in range(least | 1, 3 * least + 1, 2) if fast_length(2 * n) == 2 * n)


def _grid_keys(case: Case, mesh: Mesh) -> Changes:
    return {"grid.points": as_text(mesh.points), spelled("grid.size", case.units.laboratory): _sides(case, mesh)}


def _file_sizes(case: Case) -> Changes:
    """A file without coordinates spans the case's own box, and must not stretch with a larger one."""
    changes = {}
    for name, table in case.sections.tables.items():
        for key in FILES:
            request = case.section(name).file(key) if table.get(key) else None
            if request and not inspect(request, case.box).has_own_axes:
                changes[f"{name}.{request.option('size')}"] = _sides(case, case.box)
    return changes


def _why_side_stays(case: Case, run: Run, first: Snapshot, axis: int) -> str:
    """Why the side of the box along an axis belongs to the physics, or "". `first` is the state at t = 0."""
    if case.box.repeating[axis]:
        return "that is the unit cell"
    if case.policy.size[axis] is None or axis not in case.equation.untrapped_axes:
        return ""
    profile = _profile(first, axis)
    x = (np.arange(len(profile)) + 0.5) / len(profile) - 0.5
    edge = np.abs(x) >= min((1 - _EDGE) / 2, x[-1] - 1e-9)
    if case.box.periodic[axis]:  # a lattice may leave the edge empty, but is as wide as a uniform gas
        width = math.sqrt(np.cov(x, aweights=profile, ddof=0))
        fills = profile[edge].mean() > _PERIODIC_EDGE_DENSITY or width > _PERIODIC_WIDTH
    else:  # a box trap has at least the density of its lowest mode there, and a droplet that is cut off is not in one
        interaction = sum(run.observables[f"energy_{name}"][0] for name in ("contact", "dipolar", "lhy"))
        fills = interaction >= 0 and profile[edge].mean() > 0.5 * np.mean(2 * np.cos(np.pi * x[edge]) ** 2)
    return "the gas fills it" if fills else ""


def _profile(state: Snapshot, axis: int) -> Array:
    """The density integrated over the other axes, relative to its mean."""
    if len(state.axes) == 2:
        profile = np.sum([squared_modulus(part.psi()) for part in state.parts], axis=(0, 2 - axis))
    else:
        profile = state.column_density("y" if axis == 2 else "z").sum(axis=0 if axis else 1)
    return np.asarray(profile / profile.mean())


def _sides(case: Case, mesh: Mesh) -> str:
    return f"[{', '.join(_text(side * case.units.length_um) for side in mesh.size)}]"


def _text(value: float) -> str:
    """A number without the round-off of a change of units."""
    return f"{value:.14g}"
