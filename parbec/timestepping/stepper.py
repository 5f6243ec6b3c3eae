"""Carrying out the substeps on a distributed field, with as few passes over memory, and transposes, as can be.

The kinetic propagator is a product over axes, so it is applied one axis at a time: along x in x-pencils, and along the
others on the x planes as they arrive in z-pencils or leave them. The potential substep is pointwise. So psi goes from
z-pencils to x-pencils and back in turn, with a potential substep at each end. On one visit to the cache, a tile gets
the end of one kinetic substep, the potential substep, and the start of the next kinetic one.
"""

import cmath
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from parbec.core.arrays import Array, aligned_zeros
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel.collective import together
from parbec.physics.frame import Frame, Span, just_after, just_before
from parbec.physics.potential import OnTiles
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.gather import as_lines, line_count
from parbec.spectral.pencil_grid import Lines
from parbec.spectral.tiles import Window
from parbec.terms.base import Dissipator
from parbec.timestepping.damping_substep import Damper
from parbec.timestepping.schemes import STRANG, Scheme, Stage, Step, stages

Pointwise = Callable[[Lines], OnTiles]  # a part of a potential substep, to be made ready for the lines of an axis
Sweep = Callable[[Sequence[Array], int], None]  # works on some x planes of each component, given the first's number


class Stepper:
    """Takes steps of any scheme and length under one Hamiltonian."""

    def __init__(self, hamiltonian: Hamiltonian, frame: Frame) -> None:
        equation = hamiltonian.equation
        self._hamiltonian, self._frame, self._grid = hamiltonian, frame, hamiltonian.grid
        self._coupled = bool(equation.couplings)
        self._dissipators: list[Dissipator | Damper] = [Damper(hamiltonian)] if equation.damping else []
        self._dissipators += equation.dissipators
        self._atomic_masses: list[float] = equation.atomic_masses.tolist()
        self._tiles = [
            [lines.tile.rows, *(aligned_zeros(lines.tile.rows.shape, complex) for _ in self._atomic_masses[1:])]
            for lines in self._grid.lines
        ]
        self._multipliers = functools.lru_cache(maxsize=64)(self._make_multipliers)
        self.finite = True  # a cheap local test: transforms spread a NaN to every point within a step

    def advance(self, psi: Wavefunction, scheme: Scheme, steps: Iterable[Step]) -> None:
        """Take steps, drawing each only when it is needed. The caller then uses `set_time`."""
        if not self._dissipators or scheme is not STRANG:
            sequence = stages(scheme, self._coupled or bool(self._dissipators), self._frame, steps)
            return self._follow(psi, sequence, self._dissipators)
        # Merging their halves of successive steps would make the result depend on when the run was interrupted.
        for start, length in steps:
            self._dissipate(psi, self._dissipators, just_after(start, length), length / 2)
            self._follow(psi, stages(scheme, self._coupled, self._frame, [(start, length)]), [])
            self._dissipate(psi, self._dissipators[::-1], just_before(start + length, length), length / 2)
        return None

    def _dissipate(
        self, psi: Wavefunction, dissipators: Sequence[Dissipator | Damper], t: float, duration: float
    ) -> None:
        self.set_time(psi, t)
        for dissipator in dissipators:
            together(self._grid.comm, functools.partial(dissipator.advance, psi, duration))

    def set_time(self, psi: Wavefunction, t: float) -> None:
        """Give psi a time, and the angle that goes with it."""
        psi.t, psi.angle = t, self._frame.angle(t)

    def _follow(self, psi: Wavefunction, sequence: Iterator[Stage], dissipators: Sequence[Dissipator | Damper]) -> None:
        """The `dissipators` act on either side of each potential substep, as couplings do, but in z-pencils."""
        in_x = arriving = False  # whether psi is in x-pencils or, if it is arriving, bound for them
        owed = 0.0  # the kinetic substep that is still due in those pencils
        due: list[Pointwise] = []  # and what follows it
        for kinetic, substep in sequence:
            if kinetic:
                self._visit(psi, in_x, arriving, owed, due, kinetic)
                in_x, arriving, owed, due = not in_x, True, kinetic, []
            if substep is None:
                break
            due += self._couplings(substep.before)
            if self._hamiltonian.reads_field or dissipators:
                self._bring_to_z_pencils(psi, in_x, arriving, owed, due)
                in_x, arriving, owed, due = False, False, 0.0, []
            if dissipators and substep.before and substep.before.length:
                self._dissipate(psi, dissipators, substep.before.middle.t, substep.before.length)
            self.set_time(psi, substep.span.middle.t)
            phase = self._hamiltonian.phase(psi, substep.span)
            if phase.unsolved:
                self._visit(psi, in_x, arriving, owed, due)
                arriving, owed, due = False, 0.0, []
                phase.solve(*((self._in_x_pencils(psi), 0) if in_x else (psi.stack, self._grid.last_axis)))
            due.append(phase.along)
            if dissipators and substep.after and substep.after.length:
                self._visit(psi, in_x, arriving, owed, due)
                due = []
                self._dissipate(psi, dissipators[::-1], substep.after.middle.t, substep.after.length)
            due += self._couplings(substep.after)
        self._bring_to_z_pencils(psi, in_x, arriving, owed, due)

    def _couplings(self, span: Span | None) -> list[Pointwise]:
        if span is None or not (span.length and self._coupled):
            return []
        propagators = [coupling.propagator(span) for coupling in self._hamiltonian.equation.couplings]

        def apply(tiles: Sequence[Array], batch: slice) -> None:
            for propagate in propagators:
                propagate([rows.reshape(-1) for rows in tiles])

        return [lambda lines: apply]

    def _bring_to_z_pencils(
        self, psi: Wavefunction, in_x: bool, arriving: bool, owed: float, due: list[Pointwise]
    ) -> None:
        self._visit(psi, in_x, arriving, owed, due)
        if in_x:
            self._grid.transpose(self._in_x_pencils(psi), 0, self._grid.last_axis, out=psi.stack)

    def _in_x_pencils(self, psi: Wavefunction) -> Array:
        if self._grid.comm.size == 1:
            return psi.stack
        pencils = self._grid.pencils
        return pencils.buffer("first", (len(psi.stack), *pencils.local_shape(self._grid.points, 0)))

    def _visit(
        self, psi: Wavefunction, in_x: bool, arriving: bool, before: float, due: list[Pointwise], after: float = 0.0
    ) -> None:
        """In these pencils: a kinetic substep `before`, what is `due`, and one `after`, which also sends psi off."""
        grid, pencils, stack = self._grid, self._grid.pencils, self._in_x_pencils(psi)
        if in_x:
            self._sweep(0, before, due, after)(list(stack), 0)
            self.finite = cmath.isfinite(stack.flat[0])
            return
        leaving, inner = bool(after), self._sweep(grid.last_axis, before, due, after)
        if not (arriving or leaving):
            inner(list(psi.stack), 0)
            return
        inwards, outwards = (self._sweep(1, time if grid.dim == 3 else 0) for time in (before, after))
        # Planes that only pass through stay in the cache.
        place = psi.stack if pencils.slabs and arriving != leaving else None
        for planes, middles in pencils.stacked_planes(grid.points, stack, fetch=arriving, send=leaving, place=place):
            in_z = middles if pencils.slabs else list(psi.stack[:, planes])
            crossing = [] if pencils.slabs else list(zip(middles, in_z, strict=True))
            inwards(middles, planes.start)
            for middle, target in crossing * arriving:
                pencils.transpose_yz(middle, 1, target)
            inner(in_z, planes.start)
            for middle, target in crossing * leaving:
                pencils.transpose_yz(target, 2, middle)
            outwards(middles, planes.start)
            self.finite = cmath.isfinite(in_z[0].flat[0])

    def _sweep(self, axis: int, before: float, due: Sequence[Pointwise] = (), after: float = 0) -> Sweep:
        """The work along one axis. All that does not depend on the planes is looked up only once."""
        if not (before or due or after):
            return lambda arrays, first_plane: None
        lines, progress = self._grid.lines[axis], self._grid.pencils.progress
        tile, multiply, pointwise = lines.tile, lines.basis.multiply, [part(lines) for part in due]
        first_factors, last_factors = self._multipliers(axis, before), self._multipliers(axis, after)

        def propagate_freely(rows: Array, factors: Array) -> None:
            tile.forward(rows)
            multiply(tile.spectrum, factors)
            tile.backward(None, rows)

        # Only a potential substep needs the components in the cache at once.
        components = list(zip(itertools.count(), first_factors, last_factors))
        groups = [components] if pointwise else [[component] for component in components]
        order, buffers = lines.basis.order, self._tiles[axis]

        def sweep(arrays: Sequence[Array], first_plane: int) -> None:
            # This runs for every tile, where comprehensions would cost some percent of a step.
            for group in groups:
                members: list[tuple[Window, Array | None, Array | None]] = []
                for j, first_factor, last_factor in group:
                    field = as_lines(arrays[j], axis)
                    members.append((Window(field, order, buffers[len(members)]), first_factor, last_factor))
                offset, total = first_plane * len(field) // len(arrays[0]), line_count(field)
                for first in range(0, total, tile.width):
                    count, tiles = min(tile.width, total - first), []
                    for window, factors, _ in members:
                        tiles.append(rows := window.load(first, count))
                        if factors is not None:
                            propagate_freely(rows, factors)
                    for apply in pointwise:
                        filled = tiles if count == tile.width else [rows[:count] for rows in tiles]
                        apply(filled, slice(offset + first, offset + first + count))
                    for window, _, factors in members:
                        rows = tiles.pop(0)
                        if factors is not None:
                            propagate_freely(rows, factors)
                        window.store(rows, first, count)
                    progress()

        return sweep

    def _make_multipliers(self, axis: int, duration: float) -> list[Array | None]:
        basis = self._grid.lines[axis].basis
        phases = -0.5j * duration * basis.wavenumbers**2
        return [basis.multiplier(np.exp(phases / mass)) if duration else None for mass in self._atomic_masses]
