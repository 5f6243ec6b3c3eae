"""The numbers of a finished run, in the units of the dimensionless case, and how those of two runs differ."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import parbec
from parbec.core.arrays import Array
from tools.random_cases.conversion import HZ, LENGTH_UM, TIME_MS

_LABORATORY_COPY = re.compile(r".*(_ms|_hz|_um\d?|atoms)")
_AT_GRID_POINTS = r"peak_density|.*vortices|.*vortex_length|.*density_field"
_LEAST_POPULATION = 1e-3  # below it, the centre and the widths of a component mean little


@dataclass
class Result:
    """The verdict, the grid of the last state, and the columns, with the BdG frequencies and the last density."""

    verdict: str
    points: list[int]
    size: list[float]
    repeats: tuple[str, ...]
    values: dict[str, Array]

    @classmethod
    def read(cls, folder: Path, length_unit_um: float = LENGTH_UM) -> "Result":
        run, length = parbec.open_run(folder), length_unit_um / LENGTH_UM
        last = run.snapshots[-1] if run.snapshots else run.ground_state
        assert last is not None
        columns, dim = run.observables, len(last.axes)
        powers = {"t": 2, r"energy.*|mu|\w+_energy": -2, r".*(center_.|width_.|vortex_length)": 1, "peak_density": -dim}
        values: dict[str, Array] = {
            name: column * length ** sum(power for pattern, power in powers.items() if re.fullmatch(pattern, name))
            for name, column in columns.items()
            if not _LABORATORY_COPY.fullmatch(name)
        }
        # Where there is a copy in laboratory units, that is what the user reads.
        for suffix, unit in (("_ms", TIME_MS), ("_hz", HZ), ("_um", LENGTH_UM)):
            values |= {name: columns[name + suffix] / unit for name in values if name + suffix in columns}
        for component in run.components:
            own = [name for name in values if name.startswith(f"{component}_") and name != f"{component}_mass"]
            filled = np.minimum(values[f"{component}_mass"] / _LEAST_POPULATION, 1)
            values |= {name: np.where(filled > 0, values[name] * filled, 0) for name in own}
        if modes := run.excitations:  # squared, since the error of a Goldstone mode is the root of the residual
            values["squared_frequencies"] = ((modes.frequencies + 1j * modes.growth_rates) / length**2) ** 2
        values["density_field"] = np.array([abs(part.psi()) ** 2 for part in last.parts]) / length**dim
        size = [float(len(axis) * (axis[1] - axis[0]) * length) for axis in last.axes]
        return cls(str(run.verdict), [len(axis) for axis in last.axes], size, last.repeats, values)

    def difference(self, other: "Result", tolerance: float, same_grid: bool = True) -> str:
        """The largest difference in words, or "" if all are within `tolerance`, which is relative above 1."""
        if names := self.values.keys() ^ other.values.keys():
            return f"only one has {', '.join(sorted(names))}"
        if same_grid and self.points != other.points:
            return f"the grids have {self.points} and {other.points} points"
        # Along an infinite axis, the moments are only sums over the points of the cell.
        moments = [rf".*(center_{axis}|width_{axis})" for axis in self.repeats]
        moments += [r".*(width_r|lz)"] * bool({"x", "y"} & set(self.repeats))
        errors = {}
        for name, ours in self.values.items():
            if same_grid or not re.fullmatch("|".join([_AT_GRID_POINTS, *moments]), name):
                if ours.shape != (theirs := other.values[name]).shape:
                    return f"{name} has the shapes {ours.shape} and {theirs.shape}"
                errors[name] = np.nan_to_num(abs(ours - theirs).max() / max(1, abs(ours).max()), nan=np.inf)
        worst = max(errors, key=errors.__getitem__)
        return f"{worst} differs by {errors[worst]:.1e}" if errors[worst] > tolerance else ""
