"""The lowest few states that an energy minimisation has met."""

import copy
from collections.abc import Mapping, Sequence

from parbec.core.arrays import Array
from parbec.groundstate.ground_state_task import SINGLE
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid

_ROUNDING = 1e-9  # guesses that reach the same state differ by this, which must not decide between them
_SAME = 1e-6  # loosely relaxed states whose energies are this close, relative to their size, count as one


class Candidates:
    """Loosely relaxed stacks on psi's grid, the lowest first. They are kept in single precision."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.energies: list[float] = []
        self._stacks: list[Array] = []

    def is_beaten_by(self, energy: float) -> bool:
        """Whether that energy is below all that are kept."""
        return not self.energies or energy < self.energies[0] - _ROUNDING

    def offer(self, psi: Wavefunction, energy: float, room: int) -> bool:
        """Keep psi if it is among the `room` lowest distinct states. Returns whether it is the lowest."""
        place = sum(energy >= other - _ROUNDING for other in self.energies)
        twins = [index for index, other in enumerate(self.energies) if abs(energy - other) < _SAME * abs(energy)]
        if place < room and all(index >= place for index in twins):
            for index in reversed(twins):
                del self.energies[index], self._stacks[index]
            del self.energies[room - 1 :], self._stacks[room - 1 :]
            self.energies.insert(place, energy)
            self._stacks.insert(place, psi.stack.astype(SINGLE))
        return place == 0

    def recall(self, psi: Wavefunction) -> None:
        """Put the lowest into psi."""
        psi.stack[...] = self._stacks[0]

    def pop_into(self, out: Array) -> bool:
        """Give up the lowest, if there is any."""
        if not self.energies:
            return False
        out[...] = self._stacks.pop(0)
        del self.energies[0]
        return True

    def take_rivals(self, other: "Candidates", gap: float, most: int) -> None:
        """Empty it, and keep those of its `most` lowest states that lie within `gap` of the lowest, but for that."""
        count = min(most, sum(energy <= other.energies[0] + gap for energy in other.energies))
        self.energies, self._stacks = other.energies[1:count], other._stacks[1:count]
        other.clear()

    def clear(self) -> None:
        self.energies, self._stacks = [], []

    def regrid(self, psi: Wavefunction, grid: Grid) -> None:
        """Move from psi's grid to another."""
        for index, stack in enumerate(self._stacks):
            state = copy.copy(psi)
            state.stack = stack.astype(complex)
            state.regrid(grid)
            self._stacks[index] = state.stack.astype(SINGLE)

    def fields(self) -> dict[str, Array]:
        return {self._key(index): stack for index, stack in enumerate(self._stacks)}

    def restore(self, energies: Sequence[float], fields: Mapping[str, Array]) -> None:
        self.energies = list(energies)
        self._stacks = [fields[self._key(index)].astype(SINGLE) for index in range(len(energies))]

    def _key(self, index: int) -> str:
        return f"{self._name}_{index}" if index else self._name
