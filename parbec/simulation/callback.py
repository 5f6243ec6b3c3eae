"""A user's callback, and how its state is stored. It needs no MPI."""

import base64
import contextlib
import io
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from parbec.core import messages, values
from parbec.core.errors import InputError

if TYPE_CHECKING:
    from parbec.physics.wavefunction import Wavefunction

_LARGEST_ATTRIBUTE = 4096  # entries


@dataclass(frozen=True)
class Callback:
    """A function that is called during the dynamics: at their start, at each multiple of `every`, and at their end.

    `function(psi)` is called on all ranks together. It may measure psi, change it in place, or change the parameters
    of your own terms. If it returns True, on any rank, the dynamics end there.

    Args:
        every: the interval, in dimensionless time. A step is shortened to end on each multiple.
        every_ms: the same in milliseconds, for a run in laboratory units.
        state: a dictionary in which the function keeps all that it must remember. A run stores it in each checkpoint,
            and refills it on resuming. It must be the same on all ranks, and may hold numbers, text, NumPy arrays, and
            lists, tuples and dictionaries of those. What it sets as attributes of your terms is stored too.

    Example:
        memory = {"peak": 0.0}

        def remember(psi):
            memory["peak"] = max(memory["peak"], psi.peak_density())

        callbacks = [Callback(remember, every=0.1, state=memory)]
    """

    function: Callable[["Wavefunction"], object]
    every: float | None = None
    _: KW_ONLY
    every_ms: float | None = None
    state: dict[Any, Any] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"must be a function of psi, not {values.shown(self.function)}", "function")
        for key in ("every", "every_ms"):
            if getattr(self, key) is not None:
                values.positive(getattr(self, key), key)
        if self.every and self.every_ms:
            raise InputError("cannot be given with every; keep one", "every_ms")
        if not isinstance(self.state, dict):
            raise InputError(f"must be a dictionary, not {values.shown(self.state)}", "state")
        encoded(self.state)

    @property
    def name(self) -> str:
        """The name of the function, for messages."""
        return getattr(self.function, "__name__", type(self.function).__name__)

    @property
    def interval(self) -> float:
        """The dimensionless interval, in the units of the present run. It is infinite if there is none."""
        if self.every_ms and not messages.units().laboratory:
            raise InputError(f"needs a case with [atoms]; give the callback {self.name} every instead", "every_ms")
        return self.every_ms * messages.units().factor("ms") if self.every_ms else self.every or math.inf

    def refill(self, stored: Any) -> None:
        """Make `state` hold what was `encoded`."""
        self.state.clear()
        self.state.update(decoded(stored))


def encoded(value: Any) -> Any:
    """A callback's state as JSON values. Unlike a pickle, reading those back runs no code."""
    if isinstance(value, np.ndarray | np.generic | complex) and not np.asarray(value).dtype.hasobject:
        np.save(file := io.BytesIO(), value)
        return {"array" if isinstance(value, np.ndarray) else "number": base64.b64encode(file.getvalue()).decode()}
    if isinstance(value, dict):
        return {"dict": [[encoded(key), encoded(entry)] for key, entry in value.items()]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": list(map(encoded, value))}
    if value is None or isinstance(value, int | float | str):
        return value
    cure = "keep only numbers, text, arrays, lists, tuples and dictionaries in it"
    raise InputError(f"holds a {type(value).__name__}, which a checkpoint cannot store; {cure}", "Callback.state")


def decoded(value: Any) -> Any:
    """The reverse of `encoded`."""
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in ("array", "number"):
        return np.load(io.BytesIO(base64.b64decode(content)))[... if kind == "array" else ()]
    if kind == "dict":
        return {decoded(key): decoded(entry) for key, entry in content}
    return (list if kind == "list" else tuple)(map(decoded, content))


def attributes_of(term: object) -> dict[str, Any]:
    """Those of a user's term, `encoded`. Fields are left out, and so is all that a checkpoint cannot store."""
    found: dict[str, Any] = {}
    for name, value in vars(term).items():
        with contextlib.suppress(InputError):
            found |= {name: encoded(value)} if getattr(value, "size", 1) <= _LARGEST_ATTRIBUTE else {}
    return found


def set_attributes(term: object, attributes: dict[str, Any]) -> None:
    """The reverse of `attributes_of`. An attribute that has its value already stays the same object."""
    present = attributes_of(term)
    vars(term).update({name: decoded(value) for name, value in attributes.items() if value != present.get(name)})
