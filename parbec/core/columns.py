"""The columns of observables.csv. Each is declared here once, for all that converts, writes, labels or draws it.

An observable whose value is an array has a column for each entry, named like profile[3] or tensor[0][1].
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from parbec.core.arrays import Array
from parbec.core.units import Units


class Column(NamedTuple):
    """A kind of column. `pattern` is a regular expression for its names.

    `laboratory` is the name of its copy in laboratory units, where {name} and {dim} are filled in, and `unit` is the
    unit of that copy. If it is `per_component`, each component has its own, with the component's name in front.
    """

    pattern: str
    dimension: str = ""
    laboratory: str = ""
    unit: str = "1"
    per_component: bool = False


COLUMNS = (
    Column("t", "time", "t_ms", "ms"),
    Column("mass", "norm", "atoms", per_component=True),
    Column("energy|mu", "energy", "{name}_hz", "Hz"),
    Column("lz", "angular momentum", per_component=True),
    Column("center_[xyz]|width_[xyzr]|vortex_length", "length", "{name}_um", "um", per_component=True),
    Column(r"energy_(?!hz$)\w+|contact_energy|dipolar_energy", "energy"),
    Column("vortices", "count", per_component=True),
    Column("peak_density", "density", "{name}_per_um{dim}", "um^-{dim}"),
    Column("superfluid_fraction_[xyz]"),
)
# The columns of a component begin with its name, so that must not be how another column begins.
RESERVED_PREFIXES = re.compile(
    r"(energy|center|width|superfluid)(_.*)?|t|mass|mu|lz|atoms|vortices|contact|dipolar|peak(_density)?"
)


def declaration(name: str, components: Iterable[str] = ()) -> Column | None:
    """The built-in column of that name, if any. A copy in laboratory units has the dimension "laboratory"."""
    own = [name.removeprefix(f"{each}_") for each in components if name.startswith(f"{each}_")]
    for column in COLUMNS:
        copy = column.laboratory.format(name=f"({column.pattern})", dim="[23]")
        for candidate in [name, *own * column.per_component]:
            if re.fullmatch(column.pattern, candidate):
                return column
            if re.fullmatch(copy, candidate):
                return column._replace(dimension="laboratory")
    return None


def components_in(names: Collection[str]) -> list[str]:
    """The components that have columns among these."""
    prefixes = (name.removesuffix("_center_x") for name in names if name.endswith("_center_x"))
    return [each for each in prefixes if f"{each}_mass" in names and f"{each}_lz" in names]


def laboratory_scale(dimension: str, units: Units, dim: int) -> float:
    """What a dimensionless 1 is in the laboratory unit of that dimension."""
    scales = {"time": units.time_ms, "length": units.length_um, "energy": units.energy_hz, "norm": units.atoms}
    return scales.get(dimension, units.atoms / units.length_um**dim)


def with_laboratory_copies(row: Mapping[str, float], units: Units, dim: int) -> dict[str, float]:
    """The columns of `row`, followed by their copies if the units are the laboratory's."""
    result = dict(row)
    for name, value in row.items() if units.laboratory else ():
        if (column := declaration(name)) and column.laboratory:
            copy = column.laboratory.format(name=name, dim=dim)
            result[copy] = value * laboratory_scale(column.dimension, units, dim)
    return result


def flattened(observables: Mapping[str, Any], leading: int = 0) -> dict[str, Any]:
    """A column for each entry of each observable. The first `leading` axes, those of time, stay whole."""
    return {
        name + "".join(f"[{i}]" for i in index): np.asarray(value)[..., *index]
        for name, value in observables.items()
        for index in np.ndindex(np.shape(value)[leading:])
    }


def grouped(columns: Mapping[str, Array]) -> dict[str, Array]:
    """The reverse of `flattened`: an array for each observable, whose first axis is time."""
    groups: dict[str, list[str]] = {}
    for name in columns:
        groups.setdefault(re.sub(r"(\[\d+\])+$", "", name), []).append(name)
    result = {}
    for name, members in groups.items():
        shape = [int(last) + 1 for last in re.findall(r"\d+", members[-1].removeprefix(name))]
        result[name] = np.stack([columns[each] for each in members], 1).reshape(len(columns[members[0]]), *shape)
    return result
