"""The solvers of the Python API. Each validates one task, and runs it in a `Simulation` that writes no files."""

import copy
import functools
from collections.abc import Sequence
from typing import cast

from mpi4py import MPI

from parbec.autogrid.automatic_grid import AutomaticGrid
from parbec.bdg.bdg_solver import BdGSolver
from parbec.bdg.modes import Excitations
from parbec.bdg.modes_task import ModesTask
from parbec.core import messages
from parbec.core.arrays import Shape
from parbec.core.errors import HealthWarning, InputError
from parbec.groundstate.ground_state_task import GroundStateTask
from parbec.groundstate.minimiser import EnergyMinimiser, GroundState
from parbec.initial.periodicity import is_uniform
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.model import Model
from parbec.model.periodic_boundaries import nonperiodic_potentials, refuse_rotating_uniform_gas
from parbec.model.sampling import check_fields
from parbec.parallel.collective import on_root, together
from parbec.parallel.memory import lack_of_memory
from parbec.physics.wavefunction import Wavefunction
from parbec.simulation.callback import Callback
from parbec.simulation.periodic import UserCallback
from parbec.simulation.simulation import Simulation
from parbec.simulation.validation import memory_needed, validate
from parbec.spectral.box import Box
from parbec.timestepping.solver import Solver
from parbec.timestepping.task import DynamicsTask, Task


def ground_state(
    psi: Wavefunction,
    model: Model,
    *,
    tolerance: float = GroundStateTask.tolerance,
    max_iterations: int = GroundStateTask.max_iterations,
    starts: int | None = None,
    seed: int = 0,
    fix_phase: bool = False,
) -> GroundState:
    """Relax `psi` in place to the ground state of `model`, by preconditioned conjugate gradients. Collective.

    It keeps the populations that the model conserves. Initial guesses are compared on coarser grids, but psi ends on
    its own grid and in its own array, unless that grid is automatic.

    Args:
        tolerance: the L2 norm of H psi - mu psi to reach.
        max_iterations: the most that the lowest initial guess may take to get there.
        starts: the number of initial guesses, of which psi is the first and the lowest is kept. By default there is
            one, and 10 more each under rotation and where droplets may form; or else 5 with components or an infinite
            axis.
        seed: of the further initial guesses.
        fix_phase: relax the density only, so that the vortices and windings of psi stay where they are. psi is then
            the only initial guess, and the residual is the part of H psi - mu psi that would change the density.

    Returns:
        An object with `energy`, `mu`, `residual`, `iterations` and `binding`. A ParbecError is raised if the cloud
        collapses or does not converge, and a HealthWarning is given if the box or the grid spacing spoils the result.
        A UserWarning is given if psi had vortices or windings that the result has not kept.

    Example:
        psi = initial_state(grid, model)
        print(ground_state(psi, model).energy)
    """
    task = GroundStateTask(model, psi.t, tolerance, max_iterations, starts, seed, fix_phase)
    return cast(EnergyMinimiser, _solve(psi, task)).result


def excitations(
    psi: Wavefunction,
    model: Model,
    count: int = ModesTask.count,
    *,
    tolerance: float = ModesTask.tolerance,
    max_iterations: int = ModesTask.max_iterations,
    quasi_momenta: Sequence[float | Sequence[float]] | None = None,
) -> Excitations:
    """The lowest `count` Bogoliubov-de Gennes (BdG) modes of the stationary state `psi`, which stays as it is.

    Args:
        tolerance: the residual that each mode must reach.
        max_iterations: the most at each quasi-momentum. Modes that have not converged by then are left out.
        quasi_momenta: for a gas that is infinite along some axes, the Bloch wavenumbers; each gets `count` modes.

    Returns:
        An object with `frequencies`, `growth_rates`, the amplitudes `u` and `v`, and `add_mode`. A HealthWarning is
        given if modes are left out, if psi was not stationary, or if the grid spoils them. An automatic grid grows to
        prevent that.

    Example:
        ground_state(psi, model)
        print(excitations(psi, model, count=6).frequencies)
    """
    task = ModesTask(model, psi.t, count, tolerance, max_iterations, quasi_momenta)
    solver = cast(BdGSolver, _solve(copy.copy(psi), task))
    if failure := solver.failure():
        messages.warn(failure, HealthWarning)
    return solver.result


def evolve(
    psi: Wavefunction,
    model: Model,
    *,
    until: float,
    dt: float | None = None,
    tolerance: float | None = None,
    order: int | None = None,
    callbacks: Sequence[Callback] = (),
) -> None:
    """Advance `psi` in place from `psi.t` to the time `until`, by the split-step spectral method. Collective.

    It writes no files; `run` does. An automatic grid grows with the cloud. A HealthWarning is given if the box, the
    grid spacing or the time step spoils the result, and a ParbecError is raised if psi stops being finite.

    Args:
        dt: a fixed time step. Without it the step is adaptive.
        tolerance: for the adaptive step, the L2 error of the last state to aim at; by default 1e-6.
        order: that of the splitting: 2, 4 or 6. With `dt` the default is 2, and without it the cheapest.
        callbacks: `Callback`s, which may look at psi on the way, change it, or end the evolution.

    Example:
        rows = []
        evolve(psi, model, until=10, callbacks=[Callback(lambda psi: rows.append(observables(psi, model)), every=0.1)])
    """
    callbacks = list(callbacks)
    _solve(psi, DynamicsTask(model, psi.t, until, dt, tolerance, order, may_end_early=bool(callbacks)), callbacks)


def require_memory(
    tasks: Sequence[Task], comm: MPI.Intracomm, box: Box, ranks: Shape, automatic: bool, held: int = 0
) -> None:
    """Refuse tasks whose arrays would not fit. The ranks are running already, and each has `held` bytes of them."""
    if lack := lack_of_memory(comm, on_root(comm, lambda: memory_needed(tasks, box, ranks, automatic)), held):
        if isinstance(largest := max(tasks, key=lambda task: memory_needed([task], box, ranks, automatic)), ModesTask):
            raise InputError(f"{largest.count} {lack}; lower it, or use fewer points or more nodes", "count")
        raise InputError(f"{list(box.points)} {lack}; use fewer points or more nodes", "points")


def _solve(psi: Wavefunction, task: Task, callbacks: Sequence[Callback] = ()) -> Solver:
    grid, comm = psi.grid, psi.grid.comm
    hamiltonian, policy = Hamiltonian(grid, task.model), grid.policy if isinstance(grid, AutomaticGrid) else None
    (hamiltonian.require_fit if isinstance(task, ModesTask) else hamiltonian.require_whole)(psi)
    validate(task, hamiltonian.equation, policy)
    together(comm, functools.partial(check_fields, [(hamiltonian.equation, task.times)], comm.rank, comm.size))
    refuse_rotating_uniform_gas(hamiltonian.equation, lambda: is_uniform(psi))
    for key, problem in nonperiodic_potentials(hamiltonian.equation, task.start, task.times[-1]):
        messages.warn(f"{key} {problem}")
    held = psi.stack.nbytes + sum(buffer.nbytes for buffer in grid.pencils.buffers.values())
    require_memory([task], comm, grid, grid.ranks, bool(policy), held)
    simulation = Simulation(psi, [task])
    simulation.add(*(UserCallback(simulation, callback, index) for index, callback in enumerate(callbacks)))
    simulation.begin(task, hamiltonian)
    del hamiltonian  # which would keep the first of several automatic grids in memory
    simulation.run()
    return simulation.solver
