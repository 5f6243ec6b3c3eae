"""Energy minimisation from several initial guesses, on grids from coarse to fine.

It is a sequence of phases. Each runs the conjugate gradient method, and then prepares psi for the phase that follows:

    probe      relaxes the first guess roughly on the target grid, which shows how coarse a grid may be
    envelope   shapes the best state as if its vortices or droplets were smeared out, as the basis of a further guess
    screen     relaxes a guess loosely, on a coarse grid
    refine     relaxes each of the few lowest candidates on a finer grid
    soft_modes converges the lowest there, since soft modes take the most iterations and need no fine grid
    adapt_grid fits an automatic grid to it
    converge   reaches the tolerance on the target grid
    orient     turns a lattice in a round trap to the angle of least energy; see the module `orientation`

With `fix_phase` there is one guess, no coarse grid and no turning.
"""

import math
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from parbec.core import messages
from parbec.core.arrays import Array
from parbec.core.errors import ParbecError
from parbec.diagnostics.indicators import Indicators
from parbec.groundstate import coarse_grids, orientation
from parbec.groundstate.candidates import Candidates
from parbec.groundstate.circulation import Circulation, circulation, described, has_lost
from parbec.groundstate.conjugate_gradient import ConjugateGradient, IterationState
from parbec.groundstate.failures import StallDetector, refuse_collapse
from parbec.groundstate.fixed_phase import FixedPhase
from parbec.groundstate.ground_state_task import SINGLE, GroundStateTask, may_form_droplets
from parbec.groundstate.initial_guesses import Guess, mix_components
from parbec.model.conservation import ConservedNorms
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import by
from parbec.spectral.grid import Grid
from parbec.timestepping.solver import Poll, Solver, State

Adapt = Callable[[Indicators], Grid | None]
# It yields its status after each iteration, and returns the name of the next phase, or "".
Phase = Generator[str, None, str]

# The residual, or else the number of iterations, at which a loose phase ends.
_PROBE, _ENVELOPE, _SCREEN, _SOFT_MODES = (1e-2, 25), (1e-2, 40), (5e-4, 600), (1e-6, 600)
_FEW, _FEWER = 5, 3  # candidates that may be refined: on a coarser grid, and on the target, where memory is dearer
_CLOSE = 3e-3  # as a share of the kinetic and interaction energy: a coarse grid may misjudge so much
_UNKNOWN = 1e300  # the energy of a state that any other beats; JSON has no infinity
_CHECK_EVERY = 50  # iterations between two checks for a collapse
_PATIENCE = 200  # iterations on the target before the orientation is suspected of holding them up
_DISTINCT = (
    1e-4  # as a share of the kinetic and interaction energy: screened guesses that differ by more are two states
)
_NOISY = 0.05  # with this share of the norm in the upper modes, a state's vortices are noise and were not imprinted
_FIX_PHASE: dict[str, Any] = {"ground_state.fix_phase": True}
_ONE_GUESS: dict[str, Any] = {"ground_state.starts": 1}
_FREE_CHANGES, _HELD = 2, 1e-4  # under a fixed phase, a grid that has changed so often is kept up to this error


@dataclass(frozen=True)
class GroundState:
    """The result of `ground_state`.

    Attributes:
        energy, mu: the energy of one atom, and the chemical potential.
        residual: the L2 norm of H psi - mu psi.
        iterations: those of the conjugate gradient method, over all initial guesses.
        binding: if nothing confines the cloud, "self-bound", "metastable" or "gas"; otherwise None.
    """

    energy: float
    mu: float
    residual: float
    iterations: int
    binding: str | None = None


@dataclass
class _Progress:
    """Where a minimisation stands. All fields are stored in checkpoints."""

    target: dict[str, list[Any]]  # the points and the size of the grid on which it is to end
    phase: str = ""
    guess: int = 0  # the number of the present initial guess, from 0
    iterations: int = 0
    final_iterations: int = 0  # those that count towards max_iterations: in "converge", "orient" and on abandoned grids
    last_turn: float = 0.0
    last_torque: float = 0.0
    grid_has_grown: bool = False
    grid_changes: int = 0
    imprinted: Circulation = field(default_factory=list)  # that of the initial state, if it has any
    winner: int = 0  # the guess that was lowest in the screening


class EnergyMinimiser(Solver):
    """Relaxes psi in place. `result` exists once it has finished, and `hamiltonian` is that of psi's present grid.

    With `adapt`, psi's grid is only an estimate. It is shown relaxed states, never on a coarse grid, and returns a
    better grid, made by `Grid.resized`, or None.
    """

    result: GroundState
    method = "energy minimisation"

    def __init__(
        self, psi: Wavefunction, hamiltonian: Hamiltonian, task: GroundStateTask, adapt: Adapt | None = None
    ) -> None:
        super().__init__(psi, hamiltonian)
        equation, populations = hamiltonian.equation, psi.masses()
        self._task, self._tolerance, self._adapt = task, task.tolerance, adapt
        self._omega, self._starts = equation.omega(psi.t), task.guesses(equation)
        self._conserved = ConservedNorms(equation.charges(psi.t), populations / (populations.sum() or 1))
        self._cg = ConjugateGradient(psi, hamiltonian, self._conserved)
        self._lowest, self._waiting = Candidates("kept"), Candidates("waiting")
        self._held: Array | None = None  # the direction in which psi turns
        self._original: tuple[Hamiltonian, Array] | None = (hamiltonian, psi.stack)  # while that grid is the target
        self._progress = _Progress(psi.grid.geometry)
        self._stall = StallDetector()
        self._saved: IterationState | None = None  # until a restored minimisation has joined its phase

    def advance(self, end: float, poll: Poll) -> bool:
        try:
            return super().advance(end, poll)
        except BaseException:
            if self._original:  # as it was left, since the other ranks may not be here to help with interpolation
                self.hamiltonian, self.psi.stack = self._original
                self.psi.grid = self.hamiltonian.grid
            raise

    def state(self) -> State:
        energies = {"lowest": list(self._lowest.energies), "waiting": list(self._waiting.energies)}
        own = {"progress": asdict(self._progress), "stall": asdict(self._stall)}
        return {**own, "iteration": asdict(self._saved or self._cg.state), **energies}

    def fields(self) -> dict[str, Array]:
        own = {name: getattr(self._cg, name) for name in ("direction", "gradient", "potential")}
        held = {} if self._held is None else {"held": self._held}
        phase = {"phase": self._cg.fixed_phase.factors} if self._cg.fixed_phase else {}
        return own | held | phase | self._lowest.fields() | self._waiting.fields()

    def restore(self, state: Mapping[str, Any], fields: dict[str, Array]) -> None:
        self._progress = _Progress(**{"target": self.psi.grid.geometry} | state["progress"])
        self._saved = IterationState(**state["iteration"])
        self._cg.direction[...], self._cg.gradient[...] = fields["direction"], fields["gradient"]
        if self._saved.interpolated:
            self._cg.potential[...] = fields["potential"]
        self._stall = StallDetector(**state.get("stall", {}))
        if "phase" in fields:
            self._cg.fixed_phase = FixedPhase(self.psi.grid, fields["phase"].astype(complex, copy=False))
        self._lowest.restore(state["lowest"], fields)
        self._waiting.restore(state["waiting"], fields)
        if self._progress.phase == "orient":  # version 1.0 kept it under the other name
            self._held = fields["held" if "held" in fields else "kept"].astype(SINGLE)
        self._original = None if self._is_coarse else self._original

    def _iterate(self) -> Iterator[str]:
        progress = self._progress
        progress.phase = progress.phase or self._first_phase()
        while progress.phase:
            progress.phase = yield from getattr(self, f"_{progress.phase}")()
        self._conclude()

    def _first_phase(self) -> str:
        if self._task.fix_phase:
            self._cg.fixed_phase = FixedPhase.of(self.psi)
            return "adapt_grid" if self._adapt else "converge"
        self._note_imprint()
        mix_components(self.psi, self.hamiltonian.equation, 0, self._task.seed)
        if self._adapt or coarse_grids.may_coarsen(self.hamiltonian):
            return "probe"
        return "screen" if self._starts > 1 else "converge"

    # The phases

    def _probe(self) -> Phase:
        yield from self._relax(*(self._while_adapting if self._adapt else _PROBE))
        if self._adapted():
            return "probe"
        if not self._iterations_left:
            return "converge"
        if self._starts > 1 or self._cg.residual > max(_SCREEN[0], self._tolerance):
            self._coarsen()
        return "screen" if self._starts > 1 or self._is_coarse else "converge"

    def _envelope(self) -> Phase:
        yield from self._relax(*_ENVELOPE, smeared=self._guess.smeared(self.hamiltonian))
        self._guess.apply()
        return "screen"

    def _screen(self) -> Phase:
        """It leaves the lowest state so far in psi. On a grid that proves too coarse, screening begins again."""
        yield from self._relax(*_SCREEN)
        progress, now = self._progress, self._cg.indicators()
        collapsed = now.has_collapsed
        if finer := self._finer_grid(now):
            self._lowest.recall(self.psi)
            self._begin_screening(finer)
            progress.grid_has_grown = True
            return "screen"
        if not progress.guess:
            refuse_collapse(now)
            self._lowest.clear()
            if not progress.grid_has_grown and self._starts > 1 and self._coarsen():  # the probe was still rough
                return "screen"
        is_clearly_lower = self._lowest.is_beaten_by(self._cg.energy + _DISTINCT * self._cg.state.shift)
        if collapsed or not self._lowest.offer(self.psi, self._cg.energy, _FEW if self._is_coarse else 1):
            self._lowest.recall(self.psi)
        elif is_clearly_lower and progress.guess:
            progress.winner = progress.guess
        progress.guess += 1
        return self._next_guess() if progress.guess < self._starts else self._after_screening()

    def _refine(self) -> Phase:
        """It is gone through once for each candidate, and leaves the lowest in psi."""
        yield from self._relax(*_SCREEN)
        energy = _UNKNOWN if self._cg.indicators().has_collapsed else self._cg.energy
        if self._waiting.pop_into(self._cg.direction):  # which is idle now, so no more memory is needed
            self._lowest.offer(self.psi, energy, 1)
            self.psi.stack[...] = self._cg.direction
            return "refine"
        if not self._lowest.is_beaten_by(energy):
            self._lowest.recall(self.psi)
        self._lowest.clear()
        return self._towards_the_target()

    def _soft_modes(self) -> Phase:
        yield from self._relax(*_SOFT_MODES)
        self._move(self._target())
        return self._towards_the_target()

    def _adapt_grid(self) -> Phase:
        yield from self._relax(*self._while_adapting)
        return "adapt_grid" if self._adapted() else "converge"

    def _converge(self) -> Phase:
        self._held = None
        self._begin(self.hamiltonian, self._omega)
        while not (self._must_end() or self._has_converged()):
            suspect = self._cg.state.age == _PATIENCE and not self._task.fix_phase
            if suspect and orientation.is_round(self._cg.indicators()) and self._hold_orientation() > 1e-2:
                return "orient"
            yield self._step(final=True)
        return "converge" if self._adapted() else ""

    def _orient(self) -> Phase:
        """It relaxes psi with the orientation held, and then turns it, until no torque is left."""
        progress, cg = self._progress, self._cg
        self._begin(self.hamiltonian, self._omega)
        while not self._must_end() and cg.residual > max(0.3 * self._tolerance, 0.1 * abs(cg.pull())):
            yield self._step(final=True)
        refuse_collapse(cg.indicators())
        if abs(torque := cg.pull()) <= 0.6 * self._tolerance or not self._iterations_left or self._has_stalled:
            return "converge"
        progress.last_turn = orientation.next_turn(torque, progress.last_turn, progress.last_torque)
        progress.last_torque = torque
        orientation.turn(self.psi, progress.last_turn)
        self._hold_orientation()
        return "orient"

    def _conclude(self) -> None:
        cg, progress, now = self._cg, self._progress, self._cg.indicators()
        refuse_collapse(now)
        if cg.residual > self._tolerance:
            raise ParbecError(self._why_unconverged())
        self.result = GroundState(cg.energy, cg.mu, cg.residual, progress.iterations, now.binding)
        self._report_imprint()
        del self._cg  # whose memory the output needs

    def _why_unconverged(self) -> str:
        progress = self._progress
        facts = (
            f"after {progress.final_iterations} iterations the residual is {self._cg.residual:.1e}, "
            f"above the tolerance of {self._tolerance:g}"
        )
        if self._has_stalled:
            return f"the minimisation has stalled: {facts}, and {self._stall.advice()}"
        cure = "raise max_iterations or tolerance"
        if progress.grid_changes > 2:
            cure += f", or give size and points, since the automatic grid has changed {progress.grid_changes} times"
        return f"the ground state has not converged: {facts}; {cure}"

    # What became of the initial state

    def _circulation(self) -> Circulation:
        """That of psi. The search direction is lost."""
        found = circulation(self.psi, self._cg.direction[0], rotating=bool(self._omega))
        self._cg.direction[0] = 0
        return found

    def _note_imprint(self) -> None:
        found = self._circulation()
        if np.any(found) and max(Indicators(self.psi, self.hamiltonian).upper_shares) < _NOISY * self.psi.mass():
            self._progress.imprinted = found

    def _report_imprint(self) -> None:
        """Say if another initial guess has won, and warn if the vortices or windings are not the imprinted ones."""
        before, winner = self._progress.imprinted, self._progress.winner
        after = self._circulation() if before else before
        won = f"initial guess {winner + 1} of {self._starts} has a lower energy than the initial state"
        fix, single, both = map(messages.spell, (_FIX_PHASE, _ONE_GUESS, _FIX_PHASE | _ONE_GUESS))
        if before != after and (winner or has_lost(before, after)):
            change = f"the initial state has {described(before)}, but the result has {described(after)}"
            cure = f"to keep the imprinted phase, use {both if (self._task.starts or 1) > 1 else fix}"
            if winner:
                messages.warn(f"{change}, since {won}; {cure}, or to relax the initial state alone, {single}")
            else:
                messages.warn(f"{change}, since relaxing has changed the phase; {cure}")
        elif winner and self.psi.grid.comm.rank == 0:
            messages.say(f"In the screening, {won}")

    # From one phase to the next

    @property
    def _guess(self) -> Guess:
        return Guess(self.psi, self.hamiltonian.equation, self._progress.guess, self._task.seed)

    def _next_guess(self) -> str:
        if self._guess.needs_envelope:
            np.abs(self.psi.stack, out=self.psi.stack)
            return "envelope"
        self._guess.apply()
        return "screen"

    def _after_screening(self) -> str:
        """Take the candidates that a coarse grid cannot tell apart to a finer one."""
        if not (self._is_coarse and self._starts > 1):
            self._lowest.clear()
            return self._towards_the_target()
        target = self._target()
        grid = coarse_grids.if_worthwhile(self.hamiltonian, coarse_grids.for_refining(self.psi.grid.points), target)
        self._waiting.take_rivals(self._lowest, _CLOSE * self._cg.state.shift, _FEWER if grid is target else _FEW)
        self._move(grid, "Refining")
        return "refine"

    def _towards_the_target(self) -> str:
        return "soft_modes" if self._is_coarse else "adapt_grid" if self._adapt and self._starts > 1 else "converge"

    def _hold_orientation(self) -> float:
        """Find the direction in which psi turns, and return how fast it changes. The search direction is lost."""
        cg, self._held = self._cg, None
        rate = orientation.turning_direction(self.psi, cg.direction)
        self._held, cg.state.product = cg.direction.astype(SINGLE), 0.0
        return rate

    # Grids

    @property
    def _is_coarse(self) -> bool:
        return self.psi.grid.geometry != self._progress.target

    def _target(self) -> Grid:
        if self._original:
            return self._original[0].grid
        return self.psi.grid.resized(**self._progress.target) if self._is_coarse else self.psi.grid

    def _coarsen(self) -> bool:
        """Go to the grid for screening, if that is much coarser. A single guess has no rivals, and gets a finer one."""
        now = self._cg.indicators()
        if not coarse_grids.may_coarsen(self.hamiltonian) or now.has_collapsed:
            return False
        points = coarse_grids.for_screening(now)
        points = points if self._starts > 1 else coarse_grids.for_refining(points)
        share = coarse_grids.COARSER if self._is_coarse else coarse_grids.WORTHWHILE
        if (grid := coarse_grids.if_worthwhile(self.hamiltonian, points, now.grid, share)) is not now.grid:
            self._begin_screening(grid)
        return grid is not now.grid

    def _begin_screening(self, grid: Grid) -> None:
        """With psi as the first guess."""
        self._lowest.clear()
        self._move(grid, "Screening")
        self._lowest.offer(self.psi, _UNKNOWN, 1)  # to fall back on
        self._progress.guess = 0

    def _finer_grid(self, now: Indicators) -> Grid | None:
        """A finer grid, if the present one does not hold the guess that has just been screened."""
        if self._is_coarse:
            points = coarse_grids.to_hold(now)
            return coarse_grids.if_worthwhile(self.hamiltonian, points, self._target()) if points else None
        is_droplet = now.has_collapsed and self._progress.guess and may_form_droplets(now.equation, now.psi.t)
        return self._better_target() if is_droplet else None

    def _better_target(self) -> Grid | None:
        """Another automatic grid, if psi needs one. The iterations on the present one then count as spent."""
        progress, now, age = self._progress, self._cg.indicators(), self._cg.state.age
        if not self._adapt or not self._iterations_left:
            return None
        # A fixed phase loses accuracy in each move, and gives pinned vortices a cusp that no grid resolves fully.
        may_stay = self._task.fix_phase and progress.grid_changes >= _FREE_CHANGES
        if may_stay and max(*now.resolution_errors, *now.boundary_errors(now.open_axes)) < _HELD:
            return None
        if grid := self._adapt(now):
            progress.target, self._original, self._stall = grid.geometry, None, StallDetector()
            uncounted = 0 if progress.phase == "converge" else age
            progress.final_iterations += min(uncounted if age else 1, self._iterations_left)
            progress.grid_changes += 1
        return grid

    def _adapted(self) -> bool:
        if grid := self._better_target():
            self._move(grid)
        return bool(grid)

    def _move(self, grid: Grid, purpose: str = "") -> None:
        """Take psi, and the candidates that are waiting, to another grid."""
        psi = self.psi
        if grid is psi.grid:
            return
        del self._cg  # first, to make room
        self._waiting.regrid(psi, grid)
        psi.regrid(grid)
        if self._original and grid is self._original[0].grid:
            self.hamiltonian, stack = self._original
            stack[...] = psi.stack
            psi.stack = stack
        else:
            self.hamiltonian = self.hamiltonian.on(grid)
        self._cg = ConjugateGradient(psi, self.hamiltonian, self._conserved)
        if self._task.fix_phase:
            self._cg.fixed_phase = FixedPhase.of(psi, interpolated=True)
        if purpose and grid.comm.rank == 0:
            messages.say(f"{purpose} the initial guesses on {by(grid.points)} points")

    # Iterations

    @property
    def _iterations_left(self) -> int:
        return max(self._task.max_iterations - self._progress.final_iterations, 0)

    @property
    def _while_adapting(self) -> tuple[float, int]:
        """The residual and the iterations at which to ask for a better automatic grid."""
        return _SCREEN[0], min(_SCREEN[1], self._iterations_left)

    @property
    def _has_stalled(self) -> bool:
        return self._stall.has_stalled(self._task.max_iterations)

    def _begin(self, hamiltonian: Hamiltonian, omega: float) -> None:
        """Start the conjugate gradient method for a phase, or take it up where a checkpoint left it."""
        self._cg.begin(hamiltonian, omega, self._held, self._saved)
        self._saved = None

    def _relax(self, residual: float, iterations: int, smeared: Hamiltonian | None = None) -> Iterator[str]:
        self._begin(smeared or self.hamiltonian, 0.0 if smeared else self._omega)
        cg, residual, limit = self._cg, max(residual, self._tolerance), min(iterations, self._task.max_iterations)
        while cg.residual > residual and cg.state.age < limit and not self._has_collapsed():
            yield self._step(final=False)

    def _step(self, final: bool) -> str:
        """Take an iteration, and return the status."""
        progress, cg = self._progress, self._cg
        cg.iterate()
        progress.iterations, progress.final_iterations = progress.iterations + 1, progress.final_iterations + final
        screening, residual = progress.phase in ("probe", "envelope", "screen"), math.hypot(cg.residual, cg.pull())
        if final:
            self._stall.record(cg.energy, residual, cg.state.shift)
        guess = f"initial guess {progress.guess + 1} of {self._starts}, " * screening
        return f"{guess}iteration {progress.iterations}, energy {cg.energy:.9f}, residual {residual:.1e}"

    def _has_converged(self) -> bool:
        if self._cg.residual <= self._tolerance:
            self._cg.refresh()  # convergence is judged on psi alone
        return self._cg.residual <= self._tolerance

    def _must_end(self) -> bool:
        return self._has_collapsed() or not self._iterations_left or self._has_stalled

    def _has_collapsed(self) -> bool:
        age = self._cg.state.age
        return age > 0 and age % _CHECK_EVERY == 0 and self._cg.indicators().has_collapsed
