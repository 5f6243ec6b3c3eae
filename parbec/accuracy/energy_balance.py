"""The energy's account: what it has gained, less the work that ramps have done.

The account is kept from one look to the next. Over such a stretch the work is the mean of what the change of the
Hamiltonian does to the first state and to the last. That is an estimate, and only what lies beyond its doubt counts
as drift. A jump comes at a look, where the state is known, so its work is exact.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from parbec.core.arrays import Array
from parbec.diagnostics.indicators import Row, energy_scale, has_own_terms, spread
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.wavefunction import Wavefunction
from parbec.terms.external import External

_INSIDE = 1e-7  # the share of a stretch by which its ends are moved in, to be on its side of a jump
# Where in a stretch the ramps are sampled: unevenly, so that no period of theirs is missed.
_SAMPLES = [_INSIDE, *sorted(n * (math.sqrt(5) - 1) / 2 % 1 for n in range(1, 13)), 1 - _INSIDE]
# The state in between may alter the work by this share of all that a ramp could do: if it is quiet, and if it is not.
_DOUBT = (0.01, 0.5)
_DETOUR = 4.0  # a ramp that turns back may do so more often than its samples show
_LOSS = 10.0  # a lost atom changes the energy by less than this many times the sum of the terms' sizes


@dataclass
class Account:
    """Energies are those of the whole cloud."""

    drift: float = 0.0  # at the start of the stretch
    start: float = 0.0
    end: float = 0.0
    mass: float = 1.0
    may_jump: bool = True  # whether the Hamiltonian may, at the end
    energy: float = 0.0  # at the start
    work: float | None = None  # on the first state; None if the Hamiltonian stands still
    doubt: float | None = 0.0  # None if the work cannot be told
    reach: float = 0.0  # a bound on the work of the ramps, were they straight
    shape: list[float] = field(default_factory=list)  # of the first state
    unrest: float = 0.0  # how much the shape has lately changed in a stretch


class EnergyBalance:
    def __init__(self, psi: Wavefunction, hamiltonian: Hamiltonian) -> None:
        self._psi, self._hamiltonian, self._model = psi, hamiltonian, hamiltonian.equation
        self._moving = [potential for _, potential in self._model[External].computed if not potential.steady]
        self.moving_potential = bool(self._moving)
        self.driven = self.moving_potential or bool(self._model.ramps)
        self.account = Account()

    def open(self, row: Row, end: float, smooth: bool, may_jump: bool) -> None:
        """Begin a stretch at the state of `row`. If it is `smooth`, nothing switches before its `end`."""
        start, mass, unrest, jumped = row["t"], row["mass"], self._unrest(row), self.account.may_jump
        account = self.account = Account(self.account.drift, start, end, mass, may_jump, mass * row["energy"])
        account.shape, account.unrest = self._shape(row), unrest
        if not smooth or has_own_terms(self._hamiltonian):
            account.doubt = None
        elif self.driven:
            times = [start + share * (end - start) for share in _SAMPLES]
            account.reach, account.doubt = (mass * bound for bound in self._bounds(row, times))
            jump = self._work(row, times[0]) if jumped else 0.0
            account.energy += jump
            if account.reach or account.doubt or self.moving_potential:
                account.work = self._work(row, times[-1]) - jump

    def void(self) -> None:
        """Someone has changed the state, so this stretch tells nothing."""
        self.account.doubt = None

    def drift(self, row: Row, closing: bool) -> float:
        """The energy that is unaccounted for, at a state within the stretch or, when `closing`, at its end."""
        account, mass = self.account, row["mass"]
        if account.doubt is None or (account.work is not None and not closing):
            return account.drift
        energy, doubt = mass * row["energy"], account.doubt
        first, last = (account.start + share * (account.end - account.start) for share in (_INSIDE, 1 - _INSIDE))
        jump = self._work(row, last) if self.driven and closing and account.may_jump else 0.0
        energy += jump
        if account.work is not None:
            work = jump - self._work(row, first)
            energy -= (account.work + work) / 2
            doubt += abs(account.work - work) + account.reach * min(_DOUBT[0] + 3 * self._unrest(row), _DOUBT[1])
        drift = account.drift + energy - account.energy
        if self._model.dissipative:  # which may take any amount away
            lost = abs(account.mass - mass)
            drift = max(0.0, drift - _LOSS * lost * energy_scale(row, self._hamiltonian))
        drift = math.copysign(max(0.0, abs(drift) - doubt), drift)
        if closing:
            account.drift = drift
        return drift

    def _shape(self, row: Row) -> list[float]:
        """Numbers that move by about 1 when the state changes altogether."""
        scale, axes = energy_scale(row, self._hamiltonian), range(self._psi.grid.dim)
        shares = [row[f"energy_{name}"] / scale for name in self._model.term_names]
        return [*(2 * math.log(spread(row, axis)) for axis in axes), math.asinh(row["lz"]), *shares]

    def _unrest(self, row: Row) -> float:
        changes = [abs(now - then) for now, then in zip(self._shape(row), self.account.shape, strict=False)]
        return max([0.9 * self.account.unrest, *changes])

    def _work(self, row: Row, t: float) -> float:
        """What the energy of the state of `row` would gain if the Hamiltonian became that of time `t`."""
        psi, now = self._psi, self._psi.t
        try:
            psi.t = t
            potential = sum(self._hamiltonian.potential_energy(psi).by_term.values())
        finally:
            psi.t = now
        return potential + row["mass"] * (row["energy_kinetic"] - self._model.omega(t) * row["lz"] - row["energy"])

    def _bounds(self, row: Row, times: list[float]) -> tuple[float, float]:
        """The reach and the doubt for one atom, judged by the paths that the parameters take."""
        scale, reach, doubt = energy_scale(row, self._hamiltonian), 0.0, 0.0
        for ramp in self._model.ramps:
            path = np.array([[ramp(t)] for t in times])
            chord, detour = _lengths(path)
            force = 2 * scale / float(np.abs(path).max() or 1)  # a term goes at most as its parameter's square
            reach, doubt = reach + force * chord, doubt + force * _DETOUR * detour
        if self.moving_potential:  # whose force even a slight motion of the cloud can change
            chord, detour = _lengths(self._probed(row, times))
            doubt += _DOUBT[1] * chord + _DETOUR * detour
        return reach, doubt

    def _probed(self, row: Row, times: list[float]) -> Array:
        """The potential at each time, on a coarse lattice over the cloud."""
        grid, axes = self._psi.grid, []
        for axis, side in enumerate(grid.size):
            offsets = spread(row, axis) * np.linspace(-2, 2, 17 if grid.dim == 2 else 7)
            axes.append(np.clip(row[f"center_{'xyz'[axis]}"] + offsets, -side / 2, side / 2))
        points = [axis.reshape(1, -1) for axis in np.meshgrid(*axes)]
        probed = [[np.broadcast_to(each(*points, t), points[0].shape)[0] for t in times] for each in self._moving]
        return np.nan_to_num(np.hstack(probed))


def _lengths(path: Array) -> tuple[float, float]:
    """The longest chord and detour among the columns of a path, which has a row for each time."""
    chords = np.abs(path[-1] - path[0])
    return float(chords.max()), max(0.0, float(np.max(np.abs(np.diff(path, axis=0)).sum(axis=0) - chords)))
