"""The search for modes: the state is tightened, and then a block of vectors converges at each quasi-momentum."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from mpi4py import MPI

from parbec.autogrid.adapter import grid_for_modes
from parbec.bdg import normalisation, options
from parbec.bdg.modes import Excitations
from parbec.bdg.operator import Bogoliubov
from parbec.bdg.quantum_numbers import Labeller
from parbec.bdg.reconvergence import make_real, tighten
from parbec.bdg.subspace import Subspace
from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.compiled import compile_kernels
from parbec.core.errors import InputError
from parbec.core.messages import warn_the_caller
from parbec.diagnostics.indicators import open_axes
from parbec.diagnostics.moments import measure
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.hessian import Hessian
from parbec.model.model import Model
from parbec.parallel import collective
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES
from parbec.spectral.grid import Grid

_MARGIN = 0.4  # of the tolerance, so that mixing a degenerate set leaves its members within it
_SOFT = 0.1  # times the block's energy scale; a softer mode's error is measured against that, not against itself
_SPARE_ROWS = 150  # for the modes of an unstable state that are not asked for, but must be followed
_PINNED = 0.01  # times that scale: the fastest growth that is ever put down to the mesh
_FALL = 1e-4  # of the kinetic energy; a state whose energy falls further as it is tightened was not stationary


def excitations(
    psi: Wavefunction,
    model: Model,
    count: int = options.COUNT,
    *,
    tolerance: float = options.TOLERANCE,
    max_iterations: int = options.MAX_ITERATIONS,
    quasi_momenta: Sequence[float | Sequence[float]] | None = None,
) -> Excitations:
    """The lowest `count` Bogoliubov modes of the stationary state `psi`, which is left as it is.

    Each has a residual of at most `tolerance`. A cloud that repeats has `count` modes at each of its `quasi_momenta`.
    Gives a HealthWarning, on all ranks, if some modes have not converged after `max_iterations` and are left out, if
    psi was not stationary, or if the box or the mesh spoils the modes. A grid from `choose_grid` grows to prevent that.
    """
    options: dict[str, Any] = {"tolerance": tolerance, "max_iterations": max_iterations, "quasi_momenta": quasi_momenta}
    while True:
        search = BdGSolver(psi, Hamiltonian(psi.grid, model), count, **options)
        search.run()
        if not (grid := search.better_grid()):
            break
        (psi := search.result.psi).regrid(grid)
    for message in filter(None, [*search.doubts(), search.failure()]):
        warn_the_caller(message)
    return search.result


@dataclass
class _Progress:
    """Where a search stands. `rows` describe the modes that it has, from the first `done` wavevectors."""

    tight: bool = False
    fall: float = 0.0  # of the energy, in tightening
    done: int = 0
    age: int = 0  # iterations at this wavevector
    iterations: int = 0
    applications: int = 0
    missing: int = 0
    worst: float = 0.0  # residual among the missing
    rows: list[dict[str, Any]] = field(default_factory=list)


class BdGSolver:
    """A search that can be paused, saved and taken up again. `result` exists once `run` has returned True."""

    result: Excitations

    def __init__(
        self,
        psi: Wavefunction,
        hamiltonian: Hamiltonian,
        count: int = options.COUNT,
        *,
        tolerance: float = options.TOLERANCE,
        max_iterations: int = options.MAX_ITERATIONS,
        quasi_momenta: Sequence[float | Sequence[float]] | None = None,
    ) -> None:
        hamiltonian.require_fit(psi)
        self._hamiltonian, self._grid = hamiltonian, psi.grid
        self._count = options.checked_count(count, psi.grid, len(psi.stack))
        self._tolerance = options.checked_tolerance(tolerance)
        self._max_iterations = values.count(max_iterations, "max_iterations")
        self._wavevectors, self._dispersion = (
            options.checked_wavevectors(quasi_momenta, psi.grid),
            quasi_momenta is not None,
        )
        self._rows_that_fit(real=options.may_be_real(hamiltonian.equation, self._wavevectors, psi.t))
        collective.root_first(psi.grid.comm, compile_kernels)
        self._given, self._psi = psi, psi.copy()
        self._psi.normalise()
        self._progress = _Progress()
        self._modes: list[Array] = []  # each is u and v
        self._subspace: Subspace | None = None
        self._saved: list[Array] = []  # a restored subspace's rows, until it exists again
        self._iterations = self._search()

    def run(self, poll: Callable[[str], object] | None = None) -> bool:
        """Search until finished (True), or until `poll`, given a status after each iteration, is true on any rank."""
        return not any(poll and collective.anywhere(self._grid.comm, poll(status)) for status in self._iterations)

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """All that `restore` needs: numbers for JSON, and this rank's blocks of some stacks of fields."""
        rows = self._subspace.rows[: self._subspace.kept] if self._subspace else self._saved
        blocks, shape = {"psi": self._psi.stack}, self._psi.stack.shape
        for kind, vectors in (("mode", self._modes), ("row", rows)):
            for index, vector in enumerate(vectors):
                blocks |= {
                    f"{kind}_{index}_{name}": half.reshape(shape) for name, half in zip("uv", vector, strict=True)
                }
        return {"progress": asdict(self._progress), "rows": len(rows)}, blocks

    def restore(self, numbers: Mapping[str, Any], blocks: Mapping[str, Array]) -> None:
        """Take up a saved search, before `run`. Each block is asked for once. The last moves are not kept."""

        def vectors(kind: str, count: int) -> list[Array]:
            return [np.array([blocks[f"{kind}_{index}_{name}"].reshape(-1) for name in "uv"]) for index in range(count)]

        self._psi.stack[...], self._progress = blocks["psi"], _Progress(**numbers["progress"])
        self._modes, self._saved = vectors("mode", len(self._progress.rows)), vectors("row", numbers["rows"])

    def better_grid(self) -> Grid | None:
        """One to search again on, if the grid is left to parbec and a finished search finds it wanting."""
        return grid_for_modes(self._grid, self.result.errors) if self.result.converged else None

    def failure(self) -> str:
        """What to tell the user of a finished search that has not converged."""
        progress = self._progress
        return bool(progress.missing) * (
            f"{progress.missing} of {self._count * len(self._wavevectors)} modes have not converged, and are left out: "
            f"their residuals are up to {progress.worst:.1e}, above the tolerance of {self._tolerance:g}; "
            "raise max_iterations or tolerance"
        )

    def doubts(self) -> list[str]:
        doubts = self.result.doubts()
        if fall := self._progress.fall:
            doubts.append(f"the state was not stationary: the modes are those of one whose energy is {fall:.2g} lower")
        if self._state_residual > self._tolerance:
            doubts.append(
                f"the state could be tightened only to a residual of {self._state_residual:.1e}, so the squares of "
                "the frequencies may be off by about as much; use a finer mesh, or a higher tolerance"
            )
        return doubts

    def _search(self) -> Iterator[str]:
        progress, psi = self._progress, self._psi
        if not progress.tight:
            for residual in tighten(psi, self._hamiltonian, self._tolerance):
                yield f"tightening the state, residual {residual:.1e}"
            before, after = (measure(state, self._hamiltonian).row for state in (self._given, psi))
            fall = float(before["energy"] - after["energy"])
            progress.tight, progress.fall = True, fall * (fall > _FALL * after["energy_kinetic"] + self._tolerance)
            make_real(psi, self._hamiltonian.equation)
        while progress.done < len(self._wavevectors):
            yield from self._converge(self._wavevectors[progress.done])
            progress.done, progress.age = progress.done + 1, 0
        self.result = self._collect()

    def _converge(self, wavevector: Sequence[float]) -> Iterator[str]:
        progress = self._progress
        operator = Bogoliubov(Hessian(self._psi, self._hamiltonian, options.in_first_zone(wavevector, self._grid)))
        self._state_residual, before = operator.hessian.residual, progress.applications
        rows = self._rows_that_fit(real=operator.dtype is float)
        self._subspace = subspace = Subspace(operator, self._count, _MARGIN * self._tolerance, rows)
        subspace.begin(self._saved)
        place = f"quasi-momentum {progress.done + 1} of {len(self._wavevectors)}, " * self._dispersion
        while subspace.worst > _MARGIN * self._tolerance and progress.age < self._max_iterations:
            operator.tune(float(np.abs(subspace.ritz.frequencies[: subspace.ritz.modes]).max()))
            subspace.iterate()
            progress.age, progress.iterations = progress.age + 1, progress.iterations + 1
            progress.applications = before + operator.applications
            found = np.sum(subspace.residuals[: self._count] <= self._tolerance)
            yield f"{place}iteration {progress.age}, {found} of {self._count} modes, residual {subspace.worst:.1e}"
        self._subspace = None
        self._keep(operator, subspace.ritz.frequencies[: subspace.wanted], subspace.finish(), wavevector)
        progress.applications = before + operator.applications

    def _keep(self, operator: Bogoliubov, frequencies: Array, vectors: Array, wavevector: Sequence[float]) -> None:
        progress, hessian, tolerance = self._progress, operator.hessian, self._tolerance
        normalisation.part_degenerate(operator, vectors, frequencies, _MARGIN * tolerance)
        normalisation.fix_phases(operator, vectors[: self._count])
        # A zero mode's frequency is the root of an error, and as likely imaginary as real.
        zero = math.sqrt(10 * operator.shift * max(hessian.residual, tolerance**2))
        axes = self._grid.repeats if self._dispersion else ()
        given = {f"quasi_momentum_{name}": wavevector[AXES.index(name)] for name in axes}
        label = Labeller(hessian)
        found: list[tuple[dict[str, Any], Array]] = []
        for vector, frequency in zip(vectors[: self._count], frequencies.tolist(), strict=False):
            is_zero = abs(frequency) < zero
            residual = normalisation.complete(operator, vector, frequency, is_zero)
            if not residual <= tolerance:
                progress.worst = max(progress.worst, residual)
                continue
            labels = label(*vector.reshape(2, *self._psi.stack.shape))
            # A mesh pins a droplet or a lattice, as often on a crest as in a trough. That is no instability.
            pinning = min(0.1 * sum(map(sum, labels.errors.values())) / operator.shift, _PINNED**2) * operator.shift**2
            is_zero |= frequency.imag > tolerance and abs(frequency) ** 2 < pinning
            columns = {
                "frequency": 0.0 if is_zero or abs(frequency.real) < tolerance else frequency.real,
                "growth_rate": 0.0 if is_zero or frequency.imag < tolerance else frequency.imag,
                "residual": residual,
            }
            scale = max(abs(frequency), _SOFT * operator.shift)
            errors = {kind: [error / scale for error in each] for kind, each in labels.errors.items()}
            found.append(({"columns": given | columns | labels.columns, "bloch": hessian.bloch, **errors}, vector))
        found.sort(key=lambda mode: mode[0]["columns"]["frequency"])
        progress.rows += [row for row, _ in found]
        self._modes += [vector for _, vector in found]
        progress.missing += self._count - len(found)

    def _collect(self) -> Excitations:
        progress, psi, rows = self._progress, self._psi, self._progress.rows
        names = rows[0]["columns"] if rows else ("frequency", "growth_rate", "residual")
        columns = {name: np.array([row["columns"][name] for row in rows]) for name in names}
        none = [[0.0] * self._grid.dim]
        errors = {kind: np.max(none + [row[kind] for row in rows], axis=0).tolist() for kind in ("mesh", "box")}
        for axis in open_axes(measure(psi, self._hamiltonian).row, self._hamiltonian):
            errors["box"][axis] = 0.0
        u, v = ([mode[half].reshape(psi.values.shape) for mode in self._modes] for half in range(2))
        bloch = np.reshape([row["bloch"] for row in rows], (-1, self._grid.dim))
        counts = progress.missing, progress.iterations, progress.applications
        return Excitations(psi, columns, u, v, bloch, self._hamiltonian.equation.charges(psi.t), errors, *counts)

    def _rows_that_fit(self, real: bool) -> int:
        """The most that an unstable state may take. A count whose own rows do not fit is refused."""
        grid, node = self._grid, self._grid.comm.Split_type(MPI.COMM_TYPE_SHARED)
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / node.size
        node.Free()
        memory = -collective.largest(grid.comm, -memory)
        equation = self._hamiltonian.equation
        needed = options.bytes_needed(equation, grid.ranks, self._count, self._wavevectors, real)
        if needed > memory:
            raise InputError(
                f"needs {needed / 2**30:.3g} GiB on each rank, and there are {memory / 2**30:.3g}; lower it, or use "
                "more nodes",
                "count",
            )
        rows = options.ROWS_A_MODE * options.block_width(self._count)
        return int(min(2 * rows + _SPARE_ROWS, rows * memory / (2 * needed), math.prod(grid.points) * equation.count))
