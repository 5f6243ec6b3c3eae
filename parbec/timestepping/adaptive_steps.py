"""Steps that are chosen to meet a tolerance.

Now and then a trial crosses a short window twice, in steps of the present length and in longer ones. The difference
gives the error, and the better result is kept. Trials come at intervals, and sooner when the model has switched or a
glance at the peak density shows that the cloud has changed. All this is counted in steps, so a pause changes nothing.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from parbec.accuracy.advice import Wording
from parbec.diagnostics import indicators
from parbec.diagnostics.moments import measure
from parbec.parallel.collective import largest, together
from parbec.physics.wavefunction import Wavefunction
from parbec.timestepping.breakpoints import SparseBreakpoints
from parbec.timestepping.controller import NOISE, Choice, StepSizeController, rounded
from parbec.timestepping.fixed_steps import Course, Poll
from parbec.timestepping.schemes import Scheme

_WINDOW = 3  # in strides: a stride is one step of a high order, or as many cheap ones
_STRIDE = 6  # in stages
_GLANCE, _FIRST_GAP, _DRIVEN_GAP, _LONGEST_GAP = 3, 16, 18, 48  # in strides
_FEWEST_GLANCES = 12
_DENSER, _THINNER = 1.3, 0.4  # a peak density that has changed so much calls for a trial
_UNSEEN_GROWTH = 8.0  # the exponent by which a pumped mode may grow between trials, at the very most
_PEAK_OVER_MEAN = 3.5  # of the interaction in a Thomas-Fermi cloud
_FREQUENCY_OVER_ENERGY = 1.5  # for the first guess
_MOMENT = 1e-7
_REASONS = {
    "tolerance": "for the tolerance",
    "stability": "as longer steps would pump the highest modes",
    "decay": "as the loss or the damping is fast",
    "length": "as the run is short",
    "roughness": "which misses the tolerance: the state or the potential is too rough for the mesh",
}


@dataclasses.dataclass
class Schedule:
    """When the next trial is due. It goes into a checkpoint as it is."""

    began: float
    mass: float = 0.0  # at the start; errors are relative to it
    since: int = 0  # steps since the last trial
    due: int = 0  # the number of them that calls for the next
    calm: int = 0  # trials in a row that have left the step no shorter
    peak: float = 0.0  # the density at the last trial
    told: list[float] = dataclasses.field(default_factory=list)  # the order and the step that were last announced


class AdaptiveSteps:
    """Between two times at which they must end, the steps are equal, and as few as `dt` allows."""

    def __init__(
        self, course: Course, chooser: StepSizeController, say: Callable[[str], None], wording: Wording
    ) -> None:
        self._course, self._chooser, self._say, self._wording = course, chooser, say, wording
        self._psi, self._equation = course.psi, course.hamiltonian.equation
        self._schedule = Schedule(began=course.psi.t)
        self._timetable: SparseBreakpoints | None = None
        self.tolerance = chooser.tolerance
        grid = course.hamiltonian.grid
        self._setting = [*grid.points, *grid.size, self.tolerance, *chooser.names]  # what a choice holds for
        self._guess()

    @property
    def dt(self) -> float:
        return self._chooser.choice.dt

    @property
    def scheme(self) -> Scheme:
        return self._chooser.scheme

    @property
    def breakpoints(self) -> SparseBreakpoints:
        joined = self._chooser.joined(self.scheme)
        if self._timetable is None or (self._timetable.dt, self._timetable.joined) != (self.dt, joined):
            self._timetable = SparseBreakpoints(self._equation, self.dt, self._course.until, joined)
        return self._timetable

    def state(self) -> dict[str, Any]:
        choice, schedule = dataclasses.asdict(self._chooser.choice), dataclasses.asdict(self._schedule)
        return {"choice": choice, "schedule": schedule, "budget": self._chooser.budget, "setting": self._setting}

    def restore(self, state: Mapping[str, Any]) -> None:
        if "choice" not in state:  # the steps so far were given
            return
        self._chooser.budget, self._schedule = state["budget"], Schedule(**state["schedule"])
        if state["setting"] == self._setting:
            self._chooser.choice = Choice(**state["choice"] | {"biases": dict(state["choice"]["biases"])})
        else:
            self._guess(state["choice"]["frequency"])

    def forget(self) -> None:
        self._schedule.due = 0

    def advance(self, end: float, poll: Poll) -> bool:
        """Go on to `end`, or else pause, which gives True."""
        psi, schedule, paused = self._psi, self._schedule, False
        while psi.t < end and not paused:
            if schedule.since >= schedule.due:
                while not self._try(end):
                    pass
                paused = self._course.must_pause(poll, psi.t)
                continue
            glance = min(_GLANCE * self._stride, math.ceil(self._chooser.budget / self.dt / _FEWEST_GLANCES))
            count = min(schedule.due - schedule.since, glance - schedule.since % glance)
            paused = self._course.follow(self.scheme, self._steps(end, count), poll)
            if schedule.since % glance == 0:
                self._glance()
        return paused

    def _glance(self) -> None:
        change = self._psi.peak_density() / self._schedule.peak
        if change < _THINNER:
            self._chooser.relax()
        if not _THINNER < change < _DENSER:
            self._schedule.due = 0

    @property
    def _stride(self) -> int:
        return math.ceil(_STRIDE / self.scheme.cost)

    @property
    def _duration(self) -> float:
        return max(self._chooser.budget, self._course.until - self._schedule.began)

    def _switches(self, start: float, end: float) -> list[float]:
        """Those clearly between the two."""
        return self.breakpoints.between(start + self._course.slack, end - self._course.slack)

    def _leg(self, t: float, end: float) -> tuple[float, int]:
        """The next time at which steps must end, and their number. Any of the steps' own ends gives the same time."""
        switches = self._switches(t, min(end, t + 2 * _LONGEST_GAP * self._stride * self.dt))
        stop = switches[0] if switches else end
        return stop, max(1, math.ceil((stop - t) / self.dt - 1e-6))

    def _steps(self, end: float, count: int) -> Iterator[tuple[float, float]]:
        t, schedule, length = self._psi.t, self._schedule, 0.0
        for _ in range(count):
            stop, left = self._leg(t, end)
            if abs((stop - t) / left - length) > 1e-14 * abs(end):  # equal steps share their kinetic factors
                length = (stop - t) / left
            t = stop if left == 1 else t + length
            schedule.since += 1
            if left == 1:
                self._mind_switch(t)
            yield length, t
            if t == end or schedule.since >= schedule.due:
                return

    def _mind_switch(self, t: float) -> None:
        """A switch calls for a trial: at once, unless switches come thick."""
        if self.breakpoints.between(t - self._course.slack, t + self._course.slack):
            gap = 2 * _GLANCE * self._stride
            thick = len(self._switches(max(t - gap * self.dt, self._schedule.began), t + gap * self.dt)) > 4
            self._schedule.due = min(self._schedule.due, gap * thick)

    def _guess(self, frequency: float = 0.0) -> None:
        row = measure(self._psi, self._course.hamiltonian).row
        scale = indicators.energy_scale(row, self._course.hamiltonian)
        frequency = frequency or _FREQUENCY_OVER_ENERGY * scale
        interaction = self._interaction({name: row[f"energy_{name}"] for name in self._equation.interactions}, 1.0)
        self._chooser.guess(frequency if math.isfinite(frequency) else 1.0, interaction, self._decay(), self._duration)
        self._schedule.mass, self._schedule.due = self._schedule.mass or rounded(row["mass"]) or 1.0, 0

    def _interaction(self, energies: Mapping[str, float], mass: float) -> float:
        mean = sum(abs(energies[name]) for name in self._equation.interactions) / (mass or 1.0)
        return rounded(_PEAK_OVER_MEAN * mean) if math.isfinite(mean) else 0.0

    def _decay(self) -> float:
        """Found by letting the flows act for a moment on a field that has the peak density everywhere."""
        if not self._equation.flows:
            return 0.0
        even, comm, peak = self._psi.copy(), self._psi.grid.comm, self._psi.peak_density()
        if not 0 < peak < math.inf:
            return 0.0
        even.stack[...] = first = math.sqrt(peak / len(even.stack))
        for flow in self._equation.flows:
            together(comm, functools.partial(flow.advance, even, _MOMENT))
        return rounded(2 * max(largest(comm, 1 - even.stack.real.min() / first), 0) / _MOMENT, 2)

    def _try(self, end: float) -> bool:
        """Cross a window twice, and choose anew. If the steps were good enough, psi moves to the window's end."""
        psi, chooser, scheme, dt = self._psi, self._chooser, self.scheme, self.dt
        start = psi.t
        stop, left = self._leg(start, end)
        steps = min(left, _WINDOW * self._stride)
        stop = stop if steps == left else start + (stop - start) * steps / left
        fewer = max(min(steps, 2), 2 * steps // 3)
        steps = max(steps, fewer + 1)
        coarse, fine = (self._crossed(stop, count) for count in (fewer, steps))
        coarse.stack -= fine.stack
        error = math.sqrt(coarse.mass() / self._schedule.mass) / ((steps / fewer) ** scheme.order - 1)
        del coarse
        energies = self._course.hamiltonian.potential_energy(psi).by_term
        chooser.choice.interaction, chooser.choice.decay = self._interaction(energies, psi.mass()), self._decay()
        ahead = _FIRST_GAP * self._stride * dt
        switches = len(self._switches(start, start + ahead))
        spacing = ahead / switches if switches > _FIRST_GAP / 2 else math.inf
        if not chooser.weigh(error, (stop - start) / steps, stop - start, spacing, self._duration):
            return False
        psi.stack[...] = fine.stack
        self._course.stepper.set_time(psi, stop)
        blind = error < NOISE and stop - start < 0.4 * dt  # a sliver of a step tells nothing
        self._plan(unproven=blind or self.scheme is not scheme or self.dt > 2 * dt, shrunk=self.dt < dt)
        self._announce(start)
        return True

    def _crossed(self, stop: float, count: int) -> Wavefunction:
        twin, start = self._psi.copy(), self._psi.t
        length = (stop - start) / count
        steps = zip(itertools.count(start, length), itertools.repeat(length, count), strict=False)
        self._course.stepper.advance(twin, self.scheme, steps)
        return twin

    def _plan(self, unproven: bool, shrunk: bool) -> None:
        schedule = self._schedule
        schedule.calm = 0 if shrunk else min(schedule.calm + 1, 3)
        gap = min(_FIRST_GAP * 2**schedule.calm / 2, _DRIVEN_GAP if self._equation.driven else _LONGEST_GAP)
        steps = gap * self._stride
        if 0 < (schedule.began + self._chooser.budget - self._psi.t) / self.dt < 1.6 * steps:
            steps *= 1.6  # a trial so near the end would not pay
        if growth := self._chooser.growth_rate():
            steps = min(steps, max(2 * _GLANCE * self._stride, _UNSEEN_GROWTH / (growth * self.dt)))
        schedule.since, schedule.due = 0, 0 if unproven else int(steps)
        schedule.peak = rounded(self._psi.peak_density()) or 1.0
        self._mind_switch(self._psi.t)

    def _announce(self, t: float) -> None:
        """A choice that is about to be tried is not yet worth a line."""
        schedule, now, time = self._schedule, [self.scheme.order, self.dt], self._wording.time
        if schedule.due and now != schedule.told:
            schedule.told = now
            reason = _REASONS[self._chooser.choice.limit]
            self._say(f"At t = {time(rounded(t, 4))}: order {now[0]} with dt = {time(rounded(self.dt))}, {reason}")
