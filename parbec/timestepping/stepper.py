"""Carrying out drifts and kicks on a distributed field, with as few passes over memory, and exchanges, as can be.

A drift is a product over axes, so it is applied one axis at a time: along x with the field away, and along the others
on its x planes, as they arrive or leave. A kick is pointwise. So the field goes out and back in turn, with a kick at
each end, and on one visit to the cache a tile gets the end of one drift, the kick, and the start of the next.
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
from parbec.spectral.grid import Lines
from parbec.spectral.tiles import Window
from parbec.terms.base import Dissipator
from parbec.terms.damping import Damping
from parbec.timestepping.damping_substep import Damper
from parbec.timestepping.schemes import STRANG, Scheme, Stage, Step, stages

Pointwise = Callable[[Lines], OnTiles]  # a part of a kick, which can be made ready for the lines along any axis
Sweep = Callable[[Sequence[Array], int], None]  # works on some x planes of each component, given the first's number


class Stepper:
    def __init__(self, hamiltonian: Hamiltonian, frame: Frame) -> None:
        equation = hamiltonian.equation
        self._hamiltonian, self._frame, self._grid = hamiltonian, frame, hamiltonian.grid
        self._coupled = bool(equation.couplings)
        self._flows: list[Dissipator | Damper] = [Damper(hamiltonian)] if equation[Damping].present else []
        self._flows += equation.flows
        self._masses: list[float] = equation.atomic_masses.tolist()
        self._tiles = [
            [lines.tile.rows, *(aligned_zeros(lines.tile.rows.shape, complex) for _ in self._masses[1:])]
            for lines in self._grid.lines
        ]
        self._multipliers = functools.lru_cache(maxsize=64)(self._make_multipliers)
        self.finite = True  # a cheap local test: transforms spread a NaN to every point within a step

    def advance(self, psi: Wavefunction, scheme: Scheme, steps: Iterable[Step]) -> None:
        """Take steps, drawing each only when it is needed. The caller then uses `set_time`."""
        if not self._flows or scheme is not STRANG:
            sequence = stages(scheme, self._coupled or bool(self._flows), self._frame, steps)
            return self._follow(psi, sequence, self._flows)
        # Merging the flows' halves of successive steps would make the result depend on when the run paused.
        for start, length in steps:
            self._flow(psi, self._flows, just_after(start, length), length / 2)
            self._follow(psi, stages(scheme, self._coupled, self._frame, [(start, length)]), [])
            self._flow(psi, self._flows[::-1], just_before(start + length, length), length / 2)
        return None

    def _flow(self, psi: Wavefunction, flows: Sequence[Dissipator | Damper], t: float, duration: float) -> None:
        self.set_time(psi, t)
        for flow in flows:
            together(self._grid.comm, functools.partial(flow.advance, psi, duration))

    def set_time(self, psi: Wavefunction, t: float) -> None:
        psi.t, psi.angle = t, self._frame.angle(t)

    def _follow(self, psi: Wavefunction, sequence: Iterator[Stage], flows: Sequence[Dissipator | Damper]) -> None:
        """The `flows` act on either side of each kick, as couplings do, but on the field at home."""
        away = arriving = False  # the end that the field is at or, if it is arriving, is bound for
        owed = 0.0  # the drift that is still due at that end
        due: list[Pointwise] = []  # and what follows it
        for drift, kick in sequence:
            if drift:
                self._visit(psi, away, arriving, owed, due, drift)
                away, arriving, owed, due = not away, True, drift, []
            if kick is None:
                break
            due += self._couplings(kick.before)
            if self._hamiltonian.reads_field or flows:
                self._bring_home(psi, away, arriving, owed, due)
                away, arriving, owed, due = False, False, 0.0, []
            if flows and kick.before and kick.before.length:
                self._flow(psi, flows, kick.before.middle.t, kick.before.length)
            self.set_time(psi, kick.span.middle.t)
            phase = self._hamiltonian.phase(psi, kick.span)
            if phase.unsolved:
                self._visit(psi, away, arriving, owed, due)
                arriving, owed, due = False, 0.0, []
                phase.solve(*((self._away(psi), 0) if away else (psi.stack, self._grid.last_axis)))
            due.append(phase.along)
            if flows and kick.after and kick.after.length:
                self._visit(psi, away, arriving, owed, due)
                due = []
                self._flow(psi, flows[::-1], kick.after.middle.t, kick.after.length)
            due += self._couplings(kick.after)
        self._bring_home(psi, away, arriving, owed, due)

    def _couplings(self, span: Span | None) -> list[Pointwise]:
        if span is None or not (span.length and self._coupled):
            return []
        propagators = [coupling.propagator(span) for coupling in self._hamiltonian.equation.couplings]

        def apply(tiles: Sequence[Array], batch: slice) -> None:
            for propagate in propagators:
                propagate([rows.reshape(-1) for rows in tiles])

        return [lambda lines: apply]

    def _bring_home(self, psi: Wavefunction, away: bool, arriving: bool, owed: float, due: list[Pointwise]) -> None:
        self._visit(psi, away, arriving, owed, due)
        if away:
            self._grid.move(self._away(psi), 0, self._grid.last_axis, out=psi.stack)

    def _away(self, psi: Wavefunction) -> Array:
        if self._grid.comm.size == 1:
            return psi.stack
        pencils = self._grid.pencils
        return pencils.buffer("first", (len(psi.stack), *pencils.local_shape(self._grid.points, 0)))

    def _visit(
        self, psi: Wavefunction, away: bool, arriving: bool, before: float, due: list[Pointwise], after: float = 0.0
    ) -> None:
        """Drift by `before` along the axes of one end, kick, and drift by `after`, which also sends the field off."""
        grid, pencils, stack = self._grid, self._grid.pencils, self._away(psi)
        if away:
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
            homes = middles if pencils.slabs else list(psi.stack[:, planes])
            crossing = [] if pencils.slabs else list(zip(middles, homes, strict=True))
            inwards(middles, planes.start)
            for middle, home in crossing * arriving:
                pencils.cross(middle, 1, home)
            inner(homes, planes.start)
            for middle, home in crossing * leaving:
                pencils.cross(home, 2, middle)
            outwards(middles, planes.start)
            self.finite = cmath.isfinite(homes[0].flat[0])

    def _sweep(self, axis: int, before: float, due: Sequence[Pointwise] = (), after: float = 0) -> Sweep:
        """The work along one axis. All that does not depend on the planes is looked up only once."""
        if not (before or due or after):
            return lambda arrays, first_plane: None
        lines, progress = self._grid.lines[axis], self._grid.pencils.progress
        tile, multiply, kicks = lines.tile, lines.basis.multiply, [part(lines) for part in due]
        first_factors, last_factors = self._multipliers(axis, before), self._multipliers(axis, after)

        def drift(rows: Array, factors: Array) -> None:
            tile.forward(rows)
            multiply(tile.spectrum, factors)
            tile.backward(None, rows)

        # Only a kick needs the components in the cache at once.
        components = list(zip(itertools.count(), first_factors, last_factors))
        groups = [components] if kicks else [[component] for component in components]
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
                            drift(rows, factors)
                    for kick in kicks:
                        filled = tiles if count == tile.width else [rows[:count] for rows in tiles]
                        kick(filled, slice(offset + first, offset + first + count))
                    for window, _, factors in members:
                        rows = tiles.pop(0)
                        if factors is not None:
                            drift(rows, factors)
                        window.store(rows, first, count)
                    progress()

        return sweep

    def _make_multipliers(self, axis: int, duration: float) -> list[Array | None]:
        basis = self._grid.lines[axis].basis
        phases = -0.5j * duration * basis.wavenumbers**2
        return [basis.multiplier(np.exp(phases / mass)) if duration else None for mass in self._masses]
