"""Computing a run's BdG modes again, when a stage needs one and their file has been lost or damaged."""

import contextlib
from pathlib import Path

from parbec.case.case import Case
from parbec.core import messages
from parbec.core.errors import InputError
from parbec.core.file_format import of_component
from parbec.io.opening import Damaged, opened
from parbec.io.reader import Snapshot
from parbec.io.run_folder import RunFolder
from parbec.io.stored_modes import FIELDS, StoredExcitations
from parbec.parallel.collective import on_root, together
from parbec.physics.wavefunction import Wavefunction
from parbec.runner.writers import Destination, ResultWriter
from parbec.simulation.simulation import Simulation
from parbec.spectral.grid import Grid


def restore_modes(case: Case, folder: RunFolder, grid: Grid) -> None:
    """See to it that the folder holds the case's modes, from its ground state if need be. Collective."""
    path = folder.path / FIELDS
    if case.modes is None or on_root(grid.comm, lambda: _is_whole(path)):
        return
    try:
        psi = _ground_state(case, folder.ground_state, grid)
    except Damaged:
        problem = f"a stage needs a BdG mode, but both {path} and {folder.ground_state} are damaged or missing"
        raise InputError(f"{problem}; restore one of them, or {folder.removal} to start again") from None
    messages.warn(f"{path} is damaged or missing, so the BdG modes are computed again from the ground state")
    simulation = Simulation(psi, [case.modes])
    simulation.add(ResultWriter(Destination(simulation, case, folder)))
    simulation.run()


def _is_whole(path: Path) -> bool:
    with contextlib.suppress(Damaged):
        return bool(StoredExcitations(path).converged)
    return False


def _ground_state(case: Case, path: Path, grid: Grid) -> Wavefunction:
    """The stored ground state, on the grid that it was found on."""
    if case.policy.is_automatic:
        mesh = on_root(grid.comm, lambda: Snapshot(path).mesh.geometry)
        # The sides follow from the stored coordinates, but for round-off.
        sides = [given or float(f"{side:.12g}") for given, side in zip(case.policy.size, mesh["size"], strict=True)]
        grid = grid.resized(mesh["points"], sides)
    psi = Wavefunction(grid, case.equation.names)
    psi.scales = case.units.scales()

    def read_blocks() -> None:
        with opened(path) as file:
            for block, name in zip(psi.stack, psi.names or [""], strict=True):
                block[...] = file[of_component("psi", name)][grid.block]

    together(grid.comm, read_blocks)
    return psi
