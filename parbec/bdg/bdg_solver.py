"""The BdG solver: the state is re-converged, and then a block of vectors converges at each quasi-momentum."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from parbec.autogrid.policy import GridLimit
from parbec.bdg import normalisation
from parbec.bdg.modes import Excitations
from parbec.bdg.modes_task import ROWS_A_MODE, ModesTask, block_width, in_first_zone
from parbec.bdg.operator import BdGOperator
from parbec.bdg.phase_convention import fix_phases
from parbec.bdg.quantum_numbers import Labeller
from parbec.bdg.reconvergence import make_real, reconverge
from parbec.bdg.subspace import GRID_SPLITTING, Subspace
from parbec.bdg.symmetries import emission_threshold, is_rigid_motion
from parbec.core import messages
from parbec.core.arrays import Array
from parbec.core.compiled import compile_kernels
from parbec.core.errors import HealthWarning, InputError
from parbec.diagnostics.indicators import Indicators
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.hessian import Hessian
from parbec.parallel import collective
from parbec.parallel.memory import lack_of_memory, share_of_memory
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.box import AXES
from parbec.spectral.grid import Grid
from parbec.spectral.resample import resample
from parbec.spectral.workload import Workload
from parbec.timestepping.solver import Poll, Solver, State

_MARGIN = 0.4  # of the tolerance, so that mixing a degenerate set leaves its members within it
_SOFT = 0.1  # times the block's energy scale; a softer mode's error is measured against that, not against itself
_SPARE_ROWS = 150  # for the modes of an unstable state that are not asked for, but must be followed
_PINNED = 0.01  # times that scale: the fastest growth that is ever put down to the grid
_FALL = 1e-4  # of the kinetic energy; a state whose energy falls further as it is re-converged was not stationary
_ERROR_MARGIN = 10.0  # by which the grid's true error may exceed its estimate
_EIGENVALUE_COLUMNS = ("frequency", "growth_rate", "residual")

Adapt = Callable[[Mapping[str, Sequence[float]]], Grid | None]


@dataclass
class _BdGProgress:
    """State of the solver, as stored in checkpoints. `rows` describe the modes of the first `done` wavevectors."""

    reconverged: bool = False
    fall: float = 0.0  # of the energy, in re-converging
    done: int = 0
    age: int = 0  # iterations at this wavevector
    iterations: int = 0
    applications: int = 0
    missing: int = 0
    worst: float = 0.0  # residual among the missing
    rows: list[dict[str, Any]] = field(default_factory=list)
    guesses: list[int] = field(default_factory=list)  # the wavevector of each mode that remains from an earlier grid


class BdGSolver(Solver):
    """Finds the lowest `count` modes of psi at each quasi-momentum. `result` exists once it has finished.

    psi keeps its values, but may be interpolated to the grid that `adapt` returns for `Excitations.errors`, if any.
    The modes move with it, as the initial guesses there. Before that, `advance` returns with them as a `provisional`
    result, so that they can be written.
    """

    result: Excitations
    method, changes_psi = "BdG solver", False
    _modes: list[Array]  # each is u and v
    _saved: list[Array]  # a restored subspace's rows, until it exists again
    _guesses: list[Array]  # the modes of an earlier grid, on this one

    def __init__(
        self, psi: Wavefunction, hamiltonian: Hamiltonian, task: ModesTask, adapt: Adapt | None = None
    ) -> None:
        super().__init__(psi, hamiltonian)
        self._task, self._count, self._tolerance, self._adapt = task, task.count, task.tolerance, adapt
        self._wavevectors, self._dispersion = task.wavevectors(psi.grid), task.quasi_momenta is not None
        collective.root_first(psi.grid.comm, compile_kernels)
        self._psi, self._progress, self.provisional = psi.copy(), _BdGProgress(), False
        self._psi.normalise()
        self._modes, self._saved, self._guesses = [], [], []
        self._subspace: Subspace | None = None

    def advance(self, end: float, poll: Poll) -> bool:
        interrupted = False

        def pause() -> bool:
            nonlocal interrupted
            interrupted = collective.anywhere(self._grid.comm, poll())
            return interrupted or self.provisional

        return super().advance(end, pause) and interrupted

    def state(self) -> State:
        return {"progress": asdict(self._progress), "rows": len(self._rows)}

    def fields(self) -> dict[str, Array]:
        fields, shape = {"psi": self._psi.stack}, self._psi.stack.shape
        for kind, vectors in (("mode", self._modes), ("row", self._rows), ("guess", self._guesses)):
            for index, vector in enumerate(vectors):
                for name, half in zip("uv", vector, strict=True):
                    fields[f"{kind}_{index}_{name}"] = half.reshape(shape)
        return fields

    def restore(self, state: Mapping[str, Any], fields: dict[str, Array]) -> None:
        """Take up saved work. The search directions were not saved, so the iteration restarts without them."""

        def vectors(kind: str, count: int) -> list[Array]:
            return [np.array([fields.pop(f"{kind}_{n}_{name}").reshape(-1) for name in "uv"]) for n in range(count)]

        self._psi.stack[...], self._progress = fields["psi"], _BdGProgress(**state["progress"])
        self._modes, self._saved = vectors("mode", len(self._progress.rows)), vectors("row", state["rows"])
        self._guesses = vectors("guess", len(self._progress.guesses))

    def failure(self) -> str:
        """The message about modes that have not converged, or "" if all have."""
        progress = self._progress
        return bool(progress.missing) * (
            f"{progress.missing} of {self._count * len(self._wavevectors)} modes have not converged, and are left out: "
            f"their residuals are up to {progress.worst:.1e}, above the tolerance of {self._tolerance:g}; "
            "raise max_iterations or tolerance"
        )

    def _warn(self) -> None:
        lines = []
        if thresholds := [row["threshold"] for row in self._progress.rows if "threshold" in row]:
            lines.append(
                f"{len(thresholds)} of the modes lie above {messages.show(thresholds[0], 'Hz', 4)}, where the state "
                "emits atoms: they belong to the continuum, so their frequencies depend on the box; lower the count to "
                "leave them out"
            )
        if fall := self._progress.fall:
            lines.append(f"the state was not stationary: the modes are those of one whose energy is {fall:.2g} lower")
        if (residual := Hessian(self._psi, self.hamiltonian).residual) > self._tolerance:
            lines.append(
                f"the state could be re-converged only to a residual of {residual:.1e}, so the squares of "
                "the frequencies may be off by about as much; use a finer grid, or a higher tolerance"
            )
        for line in lines:
            messages.warn(line, HealthWarning)

    @property
    def _rows(self) -> Any:
        return self._subspace.rows[: self._subspace.kept] if self._subspace else self._saved

    @property
    def _grid(self) -> Grid:
        return self.psi.grid

    def _iterate(self) -> Iterator[str]:
        while True:
            progress = self._progress
            if not progress.reconverged:
                yield from self._reconverge()
            while progress.done < len(self._wavevectors):
                yield from self._converge(self._wavevectors[progress.done])
                progress.done, progress.age = progress.done + 1, 0
            self.result = self._collect()
            if not (grid := self._better_grid()):
                self.frequency_errors = {"edge": self.result.errors["box"], "tail": self.result.errors["mesh"]}
                return self._warn()
            self.provisional = True
            yield "BdG modes: converged, but they need a better grid"
            self.provisional = False
            del self.result  # first, to make room
            self._move_to(grid)

    def _better_grid(self) -> Grid | None:
        try:
            return self._adapt(self.result.errors) if self._adapt and self.result.converged else None
        except GridLimit as limit:
            messages.warn(f"the BdG modes stay on this grid, since {limit}", HealthWarning)
            return None

    def _move_to(self, grid: Grid) -> None:
        """Interpolate the state and its modes to another grid, and begin again from them."""
        old, rows, places = self._grid, self._progress.rows, []
        self.psi.regrid(grid)
        self._psi.regrid(grid)
        self.hamiltonian = self.hamiltonian.on(grid)
        for index, row in enumerate(rows):
            fields = self._modes.pop(0).reshape(-1, *old.local_shape)
            if not row.get("translation"):
                guess = np.empty((len(fields), *grid.local_shape), complex)
                for values, target in zip(fields, guess, strict=True):
                    resample(grid, np.ascontiguousarray(values), old.axes, target, same_boundaries=True)
                self._guesses.append(guess.reshape(2, -1))
                places.append(index // self._count)
        self._progress = _BdGProgress(guesses=places)

    def _reconverge(self) -> Iterator[str]:
        for residual in reconverge(self._psi, self.hamiltonian, self._tolerance):
            yield f"BdG modes: re-converging the state, residual {residual:.1e}"
        before, after = (Indicators(state, self.hamiltonian).row for state in (self.psi, self._psi))
        fall = float(before["energy"] - after["energy"])
        self._progress.reconverged = True
        self._progress.fall = fall * (fall > _FALL * after["energy_kinetic"] + self._tolerance)
        make_real(self._psi, self.hamiltonian.equation)

    def _converge(self, wavevector: Sequence[float]) -> Iterator[str]:
        progress = self._progress
        operator = BdGOperator(Hessian(self._psi, self.hamiltonian, in_first_zone(wavevector, self._grid)))
        before, known = progress.applications, len(operator.translations)
        rows = self._rows_that_fit(real=operator.dtype is float)
        self._subspace = subspace = Subspace(operator, max(self._count - known, 1), _MARGIN * self._tolerance, rows)
        guesses = [self._guesses.pop(0) for _ in range(progress.guesses.count(progress.done))]
        del progress.guesses[: len(guesses)]
        subspace.begin(self._saved, guesses)
        place = "BdG modes: " + f"quasi-momentum {progress.done + 1} of {len(self._wavevectors)}, " * self._dispersion
        while subspace.worst > _MARGIN * self._tolerance and progress.age < self._task.max_iterations:
            operator.tune_preconditioner(float(np.abs(subspace.ritz.frequencies[: subspace.ritz.modes]).max()))
            subspace.iterate()
            progress.age, progress.iterations = progress.age + 1, progress.iterations + 1
            progress.applications = before + operator.applications
            found = min(known + np.sum(subspace.residuals[: subspace.count] <= self._tolerance), self._count)
            yield f"{place}iteration {progress.age}, {found} of {self._count} modes, residual {subspace.worst:.1e}"
        self._subspace = None
        self._keep(operator, subspace.ritz.frequencies[: subspace.wanted], subspace.finish(), wavevector)
        progress.applications = before + operator.applications

    def _keep(self, operator: BdGOperator, frequencies: Array, vectors: Array, wavevector: Sequence[float]) -> None:
        """Add the translations and the converged Ritz vectors to the modes."""
        progress, hessian, psi = self._progress, operator.hessian, self._psi
        axes = self._grid.repeats if self._dispersion else ()
        given = {f"quasi_momentum_{name}": wavevector[AXES.index(name)] for name in axes}
        label, threshold = Labeller(hessian), emission_threshold(hessian)
        found: list[tuple[dict[str, Any], Array]] = []
        for direction in operator.translations:
            vector = np.array([direction, direction.conj()], complex) / math.sqrt(2)
            columns = dict.fromkeys(_EIGENVALUE_COLUMNS, 0.0) | label(*vector.reshape(2, *psi.stack.shape))[0]
            found.append(({"columns": columns, "translation": True}, vector))
        count = max(self._count - len(found), 1)
        frequencies, residuals = self._normalise(operator, label, frequencies, vectors)
        for vector, frequency, residual in zip(vectors[:count], frequencies.tolist(), residuals, strict=False):
            if residual <= self._tolerance:
                found.append((self._describe(operator, label, vector, frequency, residual, threshold), vector))
            else:
                progress.worst = max(progress.worst, residual)
        found = sorted(found, key=lambda mode: mode[0]["columns"]["frequency"])[: self._count]
        progress.rows += [row | {"columns": given | row["columns"], "bloch": hessian.bloch} for row, _ in found]
        self._modes += [vector for _, vector in found]
        progress.missing += self._count - len(found)

    def _is_zero(self, operator: BdGOperator, frequency: complex) -> bool:
        """A zero mode's frequency is the root of an error, and as likely imaginary as real."""
        return abs(frequency) ** 2 < 10 * operator.shift * max(operator.hessian.residual, self._tolerance**2)

    def _normalise(
        self, operator: BdGOperator, label: Labeller, frequencies: Array, vectors: Array
    ) -> tuple[Array, list[float]]:
        """Give the Ritz vectors their norm, quantum numbers and phase, in place. Returns frequencies and residuals.

        Modes that only the grid splits count as degenerate, or else the grid would decide their shapes and their order.
        """
        psi, frequencies, residuals = self._psi, frequencies.copy(), []
        for vector, frequency in zip(vectors, frequencies.tolist(), strict=True):
            residuals.append(normalisation.normalise(operator, vector, frequency, self._is_zero(operator, frequency)))
        splittings, converged = GRID_SPLITTING * np.abs(frequencies), np.array(residuals) <= self._tolerance
        for members in normalisation.degenerate_sets(frequencies, splittings):
            for index in members if len(members) > 1 else ():
                errors = label(*vectors[index].reshape(2, *psi.stack.shape))[1]
                splittings[index] = min(splittings[index], _ERROR_MARGIN * sum(map(sum, errors.values())))
        splittings = np.maximum(splittings * converged, _MARGIN * self._tolerance)
        for members in normalisation.degenerate_sets(frequencies, splittings):
            part = slice(members[0], members[-1] + 1)
            normalisation.separate_degenerate(operator, vectors[part], self._is_zero(operator, frequencies[members[0]]))
            frequencies[part], residuals[part] = frequencies[part].mean(), [max(residuals[part])] * len(members)
        fix_phases(psi, self.hamiltonian.equation.charges(psi.t), vectors, any(operator.hessian.bloch))
        return frequencies, residuals

    def _describe(
        self,
        operator: BdGOperator,
        label: Labeller,
        vector: Array,
        frequency: complex,
        residual: float,
        threshold: float,
    ) -> dict[str, Any]:
        """A mode's columns of the table, and those relative errors of its frequency that a better grid would lower."""
        tolerance, soft, (u, v) = self._tolerance, _SOFT * operator.shift, vector.reshape(2, *self._psi.stack.shape)
        labels, errors = label(u, v)
        error = sum(map(sum, errors.values()))
        # A grid pins a droplet or a lattice, as often on a crest as in a trough. That is no instability.
        pinning = min(0.1 * error / operator.shift, _PINNED**2) * operator.shift**2
        is_zero = self._is_zero(operator, frequency) or (frequency.imag > tolerance and abs(frequency) ** 2 < pinning)
        real = 0.0 if is_zero or abs(frequency.real) < tolerance else frequency.real
        growth = 0.0 if is_zero or frequency.imag < tolerance else frequency.imag
        row: dict[str, Any] = {
            "columns": dict(zip(_EIGENVALUE_COLUMNS, (real, growth, residual), strict=True)) | labels
        }
        free_axes = self.hamiltonian.equation.untrapped_axes
        may_be_pinned = abs(frequency) < min(soft, _ERROR_MARGIN**2 * error) and not any(operator.hessian.bloch)
        if is_zero or (may_be_pinned and is_rigid_motion(self._psi, u, v, free_axes)):
            return row  # a Goldstone mode, whose frequency is known to be zero
        if frequency.real > threshold:
            return row | {"threshold": threshold}
        return row | {kind: [each / max(abs(frequency), soft) for each in errors[kind]] for kind in errors}

    def _collect(self) -> Excitations:
        progress, psi, rows = self._progress, self._psi, self._progress.rows
        names = rows[0]["columns"] if rows else _EIGENVALUE_COLUMNS
        columns = {name: np.array([row["columns"][name] for row in rows]) for name in names}
        none = [[0.0] * self._grid.dim]
        errors = {
            kind: np.max(none + [row[kind] for row in rows if kind in row], axis=0).tolist() for kind in ("mesh", "box")
        }
        for axis in Indicators(psi, self.hamiltonian).open_axes:
            errors["box"][axis] = 0.0
        u, v = ([mode[half].reshape(psi.values.shape) for mode in self._modes] for half in range(2))
        bloch = np.reshape([row["bloch"] for row in rows], (-1, self._grid.dim))
        counts = progress.missing, progress.iterations, progress.applications
        return Excitations(psi, columns, u, v, bloch, self.hamiltonian.equation.charges(psi.t), errors, *counts)

    def _rows_that_fit(self, real: bool) -> int:
        """The most rows that an unstable state may take. A complex state needs more memory than was foreseen."""
        grid, equation = self._grid, self.hamiltonian.equation
        workload = Workload(grid, grid.ranks, equation.count)
        needed = replace(self._task, quasi_momenta=None).arrays(equation, workload, False, real).total()
        if lack := lack_of_memory(grid.comm, needed, sum(row.nbytes for row in self._saved)):
            raise InputError(f"{lack}; lower it, or use more nodes", "count")
        rows = ROWS_A_MODE * block_width(self._count)
        fitting = max(rows, rows * share_of_memory(grid.comm) / (2 * needed))
        return int(min(2 * rows + _SPARE_ROWS, fitting, math.prod(grid.points) * equation.count))
