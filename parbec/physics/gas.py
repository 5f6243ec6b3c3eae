"""The components of the gas, and the box that they are in."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.columns import RESERVED_PREFIXES
from parbec.core.errors import InputError
from parbec.physics.matrix import Matrix
from parbec.physics.parameters import Parameter, Strengths, parameter
from parbec.physics.ramp import Ramp
from parbec.physics.spatial import Spatial
from parbec.spectral.box import Box

T = TypeVar("T")

MAX_COMPONENTS = 16
SUBLEVELS = ("plus", "zero", "minus")  # the components of a gas of spin 1


@dataclass(frozen=True, kw_only=True)
class Component:
    """One component of a mixture or a spinor, as a value in `Model(components={name: ...})`.

    Args:
        share: its fraction of the atoms. Components without one divide what the others leave.
        mass_ratio: its atomic mass, in units of the mass that makes the equation dimensionless.
        moment: its dipole moment, in units of the moment for which `lambda_` or `eta` is given.
        trap: its own trap frequencies, in place of the model's.
        potential: a potential that it alone feels, added to the model's, and in any of the same forms.

    Example:
        Model(beta=[[100, 80], [80, 120]], components={"Rb": Component(share=0.7), "K": Component(mass_ratio=0.45)})
    """

    share: float | None = parameter("not negative", instead="number")
    mass_ratio: float = parameter("positive", 1.0, instead="species")
    moment: float = parameter("number", 1.0, instead="moment_bohr_magnetons")
    trap: Sequence[Parameter] | None = parameter("ramp for each axis", unit="hz")
    potential: float | str | Callable[..., Any] | Array | None = parameter("field", unit="hz")


class Gas:
    """The components of the gas and its box, from which each term is built. `gas[Kind]` is its term of that class.

    A gas without components has no `names`, and counts as one component in all else. Terms make their parameters with
    `ramp`, `matrix` and `field`, so that all dependence on time or position is known in one place.
    """

    def __init__(self, model: Any, components: Mapping[str, Any], box: Box) -> None:
        self.box, self.dim, self.names = box, box.dim, checked_names(list(components))
        self.components = {f"components.{name}.": _component(name, entry) for name, entry in components.items()}
        self.components = self.components or {"": Component()}  # by the prefix of their keys
        self.count = len(self.components)
        self.atomic_masses = self._each("mass_ratio", values.positive)
        self.moments = self._each("moment", values.number)
        self.shares = self._shares()
        self.ramps: list[Ramp] = []
        self.fields: list[Spatial] = []
        self.model = model
        self._terms: dict[Any, Any] = {}

    def __getitem__(self, kind: Callable[[Any, "Gas"], T]) -> T:
        if kind not in self._terms:
            self._terms[kind] = kind(self.model, self)
        term: T = self._terms[kind]
        return term

    def ramp(self, value: Parameter | None, key: str) -> Ramp:
        """A parameter that may depend on time. `key` names it in messages."""
        ramp = Ramp(0.0 if value is None else value, key)
        self.ramps += [] if ramp.steady else [ramp]
        return ramp

    def matrix(self, value: Strengths | None, key: str) -> Matrix:
        """A symmetric matrix of such parameters, with a row for each component."""
        return Matrix(value, key, self.count, self.ramp)

    def field(self, value: Any, key: str, factor: Ramp | None = None, is_rate: bool = False) -> Spatial:
        """A parameter that depends on position and time."""
        self.fields.append(Spatial(value, key, self.box, factor, is_rate))
        return self.fields[-1]

    def mean(self, matrix: Array) -> float:
        """The mean of a matrix of interaction strengths over pairs of atoms, if the components overlap."""
        return float(self.shares @ matrix @ self.shares)

    def _each(self, name: str, check: Callable[[Any, str], float]) -> Array:
        return np.array([check(getattr(entry, name), prefix + name) for prefix, entry in self.components.items()])

    def _shares(self) -> Array:
        shares = self._each("share", lambda value, key: np.nan if value is None else values.not_negative(value, key))
        left_out, total = np.isnan(shares), float(np.nansum(shares))
        if total > 1 + 1e-6 or (total < 1 - 1e-6 and not left_out.any()):
            cure = "correct them, or leave one out to give it the rest"
            raise InputError(f"the shares add up to {total:.7g}, not 1; {cure}", "components")
        shares[left_out] = max(0.0, 1 - total) / max(1, left_out.sum())
        return np.asarray(shares / shares.sum())


def checked_names(names: list[Any]) -> tuple[str, ...]:
    """The names of the components, validated."""
    if len(names) > MAX_COMPONENTS:
        raise InputError(f"there are {len(names)}, and the limit is {MAX_COMPONENTS}", "components")
    for index, name in enumerate(names):
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w+-]{0,39}", name):
            cure = "use up to 40 letters, digits, _, + and -, and begin with a letter or a digit"
            raise InputError(f"{values.shown(name)} cannot name a component; {cure}", "components")
        if RESERVED_PREFIXES.fullmatch(name.lower()):
            raise InputError("this name clashes with a column of the observables; choose another", f"components.{name}")
        if name.lower() in (earlier.lower() for earlier in names[:index]):
            raise InputError("is given twice; keep one", f"components.{name}")
    return tuple(names)


def _component(name: str, entry: Any) -> Component:
    if isinstance(entry, Component):
        return entry
    if not isinstance(entry, Mapping):
        raise InputError(f"must be a Component or a dictionary, not {values.shown(entry)}", f"components.{name}")
    known = [field.name for field in fields(Component)]
    for key in entry.keys() - known:
        cure = f"{values.suggestion(str(key), known)} (its initial condition goes to initial_state)"
        raise InputError(f"is not an argument of Component; {cure}", f"components.{name}.{key}")
    return Component(**entry)
