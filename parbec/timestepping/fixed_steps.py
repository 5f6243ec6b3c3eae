"""Steps of a length that the user gives."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel.collective import anywhere
from parbec.physics.wavefunction import Wavefunction
from parbec.timestepping import schemes
from parbec.timestepping.breakpoints import Breakpoints
from parbec.timestepping.schemes import Scheme, Step
from parbec.timestepping.stepper import Stepper

Poll = Callable[[float], object]


class Course(NamedTuple):
    """What is to be evolved, and how far. Times closer than `slack` are one time."""

    psi: Wavefunction
    hamiltonian: Hamiltonian
    stepper: Stepper
    until: float
    slack: float

    def must_pause(self, poll: Poll, t: float) -> bool:
        return anywhere(self.psi.grid.comm, poll(t) or not self.stepper.finite)

    def follow(self, scheme: Scheme, steps: Iterator[tuple[float, float]], poll: Poll) -> bool:
        """Take steps, each given by its length and its end, and tell whether they stopped for a pause."""
        t, paused = self.psi.t, False

        def polled() -> Iterator[Step]:
            nonlocal t, paused
            for length, end in steps:
                yield t, length
                t, paused = end, self.must_pause(poll, end)
                if paused:
                    return

        self.stepper.advance(self.psi, scheme, polled())
        self.stepper.set_time(self.psi, t)
        return paused


def next_multiple(t: float, interval: float, slack: float) -> float:
    multiple = (math.floor((t + slack) / interval) + 1) * interval
    return float(f"{multiple:.15g}")  # 0.3, not 0.30000000000000004


class FixedSteps:
    """They end on the multiples of `dt`, among other times, so a run can resume from its time alone."""

    tolerance = None

    def __init__(self, course: Course, dt: float, order: int) -> None:
        self._course, self.dt = course, dt
        self.scheme = schemes.of_order(order, course.hamiltonian.equation)
        self.breakpoints = Breakpoints(course.hamiltonian.equation, dt, course.until)

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """The time is all that these steps need."""

    def forget(self) -> None:
        """Nor do they depend on the state."""

    def advance(self, end: float, poll: Poll) -> bool:
        """Go on to `end`, or else pause, which gives True."""
        return self._course.follow(self.scheme, self._steps(self._course.psi.t, end), poll)

    def _steps(self, t: float, end: float) -> Iterator[tuple[float, float]]:
        slack = self._course.slack
        while t < end:
            following = next_multiple(t, self.dt, slack)
            following = next(iter(self.breakpoints.between(t, following + slack)), following)
            following = end if following > end - slack else following
            # Whole steps get the very same length, so that they share their kinetic factors.
            yield self.dt if abs(following - t - self.dt) < 1e-14 * end else following - t, following
            t = following
