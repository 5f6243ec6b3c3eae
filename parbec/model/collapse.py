"""What may prevent a collapse, in words for a message. Usable without MPI."""

import numpy as np

from parbec.model.equation import Equation
from parbec.terms.contact import Contact
from parbec.terms.lhy import LeeHuangYang


def lhy_may_be_added(equation: Equation, t: float) -> bool:
    """Whether the model lacks the LHY term and would accept it: in 3D, for one or two repulsive gases of equal mass."""
    masses = equation.atomic_masses
    is_known = equation.dim == 3 and equation.count <= 2 and np.ptp(masses) <= 1e-6 * masses[0]
    return bool(is_known and not equation[LeeHuangYang].present and np.diag(equation[Contact].kappa(t)).min() >= 0)


def collapse_cure(equation: Equation, t: float) -> str:
    """The changes to this model that may give it a ground state."""
    if lhy_may_be_added(equation, t):
        return "weaken the attraction, or add the LHY correction"
    return "weaken the attraction" + ("" if equation[LeeHuangYang].present else ", as with fewer atoms")
