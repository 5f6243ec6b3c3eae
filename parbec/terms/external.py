"""V = potential(x, y, z, t) + potential_file_factor(t) table(x, y, z), and any potential of a component's own."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.importers.request import Request, requested
from parbec.physics.gas import Gas
from parbec.physics.laboratory import Scales
from parbec.physics.parameters import Parameter, parameter
from parbec.physics.spatial import Tabulated
from parbec.terms.base import ExternalPotential


class External(ExternalPotential):
    """The potentials that the user gives as formulas, functions, arrays or files."""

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
        super().__init__(parameters, gas)
        given = [(parameters.potential, "potential", np.ones(gas.count))]
        for (prefix, component), alone in zip(gas.components.items(), np.eye(gas.count), strict=True):
            given.append((component.potential, prefix + "potential", alone))
        for shape, key, felt_by in given:
            if isinstance(shape, list | tuple) or len(getattr(shape, "shape", ())):
                self.add(Tabulated(values.array(shape, key), key), key, felt_by=felt_by)
            elif shape is not None:
                self.add(shape, key, felt_by=felt_by)
        key, factor = "potential_file_factor", parameters.potential_file_factor
        if request := requested("potential_file", parameters.potential_file, vars(parameters)):
            self.add(Tabulated(request, request.key), request.key, gas.ramp(1 if factor is None else factor, key))
        elif factor is not None:
            raise InputError("scales a file, but none is given; give potential_file, or remove it", key)

    @staticmethod
    def from_laboratory(arguments: dict[str, Any], scales: Scales, dim: int) -> None:
        if arguments.get("potential_file"):  # whose values are in Hz
            arguments.setdefault("potential_file_factor", scales.factor("hz"))
