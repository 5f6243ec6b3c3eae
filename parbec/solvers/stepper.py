"""Carrying out drifts and kicks on a distributed field, with as few passes over memory, and exchanges, as can be.

A drift is a product over axes, so it is applied one axis at a time: along x with the field away, and along the others
on its x planes, as they arrive or leave. A kick is pointwise. So the field goes out and back in turn, with a kick at
each end, and on one visit to the cache a tile gets the end of one drift, the kick, and the start of the next.
"""

import cmath
import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from parbec.basics.arrays import Array
from parbec.physics.dissipation import dissipation
from parbec.physics.frame import Frame, just_after, just_before
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.potential import Potential
from parbec.physics.wavefunction import Wavefunction
from parbec.solvers.schemes import Stage, Step, stages
from parbec.spectral.gather import as_lines
from parbec.spectral.tiles import Window

Sweep = Callable[[Array, int], None]  # works on some x planes in place, given the number of the first


class Stepper:
    def __init__(self, hamiltonian: Hamiltonian, frame: Frame, order: int) -> None:
        self._hamiltonian, self._frame, self._order = hamiltonian, frame, order
        self._grid = hamiltonian.grid
        self._flows = dissipation(hamiltonian)
        self._multiplier = functools.lru_cache(maxsize=64)(self._make_multiplier)
        self.finite = True  # a cheap local test: transforms spread a NaN to every point within a step

    def advance(self, psi: Wavefunction, steps: Iterable[Step]) -> None:
        """Take steps, drawing each only when it is needed. The caller sets `psi.t` and `psi.angle` afterwards."""
        if self._flows:
            self._advance_with_dissipation(psi, steps)
        else:
            self._follow(psi, stages(self._order, self._frame, steps))

    def _advance_with_dissipation(self, psi: Wavefunction, steps: Iterable[Step]) -> None:
        """Half a step of each flow on either side of each step.

        Merging the halves of successive steps would make the result depend on when the run paused for a checkpoint.
        """
        for start, length in steps:
            self._set_time(psi, just_after(start, length))
            for flow in self._flows:
                flow.advance(psi, length / 2)
            self._follow(psi, stages(self._order, self._frame, [(start, length)]))
            self._set_time(psi, just_before(start + length, length))
            for flow in reversed(self._flows):
                flow.advance(psi, length / 2)

    def _set_time(self, psi: Wavefunction, t: float) -> None:
        psi.t, psi.angle = t, self._frame.angle(t)

    def _follow(self, psi: Wavefunction, sequence: Iterator[Stage]) -> None:
        away = arriving = False  # the end that the field is at or, if it is arriving, is bound for
        owed, kick = 0.0, None  # what is still due at that end
        for drift, span in sequence:
            if drift:
                self._visit(psi, away, arriving, owed, kick, drift)
                away, arriving, owed, kick = not away, True, drift, None
            if span is None:
                break
            if self._hamiltonian.reads_field:
                self._bring_home(psi, away, arriving, owed, kick)
                away, arriving, owed = False, False, 0.0
            self._set_time(psi, span.middle.t)
            kick = self._hamiltonian.phase(psi, span)
            if kick.solves:
                self._visit(psi, away, arriving, owed)
                arriving, owed = False, 0.0
                kick.solve(*((self._away(psi), 0) if away else (psi.values, self._grid.home)))
        self._bring_home(psi, away, arriving, owed, kick)

    def _bring_home(self, psi: Wavefunction, away: bool, arriving: bool, owed: float, kick: Potential | None) -> None:
        self._visit(psi, away, arriving, owed, kick)
        if away:
            self._grid.move(self._away(psi), 0, self._grid.home, out=psi.values)

    def _away(self, psi: Wavefunction) -> Array:
        pencils = self._grid.pencils
        shared = self._grid.comm.size > 1
        return pencils.buffer("first", pencils.local_shape(self._grid.points, 0)) if shared else psi.values

    def _visit(
        self,
        psi: Wavefunction,
        away: bool,
        arriving: bool,
        before: float,
        kick: Potential | None = None,
        after: float = 0.0,
    ) -> None:
        """Drift by `before` along the axes of one end, kick, and drift by `after`, which also sends the field off."""
        grid, pencils, array = self._grid, self._grid.pencils, self._away(psi)
        if away:
            self._sweep(0, before, kick, after)(array, 0)
            self.finite = cmath.isfinite(array.flat[0])
            return
        leaving, inner = bool(after), self._sweep(grid.home, before, kick, after)
        if not (arriving or leaving):
            inner(psi.values, 0)
            return
        inwards, outwards = (self._sweep(1, time if grid.dim == 3 else 0) for time in (before, after))
        # Planes that only pass through stay in the cache.
        place = psi.values if pencils.slabs and arriving != leaving else None
        for planes, middle in pencils.planes(grid.points, array, fetch=arriving, send=leaving, place=place):
            home = middle if pencils.slabs else psi.values[planes]
            inwards(middle, planes.start)
            if arriving and not pencils.slabs:
                pencils.cross(middle, 1, home)
            inner(home, planes.start)
            if leaving and not pencils.slabs:
                pencils.cross(home, 2, middle)
            outwards(middle, planes.start)
            self.finite = cmath.isfinite(home.flat[0])

    def _sweep(self, axis: int, before: float, kick: Potential | None = None, after: float = 0) -> Sweep:
        """The work along one axis. All that does not depend on the planes is looked up only once."""
        if not (before or kick or after):
            return lambda array, first_plane: None
        lines, progress = self._grid.lines[axis], self._grid.pencils.progress
        tile, multiply, phase = lines.tile, lines.basis.multiply, kick and kick.phase_along(lines)
        first_factors, last_factors = (self._multiplier(axis, time) if time else None for time in (before, after))

        def drift(rows: Array, factors: Array | None) -> None:
            if factors is not None:
                tile.forward(rows)
                multiply(tile.spectrum, factors)
                tile.backward(None, rows)

        def sweep(array: Array, first_plane: int) -> None:
            field = as_lines(array, axis)
            window, offset = Window(field, lines.basis.order, tile.rows), first_plane * len(field) // len(array)
            for batch in tile.batches(field):
                first, count = batch.start, batch.stop - batch.start
                rows = window.load(first, count)
                drift(rows, first_factors)
                if phase:
                    phase(rows, slice(offset + first, offset + batch.stop))
                drift(rows, last_factors)
                window.store(rows, first, count)
                progress()

        return sweep

    def _make_multiplier(self, axis: int, duration: float) -> Array:
        basis = self._grid.lines[axis].basis
        return basis.multiplier(np.exp(-0.5j * duration * basis.wavenumbers**2))
