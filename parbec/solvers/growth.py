"""Keeping a grid that parbec chooses fit for its state: in a search, at a disturbance, and ahead of the dynamics.

All is decided from the state and from `Growth.memory`, so a resumed run repeats an unbroken one.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parbec.analysis.health.safe_step import can_pump, safe_step
from parbec.analysis.sizing.survey import Survey
from parbec.basics import notices
from parbec.basics.arrays import Array
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.model import Model
from parbec.physics.terms.trap import Trap
from parbec.physics.wavefunction import Wavefunction
from parbec.solvers.simulation import Simulation
from parbec.spectral.box import Box
from parbec.spectral.choice import Extent, GridChoice, GridLimit, least_points
from parbec.spectral.grid import Grid

_MARGIN = 1.02  # on what a state at rest needs
_WASTE = 1.3  # a state at rest moves to a grid with this many times fewer points
_HEADROOM = 1.07  # on what a moving state is about to need
_TRIAL_STEPS = 4
_MOST_TRIALS = 12
_ROUGH = 3.0  # a state that a mesh this many times finer than expected does not hold is not smooth


def refit(psi: Wavefunction, hamiltonian: Hamiltonian) -> Grid | None:
    """A better grid for a state that is being relaxed, if there is one."""
    grid, choice = psi.grid, psi.grid.choice
    if choice is None:
        return None
    extent = Survey(psi, not hamiltonian.equation.omega.absent).extent(choice.share)
    box = choice.box_for(extent.times(_MARGIN), least_points(grid.ranks))
    if not choice.shortfall(extent, grid).any() and _WASTE * math.prod(box.points) >= math.prod(grid.points):
        return None
    return _admitted(grid, box, (choice.first or grid).spacing)


def _admitted(grid: Grid, box: Box, since: Sequence[float]) -> Grid | None:
    assert grid.choice is not None
    if (box.points, box.size) == (grid.points, grid.size):
        return None
    grid.choice.admit(box, since)
    return grid.resized(box.points, box.size)


@dataclasses.dataclass
class Memory:
    share: float  # of the mass, that may lie beyond the grid
    spacing: list[float]  # that refinement is counted from
    due: float = 0.0  # the time of the next survey
    surprise: bool = True  # whether the past is no guide by then
    t: float = 0.0  # of the last survey
    extent: list[list[float]] = dataclasses.field(default_factory=list)  # found then


class Growth:
    """`announce(grid)` is told of each new grid. Every method is collective."""

    def __init__(
        self, choice: GridChoice, grid: Grid, announce: Callable[[Grid], None], warn: Callable[[str], None]
    ) -> None:
        self._choice, self._announce, self._warn = choice, announce, warn
        self.memory = Memory(choice.share, list(grid.spacing))

    @classmethod
    def of(cls, grid: Grid, announce: Callable[[Grid], None], warn: Callable[[str], None]) -> "Growth | None":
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
            with notices.sent_to(*(functools.partial(_note, told, tell) for tell in (notices.say, notices.warn))):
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

    def keep_ahead(
        self, psi: Wavefunction, model: Model, hamiltonian: Hamiltonian, until: float, step: float | None, fixed: int
    ) -> bool:
        """Survey psi, move it to a larger grid if it will soon need one, and set the next survey's time.

        `step` is the present one, if there is any yet. `fixed` is its order if the user has set it, or else 0.
        Returns whether the grid has changed.
        """
        memory, first, equation = self.memory, psi.grid, hamiltonian.equation
        turning = not equation.omega.absent
        now = np.array(Survey(psi, turning).extent(memory.share))
        for _ in range(_MOST_TRIALS):
            if memory.surprise:  # so take a few steps with a copy, to see where the cloud is heading
                trial, dt = psi.copy(), min(safe_step(psi.grid, 2, 0.0, equation.masses.min()), step or math.inf)
                Simulation(trial, hamiltonian, until=min(psi.t + _TRIAL_STEPS * dt, until), dt=dt).run()
                then, elapsed = np.array(Survey(trial, turning).extent(memory.share)), trial.t - psi.t
                del trial
            else:
                then, elapsed = np.array(memory.extent), memory.t - psi.t
            rates = np.maximum((then - now) / elapsed, 0)
            soon = Extent(*(now + rates * min(max(1.5 * (step or 0), elapsed), until - psi.t)))
            if not (larger := self._holding(psi.grid, soon, _HEADROOM, memory.spacing)):
                break
            if fixed and step:
                _require_safe(psi, larger, hamiltonian, step, fixed, until)
            psi.regrid(larger)
            if not memory.surprise:
                break
            hamiltonian = Hamiltonian(larger, model)
        wait = self._safe_time(psi.grid, now, rates, equation[Trap].frequencies(psi.t).max(), equation.masses.min())
        memory.due = psi.t + min(wait, 3 * abs(elapsed)) - (step or 0)
        switches = equation.switching_times(psi.t, min(memory.due + 2 * (step or elapsed), until))
        memory.surprise = bool(switches)
        memory.due, memory.t, memory.extent = min([memory.due, *switches]), psi.t, now.tolist()
        if psi.grid is not first:
            self._announce(psi.grid)
        return psi.grid is not first

    def _holding(self, grid: Grid, extent: Extent, headroom: float, since: Sequence[float] | None) -> Grid | None:
        """A grid that holds `extent`, unless this one does."""
        short = self._choice.shortfall(extent, grid)
        if not short.any():
            return None
        wanted = Extent(*np.where(short, extent.times(headroom), np.fmin(extent, Extent.of(grid))))
        box = self._choice.box_for(wanted, least_points(grid.ranks), keeping=grid)
        return _admitted(grid, box, since or box.spacing)

    def _safe_time(self, grid: Grid, now: Array, rates: Array, trap: float, lightest: float) -> float:
        """How soon the cloud could outgrow the grid, if it sped up as in free flight or as the trap can make it."""
        frequency = max(trap, float(np.max(now[1] / np.minimum(now[0], Extent.of(grid).reach))) / lightest)
        open_ = self._choice.freedom
        room = np.where(open_, np.maximum(Extent.of(grid) - now, 0.01 * now), now)
        speed, push = 1.3 * rates * open_, now * frequency**2
        return float(np.min(2 * room / (speed + np.sqrt(speed**2 + 2 * push * room))))


def _note(told: list[Any], tell: Callable[[str], None], line: str) -> None:
    told.append((tell, line))


def _require_safe(psi: Wavefunction, grid: Grid, hamiltonian: Hamiltonian, dt: float, order: int, until: float) -> None:
    """Steps that pump the highest modes would make the mesh chase its own errors."""
    energies = hamiltonian.potential_energy(psi).by_term
    interaction = 3.5 * sum(abs(energies[name]) for name in hamiltonian.equation.interactions) / psi.mass()
    finer = min(np.divide(grid.spacing, psi.grid.spacing)) < 0.99
    if finer and can_pump(grid, order, interaction, dt, until - psi.t, hamiltonian.equation.masses.min()):
        raise GridLimit(
            f"the cloud needs {' x '.join(map(str, grid.points))} points, and dt is unsafe on so fine a mesh; leave dt "
            "out to have it chosen, or give a shorter one"
        )
