"""The error monitor: it checks the error indicators of a ground state, and of dynamics all through their course."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parbec.accuracy import energy_balance
from parbec.accuracy.advice import Advice
from parbec.accuracy.check_schedule import CheckSchedule
from parbec.accuracy.energy_balance import EnergyBalance
from parbec.accuracy.steep_potential import SteepPotential
from parbec.accuracy.verdict import LIMITS, UNRESOLVED, VERDICTS, Circumstances, Errors, Findings, alarmed_axes, level
from parbec.core import messages
from parbec.core.errors import HealthWarning
from parbec.diagnostics.indicators import Indicators
from parbec.initial.periodicity import discontinuous_axes
from parbec.model.periodic_boundaries import nonperiodic_potentials
from parbec.model.potential_detail import DETAIL_MARGIN, potential_detail
from parbec.spectral.box import Extent
from parbec.terms.base import Term
from parbec.timestepping.coupling_error import Levels
from parbec.timestepping.scheduled import Loop, Scheduled
from parbec.timestepping.solver import State
from parbec.timestepping.stability import Stability

_WALL_PHASE = 2.0  # in one step, beyond which a wall no longer holds
_LOST_PHASE = 1e14  # a double holds no digit of such a phase
_WALL_HEIGHT = 50.0  # in units of the energy scale: ample for a wall
_AT_REST = 0.1  # a core errs as it moves over the grid, and one that was imprinted first sheds its shortest waves
_CORE_WAVENUMBER = 4.0  # over the root of the peak interaction: a spacing of 0.8 healing lengths in a uniform gas


class ErrorMonitor(Scheduled):
    """Gives a HealthWarning when a result becomes marginal or unresolved. `findings` hold for the whole run."""

    key = "monitor"

    def __init__(self, loop: Loop) -> None:
        self._loop, self.findings = loop, Findings()
        self.begin()

    @property
    def verdict(self) -> str | None:
        """The verdict so far, or None before the first check."""
        return self.findings.verdict if self.findings.worst else None

    @property
    def advice(self) -> Advice:
        return Advice(self.findings, self._loop.psi.grid)

    def begin(self) -> None:
        self._balance, self._schedule = EnergyBalance(), CheckSchedule(began=self._loop.psi.t)
        self._open_axes: list[int] | None = None  # which the first check of a task settles
        self._in_interval, self._checked_at = False, math.nan
        self._coupling_errors = [0.0, 0.0]  # up to the start of the present interval, and up to its end

    def next_time(self) -> float:
        if not self._in_interval:
            self()
            self._begin_interval()
        return self._balance.end

    def is_due(self) -> bool:
        steps = self._loop.integrator
        if steps and self._in_interval and self._loop.psi.t >= self._balance.end - steps.slack:
            return True
        return self._loop.finished and (self._loop.solver.changes_psi or bool(self._loop.solver.frequency_errors))

    def __call__(self) -> None:
        """Check the present state, unless that has been done. It may be called at any time."""
        now, steps = self._loop.indicators, self._loop.integrator
        if errors := self._loop.solver.frequency_errors:
            if news := self.findings.add(now.psi.t, errors, Circumstances):
                messages.warn(self.advice.warning(now.psi.t, news, "in the BdG frequencies"), HealthWarning)
        elif self._checked_at != now.psi.t:
            self._checked_at, drift = now.psi.t, self._balance.drift
            if steps and self._in_interval:
                self._in_interval = now.psi.t < self._balance.end - steps.slack
                drift = self._balance.drift_at(now, closing=not self._in_interval)
            self._judge(now, drift / now.row["mass"])

    def state_changed(self) -> None:
        self._balance.uncertainty, self._checked_at = None, math.nan

    def state(self) -> State:
        parts: State = {"findings": self.findings, "balance": self._balance, "schedule": self._schedule}
        flags = {"open_axes": self._open_axes, "in_interval": self._in_interval, "coupling": self._coupling_errors}
        return {name: dataclasses.asdict(part) for name, part in parts.items()} | flags

    def restore(self, state: Mapping[str, Any]) -> None:
        self.findings = Findings(**state.get("findings", {}))
        if "balance" in state:
            self._balance, self._schedule = EnergyBalance(**state["balance"]), CheckSchedule(**state["schedule"])
            self._open_axes, self._in_interval = state["open_axes"], state["in_interval"]
            self._coupling_errors = state.get("coupling", self._coupling_errors)
        elif state.get("first_energy") is not None:  # all that version 1.0 kept
            now = self._loop.indicators
            if not (now.equation.may_change or now.equation.dissipative):
                self._balance.drift = now.row["energy"] - state["first_energy"]

    def condemn(self) -> None:
        """Give the verdict on a state that is no longer finite."""
        findings, loop = self.findings, self._loop
        if findings.verdict != UNRESOLVED:
            findings.level, findings.since = VERDICTS.index(UNRESOLVED), loop.psi.t
            height = SteepPotential(loop.psi, loop.solver.hamiltonian).extremes()[1]
            findings.causes["psi"] = "wall" if height * (findings.dt or 0) > _LOST_PHASE else "infinite"
        messages.warn(self.advice.verdict(), HealthWarning)

    def _begin_interval(self) -> None:
        now, steps = self._loop.indicators, self._loop.integrator
        assert steps is not None
        t, dt, between = now.psi.t, steps.dt, steps.breakpoints.between
        count = self._schedule.steps(now, dt, steps.scheme.order, not self.findings.has_failed, steps.until)
        end, slack = min(float(f"{(math.floor(t / dt + 1e-6) + count) * dt:.15g}"), steps.until), 1e-6 * dt
        end = self._schedule.end_of_interval(t, end, between(t + slack, end - slack))
        may_jump = end == steps.until or bool(between(end - slack, end + slack))
        self._balance = self._balance.next_interval(now, end, not between(t + slack, end - slack), may_jump)
        self._in_interval, before = True, self._coupling_errors[1]
        self._coupling_errors = [before, before + self._coupling_error(now, end)]

    def _coupling_error(self, now: Indicators, end: float) -> float:
        """The error of the populations that fixed steps will make up to `end`. Adaptive ones measure their own."""
        steps, length = self._loop.integrator, end - now.psi.t
        if not (steps and not steps.tolerance and length > 0 and (levels := Levels.of(now, now.psi.t + length / 2))):
            return 0.0
        count = math.ceil(length / steps.dt - 1e-6)
        error = levels.error(steps.scheme, length / count, count)
        allowed = LIMITS[0] * length / (steps.until - self._schedule.began)
        if error > allowed:
            while levels.error(steps.scheme, length / count, count) > allowed / 4 and count < 1e6:
                count = math.ceil(1.5 * count)
            self.findings.coupling_dt = min(self.findings.coupling_dt or math.inf, length / count)
        return error

    def _judge(self, now: Indicators, drift: float) -> None:
        findings, equation, steps = self.findings, now.equation, self._loop.integrator
        if self._open_axes is None:
            self._open_axes, findings.wall_height = now.open_axes, _WALL_HEIGHT * now.energy_scale
            findings.lightest, findings.user_terms = float(equation.atomic_masses.min()), bool(equation.user_terms)
            findings.rotating |= equation.rotating
            _check_degrees(now)
        errors = {"edge": now.boundary_errors(self._open_axes), "tail": self._resolution_errors(now)}
        if steps:
            unabsorbed, elapsed, least = now.unabsorbed_shares, now.psi.t - self._schedule.began, 0.0
            errors["edge"] = [error * share for error, share in zip(errors["edge"], unabsorbed, strict=True)]
            if steps.scheme.order == 2 and (equation.may_change or equation.dissipative):
                least = energy_balance.least_drift(now, steps.dt, elapsed)
            coupling = self._coupling_errors[not self._in_interval]
            errors["drift"] = [max(energy_balance.step_error(now, max(abs(drift), least), elapsed), coupling)]
            findings.dt, findings.order, findings.tolerance = steps.dt, steps.scheme.order, steps.tolerance
            findings.absorbing = max(unabsorbed) < 1
        if not findings.has_failed:
            findings.interaction = max(findings.interaction, now.peak_interaction)
        if news := findings.add(now.psi.t, errors, lambda: self._circumstances(now, errors, drift)):
            messages.warn(self.advice.warning(now.psi.t, news), HealthWarning)

    def _resolution_errors(self, now: Indicators) -> list[float]:
        """Those of the whole spectrum and, at some checks, those of aliasing."""
        errors, moving = now.resolution_errors, self._schedule.intervals > 0
        if self._in_interval or not (self._schedule.wants_aliasing or self._loop.finished):
            return errors
        cores, potential = now.aliasing_errors
        cores, needed = cores * (1 if moving else _AT_REST), np.array(self.findings.wavenumbers or 0 * cores)
        if level(cores.tolist()) and max(cores) > 10 * max(errors):
            healing = math.sqrt(now.peak_interaction * now.equation.atomic_masses.max())
            needed = np.maximum(needed, _CORE_WAVENUMBER * healing)
        if level(potential.tolist()) > level(self.findings.worst.get("tail", [0.0])):
            detail = potential_detail(now.equation, Extent.of(now.grid).reach, now.psi.t, now.psi.t, LIMITS[0] / 100)
            needed = np.maximum(needed, DETAIL_MARGIN * detail)
        self.findings.wavenumbers = needed.tolist()
        return [float(max(each)) for each in zip(errors, cores, potential, strict=True)]

    def _circumstances(self, now: Indicators, errors: Errors, drift: float) -> Circumstances:
        findings, equation, steps = self.findings, now.equation, self._loop.integrator
        potential = SteepPotential(now.psi, now.hamiltonian) if equation.external else None
        potential_jumps = any(nonperiodic_potentials(equation, now.psi.t, now.psi.t))
        known = Circumstances(
            sharp_edge=bool(potential and potential.has_sharp_edge(findings.wall_height / _WALL_HEIGHT)),
            jump=bool(set(alarmed_axes(errors["tail"])) & set(discontinuous_axes(now.psi))) or potential_jumps,
            rotating_box=equation.rotating and not equation.external and {0, 1} <= set(now.filled_axes),
            cut_axes=now.cut_axes,
        )
        if steps is None:
            return dataclasses.replace(known, unbound=now.binding == "gas")
        too_high = potential.energy_above(_WALL_PHASE / steps.dt) if potential and level(errors["drift"]) else 0.0
        # Atoms in the highest modes have much energy, so a balance that is exact and even clears the time step.
        exact = self._balance.uncertainty == 0 and self._balance.work is None and not equation.dissipative
        cleared = exact and errors["drift"][0] < 0.3 * max(*errors["edge"], *errors["tail"])
        stability = Stability(now.grid, findings.lightest, findings.interaction)
        elapsed = now.psi.t - self._schedule.began
        return dataclasses.replace(
            known,
            resonance=not cleared and stability.is_unstable(steps.scheme.order, steps.dt, elapsed),
            collapsing=now.may_collapse and all(term.degree == 1 for term in equation.dissipators),
            high_wall=too_high > 0.2 * abs(drift),
        )


def _check_degrees(now: Indicators) -> None:
    """Warn of a user's term whose potential does not scale with the density as its `degree` says."""
    for term in (term for term in now.equation.user_terms if type(term).energy is Term.energy):
        (halved := now.psi.copy()).stack /= math.sqrt(2)
        energy = now.potential.by_term[term.name]
        ratio = energy / (now.hamiltonian.with_terms(term).potential_energy(halved).by_term[term.name] or math.nan)
        if abs(energy) > 1e-6 * now.energy_scale and abs(ratio / 2**term.degree - 1) > 1e-3:
            problem = f"the energy of the term {term.name} does not go as the density to the power {term.degree:g}"
            messages.warn(f"{problem}, so it is wrong; set the term's degree, or define its energy", HealthWarning)
