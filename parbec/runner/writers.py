"""The callbacks that write a run's results into its folder."""

import bisect
import contextlib
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parbec.accuracy.advice import BINDINGS
from parbec.bdg.bdg_solver import BdGSolver
from parbec.case.case import Case
from parbec.core import messages
from parbec.core.errors import ParbecError
from parbec.diagnostics.observables import whole_row
from parbec.diagnostics.user_observables import user_columns
from parbec.groundstate.minimiser import EnergyMinimiser
from parbec.io import files
from parbec.io.mode_files import write_modes
from parbec.io.run_folder import RunFolder, snapshot_name
from parbec.io.snapshot import write_snapshot
from parbec.io.stored_modes import OLD_CHECKPOINT
from parbec.io.time_series import Series
from parbec.io.xdmf import xdmf_text
from parbec.parallel.collective import on_root
from parbec.simulation.periodic import Periodic
from parbec.simulation.simulation import Simulation
from parbec.spectral.box import Mesh
from parbec.timestepping.scheduled import Scheduled
from parbec.timestepping.solver import State

_INDEX_GROWTH = 1.02  # the XDMF file is rewritten whole, so in a long series it waits for a few new snapshots


class Destination(NamedTuple):
    """What all writers share: the simulation, its case, and its folder. The methods are collective."""

    simulation: Simulation
    case: Case
    folder: RunFolder

    def attributes(self) -> dict[str, Any]:
        """The HDF5 attributes of the run as a whole."""
        verdict, ends = self.simulation.monitor.verdict, [stage.until for stage in self.case.stages]
        known = {"verdict": verdict, "stage_ends": ends if len(ends) > 1 else None}
        return self.case.units.attributes() | {name: value for name, value in known.items() if value}

    def writing(self) -> contextlib.AbstractContextManager[None]:
        """A block whose time counts as output."""
        return self.simulation.psi.grid.clock.writing()

    def on_root(self, work: Callable[[], object]) -> None:
        """Let rank 0 alone change files."""

        def guarded() -> None:
            with files.writing_to(self.folder.path):
                work()

        on_root(self.simulation.psi.grid.comm, guarded)

    def write_psi(self, path: Path, attributes: Mapping[str, Any]) -> None:
        psi, output = self.simulation.psi, self.case.output
        masses = {"mass_ratios": self.case.equation.atomic_masses} if psi.names else {}
        write_snapshot(path, psi, output.frame, {**attributes, **masses}, output.paraview)


class ObservablesWriter(Periodic):
    """Adds rows to `series` and to observables.csv. A run without dynamics gets one row, for its ground state."""

    def __init__(self, to: Destination, series: Series) -> None:
        super().__init__(to.simulation, to.case.output.observables_every)
        self._to, self.series, self._stored_verdict = to, series, to.simulation.monitor.verdict
        # Each term of any stage has its column all through.
        self._zeros = {f"energy_{name}": 0.0 for stage in to.case.stages for name in stage.equation.optional_terms}
        self.last = series.last()["t"] if len(series) else None
        if self.last is not None and (added := [name for name in self._zeros if name not in series.columns]):
            # Stages have been added. Older versions left out the column even once its term had acted.
            begun = [stage for stage in to.case.stages if stage.start < self.last]
            unknown = {f"energy_{name}" for stage in begun for name in stage.equation.optional_terms}
            self.series = series.with_columns({name: np.nan if name in unknown else 0.0 for name in added})

    def is_due(self) -> bool:
        return self._row_is_due() or self.simulation.monitor.verdict != self._stored_verdict

    def __call__(self) -> None:
        if self._row_is_due():
            self._write_row()
        # A run that is killed before its next checkpoint must not leave a better verdict than its rows deserve.
        if self.simulation.monitor.verdict != self._stored_verdict:
            self._stored_verdict = self.simulation.monitor.verdict
            if on_root(self.simulation.psi.grid.comm, self._to.folder.observables.exists):
                self.flush()

    def flush(self) -> None:
        """Bring observables.h5 up to date."""
        to = self._to
        if len(self.series):
            with to.writing():
                self.series.write_hdf5(to.simulation.psi.grid.comm, to.folder.observables, to.attributes())

    def rewind(self) -> None:
        """Make its files as they were at the checkpoint."""
        folder, self._stored_verdict = self._to.folder, self.simulation.monitor.verdict
        self._to.on_root(self._write_csv if len(self.series) else lambda: _remove(folder.csv, folder.observables))
        self.flush()

    def _row_is_due(self) -> bool:
        only_row = not (self._to.case.stages or len(self.series)) and self.simulation.finished
        return only_row or super().is_due()

    def _write_row(self) -> None:
        simulation, (_, case, folder), series = self.simulation, self._to, self.series
        self.last, output = simulation.psi.t, case.output
        with self._to.writing():
            simulation.monitor()  # the measurement serves it too
            row = whole_row(simulation.indicators, case.units, output.count_vortices, output.superfluid_window)
            own = user_columns(simulation.psi, case.plugin.observables, series.columns)
            series.append(row | self._zeros | row | own)
            line = series.csv_line(series.last().values())
            self._to.on_root(self._write_csv if len(series) == 1 else lambda: files.append_text(folder.csv, line))

    def _write_csv(self) -> None:
        files.write_text(self._to.folder.csv, self.series.csv())


class SnapshotWriter(Periodic):
    """Writes the snapshots, and their index for ParaView."""

    key = "snapshots"

    def __init__(self, to: Destination) -> None:
        super().__init__(to.simulation, to.case.output.snapshots_every)
        self._to, self._indexed = to, 0
        self.times: list[float] = []
        self._grids: list[Any] = []  # for each grid, the index of its first snapshot, its points and its size

    def __call__(self) -> None:
        to, psi = self._to, self.simulation.psi
        with to.writing():
            to.on_root(lambda: to.folder.snapshots.mkdir(exist_ok=True))
            to.write_psi(to.folder.path / snapshot_name(len(self.times)), to.case.units.attributes())
        if not self._grids or self._grids[-1][1:] != [*psi.grid.geometry.values()]:
            self._grids.append([len(self.times), *psi.grid.geometry.values()])
        self.times.append(psi.t)
        self.last = psi.t
        if len(self.times) >= _INDEX_GROWTH * self._indexed:
            self.flush()

    def flush(self) -> None:
        """Bring the index up to date."""
        if len(self.times) > self._indexed and self._to.case.output.paraview:
            with self._to.writing():
                self._to.on_root(self._write_index)
        self._indexed = len(self.times)

    def rewind(self) -> None:
        """Make the index as it was at the checkpoint."""
        if not self.times:
            self._to.on_root(lambda: _remove(self._to.folder.xdmf))
        self.flush()

    def state(self) -> State:
        return {"times": self.times, "grids": self._grids}

    def restore(self, state: Mapping[str, Any]) -> None:
        only_grid = [[0, *self._to.case.box.geometry.values()]] if state["times"] else []  # as version 1.0 had
        self.times, self._grids = state["times"], state["grids"] or only_grid
        self.last = self.times[-1] if self.times else None

    def _write_index(self) -> None:
        folder = self._to.folder
        present = {f"snapshots/{path.name}" for path in folder.snapshots.glob("*")}  # users delete some
        firsts, meshes = [first for first, *_ in self._grids], [Mesh(*geometry) for _, *geometry in self._grids]
        named = [(snapshot_name(n), t, meshes[bisect.bisect_right(firsts, n) - 1]) for n, t in enumerate(self.times)]
        listed = [each for each in named if each[0] in present]
        files.write_text(folder.xdmf, xdmf_text(listed, self.simulation.psi.names))


Writers = tuple[ObservablesWriter, SnapshotWriter]


class ResultWriter(Scheduled):
    """Writes the ground state, or its BdG modes, when their solver has finished."""

    def __init__(self, to: Destination) -> None:
        self._to = to

    def is_due(self) -> bool:
        solver = self._to.simulation.solver
        if isinstance(solver, BdGSolver) and solver.provisional:
            return True
        return solver.finished and not self._to.simulation.integrator

    def __call__(self) -> None:
        with self._to.writing():
            match self._to.simulation.solver:
                case EnergyMinimiser() as solver:
                    self._write_ground_state(solver)
                case BdGSolver() as solver:
                    self._write_modes(solver)

    def _write_ground_state(self, solver: EnergyMinimiser) -> None:
        found, to = solver.result, self._to
        energy, mu = (f"{value:.12g}{to.case.units.also(value, 'Hz')}" for value in (found.energy, found.mu))
        effort = f"residual {found.residual:.1e}, after {found.iterations} iterations"
        messages.say(f"Ground state: energy {energy}, mu {mu}, {effort}")
        if found.binding:
            messages.say(f"With no trap, this state is {BINDINGS[found.binding]}")
        results = {name: value for name, value in asdict(found).items() if value is not None}
        to.write_psi(to.folder.ground_state, results | to.attributes())

    def _write_modes(self, solver: BdGSolver) -> None:
        modes, to = solver.result, self._to
        # Provisional modes answer no request, so a resumed run goes on to the better grid.
        write_modes(to.folder.path, modes, to.case.units, "" if solver.provisional else to.simulation.task.name)
        to.on_root(lambda: _remove(to.folder.path / OLD_CHECKPOINT))
        if len(modes):
            low, high = (messages.show(end(modes.frequencies), "Hz") for end in (np.min, np.max))
            line = f"BdG modes: {len(modes)}, from {low} to {high}, after {modes.iterations} iterations"
            line += ", on the previous grid" * solver.provisional
            if growth := modes.growth_rates.max():
                line += f". The state is unstable: a mode grows at a rate of {messages.show(growth, 'per s', 4)}"
            elif modes.frequencies.min() < 0:
                line += ". The state is no minimum: a mode of negative frequency lowers its energy"
            messages.say(line)
        if not modes.converged:
            raise ParbecError(f"{solver.failure()} in [excitations]")


def _remove(*paths: Path) -> None:
    for path in paths:
        path.unlink(missing_ok=True)
