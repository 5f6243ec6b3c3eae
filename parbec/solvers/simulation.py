"""The time loop: schedules, callbacks and stopping. It knows no physics."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parbec.analysis.health.watcher import Watcher
from parbec.basics import values
from parbec.basics.errors import InputError, ParbecError
from parbec.parallel.collective import anywhere
from parbec.physics.frame import Frame
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.model import Model
from parbec.physics.timetable import Timetable
from parbec.physics.wavefunction import Wavefunction
from parbec.solvers.schemes import Step
from parbec.solvers.stepper import Stepper

Poll = Callable[[float], object]


@dataclass(frozen=True)
class Callback:
    """`function(psi)` is called on all ranks at the start, at each multiple of `every`, and at the end.

    It may return True, on any rank, to end the evolution there.
    """

    function: Callable[[Wavefunction], object]
    every: float | None = None

    def __post_init__(self) -> None:
        if self.every is not None:
            values.positive(self.every, "every")


class Simulation:
    """Steps end on the multiples of `dt`, on the callbacks' times and where the model switches, so a run can resume
    from its time alone. A `watcher` looks at the state at times of its own choosing, which shorten no step.
    """

    def __init__(
        self,
        psi: Wavefunction,
        hamiltonian: Hamiltonian,
        *,
        until: float,
        dt: float,
        order: int = 2,
        callbacks: Sequence[Callback] = (),
        watcher: Watcher | None = None,
    ) -> None:
        hamiltonian.require_fit(psi)
        self.psi = psi
        self._watcher = watcher
        self.until = values.number(until, "until")
        self._dt = values.positive(dt, "dt")
        self._callbacks = callbacks
        # Times closer than this are one time, seen through rounding.
        self._slack = 1e-6 * min([self._dt, self.until or self._dt, *(c.every for c in callbacks if c.every)])
        if self.until < psi.t - self._slack:
            raise InputError(f"is {until:g}, but the state is already at t = {psi.t:g}", "until")
        if order not in (2, 4, 6):
            raise InputError(f"must be 2, 4 or 6, not {values.shown(order)}", "order")
        if order != 2 and hamiltonian.equation.dissipative:
            raise InputError("must be 2 with loss or damping, as higher orders take steps back in time", "order")
        self._frame = Frame(hamiltonian.equation.omega, psi.t, psi.angle)
        self._timetable = Timetable(hamiltonian.equation, self._dt, self.until)
        self._stepper = Stepper(hamiltonian, self._frame, order)
        self._reached = psi.t
        self._paused = self._ended = False

    @property
    def finished(self) -> bool:
        return self._ended or self.psi.t >= self.until - self._slack

    def start(self) -> None:
        """Show the first state to every callback. A resumed run leaves this out."""
        self._call(self._callbacks)

    def run(self, poll: Poll = lambda t: False) -> bool:
        """Go on until finished, which gives True, or until `poll(t)`, called after each step, is true on some rank."""
        psi, watcher = self.psi, self._watcher
        self._paused = False
        while not (self.finished or self._paused):
            start = psi.t
            times = [self._next_multiple(start, c.every) if c.every else self.until for c in self._callbacks]
            end = min([self.until, *times])
            look = watcher.next_look(self._timetable) if watcher else math.inf
            self._stepper.advance(psi, self._steps(start, look if look < end - self._slack else end, poll))
            psi.t, psi.angle = self._reached, self._frame.angle(self._reached)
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

    def _call(self, callbacks: Sequence[Callback]) -> None:
        answers = [callback.function(self.psi) for callback in callbacks]
        self._ended = anywhere(self.psi.grid.comm, any(map(_is_yes, answers)))

    def _next_multiple(self, t: float, interval: float) -> float:
        multiple = (math.floor((t + self._slack) / interval) + 1) * interval
        return float(f"{multiple:.15g}")  # 0.3, not 0.30000000000000004

    def _steps(self, t: float, end: float, poll: Poll) -> Iterator[Step]:
        while t < end and not self._paused:
            following = self._next_multiple(t, self._dt)
            following = next(iter(self._timetable.between(t, following + self._slack)), following)
            self._reached = end if following > end - self._slack else following
            length = self._reached - t
            # Whole steps get the very same length, so that they share their kinetic factors.
            yield t, self._dt if abs(length - self._dt) < 1e-14 * end else length
            t = self._reached
            self._paused = anywhere(self.psi.grid.comm, poll(t) or not self._stepper.finite)


def _is_yes(answer: object) -> bool:
    """Only a real True stops a run, not whatever a lambda happens to return."""
    return answer is True or answer is np.True_


def evolve(
    psi: Wavefunction, model: Model, *, until: float, dt: float, order: int = 2, callbacks: Sequence[Callback] = ()
) -> None:
    """Advance `psi` in place from `psi.t` to the time `until`, by splitting of order 2, 4 or 6.

    Gives a HealthWarning, on all ranks, when the box, the mesh or the step spoils the result.
    """
    hamiltonian = Hamiltonian(psi.grid, model)
    watcher = Watcher(psi, hamiltonian, dt=dt, order=order)
    callbacks = [Callback(_minding_changes(c.function, watcher), c.every) for c in callbacks]
    simulation = Simulation(psi, hamiltonian, until=until, dt=dt, order=order, callbacks=callbacks, watcher=watcher)
    simulation.start()
    simulation.run()
    watcher.look()  # a callback may have ended the run between two looks


def _minding_changes(function: Callable[[Wavefunction], object], watcher: Watcher) -> Callable[[Wavefunction], object]:
    """A callback may kick the state, and the energy that this brings is no drift."""

    def call(psi: Wavefunction) -> object:
        sample = psi.stack.reshape(-1)[::31]
        before = sample.copy()
        answer = function(psi)
        if anywhere(psi.grid.comm, not np.array_equal(sample, before)):
            watcher.forget()
        return answer

    return call
