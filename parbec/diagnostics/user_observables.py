"""The user's own observables, as columns."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.columns import flattened
from parbec.core.errors import InputError
from parbec.parallel.collective import together
from parbec.physics.wavefunction import Wavefunction

MAX_ENTRIES = 4096  # every rank holds the whole table


def user_columns(
    psi: Wavefunction, observables: Mapping[str, Callable[[Wavefunction], Any]], earlier: Collection[str]
) -> dict[str, float]:
    """The values of `observables`, which must fit the columns of any `earlier` rows. Collective."""
    row: dict[str, float] = {}
    for name, function in observables.items():
        row |= _columns(psi, name, function(psi), earlier)
    return row


def _columns(psi: Wavefunction, name: str, result: Any, earlier: Collection[str]) -> dict[str, float]:
    comm, key = psi.grid.comm, f"observables[{name!r}]"
    own = together(comm, lambda: _checked(result, key))
    value = comm.bcast(own)

    def compare() -> None:
        if own.shape != value.shape or not np.allclose(own, value, rtol=1e-9, atol=1e-14, equal_nan=True):
            cure = "each holds only a block of psi, so use psi.grid.integrate, or reduce over psi.grid.comm"
            raise InputError(f"gives different values on different ranks; {cure}", key)

    together(comm, compare)
    parts = {f"{name}_real": value.real, f"{name}_imag": value.imag} if np.iscomplexobj(value) else {name: value}
    row = {column: float(entry) for column, entry in flattened(parts).items()}
    if earlier and row.keys() != {column for column in earlier if column.partition("[")[0] in parts}:
        problem = "must keep its shape, even when an automatic grid changes, and stay real or complex"
        raise InputError(f"{problem}, but is now {value.dtype} {value.shape}", key)
    return row


def _checked(result: Any, key: str) -> Array:
    try:
        value = values.array(result, key) + 0.0
    except InputError:
        raise InputError(f"must return a number or an array of numbers, not {values.shown(result)}", key) from None
    if not 0 < value.size <= MAX_ENTRIES:
        raise InputError(f"returns {value.size:,} numbers, but must give 1 to {MAX_ENTRIES:,}, not a field", key)
    return np.asarray(value)
