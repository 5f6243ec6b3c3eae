"""Taking a run up from its checkpoints: reading the newest that is whole, and telling which tasks remain."""

import contextlib
from functools import partial
from pathlib import Path
from typing import NamedTuple

from parbec.bdg.modes_task import ModesTask
from parbec.case.case import Case
from parbec.case.comparing import remember_files
from parbec.core import messages
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.io.checkpoint import Record, read_fields
from parbec.io.migration import stored_bdg_solver
from parbec.io.opening import Damaged
from parbec.io.run_folder import RunFolder
from parbec.io.stored_modes import FIELDS, OLD_CHECKPOINT, TABLE, StoredExcitations
from parbec.io.time_series import Series
from parbec.parallel.collective import on_root
from parbec.physics.wavefunction import Wavefunction
from parbec.runner.admission import Checkpoints, all_damaged
from parbec.spectral.grid import Grid
from parbec.timestepping.task import Task


class Resumed(NamedTuple):
    """What a checkpoint at `path` holds, and the `tasks` that are still to be done or finished."""

    path: Path
    psi: Wavefunction
    record: Record
    fields: dict[str, Array]
    tasks: list[Task]


def resume(case: Case, folder: RunFolder, grid: Grid, checkpoints: Checkpoints) -> Resumed:
    """Read the first of the `checkpoints` that is whole. Collective."""
    damaged = {}
    for path, record in checkpoints.items():
        try:
            if isinstance(record, Damaged):
                raise record
            geometry = record.mesh or grid.geometry
            psi = Wavefunction(grid if geometry == grid.geometry else grid.resized(**geometry), case.equation.names)
            fields = read_fields(path, record, psi)
        except Damaged as fault:
            damaged[path] = fault.with_traceback(None)
            continue
        remember_files(record.settings, case.settings)
        if record.settings.get("plugin", {}).get("sha256") != case.plugin.identity.get("sha256"):
            messages.warn(
                f"the plugin's code has changed since the checkpoint; {folder.removal} if its physics has too"
            )
        if path != folder.checkpoint:
            problem = f"is damaged ({damaged[folder.checkpoint].cause})" if damaged else "is missing"
            messages.warn(f"{folder.checkpoint} {problem}; falling back to the earlier {path.name}")
        if case.stages and not record.stage:  # they may be new, and write the first row again
            record.series = Series()
        return Resumed(path, psi, record, fields, _remaining(case, folder, psi.grid, record, fields))
    raise all_damaged(folder, damaged)


def _remaining(case: Case, folder: RunFolder, grid: Grid, record: Record, fields: dict[str, Array]) -> list[Task]:
    if record.stage:
        return list(case.stages[record.stage - 1 :])
    if record.task == "ground_state" and "solver" in record.state:
        return case.tasks
    if (modes := case.modes) is None or on_root(grid.comm, partial(_are_stored, folder.path, modes)):
        return list(case.stages)
    if record.task == "ground_state" and on_root(grid.comm, (old := folder.path / OLD_CHECKPOINT).exists):
        try:
            if stored := stored_bdg_solver(old, grid, modes.name):
                record.task, record.state["solver"] = modes.name, stored[0]
                fields.update(stored[1])
        except Damaged:
            messages.warn(f"{old} is damaged, so the BdG solver begins again")
    return [modes, *case.stages]


def _are_stored(folder: Path, task: ModesTask) -> bool:
    with contextlib.suppress(InputError):
        stored = StoredExcitations(folder / FIELDS)
        return bool(stored.converged and stored.header["request"] == task.name and (folder / TABLE).exists())
    return False
