"""The BdG problem before it is solved: its options, its wavevectors, and its arrays. Usable without MPI."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core import values
from parbec.core.arrays import Buffers, Shape
from parbec.core.errors import InputError
from parbec.groundstate.ground_state_task import require_confinement
from parbec.model.equation import Equation
from parbec.spectral.box import Mesh
from parbec.spectral.workload import Workload
from parbec.timestepping.task import Task

_TIGHTEST, _LOOSEST = 1e-11, 1e-2  # of tolerances: rounding hides a smaller residual, and noise passes a larger
ROWS_A_MODE = 3  # the mode, its search direction, and its preconditioned residual
CHUNK = 512  # entries of each row that are worked on at a time; those of a hundred rows fit the level-2 cache


@dataclass
class ModesTask(Task):
    """The BdG modes of a stationary state. The arguments are those of `parbec.excitations`."""

    count: int = 12
    tolerance: float = 1e-6
    max_iterations: int = 1000
    quasi_momenta: Any = None

    def __post_init__(self) -> None:
        self.count, self.tolerance = values.count(self.count, "count"), values.positive(self.tolerance, "tolerance")
        self.max_iterations = values.count(self.max_iterations, "max_iterations")
        if not _TIGHTEST <= self.tolerance <= _LOOSEST:
            raise InputError(f"must lie between {_TIGHTEST:g} and {_LOOSEST:g}, not {self.tolerance:g}", "tolerance")
        # The name is also stored with the modes, and holds all that they depend on.
        asked = {"count": self.count, "tolerance": self.tolerance, "quasi_momenta": self.quasi_momenta}
        self.name = json.dumps(asked, default=str)

    def wavevectors(self, box: Mesh) -> list[tuple[float, ...]]:
        """The Bloch wavevectors."""
        return checked_wavevectors(self.quasi_momenta, box)

    def validate(self, equation: Equation) -> None:
        super().validate(equation)
        if ROWS_A_MODE * block_width(self.count) > (points := math.prod(equation.box.points)) * equation.count:
            raise InputError(f"is more modes than {points} points can tell apart; ask for under a quarter", "count")
        self.wavevectors(equation.box)
        require_confinement(equation, self.start)

    def workload(self, equation: Equation, ranks: Shape) -> Workload:
        bloch = any(any(in_first_zone(q, equation.box)) for q in self.wavevectors(equation.box))
        return Workload(equation.box, ranks, equation.count, bloch=bloch)

    def arrays(self, equation: Equation, workload: Workload, automatic: bool, real: bool = True) -> Buffers:
        """Without rotation the state is taken to be `real`, which halves the rows. The solver checks that again."""
        real = real and not (equation.omega(self.start) or workload.bloch)
        rows, width = ROWS_A_MODE * block_width(self.count), 1 if real else 2
        stacks = {
            "rows and their images": 2 * rows * width,
            "modes of earlier wavevectors": 2 * self.count * (len(self.wavevectors(equation.box)) - 1),
            "re-converged psi, potential and weights": 3,
            "translations": len(equation.untrapped_axes) * width / 2,
            "waves and their images": 2 * width,
            "local response": equation.count / 2,
            "temporaries of the operator": 3 + 4 * bool(equation.couplings or equation.user_terms),
        }
        sizes = Buffers({name: math.ceil(16 * n * equation.count * workload.points) for name, n in stacks.items()})
        return sizes | Buffers({"projected matrices and a chunk of the rows": 16 * rows * (16 * rows + 3 * CHUNK)})


def block_width(count: int) -> int:
    """The number of vectors to iterate. A few extra ones widen the gap that sets how fast the last mode converges."""
    return count + max(3, math.ceil(count / 5))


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
            problem = f"has a quasi-momentum that makes {abs(q) * side / math.tau:.4g} waves in this box"
            raise InputError(f"{problem}, and they must be whole; choose another mode, or a box of more cells", "mode")


def in_first_zone(wavevector: Sequence[float], box: Mesh) -> tuple[float, ...]:
    """A wavevector, reduced to the first Brillouin zone. What round-off leaves is zero."""
    waves = [math.remainder(q * side / math.tau, 1) for q, side in zip(wavevector, box.size, strict=True)]
    return tuple(math.tau * n / side * (abs(n) > 1e-9) for n, side in zip(waves, box.size, strict=True))
