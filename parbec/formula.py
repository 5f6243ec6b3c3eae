"""Formulas typed by users: parsed, checked against a list of names and operations, never run as Python."""

import ast
import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from parbec.errors import InputError
from parbec.values import shown, suggestion

MAX_LENGTH = 2000  # characters
MAX_BRACKETS = 50  # brackets inside brackets
MAX_DEPTH = 200  # operations applied to the results of operations

CONSTANTS = {"pi": math.pi, "e": math.e}
_ONE_ARGUMENT = "sin cos tan arcsin arccos arctan sinh cosh tanh exp log sqrt abs sign real imag conj"
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _ONE_ARGUMENT.split()},
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}

_Node = Callable[[Mapping[str, Any]], Any]


class Formula:
    """A function of `variables`, called with them in that order, on numbers or NumPy arrays.

    It gives `factor * f(scales[0] * variables[0], ...)`, which is how laboratory units enter.
    """

    def __init__(
        self, text: str, variables: Sequence[str], key: str = "", scales: Sequence[float] = (), factor: float = 1.0
    ) -> None:
        self.text = text
        self.variables = tuple(variables)
        self.key = key
        self.used: set[str] = set()
        self._scales = dict(zip(variables, scales, strict=False))
        self._factor = factor
        self._root = self._build(self._parse(), depth=0)

    def __call__(self, *values: Any) -> Any:
        named = dict(zip(self.variables, values, strict=True))
        with np.errstate(all="ignore"):  # callers check the result, and can say where it is not finite
            for name, scale in self._scales.items():
                named[name] = scale * named[name]
            try:
                result = self._root(named)
            except TypeError:
                raise self._error("applies atan2 or % to a complex number; take real() or abs() first") from None
            return result if self._factor == 1 else self._factor * result

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def _error(self, problem: str) -> InputError:
        return InputError(f"the formula {shown(self.text)} {problem}", self.key)

    def _parse(self) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            raise self._error(f"has {len(self.text)} characters; the limit is {MAX_LENGTH}")
        source = (
            " ".join(self.text.split()).replace("^", "**").replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
        )
        brackets = 0
        for character in source:
            brackets += (character == "(") - (character == ")")
            if brackets > MAX_BRACKETS:
                raise self._error(f"nests brackets past the limit of {MAX_BRACKETS}")
            if not (character.isascii() and (character.isalnum() or character in " _.,+-*/%()<>=")):
                raise self._error(
                    f"has the character {character!r}, which is not allowed; use plain letters, ( ) and + - * / ^"
                )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse(source, mode="eval").body
        except SyntaxError as error:
            raise self._error(f"cannot be read ({error.msg}); check the brackets, and write 2*x for 2x") from None
        except (RecursionError, MemoryError):
            raise self._error(f"nests operations past the limit of {MAX_DEPTH}") from None

    def _build(self, node: ast.expr, depth: int) -> _Node:
        if depth > MAX_DEPTH:
            raise self._error(f"nests operations past the limit of {MAX_DEPTH}")
        apply = functools.partial(self._apply, depth + 1)
        match node:
            case ast.Constant(value=value) if type(value) in (int, float, complex):
                # Floats, not Python's unbounded integers, so that 9**9**9**9 overflows at once.
                constant = value if isinstance(value, complex) else float(str(value))
                return lambda _: constant
            case ast.Name(id=name):
                return self._name(name)
            case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=2)):
                return apply(np.square, left)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], operand)
            case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _COMPARISONS:
                return apply(lambda a, b: 1.0 * _COMPARISONS[type(test)](a, b), left, right)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return apply(self._function(name, len(arguments)), *arguments)
            case ast.Tuple():
                raise self._error("has a comma outside a function; a decimal is written 0.5, not 0,5")
        raise self._error("uses something other than numbers, names, functions, + - * / % ^ and single comparisons")

    def _apply(self, depth: int, function: Callable[..., Any], *arguments: ast.expr) -> _Node:
        parts = [self._build(argument, depth) for argument in arguments]
        return lambda named: function(*[part(named) for part in parts])

    def _name(self, name: str) -> _Node:
        if name in self.variables:
            self.used.add(name)
            return lambda named: named[name]
        if name in CONSTANTS:
            return lambda _: CONSTANTS[name]
        known = [*self.variables, *CONSTANTS]
        cure = "the imaginary unit is written 1j" if name in ("i", "j", "I") else suggestion(name.lower(), known)
        raise self._error(f"uses the unknown name {name}; {cure}")

    def _function(self, name: str, given: int) -> Callable[..., Any]:
        if name not in FUNCTIONS:
            raise self._error(f"uses the unknown function {name}; {suggestion(name.lower(), FUNCTIONS)}")
        function, wanted = FUNCTIONS[name]
        if given != wanted:
            hint = "; a decimal is written 0.5, not 0,5" if given > wanted else ""
            raise self._error(f"gives {name} {given} arguments, but it takes {wanted}{hint}")
        return function
