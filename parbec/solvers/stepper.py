"""Carrying out drifts and kicks on a distributed field, with as few passes over memory as can be.

A drift is a product over axes, so it is applied one axis at a time, in whichever layout has that axis whole. A kick
is pointwise. So a field can be kicked at either end of its trip through the layouts, and on one visit to the cache a
tile gets the end of one drift, the kick, and the start of the next.
"""

import cmath
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from parbec.arrays import Array
from parbec.physics.dissipation import dissipation
from parbec.physics.frame import Frame, Span
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.potential import Potential
from parbec.physics.wavefunction import Wavefunction
from parbec.solvers.schemes import Stage, Step, stages
from parbec.spectral.gather import as_lines, line_count
from parbec.spectral.tiles import Window


class Stepper:
    def __init__(self, hamiltonian: Hamiltonian, frame: Frame, order: int) -> None:
        self._hamiltonian, self._frame, self._order = hamiltonian, frame, order
        self._grid = grid = hamiltonian.grid
        self._flows = dissipation(hamiltonian)
        # The axes that are drifted at each stop of a trip, from home outwards.
        self._stops = [(2, 1), (0,)] if grid.whole_planes else [(axis,) for axis in range(grid.home, -1, -1)]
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
            self._set_time(psi, start)
            for flow in self._flows:
                flow.advance(psi, length / 2)
            self._follow(psi, stages(self._order, self._frame, [(start, length)]))
            self._set_time(psi, start + length)
            for flow in reversed(self._flows):
                flow.advance(psi, length / 2)

    def _set_time(self, psi: Wavefunction, t: float) -> None:
        psi.t, psi.angle = t, self._frame.angle(t)

    def _follow(self, psi: Wavefunction, sequence: Iterator[Stage]) -> None:
        if self._hamiltonian.reads_field:
            self._return_home_each_stage(psi, sequence)
        else:
            self._shuttle(psi, sequence)

    def _shuttle(self, psi: Wavefunction, sequence: Iterator[Stage]) -> None:
        """Go out and back in turn, with a kick at each end."""
        stops, array = self._stops, psi.values
        drift, span = next(sequence)
        self._visit(array, stops[0], after=drift)
        while span is not None:
            kick = self._phase(psi, span)
            following, span = next(sequence)
            array = self._trip(psi, array, stops, drift)
            self._visit(array, stops[-1], drift, kick, following)
            stops, drift = stops[::-1], following
        self._finish_drift(psi, array, stops, drift)

    def _return_home_each_stage(self, psi: Wavefunction, sequence: Iterator[Stage]) -> None:
        kick = None
        for drift, span in sequence:
            self._visit(psi.values, self._stops[0][::-1], kick=kick, after=drift)
            self._finish_drift(psi, psi.values, self._stops, drift)
            kick = None if span is None else self._phase(psi, span)

    def _phase(self, psi: Wavefunction, span: Span) -> Potential:
        self._set_time(psi, span.middle.t)
        return self._hamiltonian.phase(psi, span)

    def _trip(self, psi: Wavefunction, array: Array, stops: Sequence[tuple[int, ...]], drift: float) -> Array:
        """Move from the first stop to the last, drifting at those between."""
        for start, end in itertools.pairwise(stops):
            array = self._grid.move(array, start[0], end[0], out=psi.values if end[0] == self._grid.home else None)
            if end != stops[-1]:
                self._visit(array, end, after=drift)
        return array

    def _finish_drift(self, psi: Wavefunction, array: Array, stops: Sequence[tuple[int, ...]], drift: float) -> None:
        """Complete a drift that has been done at the first stop, and end at home."""
        layout = stops[0][0]
        if drift:
            array, layout = self._trip(psi, array, stops, drift), stops[-1][0]
            self._visit(array, stops[-1], after=drift)
        self._grid.move(array, layout, self._grid.home, out=psi.values)

    def _visit(
        self, array: Array, axes: Sequence[int], before: float = 0, kick: Potential | None = None, after: float = 0
    ) -> None:
        """Drift by `before` along `axes`, kick, and drift by `after`. The kick shares the tile of the last axis."""
        *outer, inner = axes
        middle = self._sweep(array, inner, before, kick, after)
        sweeps = (
            [self._sweep(array, a, before) for a in outer] + [middle] + [self._sweep(array, a, after) for a in outer]
        )
        # Runs of x planes that fill a tile stay in the cache while both y and z are worked on.
        planes = max(1, self._grid.lines[1].tile.width // array.shape[2]) if outer else len(array)
        for first in range(0, len(array), planes):
            for sweep in sweeps:
                sweep(first, min(first + planes, len(array)))
        self.finite = cmath.isfinite(array.flat[0])

    def _sweep(
        self, array: Array, axis: int, before: float, kick: Potential | None = None, after: float = 0
    ) -> Callable[[int, int], None]:
        """A function that does the work along one axis for a range of x planes. All else is looked up only once."""
        if not (before or kick or after):
            return lambda start, stop: None
        lines, field = self._grid.lines[axis], as_lines(array, axis)
        tile, multiply, count = lines.tile, lines.basis.multiply, line_count(field)
        window, phase = Window(field, lines.basis.order, tile.rows), kick and kick.phase_along(lines)
        first_factors, last_factors = (self._multiplier(axis, time) if time else None for time in (before, after))

        def drift(rows: Array, factors: Array | None) -> None:
            if factors is not None:
                tile.forward(rows)
                multiply(tile.spectrum, factors)
                tile.backward(None, rows)

        def sweep(start: int, stop: int) -> None:
            end = stop * count // len(array)
            for first in range(start * count // len(array), end, tile.width):
                size = min(tile.width, end - first)
                rows = window.load(first, size)
                drift(rows, first_factors)
                if phase:
                    phase(rows, slice(first, first + size))
                drift(rows, last_factors)
                window.store(rows, first, size)

        return sweep

    def _make_multiplier(self, axis: int, duration: float) -> Array:
        basis = self._grid.lines[axis].basis
        return basis.multiplier(np.exp(-0.5j * duration * basis.wavenumbers**2))
