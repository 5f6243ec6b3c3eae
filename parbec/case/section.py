"""One section of checked settings, read in the units of the dimensionless equation."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from parbec.basics.errors import InputError
from parbec.case.keys import spelt
from parbec.case.units import Scales
from parbec.formula import Formula
from parbec.outside.request import OPTIONS, Request, requested
from parbec.physics.model import Model
from parbec.physics.ramp import Derived, Parameter, Ramp


class Section:
    """Keys are asked for by their plain names, whichever way the case spells them."""

    def __init__(self, name: str, table: Mapping[str, Any], scales: Scales | None) -> None:
        self._name, self._table, self.scales = name, table, scales
        self.length_unit = scales.length_um if scales else 1.0
        self.time_unit = scales.time_ms if scales else 1.0

    def key(self, name: str) -> str:
        return spelt(f"{self._name}.{name}", self.scales is not None)

    def get(self, name: str, default: Any = None) -> Any:
        """The value as it was written."""
        return self._table.get(spelt(name, self.scales is not None), default)

    def time(self, name: str) -> Any:
        return None if self.get(name) is None else self.get(name) / self.time_unit

    def lengths(self, name: str) -> Any:
        return None if self.get(name) is None else tuple(length / self.length_unit for length in self.get(name))

    def field(self, name: str, variables: str, factor: float = 1.0) -> Formula | None:
        text = self.get(name)
        return None if text is None else self._formula(text, name, variables, factor)

    def file(self, name: str) -> Request | None:
        """A file, with the keys that describe it."""
        options = {f"{name}_{option}": self.get(f"{name}_{option}") for option in OPTIONS}
        options[f"{name}_size"] = self.lengths(f"{name}_size")
        options[f"{name}_unit"] = options[f"{name}_unit"] and options[f"{name}_unit"] / self.length_unit
        request = None
        if path := self.get(name):
            length_um, atoms = (self.scales.length_um, self.scales.atoms) if self.scales else (None, None)
            request = Request(Path(path), name, length_um=length_um, atoms=atoms)
        with self.naming_keys():
            return requested(name, request, options)

    def ramp(self, name: str, value: float | str, factor: float = 1.0) -> Parameter:
        return self._formula(value, name, "t", factor) if isinstance(value, str) else factor * value

    def _formula(self, text: str, name: str, variables: str, factor: float) -> Formula:
        scales = [self.time_unit if variable == "t" else self.length_unit for variable in variables]
        return Formula(text, variables, self.key(name), scales if self.scales else (), factor)

    @contextmanager
    def naming_keys(self) -> Iterator[None]:
        """Gives the bare keys in the errors of the Python API their names in the case file."""
        try:
            yield
        except InputError as error:
            if not error.key or "." in error.key:
                raise
            raise InputError(error.problem, self.key(error.key)) from None


def initial_arguments(section: Section, dim: int) -> dict[str, Any]:
    """Those of `initial_state`, from any section that has the keys of [initial]."""
    unit = section.length_unit
    return {
        "psi": section.field("psi", "xyz"[:dim]),
        "file": section.file("file"),
        "vortices": [[x / unit, y / unit, charge] for x, y, charge in section.get("vortices")],
        **{name: section.get(name) for name in ("state", "keep_mass", "noise", "seed")},
    }


def build_model(section: Section, dim: int) -> Model:
    scales = section.scales
    frequency = 1 / scales.energy_hz if scales else 1.0
    per_second = scales.time_ms / 1000 if scales else 1.0
    file, factor = section.file("potential_file"), section.get("potential_file_factor")
    if file or factor is not None:
        factor = section.ramp("potential_file_factor", 1.0 if factor is None else factor, frequency)
    solver, radius = section.get("dipole_solver"), section.get("cutoff_radius")
    return Model(
        omega=section.ramp("omega", section.get("omega"), frequency),
        trap=tuple(section.ramp("trap", gamma, frequency) for gamma in section.get("trap")),
        potential=_unless_zero(section.field("potential", "xyz"[:dim] + "t", frequency)),
        potential_file=file,
        potential_file_factor=factor,
        absorption=_unless_zero(section.field("absorption", "xyz"[:dim] + "t", per_second)),
        dipole_axis=tuple(section.ramp("dipole_axis", component) for component in section.get("dipole_axis")),
        dipole_solver=solver,
        cutoff_radius=radius and radius / section.length_unit,
        reduction=section.get("reduction"),
        damping=section.get("damping"),
        **(_laboratory_strengths(section, scales, dim) if scales else _plain_strengths(section)),
    )


def _unless_zero(formula: Formula | None) -> Formula | None:
    """A zero is how a quench switches a formula off."""
    return formula if formula and (formula.used or formula(*[0.0] * len(formula.variables)) != 0) else None


def _plain_strengths(section: Section) -> dict[str, Any]:
    names = [name for name in ("kappa", "lambda", "beta", "eta", "lhy", "loss") if section.get(name) is not None]
    ramps = {name.replace("lambda", "lambda_"): section.ramp(name, section.get(name)) for name in names}
    return {**ramps, "epsilon": section.get("epsilon")}


def _laboratory_strengths(section: Section, scales: Scales, dim: int) -> dict[str, Any]:
    lengths_a0 = {"kappa": section.get("kappa"), "lambda": section.get("lambda", scales.dipolar_length_a0)}
    transverse_hz = section.get("epsilon")
    if dim == 2 and transverse_hz is None:
        raise InputError("is needed in 2D; give the trap frequency along z", section.key("epsilon"))
    epsilon = transverse_hz and math.sqrt(scales.energy_hz / transverse_hz)
    # In 2D the cube of the density is integrated over the Gaussian profile along z.
    profile = 1 / (math.sqrt(3) * math.pi * epsilon**2) if dim == 2 else 1.0
    return {
        "kappa": section.ramp("kappa", lengths_a0["kappa"], scales.coupling_per_a0),
        "lambda_": section.ramp("lambda", lengths_a0["lambda"], scales.coupling_per_a0),
        "epsilon": epsilon,
        "loss": section.ramp("loss", section.get("loss"), scales.loss_per_cm6_per_s * profile),
        "lhy": _lhy(section, scales, lengths_a0) if section.get("lhy") else 0.0,
    }


def _lhy(section: Section, scales: Scales, lengths_a0: Mapping[str, float | str]) -> Parameter:
    a, a_dd = (Ramp(section.ramp(name, value), section.key(name)) for name, value in lengths_a0.items())

    def coefficient(t: float) -> float:
        if a(t) < 0:
            raise InputError(
                f"is negative at {t * scales.time_ms:g} ms, where the LHY correction has no meaning; set lhy = false",
                section.key("kappa"),
            )
        return scales.lhy(a(t), a_dd(t))

    return coefficient(0.0) if a.steady and a_dd.steady else Derived(coefficient)
