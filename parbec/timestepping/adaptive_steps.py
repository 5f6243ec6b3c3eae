"""The adaptive time step.

Now and then a short window is crossed twice, with the present step and with a longer one. The difference is the error
estimate, and the better result is kept. Estimates come at intervals, and sooner after a discontinuity of the model or
a large change of the peak density. All this is counted in steps, so an interruption changes nothing.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from parbec.core import messages
from parbec.core.arrays import Array
from parbec.core.values import rounded
from parbec.diagnostics.indicators import Indicators
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.wavefunction import Wavefunction
from parbec.timestepping.breakpoints import Breakpoints
from parbec.timestepping.controller import ROUND_OFF, ControllerState, StepSizeController, checked_tolerance
from parbec.timestepping.coupling_error import Levels
from parbec.timestepping.integrator import Integrator
from parbec.timestepping.solver import Poll, State

# Work is counted in strides. A stride is this many substeps: one step of a high order, or several cheap ones.
_STRIDE = 6
_WINDOW, _DENSITY_CHECK, _FIRST_GAP, _DRIVEN_GAP, _LONGEST_GAP = 3, 3, 16, 18, 48  # in strides
_FEWEST_DENSITY_CHECKS = 12
_DENSER, _THINNER = 1.3, 0.4  # a peak density that has changed by such a factor calls for an estimate
_UNSEEN_GROWTH = 8.0  # the exponent by which a resonant mode may grow between two estimates, at the very most
_FREQUENCY_OVER_ENERGY = 1.5  # for the first guess
_REASONS = {
    "tolerance": "for the tolerance",
    "stability": "as longer steps would meet the split-step resonance instability",
    "decay": "as the loss or the damping is fast",
    "coupling": "as the coupling between the components is fast",
    "length": "as the run is short",
    "roughness": "which misses the tolerance: the state or the potential is too rough for the grid",
}


@dataclasses.dataclass
class _ControllerState:
    """When the error was last estimated, and when it will be. All fields are stored in checkpoints."""

    began: float
    norm: float = 0.0  # at the start; errors are relative to it
    since: int = 0  # steps since the last estimate
    due: int = 0  # the number of them that calls for the next
    calm: int = 0  # estimates in a row that have left the step no shorter
    peak: float = 0.0  # the peak density at the last estimate
    reported: list[float] = dataclasses.field(default_factory=list)  # the order and the step that were last logged


class AdaptiveSteps(Integrator):
    """Steps that keep the error at `until` near `tolerance`. Between two breakpoints they are equal."""

    def __init__(
        self,
        psi: Wavefunction,
        hamiltonian: Hamiltonian,
        until: float,
        tolerance: float | None = None,
        order: int | None = None,
        every: float = math.inf,
    ) -> None:
        super().__init__(psi, hamiltonian, until, min(1e-5 * (abs(until) or 1.0), every))
        self.tolerance, budget = checked_tolerance(tolerance), max(until - psi.t, self.slack)
        self._controller = StepSizeController(hamiltonian.equation, self.tolerance, order, budget, every)
        self._progress = _ControllerState(began=psi.t)
        self._setting = [*psi.grid.points, *psi.grid.size, self.tolerance, *self._controller.schemes]
        self._guess()

    def state(self) -> State:
        controller, progress = dataclasses.asdict(self._controller.state), dataclasses.asdict(self._progress)
        scope = {"budget": self._controller.budget, "setting": self._setting}
        return {"controller": controller, "progress": progress, **scope}

    def restore(self, state: Mapping[str, Any], fields: dict[str, Array]) -> None:
        """On another grid, or for another tolerance, the step is chosen anew."""
        if not state:  # the steps so far were fixed
            return
        self._controller.budget, self._progress = state["budget"], _ControllerState(**state["progress"])
        if state["setting"] == self._setting:
            self._controller.state = ControllerState(**state["controller"])
            self._adopt_step()
        else:
            self._guess(state["controller"]["frequency"])

    def state_changed(self) -> None:
        self._progress.due = 0

    def _take_steps(self, end: float, poll: Poll) -> bool:
        """Either estimate the error, or take the steps up to the next check of the peak density."""
        progress = self._progress
        if progress.since >= progress.due:
            while not self._estimate_error(end):
                pass
            return self._is_interrupted(poll, self.psi.t)
        longest_batch = math.ceil(self._controller.budget / self.dt / _FEWEST_DENSITY_CHECKS)
        batch = min(_DENSITY_CHECK * self._stride, longest_batch)
        count = min(progress.due - progress.since, batch - progress.since % batch)
        interrupted = self._follow(self._steps(end, count), poll)
        if progress.since % batch == 0:
            change = self.psi.peak_density() / progress.peak
            if change < _THINNER:
                self._controller.expect_slower()
            if not _THINNER < change < _DENSER:
                progress.due = 0
        return interrupted

    @property
    def _stride(self) -> int:
        return math.ceil(_STRIDE / self.scheme.cost)

    @property
    def _duration(self) -> float:
        return max(self._controller.budget, self.until - self._progress.began)

    def _adopt_step(self) -> None:
        controller, old = self._controller, getattr(self, "breakpoints", None)
        self.dt, self.scheme, joined = controller.state.dt, controller.scheme, controller.joined(controller.scheme)
        if not old or (old.dt, old.joined) != (self.dt, joined):
            self.breakpoints = Breakpoints(self.hamiltonian.equation, self.dt, self.until, joined)

    def _breaks(self, start: float, end: float) -> list[float]:
        """The breakpoints that lie clearly between two times."""
        return self.breakpoints.between(start + self.slack, end - self.slack)

    def _leg(self, t: float, end: float) -> tuple[float, int]:
        """The next time at which steps must end, and their number. Any of the steps' own ends gives the same time."""
        stop = next(iter(self._breaks(t, min(end, t + 2 * _LONGEST_GAP * self._stride * self.dt))), end)
        return stop, max(1, math.ceil((stop - t) / self.dt - 1e-6))

    def _steps(self, end: float, count: int) -> Iterator[tuple[float, float]]:
        t, progress, length = self.psi.t, self._progress, 0.0
        for _ in range(count):
            stop, left = self._leg(t, end)
            if abs((stop - t) / left - length) > 1e-14 * abs(end):  # equal steps share their kinetic propagators
                length = (stop - t) / left
            t = stop if left == 1 else t + length
            progress.since += 1
            if left == 1:
                self._note_breakpoint(t)
            yield length, t
            if t == end or progress.since >= progress.due:
                return

    def _note_breakpoint(self, t: float) -> None:
        """Re-estimate the error after a discontinuity, but not after each of many closely spaced ones."""
        if self.breakpoints.between(t - self.slack, t + self.slack):
            gap = 2 * _DENSITY_CHECK * self._stride
            crowded = len(self._breaks(max(t - gap * self.dt, self._progress.began), t + gap * self.dt)) > 4
            self._progress.due = min(self._progress.due, gap * crowded)

    def _measure(self) -> Indicators:
        """Give the controller the scales that limit the step."""
        indicators, state = Indicators(self.psi, self.hamiltonian), self._controller.state
        interaction, decay = indicators.peak_interaction, max(indicators.decay_rate, 0.0)
        state.interaction, state.decay = rounded(interaction) if math.isfinite(interaction) else 0.0, rounded(decay, 2)
        levels = Levels.of(indicators, min(self.psi.t + max(state.dt / 2, self.slack), self.until))
        state.coupling = rounded(levels.frequency, 2) if levels else 0.0
        return indicators

    def _guess(self, frequency: float = 0.0) -> None:
        self._controller.state = ControllerState()
        indicators = self._measure()
        frequency = frequency or _FREQUENCY_OVER_ENERGY * indicators.energy_scale
        self._controller.guess(frequency if math.isfinite(frequency) else 1.0, self._duration)
        self._progress.norm, self._progress.due = self._progress.norm or rounded(indicators.norm) or 1.0, 0
        self._adopt_step()

    def _estimate_error(self, end: float) -> bool:
        """Cross a window twice, and choose the step anew. If the controller accepts, psi moves to the window's end."""
        psi, scheme, dt, start = self.psi, self.scheme, self.dt, self.psi.t
        stop, left = self._leg(start, end)
        steps = min(left, _WINDOW * self._stride)
        stop = stop if steps == left else start + (stop - start) * steps / left
        fewer = max(min(steps, 2), 2 * steps // 3)
        steps = max(steps, fewer + 1)
        coarse, fine = (self._crossed(stop, count) for count in (fewer, steps))
        coarse.stack -= fine.stack
        error = math.sqrt(coarse.mass() / self._progress.norm) / ((steps / fewer) ** scheme.order - 1)
        del coarse

        self._measure()
        ahead = _FIRST_GAP * self._stride * dt
        count = len(self._breaks(start, start + ahead))
        spacing = ahead / count if count > _FIRST_GAP / 2 else math.inf
        accepted = self._controller.accepts(error, (stop - start) / steps, stop - start, spacing, self._duration)
        self._adopt_step()
        if accepted:
            psi.stack[...] = fine.stack
            self._stepper.set_time(psi, stop)
            blind = error < ROUND_OFF and stop - start < 0.4 * dt  # a small part of a step tells nothing
            self._plan_estimate(unproven=blind or self.scheme is not scheme or self.dt > 2 * dt, shrunk=self.dt < dt)
            self._report(start)
        return accepted

    def _crossed(self, stop: float, count: int) -> Wavefunction:
        twin, start = self.psi.copy(), self.psi.t
        length = (stop - start) / count
        steps = zip(itertools.count(start, length), itertools.repeat(length, count), strict=False)
        self._stepper.advance(twin, self.scheme, steps)
        return twin

    def _plan_estimate(self, unproven: bool, shrunk: bool) -> None:
        progress = self._progress
        progress.calm = 0 if shrunk else min(progress.calm + 1, 3)
        longest = _DRIVEN_GAP if self.hamiltonian.equation.may_change else _LONGEST_GAP
        steps = min(_FIRST_GAP * 2**progress.calm / 2, longest) * self._stride
        if 0 < (progress.began + self._controller.budget - self.psi.t) / self.dt < 1.6 * steps:
            steps *= 1.6  # an estimate so near the end would not pay
        if growth := self._controller.growth_rate():
            steps = min(steps, max(2 * _DENSITY_CHECK * self._stride, _UNSEEN_GROWTH / (growth * self.dt)))
        progress.since, progress.due = 0, 0 if unproven else int(steps)
        progress.peak = rounded(self.psi.peak_density()) or 1.0
        self._note_breakpoint(self.psi.t)

    def _report(self, t: float) -> None:
        """Log a new step, unless its error is about to be estimated again."""
        progress, now = self._progress, [self.scheme.order, self.dt]
        if progress.due and now != progress.reported:
            progress.reported, when, dt = now, messages.show(t, "ms", 4), messages.show(self.dt, "ms", 3)
            messages.say(f"At t = {when}: order {now[0]} with dt = {dt}, {_REASONS[self._controller.state.limit]}")
