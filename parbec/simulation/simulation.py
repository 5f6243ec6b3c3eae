"""The time loop: schedules, callbacks and stopping. It knows no physics."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.accuracy.advice import Wording
from parbec.accuracy.monitor import ErrorMonitor
from parbec.core import values
from parbec.core.errors import InputError, ParbecError
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel.collective import anywhere
from parbec.physics.frame import Frame
from parbec.physics.wavefunction import Wavefunction
from parbec.timestepping.adaptive_steps import AdaptiveSteps
from parbec.timestepping.controller import StepSizeController, checked_tolerance
from parbec.timestepping.fixed_steps import Course, FixedSteps, Poll, next_multiple
from parbec.timestepping.stepper import Stepper

Function = Callable[[Wavefunction], object]


@dataclass(frozen=True)
class Callback:
    """`function(psi)` is called on all ranks at the start, at each multiple of `every`, and at the end.

    It may return True, on any rank, to end the evolution there.
    """

    function: Function
    every: float | None = None

    def __post_init__(self) -> None:
        if self.every is not None:
            values.positive(self.every, "every")


class Simulation:
    """Steps have the length `dt`, or else one that is chosen to meet a `tolerance` over the time `budget`.

    They end on the callbacks' times and where the model switches. A `watcher` looks at the state at times of its own
    choosing. `say` is told of each choice of a step, with times in the `wording` given.
    """

    def __init__(
        self,
        psi: Wavefunction,
        hamiltonian: Hamiltonian,
        *,
        until: float,
        dt: float | None = None,
        tolerance: float | None = None,
        order: int | None = None,
        budget: float | None = None,
        callbacks: Sequence[Callback] = (),
        watcher: ErrorMonitor | None = None,
        say: Callable[[str], None] | None = None,
        wording: Wording | None = None,
    ) -> None:
        hamiltonian.require_whole(psi)
        self.psi = psi
        self._watcher = watcher
        self.until = values.number(until, "until")
        self._callbacks = callbacks
        if dt is not None and tolerance is not None:
            raise InputError("chooses the step, so it cannot go with dt; give one of the two", "tolerance")
        dt = None if dt is None else values.positive(dt, "dt")
        every = min((c.every for c in callbacks if c.every), default=math.inf)
        # Times closer than this are one time, seen through rounding.
        span = abs(self.until) or 1.0
        self._slack = 1e-6 * min(dt or 1e-5 * span, span, every)
        if self.until < psi.t - self._slack:
            raise InputError(f"is {until:g}, but the state is already at t = {psi.t:g}", "until")
        self._stepper = Stepper(hamiltonian, Frame(hamiltonian.equation.omega, psi.t, psi.angle))
        course = Course(psi, hamiltonian, self._stepper, self.until, self._slack)
        self._steps: FixedSteps | AdaptiveSteps
        if dt is None:
            budget = max(self.until - psi.t, self._slack) if budget is None else values.positive(budget, "budget")
            chooser = StepSizeController(hamiltonian.equation, checked_tolerance(tolerance), order, budget, every)
            self._steps = AdaptiveSteps(course, chooser, say or (lambda text: None), wording or Wording())
        else:
            self._steps = FixedSteps(course, dt, 2 if order is None else order)
        self._ended = False
        self._brief_watcher()

    @property
    def dt(self) -> float:
        return self._steps.dt

    @property
    def order(self) -> int:
        return self._steps.scheme.order

    def state(self) -> dict[str, Any]:
        """Numbers for JSON, from which `restore` goes on. A given step needs none."""
        return self._steps.state()

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up a run at the state in `psi`. On another grid, or for another tolerance, the step is chosen anew."""
        self._steps.restore(state)
        self._brief_watcher()

    @property
    def finished(self) -> bool:
        return self._ended or self.psi.t >= self.until - self._slack

    def start(self) -> None:
        """Show the first state to every callback. A resumed run leaves this out."""
        self._call(self._callbacks)

    def run(self, poll: Poll = lambda t: False, stop: float = math.inf) -> bool:
        """Go on until finished, which gives True, or until `poll(t)`, called after each step, is true on some rank.

        It also pauses at the time `stop`.
        """
        psi, watcher, steps = self.psi, self._watcher, self._steps
        paused = False
        while not (self.finished or paused or psi.t >= stop - self._slack):
            start = psi.t
            times = [next_multiple(start, c.every, self._slack) if c.every else self.until for c in self._callbacks]
            end = min([self.until, *times])
            end = stop if stop < end - self._slack else end
            look = watcher.next_look(steps.breakpoints) if watcher else math.inf
            paused = steps.advance(look if look < end - self._slack else end, poll)
            self._brief_watcher()
            due = [c for c, t in zip(self._callbacks, times, strict=True) if self.finished or t <= psi.t + self._slack]
            if anywhere(psi.grid.comm, not self._stepper.finite) or not math.isfinite(psi.mass()):
                if watcher:
                    watcher.condemn()
                raise ParbecError(
                    f"the field stopped being finite (NaN) between t = {start:g} and t = {psi.t:g}; "
                    "look for a potential that is infinite or far too high somewhere, or a collapse"
                )
            if watcher and (self.finished or look <= psi.t + self._slack):
                watcher.look()
            self._call(due)
        return self.finished

    def forget(self) -> None:
        """The state has been changed by other means than the equation."""
        self._steps.forget()
        if self._watcher:
            self._watcher.forget()

    def _brief_watcher(self) -> None:
        if self._watcher:
            self._watcher.follow(self.dt, self.order, self._steps.tolerance)

    def _call(self, callbacks: Sequence[Callback]) -> None:
        answers = [callback.function(self.psi) for callback in callbacks]
        self._ended = anywhere(self.psi.grid.comm, any(map(_is_yes, answers)))


def _is_yes(answer: object) -> bool:
    """Only a real True stops a run, not whatever a lambda happens to return."""
    return answer is True or answer is np.True_
