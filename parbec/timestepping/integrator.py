"""Time integration with a fixed step, and what it shares with the adaptive one."""

import math
from collections.abc import Iterator

from parbec.core import messages
from parbec.core.errors import ParbecError
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel.collective import anywhere
from parbec.physics.frame import Frame
from parbec.physics.wavefunction import Wavefunction
from parbec.timestepping import schemes
from parbec.timestepping.breakpoints import Breakpoints
from parbec.timestepping.schemes import Scheme, Step
from parbec.timestepping.solver import Poll, Solver
from parbec.timestepping.stepper import Stepper


class NotFinite(ParbecError):
    """psi has overflowed, or holds a NaN."""


def next_multiple(t: float, interval: float, slack: float) -> float:
    """The first multiple of `interval` that lies clearly after `t`."""
    multiple = (math.floor((t + slack) / interval) + 1) * interval
    return float(f"{multiple:.15g}")  # 0.3, not 0.30000000000000004


class Integrator(Solver):
    """A solver that takes time steps up to `until`. They end on the model's `breakpoints`.

    Two times that are closer than `slack` are one time, seen through round-off. It is far below `shortest`, the least
    interval that matters. `reached` is the end of the latest step, while `psi.t` may still lag behind.
    """

    dt: float
    scheme: Scheme
    breakpoints: Breakpoints
    tolerance: float | None = None  # if the step is adaptive

    def __init__(self, psi: Wavefunction, hamiltonian: Hamiltonian, until: float, shortest: float) -> None:
        super().__init__(psi, hamiltonian)
        self.until, self.reached, self.slack = until, psi.t, 1e-6 * min(shortest, abs(until) or 1.0)
        self._frame = Frame(hamiltonian.equation.omega, psi.t, psi.angle, until)
        self._stepper = Stepper(hamiltonian, self._frame)

    @property
    def finished(self) -> bool:
        return self.psi.t >= self.until - self.slack

    def advance(self, end: float, poll: Poll) -> bool:
        start, end = self.psi.t, min(end, self.until)
        ramps = [(ramp, ramp(end)) for ramp in self.hamiltonian.equation.ramps if ramp.is_python]
        self._frame.anchor(start, self.psi.angle)
        interrupted = self._take_steps(end, poll)
        for ramp, value in ramps:  # one that reads psi would have seen it in the middle of a step
            if anywhere(self.psi.grid.comm, ramp(end) != value):
                raise ramp.impure(end)
        if anywhere(self.psi.grid.comm, not self._stepper.finite) or not math.isfinite(self.psi.mass()):
            when = f"between t = {messages.show(start, 'ms')} and t = {messages.show(self.psi.t, 'ms')}"
            cure = "look for a potential that is infinite or far too high somewhere, or a collapse"
            raise NotFinite(f"psi stopped being finite (NaN) {when}; {cure}")
        return interrupted

    def parameters_changed(self) -> None:
        """A callback has changed what a Python function of time gives, and so perhaps its breakpoints."""
        old = self.breakpoints
        self.breakpoints = Breakpoints(self.hamiltonian.equation, old.dt, old.until, old.joined)

    def _take_steps(self, end: float, poll: Poll) -> bool:
        raise NotImplementedError

    def _is_interrupted(self, poll: Poll, t: float) -> bool:
        self.reached = t
        return anywhere(self.psi.grid.comm, poll() or not self._stepper.finite)

    def _follow(self, steps: Iterator[tuple[float, float]], poll: Poll) -> bool:
        """Take steps, each given by its length and its end, and tell whether they were interrupted."""
        self.reached, interrupted = self.psi.t, False

        def polled() -> Iterator[Step]:
            nonlocal interrupted
            for length, end in steps:
                yield self.reached, length
                if interrupted := self._is_interrupted(poll, end):
                    return

        self._stepper.advance(self.psi, self.scheme, polled())
        self._stepper.set_time(self.psi, self.reached)
        return interrupted


class FixedSteps(Integrator):
    """Steps that end on the multiples of `dt`, among other times, so that they can resume from the time alone."""

    def __init__(
        self,
        psi: Wavefunction,
        hamiltonian: Hamiltonian,
        until: float,
        dt: float,
        order: int = 2,
        every: float = math.inf,
    ) -> None:
        super().__init__(psi, hamiltonian, until, min(dt, every))
        self.dt, self.scheme = dt, schemes.of_order(order, hamiltonian.equation)
        self.breakpoints = Breakpoints(hamiltonian.equation, dt, until)

    def _take_steps(self, end: float, poll: Poll) -> bool:
        return self._follow(self._steps(self.psi.t, end), poll)

    def _steps(self, t: float, end: float) -> Iterator[tuple[float, float]]:
        while t < end:
            following = next_multiple(t, self.dt, self.slack)
            following = next(iter(self.breakpoints.between(t, following + self.slack)), following)
            following = end if following > end - self.slack else following
            # Whole steps get the very same length, so that they share their kinetic propagators.
            yield self.dt if abs(following - t - self.dt) < 1e-14 * end else following - t, following
            t = following
