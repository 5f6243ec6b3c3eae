"""What a case does to psi outside the equation: the initial condition, and the perturbation that starts each stage."""

from parbec.case.case import Case
from parbec.case.stages import Stage
from parbec.core import messages
from parbec.diagnostics.tails import Distributions
from parbec.initial.initial_state import initial_state
from parbec.initial.periodicity import warn_of_jumps
from parbec.initial.wigner_noise import add_fluctuations
from parbec.io.mode_files import add_mode
from parbec.io.run_folder import RunFolder
from parbec.io.stored_modes import FIELDS
from parbec.physics.wavefunction import Wavefunction
from parbec.simulation.simulation import Simulation
from parbec.spectral.grid import Grid


def set_initial_condition(simulation: Simulation, case: Case) -> None:
    """Fill psi. An automatic grid grows to hold it, unless it is only an initial guess."""
    psi, adapter = simulation.psi, simulation.adapter

    def make(grid: Grid) -> Wavefunction:
        return initial_state(grid, case.model, **case.initial)

    with case.naming(case.section("initial"), case.section("grid"), case.section("model")):
        made = adapter.fit(make, case.stages[0].equation.rotating) if adapter and not case.relaxes else make(psi.grid)
    psi.grid, psi.stack = made.grid, made.stack


def perturb(simulation: Simulation, case: Case, stage: Stage, folder: RunFolder) -> None:
    """Do all that happens at once at the start of a stage."""
    psi, adapter, before = simulation.psi, simulation.adapter, case.before(stage)

    def perturbed(grid: Grid) -> Wavefunction:
        twin = psi.copy()
        if grid is not psi.grid:
            twin.regrid(grid)
        return _perturb(twin, stage, folder)

    if adapter and (stage.mode or stage.kicks or stage.noise or stage.fluctuations):
        extent = Distributions(psi, stage.equation.rotating).extent(adapter.share)
        made = adapter.fit(perturbed, stage.equation.rotating, stage.extent_after(extent, before))
        psi.grid, psi.stack = made.grid, made.stack
    else:
        _perturb(psi, stage, folder)
    if stage.fluctuations:
        with case.naming(case.section(f"{stage.section.name}.fluctuations")):
            added = add_fluctuations(psi, before.model, **stage.fluctuations)
        messages.say(f"Fluctuations add {added * stage.fluctuations['atoms']:.1f} atoms")


def _perturb(psi: Wavefunction, stage: Stage, folder: RunFolder) -> Wavefunction:
    """Add the stage's BdG mode, kicks and noise. The populations stay as they are."""
    if stage.mode:
        add_mode(psi, folder.path / FIELDS, *stage.mode)
    for name, kick in stage.kicks.items():
        part = psi[name] if name else psi
        with kick.section.naming_keys():
            populations = part.masses()
            if kick.shift and populations.any():
                part.shift(kick.shift)
                part.normalise("shift", populations)  # what left the box is lost
            if kick.imprint and populations.any():
                part.imprint(kick.imprint, keep_mass=True)
                warn_of_jumps(part, f"make {kick.imprint.key} periodic")
    psi.add_noise(stage.noise, stage.seed, stage=stage.number, mixing=bool(stage.model.spin))
    return psi
