"""The first estimate of what a cloud needs. It is rough, as the grid is then adapted to the state. It needs no MPI."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parbec.autogrid.policy import GridPolicy, typical_length, widest_side
from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.formula import Formula
from parbec.importers.imported_field import inspect
from parbec.initial.condition import InitialCondition
from parbec.model.equation import Equation
from parbec.model.potential_detail import DETAIL_MARGIN, external_functions, formula_detail, potential_detail
from parbec.model.uniform_gas import UniformGas, directions, repulsion
from parbec.spectral.box import AXES, NOISE_WAVENUMBER, Box, Extent

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_DETAIL_SHARE = 1e-8  # of the atoms in the last order of diffraction that is planned for
_LARGEST_SCALE = 1e3  # by which a cloud is expected to swell
_MORE_ATOMS = (1.0, 1.3, 1.7, 2.5)  # a Gaussian needs more atoms to bind than a real droplet does


def dimension(*lists: Any) -> int:
    """The number of axes, from the first that is given of the points, the size and the trap."""
    for given, key in zip(lists, ("points", "size", "model.trap"), strict=True):
        if given is not None:
            return len(values.vector(given, key, lambda entry, key: entry, (2, 3)))
    raise InputError("is needed to tell 2D from 3D, as the grid does not; give it, such as [1, 1, 2]", "model.trap")


def with_first_box(
    policy: GridPolicy, equation: Equation, starts: Sequence[InitialCondition], relaxes: bool
) -> GridPolicy:
    """The policy with a first box for the initial conditions `starts`, and for the ground state if it `relaxes`."""
    if not policy.is_automatic:
        return policy
    require_no_box_effects(policy, equation)
    extent = Extent(*np.full((2, equation.dim), np.nan))
    for index, start in enumerate(starts):
        if start.psi is not None:
            extent = extent.joined(_of_function(start.psi, policy))
        elif start.request:
            extent = extent.joined(_of_file(start, policy))
        elif start.state != "thomas-fermi":
            extent = extent.joined(_of_gaussian(_ideal_widths(equation)[index], policy))
    if relaxes or np.isnan(extent).any() or any(start.vortices or start.state == "thomas-fermi" for start in starts):
        vortices = any(start.vortices for start in starts) or (relaxes and bool(equation.omega(0.0)))
        extent = extent.joined(_of_bound_cloud(equation, policy, vortices))
    if equation.user_terms:  # which may hold the cloud in ways that cannot be estimated, and adaptation will show
        extent = Extent(
            *np.where(np.isnan(extent), _of_gaussian(np.full(equation.dim, typical_length()), policy), extent)
        )
    for axis, side in enumerate(policy.size):
        if side is None and math.isnan(extent.reach[axis]):
            cause = "nothing is seen to hold the cloud there, and its initial condition has no size of its own"
            raise InputError(f"is needed along {AXES[axis]}, since {cause}", "size")
    reach = np.array([(side or 2 * own) / 2 for side, own in zip(policy.size, extent.reach, strict=True)])
    wavenumber = np.where(np.isnan(extent.wavenumber), np.fmax.reduce(extent.wavenumber), extent.wavenumber)
    policy = dataclasses.replace(policy, correlation_length=_correlation_length(equation, policy, reach))
    wavenumber = np.fmax(wavenumber, np.maximum(initial_detail(policy, equation, starts, reach), 4 * math.pi / reach))
    detail = DETAIL_MARGIN * potential_detail(equation, reach, 0.0, 0.0, policy.share, wavenumber) * relaxes
    extent = Extent(reach, np.maximum(wavenumber, detail))
    return dataclasses.replace(policy, first=policy.box_for(squared(extent) if equation.rotating else extent))


def initial_detail(policy: GridPolicy, equation: Equation, starts: Sequence[InitialCondition], reach: Array) -> Array:
    """The wavenumbers that a grid needs to show the vortex cores, the formulas and the noise of initial conditions."""
    dim, vortices = equation.dim, any(start.vortices for start in starts)
    healing, found = healing_wavenumbers(equation, policy.size, vortices), np.zeros(dim)
    walls = any(healing[axis] and not periodic for axis, periodic in enumerate(equation.box.periodic))
    disturbed = vortices or walls or bool(equation.external)
    for start in starts:
        with contextlib.suppress(Exception):  # a real fault shows when the function is evaluated on the grid
            if start.psi is not None:
                function = Formula(start.psi, AXES[:dim], "psi") if isinstance(start.psi, str) else start.psi
                detail = formula_detail(function, Extent(reach, healing), policy.share)
                found = np.maximum(found, DETAIL_MARGIN * detail)
                disturbed |= bool(_mean_wavenumbers(function, reach)[healing > 0].any())
        if start.noise:
            found, disturbed = np.maximum(found, NOISE_WAVENUMBER / policy.correlation_length), True
    return np.maximum(found, healing * disturbed)


def healing_wavenumber(equation: Equation, interaction: float) -> float:
    """pi over the healing length 1 / sqrt(2 m g n), given the interaction energy g n."""
    return math.pi * math.sqrt(2 * equation.atomic_masses.max() * max(interaction, 0.0))


def healing_wavenumbers(equation: Equation, sides: Sequence[float | None], vortices: bool = False) -> Array:
    """By axis, the wavenumber that resolves a vortex core where the tail of the spectrum would not show it; else 0.

    That is in a gas that fills two or three given `sides`, since a core is a vanishing share of a large box. If there
    are known to be straight `vortices`, it is also across them.
    """
    filled = np.array([bool(side) and axis in equation.untrapped_axes for axis, side in enumerate(sides)])
    axes = (filled & (filled.sum() > 1)) | (vortices & (np.arange(equation.dim) < 2))
    if not axes.any() or (UniformGas(equation, 0.0).droplet_density and not equation.box.repeats):
        return np.zeros(equation.dim)
    density = _mean_density(_bound_widths(equation, sides), [side or math.inf for side in sides])
    return np.asarray(axes * healing_wavenumber(equation, equation.mean(repulsion(equation, 0.0)) * density))


def _mean_density(widths: Array, sides: Any) -> float:
    """The mean over the atoms, for a cloud that is Gaussian where it has a width, and elsewhere fills the side."""
    return float(1 / np.prod(np.where(np.isnan(widths), sides, math.sqrt(4 * math.pi) * widths)))


def _correlation_length(equation: Equation, policy: GridPolicy, reach: Array) -> float:
    """That of noise: two healing lengths, as unstable waves are no shorter; or the least width of a smaller cloud."""
    widths = _bound_widths(equation, policy.size)
    sides = [
        side or 2 * math.sqrt(math.pi) * own / _spread(policy) for side, own in zip(policy.size, reach, strict=True)
    ]
    density, strengths = _mean_density(widths, sides), UniformGas(equation, 0.0).strengths
    interaction = sum(np.abs(g).max() * density ** (degree - 1) for degree, g in strengths.items())
    least = np.where(np.isnan(widths), np.divide(sides, 8), widths).min()
    return 1 / max(healing_wavenumber(equation, interaction) / (2 * math.pi), 1 / float(least))


def require_no_box_effects(policy: GridPolicy, equation: Equation) -> None:
    """Refuse an automatic box where the result would depend on it."""
    for term in equation.built_in:
        if None in policy.size and term.depends_on_box:
            raise InputError(f"is needed with {term.depends_on_box}, whose answer depends on the box", "size")


def swept(first: Box, before: Equation, stages: Sequence[tuple[Equation, float, float]]) -> Extent:
    """The most that a cloud will need if it only swells and shrinks, by the scaling laws of Castin and Dum (1996).

    Each stage is an equation with the times at which it starts and ends.
    """
    held, gammas = Extent.of(first), before.shares @ before.trap_frequencies(0.0)
    ideal, strength = before.shares @ _ideal_widths(before), before.mean(repulsion(before, 0.0))
    trapped, most = gammas > 0, held
    interacting = np.nan_to_num(np.clip(1 - (ideal / _bound_widths(before, first.size)) ** 4, 0, 1)) * (strength > 0)
    scale, rate = np.ones(first.dim), np.zeros(first.dim)
    for equation, start, end in stages:
        count = min(math.ceil(20 * (end - start) * max(gammas.max(), 1e-9)), 4000)
        dt = min((end - start) / count, 0.1 / max(gammas.max(), 1e-9))
        for t in start + (np.arange(count) + 0.5) * (end - start) / count:
            squeeze = max(equation.mean(repulsion(equation, t)) / strength, 0) if strength > 0 else 0.0
            push = (1 - interacting) / scale**3 + interacting * squeeze / (scale * scale.prod())
            rate += dt * trapped * (gammas**2 * push - (equation.shares @ equation.trap_frequencies(t)) ** 2 * scale)
            scale = np.clip(scale + dt * rate, 0.2, _LARGEST_SCALE)
            flow = before.atomic_masses.max() * rate * held.reach
            most = most.joined(Extent(held.reach * scale, np.hypot(held.wavenumber / scale, flow)))
        if equation.external:
            stirred = healing_wavenumbers(before, first.size)
            detail = potential_detail(equation, held.reach, start, end, _DETAIL_SHARE, stirred)
            most = most.joined(Extent(held.reach, np.maximum(stirred, DETAIL_MARGIN * detail)))
        if equation.rotating:
            most = squared(most)
    return most


def squared(extent: Extent) -> Extent:
    """The smallest extent that holds this one at any angle about z, as under rotation."""
    both = np.array(extent)
    both[:, :2] = both[:, :2].max(axis=1, keepdims=True)
    return Extent(*both)


def after_perturbation(
    extent: Extent, box: Box, shift: Sequence[float] | None, imprint: Callable[..., Any] | None
) -> Extent:
    """The extent of a cloud once it has been shifted, and multiplied by `imprint`."""
    moved = np.where(box.repeating, 0.0, np.abs(shift or 0.0))
    kicked = _mean_wavenumbers(imprint, extent.reach) if imprint else 0
    detail = DETAIL_MARGIN * formula_detail(imprint, extent, _DETAIL_SHARE) if imprint else 0
    return Extent(extent.reach + moved, np.maximum(extent.wavenumber + kicked, detail))


def _mean_wavenumbers(function: Callable[..., Any], reach: Array) -> Array:
    """The root mean square wavenumber along each axis that a factor gives a cloud of that reach.

    It is found by differences, which no grid can fool as it can a spectrum.
    """
    axes = np.ix_(*(np.linspace(-0.6, 0.61, 14) * side for side in reach))
    envelope = np.exp(-sum((4.5 * x / side) ** 2 for x, side in zip(axes, reach, strict=True)) / 2)
    return _steepness(function, axes, envelope, 1e-7 * reach)


def _steepness(function: Callable[..., Any], axes: Sequence[Array], envelope: Any, steps: Array) -> Array:
    here = np.nan_to_num(function(*axes) * envelope)
    moved = [[x + step * (axis == along) for axis, x in enumerate(axes)] for along, step in enumerate(steps)]
    changes = [np.linalg.norm(np.nan_to_num(function(*there) * envelope) - here) for there in moved]
    return np.asarray(changes / steps / (np.linalg.norm(here) or 1))


def _spread(policy: GridPolicy) -> float:
    """How many of its widths a Gaussian reaches, and likewise its spectrum."""
    return math.sqrt(-2 * math.log(5 * policy.share))


def _of_gaussian(widths: Array, policy: GridPolicy) -> Extent:
    return Extent(_spread(policy) * widths, _spread(policy) / (2 * widths))


def _of_function(function: Any, policy: GridPolicy) -> Extent:
    """Look at it in ever larger boxes, until it has faded at their sides."""
    dim = len(policy.size)
    function = Formula(function, AXES[:dim], "psi") if isinstance(function, str) else function
    reach, fixed = np.array([(side or 0.02 * typical_length()) / 2 for side in policy.size]), ~policy.freedom[0]
    for _ in range(60):
        lines = [np.linspace(-1, 1, 41) * side * 0.999 + 1e-4 * side for side in reach]
        density = np.nan_to_num(np.abs(function(*np.ix_(*lines))) ** 2, posinf=0) * np.ones([41] * dim)
        profiles = np.array([density.sum(tuple(set(range(dim)) - {axis})) for axis in range(dim)])
        inside = profiles >= policy.share * profiles.max(axis=1, keepdims=True)
        short = (inside[:, 0] | inside[:, -1]) & ~fixed & (reach < widest_side())
        if not short.any():
            break
        reach[short] *= 1.4
    wavenumbers = _steepness(function, np.ix_(*lines), np.ones([41] * dim), 1e-7 * reach)
    reach = np.where(fixed, reach, [np.abs(line[seen]).max() for line, seen in zip(lines, inside, strict=True)])
    # A spectrum is about a mean wavenumber, plus the spread of a Gaussian of this size.
    own = _spread(policy) ** 2 / (2 * reach)
    extent = Extent(reach, own + np.maximum(2 * wavenumbers - 2 * own / _spread(policy), 0))
    return Extent(*np.where(reach < widest_side() / 2, extent, np.nan))


def _of_file(start: InitialCondition, policy: GridPolicy) -> Extent:
    """The extent of the file's own grid. If it cannot be read, that is reported when the state is made."""
    assert start.request is not None
    for side in np.geomspace(1e-5, 1, 6) * widest_side() if None in policy.size else [1.0]:
        with contextlib.suppress(InputError):
            found = inspect(start.request, policy.box([16] * len(policy.size), [own or side for own in policy.size]))
            if found.has_own_axes or None not in policy.size:
                spacings = np.array([axis[1] - axis[0] for axis in found.axes])
                return Extent(np.array([np.abs(axis).max() for axis in found.axes]) + spacings / 2, math.pi / spacings)
            break
    return Extent(*np.full((2, len(policy.size)), np.nan))


def _ideal_widths(equation: Equation) -> Array:
    """By component and axis, without interactions; NaN where there is no trap."""
    curvatures = equation.atomic_masses[:, None] * equation.trap_frequencies(0.0)
    return np.asarray(1 / np.sqrt(2 * np.where(curvatures > 0, curvatures, np.nan)))


def _of_bound_cloud(equation: Equation, policy: GridPolicy, vortices: bool) -> Extent:
    widths, ideal = _bound_widths(equation, policy.size), np.fmax.reduce(_ideal_widths(equation))
    # A trap cuts a cloud's tail off as it does an ideal gas's. Without one the tail is exponential.
    core = np.fmin(widths, ideal)
    gaussian, swelling = _of_gaussian(core, policy), widths / core
    trapped = np.hypot(gaussian.reach, 3.6 * np.sqrt(widths**2 - core**2))
    reach = np.where(np.isnan(ideal), 1.4 * gaussian.reach, trapped)
    wavenumber = gaussian.wavenumber * np.where(np.isnan(ideal), 2.0, np.sqrt(swelling))
    if vortices:
        wavenumber[:2] = wavenumber[:2] * np.sqrt(swelling[:2]) + abs(equation.omega(0.0)) * reach[:2] / 2
    return Extent(reach, wavenumber)


def _bound_widths(equation: Equation, sides: Sequence[float | None]) -> Array:
    """Those of the Gaussian of least energy, found downhill from the trap's own. NaN along an axis that is not held."""
    ideal, length = equation.shares @ _ideal_widths(equation), typical_length()
    first = np.where(np.isnan(ideal), np.nan_to_num(np.fmax.reduce(ideal), nan=length), ideal)
    repeating = np.array(equation.box.repeating)
    widest = np.array([(side or widest_side()) / math.sqrt(4 * math.pi) for side in sides])
    narrowest = np.where(repeating, widest, np.fmin(np.nan_to_num(ideal / 2, nan=1e-2 * length), widest))
    guesses, free = [first], np.isnan(ideal).all()
    if free and equation.dim == 3:  # a droplet is found only from about its own size and shape
        # It is long along the axes whose density waves cost the most, which are those of its dipoles.
        along = [equation.mean(g) for g in UniformGas(equation, 0.0, np.eye(3)).strengths[2]]
        shape = 1 + 6 * np.sqrt((np.array(along) - min(along)) / (np.ptp(along) or 1))
        guesses += [size * length * shape for size in (0.06, 0.25, 1.0)]
    may_bind = free and not equation.confined and UniformGas(equation, 0.0).droplet_density
    for atoms in _MORE_ATOMS if may_bind else [1.0]:
        energy = _GaussianEnergy(equation, atoms)
        minima = [_downhill(energy, guess, narrowest, widest) for guess in guesses]
        # A metastable droplet lies above the gas that fills the box, and is still the state that is sought.
        bound = [widths for widths in minima if may_bind and (widths < 0.99 * widest)[~repeating].all()]
        best = min(bound or minima, key=energy)
        if bound:
            break
    return np.where(best < 0.99 * widest, best, np.nan)


def _downhill(energy: Callable[[Array], float], widths: Array, narrowest: Array, widest: Array) -> Array:
    directions = [np.array(direction) for direction in itertools.product((0, 1, -1), repeat=len(widths))]
    for factor in (1.4, 1.15, 1.03):
        for _ in range(40):
            trials = [np.clip(widths * factor**direction, narrowest, widest) for direction in directions]
            widths = min(trials, key=energy)
            if widths is trials[0]:
                break
    return widths


class _GaussianEnergy:
    """The energy of the whole gas as one Gaussian, given the root mean square width along each axis.

    The interactions are those of `atoms` times as many atoms.
    """

    def __init__(self, equation: Equation, atoms: float) -> None:
        self._atoms = atoms
        self._equation, self._functions, shares = equation, external_functions(equation), equation.shares
        squares = equation.trap_frequencies(0.0) ** 2
        squares[:, :2] = np.maximum(squares[:, :2] - equation.omega(0.0) ** 2, 0.02 * squares[:, :2])
        self._curvatures = shares * equation.atomic_masses @ squares
        self._inverse_mass = shares @ (1 / equation.atomic_masses)

    def __call__(self, widths: Array) -> float:
        finite = ~np.array(self._equation.box.repeating)
        energy = np.sum(finite * self._inverse_mass / (8 * widths**2) + self._curvatures * widths**2 / 2)
        dim, peak = len(widths), self._atoms / np.prod(math.sqrt(2 * math.pi) * widths)
        gas = UniformGas(self._equation, 0.0, directions(dim) * math.sqrt(math.pi) / 2 / widths)
        energy += sum(gas.mean(d) * peak ** (d - 1) / d ** (1 + dim / 2) for d in gas.strengths)
        weights = math.prod(np.ix_(*[_WEIGHTS / _WEIGHTS.sum()] * len(widths)))
        for felt_by, potential in self._functions:
            sampled = np.real(potential(*np.ix_(*(_NODES * width for width in widths)), 0.0))
            energy += felt_by @ self._equation.shares * np.sum(weights * np.nan_to_num(sampled))
        return float(energy)
