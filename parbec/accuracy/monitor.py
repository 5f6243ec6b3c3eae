"""Looking at a state all through its evolution, seldom enough to cost next to nothing.

When to look follows from the steps and from what was seen, never from the clock, so a run gets the same verdict
however it is interrupted.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from parbec.accuracy import verdict
from parbec.accuracy.advice import Adviser, Wording
from parbec.accuracy.check_schedule import Pace
from parbec.accuracy.energy_balance import Account, EnergyBalance
from parbec.accuracy.steep_potential import Walls
from parbec.accuracy.verdict import Circumstances, Findings
from parbec.core.messages import warn_the_caller
from parbec.diagnostics import indicators
from parbec.diagnostics.indicators import Row
from parbec.diagnostics.moments import Measurement, measure
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.wavefunction import Wavefunction
from parbec.terms.loss import ThreeBodyLoss
from parbec.timestepping.breakpoints import Breakpoints
from parbec.timestepping.stability import can_pump

_WALL_PHASE = 2.0  # in one step, beyond which a wall no longer holds
_LOST_PHASE = 1e14  # a double holds no digit of such a phase
_WALL_HEIGHT = 50.0  # in units of the cloud's energy: ample for a wall


class ErrorMonitor:
    """Judges `psi` as it evolves or, until it is told of a step, as a ground state. Every method is collective."""

    def __init__(
        self,
        psi: Wavefunction,
        hamiltonian: Hamiltonian,
        warn: Callable[[str], None] = warn_the_caller,
        wording: Wording | None = None,
        *,
        dt: float | None = None,
        order: int = 2,
    ) -> None:
        self._psi, self._hamiltonian, self._warn, self._wording = psi, hamiltonian, warn, wording or Wording()
        self._dt, self._order = dt, order
        self._tolerance: float | None = None
        self._ledger = EnergyBalance(psi, hamiltonian)
        self._pace = Pace(began=psi.t)
        self._origin: dict[str, Any] = {}  # what the first look settled
        self._latest: Measurement | None = None
        self._stretch_is_open = False
        self.findings = Findings()
        self.binding: str | None = None

    def follow(self, dt: float, order: int, tolerance: float | None) -> None:
        """The steps are these from now on. If they are chosen, the cure for their errors is a lower `tolerance`."""
        self._dt, self._order, self._tolerance = dt, order, tolerance

    def state(self) -> dict[str, Any]:
        """Numbers for JSON, from which `restore` goes on."""
        state: dict[str, Any] = {"findings": dataclasses.asdict(self.findings)}
        if self._dt:
            account = dataclasses.asdict(self._ledger.account)
            pace = dataclasses.asdict(self._pace)
            state |= {"account": account, "pace": pace, "origin": self._origin, "open": self._stretch_is_open}
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up an evolution at the state in `psi`. The caller sets `findings`, with `Findings.stored_in`."""
        if "account" in state:
            self._ledger.account, self._pace = Account(**state["account"]), Pace(**state["pace"])
            self._origin, self._stretch_is_open = state["origin"], state["open"]
        if (
            state.get("first_energy") is not None and self._hamiltonian.equation.conserves_energy
        ):  # all that version 1.0 kept
            self._ledger.account.drift = measure(self._psi, self._hamiltonian).row["energy"] - state["first_energy"]

    @property
    def adviser(self) -> Adviser:
        return Adviser(self.findings, self._wording, self._psi.grid, self._dt, self._order)

    def next_look(self, breakpoints: Breakpoints) -> float:
        """The time of the next look. The steps must end there, and then `look` must be called."""
        if not self._stretch_is_open:
            assert self._dt
            row, t = self.look().row, self._psi.t
            hurry = (
                0.0 if self.findings.verdict == verdict.UNRESOLVED else indicators.attraction(row, self._hamiltonian)
            )
            frequency, points = indicators.frequency(row, self._hamiltonian), math.prod(self._psi.grid.points)
            steps = self._pace.steps(row, hurry, frequency, self._dt, self._order, points, self._ledger.driven)
            end = min(float(f"{(math.floor(t / self._dt + 1e-6) + steps) * self._dt:.15g}"), breakpoints.until)
            slack = 1e-6 * self._dt
            end = self._pace.at_switch(t, end, breakpoints.between(t + slack, end - slack))
            may_jump = end == breakpoints.until or bool(breakpoints.between(end - slack, end + slack))
            self._ledger.open(row, end, smooth=not breakpoints.between(t + slack, end - slack), may_jump=may_jump)
            self._stretch_is_open = True
        return self._ledger.account.end

    def look(self) -> Measurement:
        """Measure and judge the present state, unless that has been done. It may be called at any time."""
        t, account = self._psi.t, self._ledger.account
        if self._latest is None or self._latest.row["t"] != t:
            self._latest = measurement = measure(self._psi, self._hamiltonian)
            closing = self._stretch_is_open and t >= account.end - 1e-6 * (self._dt or 0)
            drift = self._ledger.drift(measurement.row, closing) if self._stretch_is_open else account.drift
            self._stretch_is_open &= not closing
            self._judge(measurement, drift / measurement.row["mass"])
        return self._latest

    def forget(self) -> None:
        """The state has been changed by other means than the equation."""
        self._ledger.void()
        self._latest = None

    def condemn(self) -> None:
        """The field is no longer finite."""
        findings = self.findings
        if findings.verdict != verdict.UNRESOLVED:
            findings.level, findings.since = verdict.VERDICTS.index(verdict.UNRESOLVED), self._psi.t
            walled = Walls(self._psi, self._hamiltonian).extremes()[1] * (self._dt or 0) > _LOST_PHASE
            findings.causes["field"] = "wall" if walled else "infinite"
        self._warn("\n".join(self.adviser.verdict()))

    def _judge(self, measurement: Measurement, drift: float) -> None:
        hamiltonian, row = self._hamiltonian, measurement.row
        measurement = indicators.without_noise(measurement, hamiltonian, self.findings.stray)
        details = self.findings.details
        if not self._origin:
            self._origin = {
                "open": indicators.open_axes(row, hamiltonian),
                "scale": indicators.energy_scale(row, hamiltonian),
            }
            details["lightest"] = float(hamiltonian.equation.atomic_masses.min())
            details["cap"] = _WALL_HEIGHT * self._origin["scale"]
            details["turning"] = details.get("turning") or not hamiltonian.equation.omega.absent
            if not self._dt:
                self.binding = indicators.binding(row, hamiltonian)
        seen = {
            "edge": indicators.edge_errors(measurement, hamiltonian, self._origin["open"]),
            "tail": indicators.tail_errors(measurement, hamiltonian),
        }
        if self._dt:
            returning, elapsed = indicators.returning_shares(row, hamiltonian), row["t"] - self._pace.began
            seen["edge"] = [error * share for error, share in zip(seen["edge"], returning, strict=True)]
            hidden = 0.0
            if self._order == 2 and not hamiltonian.equation.conserves_energy:
                hidden = indicators.least_drift(self._dt, elapsed, row, hamiltonian)
            seen["drift"] = [indicators.step_error(max(abs(drift), hidden), elapsed, row, hamiltonian)]
            details["tolerance"], details["steps"] = self._tolerance, (self._dt, self._order)
            details["absorbing"] = max(returning) < 1
        if self.findings.verdict != verdict.UNRESOLVED:
            details["interaction"] = max(details.get("interaction", 0.0), indicators.peak_interaction(row))
        if news := self.findings.weigh(row["t"], seen, lambda: self._inquire(row, seen, drift)):
            self._warn(self.adviser.warning(row["t"], news))

    def _inquire(self, row: Row, seen: verdict.Signs, drift: float) -> Circumstances:
        psi, model, dt = self._psi, self._hamiltonian.equation, self._dt
        if dt is None:
            return Circumstances(unbound=self.binding == "gas", cut_axes=indicators.cut_axes(row, self._hamiltonian))
        high_wall = sharp_edge = False
        if indicators.has_potential(self._hamiltonian):
            walls = Walls(psi, self._hamiltonian)
            moves = not model.omega.absent or self._ledger.moving_potential
            sharp_edge = moves and walls.have_sharp_edge(self._origin["scale"])
            if verdict.level(seen["drift"]):
                high_wall = walls.energy_above(_WALL_PHASE / dt) > 0.2 * abs(drift)
        # Pumped atoms gain much energy, so an account that is exact and balanced clears the step.
        exact = self._ledger.account.doubt == 0 and self._ledger.account.work is None and not model.dissipative
        cleared = exact and seen["drift"][0] < 0.3 * max(*seen["edge"], *seen["tail"])
        interaction, elapsed = self.findings.details["interaction"], psi.t - self._pace.began
        at_risk = can_pump(psi.grid, self._order, interaction, dt, elapsed, model.atomic_masses.min())
        return Circumstances(
            pumping=at_risk and not cleared,
            collapsing=not model[ThreeBodyLoss].present and indicators.may_collapse(row, self._hamiltonian),
            high_wall=high_wall,
            sharp_edge=sharp_edge,
            cut_axes=indicators.cut_axes(row, self._hamiltonian),
        )
