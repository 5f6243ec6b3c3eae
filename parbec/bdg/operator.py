"""The Bogoliubov-de Gennes (BdG) matrix and its preconditioner.

The matrix is the Hessian of the energy, acting on pairs (u, v) that stand for the perturbation u exp(-i omega t) +
conj(v exp(-i omega t)).
"""

import functools

import numpy as np

from parbec.bdg.symmetries import translations
from parbec.core.arrays import Array, aligned_zeros, pieces, squared_modulus
from parbec.core.compiled import kernel
from parbec.diagnostics.moments import Measurement
from parbec.groundstate import sphere
from parbec.model.hessian import Hessian
from parbec.parallel.collective import reduced
from parbec.physics.noise import smooth_noise
from parbec.spectral.convolution import Convolution
from parbec.spectral.padding import Padding


class BdGOperator:
    """The matrix-free BdG operator H. A vector is this rank's part of u and v, with the shape (2, `length`).

    Its vectors are kept orthogonal to the phase (Goldstone) modes, and to their conjugate modes, which change the
    conserved populations. The same holds for the `translations` of a free state, which are known and need no iteration.

    If the state and the equation are real, so are u and v. One application to (u + v) + i (u - v) then serves both.
    """

    def __init__(self, hessian: Hessian) -> None:
        self.hessian, psi = hessian, hessian.psi
        self._grid = grid = psi.grid
        self.comm, self.length, self.applications = grid.comm, psi.stack.size, 0
        real = not (hessian.omega or any(hessian.bloch) or reduced(grid.comm, np.count_nonzero(psi.stack.imag)))
        self.dtype = float if real else complex
        self._waves, self._out = (aligned_zeros((1 if real else 2, *psi.stack.shape), complex) for _ in range(2))
        self._state = (psi.stack.real.copy() if real else psi.stack).reshape(len(psi.stack), -1)
        self.phases = hessian.phases[: 0 if any(hessian.bloch) else None]  # a Bloch wave is orthogonal to them as it is
        self.translations = [(field.real.copy() if real else field).reshape(-1) for field in translations(hessian)]

        self._convolution = Convolution(grid, Padding.unpadded(grid.points), grid.spacing)
        self._stiffness = self._measure_stiffness()
        kinetic = Measurement(psi, hessian.hamiltonian).kinetic
        self._minimum_shift = kinetic + max(grid.size) ** -2
        self._weights = np.empty((2, self.length))
        self.tune_preconditioner(0.0)

    def tune_preconditioner(self, frequency: float) -> None:
        """Adapt the preconditioner to modes up to `frequency`.

        Its weight is W = sqrt(shift / (shift + potential)). For the part of a vector that changes the density, the
        stiffness is added to the potential. In a dense cloud that part costs far more energy than a change of phase,
        and a single weight for both takes three times as many iterations.
        """
        self.shift = shift = max(self._minimum_shift, 1.3 * frequency)
        psi, potential = self.hessian.psi.stack.reshape(-1), self.hessian.potential.reshape(-1)
        for piece in pieces(psi.shape):
            costs = (potential[piece], potential[piece] + self._stiffness[piece])
            soft, hard = (np.sqrt(shift / (shift + np.maximum(cost, 0))) for cost in costs)
            self._weights[:, *piece] = soft, (hard - soft) / (2 * squared_modulus(psi[piece]) + 1e-200)

    def apply(self, vector: Array, out: Array) -> Array:
        """out = H vector, with the zero modes projected out. Returns the coefficients that were removed."""
        self.applications += 1
        self._pack(vector)
        self.hessian.apply(self._waves, self._out)
        self._unpack(self._out, out)
        return self.project(out)

    def precondition(self, vector: Array) -> None:
        """Apply W (shift + k^2 / 2m)^-1 W in place, as in the energy minimisation."""
        self._pack(vector)
        self._weigh()
        masses = self.hessian.hamiltonian.equation.atomic_masses.tolist()
        for sign, wave in zip((1, -1), self._waves, strict=False):
            shifted = [k + sign * q for k, q in zip(self._convolution.wavenumbers, self.hessian.bloch, strict=True)]
            wavenumbers = self._convolution.on_lines(shifted)
            for field, mass in zip(wave, masses, strict=True):
                self._convolution.apply(field, functools.partial(self._divide, *wavenumbers, mass))
        self._weigh()
        self._unpack(self._waves, vector)
        self.project(vector)

    def fill_with_noise(self, vector: Array, seed: int) -> None:
        """Make `vector` a random initial guess: smooth, concentrated where the potential is low, and with v = 0."""
        for index, part in enumerate(vector[0].reshape(len(self._state), -1)):
            noise = smooth_noise(self._grid, seed + (index << 64), vector).reshape(-1)
            # The modulus brings in the short waves that the noise lacks, and that no iteration might supply.
            part[...] = np.abs(noise) * (noise.real if self.dtype is float else noise)
        vector[1] = 0
        for _ in range(2):
            self.precondition(vector)
            vector[1] = 0

    def project(self, vector: Array) -> Array:
        """Project the zero modes out of u, and their conjugates out of v.

        Returns both sets of coefficients: those of the phases, and then those of the translations.
        """
        if not len(self.phases):
            return np.zeros((2, 0))
        u, v = vector.reshape(2, len(self._state), -1)
        local = [[np.vdot(psi, a), np.dot(psi, b)] for psi, a, b in zip(self._state, u, v, strict=True)]
        local += [[np.vdot(field, vector[0]), np.dot(field, vector[1])] for field in self.translations]
        of_state, of_translations = np.split(reduced(self.comm, local), [len(self._state)])
        parts = np.vstack([self.phases @ of_state, of_translations]).T * self._grid.cell_volume
        self._add_zero_modes(vector, -parts)
        return parts

    def restore_zero_modes(self, vector: Array, removed: Array, frequency: complex) -> None:
        """Give an eigenvector its part along the zero modes, from the coefficients that `apply` `removed`."""
        # The phase mode is (psi, -conj(psi)), and a translation (f, conj(f)).
        signs = np.repeat([-1, 1], [len(self.phases), len(self.translations)])
        along = (removed[0] - signs * removed[1]) / (2 * frequency)
        self._add_zero_modes(vector, np.array([along, signs * along]))

    def _add_zero_modes(self, vector: Array, parts: Array) -> None:
        of_phases, of_translations = np.split(parts, [len(self.phases)], axis=1)
        for field, (in_u, in_v) in zip(self.translations, of_translations.T, strict=True):
            for piece in pieces(field.shape):
                vector[0][piece] += in_u * field[piece]
                vector[1][piece] += in_v * field[piece].conj()
        (u, v), (of_u, of_v) = vector.reshape(2, len(self._state), -1), of_phases @ self.phases
        for j, psi in enumerate(self._state):
            for piece in pieces(psi.shape):
                u[j][piece] += of_u[j] * psi[piece]
                v[j][piece] += of_v[j] * psi[piece].conj()

    def _measure_stiffness(self) -> Array:
        """The local energy cost of a smooth change of the density, beyond that of the phase: L psi / psi."""
        psi = self.hessian.psi
        self._waves[...] = psi.stack
        self.hessian.apply(self._waves, self._out)
        cost = (psi.stack.conj() * self._out[0]).real / (squared_modulus(psi.stack) + 1e-6 * psi.peak_density())
        return np.maximum(cost, 0).reshape(-1)

    def _weigh(self) -> None:
        _weigh(self._waves.reshape(-1, self.length), self.hessian.psi.stack.reshape(-1), *self._weights)

    def _divide(self, along: Array, across: Array, mass: float, spectrum: Array, lines: slice) -> None:
        shift, scale = mass * self.shift, mass * self._convolution.scale
        sphere.divide_by_kinetic(spectrum, along, across[:, lines], shift, scale)

    def _pack(self, vector: Array) -> None:
        (u, v), waves = vector, self._waves.reshape(-1, self.length)
        if self.dtype is float:
            np.add(u, v, out=waves[0].real)
            np.subtract(u, v, out=waves[0].imag)
        else:
            waves[0] = u
            np.conjugate(v, out=waves[1])

    def _unpack(self, waves: Array, vector: Array) -> None:
        (u, v), waves = vector, waves.reshape(-1, self.length)
        if self.dtype is float:
            np.add(waves[0].real, waves[0].imag, out=u)
            np.subtract(waves[0].real, waves[0].imag, out=v)
            vector *= 0.5
        else:
            u[...] = waves[0]
            np.conjugate(waves[1], out=v)


@kernel("c16[:, ::1], c16[::1], f8[::1], f8[::1]")
def _weigh(waves: Array, psi: Array, plain: Array, of_density: Array) -> None:
    """waves = plain waves + of_density psi n, where n is their change of the density, as in a `Response`."""
    first, second, paired = waves[0], waves[len(waves) - 1], len(waves) == 2
    for i in range(len(psi)):
        a, b, state = first[i], second[i], psi[i]
        n = state.conjugate() * a + state * b.conjugate()
        weighed = complex(of_density[i] * state.real, of_density[i] * state.imag)
        first[i] = complex(plain[i] * a.real, plain[i] * a.imag) + n * weighed
        if paired:
            second[i] = complex(plain[i] * b.real, plain[i] * b.imag) + n.conjugate() * weighed
