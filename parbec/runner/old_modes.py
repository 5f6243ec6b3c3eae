"""The stage of a run that finds the ground state's modes. It keeps a checkpoint of its own."""

import contextlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parbec.bdg.bdg_solver import BdGSolver
from parbec.bdg.modes import Excitations
from parbec.core.arrays import Array
from parbec.core.errors import InputError, ParbecError, keyed
from parbec.io import files
from parbec.io.mode_files import SavedSearch, write_modes, write_search
from parbec.io.run_folder import RunFolder
from parbec.io.stored_modes import CHECKPOINT, FIELDS, TABLE, StoredExcitations
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.model import Model
from parbec.parallel.collective import on_root
from parbec.physics.units import Scales
from parbec.physics.wavefunction import Wavefunction
from parbec.runner.checkpoint_policy import CheckpointPolicy
from parbec.runner.log import Log
from parbec.runner.mode_needs import mode_arguments
from parbec.spectral.grid import Grid


def find_modes(
    settings: Mapping[str, Any],
    psi: Wavefunction,
    model: Model,
    folder: RunFolder,
    pacer: CheckpointPolicy,
    log: Log,
    scales: Scales | None,
    move_to: Callable[[Grid], None],
) -> Excitations | None:
    """Write the modes of `psi`, which is left as it is. If the folder has them already, do nothing, and return None.

    `settings` is the section [excitations]. If some modes do not converge, the others are written, and then a
    ParbecError is raised. `move_to` puts psi on a chosen grid that the modes need.
    """
    grid, hamiltonian, checkpoint = psi.grid, Hamiltonian(psi.grid, model), folder.path / CHECKPOINT
    arguments = mode_arguments(settings, hamiltonian.equation, scales)
    request = json.dumps({name: value for name, value in arguments.items() if name != "max_iterations"})
    if on_root(grid.comm, lambda: _are_whole(folder.path, request)):
        return None
    identity = json.dumps([request, grid.points, grid.size])

    def fresh() -> BdGSolver:
        with keyed("excitations."):
            return BdGSolver(psi, hamiltonian, **arguments)

    search = fresh()
    if on_root(grid.comm, checkpoint.exists):
        try:
            saved = SavedSearch(grid, checkpoint)
            if saved.numbers["identity"] == identity:
                search.restore(saved.numbers, saved)
                log.say("Resuming the search for modes")
        except InputError:
            log.warn(f"{checkpoint} is damaged, so the search for modes begins again")
            search = fresh()

    def poll(status: str) -> bool:
        log.progress(f"modes: {status}")
        return pacer.wants_pause()

    def save() -> None:
        numbers, blocks = search.state()
        with grid.clock.writing():
            write_search(grid, checkpoint, numbers | {"identity": identity}, blocks)

    log.begin_stage()
    with keyed("excitations."):
        while not search.run(poll):
            pacer.pause(save, "during the search for modes")
    if better := search.better_grid():
        search = fresh()  # which frees the modes
        move_to(better)
        return find_modes(settings, psi, model, folder, pacer, log, scales, move_to)
    modes = search.result
    with grid.clock.writing():
        attributes = {"request": request, **(scales.attributes() if scales else {})}
        write_modes(folder.path, modes, _columns(modes, scales), attributes)
        on_root(grid.comm, lambda: _remove(checkpoint))
    if len(modes):
        log.say(_summary(modes, scales))
    for doubt in search.doubts():
        log.warn(doubt)
    if not modes.converged:
        raise ParbecError(f"{search.failure()} in [excitations]")
    return modes


def _are_whole(folder: Path, request: str) -> bool:
    with contextlib.suppress(InputError):
        stored = StoredExcitations(folder / FIELDS)
        return stored.converged and stored.header["request"] == request and (folder / TABLE).exists()
    return False


def _remove(path: Path) -> None:
    with files.writing_to(path):
        path.unlink(missing_ok=True)


def _columns(modes: Excitations, scales: Scales | None) -> dict[str, Array]:
    columns = {"mode": np.arange(len(modes)), **modes.columns}
    if scales:
        columns["frequency_hz"] = modes.frequencies * scales.energy_hz
        columns["growth_rate_per_s"] = modes.growth_rates / scales.factor("per_s")
        waves = [name for name in modes.columns if name.startswith(("quasi_momentum_", "wavenumber_"))]
        columns |= {f"{name}_per_um": modes[name] / scales.length_um for name in waves}
    return columns


def _summary(modes: Excitations, scales: Scales | None) -> str:
    factor, unit = (scales.energy_hz, " Hz") if scales else (1.0, "")
    low, high = factor * modes.frequencies.min(), factor * modes.frequencies.max()
    line = f"Modes: {len(modes)}, from {low:.6g} to {high:.6g}{unit}, after {modes.iterations} iterations"
    if growth := modes.growth_rates.max():
        rate = f"{growth / scales.factor('per_s'):.4g} per second" if scales else f"{growth:.4g}"
        return f"{line}. The state is unstable: a mode grows at a rate of {rate}"
    return line if low >= 0 else f"{line}. The state is no minimum: a mode of negative frequency lowers its energy"
