"""How a run and its stages begin: the first state, the potentials in files, and what sets off each stage."""

from parbec.autogrid.adapter import GridAdapter
from parbec.case.case import Case, expected_extent
from parbec.case.input_warnings import doubts
from parbec.case.stages import Stage
from parbec.core import messages
from parbec.diagnostics.tails import Survey
from parbec.initial.initial_state import initial_state
from parbec.initial.periodicity import warn_of_jumps
from parbec.initial.wigner_noise import add_fluctuations
from parbec.io.checkpoint import SEARCHING, Record
from parbec.io.mode_files import add_mode
from parbec.io.run_folder import RunFolder
from parbec.io.stored_modes import FIELDS
from parbec.physics.tabulated import table_of_file
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid
from parbec.terms.spin import Spin

# Of the mass that fluctuations add, this share may scatter to the ends of the grid before it counts.
STRAY_NOISE = 0.02


def load_potentials(case: Case, grid: Grid, record: Record | None) -> None:
    """Read them before the run's folder changes, so that a bad file loses nothing. The grid keeps the last few."""
    searching = case.relaxes and (record is None or record.stage == SEARCHING)
    ahead = [stage.model_section for stage in case.stages[record.dynamics_stage - 1 if record else 0 :]]
    for section in reversed([case.section("model")] * searching + ahead):
        if request := section.file("potential_file"):
            with section.naming_keys():
                table_of_file(grid, request)


def first_state(case: Case, grid: Grid, growth: GridAdapter | None) -> Wavefunction:
    if grid.comm.rank == 0:
        for doubt in doubts(case):
            messages.warn(doubt)

    def make(grid: Grid) -> Wavefunction:
        return initial_state(grid, case.model, **case.initial)

    with case.section("initial").naming_keys():
        if growth is None or case.relaxes:
            return make(grid)
        growth.allow_for(max(start.noise for start in case.starts) ** 2 / 10)
        return growth.made(grid, make, not case.stages[0].equation.omega.absent)


def disturb(case: Case, stage: Stage, psi: Wavefunction, growth: GridAdapter | None, folder: RunFolder) -> float:
    """All that happens at once at the start of a stage. Returns the share of the mass that may stray as noise."""
    model, before = case.before(stage)
    if growth is None:
        _push(stage, psi, folder)
    elif stage.mode or stage.pushes or stage.noise or stage.fluctuations:

        def pushed(grid: Grid) -> Wavefunction:
            twin = psi.copy()
            if grid is not psi.grid:
                twin.regrid(grid)
            return _push(stage, twin, folder)

        turning = not stage.equation.omega.absent
        expected = expected_extent(stage, before, Survey(psi, turning).extent(growth.memory.share))
        result = growth.made(psi.grid, pushed, turning, expected)
        psi.grid, psi.stack = result.grid, result.stack
    stray = 0.0
    if stage.fluctuations:
        with case.section(f"{stage.section.name}.fluctuations").naming_keys():
            added = add_fluctuations(psi, model, **stage.fluctuations)
        messages.say(f"Fluctuations add {added * stage.fluctuations['atoms']:.1f} atoms")
        stray = STRAY_NOISE * added / psi.mass()
    if growth:
        growth.allow_for(stray / 10)
        growth.begin(psi)
    return stray


def _push(stage: Stage, psi: Wavefunction, folder: RunFolder) -> Wavefunction:
    """The masses stay as they are."""
    if stage.mode:
        with stage.section.naming_keys():
            add_mode(psi, folder.path / FIELDS, *stage.mode)
    for name, push in stage.pushes.items():
        pushed = psi[name] if name else psi
        with push.section.naming_keys():
            masses = pushed.masses()
            if push.shift and masses.any():
                pushed.shift(push.shift)
                pushed.normalise("shift", masses)  # what left the box is lost
            if push.imprint and masses.any():
                pushed.imprint(push.imprint, keep_mass=True)
                warn_of_jumps(pushed, f"make {push.imprint.key} periodic")
    with stage.section.naming_keys():
        psi.add_noise(stage.noise, stage.seed, stage=stage.number, mixing=stage.equation[Spin].present)
    return psi
