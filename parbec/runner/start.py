"""How the stages of a run begin: its first state, the potentials in its files, and what sets off its dynamics."""

from parbec.basics import notices
from parbec.case.case import Case
from parbec.case.doubts import doubts
from parbec.physics.initial import initial_state
from parbec.physics.seams import warn_of_jumps
from parbec.physics.tables import table_of_file
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid
from parbec.storage.checkpoint import SEARCHING, Record


def load_potentials(case: Case, grid: Grid, record: Record | None) -> None:
    """Read them before the run's folder changes, so that a bad file loses nothing. The grid keeps them."""
    searching = record is None or record.stage == SEARCHING
    later = "dynamics.model" if case.quenched else "model"
    for name in ["model"] * (searching and case.ground_state is not None) + [later] * bool(case.dynamics):
        section = case.section(name)
        if request := section.file("potential_file"):
            with section.naming_keys():
                table_of_file(grid, request)


def first_state(case: Case, grid: Grid) -> Wavefunction:
    if grid.comm.rank == 0:
        for doubt in doubts(case):
            notices.warn(doubt)
    with case.section("initial").naming_keys():
        psi = initial_state(grid, case.model, **case.initial)
    if case.ground_state is None:
        disturb(case, psi)
    return psi


def disturb(case: Case, psi: Wavefunction) -> None:
    """All that happens at once at the start of the dynamics. The mass stays as it is."""
    dynamics = case.dynamics
    if dynamics is None:
        return
    for name, push in dynamics.pushes.items():
        pushed = psi[name] if name else psi
        with case.section(f"dynamics.components.{name}" if name else "dynamics").naming_keys():
            masses = pushed.masses()
            if push.shift and masses.any():
                pushed.shift(push.shift)
                pushed.normalise("shift", masses)  # what left the box is lost
            if push.imprint and masses.any():
                pushed.imprint(push.imprint, keep_mass=True)
                warn_of_jumps(pushed, f"make {push.imprint.key} periodic")
    with case.section("dynamics").naming_keys():
        psi.add_noise(dynamics.noise, dynamics.seed)
