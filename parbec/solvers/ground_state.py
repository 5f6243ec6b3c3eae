"""The search for a ground state: several starts are screened, and the lowest is taken to the full tolerance."""

import math
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from parbec.analysis.health.watcher import Watcher
from parbec.basics import values
from parbec.basics.arrays import Array
from parbec.basics.errors import ParbecError
from parbec.parallel.collective import anywhere
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.model import Model
from parbec.physics.wavefunction import Wavefunction
from parbec.solvers import growth, meshes, orientation, workspace
from parbec.solvers.descent import Descent, Memory
from parbec.solvers.stability import has_collapsed, refuse_collapse, require_confinement
from parbec.solvers.starts import add_lattice, add_ripples, rigidly_rotating, tilt

_PHASES = ("sketch", "outline", "screen", "fit", "polish", "orient")
# The residual or the number of iterations at which the loose phases end.
_OUTLINE, _SCREEN = (1e-2, 40), (5e-4, 600)
_CHECK_EVERY = 50  # iterations between looks for a collapse
_PATIENCE = 200  # iterations of polishing before the orientation is suspected of holding it up


@dataclass(frozen=True)
class GroundState:
    """`residual` is the L2 norm of H psi - mu psi. `iterations` counts those of all starts.

    With no trap, `binding` is "self-bound", "metastable" or "gas".
    """

    energy: float
    mu: float
    residual: float
    iterations: int
    binding: str | None = None


def ground_state(
    psi: Wavefunction,
    model: Model,
    *,
    tolerance: float = 1e-9,
    max_iterations: int = 20000,
    starts: int | None = None,
    seed: int = 0,
) -> GroundState:
    """Relax `psi` in place, until the L2 norm of H psi - mu psi is at most `tolerance`.

    `psi` is the first of `starts` starts, of which the lowest is kept. By default there is one; or 11 under
    rotation; or else 5 with components or an axis that repeats. The masses that the model conserves stay as they are.
    Raises ParbecError if the cloud collapses, or if the lowest start has not converged after `max_iterations`.
    Gives a HealthWarning, on all ranks, when the box or the mesh spoils the result.
    """
    search = Search(
        psi,
        Hamiltonian(psi.grid, model),
        tolerance=tolerance,
        max_iterations=max_iterations,
        starts=starts,
        seed=seed,
        refit=growth.refit if psi.grid.choice else None,
    )
    search.run()
    watcher = Watcher(psi, search.hamiltonian)
    watcher.look()
    return replace(search.result, binding=watcher.binding)


@dataclass
class _Progress:
    """Where a search stands. `stage` is the phase that it is in."""

    stage: str = ""
    start: int = 0
    iterations: int = 0
    final_iterations: int = 0  # those since screening ended
    lowest_energy: float | None = None
    last_turn: float = 0.0
    last_torque: float = 0.0


class Search:
    """A search that can be paused, saved and taken up again. `result` exists once `run` has returned True.

    Each phase is a loop that yields after each iteration. A restored search passes over what was done before the phase
    in which it was saved, and joins that phase without setting it up again.

    With `refit`, psi's grid is only an estimate. `refit(psi, hamiltonian)` is shown relaxed states, and returns a
    better grid, made by `Grid.resized`, or None. `hamiltonian` is always the one for psi's present grid.
    """

    result: GroundState

    def __init__(
        self,
        psi: Wavefunction,
        hamiltonian: Hamiltonian,
        *,
        tolerance: float = 1e-9,
        max_iterations: int = 20000,
        starts: int | None = None,
        seed: int = 0,
        refit: meshes.Refit | None = None,
    ) -> None:
        hamiltonian.require_fit(psi)
        equation = hamiltonian.equation
        self._psi, self.hamiltonian, self._omega = psi, hamiltonian, equation.omega(psi.t)
        self._tolerance = values.positive(tolerance, "tolerance")
        self._max_iterations = values.count(max_iterations, "max_iterations")
        self._starts = workspace.usual_starts(equation, psi.t) if starts is None else values.count(starts, "starts")
        self._seed = values.whole(seed, "seed", least=0)
        require_confinement(equation, psi.t)
        self._descent = Descent(psi, hamiltonian)
        self._kept = np.zeros(psi.stack.shape, complex)  # the lowest start so far; later, the direction that is held
        self._refit, self._progress = refit, _Progress()
        self._saved: Memory | None = None  # until a restored search has joined its phase
        self._iterations = self._search()

    def run(self, poll: Callable[[str], object] | None = None) -> bool:
        """Search until finished (True), or until `poll`, given a status after each iteration, is true on any rank."""
        for _ in self._iterations:
            if poll is not None and anywhere(self._psi.grid.comm, poll(self._status())):
                return False
        return True

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """All that `restore` needs besides psi: numbers for JSON, and this rank's blocks of some stacks of fields."""
        blocks = {"direction": self._descent.direction, "gradient": self._descent.gradient, "kept": self._kept}
        return {"progress": asdict(self._progress), "memory": asdict(self._saved or self._descent.memory)}, blocks

    def restore(self, numbers: Mapping[str, Any], blocks: Mapping[str, Array]) -> None:
        """Take up a saved search. psi must already hold its saved values."""
        for name, block in self.state()[1].items():
            block[...] = blocks[name]
        self._progress, self._saved = _Progress(**numbers["progress"]), Memory(**numbers["memory"])

    def _search(self) -> Iterator[None]:
        progress = self._progress
        if self._refit and not self._is_past("sketch"):
            yield from self._fit("sketch")
        while self._starts > 1 and progress.start < self._starts:
            if self._omega and progress.start and not self._is_past("outline"):
                yield from self._outline()
            yield from self._screen()
            progress.start += 1
        if self._refit and self._starts > 1 and not self._is_past("fit"):
            yield from self._fit("fit")
        while True:
            if self._is_past("polish") or (yield from self._polish()):
                yield from self._orient()
            elif progress.final_iterations >= self._max_iterations or not self._refitted():
                break
        descent = self._descent
        refuse_collapse(self._psi, self.hamiltonian, descent.by_term)
        if descent.residual > self._tolerance:
            raise ParbecError(
                f"the ground state has not converged: after {progress.final_iterations} iterations the residual "
                f"is {descent.residual:.1e}, above the tolerance of {self._tolerance:g}; "
                "raise max_iterations or tolerance"
            )
        self.result = GroundState(descent.energy, descent.mu, descent.residual, progress.iterations)

    def _fit(self, phase: str) -> Iterator[None]:
        """Relax loosely, on one grid after another, until `refit` is content."""
        while True:
            self._enter(phase, self.hamiltonian, self._omega, fresh=not self._progress.stage)
            yield from self._relax(*_SCREEN)
            if not self._refitted():
                return

    def _refitted(self) -> bool:
        grid = self._refit(self._psi, self.hamiltonian) if self._refit else None
        if grid is None:
            return False
        self._psi.regrid(grid)
        self.hamiltonian = meshes.on_grid(self.hamiltonian, grid)
        self._descent, self._kept = Descent(self._psi, self.hamiltonian), np.zeros(self._psi.stack.shape, complex)
        return True

    def _outline(self) -> Iterator[None]:
        """Shape the lowest start as if its vortices were smeared out."""
        if not self._saved:
            np.abs(self._kept, out=self._psi.stack)
        self._enter("outline", rigidly_rotating(self.hamiltonian, self._omega), 0.0)
        yield from self._relax(*_OUTLINE)

    def _screen(self) -> Iterator[None]:
        """Relax a start loosely, and leave the lowest so far in psi."""
        psi, hamiltonian, progress, descent = self._psi, self.hamiltonian, self._progress, self._descent
        if progress.start and not self._saved:
            (add_lattice if self._omega else add_ripples)(psi, hamiltonian.equation, progress.start, self._seed)
        self._enter("screen", hamiltonian, self._omega, fresh=True)
        yield from self._relax(*_SCREEN)
        if progress.lowest_energy is None:
            refuse_collapse(psi, hamiltonian, descent.by_term)
        # Starts that reach the same state differ by rounding, which must not decide between them.
        lower = progress.lowest_energy is None or descent.energy < progress.lowest_energy - 1e-9
        if lower and not has_collapsed(psi, hamiltonian, descent.by_term):
            progress.lowest_energy, self._kept[...] = descent.energy, psi.stack
        psi.stack[...] = self._kept

    def _polish(self) -> Generator[None, None, bool]:
        """Relax to the full tolerance. Returns True if it broke off because the orientation holds it up."""
        psi, descent = self._psi, self._descent
        self._enter("polish", self.hamiltonian, self._omega, fresh=not self._progress.stage)
        while not (self._must_end() or self._has_converged()):
            suspect = descent.memory.age == _PATIENCE and orientation.is_round(psi, self.hamiltonian)
            if suspect and orientation.turning_direction(psi, self._kept) > 1e-2:
                return True
            self._iterate(final=True)
            yield
        return False

    def _orient(self) -> Iterator[None]:
        """Relax with the orientation held, and turn, until no torque is left; see the module `orientation`."""
        psi, progress, descent = self._psi, self._progress, self._descent
        while True:
            self._enter("orient", self.hamiltonian, self._omega, held=self._kept)
            while not self._must_end() and descent.residual > max(0.3 * self._tolerance, 0.1 * abs(descent.pull())):
                self._iterate(final=True)
                yield
            refuse_collapse(psi, self.hamiltonian, descent.by_term)
            torque = descent.pull()
            if abs(torque) <= 0.6 * self._tolerance or progress.final_iterations >= self._max_iterations:
                return
            progress.last_turn = orientation.next_turn(torque, progress.last_turn, progress.last_torque)
            progress.last_torque = torque
            orientation.turn(psi, progress.last_turn)
            orientation.turning_direction(psi, self._kept)

    def _relax(self, residual: float, iterations: int) -> Iterator[None]:
        descent, residual, limit = self._descent, max(residual, self._tolerance), min(iterations, self._max_iterations)
        while descent.residual > residual and descent.memory.age < limit and not self._has_collapsed():
            self._iterate(final=False)
            yield

    def _enter(
        self, phase: str, hamiltonian: Hamiltonian, omega: float, held: Array | None = None, fresh: bool = False
    ) -> None:
        """Begin a phase, or join it. A `fresh` state is one that has not been relaxed yet."""
        if self._saved:
            self._descent.resume(hamiltonian, omega, held, self._saved)
        else:
            if fresh and hamiltonian.equation.couplings:
                tilt(self._psi, hamiltonian.equation, self._progress.start, self._seed)
            self._descent.begin(hamiltonian, omega, held)
        self._progress.stage, self._saved = phase, None

    def _is_past(self, phase: str) -> bool:
        return self._saved is not None and _PHASES.index(self._progress.stage) > _PHASES.index(phase)

    def _iterate(self, final: bool) -> None:
        self._descent.iterate()
        self._progress.iterations += 1
        self._progress.final_iterations += final

    def _has_converged(self) -> bool:
        if self._descent.residual <= self._tolerance:
            self._descent.refresh()  # convergence is judged on psi alone
        return self._descent.residual <= self._tolerance

    def _must_end(self) -> bool:
        return self._has_collapsed() or self._progress.final_iterations >= self._max_iterations

    def _has_collapsed(self) -> bool:
        age = self._descent.memory.age
        return age > 0 and age % _CHECK_EVERY == 0 and has_collapsed(self._psi, self.hamiltonian, self._descent.by_term)

    def _status(self) -> str:
        progress, descent = self._progress, self._descent
        start = f"start {progress.start + 1} of {self._starts}, " if progress.stage in _PHASES[:3] else ""
        residual = math.hypot(descent.residual, descent.pull())
        return f"{start}iteration {progress.iterations}, energy {descent.energy:.9f}, residual {residual:.1e}"
