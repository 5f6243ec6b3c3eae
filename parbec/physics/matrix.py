"""A matrix of interaction strengths between the components, whose entries may depend on time."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from parbec.core import messages, values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.formula import Formula
from parbec.physics.parameters import Multiple
from parbec.physics.ramp import Ramp

_LISTS = (list, tuple, np.ndarray)


class Matrix:
    """A symmetric matrix of ramps, with a row for each of `count` components. One value may stand for all.

    Equal entries share one ramp, so the cost grows with the number of different entries, and not with the size.
    """

    def __init__(self, value: Any, key: str, count: int, ramp: Callable[[Any, str], Ramp]) -> None:
        self._key, self._count = key, count
        rows = value.tolist() if isinstance(value, np.ndarray) else value
        if not isinstance(rows, list | tuple):
            entries = [rows] * count**2
        elif len(rows) == count and all(isinstance(row, _LISTS) and len(row) == count for row in rows):
            entries = [entry for row in rows for entry in row]
        else:
            wanted = f"or {count} lists of {count}, one for each component" if count > 1 else "for one component"
            raise InputError(f"must be one value, {wanted}; not {values.shown(rows)}", key)
        factors = [entry.factor if isinstance(entry, Multiple) else 1.0 for entry in entries]
        entries = [entry.formula if isinstance(entry, Multiple) else entry for entry in entries]
        distinct = {_identity(entry): entry for entry in entries}
        places = {identity: index for index, identity in enumerate(distinct)}
        self._ramps = [ramp(entry, key) for entry in distinct.values()]
        self._places = np.reshape([places[_identity(entry)] for entry in entries], (count, count))
        self._factors = np.reshape(factors, (count, count))
        self._is_symmetric = all(np.array_equal(each, each.T) for each in (self._places, self._factors))  # at any time
        self.steady = all(entry.steady for entry in self._ramps)
        self._value = self._evaluate(0.0)

    def __call__(self, t: float) -> Array:
        return self._value if self.steady else self._evaluate(t)

    def _evaluate(self, t: float) -> Array:
        matrix: Array = self._factors * np.array([ramp(t) for ramp in self._ramps])[self._places]
        if not self._is_symmetric and (unequal := np.abs(matrix - matrix.T) > 1e-12 * np.abs(matrix)).any():
            row, column = np.argwhere(unequal)[0] + 1
            problem = f"must be symmetric, but row {row}, column {column} differs from row {column}, column {row}"
            raise InputError(problem + f" {messages.at(t)}" * bool(t), self._key)
        return matrix


def _identity(entry: Any) -> Hashable:
    """What equal entries have in common. The formulas of one matrix share their units, so their text is enough."""
    if isinstance(entry, Formula):
        return Formula, entry.text
    return repr(entry) if isinstance(entry, str | float | int) else id(entry)
