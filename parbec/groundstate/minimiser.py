"""The search for a ground state, from coarse to fine.

The first start is sketched on the given grid, which shows how coarse a mesh may be. All starts are screened on such a
mesh, the few lowest are refined on a finer one, and the lowest of those is polished on the given grid.
"""

import math
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from parbec.accuracy.monitor import ErrorMonitor
from parbec.autogrid import adapter
from parbec.core import messages, values
from parbec.core.arrays import Array
from parbec.core.errors import ParbecError
from parbec.groundstate import coarse_grids, droplet_guesses, orientation, workspace
from parbec.groundstate.candidates import Candidates
from parbec.groundstate.conjugate_gradient import ConjugateGradient, Memory
from parbec.groundstate.existence import has_collapsed, refuse_collapse, require_confinement
from parbec.groundstate.initial_guesses import add_lattice, add_ripples, rigidly_rotating, tilt
from parbec.model.conservation import ConservedNorms
from parbec.model.equation import Equation
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.model import Model
from parbec.parallel.collective import anywhere
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid

_PHASES = ("sketch", "outline", "screen", "refine", "deepen", "fit", "polish", "orient")
# The residual or the number of iterations at which the loose phases end.
_SKETCH, _OUTLINE, _SCREEN, _DEEPEN = (1e-2, 25), (1e-2, 40), (5e-4, 600), (1e-6, 600)
_FEW, _FEWER = 5, 3  # starts that may be refined: on a coarser mesh, and on the target, where memory is dearer
_CLOSE = 3e-3  # as a share of the cloud's kinetic and interaction energy: a coarse mesh may misjudge so much
_UNKNOWN = 1e300  # the energy of a state that any other beats; JSON has no infinity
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

    `psi` is the first of `starts` starts, of which the lowest is kept. By default there is one, and 10 more each under
    rotation and where droplets may form; or else 5 with components or an axis that repeats. They are compared on
    coarser meshes, but psi ends on its own grid and in its own array. The masses that the model conserves are kept.
    Raises ParbecError if the cloud collapses, or if the lowest start has not converged after `max_iterations`.
    Gives a HealthWarning, on all ranks, when the box or the mesh spoils the result.
    """
    search = EnergyMinimiser(
        psi,
        Hamiltonian(psi.grid, model),
        tolerance=tolerance,
        max_iterations=max_iterations,
        starts=starts,
        seed=seed,
        refit=adapter.refit if psi.grid.choice else None,
    )
    search.run()
    watcher = ErrorMonitor(psi, search.hamiltonian)
    watcher.look()
    return replace(search.result, binding=watcher.binding)


@dataclass
class _Progress:
    """Where a search stands. `stage` is the phase that it is in."""

    stage: str = ""
    start: int = 0
    iterations: int = 0
    final_iterations: int = 0  # those since screening ended
    last_turn: float = 0.0
    last_torque: float = 0.0
    mesh_has_grown: bool = False
    target: dict[str, list[Any]] = field(default_factory=dict)  # the points and size of the grid on which it is to end


class EnergyMinimiser:
    """A search that can be paused, saved and taken up again. `result` exists once `run` has returned True.

    Each phase is a loop that yields after each iteration. A restored search passes over what was done before the phase
    in which it was saved, and joins that phase without setting it up again.

    With `refit`, psi's grid is only an estimate. `refit(psi, hamiltonian)` is shown relaxed states, never on a coarse
    mesh, and returns a better grid, made by `Grid.resized`, or None. `hamiltonian` is the one for psi's present grid.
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
        refit: coarse_grids.Refit | None = None,
    ) -> None:
        hamiltonian.require_whole(psi)
        equation = hamiltonian.equation
        self._psi, self.hamiltonian, self._omega = psi, hamiltonian, equation.omega(psi.t)
        self._tolerance = values.positive(tolerance, "tolerance")
        self._max_iterations = values.count(max_iterations, "max_iterations")
        self._starts = workspace.default_starts(equation, psi.t) if starts is None else values.count(starts, "starts")
        self._seed = values.whole(seed, "seed", least=0)
        require_confinement(equation, psi.t)
        masses = psi.masses()
        self._conserved = ConservedNorms(equation.charges(psi.t), masses / (masses.sum() or 1))
        self._descent = ConjugateGradient(psi, hamiltonian, self._conserved)
        self._lowest, self._waiting = Candidates("kept"), Candidates("waiting")
        self._held: Array | None = None  # the direction in which psi turns
        self._home: tuple[Hamiltonian, Array] | None = (hamiltonian, psi.stack)  # while it may be the target's
        self._refit, self._progress = refit, _Progress(target=_mesh_of(psi.grid))
        self._saved: Memory | None = None  # until a restored search has joined its phase
        self._iterations = self._search()

    def run(self, poll: Callable[[str], object] | None = None) -> bool:
        """Search until finished (True), or until `poll`, given a status after each iteration, is true on any rank."""
        try:
            for _ in self._iterations:
                if poll is not None and anywhere(self._psi.grid.comm, poll(self._status())):
                    return False
        except BaseException:
            if self._home:  # as it was left, since the other ranks may not be here to help with interpolation
                self.hamiltonian, self._psi.stack = self._home
                self._psi.grid = self.hamiltonian.grid
            raise
        return True

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """All that `restore` needs besides psi: numbers for JSON, and this rank's blocks of stacks on psi's grid."""
        numbers = {"progress": asdict(self._progress), "memory": asdict(self._saved or self._descent.memory)}
        blocks = {name: getattr(self._descent, name) for name in ("direction", "gradient", "potential")}
        blocks |= self._lowest.blocks() | self._waiting.blocks() | ({} if self._held is None else {"held": self._held})
        return numbers | {"lowest": list(self._lowest.energies), "waiting": list(self._waiting.energies)}, blocks

    def restore(self, numbers: Mapping[str, Any], blocks: Mapping[str, Array]) -> None:
        """Take up a saved search. psi must already hold its saved values, on the grid that it then had."""
        if "lowest" not in numbers:
            numbers, blocks = _from_version_1(numbers, blocks, self._psi.grid)
        self._progress, self._saved = _Progress(**numbers["progress"]), Memory(**numbers["memory"])
        self._descent.direction[...], self._descent.gradient[...] = blocks["direction"], blocks["gradient"]
        if self._saved.interpolated:
            self._descent.potential[...] = blocks["potential"]
        self._lowest.restore(numbers["lowest"], blocks)
        self._waiting.restore(numbers["waiting"], blocks)
        self._held = blocks["held"].astype(workspace.SINGLE) if "held" in blocks else None
        if self._is_coarse:
            self._home = None

    def _search(self) -> Iterator[None]:
        progress = self._progress
        if not self._is_past("sketch") and (self._refit or coarse_grids.may_coarsen(self.hamiltonian)):
            yield from self._fit("sketch", _SCREEN if self._refit else _SKETCH)
            if self._starts > 1 or self._descent.residual > max(_SCREEN[0], self._tolerance):
                self._coarsen()
        if not self._is_past("screen") and (self._starts > 1 or self._is_coarse or progress.stage == "screen"):
            while progress.start < self._starts:
                if progress.start and not self._is_past("outline"):
                    yield from self._outline()
                yield from self._screen()
            self._choose_the_few()
        if not self._is_past("refine"):
            yield from self._refine()
        if self._is_coarse:  # soft modes take the most iterations, and need no fine mesh
            self._enter("deepen", self.hamiltonian, self._omega)
            yield from self._relax(*_DEEPEN)
            self._move(self._target())
        if self._refit and self._starts > 1 and not self._is_past("fit"):
            yield from self._fit("fit", _SCREEN)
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

    def _fit(self, phase: str, looseness: tuple[float, int]) -> Iterator[None]:
        """Relax loosely on the target, and on each better one that `refit` gives."""
        while True:
            self._enter(phase, self.hamiltonian, self._omega, fresh=not self._progress.stage)
            yield from self._relax(*looseness)
            if not self._refitted():
                return

    def _coarsen(self) -> bool:
        """Go to the mesh for screening, if that is much coarser. A single start has no rivals, and gets a finer one."""
        psi, hamiltonian = self._psi, self.hamiltonian
        if not coarse_grids.may_coarsen(hamiltonian) or has_collapsed(psi, hamiltonian, self._descent.by_term):
            return False
        points = coarse_grids.for_screening(psi, hamiltonian)
        points = points if self._starts > 1 else coarse_grids.for_refining(points)
        grid = coarse_grids.if_worthwhile(
            hamiltonian, points, psi.grid, coarse_grids.COARSER if self._is_coarse else coarse_grids.WORTHWHILE
        )
        if grid is psi.grid:
            return False
        self._begin_screening(grid)
        return True

    def _begin_screening(self, grid: Grid) -> None:
        """With psi as the first start."""
        self._lowest.clear()
        self._move(grid, "Screening")
        self._lowest.offer(self._psi, _UNKNOWN, 1)  # to fall back on
        self._progress.start = 0

    def _outline(self) -> Iterator[None]:
        """Shape the lowest start as if its vortices or its droplets were smeared out."""
        kind = self._kind()[0]
        if kind is add_ripples:
            return
        if not self._saved:
            np.abs(self._psi.stack, out=self._psi.stack)
        smeared = rigidly_rotating(self.hamiltonian, self._omega) if kind is add_lattice else None
        self._enter("outline", smeared or droplet_guesses.melted(self.hamiltonian, self._psi.t), 0.0)
        yield from self._relax(*_OUTLINE)

    def _kind(self) -> tuple[Callable[[Wavefunction, Equation, int, int], None], int]:
        """What makes the present start, and which of its kind it is, from 1. The kinds take turns."""
        equation, may_form = (
            self.hamiltonian.equation,
            workspace.may_form_droplets(self.hamiltonian.equation, self._psi.t),
        )
        kinds = [add_lattice] * bool(self._omega) + [droplet_guesses.add_droplets] * may_form
        kinds += [add_ripples] * (not kinds or (equation.count > 1 and not self._omega))
        turn, place = divmod(self._progress.start - 1, len(kinds))
        return kinds[place], turn + 1

    def _screen(self) -> Iterator[None]:
        """Relax a start loosely, and leave the lowest so far in psi. On a mesh that is too coarse, begin again."""
        psi, hamiltonian, progress, descent = self._psi, self.hamiltonian, self._progress, self._descent
        if progress.start and not self._saved:
            kind, number = self._kind()
            kind(psi, hamiltonian.equation, number, self._seed)
        self._enter("screen", hamiltonian, self._omega, fresh=bool(progress.start) or not progress.stage)
        yield from self._relax(*_SCREEN)
        collapsed = has_collapsed(psi, hamiltonian, descent.by_term)
        if finer := self._finer_grid(collapsed):
            self._lowest.recall(psi)
            self._begin_screening(finer)
            progress.mesh_has_grown = True
            return
        if not progress.start:
            refuse_collapse(psi, hamiltonian, descent.by_term)
            self._lowest.clear()
            if not progress.mesh_has_grown and self._starts > 1 and self._coarsen():  # the sketch was still rough
                return
        if collapsed or not self._lowest.offer(psi, descent.energy, _FEW if self._is_coarse else 1):
            self._lowest.recall(psi)
        progress.start += 1

    def _finer_grid(self, collapsed: bool) -> Grid | None:
        """If the present one does not hold the start that has just been screened."""
        psi, hamiltonian = self._psi, self.hamiltonian
        if self._is_coarse:
            if not (points := coarse_grids.to_hold(psi, hamiltonian, collapsed)):
                return None
            return coarse_grids.if_worthwhile(hamiltonian, points, self._target())
        is_droplet = collapsed and self._progress.start and workspace.may_form_droplets(hamiltonian.equation, psi.t)
        return self._better_target() if is_droplet else None

    def _choose_the_few(self) -> None:
        """Take the starts that a coarse mesh cannot tell apart to a finer one. The lowest is in psi."""
        if self._is_coarse and self._starts > 1:
            target = self._target()
            grid = coarse_grids.if_worthwhile(
                self.hamiltonian, coarse_grids.for_refining(self._psi.grid.points), target
            )
            gap, most = _CLOSE * self._descent.memory.shift, _FEWER if grid is target else _FEW
            self._waiting.take_rivals(self._lowest, gap, most)
            self._move(grid, "Refining")
            self._progress.stage = "refine"
        self._lowest.clear()

    def _refine(self) -> Iterator[None]:
        """Relax psi and each of its rivals, and leave the lowest in psi."""
        psi, descent, lowest, waiting = self._psi, self._descent, self._lowest, self._waiting
        while self._progress.stage == "refine":
            self._enter("refine", self.hamiltonian, self._omega)
            yield from self._relax(*_SCREEN)
            energy = _UNKNOWN if has_collapsed(psi, self.hamiltonian, descent.by_term) else descent.energy
            if not waiting.pop_into(descent.direction):  # which is idle now, so no more memory is needed
                if not lowest.is_beaten_by(energy):
                    lowest.recall(psi)
                lowest.clear()
                return
            lowest.offer(psi, energy, 1)
            psi.stack[...] = descent.direction

    def _polish(self) -> Generator[None, None, bool]:
        """Relax to the full tolerance. Returns True if it broke off because the orientation holds it up."""
        psi, descent, self._held = self._psi, self._descent, None
        self._enter("polish", self.hamiltonian, self._omega, fresh=not self._progress.stage)
        while not (self._must_end() or self._has_converged()):
            suspect = descent.memory.age == _PATIENCE and orientation.is_round(psi, self.hamiltonian)
            if suspect and self._hold() > 1e-2:
                return True
            self._iterate(final=True)
            yield
        return False

    def _orient(self) -> Iterator[None]:
        """Relax with the orientation held, and turn, until no torque is left; see the module `orientation`."""
        psi, progress, descent = self._psi, self._progress, self._descent
        while True:
            self._enter("orient", self.hamiltonian, self._omega, held=self._held)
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
            self._hold()

    def _hold(self) -> float:
        """Find the direction in which psi turns, and return how fast it changes. That of the search is lost."""
        descent, self._held = self._descent, None
        rate = orientation.turning_direction(self._psi, descent.direction)
        self._held, descent.memory.product = descent.direction.astype(workspace.SINGLE), 0.0
        return rate

    @property
    def _is_coarse(self) -> bool:
        return _mesh_of(self._psi.grid) != self._progress.target

    def _target(self) -> Grid:
        if self._home:
            return self._home[0].grid
        return self._psi.grid.resized(**self._progress.target) if self._is_coarse else self._psi.grid

    def _better_target(self) -> Grid | None:
        grid = self._refit(self._psi, self.hamiltonian) if self._refit else None
        if grid:
            self._progress.target, self._home = _mesh_of(grid), None
        return grid

    def _refitted(self) -> bool:
        if grid := self._better_target():
            self._move(grid)
        return bool(grid)

    def _move(self, grid: Grid, purpose: str = "") -> None:
        """Take psi, and the starts that are waiting, to another grid."""
        psi = self._psi
        if grid is psi.grid:
            return
        del self._descent  # first, to make room
        self._waiting.regrid(psi, grid)
        psi.regrid(grid)
        if self._home and grid is self._home[0].grid:
            self.hamiltonian, stack = self._home
            stack[...] = psi.stack
            psi.stack = stack
        else:
            self.hamiltonian = coarse_grids.on_grid(self.hamiltonian, grid)
        self._descent = ConjugateGradient(psi, self.hamiltonian, self._conserved)
        if purpose and grid.comm.rank == 0:
            messages.say(f"{purpose} on {' x '.join(map(str, grid.points))} points")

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


def _mesh_of(grid: Grid) -> dict[str, list[Any]]:
    return {"points": list(grid.points), "size": list(grid.size)}


def _from_version_1(
    numbers: Mapping[str, Any], blocks: Mapping[str, Array], grid: Grid
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Version 1.0 stayed on one grid, and kept one field: the lowest start, and later the direction that is held."""
    progress = {**numbers["progress"], "target": _mesh_of(grid)}
    energy, screening = progress.pop("lowest_energy"), progress["stage"] in ("outline", "screen")
    lists = {"lowest": [energy] if screening and energy is not None else [], "waiting": []}
    held = {"held": blocks["kept"]} if progress["stage"] == "orient" else {}
    return {**numbers, "progress": progress, **lists}, {**blocks, **held}
