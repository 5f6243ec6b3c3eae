"""What the terms are built for: the components of the gas, and its box."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.physics.parameters import Parameter, Strengths, parameter
from parbec.physics.ramp import Matrix, Ramp
from parbec.physics.spatial import Spatial
from parbec.spectral.box import Box

T = TypeVar("T")

MAX_COMPONENTS = 16
# A component's columns begin with its name, so it may be none that a column has or begins with.
_TAKEN = re.compile(
    r"(energy|center|width|superfluid)(_.*)?|t|mass|mu|lz|atoms|vortices|contact|dipolar|peak(_density)?"
)


@dataclass(frozen=True, kw_only=True)
class Component:
    """One of `Model.components`. Components without a `share` divide what the others leave of the mass.

    `trap` replaces the model's frequencies, and `potential` adds to the model's.
    """

    share: float | None = parameter("not negative", instead="number")
    mass_ratio: float = parameter("positive", 1.0, instead="species")
    moment: float = parameter("number", 1.0, instead="moment_bohr_magnetons")
    trap: Sequence[Parameter] | None = parameter("ramp for each axis", unit="hz")
    potential: float | str | Callable[..., Any] | Array | None = parameter("field", unit="hz")


class Gas:
    """A gas without components has no `names`, and is one component in all else. `gas[Kind]` is its term of that kind.

    Terms make their ramps and fields here, so that all that changes with time is known in one place.
    """

    def __init__(self, model: Any, components: Mapping[str, Any], box: Box) -> None:
        self.box, self.dim, self.names = box, box.dim, checked_names(list(components))
        self.components = {f"components.{name}.": _component(name, entry) for name, entry in components.items()}
        self.components = self.components or {"": Component()}  # by the prefix of their keys
        self.count = len(self.components)
        self.atomic_masses, self.moments = (
            self._each("mass_ratio", values.positive),
            self._each("moment", values.number),
        )
        self.shares = self._shares()
        self.ramps: list[Ramp] = []
        self.changing_fields: list[Spatial] = []
        self.model = model
        self._terms: dict[Any, Any] = {}

    def __getitem__(self, kind: Callable[[Any, "Gas"], T]) -> T:
        if kind not in self._terms:
            self._terms[kind] = kind(self.model, self)
        term: T = self._terms[kind]
        return term

    def ramp(self, value: Parameter | None, key: str) -> Ramp:
        ramp = Ramp(0.0 if value is None else value, key)
        self.ramps += [] if ramp.steady else [ramp]
        return ramp

    def matrix(self, value: Strengths | None, key: str) -> Matrix:
        return Matrix(value, key, self.count, self.ramp)

    def field(self, value: Any, key: str) -> Spatial:
        field = Spatial(value, key, self.box)
        self.changing_fields += [] if field.steady else [field]
        return field

    def mean(self, matrix: Array) -> float:
        """The one strength that stands for a matrix of them, if the components overlap."""
        return float(self.shares @ matrix @ self.shares)

    def _each(self, name: str, check: Callable[[Any, str], float]) -> Array:
        return np.array([check(getattr(entry, name), prefix + name) for prefix, entry in self.components.items()])

    def _shares(self) -> Array:
        shares = self._each("share", lambda value, key: np.nan if value is None else values.not_negative(value, key))
        left_out, total = np.isnan(shares), float(np.nansum(shares))
        if total > 1 + 1e-6 or (total < 1 - 1e-6 and not left_out.any()):
            raise InputError(
                f"the shares add up to {total:.7g}, not 1; correct them, or leave one out to give it the rest",
                "components",
            )
        shares[left_out] = max(0.0, 1 - total) / max(1, left_out.sum())
        return np.asarray(shares / shares.sum())


def checked_names(names: list[Any]) -> tuple[str, ...]:
    if len(names) > MAX_COMPONENTS:
        raise InputError(f"there are {len(names)}, and the limit is {MAX_COMPONENTS}", "components")
    for index, name in enumerate(names):
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w+-]{0,39}", name):
            raise InputError(
                f"{values.shown(name)} cannot name a component; use up to 40 letters, digits, _, + and -, and begin "
                "with a letter or a digit",
                "components",
            )
        if _TAKEN.fullmatch(name.lower()):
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
        cure = f"{values.suggestion(str(key), known)} (its start goes to initial_state)"
        raise InputError(f"is not an argument of Component; {cure}", f"components.{name}.{key}")
    return Component(**entry)
