"""The search for a ground state: several starts are screened, and the lowest is taken to the full tolerance."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from parbec import values
from parbec.arrays import Array
from parbec.errors import InputError, ParbecError
from parbec.parallel.collective import anywhere
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.model import Model
from parbec.physics.wavefunction import Wavefunction
from parbec.solvers.descent import Descent, Memory
from parbec.solvers.starts import add_lattice, add_ripples, rigidly_rotating

ROTATING_STARTS = 11
# The residual and the number of iterations at which the stages before the last are ended.
_LOOSE_LIMITS = {"outline": (1e-2, 40), "screen": (2e-4, 1000)}
_REFRESH_EVERY = 50
_COLLAPSED_SHARE = 1e-3  # of the mass, in the highest third of the modes along an axis


@dataclass(frozen=True)
class GroundState:
    """`residual` is the L2 norm of H psi - mu psi. `iterations` counts those of all starts."""

    energy: float
    mu: float
    residual: float
    iterations: int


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
    """
    hamiltonian = Hamiltonian(psi.grid, model)
    search = Search(psi, hamiltonian, tolerance=tolerance, max_iterations=max_iterations, starts=starts, seed=seed)
    search.run()
    return search.result


@dataclass
class _Progress:
    stage: str  # "outline" makes a rotating start, "screen" relaxes a start loosely, and "polish" finishes the lowest
    start: int = 0
    in_stage: int = 0
    iterations: int = 0
    lowest_energy: float | None = None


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
        self._require_confinement()
        self._descent = Descent(psi)
        self._lowest = np.zeros(psi.values.shape if self._starts > 1 else 0, complex)
        self._progress = _Progress("screen" if self._starts > 1 else "polish")
        self._begun = False

    def run(self, poll: Callable[[str], object] | None = None) -> bool:
        """Search until finished (True), or until `poll`, given a status after each iteration, is true on any rank."""
        descent, progress = self._descent, self._progress
        if not self._begun:
            self._begin(progress.stage)
        while True:
            tolerance, limit = _LOOSE_LIMITS.get(progress.stage, (self._tolerance, self._max_iterations))
            tolerance, limit = max(tolerance, self._tolerance), min(limit, self._max_iterations)
            # Early on the state changes fast, and the preconditioner must follow it.
            due = progress.in_stage % _REFRESH_EVERY == 0 or progress.in_stage in (3, 10, 25)
            if progress.in_stage and (due or descent.residual <= tolerance or progress.in_stage >= limit):
                descent.refresh()
            collapsed = progress.in_stage >= _REFRESH_EVERY and due and self._collapsed()
            if collapsed or descent.residual <= tolerance or progress.in_stage >= limit:
                if progress.stage == "polish":
                    self._finish()
                    return True
                self._next_stage()
                continue
            descent.iterate()
            progress.in_stage += 1
            progress.iterations += 1
            if poll is not None and anywhere(self._psi.grid.comm, poll(self._status())):
                return False

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """All that `restore` needs besides psi: numbers for JSON, and this rank's blocks of some fields."""
        blocks = {"direction": self._descent.direction, "gradient": self._descent.gradient}
        if self._lowest.size:
            blocks["lowest"] = self._lowest
        return {"progress": asdict(self._progress), "memory": asdict(self._descent.memory)}, blocks

    def restore(self, numbers: Mapping[str, Any], blocks: Mapping[str, Array]) -> None:
        """Take up a saved search. psi must already hold its saved values."""
        for name, block in self.state()[1].items():
            block[...] = blocks[name]
        self._begin(numbers["progress"]["stage"])
        self._progress = _Progress(**numbers["progress"])
        self._descent.memory = Memory(**numbers["memory"])

    def _begin(self, stage: str) -> None:
        self._progress.stage, self._progress.in_stage, self._begun = stage, 0, True
        if stage == "outline":
            self._descent.begin(rigidly_rotating(self._hamiltonian, self._omega), 0.0)
        else:
            self._descent.begin(self._hamiltonian, self._omega)

    def _next_stage(self) -> None:
        psi, progress, energy = self._psi, self._progress, self._descent.energy
        if progress.stage == "outline":
            add_lattice(psi, self._hamiltonian, progress.start, self._seed)
            return self._begin("screen")
        if progress.lowest_energy is None:
            self._refuse_collapse()
        # Starts that reach the same state differ by rounding, which must not decide between them.
        if progress.lowest_energy is None or (energy < progress.lowest_energy - 1e-7 and not self._collapsed()):
            progress.lowest_energy, self._lowest[...] = energy, psi.values
        progress.start += 1
        psi.values[...] = self._lowest
        if progress.start == self._starts:
            return self._begin("polish")
        if not self._omega:
            add_ripples(psi, progress.start, self._seed)
            return self._begin("screen")
        np.abs(self._lowest, out=psi.values)
        return self._begin("outline")

    def _finish(self) -> None:
        descent = self._descent
        self._refuse_collapse()
        if descent.residual > self._tolerance:
            raise ParbecError(
                f"the ground state has not converged: after {self._progress.in_stage} iterations the residual is "
                f"{descent.residual:.1e}, above the tolerance of {self._tolerance:g}; raise max_iterations or tolerance"
            )
        self.result = GroundState(descent.energy, descent.mu, descent.residual, self._progress.iterations)

    def _status(self) -> str:
        progress, descent = self._progress, self._descent
        start = "" if progress.stage == "polish" else f"start {progress.start + 1} of {self._starts}, "
        return f"{start}iteration {progress.iterations}, energy {descent.energy:.9f}, residual {descent.residual:.1e}"

    def _collapsed(self) -> bool:
        """Whether attraction has squeezed the cloud until only the mesh holds it up."""
        grid, spectra = self._psi.grid, self._descent.spectra
        by_term = self._descent.by_term
        attraction = -sum(by_term[name] for name in by_term if name not in ("trap", "potential", "rotation", "lhy"))
        shares = (
            power[np.abs(lines.basis.wavenumbers) > 2 / 3 * np.pi / spacing].sum()
            for power, lines, spacing in zip(spectra.power, grid.lines, grid.spacing, strict=True)
        )
        return attraction > spectra.kinetic / 4 and max(shares) > _COLLAPSED_SHARE

    def _refuse_collapse(self) -> None:
        if self._collapsed():
            raise ParbecError(
                "the cloud collapsed to the scale of the mesh, so no ground state was found; weaken the attraction, "
                "add the LHY correction, or, if a stable state this narrow is expected, use more points"
            )

    def _require_confinement(self) -> None:
        coefficients = self._hamiltonian.coefficients
        weakest = min(abs(gamma(self._psi.t)) for gamma in coefficients.trap[:2])
        only_trap = all(term.name in ("trap", "contact", "dipolar") for term in self._hamiltonian.terms)
        if self._omega and abs(self._omega) >= weakest and only_trap:
            raise InputError(
                f"must be below the weaker trap frequency in the plane, {weakest:g}, or the cloud flies apart and has "
                "no ground state; lower it, or add a steeper potential",
                "omega",
            )
