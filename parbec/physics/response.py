"""The linear response of the terms to a small change of psi."""

from collections.abc import Callable, Sequence

import numpy as np

from parbec.core.arrays import Array, aligned_zeros, pieces
from parbec.dipolar.levels import bloch_padding
from parbec.dipolar.method import Method
from parbec.dipolar.symbol import Symbol
from parbec.physics.potential import dipolar_solver
from parbec.spectral.convolution import Convolution
from parbec.spectral.grid import Grid


class Response:
    """The sum of the terms' linearisations about psi.

    A change of psi is given as waves: one field w, or two, which stand for w_0 exp(i q . x) + w_1 exp(-i q . x). The
    densities then change by n exp(i q . x) and its conjugate, with n = conj(psi) w_0 + psi conj(w_1). The potential of
    component j changes by the sum over k of `local[j, k]` n_k, and by the dipolar part.

    Terms that are not functions of the densities are in `maps`. Each map is linear over the reals, and adds the change
    of its term's action to its second argument. With a `bloch` wavevector q the maps must be local.
    """

    def __init__(self, grid: Grid, count: int, bloch: Sequence[float]) -> None:
        self._grid, self._bloch = grid, bloch
        self.local = np.zeros((count, count, *grid.local_shape))
        self.maps: list[Callable[[Array, Array], None]] = []
        self._convolutions: list[tuple[Array, Callable[[Array], Array]]] = []

    def add_dipolar(self, method: Method, moments: Array, matrix: Array) -> None:
        """Add the response of the dipolar potential. The arguments are those of `Potential.add_dipolar`."""
        grid = self._grid

        def solve(density: Array) -> Array:
            solver = dipolar_solver(grid, method, grid.last_axis)
            if np.isrealobj(density):
                return solver.solve_density(density, matrix).reshape(density.shape)
            for part in (density.real, density.imag):
                part[...] = solver.solve_density(part.copy(), matrix).reshape(density.shape)
            return density

        if any(self._bloch):
            convolution = Convolution(grid, bloch_padding(grid, method.solver), grid.spacing)
            multiply = Symbol(convolution, grid, *method, self._bloch).multiplier(matrix)
            self._convolutions.append((moments, lambda density: convolution.apply(density, multiply)))
        else:
            self._convolutions.append((moments, solve))

    def add_change(self, psi: Array, waves: Array, out: Array) -> None:
        """Add to `out`, as waves too, the change of the terms' action, apart from the potential times the change."""
        shape, paired = self._grid.local_shape, len(waves) == 2
        densities = np.empty(psi.shape, complex if paired else float)
        for piece in pieces(shape):
            products = psi[:, *piece].conj() * waves[:, :, *piece]
            densities[:, *piece] = products[0] + products[1].conj() if paired else 2 * products[0].real
        fields = []
        for moments, solve in self._convolutions:
            source = aligned_zeros(shape, densities.dtype)
            for moment, density in zip(moments, densities, strict=True):
                source += moment * density
            fields.append((moments, solve(source)))
        for piece in pieces(shape):
            for j, local in enumerate(self.local):
                parts = [slope[piece] * density[piece] for slope, density in zip(local, densities, strict=True)]
                first, *rest = parts + [moments[j] * field[piece] for moments, field in fields]
                potential = sum(rest, first)
                out[0, j][piece] += potential * psi[j][piece]
                if paired:
                    out[1, j][piece] += potential.conj() * psi[j][piece]
        if self.maps:
            self._add_maps(waves, out)

    def _add_maps(self, waves: Array, out: Array) -> None:
        """Apply the `maps`. Two waves are separated by applying them to their sum at two phases."""
        for phase in (1, 1j)[: len(waves)]:
            factors = np.array([phase, phase.conjugate()][: len(waves)])
            change, result = np.tensordot(factors, waves, 1), np.zeros(waves.shape[1:], complex)
            for add_change in self.maps:
                add_change(change, result)
            for factor, target in zip(factors, out, strict=True):
                target += factor.conjugate() / len(waves) * result
