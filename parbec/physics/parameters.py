"""Declaring a parameter once. `Model`'s argument, the case file's key, its check and its unit all follow from that."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from parbec.formula import Formula

Parameter = float | str | Callable[[float], float]  # a number, a formula in t, or a function of t
Strengths = Parameter | Sequence[Sequence[Parameter]]  # one for each pair of components, or one for all

Kind = Literal["number", "whole", "positive", "not negative", "ramp", "ramp for each axis", "direction", "matrix"]
Kinds = Kind | Literal["field", "file", "coefficient"] | tuple[Any, ...]  # a tuple lists the choices
UNITS = ("", "um", "ms", "hz", "nk", "per_s", "a0", "cm6_per_s")  # that `Scales.factor` converts


class Declared(NamedTuple):
    """A parameter. `plain` and `laboratory` are its keys without and with [atoms]; the latter may be empty."""

    argument: str
    default: Any
    kind: Kinds
    unit: str
    plain: str
    laboratory: str
    instead: str  # the key that a case with [atoms] gives, if this one is not allowed there
    needed: str  # what to give, if a case with [atoms] cannot leave it out


def parameter(
    kind: Kinds, default: Any = None, *, unit: str = "", key: str = "", instead: str = "", needed: str = ""
) -> Any:
    """A dataclass field. With [atoms] its key is `key` or else its name and `unit`, unless `instead` replaces it."""
    if unit not in UNITS:
        raise ValueError(f"unit must be one of {UNITS}; for another, give `key`, and convert it in `from_laboratory`")
    return dataclasses.field(default=default, metadata={"parameter": (kind, unit, key, instead, needed)})


def declared(parameters: Any) -> list[Declared]:
    """The fields of a dataclass that were made by `parameter`."""
    found = []
    for field in filter(lambda field: field.metadata, dataclasses.fields(parameters)):
        (kind, unit, key, instead, needed), plain = field.metadata["parameter"], field.name.removesuffix("_")
        laboratory = "" if instead else key or (f"{plain}_{unit}" if unit else plain)
        found.append(Declared(field.name, field.default, kind, unit, plain, laboratory, instead, needed))
    return found


def scaled(value: Any, factor: float) -> Any:
    """A number or a formula, times a factor."""
    return value.times(factor) if isinstance(value, Formula) else factor * value


class Multiple(NamedTuple):
    """An entry of a matrix that is a factor times a formula. Entries that share the formula evaluate it once."""

    factor: float
    formula: Formula
