"""What a search for modes is asked for, and the arrays that it keeps. Pure arithmetic, usable without MPI."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from parbec.core import values
from parbec.core.arrays import Shape
from parbec.core.errors import InputError
from parbec.dipolar.levels import bloch_buffers, solver_buffers
from parbec.model.equation import Equation
from parbec.parallel import layout
from parbec.spectral.box import Mesh
from parbec.spectral.padding import Padding
from parbec.terms.dipoles import Dipoles

COUNT, TOLERANCE, MAX_ITERATIONS = 12, 1e-6, 1000
_TIGHTEST, _LOOSEST = 1e-11, 1e-2  # of tolerances: rounding hides a smaller residual, and noise passes a larger
ROWS_A_MODE = 3  # the mode, its last move, and its preconditioned residual
CHUNK = 512  # entries of each row that are worked on at a time; those of a hundred rows fit the level-2 cache


def block_width(count: int) -> int:
    """The last mode converges as fast as the first one outside the block is far from it, so a few more are followed."""
    return count + max(3, math.ceil(count / 5))


def checked_count(count: Any, box: Mesh, components: int) -> int:
    count, points = values.count(count, "count"), math.prod(box.points)
    if ROWS_A_MODE * block_width(count) > points * components:
        raise InputError(f"is more modes than {points} points can tell apart; ask for under a quarter of that", "count")
    return count


def checked_tolerance(tolerance: Any) -> float:
    tolerance = values.positive(tolerance, "tolerance")
    if not _TIGHTEST <= tolerance <= _LOOSEST:
        raise InputError(f"must lie between {_TIGHTEST:g} and {_LOOSEST:g}, not {tolerance:g}", "tolerance")
    return tolerance


def checked_index(index: int, count: int) -> int:
    if not 0 <= (index := values.whole(index, "mode")) < count:
        raise InputError(f"is {index}, but {count} modes were found, and they are numbered from 0", "mode")
    return index


def checked_wavevectors(quasi_momenta: Any, box: Mesh, key: str = "quasi_momenta") -> list[tuple[float, ...]]:
    """Each is a number, or a list with one for each axis that repeats. They come back with one for every axis."""
    if quasi_momenta is None:
        return [(0.0,) * box.dim]
    if not box.repeats:
        raise InputError('need a cloud that repeats; give the grid repeats = ["x"], or remove them', key)
    if not isinstance(quasi_momenta, list | tuple | np.ndarray) or not np.ndim(np.array(quasi_momenta, object)):
        raise InputError(f"must be a list, such as [0, 0.5, 1], not {values.shown(quasi_momenta)}", key)
    if not len(quasi_momenta):
        raise InputError("is empty; give at least one, or remove it", key)
    wavevectors = []
    for entry in quasi_momenta:
        given = entry if isinstance(entry, list | tuple | np.ndarray) else [entry]
        along = iter(values.vector(given, key, values.number, (len(box.repeats),)))
        wavevectors.append(tuple(next(along) if repeating else 0.0 for repeating in box.repeating))
    return wavevectors


def require_whole_waves(wavevector: Sequence[float], box: Mesh) -> None:
    """Only such a mode can be added to a state."""
    for q, side in zip(wavevector, box.size, strict=True):
        if abs(math.remainder(q * side / math.tau, 1)) > 1e-4:
            raise InputError(
                f"has a quasi-momentum that makes {abs(q) * side / math.tau:.4g} waves in this box, and they must be "
                "whole; choose another mode, or a box of more cells",
                "mode",
            )


def in_first_zone(wavevector: Sequence[float], box: Mesh) -> tuple[float, ...]:
    """What rounding leaves of a reciprocal lattice vector is zero."""
    turns = [math.remainder(q * side / math.tau, 1) for q, side in zip(wavevector, box.size, strict=True)]
    return tuple(math.tau * turn / side * (abs(turn) > 1e-9) for turn, side in zip(turns, box.size, strict=True))


def may_be_real(equation: Equation, wavevectors: Sequence[Sequence[float]], t: float = 0.0) -> bool:
    """Whether the modes are real if the state is."""
    return not (equation.omega(t) or any(any(in_first_zone(q, equation.box)) for q in wavevectors))


def bytes_needed(
    equation: Equation, ranks: Shape, count: int, wavevectors: Sequence[Sequence[float]], real: bool
) -> int:
    """The peak on the rank that holds most, with psi and the grid's buffers. A `real` state takes half the rows."""
    box, components = equation.box, equation.count
    points = layout.largest_block(box.points, ranks)
    rows = ROWS_A_MODE * block_width(count)
    # In complex stacks: the rows and their images, the modes of earlier wavevectors, psi twice, the waves and their
    # images, the potential and the weights, the local response, and what an application makes and drops.
    stacks = (
        2 * rows * (1 if real else 2) + 2 * count * (len(wavevectors) - 1) + 2 + (2 if real else 4) + 2 + components / 2
    )
    stacks += 3 + 4 * bool(equation.couplings or equation.user_terms)
    buffers = layout.grid_buffers(box.points, ranks, components)
    buffers |= Padding(box.points, box.points, box.dim - 1, real=False).buffers(ranks)
    if equation[Dipoles].present:
        solver = equation[Dipoles].method.solver
        buffers |= solver_buffers(box, ranks, solver, stepping=False)
        if any(any(in_first_zone(q, box)) for q in wavevectors):
            buffers |= bloch_buffers(box, ranks, solver)
    small = 16 * rows * (16 * rows + 3 * CHUNK)  # every rank holds the projected matrices, and a chunk of the rows
    return math.ceil(16 * stacks * components * points) + buffers.total() + small
