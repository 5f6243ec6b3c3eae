"""The modes of a harmonic trap along one axis, or the plane waves of one that repeats. It needs no MPI."""

import math
from typing import NamedTuple

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.model.equation import Equation
from parbec.spectral.box import AXES, MAX_POINTS, Extent, Mesh

MAX_MODES = 10**7
LEAST_ROOM, AMPLE_ROOM = 1.5, 3.0  # oscillator lengths beyond the highest mode's turning point


class TrapModes(NamedTuple):
    """The modes along one axis, up to some energy above the lowest."""

    energies: Array
    length: float  # the oscillator's, or the cell's
    repeats: bool

    def reach(self, room: float) -> tuple[float, float]:
        """The extent of the highest mode in position and in wavenumber, with `room` beyond its turning point."""
        if self.repeats:
            return self.length / 2, (len(self.energies) + 1) * math.pi / self.length
        turning = math.sqrt(2 * len(self.energies) - 1) + room
        return turning * self.length, turning / self.length

    def at(self, x: Array) -> Array:
        """The normalised modes at the points x, one in each row."""
        count = len(self.energies)
        if self.repeats:
            return np.exp(2j * math.pi * np.outer(_harmonics(count), x) / self.length) / math.sqrt(self.length)
        u, modes = x / self.length, np.zeros((count, len(x)))
        # Hermite's recurrence, with the size kept apart as a logarithm, since far out the Gaussian underflows.
        below, mode, logarithm = np.zeros(len(x)), np.ones(len(x)), -(u**2) / 2 - math.log(math.pi * self.length**2) / 4
        for n in range(count):
            modes[n] = mode * np.exp(logarithm)
            below, mode = mode, math.sqrt(2 / (n + 1)) * u * mode - math.sqrt(n / (n + 1)) * below
            size = np.maximum(np.abs(mode), 1)
            below, mode, logarithm = below / size, mode / size, logarithm + np.log(size)
        return modes


def modes_by_axis(equation: Equation, t: float, cutoff: float) -> list[list[TrapModes]]:
    """The modes up to the energy `cutoff`, indexed by component and axis."""
    cutoff, box, found = values.positive(cutoff, "cutoff") * (1 + 1e-9), equation.box, []
    for mass, gammas in zip(equation.atomic_masses, equation.trap_frequencies(t), strict=True):
        own = []
        for axis, (gamma, side) in enumerate(zip(gammas, box.size, strict=True)):
            if box.repeating[axis]:
                lowest = (2 * math.pi / side) ** 2 / (2 * mass)
                count = 1 + 2 * int(min(math.sqrt(cutoff / lowest), MAX_POINTS))
                own.append(TrapModes(lowest * _harmonics(count) ** 2, side, True))
            elif gamma:
                count = 1 + int(min(cutoff / gamma, MAX_POINTS))
                own.append(TrapModes(gamma * np.arange(count), (mass * gamma) ** -0.5, False))
            else:
                problem = f"counts the trap's modes, but until then there is no trap along {AXES[axis]}"
                raise InputError(problem, "cutoff")
        counts = [len(modes.energies) for modes in own]
        if math.prod(counts) > 6 * MAX_MODES or max(counts) > MAX_POINTS:
            raise InputError(f"takes in too many modes; the limit is about {MAX_MODES:,}, so lower it", "cutoff")
        if max(counts) == 1:
            raise InputError("is below the trap's first excited mode, so it would add nothing; raise it", "cutoff")
        found.append(own)
    return found


def extent_of(each: list[list[TrapModes]], room: float) -> Extent:
    """The extent that holds all the modes."""
    return Extent(*np.max([[modes.reach(room) for modes in own] for own in each], axis=0).T)


def require_room(each: list[list[TrapModes]], mesh: Mesh, open_: Array | None = None) -> None:
    """Refuse modes that the grid cannot hold. `open_` says, like an `Extent`, where an automatic grid may grow."""
    needed = extent_of(each, LEAST_ROOM)
    short = np.greater(needed, np.multiply(Extent.of(mesh), 1 + 1e-9)) & (True if open_ is None else ~open_)
    for kind, axis in np.argwhere(short):
        factor = needed[kind][axis] / Extent.of(mesh)[kind][axis]
        cure = f"a box {factor:.2f} times as long" if kind == 0 else f"a grid {factor:.2f} times as fine"
        raise InputError(f"takes in modes that need {cure} along {AXES[axis]}; give that, or lower it", "cutoff")


def _harmonics(count: int) -> Array:
    """0, 1, -1, 2, -2, ..."""
    index = np.arange(count)
    return np.asarray((index + 1) // 2 * (2 * (index % 2) - 1))
