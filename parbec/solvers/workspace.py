"""The arrays that the solvers keep beside psi. They are allocated from these lists, and `parbec check` adds them up."""

import numpy as np

from parbec.basics.arrays import Array, Shape
from parbec.physics.equation import Equation
from parbec.physics.terms.damping import Damping

Workspace = dict[str, type]

ROTATING_STARTS, SYMMETRIC_STARTS = 11, 5


def usual_starts(equation: Equation, t: float = 0.0) -> int:
    """A mixture's first start is mixed, and a tube's is uniform. Those are stationary even where they are unstable."""
    return (
        ROTATING_STARTS if equation.omega(t) else SYMMETRIC_STARTS if equation.count > 1 or equation.box.repeats else 1
    )


def of_descent(equation: Equation) -> Workspace:
    fields = ["direction", "gradient", "derivatives", "of_direction"] + ["action"] * bool(equation.couplings)
    return dict.fromkeys(fields, complex) | {"potential": float}


def of_search(equation: Equation, starts: int | None) -> Workspace:
    """With a single start `kept` is seldom written to, and takes no memory until it is."""
    return of_descent(equation) | ({"kept": complex} if (starts or usual_starts(equation)) > 1 else {})


def of_steps(equation: Equation) -> Workspace:
    return {"first": complex, "second": complex, "potential": float} if equation[Damping].present else {}


def allocated(workspace: Workspace, shape: Shape) -> dict[str, Array]:
    return {name: np.zeros(shape, dtype) for name, dtype in workspace.items()}


def bytes_a_point(workspace: Workspace) -> int:
    """For each component."""
    return sum(np.dtype(dtype).itemsize for dtype in workspace.values())
