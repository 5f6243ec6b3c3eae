"""The parameters of the equation, apart from any grid. A new term is named in this file, and nowhere else."""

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

TERMS: tuple[type[BuiltIn], ...] = (
    *(Rotation, Trap, External, Contact, Dipoles, Reduction, LeeHuangYang),
    *(Rabi, Spin, Zeeman),
    *(ThreeBodyLoss, Absorption, Damping),
)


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
    """The dimensionless equation; docs/equations.md defines every parameter.

    Give `kappa` and `lambda_`, or else `beta` and `eta`. A Parameter may be a number, a formula in t, or a function
    of t. `potential` and `absorption` are formulas, or functions of (x, y, z, t), or in 2D of (x, y, t), that accept
    arrays. `potential` may also be an array on the whole grid, and `potential_file` adds to it. Steps end at the jumps
    of formulas, at those of functions that sampling finds, and at `switching_times`.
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
