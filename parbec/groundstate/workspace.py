"""The arrays that the solvers keep beside psi. They are allocated from these lists, and `parbec check` adds them up."""

import numpy as np

from parbec.core.arrays import Array, Shape
from parbec.model.equation import Equation
from parbec.terms.contact import Contact
from parbec.terms.damping import Damping
from parbec.terms.dipoles import Dipoles
from parbec.terms.external import External
from parbec.terms.lhy import LeeHuangYang
from parbec.terms.trap import Trap

Workspace = dict[str, type]

SINGLE = np.complex64
GRADIENT_BUFFER = "second"  # the scratch buffer that holds a stack during preconditioning, which itself uses the first
PATTERNS, SYMMETRIC_STARTS = 10, 5


def may_form_droplets(equation: Equation, t: float) -> bool:
    """Whether eps_dd > 1 for some component, with LHY to stop a collapse. In free space one droplet is the lowest."""
    if not equation[LeeHuangYang].present:
        return False
    dipoles, held = equation[Dipoles], equation[Trap].present or equation[External].present or equation.user_terms
    unstable = dipoles.lambda_(t) * dipoles.moments**2 > np.abs(np.diag(equation[Contact].kappa(t)))
    return bool(unstable.any() and (held or equation.box.repeats))


def default_starts(equation: Equation, t: float = 0.0) -> int:
    """A mixture's first start is mixed, and a tube's is uniform. Those are stationary even where they are unstable."""
    if kinds := bool(equation.omega(t)) + may_form_droplets(equation, t):
        return 1 + PATTERNS * kinds
    return SYMMETRIC_STARTS if equation.count > 1 or equation.box.repeats else 1


def of_descent(equation: Equation) -> Workspace:
    fields = ["direction", "derivatives"] + ["action"] * bool(equation.couplings)
    return dict.fromkeys(fields, complex) | {"gradient": SINGLE, "potential": float}


def of_search(equation: Equation, starts: int | None) -> Workspace:
    """On the given grid a search keeps the lowest start, if it must screen there, and later a direction to hold."""
    return of_descent(equation) | ({"kept": SINGLE} if (starts or default_starts(equation)) > 1 else {})


def of_steps(equation: Equation) -> Workspace:
    return {"first": complex, "second": complex, "potential": float} if equation[Damping].present else {}


def allocated(workspace: Workspace, shape: Shape) -> dict[str, Array]:
    return {name: np.zeros(shape, dtype) for name, dtype in workspace.items()}


def bytes_a_point(workspace: Workspace) -> int:
    """For each component."""
    return sum(np.dtype(dtype).itemsize for dtype in workspace.values())
