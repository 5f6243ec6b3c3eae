"""Grid adaptation: keeping an automatic grid fit for its state, from the tails of the density and of the spectrum."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from parbec.autogrid.automatic_grid import AutomaticGrid
from parbec.autogrid.estimate import healing_wavenumber, squared
from parbec.autogrid.policy import MOST_REFINEMENT, GridLimit
from parbec.core import messages
from parbec.core.arrays import Array
from parbec.core.errors import HealthWarning, ParbecError
from parbec.core.values import rounded
from parbec.diagnostics.indicators import Indicators
from parbec.diagnostics.tails import TRUSTED, Distributions
from parbec.model.collapse import collapse_cure
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.model import Model
from parbec.model.potential_detail import DETAIL_MARGIN, potential_detail
from parbec.model.uniform_gas import UniformGas
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES, Box, Extent, by
from parbec.spectral.grid import Grid
from parbec.timestepping.integrator import FixedSteps, Integrator
from parbec.timestepping.scheduled import Loop, Scheduled
from parbec.timestepping.solver import State
from parbec.timestepping.stability import Stability

_MARGIN = 1.02  # on what a state needs
_WASTE = 1.3  # a stationary state moves to a grid with this many times fewer points
_NOTICE = 0.03  # the share of its extent by which the grid keeps ahead of a cloud
_PHASE = 0.4  # of the cloud's own oscillation, that may pass between two measurements of the tails
_SUDDEN = 1.4
_TRIAL_STEPS, _MOST_TRIALS = 6, 12
_MODE_LEEWAY = 1e3  # a BdG frequency is a difference of energies, and may err by so many tolerances
_IMAGES = 1e5  # times the share; periodic images fade only as a power of the distance, so they may matter more
_ROUGH = 3.0  # a state that a grid this many times finer than expected does not hold is not smooth
_MOST_MOVES = 30  # of a stationary state. The verdict judges the grid on which it then stays
_BULK = 0.1  # a gas whose width is this share of a given side counts as filling it
_ROOM = 3.1  # the half side of a box, in widths of a droplet, at which that cannot be mistaken for a gas
_MOST_GROWTH = 30.0  # of an untrapped side; a state that still fills it is not bound
_SQUEEZED = 0.1  # of the kinetic energy; with so much repulsion of high degree, a "gas" is a droplet in too small a box


@dataclasses.dataclass
class _Moves:
    """What the adapter remembers of a stationary state, by kind and axis. All fields are stored in checkpoints."""

    least: list[list[float]]  # the extent to which the grid has had to grow back, and below which it never goes again
    shrunk: list[list[bool]]
    count: int = 0


@dataclasses.dataclass
class _History:
    """What the adapter remembers in dynamics. All fields are stored in checkpoints."""

    spacing: list[float]  # that refinement is counted from
    unpredictable: bool = True  # whether the past will be no guide at the next measurement
    t: float = 0.0  # of the last measurement
    extent: list[list[float]] = dataclasses.field(default_factory=list)  # found then
    rates: list[list[float]] = dataclasses.field(default_factory=list)  # at which it was growing


class GridAdapter(Scheduled):
    """Moves a state on an `AutomaticGrid` to other grids.

    As a callback it keeps the grid ahead of the dynamics, measuring the tails several times in each oscillation period.
    The iterative solvers ask it for grids themselves.
    """

    key = "adapter"
    _moves: _Moves

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._policy = self._grid.policy
        self._share = np.full(self._grid.dim, self._policy.share)
        self._forget()

    @property
    def share(self) -> Array:
        """By axis, the share of the norm that may lie beyond the grid. Wigner noise need not be resolved."""
        return np.maximum(self._share, self._loop.psi.noise_floor / 10)

    def for_ground_state(self, now: Indicators) -> Grid | None:
        """A better grid for a state that has been relaxed, if there is one.

        The moves always end: a side or a spacing shrinks and grows back at most once, and their number is limited.
        """
        grid, first, policy, moves = self._grid, self._policy.first, self._policy, self._moves
        if moves.count >= _MOST_MOVES or self._is_unbound(now):
            return None
        extent = _needs(now, policy.share)
        healing = self._healing(now)
        if not (now.equation.external or now.equation.rotating):  # what is left of a guess is no cause to refine
            healing = np.minimum(healing, Extent.of(grid).wavenumber / _MARGIN)
        detail = potential_detail(now.equation, Extent.of(first).reach, now.psi.t, now.psi.t, policy.share, healing)
        # A droplet with a flat top has so sharp an edge that it would fill a box which its tail fits.
        reach = _ROOM * now.widths * (not now.equation.confined)
        extent = extent.joined(Extent(reach, np.maximum(DETAIL_MARGIN * detail, healing)))
        if now.has_collapsed and _halting_energy(now):  # the grid spacing holds it up, where the repulsion should
            extent = extent.joined(Extent(reach, _SUDDEN * Extent.of(grid).wavenumber))
        wanted, held = extent.times(_MARGIN).joined(Extent(*np.array(moves.least))), Extent.of(grid).wavenumber
        # Aliasing can thin the end of a spectrum. Trusting that would coarsen the grid further at each move.
        doubtful = (not grid.equals(first)) & (extent.wavenumber > TRUSTED * held)
        wavenumber = np.where(doubtful, np.maximum(wanted.wavenumber, held), wanted.wavenumber)
        box = grid.box_for(Extent(wanted.reach, wavenumber), keep=False)
        short = policy.shortfall(extent, grid)
        if not short.any() and _WASTE * math.prod(box.points) >= math.prod(grid.points):
            return None
        # A droplet may be far smaller than was estimated.
        since = grid.spacing if _halting_energy(now) else first.spacing
        if max(np.divide(since, box.spacing)) > MOST_REFINEMENT and now.has_collapsed:
            problem = "the cloud collapsed, so no ground state was found"
            raise ParbecError(f"{problem}; {collapse_cure(now.equation, now.psi.t)}")
        moves.least = np.where(short & moves.shrunk, wanted, moves.least).tolist()
        moves.shrunk = (np.less(Extent.of(box), Extent.of(grid).times(1 / _MARGIN)) | moves.shrunk).tolist()
        moves.count += 1
        return self._announced(self._admitted(grid, box, since))

    def for_modes(self, errors: Mapping[str, Sequence[float]]) -> Grid | None:
        """A better grid, if this one leaves those relative errors in the BdG frequencies, by "box" and "mesh"."""
        grid, limit = self._grid, min(_MODE_LEEWAY * self._policy.tolerance, 1e-4)
        excess = np.maximum(np.array([errors["box"], errors["mesh"]]) / limit, 1e-30)
        growth = np.where((excess > 1) & self._policy.freedom, np.clip(1.05 + 0.04 * np.log(excess), 1, 1.5), 1)
        box = grid.box_for(Extent(*growth * Extent.of(grid))) if (growth > 1).any() else grid
        self._moves.count += 1
        if self._moves.count > _MOST_MOVES:
            return None
        return self._announced(self._admitted(grid, box, self._policy.first.spacing))

    def fit(self, make: Callable[[Grid], Wavefunction], rotating: bool, expected: Extent | None = None) -> Wavefunction:
        """`make(grid)` on the first grid that holds it, and holds the `expected` extent."""
        first = self._grid
        grid = (expected and self._admitted(first, first.larger_box(expected))) or first
        rough = np.zeros(grid.dim, bool)
        for attempt in range(_MOST_TRIALS + 1):
            with messages.held() as release:  # only those of the last attempt count
                psi = make(grid)
            assert isinstance(psi.grid, AutomaticGrid)
            grid, tails = psi.grid, Distributions(psi, rotating)
            extent, held = tails.extent(self.share), Extent.of(grid).wavenumber
            if not attempt:
                finest = _ROUGH * held
            # The grid of a gas that fills its box is large already, and shows a jump or a kink for what it is.
            shown = self._filled_axes(tails) & [tail.is_algebraic for tail in tails.wavenumber_tails]
            rough |= (extent.wavenumber > finest) | (shown & (extent.wavenumber > held))
            box = grid.larger_box(Extent(*np.where(rough, 0.0, extent)), _MARGIN)
            if attempt == _MOST_TRIALS or not (larger := self._admitted(grid, box)):
                break
            grid = larger
        release()
        share = self.share
        while (short := self._policy.shortfall(tails.extent(self.share), grid)[1] & (self.share < 1e-4)).any():
            self._share = np.where(short, 3 * self.share, self._share)
        if (relaxed := np.flatnonzero(self.share > share)).size:
            tolerances = self._policy.tolerance * self.share / self._policy.share
            messages.warn(
                "the state has a jump, a kink or noise, which no grid resolves to the grid's tolerance; from here on "
                f"the grid keeps to {', '.join(f'{tolerances[axis]:.0e} along {AXES[axis]}' for axis in relaxed)}",
                HealthWarning,
            )
        self._announced(None if grid is first else grid)
        return psi

    def begin(self) -> None:
        """When rotation begins, the box is made square, before the error monitor judges it."""
        loop, grid = self._loop, self._grid
        oblong = (grid.size[0], grid.points[0]) != (grid.size[1], grid.points[1])
        free = self._policy.freedom[0, :2].all() and self._policy.points[0] == self._policy.points[1]
        if oblong and free and loop.integrator and loop.solver.hamiltonian.equation.rotating:
            extent = squared(Extent.of(grid).joined(_needs(loop.indicators, self.share)))
            if square := self._announced(self._admitted(grid, grid.box_for(extent, keep=False))):
                loop.regrid(square)
        self._forget()

    def is_due(self) -> bool:
        loop, steps = self._loop, self._loop.integrator
        return bool(steps and not loop.finished and loop.psi.t >= self.due - max(1e-6 * steps.dt, steps.slack))

    def state_changed(self) -> None:
        self.due, self._history.unpredictable = self._loop.psi.t, True

    def state(self) -> State:
        records = {"history": dataclasses.asdict(self._history), "moves": dataclasses.asdict(self._moves)}
        return {"share": self._share.tolist(), "due": self.due, **records}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._share = np.full(self._grid.dim, state["share"])  # older checkpoints have one for all axes
        self.due, self._history = state["due"], _History(**state["history"])
        self._moves = _Moves(**state["moves"]) if "moves" in state else self._moves

    def __call__(self) -> None:
        """Measure the tails, move to a larger grid if the cloud will soon need one, and set the next time."""
        loop, history, first = self._loop, self._history, self._grid
        if history.unpredictable:
            detail = self._healing(loop.indicators)
            if not history.extent:  # the first time under this model
                equation, times = loop.solver.hamiltonian.equation, (loop.psi.t, self._steps.until)
                own = potential_detail(equation, Extent.of(first).reach, *times, self.share.min(), detail)
                detail = np.maximum(detail, DETAIL_MARGIN * own)
            needed = Extent(0 * detail, detail)
            if finer := self._admitted(
                first, first.larger_box(squared(needed) if loop.indicators.rotating else needed)
            ):
                loop.regrid(finer)
                history.spacing = list(finer.spacing)
        wait = self._keep_ahead()
        steps, t = self._steps, loop.psi.t
        # The next measurement comes after whole steps, as far as can be, and at any discontinuity before that.
        if steps.tolerance:
            due = t + (steps.dt * math.floor(wait / steps.dt) or rounded(wait, 2))
        else:
            due = max(math.floor((t + wait) / steps.dt + 1e-6), math.floor(t / steps.dt + 1e-6) + 1) * steps.dt
        jumps = steps.hamiltonian.equation.breakpoints(t + 1e-6 * steps.dt, min(due + 1e-3 * steps.dt, steps.until))
        self.due, history.unpredictable = jumps[0] if jumps else float(f"{due:.15g}"), bool(jumps)
        self._announced(None if self._grid is first else self._grid)

    def _keep_ahead(self) -> float:
        """Grow the grid as far as need be, and return the time for which it will then do."""
        loop, history, psi, equation = self._loop, self._history, self._loop.psi, self._loop.solver.hamiltonian.equation
        dt, fixed, left = self._steps.dt, not self._steps.tolerance, self._steps.until - psi.t
        share = np.maximum(self.share, (self._steps.tolerance or 0) ** 2 / 30)  # the step's errors are no detail
        now, lightest = np.array(_needs(loop.indicators, share)), equation.atomic_masses.min()
        frequency = max(equation.trap_frequencies(psi.t).max(), np.max(now[1] / now[0]) / lightest)
        horizon, stable = max(_PHASE / frequency, dt * fixed), Stability(psi.grid, lightest).safe_step(2)
        trial = min(2 * dt, left, math.inf if fixed else _TRIAL_STEPS / 2 * stable)
        elapsed = trial if history.unpredictable else psi.t - history.t
        for _ in range(_MOST_TRIALS):
            if history.unpredictable:  # so take a few steps with a copy, to see where the cloud is heading
                soon = np.array(_needs(_after(psi, loop.solver.hamiltonian, elapsed, _TRIAL_STEPS), share))
            seen = (soon - now if history.unpredictable else now - history.extent) / elapsed
            # Fast atoms may still be hidden inside the cloud. Free flight brings them out.
            flown = _after_flight(loop.indicators, horizon).reach(share)
            rates = np.maximum(seen, [(flown - now[0]) / horizon, 0 * flown])
            if not history.unpredictable:  # an adaptive step can be cut short, and a fixed one cannot
                notice = rates * min(dt, left)
                soon = now + (1.2 * notice if fixed else np.minimum(0.7 * notice, _NOTICE * now))
            box = self._grid.larger_box(Extent(*np.fmax(now, soon)), _MARGIN)
            if not (larger := self._admitted(self._grid, box, history.spacing)):
                break
            self._require_stable_step(larger)
            loop.regrid(larger)
            if not history.unpredictable:
                break
            if (soon > _SUDDEN * now).any():  # there is no need to look so far ahead
                elapsed = max(elapsed / 2, min(elapsed, dt) * fixed)
        # The cloud may speed up as the trap can make it. One that is seen not to gets longer.
        accelerations = now * frequency**2
        if not history.unpredictable:
            accelerations = np.clip(2 * np.abs(seen - history.rates) / elapsed, 0.2 * accelerations, None)
        history.t, history.extent, history.rates = psi.t, now.tolist(), seen.tolist()
        room = np.maximum(Extent.of(psi.grid) - now, 0.015 * now)
        outgrown = 2 * room / (rates + np.sqrt(rates**2 + 2 * accelerations * room))
        return min(float(np.min(outgrown[self._policy.freedom])), 3 * max(elapsed, dt), horizon)

    def _forget(self) -> None:
        dim = self._grid.dim
        self.due, self._history = self._loop.psi.t, _History(list(self._grid.spacing))
        self._moves = _Moves([[0.0] * dim] * 2, [[False] * dim] * 2)

    def _is_unbound(self, now: Indicators) -> bool:
        """Whether a relaxed state would fill any box, and is not a droplet that too small a box has squeezed."""
        free, grown = self._policy.freedom[0], np.divide(now.grid.size, self._policy.first.size)
        if not free.any() or now.has_collapsed:
            return False
        if (free & (grown > _MOST_GROWTH))[now.filled_axes].any() and not now.equation.external:
            return True
        kinetic = now.kinetic / now.norm
        unknown = sum(abs(now.row[f"energy_{term.name}"]) for term in now.equation.user_terms)
        squeezed = _halting_energy(now) + unknown > _SQUEEZED * kinetic or now.attraction > kinetic / 2
        return now.binding == "gas" and not squeezed

    def _filled_axes(self, state: Distributions) -> Array:
        """By axis, whether the gas fills a given side. A single such side does not count."""
        filled = ~self._policy.freedom[0] & (state.widths > _BULK * np.array(state.grid.size))
        return np.asarray(filled & (filled.sum() > 1))

    def _healing(self, now: Indicators) -> Array:
        """By axis, the wavenumber that resolves the healing length of a gas that fills its box, unless it is at rest.

        The tails do not ask for it, since a vortex core is a vanishing share of a large box.
        """
        axes = self._filled_axes(now) & np.isin(np.arange(now.grid.dim), now.equation.untrapped_axes)
        tails = [tail for tail, filled in zip(now.wavenumber_tails, axes, strict=True) if filled]
        if not tails or not (now.equation.external or any(t.beyond(t.width / 4) > self._policy.share for t in tails)):
            return np.zeros(now.grid.dim)
        interaction = sum(degree * energy for degree, energy in _interactions(now))
        return np.asarray(0.9 * axes * healing_wavenumber(now.equation, interaction))  # a little under the estimate

    @property
    def _grid(self) -> AutomaticGrid:
        assert isinstance(self._loop.psi.grid, AutomaticGrid)
        return self._loop.psi.grid

    @property
    def _steps(self) -> Integrator:
        assert self._loop.integrator is not None
        return self._loop.integrator

    def _admitted(self, grid: AutomaticGrid, box: Box, since: Sequence[float] = ()) -> AutomaticGrid | None:
        """A grid on `box`, unless `grid` is on it. It must be within the limits of the policy and of the memory."""
        if box.equals(grid):
            return None
        self._policy.admit(box, since or box.spacing)
        self._loop.require_memory(box)
        return grid.resized(box.points, box.size)

    def _announced(self, grid: Grid | None) -> Grid | None:
        if grid:
            when = f"At t = {messages.show(t, 'ms')} the" if (t := self._loop.psi.t) else "The"
            messages.say(f"{when} grid is now {grid.description()}")
        return grid

    def _require_stable_step(self, grid: Grid) -> None:
        """A fixed step past the stability limit would make the grid chase its own errors."""
        steps, now = self._steps, self._loop.indicators
        if not steps.tolerance and min(np.divide(grid.spacing, now.grid.spacing)) < 0.99:
            stability = Stability(grid, now.equation.atomic_masses.min(), now.peak_interaction)
            if stability.is_unstable(steps.scheme.order, steps.dt, steps.until - now.psi.t):
                problem = f"the cloud needs {by(grid.points)} points, and dt is unsafe on so fine a grid"
                raise GridLimit(f"{problem}; leave dt out for an adaptive step, or give a shorter one")


def _interactions(now: Indicators) -> list[tuple[float, float]]:
    """The degree of each interaction, and its energy for one atom."""
    return [(term.degree, now.row[f"energy_{term.name}"]) for term in now.equation.interactions]


def _halting_energy(now: Indicators) -> float:
    """For one atom, that of the repulsive terms of higher degree than any attractive one. They halt a collapse."""
    steepest = max((degree for degree, energy in _interactions(now) if energy < 0), default=2.0)
    return sum(energy for degree, energy in _interactions(now) if degree > steepest)


def _needs(now: Indicators, share: float | Array) -> Extent:
    """The extent of a state, and of the structure that it may form, of which a smooth state shows no sign."""
    reach, wavenumber = now.extent(share)
    if (images := now.image_errors).any():  # how fast they would grow in a smaller box is not known, so none is tried
        reach = np.maximum(reach, Extent.of(now.grid).reach * np.clip(images / (_IMAGES * share), 0.9, 10) ** (1 / 6))
    wavenumber = np.maximum(wavenumber, UniformGas(now.equation, now.psi.t).unstable_band(now.peak_density))
    if any(term.long_range for term in now.equation.built_in):  # whose roton is about as long as a tube is wide
        repeating = np.array(now.grid.repeating)
        wavenumber[repeating] = np.maximum(wavenumber[repeating], min(wavenumber[~repeating], default=0) / 2)
    return Extent(reach, wavenumber)


def _after(psi: Wavefunction, hamiltonian: Hamiltonian, duration: float, steps: int) -> Indicators:
    twin = psi.copy()
    if not hamiltonian.equation.may_change:
        twin.t = 0.0  # steps end on the multiples of dt, so this spares one
    FixedSteps(twin, hamiltonian, twin.t + duration, duration / steps).run()
    return Indicators(twin, hamiltonian)


def _after_flight(now: Indicators, duration: float) -> Distributions:
    equation = now.equation
    masses = zip(equation.names, equation.atomic_masses, strict=False)
    components = {name: {"mass_ratio": mass} for name, mass in masses}
    free = Hamiltonian(now.grid, Model(trap=[0.0] * equation.dim, components=components))
    return Distributions(_after(now.psi, free, duration, 1).psi, now.rotating)
