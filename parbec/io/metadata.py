"""The dimensions and units of what is stored, for HDF5's dimension scales and for xarray.

Stored numbers are dimensionless. With laboratory scales, a unit is a multiple of a common one, such as "0.5 um".
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from parbec.core.arrays import Array
from parbec.core.columns import Column, components_in, declaration
from parbec.core.errors import ParbecError
from parbec.spectral.box import AXES

Scales = Mapping[str, float] | None


class Label(NamedTuple):
    """A dataset whose only dimension is its own name is that dimension's coordinate."""

    dimensions: tuple[str, ...]
    units: str = "1"


def scales_in(attributes: Mapping[str, Any]) -> dict[str, float] | None:
    """The laboratory scales among the attributes of a file, if it has any."""
    names = [name for name in attributes if name.startswith("scale_")]
    return {name.removeprefix("scale_"): float(attributes[name]) for name in names} or None


def snapshot_labels(dim: int, scales: Scales) -> dict[str, Label]:
    """The labels of the datasets of a snapshot."""
    units, axes = _units(dim, scales), tuple(AXES[:dim])
    return {axis: Label((axis,), units["length"]) for axis in axes} | {
        "psi": Label(axes, units["psi"]),
        "vortex_positions": Label(("vortex", "axis"), units["length"]),
        "vortex_charges": Label(("vortex",)),
        "paraview/density": Label(axes[::-1], units["density"]),
        "paraview/phase": Label(axes[::-1], "rad"),
    }


def column_labels(observables: Mapping[str, Array], scales: Scales) -> dict[str, Label]:
    """The labels of the observables, whose first axis is time. The user's own are dimensionless."""
    dim, components = 3 if "center_z" in observables else 2, components_in(observables)
    units, labels = _units(dim, scales), {}
    for name, rows in observables.items():
        column = declaration(name, components) or Column(name)
        unit = column.unit.format(dim=dim) if column.dimension == "laboratory" else units.get(column.dimension, "1")
        labels[name] = Label(("t", *(f"{name}_axis_{axis}" for axis in range(np.ndim(rows) - 1))), unit)
    return labels


def _units(dim: int, scales: Scales) -> dict[str, str]:
    if scales is None or "length_um" not in scales:
        return dict.fromkeys(("length", "time", "energy", "density", "psi"), "1")
    density = scales["atoms"] / scales["length_um"] ** dim
    return {
        "length": f"{scales['length_um']:.12g} um",
        "time": f"{scales['time_ms']:.12g} ms",
        "energy": f"{scales['energy_hz']:.12g} Hz",
        "density": f"{density:.12g} um^-{dim}",
        "psi": f"{density**0.5:.12g} um^-{dim / 2:g}",
        "angular momentum": "hbar",
    }


def labelled(read: Callable[[], Mapping[str, Any]], labels: Mapping[str, Label], attributes: Mapping[str, Any]) -> Any:
    """An xarray.Dataset. Attributes that are None are left out, since netCDF cannot store them."""
    try:
        import xarray
    except ImportError:
        raise ParbecError("to_xarray needs xarray, which is not installed; run `pip install xarray`") from None
    variables = {name: (labels[name].dimensions, data, {"units": labels[name].units}) for name, data in read().items()}
    return xarray.Dataset(variables, attrs={name: value for name, value in attributes.items() if value is not None})
