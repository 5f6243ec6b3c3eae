"""The search for a ground state: several starts are screened, and the lowest is taken to the full tolerance."""

import math
from collections.abc import Callable, Mapping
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
from parbec.solvers import orientation
from parbec.solvers.descent import Descent, Memory
from parbec.solvers.stability import has_collapsed, refuse_collapse, require_confinement
from parbec.solvers.starts import add_lattice, add_ripples, rigidly_rotating

ROTATING_STARTS = 11
# The residual or the number of iterations at which these stages end.
_LOOSE_LIMITS = {"outline": (1e-2, 40), "screen": (5e-4, 600)}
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

    `psi` is the first of `starts` starts, of which the lowest is kept. By default there is one, or 11 under rotation.
    Raises ParbecError if the cloud collapses, or if the lowest start has not converged after `max_iterations`.
    Gives a HealthWarning, on all ranks, when the box or the mesh spoils the result.
    """
    hamiltonian = Hamiltonian(psi.grid, model)
    search = Search(psi, hamiltonian, tolerance=tolerance, max_iterations=max_iterations, starts=starts, seed=seed)
    search.run()
    watcher = Watcher(psi, hamiltonian)
    watcher.look()
    return replace(search.result, binding=watcher.binding)


@dataclass
class _Progress:
    """The stage "outline" shapes a rotating start, "screen" relaxes a start loosely, and "polish" finishes the lowest.

    "orient" is polishing with the orientation held; see the module `orientation`.
    """

    stage: str
    start: int = 0
    iterations: int = 0
    final_iterations: int = 0  # those since screening ended
    lowest_energy: float | None = None
    last_turn: float = 0.0
    last_torque: float = 0.0


class Search:
    """A search that can be paused, saved and taken up again. `result` exists once `run` has returned True."""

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
    ) -> None:
        self._psi, self._hamiltonian = psi, hamiltonian
        self._omega = hamiltonian.coefficients.omega(psi.t)
        self._tolerance = values.positive(tolerance, "tolerance")
        self._max_iterations = values.count(max_iterations, "max_iterations")
        self._starts = (ROTATING_STARTS if self._omega else 1) if starts is None else values.count(starts, "starts")
        self._seed = values.whole(seed, "seed", least=0)
        require_confinement(hamiltonian, psi.t)
        self._descent = Descent(psi)
        self._kept = np.zeros(psi.values.shape, complex)  # the lowest start so far; later, the direction that is held
        self._progress = _Progress("screen" if self._starts > 1 else "polish")
        self._begun = False

    def run(self, poll: Callable[[str], object] | None = None) -> bool:
        """Search until finished (True), or until `poll`, given a status after each iteration, is true on any rank."""
        progress = self._progress
        if not self._begun:
            self._begin(progress.stage)
        while True:
            while self._stage_is_over():
                if progress.stage in _LOOSE_LIMITS:
                    self._next_start()
                elif progress.stage == "orient":
                    self._next_orientation()
                else:
                    self._finish()
                    return True
            if progress.stage == "polish" and self._descent.memory.age == _PATIENCE:
                self._hold_orientation()
            self._descent.iterate()
            progress.iterations += 1
            progress.final_iterations += progress.stage not in _LOOSE_LIMITS
            if poll is not None and anywhere(self._psi.grid.comm, poll(self._status())):
                return False

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """All that `restore` needs besides psi: numbers for JSON, and this rank's blocks of some fields."""
        blocks = {"direction": self._descent.direction, "gradient": self._descent.gradient, "kept": self._kept}
        return {"progress": asdict(self._progress), "memory": asdict(self._descent.memory)}, blocks

    def restore(self, numbers: Mapping[str, Any], blocks: Mapping[str, Array]) -> None:
        """Take up a saved search. psi must already hold its saved values."""
        for name, block in self.state()[1].items():
            block[...] = blocks[name]
        self._progress, self._begun = _Progress(**numbers["progress"]), True
        self._descent.resume(*self._problem(), Memory(**numbers["memory"]))

    def _begin(self, stage: str) -> None:
        self._progress.stage, self._begun = stage, True
        self._descent.begin(*self._problem())

    def _problem(self) -> tuple[Hamiltonian, float, Array | None]:
        if self._progress.stage == "outline":
            return rigidly_rotating(self._hamiltonian, self._omega), 0.0, None
        return self._hamiltonian, self._omega, self._kept if self._progress.stage == "orient" else None

    def _stage_is_over(self) -> bool:
        descent, stage = self._descent, self._progress.stage
        age = descent.memory.age
        if age and age % _CHECK_EVERY == 0 and has_collapsed(self._psi, descent.by_term):
            return True
        if stage in _LOOSE_LIMITS:
            tolerance, limit = _LOOSE_LIMITS[stage]
            return descent.residual <= max(tolerance, self._tolerance) or age >= min(limit, self._max_iterations)
        if self._progress.final_iterations >= self._max_iterations:
            return True
        if stage == "orient":
            return descent.residual <= max(0.3 * self._tolerance, 0.1 * abs(descent.pull()))
        if descent.residual <= self._tolerance:
            descent.refresh()  # convergence is judged on psi alone
        return descent.residual <= self._tolerance

    def _next_start(self) -> None:
        psi, progress, descent = self._psi, self._progress, self._descent
        if progress.stage == "outline":
            add_lattice(psi, self._hamiltonian, progress.start, self._seed)
            return self._begin("screen")
        if progress.lowest_energy is None:
            refuse_collapse(psi, descent.by_term)
        # Starts that reach the same state differ by rounding, which must not decide between them.
        lower = progress.lowest_energy is None or descent.energy < progress.lowest_energy - 1e-9
        if lower and not has_collapsed(psi, descent.by_term):
            progress.lowest_energy, self._kept[...] = descent.energy, psi.values
        progress.start += 1
        psi.values[...] = self._kept
        if progress.start == self._starts:
            return self._begin("polish")
        if not self._omega:
            add_ripples(psi, progress.start, self._seed)
            return self._begin("screen")
        np.abs(self._kept, out=psi.values)
        return self._begin("outline")

    def _hold_orientation(self) -> None:
        psi = self._psi
        if orientation.is_round(psi, self._hamiltonian) and orientation.turning_direction(psi, self._kept) > 1e-2:
            self._begin("orient")

    def _next_orientation(self) -> None:
        psi, progress, torque = self._psi, self._progress, self._descent.pull()
        refuse_collapse(psi, self._descent.by_term)
        if abs(torque) <= 0.6 * self._tolerance or progress.final_iterations >= self._max_iterations:
            return self._begin("polish")
        progress.last_turn = orientation.next_turn(torque, progress.last_turn, progress.last_torque)
        progress.last_torque = torque
        orientation.turn(psi, progress.last_turn)
        orientation.turning_direction(psi, self._kept)
        return self._begin("orient")

    def _finish(self) -> None:
        descent = self._descent
        refuse_collapse(self._psi, descent.by_term)
        if descent.residual > self._tolerance:
            raise ParbecError(
                f"the ground state has not converged: after {self._progress.final_iterations} iterations the residual "
                f"is {descent.residual:.1e}, above the tolerance of {self._tolerance:g}; "
                "raise max_iterations or tolerance"
            )
        self.result = GroundState(descent.energy, descent.mu, descent.residual, self._progress.iterations)

    def _status(self) -> str:
        progress, descent = self._progress, self._descent
        start = f"start {progress.start + 1} of {self._starts}, " if progress.stage in _LOOSE_LIMITS else ""
        residual = math.hypot(descent.residual, descent.pull())
        return f"{start}iteration {progress.iterations}, energy {descent.energy:.9f}, residual {residual:.1e}"
