"""Checks of a case's formulas at the points of its grid, made a small piece at a time, before any field exists."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from parbec.basics import values
from parbec.basics.arrays import Array
from parbec.basics.errors import InputError
from parbec.case.case import Case
from parbec.formula import Formula
from parbec.physics.spatial import COMPLEX_POTENTIAL, NEGATIVE_RATE

PIECE_POINTS = 2**15
# The squares of amplitudes between these can be summed.
SMALLEST_AMPLITUDE, LARGEST_AMPLITUDE = 1e-140, 1e140


def check_formulas(case: Case, part: int = 0, parts: int = 1) -> bool:
    """Checks x planes `part`, `part + parts`, ..., and tells whether the initial state is anywhere non-zero on them."""
    psi, imprint = case.initial["psi"], case.dynamics.imprint if case.dynamics else None
    potentials = _potentials(case)
    if not (psi or imprint or potentials):
        return True
    # A state that is relaxed or moved first may meet the imprint anywhere.
    in_place = case.ground_state is None and not (case.dynamics and case.dynamics.shift)
    found = False
    for piece in _pieces(case, part, parts):
        for potential, t in potentials:
            sample, is_rate = _sample(case, potential, piece, values.LARGEST, t), "absorption" in potential.key
            if np.iscomplexobj(sample):
                raise InputError("must be real" if is_rate else COMPLEX_POTENTIAL, potential.key)
            if is_rate and np.min(sample) < 0:
                raise InputError(f"is negative in places; {NEGATIVE_RATE}", potential.key)
        state, factor = (_nonzero(case, formula, piece) for formula in (psi, imprint))
        found |= bool(np.any(state & factor if in_place or not psi else state))
    if found and psi and imprint and not in_place:
        return any(np.any(_nonzero(case, imprint, piece)) for piece in _pieces(case, 0, 1))
    return found


def require_nonzero(case: Case, found: bool) -> None:
    """`found` is whether `check_formulas` gave True for any part."""
    if found:
        return
    formulas = [f for f in (case.initial["psi"], case.dynamics.imprint if case.dynamics else None) if f]
    times = f"times {formulas[1].key} " if len(formulas) > 1 else ""
    raise InputError(
        f"{times}is zero at every point of the grid; check its centre and width against the box, which is centred on "
        "the origin",
        formulas[0].key,
    )


def _potentials(case: Case) -> list[tuple[Formula, float]]:
    """Each potential and absorption, with the times at which it is tried."""
    before = case.model.potential
    samples = [(before, 0.0)] if isinstance(before, Formula) else []
    for after in (case.dynamics_model.potential, case.dynamics_model.absorption):
        if case.dynamics and isinstance(after, Formula):
            if "absorption" in after.key or after.text != getattr(before, "text", None):
                samples.append((after, 0.0))
            if "t" in after.used:
                samples += [(after, case.dynamics.until / 2), (after, case.dynamics.until)]
    return samples


def _pieces(case: Case, part: int, parts: int) -> Iterator[tuple[Array, ...]]:
    x, y, *z = case.box.axes
    x = x[part::parts]
    rows = max(1, PIECE_POINTS // math.prod(map(len, z)))
    planes = max(1, rows // len(y))
    for i in range(0, len(x), planes):
        for j in range(0, len(y), rows):
            yield np.ix_(x[i : i + planes], y[j : j + rows], *z)


def _nonzero(case: Case, formula: Formula | None, piece: tuple[Array, ...]) -> Any:
    return formula is None or np.abs(_sample(case, formula, piece, LARGEST_AMPLITUDE)) > SMALLEST_AMPLITUDE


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
