"""The dimensions and units of what is stored, for HDF5's dimension scales and for xarray.

Stored numbers are dimensionless. With laboratory scales, a unit is a multiple of a common one, such as "0.5 um".
"""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from parbec.core.errors import ParbecError
from parbec.spectral.box import AXES

Scales = Mapping[str, float] | None


class Label(NamedTuple):
    """A dataset whose only dimension is its own name is that dimension's coordinate."""

    dimensions: tuple[str, ...]
    units: str = "1"


def scales_in(attributes: Mapping[str, Any]) -> dict[str, float] | None:
    names = [name for name in attributes if name.startswith("scale_")]
    return {name.removeprefix("scale_"): float(attributes[name]) for name in names} or None


def snapshot_labels(dim: int, scales: Scales) -> dict[str, Label]:
    units, axes = _units(dim, scales), tuple(AXES[:dim])
    return {axis: Label((axis,), units["length"]) for axis in axes} | {
        "psi": Label(axes, units["psi"]),
        "vortex_positions": Label(("vortex", "axis"), units["length"]),
        "vortex_charges": Label(("vortex",)),
        "paraview/density": Label(axes[::-1], units["density"]),
        "paraview/phase": Label(axes[::-1], "rad"),
    }


def column_labels(columns: Collection[str], scales: Scales) -> dict[str, Label]:
    dim = 3 if "center_z" in columns else 2
    units = _units(dim, scales)
    # The first that fits counts. A component's name, which may be almost anything, comes before its column's.
    patterns = {
        r"(energy|mu)_hz": "Hz",
        r"energy(_.*)?|mu|(contact|dipolar)_energy": units["energy"],
        r"t": units["time"],
        r"t_ms": "ms",
        r".*_um": "um",
        r"peak_density": units["density"],
        r"peak_density_per_um.": f"um^-{dim}",
        r"(.*_)?((center|width)_.|vortex_length)": units["length"],
        r"(.*_)?lz": units["lz"],
    }
    return {
        name: Label(("t",), next((unit for pattern, unit in patterns.items() if re.fullmatch(pattern, name)), "1"))
        for name in columns
    }


def _units(dim: int, scales: Scales) -> dict[str, str]:
    if scales is None or "length_um" not in scales:
        return dict.fromkeys(("length", "time", "energy", "density", "psi", "lz"), "1")
    density = scales["atoms"] / scales["length_um"] ** dim
    return {
        "length": f"{scales['length_um']:.12g} um",
        "time": f"{scales['time_ms']:.12g} ms",
        "energy": f"{scales['energy_hz']:.12g} Hz",
        "density": f"{density:.12g} um^-{dim}",
        "psi": f"{density**0.5:.12g} um^-{dim / 2:g}",
        "lz": "hbar",
    }


def labelled(read: Callable[[], Mapping[str, Any]], labels: Mapping[str, Label], attributes: Mapping[str, Any]) -> Any:
    """An xarray.Dataset. Attributes that are None are left out, since netCDF cannot store them."""
    try:
        import xarray
    except ImportError:
        raise ParbecError("to_xarray needs xarray, which is not installed; run `pip install xarray`") from None
    variables = {name: (labels[name].dimensions, data, {"units": labels[name].units}) for name, data in read().items()}
    return xarray.Dataset(variables, attrs={name: value for name, value in attributes.items() if value is not None})
