"""The energy balance: what the energy has gained, less the work that time-dependent parameters have done.

It is kept from one check to the next. Over such an interval the work is the mean of what the change of the Hamiltonian
does to the first state and to the last. That is an estimate, and only what lies beyond its uncertainty counts as
energy drift. A discontinuity comes at a check, where the state is known, so its work is exact.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from parbec.core.arrays import Array
from parbec.diagnostics.indicators import Indicators

_INSIDE = 1e-7  # the share of an interval by which its ends are moved in, to be on its side of a jump
# Where in an interval the parameters are sampled: unevenly, so that no period of theirs is missed.
_SAMPLES = [_INSIDE, *sorted(n * (math.sqrt(5) - 1) / 2 % 1 for n in range(1, 13)), 1 - _INSIDE]
# The state in between may alter the work by this share of all that a ramp could do: if it is at rest, and at most.
_UNCERTAINTY = (0.01, 0.5)
_DETOUR = 4.0  # a parameter that turns back may do so more often than its samples show
_LOSS = 10.0  # a lost atom changes the energy by less than this many times the energy scale
_LONGEST = 100.0  # a bound on the error of the time step over the relative drift
_HIDDEN = 0.5  # a margin, so that an estimate which rests on no measured drift gives no false alarm


@dataclass
class EnergyBalance:
    """The balance of the whole cloud over the interval from `start` to `end`. It is stored in checkpoints."""

    drift: float = 0.0  # up to the start
    start: float = 0.0
    end: float = 0.0
    norm: float = 1.0  # at the start
    may_jump: bool = True  # whether the Hamiltonian may, at the end
    energy: float = 0.0  # at the start
    work: float | None = None  # on the first state; None if the Hamiltonian is constant
    uncertainty: float | None = 0.0  # None if the work cannot be told
    most_work: float = 0.0  # of the parameters, were they linear in time
    shape: list[float] = field(default_factory=list)  # of the first state
    motion: float = 0.0  # how much the shape has lately changed in an interval

    def next_interval(self, now: Indicators, end: float, smooth: bool, may_jump: bool) -> "EnergyBalance":
        """The balance from `now` to `end`. If that interval is `smooth`, it holds no discontinuity."""
        start, norm = now.psi.t, now.row["mass"]
        new = EnergyBalance(self.drift, start, end, norm, may_jump, norm * now.row["energy"])
        new.shape, new.motion = _shape(now), self._motion(now)
        if not smooth:
            new.uncertainty = None
        elif now.equation.may_change:
            times = [start + share * (end - start) for share in _SAMPLES]
            new.most_work, new.uncertainty = (norm * bound for bound in _bounds(now, times))
            jump = _work(now, times[0]) if self.may_jump else 0.0
            new.energy += jump
            if new.most_work or new.uncertainty or has_moving_potential(now):
                new.work = _work(now, times[-1]) - jump
        return new

    def drift_at(self, now: Indicators, closing: bool) -> float:
        """The energy that is unaccounted for, at a state within the interval or, when `closing`, at its end."""
        if self.uncertainty is None or (self.work is not None and not closing):
            return self.drift
        norm, uncertainty = now.row["mass"], self.uncertainty
        first, last = (self.start + share * (self.end - self.start) for share in (_INSIDE, 1 - _INSIDE))
        jump = _work(now, last) if now.equation.may_change and closing and self.may_jump else 0.0
        energy = norm * now.row["energy"] + jump
        if self.work is not None:
            work = jump - _work(now, first)
            energy -= (self.work + work) / 2
            share = min(_UNCERTAINTY[0] + 3 * self._motion(now), _UNCERTAINTY[1])
            uncertainty += abs(self.work - work) + self.most_work * share
        drift = self.drift + energy - self.energy
        if now.equation.dissipative:  # which may take any amount away
            drift = max(0.0, drift - _LOSS * abs(self.norm - norm) * now.energy_scale)
        drift = math.copysign(max(0.0, abs(drift) - uncertainty), drift)
        if closing:
            self.drift = drift
        return drift

    def _motion(self, now: Indicators) -> float:
        return max([0.9 * self.motion, *(abs(new - old) for new, old in zip(_shape(now), self.shape, strict=False))])


def step_error(now: Indicators, drift: float, elapsed: float) -> float:
    """The relative error that the time step has made, given the energy drift of one atom.

    Splitting keeps the drift bounded, but it detunes the collective modes, and that adds up with time.
    """
    return abs(drift) / now.energy_scale * min(2 + now.frequency * elapsed / 2, _LONGEST)


def least_drift(now: Indicators, dt: float, elapsed: float) -> float:
    """The drift of Strang splitting, however well a drive hides it: about dt^2 <F^2> / 24, for a force F.

    By the virial theorem, the force on a confined cloud is at least twice its kinetic energy over its width.
    """
    kinetic = min(now.row["energy_kinetic"], now.energy_scale - now.row["energy_kinetic"])
    width = math.hypot(*now.widths)
    developed = min(1.0, 2 * kinetic * (elapsed / width) ** 2)  # the error needs a part of a period to appear
    return _HIDDEN * developed * (dt * 2 * kinetic / width) ** 2 / 24


def has_moving_potential(now: Indicators) -> bool:
    """Whether a function of position also depends on time."""
    return not all(function.steady for _, function in now.equation.functions)


def _shape(now: Indicators) -> list[float]:
    """Numbers that move by about 1 when the state changes altogether."""
    shares = [now.row[f"energy_{name}"] / now.energy_scale for name in now.equation.term_names]
    return [*(2 * math.log(width) for width in now.widths), math.asinh(now.row["lz"]), *shares]


def _work(now: Indicators, t: float) -> float:
    """What the energy of the present state would gain if the Hamiltonian became that of the time `t`."""
    row = now.row
    rest = row["energy_kinetic"] - now.equation.omega(t) * row["lz"] - row["energy"]
    return sum(now.hamiltonian.potential_energy(now.psi.at_time(t)).by_term.values()) + row["mass"] * rest


def _bounds(now: Indicators, times: list[float]) -> tuple[float, float]:
    """`most_work` and `uncertainty` for one atom, judged by the paths that the parameters take."""
    most_work, uncertainty, paths = 0.0, 0.0, []
    for ramp in now.equation.ramps:
        path = np.array([[ramp(t)] for t in times])
        chord, detour = _lengths(path)
        force = 2 * now.energy_scale / float(np.abs(path).max() or 1)  # a term goes at most as its parameter's square
        most_work, uncertainty = most_work + force * chord, uncertainty + force * _DETOUR * detour
    if has_moving_potential(now):
        paths.append(_sampled_potential(now, times))
    if now.equation.user_terms:
        paths.append(_sampled_user_terms(now, times))
    for chord, detour in map(_lengths, paths):  # even a slight motion of the cloud can change such a force
        uncertainty += _UNCERTAINTY[1] * chord + _DETOUR * detour
    return most_work, uncertainty


def _sampled_potential(now: Indicators, times: list[float]) -> Array:
    """The moving potentials at each time, on a coarse lattice over the cloud."""
    grid, axes = now.grid, []
    for name, width, side in zip("xyz", now.widths, grid.size, strict=False):
        offsets = width * np.linspace(-2, 2, 17 if grid.dim == 2 else 7)
        axes.append(np.clip(now.row[f"center_{name}"] + offsets, -side / 2, side / 2))
    points = [axis.reshape(1, -1) for axis in np.meshgrid(*axes)]
    moving = [function for _, function in now.equation.functions if not function.steady]
    samples = [[np.broadcast_to(each(*points, t), points[0].shape)[0] for t in times] for each in moving]
    return np.nan_to_num(np.hstack(samples))


def _sampled_user_terms(now: Indicators, times: list[float]) -> Array:
    """How far each of the user's potentials moves from its first value, as an RMS over the cloud, at a few times.

    They can be evaluated only on the whole grid, so there are few samples, and the path is taken to be long.
    """
    psi, density, rows = now.psi, now.psi.density() / now.row["mass"], []
    first, later = np.empty((2, *psi.stack.shape))
    for term in now.equation.user_terms:
        alone, squares = now.hamiltonian.with_terms(term), []
        alone.potential_energy(psi.at_time(times[0]), first)
        for t in (times[5], times[-1]):
            alone.potential_energy(psi.at_time(t), later)
            squares.append(now.grid.integrate(np.square(later - first).max(axis=0) * density))
        rows.append(2 * _DETOUR * np.sqrt([0.0, *squares]))
    return np.transpose(rows)


def _lengths(path: Array) -> tuple[float, float]:
    """The longest chord and detour among the columns of a path, which has a row for each time."""
    chords = np.abs(path[-1] - path[0])
    return float(chords.max()), max(0.0, float(np.max(np.abs(np.diff(path, axis=0)).sum(axis=0) - chords)))
