"""An energy minimisation before it starts: its options, its number of guesses, and its arrays. Usable without MPI."""

from dataclasses import dataclass

import numpy as np

from parbec.core import messages, values
from parbec.core.arrays import Buffers
from parbec.core.errors import InputError
from parbec.model.equation import Equation
from parbec.model.uniform_gas import UniformGas
from parbec.spectral.workload import Workload, Workspace
from parbec.timestepping.task import Task

SINGLE = np.complex64
GRADIENT_BUFFER = "second"  # the scratch buffer that holds a stack during preconditioning, which itself uses the first
_PATTERNS, _SYMMETRIC_STARTS = 10, 5


@dataclass
class GroundStateTask(Task):
    """An energy minimisation. The arguments are those of `parbec.ground_state`."""

    tolerance: float = 1e-9
    max_iterations: int = 20000
    starts: int | None = None
    seed: int = 0
    fix_phase: bool = False

    def __post_init__(self) -> None:
        self.tolerance = values.positive(self.tolerance, "tolerance")
        self.max_iterations = values.count(self.max_iterations, "max_iterations")
        self.starts = None if self.starts is None else values.count(self.starts, "starts")
        self.seed = values.whole(self.seed, "seed", least=0)
        self.fix_phase = self.fix_phase is not None and values.flag(self.fix_phase, "fix_phase")
        if self.fix_phase and (self.starts or 1) > 1:
            raise InputError("must be 1 with fix_phase, since other initial guesses have other phases", "starts")
        self.name = "ground_state"

    def validate(self, equation: Equation) -> None:
        super().validate(equation)
        require_confinement(equation, self.start)

    def arrays(self, equation: Equation, workload: Workload, automatic: bool) -> Buffers:
        candidate = {"lowest candidate": SINGLE} if self.guesses(equation) > 1 else {}
        return workload.arrays(workspace(equation) | candidate | ({"phase": complex} if self.fix_phase else {}))

    def guesses(self, equation: Equation) -> int:
        """The number of initial guesses. A mixed or uniform one is stationary even where unstable, and needs rivals."""
        if self.fix_phase:
            return 1
        kinds = bool(equation.omega(self.start)) + may_form_droplets(equation, self.start)
        symmetric = equation.count > 1 or equation.box.repeats
        return self.starts or (1 + _PATTERNS * kinds if kinds else _SYMMETRIC_STARTS if symmetric else 1)


def require_confinement(equation: Equation, t: float) -> None:
    """Refuse a rotation that throws the cloud out of a harmonic trap, unless something else may hold it together."""
    omega, weaker = abs(equation.omega(t)), equation.trap_frequencies(t)[:, :2].min()
    may_hold = omega and (equation.external or equation.user_terms or UniformGas(equation, t).droplet_density)
    if omega and omega >= weaker and not may_hold:
        rate, trap = (messages.show(each, "Hz") for each in (omega, weaker))
        problem = f"{rate} is not below the weaker in-plane trap frequency, {trap}, so there is no ground state"
        raise InputError(f"{problem}; rotate more slowly, or add a steeper potential", "omega")


def may_form_droplets(equation: Equation, t: float) -> bool:
    """Whether an array of droplets may be the ground state. For dipoles that takes eps_dd > 1, and the LHY term.

    In free space a single droplet is the lowest state.
    """
    gas, long_range = UniformGas(equation, t), any(term.long_range for term in equation.built_in)
    unstable = np.diagonal(gas.strengths[2], axis1=1, axis2=2).min() < 0
    return bool(long_range and unstable and gas.stabilisers and (equation.confined or equation.box.repeats))


def workspace(equation: Equation) -> Workspace:
    """The arrays of the conjugate gradient method."""
    fields = ["direction", "derivatives"] + ["action"] * bool(equation.couplings)
    return dict.fromkeys(fields, complex) | {"gradient": SINGLE, "potential": float}
