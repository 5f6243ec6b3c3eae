"""The block eigensolver for BdG modes: locally optimal preconditioned conjugate gradient (LOBPCG; Knyazev, 2001).

It solves H x = omega sigma x, for x = (u, v) and sigma = diag(1, -1), and needs only products with H. A block that
starts from noise misses no member of a degenerate set. H need be neither positive nor exactly Hermitian.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from parbec.bdg.modes_task import CHUNK, ROWS_A_MODE, block_width
from parbec.bdg.operator import BdGOperator
from parbec.bdg.ritz import Ritz, lowest, span
from parbec.core.arrays import Array, aligned_zeros
from parbec.core.errors import ParbecError
from parbec.parallel.collective import largest, on_root, reduced

GRID_SPLITTING = 1e-4  # the largest relative splitting of a degenerate set that is put down to the grid
_NEAR = 0.02  # an unconverged mode this near to the last one may turn out degenerate with it
_DEPENDENT = 1e-9  # the squared length below which a new direction is only rounding
_IMAGE_ERROR = 0.01  # times the tolerance: the rounding error that the images H x may accumulate
_REFRESH_EVERY = 25  # iterations for which inner products are updated instead of being recomputed


class Subspace:
    """The LOBPCG iteration for the lowest `count` modes, to a residual of `tolerance`.

    The basis vectors are the `rows`: first `kept` rows that span the Ritz vectors, then the previous search directions,
    then the preconditioned residuals. H times a row is called its image.

    After `begin` and each `iterate`, `ritz` gives the Ritz vectors as combinations of the kept rows, and `residuals`
    gives their |H x - omega sigma x| / |x|.
    """

    ritz: Ritz
    residuals: Array

    def __init__(self, operator: BdGOperator, count: int, tolerance: float, most_rows: int) -> None:
        """An unstable state needs more rows than `count` alone would, and may take up to `most_rows`."""
        self._operator, self._comm, self._real = operator, operator.comm, operator.dtype is float
        self.count, self._width, self._tolerance = count, block_width(count), tolerance
        self._most_rows = max(most_rows, ROWS_A_MODE * self._width)
        self.kept = self._used = self._iteration = 0
        self._reach, self._fresh_asymmetry = 0.0, 0.0
        self._products = np.zeros((3, 0, 0), operator.dtype)
        self.rows = self._images = np.zeros((0, 2, operator.length), operator.dtype)

    def begin(self, saved: list[Array], guesses: list[Array]) -> None:
        """Start from the `saved` kept rows of an earlier iteration, or else from `guesses` of the modes and from noise.

        Both lists are emptied.
        """
        count = len(saved) or self._width
        self._make_room(max(ROWS_A_MODE * self._width, ROWS_A_MODE * count // 2))
        if guesses and self._real:
            imaginary, whole = (largest(self._comm, np.abs(part).max()) for part in (guesses[-1].imag, guesses[-1]))
            if imaginary > 0.1 * whole:  # a travelling wave, whose degenerate partner `count` may have cut off
                guesses.append(guesses[-1].conj())
        del guesses[count:]
        for index, row in enumerate(self.rows[:count]):
            if saved:
                row[...] = saved.pop()
            elif guesses:  # a real row takes both parts, so that two conjugate modes give two rows
                guess = guesses.pop()
                row[...] = guess.real + guess.imag if self._real else guess
            else:
                self._operator.fill_with_noise(row, index)
            self._operator.project(row)
        self._extend(count)

    def iterate(self) -> None:
        """Do one iteration: precondition the residuals, add them to the basis, and find the new Ritz vectors."""
        self._iteration += 1
        for row in self.rows[self._used : self._used + self._new]:
            self._operator.precondition(row)
        self._extend(self._new)

    @property
    def wanted(self) -> int:
        """The number of modes to converge: `count`, or more if that would split a degenerate set."""
        frequencies = self.ritz.frequencies[: self.ritz.modes]
        last = frequencies[: self.count][-1]
        # A frequency is uncertain by about its residual.
        uncertain = np.minimum(self.residuals[self.count : self.ritz.modes], _NEAR * abs(last))
        splitting = np.maximum(uncertain, max(self._tolerance, GRID_SPLITTING * abs(last)))
        same = np.abs(frequencies[self.count :] - last) < splitting
        return min(self.count, self.ritz.modes) + int(np.cumprod(same).sum())

    @property
    def worst(self) -> float:
        """The largest residual of the wanted modes."""
        return float(self.residuals[: self.wanted].max())

    def finish(self) -> Array:
        """The wanted Ritz vectors. This frees the basis, so no iteration can follow."""
        del self._images
        weights = self.ritz.vectors[:, : self.wanted].T
        vectors = np.empty((len(weights), *self.rows.shape[1:]), complex)
        for half, start in itertools.product(range(2), range(0, self._operator.length, CHUNK)):
            vectors[:, half, start : start + CHUNK] = weights @ self.rows[: self.kept, half, start : start + CHUNK]
        del self.rows
        return vectors

    def _make_room(self, rows: int) -> None:
        # Rows that lay a power of two apart would compete for the same places in the cache.
        length = self._operator.length

        def enlarged(old: Array) -> Array:
            new = aligned_zeros((rows, 2, length + -length % 16 + 8), self._operator.dtype)[..., :length]
            new[: self._used] = old[: self._used]
            return new

        self.rows = enlarged(self.rows)
        self._images = enlarged(self._images)

    def _extend(self, new: int) -> None:
        """Add `new` rows to the basis, and do a Rayleigh-Ritz step."""
        old, self._used = self._used, self._used + new
        # Images are combined like their rows, not recomputed. Their accumulated errors make H look less Hermitian.
        fresh = not old or self._asymmetry() > max(10 * self._fresh_asymmetry, _IMAGE_ERROR * self._tolerance)
        for index in range(0 if fresh else old, self._used):
            self._operator.apply(self.rows[index], self._images[index])
        self._update_products(0 if fresh or self._iteration % _REFRESH_EVERY == 0 else old)
        if not np.isfinite(self._products).all():
            raise ParbecError("the linearised equation is not finite; check the model's potential and terms")
        # Rank 0 decides for all: other processors might round otherwise, and choose another basis.
        mixing, self.ritz, self.kept, active, rows = on_root(self._comm, lambda: self._rayleigh_ritz(old))
        if rows > len(self.rows):
            self._make_room(rows)
        self._mix(mixing, active)
        self._fresh_asymmetry = self._asymmetry() if fresh else self._fresh_asymmetry

    def _asymmetry(self) -> float:
        """How far the projected H is from Hermitian."""
        return largest(self._comm, np.abs(self._products[2] - self._products[2].conj().T).max())

    def _chunks(self) -> Iterator[tuple[int, Array, Array]]:
        """The sign of sigma, the rows and their images, in parts that fit the cache."""
        for half, sign in enumerate((1, -1)):
            for start in range(0, self._operator.length, CHUNK):
                yield sign, self.rows[:, half, start : start + CHUNK], self._images[:, half, start : start + CHUNK]

    def _update_products(self, old: int) -> None:
        """Extend the matrices of 1, sigma and H to the rows from `old` on."""
        used = self._used
        products = np.zeros((3, used, used), self._operator.dtype)
        for sign, rows, images in self._chunks():
            new = rows[old:used].conj()
            plain = new @ rows[:used].T
            products[0, old:] += plain
            products[1, old:] += sign * plain
            products[2, old:] += new @ images[:used].T
            products[2, :old, old:] += (rows[:old] @ images[old:used].conj().T).conj()
        products = reduced(self._comm, products)
        products[:2, :old, old:] = products[:2, old:, :old].conj().transpose(0, 2, 1)
        products[:, :old, :old] = self._products[:, :old, :old]
        self._products = products

    def _rayleigh_ritz(self, old: int) -> tuple[Array, Ritz, int, Array, int]:
        """Solve the projected problem, and choose the next basis.

        Returns the new rows as combinations of the present ones, the Ritz vectors in terms of the new rows, the number
        of kept rows, the indices of the active vectors, and the number of rows to allocate.
        """
        basis, widest = _orthonormal(self._products[0], old), max(self._width, self._most_rows // (2 * ROWS_A_MODE))
        if self.kept:
            last = self.ritz.frequencies[: self.ritz.modes]
            trusted = self.residuals[: len(last)] < 0.3 * np.abs(last)
            self._reach = max(self._reach, 1.1 * np.max((last.imag - last.real)[trusted], initial=0))
        energy, norm = (basis.conj().T @ self._products[index] @ basis for index in (2, 1))
        found = lowest(energy, norm, self._width, self._reach, widest)
        kept = span(found.vectors, self._real, 2 * widest)
        rows = len(self.rows)
        if rows < (ROWS_A_MODE - 0.5) * kept.shape[1]:
            rows = max(rows, min(ROWS_A_MODE * kept.shape[1], self._most_rows))
        # A vector's search direction is its part outside the previous kept rows, with which the basis begins.
        active = self._active(found, (rows - kept.shape[1]) // 2)
        directions = found.vectors[:, active].copy()
        directions[: self.kept] = 0
        directions /= np.maximum(np.linalg.norm(directions, axis=0), 1e-300)
        for _ in range(2):
            directions = span(directions - kept @ (kept.conj().T @ directions), self._real, len(active), 1e-7)
        vectors = kept.conj().T @ found.vectors
        return basis @ np.hstack([kept, directions]), found._replace(vectors=vectors), kept.shape[1], active, rows

    def _active(self, found: Ritz, most: int) -> Array:
        """The vectors that had not converged in the previous iteration, or the `most` worst of them."""
        residuals = np.ones(len(found.frequencies))
        if self.kept:
            previous = np.split(self.residuals, [self.ritz.modes])  # of the modes, and of their partners
            for new, last in zip(np.split(residuals, [found.modes]), previous, strict=True):
                new[: len(last)] = last[: len(new)]
        return np.sort(np.argsort(-residuals, kind="stable")[: min(most, np.sum(residuals > self._tolerance))])

    def _mix(self, mixing: Array, active: Array) -> None:
        """Make the new rows, measure all residuals, and put the `active` ones after the rows, in one pass.

        A real row takes one part of a complex residual.
        """
        (old, self._used), mixtures = mixing.shape, np.ascontiguousarray(mixing.T)
        self._products = mixing.conj().T @ self._products @ mixing
        vectors, kept = self.ritz.vectors, self.kept
        weights, owners = np.array([vectors.T, (vectors * self.ritz.frequencies).T]), np.arange(vectors.shape[1])
        if self._real:
            twice = np.flatnonzero(self.ritz.frequencies.imag)
            weights, owners = np.hstack([weights.real, weights.imag[:, twice]]), np.r_[owners, twice]
        chosen = np.flatnonzero(np.isin(owners, active))[: len(self.rows) - self._used]
        squares, self._new = np.zeros(len(owners)), len(chosen)
        for sign, rows, images in self._chunks():
            rows[: self._used], images[: self._used] = mixtures @ rows[:old], mixtures @ images[:old]
            residuals = weights[0] @ images[:kept]
            residuals -= sign * weights[1] @ rows[:kept]
            squares += np.einsum("ij,ij->i", residuals.view(float), residuals.view(float))
            rows[self._used : self._used + self._new] = residuals[chosen]
        self.residuals = self._comm.bcast(np.sqrt(np.bincount(owners, reduced(self._comm, squares))))


def _orthonormal(gram: Array, old: int) -> Array:
    """The combinations of rows that are orthonormal. The `old` rows nearly are already, and keep their places."""
    basis = np.zeros((len(gram), old), gram.dtype)
    basis[:old] = np.linalg.inv(np.linalg.cholesky(gram[:old, :old])).conj().T
    new = np.eye(len(gram))[:, old:] / np.sqrt(np.maximum(gram.diagonal().real[old:], 1e-300))
    new = new - basis @ (basis.conj().T @ gram @ new)
    sizes, mixtures = np.linalg.eigh(new.conj().T @ gram @ new)
    return np.hstack([basis, new @ mixtures[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT])])
