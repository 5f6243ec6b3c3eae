"""Checks of a case's formulas at the points of its grid, before any field exists. See `model.sampling`."""

import functools
from typing import Any

import numpy as np

from parbec.case.case import Case
from parbec.core import messages
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.formula import Formula
from parbec.model.sampling import check_fields, finite_values, planes

# The squares of amplitudes between these can be summed.
SMALLEST_AMPLITUDE, LARGEST_AMPLITUDE = 1e-140, 1e140


def check_formulas(case: Case, part: int = 0, parts: int = 1) -> list[bool]:
    """Check the x planes `part`, `part + parts`, ..., and tell for each component whether it is non-zero there."""
    with messages.redirected(units=case.units):
        check_fields([(case.equation, [0.0]), *((stage.equation, stage.times) for stage in case.stages)], part, parts)
        for imprint in (kick.imprint for stage in case.stages[1:] for kick in stage.kicks.values() if kick.imprint):
            for piece in planes(case.box, part, parts):
                finite_values(imprint, piece, LARGEST_AMPLITUDE)
        return [_starts_nonzero(case, formulas, part, parts) for formulas in _factors(case)]


def require_nonzero(case: Case, found: list[bool]) -> None:
    """Refuse an initial condition that is zero. `found` is whether `check_formulas` gave True for any part."""
    for formulas, nonzero, share in zip(_factors(case), found, case.equation.shares, strict=True):
        if share and not nonzero:
            times = "".join(f"times {formula.key} " for formula in formulas[1:])
            cure = "check its centre and width against the box, which is centred on the origin"
            raise InputError(f"{times}is zero at every point of the grid; {cure}", formulas[0].key)


def _factors(case: Case) -> list[list[Formula]]:
    """For each component, the formulas whose product it starts as: its psi, and what is imprinted on it."""
    kicks = case.stages[0].kicks if case.stages else {}
    factors = []
    for name, start in zip(case.equation.names or [""], case.starts, strict=True):
        formulas = [start.psi, *(kick.imprint for kicked, kick in kicks.items() if kicked in ("", name))]
        factors.append([formula for formula in formulas if formula])
    return factors


def _starts_nonzero(case: Case, formulas: list[Formula], part: int, parts: int) -> bool:
    if not formulas:
        return True
    # A state that is relaxed or moved first may meet an imprint anywhere.
    moved = case.stages and any(kick.shift for kick in case.stages[0].kicks.values())
    in_place, found = not case.relaxes and not moved, False
    for piece in planes(case.box, part, parts):
        masks = [_nonzero(formula, piece) for formula in formulas]
        found |= bool(np.any(functools.reduce(np.logical_and, masks) if in_place else masks[0]))
    later = [] if in_place else formulas[1:]
    return found and all(any(np.any(_nonzero(each, piece)) for piece in planes(case.box, 0, 1)) for each in later)


def _nonzero(formula: Formula, piece: tuple[Array, ...]) -> Any:
    return np.abs(finite_values(formula, piece, LARGEST_AMPLITUDE)) > SMALLEST_AMPLITUDE
