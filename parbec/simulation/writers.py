"""Everything that a run writes in its folder, apart from the log. Every method is collective."""

import bisect
from collections.abc import Callable, Mapping
from typing import Any

from parbec.accuracy.monitor import ErrorMonitor
from parbec.accuracy.verdict import Findings
from parbec.case.case import Case
from parbec.core.arrays import Array
from parbec.diagnostics.observables import whole_row
from parbec.io import files
from parbec.io.checkpoint import Record, write_checkpoint
from parbec.io.run_folder import RunFolder, snapshot_name
from parbec.io.snapshot import write_snapshot
from parbec.io.time_series import Series
from parbec.io.xdmf import xdmf_text
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel.collective import on_root
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import Mesh

_INDEX_GROWTH = 1.02  # the XDMF file is rewritten whole, so in a long series it waits for a few new snapshots


class Recorder:
    def __init__(self, case: Case, folder: RunFolder, psi: Wavefunction, series: Series, record: Record | None) -> None:
        self._case, self._folder, self._psi = case, folder, psi
        self._comm, self._clock = psi.grid.comm, psi.grid.clock
        self._scales = case.scales.attributes() if case.scales else {}
        self._stage_ends = {"stage_ends": [stage.until for stage in case.stages]} if len(case.stages) > 1 else {}
        self._masses = {"mass_ratios": case.equation.atomic_masses} if psi.names else {}
        self._indexed = 0
        self.series, self.snapshot_times = series, record.snapshot_times if record else []
        self._meshes = record.snapshot_meshes if record else []
        if self.snapshot_times and not self._meshes:  # version 1.0 had only one
            self._meshes = [[0, list(case.box.points), list(case.box.size)]]
        # Each term of any stage has its column all through.
        self._zeros = {f"energy_{name}": 0.0 for stage in case.stages for name in stage.equation.optional_terms}
        self.findings: Findings | None = None  # whose verdict goes into the files

    def row(self, hamiltonian: Hamiltonian, watcher: ErrorMonitor) -> None:
        with self._clock.writing():
            output = self._case.output
            extras = self._case.scales, output.count_vortices, output.superfluid_window
            row = whole_row(self._psi, hamiltonian, watcher.look(), *extras)
            self.series.append(row | self._zeros | row)
            if len(self.series) == 1:
                self._write_csv()
            else:
                line = self.series.csv_line(self.series.last().values())
                self._on_root(lambda: files.append_text(self._folder.csv, line))

    def snapshot(self) -> None:
        path = self._folder.path / snapshot_name(len(self.snapshot_times))
        output = self._case.output
        with self._clock.writing():
            self._on_root(lambda: path.parent.mkdir(exist_ok=True))
            write_snapshot(path, self._psi, output.frame, self._scales | self._masses, output.paraview)
            mesh = [list(self._psi.grid.points), list(self._psi.grid.size)]
            if not self._meshes or self._meshes[-1][1:] != mesh:
                self._meshes.append([len(self.snapshot_times), *mesh])
            self.snapshot_times.append(self._psi.t)
            if len(self.snapshot_times) >= _INDEX_GROWTH * self._indexed:
                self._write_index()

    def ground_state(self, results: Mapping[str, Any]) -> None:
        with self._clock.writing():
            output, attributes = self._case.output, {**results, **self._attributes, **self._masses}
            write_snapshot(self._folder.ground_state, self._psi, output.frame, attributes, output.paraview)

    def checkpoint(
        self, phase: str, health: Any = None, search: tuple[Any, Mapping[str, Array]] = (None, {}), stage: int = 1
    ) -> None:
        psi, folder = self._psi, self._folder
        record = Record(self._case.settings, phase, psi.t, psi.angle, self.snapshot_times, health, search[0])
        record.dynamics_stage, record.snapshot_meshes = stage, self._meshes
        with self._clock.writing():
            write_checkpoint(
                folder.checkpoint, folder.previous_checkpoint, psi, record, self.series, search[1], self._attributes
            )
        self.summarise()

    def summarise(self) -> None:
        """Bring observables.h5 and the XDMF file up to date."""
        with self._clock.writing():
            if len(self.series):
                self.series.write_hdf5(self._comm, self._folder.observables, self._attributes)
            if len(self.snapshot_times) > self._indexed:
                self._write_index()

    def revise_verdict(self) -> None:
        """A run that is killed before its next checkpoint must not leave a better verdict than its rows deserve."""
        if on_root(self._comm, self._folder.observables.exists):
            self.summarise()

    def rewind(self) -> None:
        """Make the folder as it was at the checkpoint that this recorder was made from."""
        folder = self._folder

        def remove_later_files() -> None:
            if not self.snapshot_times:
                folder.xdmf.unlink(missing_ok=True)
            if not len(self.series):
                folder.csv.unlink(missing_ok=True)
                folder.observables.unlink(missing_ok=True)

        self._on_root(remove_later_files)
        if len(self.series):
            self._write_csv()
        self.summarise()

    @property
    def _attributes(self) -> dict[str, Any]:
        return self._scales | ({"verdict": self.findings.verdict} if self.findings else {}) | self._stage_ends

    def _write_csv(self) -> None:
        self._on_root(lambda: files.write_text(self._folder.csv, self.series.csv()))

    def _write_index(self) -> None:
        def write() -> None:
            present = {f"snapshots/{path.name}" for path in self._folder.snapshots.glob("*")}  # users delete some
            firsts, meshes = [first for first, *_ in self._meshes], [Mesh(*mesh) for _, *mesh in self._meshes]
            named = [
                (snapshot_name(index), t, meshes[bisect.bisect_right(firsts, index) - 1])
                for index, t in enumerate(self.snapshot_times)
            ]
            text = xdmf_text([each for each in named if each[0] in present], self._psi.names)
            files.write_text(self._folder.xdmf, text)

        if self._case.output.paraview:
            self._on_root(write)
        self._indexed = len(self.snapshot_times)

    def _on_root(self, work: Callable[[], None]) -> None:
        def guarded() -> None:
            with files.writing_to(self._folder.path):
                work()

        on_root(self._comm, guarded)
