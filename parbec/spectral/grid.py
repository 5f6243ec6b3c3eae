"""The grid as users see it, with derivatives and Fourier multipliers that need no MPI of their own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.parallel.collective import anywhere
from parbec.spectral.convolution import Convolution
from parbec.spectral.padding import Padding
from parbec.spectral.pencil_grid import PencilGrid
from parbec.spectral.rotations import to_eulerian


class Grid(PencilGrid):
    """A uniform grid in a box that is centred on the origin, distributed over MPI ranks.

    Making a grid, and everything done with one, is collective: all ranks of `comm` make the same calls.

    Args:
        points: the number of points along each axis. Two entries make it 2D, and three 3D.
        size: the length of the box along each axis.
        boundary: "dirichlet" (psi = 0, sine basis) or "periodic" (Fourier basis), or a list with one for each axis.
        repeats: the axes, such as ["x"], along which the gas is infinite, with the box as its unit cell.
        ranks: the process grid, such as (8, 8). By default parbec chooses it.
        comm: the MPI communicator; by default the world.

    Attributes:
        axes: the coordinates along each axis, which are the centres of the cells.
        spacing, dim: the grid spacing along each axis, and the number of axes.
        block: the slices of a whole field that this rank holds.

    Example:
        grid = Grid(points=(64, 64, 32), size=(16, 16, 8))
    """

    # With a Bloch wavevector of pi / L along an axis, `fourier_multiply` gives the nearest images the opposite sign.
    # That shows the error indicators how much they matter.
    bloch: Sequence[float] = (0.0, 0.0, 0.0)

    def gradient(self, values: Array, angle: float = 0.0) -> Array:
        """The gradient of a field that is given on this rank's block, with a new first axis for d/dx, d/dy, d/dz.

        It is spectral, in the grid's own basis, so the field should vanish at a Dirichlet boundary. `values` may be
        real or complex, and may have leading axes. Under rotation, give `angle=psi.angle` to differentiate along the
        Eulerian axes of `psi.coordinates()`, and not along those of the grid.

        Example:
            current = (psi.values.conj() * psi.grid.gradient(psi.values, psi.angle)).imag
        """
        fields = self._as_fields(values)
        result = np.empty((self.dim, *fields.shape), complex)
        for axis, *index in np.ndindex(self.dim, *fields.shape[: -self.dim]):
            derivative, lines = result[axis, *index], self.lines[axis]
            derivative[...] = fields[*index]
            array = self.transpose(derivative, self.last_axis, axis)
            lines.multiply(lines.basis, lines.basis.derivative(), array)
            self.transpose(array, axis, self.last_axis, out=derivative)
        if angle:
            result[:2] = to_eulerian(list(result[:2]), angle)
        return result if np.iscomplexobj(fields) else result.real.copy()

    def fourier_multiply(self, values: Array, function_of_k: Callable[..., Any], angle: float = 0.0) -> Array:
        """The field whose Fourier transform is that of `values` times `function_of_k(kx, ky, kz)`; in 2D, (kx, ky).

        This is a convolution over the periodic box, whatever the boundary, so a kernel of long range also couples
        periodic images; in a term, the automatic grid and the verdict allow for that.
        The function gets arrays of wavenumbers, a piece at a time. The result is real if `values` is
        real and f(-k) is the conjugate of f(k). `values` and `angle` are as for `gradient`.

        Example:
            blurred = grid.fourier_multiply(psi.density(), lambda kx, ky: np.exp(-(kx**2 + ky**2) / 2))
        """
        fields = self._as_fields(values)
        finite, is_real = True, np.isrealobj(fields)
        if Convolution not in self.cache:
            self.cache[Convolution] = Convolution(self, Padding.unpadded(self.points), self.spacing)
        convolution = self.cache[Convolution]

        @np.errstate(all="ignore")  # a singularity is reported below, by all ranks together
        def multiply(spectrum: Array, lines: slice) -> None:
            nonlocal finite, is_real
            k = [convolution.along[None], *convolution.across[: self.last_axis, lines, None]]
            k = to_eulerian(list(map(np.add, k, self.bloch)), angle)
            factors = np.asarray(function_of_k(*k))
            finite = finite and bool(np.isfinite(factors).all())
            is_real = is_real and np.allclose(function_of_k(*(-part for part in k)), factors.conj(), 1e-10, 0)
            spectrum *= convolution.scale * factors

        wave = np.exp(1j * sum(map(np.multiply, self.bloch, self.local_axes()))) if any(self.bloch) else 1 + 0j
        result = np.divide(fields, wave, order="C", dtype=complex)
        for index in np.ndindex(fields.shape[: -self.dim]):
            convolution.apply(result[index], multiply)
        if anywhere(self.comm, not finite):
            raise InputError("is not finite at some wavevector; give it a value at k = 0 too", "function_of_k")
        result *= wave
        return result if anywhere(self.comm, not is_real) else result.real.copy()

    def _as_fields(self, values: Array) -> Array:
        shape = np.shape(values)
        try:
            return np.broadcast_to(values, shape[: -self.dim] + self.local_shape)
        except ValueError:
            raise ValueError(f"values has the shape {shape}, but this rank's block has {self.local_shape}") from None
