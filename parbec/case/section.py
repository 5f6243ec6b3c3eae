"""One section of checked settings, read in the units of the dimensionless equation."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from parbec.autogrid.policy import AUTO
from parbec.case.keys import SECTIONS, kind_of, spelled
from parbec.core.errors import InputError
from parbec.core.units import Units
from parbec.formula import Formula
from parbec.formula.tree import Expr
from parbec.importers.request import OPTIONS, Request, requested
from parbec.model.model import TERMS, Model
from parbec.physics.gas import Component
from parbec.physics.laboratory import Atom, Scales
from parbec.physics.parameters import Declared, declared

_NOT_KEYS = ("components", "--", "terms", "observables[", "every_ms")  # of any section


class Origin(NamedTuple):
    """The section that gave a key. In a stage's, tau counts from `start`, and stands at `held` once that has ended."""

    section: str
    start: float | None = None
    held: float | None = None


@dataclass(frozen=True)
class Section:
    """A section of a case. Keys are asked for by their dimensionless names, whichever way the case spells them.

    What is in force in a `stage`, which starts at the time `start`, has keys from several `origins`.
    """

    name: str
    table: Mapping[str, Any]
    units: Units
    origins: Mapping[str, Origin] | None = None
    stage: str = ""
    start: float = 0.0

    def knows(self, name: str) -> bool:
        """Whether such a section has a key of that plain name."""
        return any(key.plain == name for key in SECTIONS.get(kind_of(self.name), ()))

    def key(self, name: str) -> str:
        """The dotted key, as the case spells it."""
        return spelled(f"{self._origin(name).section}.{name}", self.units.laboratory)

    def _origin(self, name: str) -> Origin:
        return (self.origins or {}).get(spelled(name, self.units.laboratory), Origin(self.name))

    def get(self, name: str, default: Any = None) -> Any:
        """The value as it was written."""
        return self.table.get(spelled(name, self.units.laboratory), default)

    def time(self, name: str) -> Any:
        """A time, made dimensionless."""
        return None if self.get(name) is None else self.get(name) / self.units.time_ms

    def lengths(self, name: str) -> Any:
        """A list of lengths, made dimensionless, with None for each that is automatic."""
        given = self.get(name)
        return None if given is None else tuple(None if each == AUTO else each / self.units.length_um for each in given)

    def field(self, name: str, variables: str, factor: float = 1.0) -> Formula | None:
        text = self.get(name)
        return None if text is None else self._formula(text, name, variables, factor)

    def file(self, name: str) -> Request | None:
        """A file, with the keys that describe it."""
        request = None
        if path := self.get(name):
            scales = self.units.scales() or {}
            request = Request(Path(path), name, length_um=scales.get("length_um"), atoms=scales.get("atoms"))
        with self.naming_keys():
            return requested(name, request, self.file_options(name))

    def file_options(self, name: str) -> dict[str, Any]:
        """The keys that describe a file, as arguments of the Python API."""
        options = {f"{name}_{option}": self.get(f"{name}_{option}") for option in OPTIONS}
        options[f"{name}_size"] = self.lengths(f"{name}_size")
        options[f"{name}_unit"] = options[f"{name}_unit"] and options[f"{name}_unit"] / self.units.length_um
        return options

    def arguments(self, parameters: type, dim: int) -> dict[str, Any]:
        """Those that this section gives for a dataclass of parameters."""
        keys = [(each, each.laboratory if self.units.laboratory else each.plain) for each in declared(parameters)]
        # A file is looked at even if it is not given, since the keys that describe it must then be absent too.
        given = [(each, self.table.get(key)) for each, key in keys if key in self.table or each.kind == "file"]
        return {each.argument: self._converted(each, value, dim) for each, value in given}

    def _converted(self, parameter: Declared, value: Any, dim: int) -> Any:
        name, factor = parameter.plain, self.units.factor(parameter.unit)
        if parameter.kind == "file":
            return self.file(name)
        if parameter.kind == "field":
            formula = self._formula(value, name, "xyz"[:dim] + "t", factor)
            return formula if formula.used or formula(*[0.0] * (dim + 1)) != 0 else None  # a zero switches it off
        if isinstance(value, list):
            return [self._converted(parameter, entry, dim) for entry in value]
        if isinstance(parameter.kind, tuple) or isinstance(value, bool):
            return value
        return self._formula(value, name, "t", factor) if isinstance(value, str) else factor * value

    def _formula(self, text: str, name: str, variables: str, factor: float) -> Formula:
        scales = [self.units.time_ms if variable == "t" else self.units.length_um for variable in variables]
        scales = scales if self.units.laboratory else []
        return Formula(text, variables, self.key(name), scales, factor, self._clocks(name, variables))

    def _clocks(self, name: str, variables: str) -> dict[str, Expr]:
        """The variables t and tau of a formula. Both stand still before the stage, where it may have no value."""
        if "t" not in variables or not self.stage:
            return {}
        t = Expr("*", Expr.number(self.units.time_ms), Expr("t")) if self.units.laboratory else Expr("t")
        origin = self._origin(name)
        clocks = {"t": Expr("max", t, Expr.number(self.start)) if self.start else t}
        if origin.start is not None:
            running = Expr("-", clocks["t"], Expr.number(origin.start))
            clocks["tau"] = running if origin.held is None else Expr.number(origin.held)
        return clocks

    @contextmanager
    def naming_keys(self) -> Iterator[None]:
        """Gives the bare keys in the errors of the Python API their names in the case file."""
        try:
            yield
        except InputError as error:
            if error.key.startswith("components."):
                key = f"{self.stage}.{error.key}".removeprefix(".")
                raise InputError(error.problem, spelled(key, self.units.laboratory)) from None
            if not error.key or "." in error.key or error.key.startswith(_NOT_KEYS):
                raise
            raise InputError(error.problem, self.key(error.key)) from None


def initial_arguments(section: Section, dim: int) -> dict[str, Any]:
    """Those of `initial_state`, from any section that has the keys of [initial]."""
    unit, vortices = section.units.length_um, section.get("vortices")
    return {
        "psi": section.field("psi", "xyz"[:dim]),
        "file": section.file("file") if section.get("file") else None,
        **section.file_options("file"),  # which may describe the file of another section
        "vortices": vortices and [[x / unit, y / unit, charge] for x, y, charge in vortices],
        **{name: section.get(name) for name in ("state", "keep_mass", "noise", "seed")},
    }


def build_model(section: Section, arguments: dict[str, Any], dim: int) -> Model:
    """The model of a section, with some further `arguments`."""
    for term in TERMS:
        arguments |= section.arguments(term.Parameters, dim)
    if isinstance(scales := section.units, Scales):
        with section.naming_keys():
            for term in TERMS:
                term.from_laboratory(arguments, scales, dim)
    return Model(**arguments)


def build_component(section: Section, atom: Atom | None, dim: int) -> Component:
    """The component of a section. In laboratory units it is of that `atom`."""
    arguments, scales = section.arguments(Component, dim), section.units
    if isinstance(scales, Scales) and atom:
        arguments |= {"share": section.get("number") / scales.atoms, "mass_ratio": atom.mass_u / scales.atom.mass_u}
        arguments["moment"] = atom.moment / scales.atom.moment if scales.atom.moment else 1.0
    return Component(**arguments)
