"""Checks of a case's formulas at the points of its grid, made a small piece at a time, before any field exists."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from parbec.case.case import Case
from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.formula import Formula
from parbec.physics.spatial import COMPLEX_POTENTIAL, NEGATIVE_RATE
from parbec.terms.external import External

PIECE_POINTS = 2**15
# The squares of amplitudes between these can be summed.
SMALLEST_AMPLITUDE, LARGEST_AMPLITUDE = 1e-140, 1e140


def check_formulas(case: Case, part: int = 0, parts: int = 1) -> list[bool]:
    """Checks x planes `part`, `part + parts`, ..., and tells for each component whether it starts non-zero on them."""
    fields = _fields(case)
    for piece in _pieces(case, part, parts) if fields else ():
        for field, t in fields:
            sample, is_rate = _sample(case, field, piece, values.LARGEST, t), "absorption" in field.key
            if np.iscomplexobj(sample):
                raise InputError("must be real" if is_rate else COMPLEX_POTENTIAL, field.key)
            if is_rate and np.min(sample) < 0:
                raise InputError(f"is negative in places; {NEGATIVE_RATE}", field.key)
    for imprint in (push.imprint for stage in case.stages[1:] for push in stage.pushes.values() if push.imprint):
        for piece in _pieces(case, part, parts):
            _sample(case, imprint, piece, LARGEST_AMPLITUDE)
    return [_starts_nonzero(case, formulas, part, parts) for formulas in _factors(case)]


def require_nonzero(case: Case, found: list[bool]) -> None:
    """`found` is whether `check_formulas` gave True for any part."""
    for formulas, nonzero, share in zip(_factors(case), found, case.equation.shares, strict=True):
        if share and not nonzero:
            times = "".join(f"times {formula.key} " for formula in formulas[1:])
            raise InputError(
                f"{times}is zero at every point of the grid; check its centre and width against the box, which is "
                "centred on the origin",
                formulas[0].key,
            )


def _factors(case: Case) -> list[list[Formula]]:
    """For each component, the formulas whose product it starts as: its psi, and what is imprinted on it."""
    pushes = case.stages[0].pushes if case.stages else {}
    factors = []
    for name, start in zip(case.equation.names or [""], case.starts, strict=True):
        formulas = [start.psi, *(push.imprint for pushed, push in pushes.items() if pushed in ("", name))]
        factors.append([formula for formula in formulas if formula])
    return factors


def _starts_nonzero(case: Case, formulas: list[Formula], part: int, parts: int) -> bool:
    if not formulas:
        return True
    # A state that is relaxed or moved first may meet an imprint anywhere.
    moved = case.stages and any(push.shift for push in case.stages[0].pushes.values())
    in_place, found = not case.relaxes and not moved, False
    for piece in _pieces(case, part, parts):
        masks = [_nonzero(case, formula, piece) for formula in formulas]
        found |= bool(np.any(functools.reduce(np.logical_and, masks) if in_place else masks[0]))
    later = [] if in_place else formulas[1:]
    return found and all(any(np.any(_nonzero(case, each, piece)) for piece in _pieces(case, 0, 1)) for each in later)


def _fields(case: Case) -> list[tuple[Formula, float]]:
    """Each potential and absorption, with the times at which it is tried."""
    before = [potential.function for _, potential in case.equation[External].computed]
    samples = {(formula.key, 0.0): formula for formula in before if isinstance(formula, Formula)}
    for stage in case.stages:
        after = [potential.function for _, potential in stage.equation[External].computed]
        for formula in (*after, stage.model.absorption):
            if isinstance(formula, Formula):
                times = np.linspace(stage.start, stage.until, 3).tolist() if "t" in formula.used else [0.0]
                samples |= {(formula.key, t): formula for t in times}
    return [(formula, t) for (_, t), formula in samples.items()]


def _pieces(case: Case, part: int, parts: int) -> Iterator[tuple[Array, ...]]:
    x, y, *z = case.box.axes
    x = x[part::parts]
    rows = max(1, PIECE_POINTS // math.prod(map(len, z)))
    planes = max(1, rows // len(y))
    for i in range(0, len(x), planes):
        for j in range(0, len(y), rows):
            yield np.ix_(x[i : i + planes], y[j : j + rows], *z)


def _nonzero(case: Case, formula: Formula, piece: tuple[Array, ...]) -> Any:
    return np.abs(_sample(case, formula, piece, LARGEST_AMPLITUDE)) > SMALLEST_AMPLITUDE


def _sample(case: Case, formula: Formula, piece: tuple[Array, ...], largest: float, *time: float) -> Any:
    result = formula(*piece, *time)
    with np.errstate(all="ignore"):
        good, *coordinates = np.broadcast_arrays(np.abs(result) <= largest, *piece, *time)
    if not good.all():
        units, index = case.section("grid"), np.unravel_index(np.argmin(good), good.shape)
        place = ", ".join(
            f"{name} = {coordinate[index] * (units.time_unit if name == 't' else units.length_unit):g}"
            for name, coordinate in zip(formula.variables, coordinates, strict=True)
        )
        raise InputError(
            f"the formula {values.shown(formula.text)} is not finite at {place}; look for a division by zero, an "
            "overflow, or a root or logarithm of a negative number",
            formula.key,
        )
    return result
