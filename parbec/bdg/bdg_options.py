"""The options of the BdG solver, and its memory. Usable without MPI."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from parbec.core import values
from parbec.core.arrays import Buffers
from parbec.core.errors import InputError
from parbec.model.equation import Equation
from parbec.spectral.box import Mesh
from parbec.spectral.workload import Workload

COUNT, TOLERANCE, MAX_ITERATIONS = 12, 1e-6, 1000
_TIGHTEST, _LOOSEST = 1e-11, 1e-2  # of tolerances: rounding hides a smaller residual, and noise passes a larger
ROWS_A_MODE = 3  # the mode, its search direction, and its preconditioned residual
CHUNK = 512  # entries of each row that are worked on at a time; those of a hundred rows fit the level-2 cache


def block_width(count: int) -> int:
    """The number of vectors to iterate. A few extra ones widen the gap that sets how fast the last mode converges."""
    return count + max(3, math.ceil(count / 5))


def checked_count(count: Any, box: Mesh, components: int) -> int:
    """A valid number of modes, which the grid has enough points for."""
    count, points = values.count(count, "count"), math.prod(box.points)
    if ROWS_A_MODE * block_width(count) > points * components:
        raise InputError(f"is more modes than {points} points can tell apart; ask for under a quarter of that", "count")
    return count


def checked_tolerance(tolerance: Any) -> float:
    """A valid tolerance for the residuals."""
    tolerance = values.positive(tolerance, "tolerance")
    if not _TIGHTEST <= tolerance <= _LOOSEST:
        raise InputError(f"must lie between {_TIGHTEST:g} and {_LOOSEST:g}, not {tolerance:g}", "tolerance")
    return tolerance


def checked_index(index: int, count: int) -> int:
    """A valid index of one of `count` modes."""
    if not 0 <= (index := values.whole(index, "mode")) < count:
        raise InputError(f"is {index}, but {count} modes were found, and they are numbered from 0", "mode")
    return index


def checked_wavevectors(quasi_momenta: Any, box: Mesh, key: str = "quasi_momenta") -> list[tuple[float, ...]]:
    """The Bloch wavevectors, from quasi-momenta that are numbers or lists with an entry for each axis that repeats."""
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
    """Refuse a mode that is not periodic in the box, as it cannot be added to a state."""
    for q, side in zip(wavevector, box.size, strict=True):
        if abs(math.remainder(q * side / math.tau, 1)) > 1e-4:
            raise InputError(
                f"has a quasi-momentum that makes {abs(q) * side / math.tau:.4g} waves in this box, and they must be "
                "whole; choose another mode, or a box of more cells",
                "mode",
            )


def in_first_zone(wavevector: Sequence[float], box: Mesh) -> tuple[float, ...]:
    """A wavevector, reduced to the first Brillouin zone. What round-off leaves is zero."""
    waves = [math.remainder(q * side / math.tau, 1) for q, side in zip(wavevector, box.size, strict=True)]
    return tuple(math.tau * n / side * (abs(n) > 1e-9) for n, side in zip(waves, box.size, strict=True))


def arrays(equation: Equation, workload: Workload, count: int, wavevectors: int, real: bool) -> Buffers:
    """The arrays that the solver keeps beside psi and the grid's buffers. `real` rows take half the memory."""
    rows, width = ROWS_A_MODE * block_width(count), 1 if real else 2
    stacks = {
        "rows and their images": 2 * rows * width,
        "modes of earlier wavevectors": 2 * count * (wavevectors - 1),
        "re-converged psi, potential and weights": 3,
        "waves and their images": 2 * width,
        "local response": equation.count / 2,
        "temporaries of the operator": 3 + 4 * bool(equation.couplings or equation.user_terms),
    }
    sizes = Buffers({name: math.ceil(16 * n * equation.count * workload.points) for name, n in stacks.items()})
    return sizes | Buffers({"projected matrices and a chunk of the rows": 16 * rows * (16 * rows + 3 * CHUNK)})
