"""V = potential(x, y, z, t) + potential_file_factor(t) table(x, y, z), and any potential of a component's own."""

import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.importers.request import Request, requested
from parbec.physics.frame import Span, to_eulerian
from parbec.physics.gas import Gas
from parbec.physics.parameters import Parameter, parameter
from parbec.physics.spatial import Spatial, Tabulated
from parbec.physics.units import Scales
from parbec.terms.base import BuiltIn

if TYPE_CHECKING:
    from parbec.physics.potential import Potential
    from parbec.physics.wavefunction import Wavefunction


class External(BuiltIn):
    name = "potential"

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        potential: float | str | Callable[..., Any] | Array | None = parameter("field", unit="hz")
        potential_file: str | os.PathLike[str] | Request | None = parameter("file")
        potential_file_factor: Parameter | None = parameter("ramp", unit="hz", key="potential_file_factor")
        potential_file_dataset: str | Sequence[str] | None = None
        potential_file_axes: str | None = None
        potential_file_index: int | None = None
        potential_file_unit: float | None = None
        potential_file_size: Sequence[float] | None = None
        potential_file_grid: str | None = None

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        # Each comes with a 1 for each component that feels it.
        self.computed: list[tuple[Array, Spatial]] = []
        self.stored: list[tuple[Array, Tabulated, Callable[[float], float]]] = []
        everyone = np.ones(gas.count)
        self._add(parameters.potential, "potential", everyone, gas)
        for (prefix, component), alone in zip(gas.components.items(), np.eye(gas.count), strict=True):
            self._add(component.potential, prefix + "potential", alone, gas)
        key, factor = "potential_file_factor", parameters.potential_file_factor
        if request := requested("potential_file", parameters.potential_file, vars(parameters)):
            self.stored.append(
                (everyone, Tabulated(request, request.key), gas.ramp(1 if factor is None else factor, key))
            )
        elif factor is not None:
            raise InputError("scales a file, but none is given; give potential_file, or remove it", key)
        self.present, self.reads_field = bool(self.computed or self.stored), bool(self.stored)
        self._probed = False

    def _add(self, given: Any, key: str, felt_by: Array, gas: Gas) -> None:
        if isinstance(given, list | tuple) or len(getattr(given, "shape", ())):
            self.stored.append((felt_by, Tabulated(values.array(given, key), key), lambda t: 1.0))
        elif given is not None:
            self.computed.append((felt_by, gas.field(given, key)))

    def add_to(self, total: "Potential", psi: "Wavefunction", span: Span) -> None:
        for felt_by, potential in self.computed:
            if not (self._probed and potential.is_formula):  # what a Python function returns may change with t
                potential.probe(span.middle.t)
            for t, angle, weight in span.nodes:
                total.functions.append((weight * felt_by, functools.partial(_at, potential.function, t, angle)))
        self._probed = True
        for felt_by, stored, factor in self.stored:
            # The angle at the middle of a step keeps Strang's order, and the kicks of higher orders are instants.
            total.add_stored(stored, span.middle.angle, span.integrate(factor) * felt_by)

    @staticmethod
    def from_laboratory(arguments: dict[str, Any], scales: Scales, dim: int) -> None:
        if arguments.get("potential_file"):  # whose values are in Hz
            arguments.setdefault("potential_file_factor", scales.factor("hz"))


def _at(function: Callable[..., Any], t: float, angle: float, coordinates: list[Any]) -> Any:
    return function(*to_eulerian(coordinates, angle), t)
