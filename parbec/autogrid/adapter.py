"""Keeping a grid that parbec chooses fit for its state: in a search, at a disturbance, and ahead of the dynamics.

All is decided from the state and from `Growth.memory`, so a resumed run repeats an unbroken one.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from parbec.autogrid.estimate import unstable_band
from parbec.autogrid.policy import MOST_REFINEMENT, Extent, GridLimit, GridPolicy, least_points
from parbec.autogrid.potential_detail import DETAIL_MARGIN, potential_detail
from parbec.core import messages
from parbec.core.arrays import Array
from parbec.core.errors import ParbecError
from parbec.diagnostics.tails import TRUSTED, Survey
from parbec.model.equation import Equation
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.model import Model
from parbec.physics.wavefunction import Wavefunction
from parbec.simulation.simulation import Simulation
from parbec.spectral.box import Box
from parbec.spectral.grid import Grid
from parbec.terms.dipoles import Dipoles
from parbec.terms.trap import Trap
from parbec.timestepping.controller import rounded
from parbec.timestepping.stability import can_pump, safe_step

_MARGIN = 1.02  # on what a state needs
_WASTE = 1.3  # a state at rest moves to a grid with this many times fewer points
_NOTICE = 0.03  # the share of its extent by which the grid keeps ahead of a cloud
_SWING = 0.4  # the phase of the cloud's own motion that may pass between surveys
_SUDDEN = 1.4
_TRIAL_STEPS = 6
_MODE_LEEWAY = 1e3  # a frequency is a difference of energies, and may err by so many tolerances
_MOST_TRIALS = 12
_ROUGH = 3.0  # a state that a mesh this many times finer than expected does not hold is not smooth


def refit(psi: Wavefunction, hamiltonian: Hamiltonian) -> Grid | None:
    """A better grid for a state that is being relaxed, if there is one."""
    grid, choice = psi.grid, psi.grid.choice
    if choice is None:
        return None
    equation, first = hamiltonian.equation, choice.first or grid
    extent = _needs(psi, equation, choice.share)
    detail = DETAIL_MARGIN * potential_detail(equation, Extent.of(first).reach, psi.t, psi.t, choice.share)
    extent = Extent(extent.reach, np.maximum(extent.wavenumber, detail))
    wanted, held = extent.times(_MARGIN), Extent.of(grid).wavenumber
    # Aliasing can thin the end of a spectrum. Trusting that would coarsen a mesh further at each move.
    has_moved = (grid.points, grid.size) != (first.points, first.size)
    doubtful = has_moved & (extent.wavenumber > TRUSTED * held)
    wavenumber = np.where(doubtful, np.maximum(wanted.wavenumber, held), wanted.wavenumber)
    box = choice.box_for(Extent(wanted.reach, wavenumber), least_points(grid.ranks))
    if not choice.shortfall(extent, grid).any() and _WASTE * math.prod(box.points) >= math.prod(grid.points):
        return None
    if max(np.divide(first.spacing, box.spacing)) > MOST_REFINEMENT and max(np.divide(first.size, box.size)) > 4:
        raise ParbecError(
            "the cloud collapsed, so no ground state was found; weaken the attraction, or add the LHY correction"
        )
    return _admitted(grid, box, first.spacing)


def _needs(psi: Wavefunction, equation: Equation, share: float) -> Extent:
    reach, wavenumber = Survey(psi, not equation.omega.absent).extent(share)
    wavenumber = np.maximum(wavenumber, unstable_band(equation, psi.t, psi.peak_density()))
    if equation[Dipoles].present:  # whose roton is about as long as a tube is wide
        repeating = np.array(psi.grid.repeating)
        wavenumber[repeating] = np.maximum(wavenumber[repeating], min(wavenumber[~repeating], default=0) / 2)
    return Extent(reach, wavenumber)


def grid_for_modes(grid: Grid, errors: Mapping[str, Sequence[float]]) -> Grid | None:
    """A better one, if a chosen grid leaves those relative errors in the frequencies, by "box" and "mesh"."""
    if grid.choice is None:
        return None
    limit = min(_MODE_LEEWAY * grid.choice.tolerance, 1e-4)
    excess = np.maximum(np.array([errors["box"], errors["mesh"]]) / limit, 1e-30)
    growth = np.where((excess > 1) & grid.choice.freedom, np.clip(1.05 + 0.04 * np.log(excess), 1, 1.5), 1)
    if (growth == 1).all():
        return None
    box = grid.choice.box_for(Extent(*growth * Extent.of(grid)), least_points(grid.ranks), keeping=grid)
    return _admitted(grid, box, (grid.choice.first or grid).spacing)


def _admitted(grid: Grid, box: Box, since: Sequence[float]) -> Grid | None:
    assert grid.choice is not None
    if (box.points, box.size) == (grid.points, grid.size):
        return None
    grid.choice.admit(box, since)
    return grid.resized(box.points, box.size)


class Steps(NamedTuple):
    dt: float
    order: int
    given: bool  # by the user
    until: float
    tolerance: float  # or 0


@dataclasses.dataclass
class Memory:
    share: float  # of the mass, that may lie beyond the grid
    spacing: list[float]  # that refinement is counted from
    due: float = 0.0  # the time of the next survey
    surprise: bool = True  # whether the past is no guide by then
    t: float = 0.0  # of the last survey
    extent: list[list[float]] = dataclasses.field(default_factory=list)  # found then
    rates: list[list[float]] = dataclasses.field(default_factory=list)  # at which it was growing


class GridAdapter:
    """`announce(grid)` is told of each new grid. Every method is collective."""

    def __init__(
        self, choice: GridPolicy, grid: Grid, announce: Callable[[Grid], None], warn: Callable[[str], None]
    ) -> None:
        self._choice, self._announce, self._warn = choice, announce, warn
        self.memory = Memory(choice.share, list(grid.spacing))

    @classmethod
    def of(cls, grid: Grid, announce: Callable[[Grid], None], warn: Callable[[str], None]) -> "GridAdapter | None":
        return cls(grid.choice, grid, announce, warn) if grid.choice else None

    def begin(self, psi: Wavefunction) -> None:
        """Start a stretch under another model."""
        self.memory = Memory(self.memory.share, list(psi.grid.spacing), due=psi.t)

    def state(self) -> dict[str, Any]:
        return dataclasses.asdict(self.memory)

    def made(
        self, grid: Grid, make: Callable[[Grid], Wavefunction], turning: bool, expected: Extent | None = None
    ) -> Wavefunction:
        """`make(grid)` on the first grid that holds it, and holds the `expected` extent."""
        first, memory = grid, self.memory
        grid = (expected and self._holding(grid, expected, 1.0, None)) or grid
        finest = Extent.of(grid).wavenumber * _ROUGH
        for attempt in range(_MOST_TRIALS + 1):
            told: list[tuple[Callable[[str], None], str]] = []  # only the last attempt's notices count
            with messages.sent_to(*(functools.partial(_note, told, tell) for tell in (messages.say, messages.warn))):
                psi = make(grid)
            survey = Survey(psi, turning)
            extent = survey.extent(memory.share)
            hopeless = (extent.wavenumber > finest).any() or attempt == _MOST_TRIALS
            if hopeless or not (larger := self._holding(grid, extent, _MARGIN, None)):
                break
            grid = larger
        for tell, line in told:
            tell(line)
        share = memory.share
        while self._choice.shortfall(survey.extent(memory.share), grid)[1].any() and memory.share < 1e-4:
            memory.share *= 3
        if memory.share > share:
            self._warn(
                "the state has a jump, a kink or noise, which no mesh resolves to the grid's tolerance; from here on "
                f"the grid keeps to {self._choice.tolerance * memory.share / self._choice.share:.0e}"
            )
        if grid is not first:
            self._announce(grid)
        return psi

    def allow_for(self, share: float) -> None:
        """Noise is no detail that the grid must resolve."""
        self.memory.share = max(self.memory.share, share)

    def keep_ahead(self, psi: Wavefunction, model: Model, hamiltonian: Hamiltonian, steps: Steps) -> bool:
        """Survey psi, move it to a larger grid if it will soon need one, and set the time of the next survey.

        Returns whether the grid has changed.
        """
        memory, first, equation = self.memory, psi.grid, hamiltonian.equation
        if not memory.extent:  # the first survey under this model
            detail = DETAIL_MARGIN * potential_detail(
                equation, Extent.of(first).reach, psi.t, steps.until, memory.share
            )
            if finer := self._holding(first, Extent(0 * detail, detail), 1.0, None):
                psi.regrid(finer)
                hamiltonian, memory.spacing = Hamiltonian(finer, model), list(finer.spacing)
        # What the steps' own errors scatter is no detail to resolve.
        share, turning = max(memory.share, steps.tolerance**2 / 30), not equation.omega.absent
        now, lightest = np.array(_needs(psi, equation, share)), equation.atomic_masses.min()
        frequency = max(equation[Trap].frequencies(psi.t).max(), np.max(now[1] / now[0]) / lightest)
        horizon = max(_SWING / frequency, steps.dt * steps.given)
        if memory.surprise:
            stable = _TRIAL_STEPS / 2 * safe_step(psi.grid, 2, 0.0, lightest)
            elapsed = min(2 * steps.dt if steps.given else min(stable, 2 * steps.dt), steps.until - psi.t)
        for _ in range(_MOST_TRIALS):
            if memory.surprise:  # so take a few steps with a copy, to see where the cloud is heading
                soon = np.array(_needs(_after(psi, hamiltonian, elapsed, _TRIAL_STEPS), equation, share))
                seen = (soon - now) / elapsed
            else:
                soon, elapsed = now, psi.t - memory.t
                seen = (now - memory.extent) / elapsed
            # Fast atoms may still be hidden inside the cloud. Free flight brings them out.
            flown = Survey(_after(psi, _in_flight(hamiltonian), horizon, 1), turning).reach(share)
            rates = np.maximum(seen, [(flown - now[0]) / horizon, 0 * flown])
            if not memory.surprise:  # a chosen step can be cut short, and a given one cannot
                notice = rates * min(steps.dt, steps.until - psi.t)
                soon = now + (1.2 * notice if steps.given else np.minimum(0.7 * notice, _NOTICE * now))
            if not (larger := self._holding(psi.grid, Extent(*np.fmax(now, soon)), _MARGIN, memory.spacing)):
                break
            if steps.given:
                _require_safe(psi, larger, hamiltonian, steps)
            psi.regrid(larger)
            if not memory.surprise:
                break
            hamiltonian = Hamiltonian(larger, model)
            if (soon > _SUDDEN * now).any():  # there is no need to look so far ahead
                elapsed = max(elapsed / 2, min(elapsed, steps.dt) * steps.given)

        # The cloud may speed up as the trap can make it. One that is seen not to gets longer.
        pushes = now * frequency**2
        if not memory.surprise:
            pushes = np.clip(2 * np.abs(seen - memory.rates) / elapsed, 0.2 * pushes, None)
        wait = min(self._safe_time(psi.grid, now, rates, pushes), 3 * max(elapsed, steps.dt), horizon)
        self._plan(psi.t, wait, steps, equation)
        memory.t, memory.extent, memory.rates = psi.t, now.tolist(), seen.tolist()
        if psi.grid is not first:
            self._announce(psi.grid)
        return psi.grid is not first

    def _plan(self, t: float, wait: float, steps: Steps, equation: Equation) -> None:
        """Surveys come after whole steps, as far as can be, and at each switch."""
        if steps.given:
            due = max(math.floor((t + wait) / steps.dt + 1e-6), math.floor(t / steps.dt + 1e-6) + 1) * steps.dt
        else:
            due = t + (steps.dt * math.floor(wait / steps.dt) or rounded(wait, 2))
        switches = equation.switching_times(t + 1e-6 * steps.dt, min(due + 1e-3 * steps.dt, steps.until))
        self.memory.due, self.memory.surprise = switches[0] if switches else float(f"{due:.15g}"), bool(switches)

    def _holding(self, grid: Grid, extent: Extent, headroom: float, since: Sequence[float] | None) -> Grid | None:
        """A grid that holds `extent`, unless this one does."""
        short = self._choice.shortfall(extent, grid)
        if not short.any():
            return None
        wanted = Extent(*np.where(short, extent.times(headroom), np.fmin(extent, Extent.of(grid))))
        box = self._choice.box_for(wanted, least_points(grid.ranks), keeping=grid)
        return _admitted(grid, box, since or box.spacing)

    def _safe_time(self, grid: Grid, now: Array, rates: Array, pushes: Array) -> float:
        """How soon the cloud could outgrow the grid, where that is free to grow."""
        room = np.maximum(Extent.of(grid) - now, 0.015 * now)
        times = 2 * room / (rates + np.sqrt(rates**2 + 2 * pushes * room))
        return float(np.min(times[self._choice.freedom]))


def _after(psi: Wavefunction, hamiltonian: Hamiltonian, duration: float, steps: int) -> Wavefunction:
    twin = psi.copy()
    if not (hamiltonian.equation.driven or hamiltonian.equation.user_terms):
        twin.t = 0.0  # steps end on the multiples of dt, so this spares one
    Simulation(twin, hamiltonian, until=twin.t + duration, dt=duration / steps).run()
    return twin


def _in_flight(hamiltonian: Hamiltonian) -> Hamiltonian:
    equation = hamiltonian.equation
    components = {
        name: {"mass_ratio": mass} for name, mass in zip(equation.names, equation.atomic_masses, strict=False)
    }
    return Hamiltonian(hamiltonian.grid, Model(trap=[0.0] * equation.dim, components=components))


def _note(told: list[Any], tell: Callable[[str], None], line: str) -> None:
    told.append((tell, line))


def _require_safe(psi: Wavefunction, grid: Grid, hamiltonian: Hamiltonian, steps: Steps) -> None:
    """Steps that pump the highest modes would make the mesh chase its own errors."""
    energies = hamiltonian.potential_energy(psi).by_term
    interaction = 3.5 * sum(abs(energies[name]) for name in hamiltonian.equation.interactions) / psi.mass()
    finer = min(np.divide(grid.spacing, psi.grid.spacing)) < 0.99
    if finer and can_pump(
        grid, steps.order, interaction, steps.dt, steps.until - psi.t, hamiltonian.equation.atomic_masses.min()
    ):
        raise GridLimit(
            f"the cloud needs {' x '.join(map(str, grid.points))} points, and dt is unsafe on so fine a mesh; leave dt "
            "out to have it chosen, or give a shorter one"
        )
