"""What is known of an energy minimisation before it starts: whether it can succeed, its guesses, and its arrays.

Usable without MPI.
"""

import numpy as np

from parbec.core import messages
from parbec.core.arrays import Buffers
from parbec.core.errors import InputError
from parbec.model.equation import Equation
from parbec.model.uniform_gas import UniformGas
from parbec.spectral.padding import Padding
from parbec.spectral.workload import Workload, Workspace

TOLERANCE, MAX_ITERATIONS = 1e-9, 20000
SINGLE = np.complex64
GRADIENT_BUFFER = "second"  # the scratch buffer that holds a stack during preconditioning, which itself uses the first
_PATTERNS, _SYMMETRIC_STARTS = 10, 5


def require_confinement(equation: Equation, t: float) -> None:
    """Refuse a rotation that throws the cloud out of a harmonic trap, unless something else may hold it together."""
    omega, weaker = abs(equation.omega(t)), equation.trap_frequencies(t)[:, :2].min()
    may_hold = omega and (equation.external or equation.user_terms or UniformGas(equation, t).droplet_density)
    if omega and omega >= weaker and not may_hold:
        raise InputError(
            f"{messages.show(omega, 'Hz')} is not below the weaker in-plane trap frequency, "
            f"{messages.show(weaker, 'Hz')}, so the cloud flies apart and has no ground state; rotate more slowly, or "
            "add a steeper potential",
            "omega",
        )


def may_form_droplets(equation: Equation, t: float) -> bool:
    """Whether an array of droplets may be the ground state. For dipoles that takes eps_dd > 1, and the LHY term.

    In free space a single droplet is the lowest state.
    """
    gas, long_range = UniformGas(equation, t), any(term.long_range for term in equation.built_in)
    unstable = np.diagonal(gas.strengths[2], axis1=1, axis2=2).min() < 0
    return bool(long_range and unstable and gas.stabilisers and (equation.confined or equation.box.repeats))


def default_starts(equation: Equation, t: float = 0.0) -> int:
    """The number of initial guesses. A mixed or uniform one is stationary even where unstable, and needs rivals."""
    if kinds := bool(equation.omega(t)) + may_form_droplets(equation, t):
        return 1 + _PATTERNS * kinds
    return _SYMMETRIC_STARTS if equation.count > 1 or equation.box.repeats else 1


def workspace(equation: Equation) -> Workspace:
    """The arrays of the conjugate gradient method."""
    fields = ["direction", "derivatives"] + ["action"] * bool(equation.couplings)
    return dict.fromkeys(fields, complex) | {"gradient": SINGLE, "potential": float}


def preconditioner_buffers(workload: Workload) -> Buffers:
    """The grid's buffers that the preconditioner works in."""
    return Padding.unpadded(workload.box.points).buffers(workload.ranks) | workload.arrays({GRADIENT_BUFFER: complex})
