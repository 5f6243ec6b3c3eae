"""The parameters of the equation, apart from any grid. The bases of `Model` are the one list of built-in terms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from parbec.core import values
from parbec.core.errors import InputError
from parbec.physics.gas import Component
from parbec.terms.absorption import Absorption
from parbec.terms.base import BuiltIn, Term
from parbec.terms.contact import Contact
from parbec.terms.damping import Damping
from parbec.terms.dipoles import Dipoles
from parbec.terms.external import External
from parbec.terms.lhy import LeeHuangYang
from parbec.terms.loss import ThreeBodyLoss
from parbec.terms.rabi import Rabi
from parbec.terms.reduction import Reduction
from parbec.terms.rotation import Rotation
from parbec.terms.spin import Spin
from parbec.terms.trap import Trap
from parbec.terms.zeeman import Zeeman


@dataclass(frozen=True, kw_only=True)
class Model(
    Rotation.Parameters,
    Trap.Parameters,
    External.Parameters,
    Contact.Parameters,
    Dipoles.Parameters,
    Reduction.Parameters,
    LeeHuangYang.Parameters,
    Rabi.Parameters,
    Spin.Parameters,
    Zeeman.Parameters,
    ThreeBodyLoss.Parameters,
    Absorption.Parameters,
    Damping.Parameters,
):
    """The parameters of the dimensionless Gross-Pitaevskii equation, in the frame that rotates about z:

        i dpsi/dt = [-Laplacian / 2 + V + kappa |psi|^2 + lambda U_dd * |psi|^2 + lhy |psi|^3 - omega L_z] psi

    V is the harmonic trap plus `potential`, and the norm of psi is 1. A model is immutable: derive another with
    `dataclasses.replace`. A parameter marked (t) may be a number, a formula in t such as "0.5*tanh(t)", or a function
    of t. docs/theory/equations.md defines each parameter, and docs/reference/case-files.md gives its limits.

    Args:
        omega: (t) the angular velocity of the frame.
        trap: (t) the trap frequency along each axis; by default 1.
        potential: a formula in x, y, z and t; a function of (x, y, z, t), or in 2D of (x, y, t), that takes arrays; or
            an array on the whole grid.
        potential_file, potential_file_factor, ...: a potential in a file, (t) its factor, and how to read it.
        kappa, lambda_: (t) the contact and the dipolar strength, 4 pi N a and 4 pi N a_dd. With components, kappa may
            be a matrix.
        beta, eta: (t) instead of those two, the strengths of the local and the nonlocal part, as in Bao et al.
        dipole_axis: (t) the direction of the dipoles; by default z.
        dipole_solver, cutoff_radius: "free" (exact, the default), "cutoff", "periodic" or "dirichlet".
        reduction, epsilon: in 2D, "sdm" or "sam" for the dipolar kernel, and the thickness of the cloud.
        lhy, lhy_atoms: (t) the Lee-Huang-Yang coefficient; or instead the number of atoms, from which it follows.
        rabi, detuning: (t) the coupling of two components.
        spin, kappa_spin, beta_spin, zeeman_linear, zeeman_quadratic: spin=1 gives a spinor, with (t) these strengths.
        loss: (t) the rate of three-body loss. absorption: a local loss rate, given like `potential`.
        damping: the rate of phenomenological damping.
        components: a `Component` for each name, for a mixture.
        terms: further `Term`s of your own.
        switching_times: times at which a step must end. Jumps in formulas are found without it.

    Example:
        Model(omega=0.7, trap=(1, 1, 2), kappa=500, lambda_="200 * min(t, 1)")
    """

    components: Mapping[str, Component | Mapping[str, Any]] = field(default_factory=dict, hash=False)
    terms: Sequence[Term] = ()
    switching_times: Sequence[float] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.components, Mapping):
            raise InputError(f"must be a dictionary by name, not {values.shown(self.components)}", "components")
        for name in ("terms", "switching_times"):  # a generator would be empty from its second use on
            if not isinstance(getattr(self, name), Iterable):
                raise InputError(f"must be a list, not {values.shown(getattr(self, name))}", name)
            object.__setattr__(self, name, tuple(getattr(self, name)))


TERMS: tuple[type[BuiltIn], ...] = tuple(vars(base)["term"] for base in Model.__bases__)
