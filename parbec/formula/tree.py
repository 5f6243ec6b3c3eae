"""A formula as a tree of operations, and what each operation does to numbers."""

import importlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

_ROUND_OFF = 4e-15  # relative
_NUMPY = "sin cos tan arcsin arccos arctan sinh cosh tanh exp log log10 sqrt abs sign floor ceil real imag conj"

# The functions that a formula may call, each with the number of its arguments.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _NUMPY.split()},
    "sech": (lambda a: 1 / np.cosh(a), 1),
    "erf": (lambda a: importlib.import_module("scipy.special").erf(a), 1),  # on demand, as it is slow to import
    "erfc": (lambda a: importlib.import_module("scipy.special").erfc(a), 1),
    "heaviside": (lambda a: np.heaviside(a, 0.5), 1),
    "round": (lambda a: np.floor(a + 0.5), 1),
    "arctan2": (np.arctan2, 2),
    "mod": (np.mod, 2),
    "hypot": (np.hypot, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}


def _moved(a: Any, direction: int) -> Any:
    """The number moved up or down by more than its round-off."""
    return a * (1 + direction * _ROUND_OFF * np.sign(np.real(a)))


# Numbers that differ by round-off are equal, or the unit would decide on which side of an edge a time or a point lies.
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": lambda a, b: 1.0 * np.less(a, _moved(b, -1)),
    "<=": lambda a, b: 1.0 * np.less_equal(a, _moved(b, 1)),
    ">": lambda a, b: 1.0 * np.greater(a, _moved(b, 1)),
    ">=": lambda a, b: 1.0 * np.greater_equal(a, _moved(b, -1)),
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: function for name, (function, _) in FUNCTIONS.items()},
    **COMPARISONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "square": np.square,
    "negative": np.negative,
}


class Expr:
    """A node of a formula's tree: an operation on its arguments, or a leaf.

    A leaf is the number `value` if that is given, and otherwise the variable `name`. Calling a node with a mapping of
    the variables' values evaluates it.
    """

    def __init__(self, name: str, *arguments: "Expr", value: complex | None = None) -> None:
        self.name, self.arguments, self.value = name, arguments, value
        own = [] if arguments or value is not None else [name]
        self.variables: frozenset[str] = frozenset(own).union(*(argument.variables for argument in arguments))

    @classmethod
    def number(cls, value: complex) -> "Expr":
        """The leaf for a constant."""
        return cls("number", value=value)

    def times(self, factor: float) -> "Expr":
        """This expression multiplied by a number."""
        return self if factor == 1 else Expr("*", Expr.number(factor), self)

    def __call__(self, named: Mapping[str, Any]) -> Any:
        if self.arguments:
            return OPERATIONS[self.name](*[argument(named) for argument in self.arguments])
        return named[self.name] if self.value is None else self.value

    def walk(self) -> Iterator["Expr"]:
        """This node and all below it, each once."""
        waiting, seen = [self], set()
        while waiting:
            if (node := waiting.pop()) not in seen:
                seen.add(node)
                yield node
                waiting += node.arguments
