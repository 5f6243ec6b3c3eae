"""Reading a run's folder back, without MPI. The run may be finished, live or killed."""

import contextlib
import csv
import os
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from parbec.core import values
from parbec.core.arrays import Array, pieces, squared_modulus
from parbec.core.columns import grouped
from parbec.core.errors import InputError
from parbec.core.file_format import of_component
from parbec.diagnostics import time_of_flight
from parbec.io.laboratory_frame import laboratory_planes
from parbec.io.metadata import Label, column_labels, labelled, scales_in, snapshot_labels
from parbec.io.opening import opened, read_attributes, read_header
from parbec.io.stored_modes import StoredExcitations
from parbec.spectral.box import Mesh

if TYPE_CHECKING:
    import xarray

_SNAPSHOT_NAME = re.compile(r"psi_(\d+)\.h5")


class Snapshot:
    """The wavefunction as it was stored at one time. Nothing is read until it is asked for, and no file stays open.

    With components, `snapshot[name]` is one of them. For the whole gas, psi then has a leading axis.
    """

    def __init__(self, path: Path, component: str = "") -> None:
        self.path, self._component = path, component

    def __getitem__(self, name: str) -> "Snapshot":
        return Snapshot(self.path, self.components[values.component(name, self.components)])

    def __repr__(self) -> str:
        return f"Snapshot({str(self.path)!r})" + f"[{self._component!r}]" * bool(self._component)

    @cached_property
    def _header(self) -> dict[str, Any]:
        return read_header(self.path)

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the components, in order. A gas without components has none."""
        return () if self._component else self._header["components"]

    @property
    def parts(self) -> list["Snapshot"]:
        """Each component, or else the gas itself."""
        return [self[name] for name in self.components] or [self]

    @property
    def repeats(self) -> tuple[str, ...]:
        """The axes along which the gas is infinite, with the box as its unit cell."""
        return self._header["repeats"]

    @property
    def t(self) -> float:
        """The time."""
        return float(self._header["t"])

    @property
    def frame(self) -> str:
        """The coordinates in which psi is stored: "eulerian" or "lagrangian"."""
        return str(self._header["frame"])

    @property
    def angle(self) -> float:
        """The angle between the two frames: the integral of Omega."""
        return float(self._header["angle"])

    @property
    def axes(self) -> tuple[Array, ...]:
        """The coordinates x, y and, in 3D, z."""
        return self._header["axes"]

    @property
    def mesh(self) -> Mesh:
        """The grid, with its `points`, `size` and `spacing`."""
        sizes = [len(x) * float(x[-1] - x[0]) / (len(x) - 1) for x in self.axes]
        return Mesh([len(x) for x in self.axes], sizes, self.repeats)

    def psi(self) -> Array:
        """The whole wavefunction, as an array that is indexed by x, y and z."""
        return self._read(())

    def slice(self, axis: str = "z", at: float = 0.0) -> Array:
        """A 3D field on the grid plane across `axis` that is nearest to `at`; of two as near, the upper one."""
        across = self._axis_number(axis)
        return self._read((np.s_[:],) * across + (nearest_plane(self.axes[across], at),))

    def column_density(self, axis: str = "z") -> Array:
        """The density of a 3D field integrated along `axis`. It is read a few planes at a time."""
        along = self._axis_number(axis)
        total = np.zeros([len(other) for number, other in enumerate(self.axes) if number != along])
        with opened(self.path) as file:
            for psi in self._datasets(file, "psi"):
                for piece in pieces(psi.shape):
                    total[piece[:along] + piece[along + 1 :]] += squared_modulus(psi[piece]).sum(axis=along)
        return total * (self.axes[along][1] - self.axes[along][0])

    def flight_image(self, t: float, axis: str = "z") -> time_of_flight.Image:
        """The column density along `axis` after a free flight of time t, and its two axes, in the laboratory frame."""
        t = values.not_negative(t, "t")
        with self._clouds(axis, need_masses=True) as (clouds, across):
            return time_of_flight.flight_image(clouds, self.mesh, across, t)

    def momentum_image(self, axis: str = "z") -> time_of_flight.Image:
        """The density in momentum, integrated along `axis`, and its two axes, in the laboratory frame."""
        with self._clouds(axis, need_masses=False) as (clouds, across):
            return time_of_flight.momentum_image(clouds, self.mesh, across)

    def vortices(self) -> tuple[Array, Array]:
        """Eulerian positions, one a row, and charges. In 3D they are points along the vortex lines."""
        with opened(self.path) as file:
            positions, charges = (self._datasets(file, f"vortex_{name}") for name in ("positions", "charges"))
            return np.concatenate([each[()] for each in positions]), np.concatenate([each[()] for each in charges])

    def vortex_lines(self) -> list[Array]:
        """The Eulerian points of each line of a 3D field, one a row, in the direction of its vorticity.

        A ring ends with its first point. A line that crosses a periodic boundary goes on outside the box.
        """
        from parbec.diagnostics.vortex_lines import VortexLines

        if len(self.axes) == 2:
            raise InputError(f"{self.path} holds a 2D field, whose vortices are points; read them with vortices()")
        periodic = [axis in self._header["periodic"] for axis in "xyz"]
        joined = (VortexLines(*part.vortices(), self.mesh, periodic, self.angle) for part in self.parts)
        return [line for each in joined for line in each.lines()]

    def to_xarray(self) -> "xarray.Dataset":
        """The whole of `psi`, with its coordinates, units and attributes. With components it has a `component` axis."""
        attributes = read_attributes(self.path)
        scales = scales_in(attributes)
        labels = snapshot_labels(len(self.axes), scales)
        if self.components:
            labels["psi"] = Label(("component", *labels["psi"].dimensions), labels["psi"].units)
        axes = dict(zip("xyz", self.axes, strict=False))
        in_um = {f"{name}_um": (name, x * scales["length_um"], {"units": "um"}) for name, x in axes.items() if scales}
        dataset = labelled(lambda: axes | {"psi": self.psi()}, labels, attributes).assign_coords(in_um)
        return dataset.assign_coords(component=list(self.components)) if self.components else dataset

    @contextlib.contextmanager
    def _clouds(self, axis: str, need_masses: bool) -> Iterator[tuple[list[time_of_flight.Cloud], int]]:
        across = "xyz".index(values.choice(axis, "axis", ("x", "y", "z")))
        if len(self.axes) == 2 and across != 2:
            raise InputError(f"{self.path} holds a 2D field, which can only be seen along z", "axis")
        masses = dict(zip(self._header["components"], self._header.get("mass_ratios", ()), strict=False))
        if need_masses and self._header["components"] and not masses:
            raise InputError(f"{self.path} lacks the mass_ratios of its components; use a snapshot of the run")
        angle = self.angle if self.frame == "eulerian" else 0.0
        with opened(self.path) as file, contextlib.ExitStack() as stack:
            clouds = []
            for name, psi in zip(self.components or [self._component], self._datasets(file, "psi"), strict=True):
                planes = stack.enter_context(laboratory_planes(psi, self.mesh, angle, across))
                clouds.append(time_of_flight.Cloud(planes, float(masses.get(name, 1.0))))
            yield clouds, across

    def _datasets(self, file: h5py.File, name: str) -> list[h5py.Dataset]:
        return [file[of_component(name, component)] for component in self.components or [self._component]]

    def _read(self, where: tuple[Any, ...]) -> Array:
        with opened(self.path) as file:
            parts = [psi[where] for psi in self._datasets(file, "psi")]
        return np.stack(parts) if self.components else parts[0]

    def _axis_number(self, axis: str) -> int:
        if len(self.axes) == 2:
            raise InputError(f"{self.path} holds a 2D field, which is one plane already; read it with psi()")
        return "xyz".index(values.choice(axis, "axis", ("x", "y", "z")))


def nearest_plane(axis: Array, at: float) -> int:
    """The index of the coordinate that is nearest to `at`; of two as near, the upper one."""
    position = (values.number(at, "at") - axis[0]) / (axis[1] - axis[0])
    if not -0.5 - 1e-9 <= position <= len(axis) - 0.5 + 1e-9:
        raise InputError(f"{at:g} is outside the box, whose planes run from {axis[0]:g} to {axis[-1]:g}", "at")
    return min(int(position + 0.5 + 1e-9), len(axis) - 1)  # the margin keeps rounding from deciding a tie


class Run:
    """A run's folder as it was when `open_run` opened it. Values are dimensionless, but for columns named after a unit.

    Attributes:
        observables: an array for each column, and for each observable of your own, whose first axis is time.
        snapshots, ground_state: a `Snapshot` for each stored time, and that of the ground state, or None.
        excitations: the BdG modes, or None.
        verdict: "sound", "marginal" or "unresolved", as of the last checkpoint; None if none was stored.
        scales: in laboratory units, a dictionary with length_um, time_ms, energy_hz and atoms; otherwise None.
        stage_ends: the times at which the stages end, if there are several.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        names = (_SNAPSHOT_NAME.fullmatch(path.name) for path in (folder / "snapshots").glob("*"))
        numbered = sorted((int(name[1]), name[0]) for name in names if name)
        self.snapshots = [Snapshot(folder / "snapshots" / name) for _, name in numbered]
        ground = folder / "ground_state.h5"
        self.ground_state = Snapshot(ground) if ground.exists() else None
        stored = (folder / "observables.h5", ground, *(snapshot.path for snapshot in self.snapshots))
        first = next(filter(Path.exists, stored), None)
        if first is None and not any((folder / name).exists() for name in ("observables.csv", "run.log")):
            raise InputError(f"{folder} holds no run; name the folder that `parbec run` wrote")
        self.scales = None if first is None else scales_in(read_attributes(first))
        self.excitations = StoredExcitations.in_folder(folder)
        self.observables = _read_observables(folder)
        judged = next(filter(Path.exists, (folder / "observables.h5", ground)), None)
        # A ground state's own verdict does not speak for dynamics that have begun since.
        attributes = {} if judged is None else read_attributes(judged)
        self.verdict: str | None = attributes.get("verdict")
        if judged == ground and self.snapshots and self.verdict != "unresolved":
            self.verdict = None
        self.stage_ends = tuple(map(float, np.atleast_1d(attributes.get("stage_ends", ()))))

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the components, in order. A gas without components has none."""
        field = self.ground_state or next(iter(self.snapshots), None)
        return field.components if field else ()

    def to_xarray(self) -> "xarray.Dataset":
        """The observables against `t`, with their units."""
        attributes = {f"scale_{name}": value for name, value in (self.scales or {}).items()}
        attributes_of_run = {"verdict": self.verdict, "stage_ends": list(self.stage_ends) or None}
        labels = column_labels(self.observables, self.scales)
        dataset = labelled(lambda: self.observables, labels, attributes | attributes_of_run)
        return dataset.set_coords("t_ms") if "t_ms" in dataset else dataset


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open the folder that a run wrote, or is still writing. It starts no MPI, so it suits a notebook.

    Returns:
        A `Run`, with `observables`, `snapshots`, `ground_state`, `excitations`, `verdict` and `to_xarray()`.

    Example:
        run = open_run("cloud")
        t, width = run.observables["t"], run.observables["width_x"]
        image = run.snapshots[-1].column_density("z")
    """
    path = Path(folder).absolute()
    try:
        if not path.is_dir():
            raise InputError(f"{folder} is not a folder; name the folder that `parbec run` wrote")
        return Run(path)
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error


def _read_observables(folder: Path) -> dict[str, Array]:
    # The CSV gets each row at once, and the HDF5 file only now and then. So a CSV with fewer rows has lost some.
    live, stored = folder / "observables.csv", folder / "observables.h5"
    columns = _read_csv(live) if live.exists() else {}
    if stored.exists():
        with opened(stored) as file:
            if len(file.get("t", ())) > len(columns.get("t", ())):
                whole = {name: column[()] for name, column in file.items() if name == "t" or not column.is_scale}
                return {name: whole[name] for name in columns if name in whole} | whole  # in the CSV's order
    return grouped(columns)


def _read_csv(path: Path) -> dict[str, Array]:
    # What follows the last line end is a row that is being written, or that a kill cut short.
    *lines, _ = path.read_text(encoding="utf-8-sig", errors="replace").split("\n")
    try:
        names, *rows = csv.reader(lines or [""])
        table = np.array([row for row in rows if row], dtype=float).reshape(sum(map(bool, rows)), len(names))
    except (ValueError, csv.Error) as error:
        cure = "move it away, and observables.h5 is read instead"
        raise InputError(f"{path} is not a table of numbers under one header; {cure}") from error
    return dict(zip(names, table.T, strict=True))
