"""The Rayleigh-Ritz step: K c = omega S c, the projection of H x = omega sigma x on an orthonormal basis.

At a minimum of the energy K is positive, the norm c* S c has the sign of omega, and the lowest positive omegas are
upper bounds on the true ones. A saddle point or a broken symmetry adds a few vectors of negative or zero energy. The
bounds hold only in the space orthogonal to those, so they are iterated too, as partners, but are not reported.

Every mode has a mirror image at -omega. A mode of negative energy lies among the mirror images of ordinary modes, and
converges well only if all modes up to its |omega| are iterated.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from parbec.core.arrays import Array

_SOFT = 0.05  # times the highest frequency; the mirror image of a softer mode is almost parallel to the mode
_BEYOND = 3  # extra modes that are iterated beyond the frequency `reach`


class Ritz(NamedTuple):
    """Ritz values and vectors (columns). The first `modes` are the modes, lowest first; the rest are their partners."""

    frequencies: Array
    vectors: Array
    modes: int


def lowest(energy: Array, norm: Array, width: int, reach: float, widest: int) -> Ritz:
    """The lowest Ritz pairs of the matrices K = `energy` and S = `norm`.

    The modes are the solutions of positive norm and those that grow. There are `width` of them, or up to `widest` if
    more are needed to pass the frequency `reach`. They have at most as many partners.
    """
    (above, below), vectors = linalg.eig(energy, norm, homogeneous_eigvals=True)
    finite = np.abs(above) < 100 * np.linalg.norm(energy) * np.abs(below)
    frequencies, vectors = above[finite] / below[finite], vectors[:, finite]
    vectors = vectors / np.linalg.norm(vectors, axis=0)
    # Either the norm or the growth is zero but for rounding, so one of each pair passes this test.
    norms = np.sum(vectors.conj() * (norm @ vectors), axis=0).real
    listed = np.flatnonzero(norms + frequencies.imag > 0)
    keys = (frequencies.real - frequencies.imag)[listed]
    width = min(max(width, int(np.sum(keys < reach)) + _BEYOND if reach else 0), widest)
    modes = listed[np.argsort(keys, kind="stable")][:width]

    found = frequencies[modes].real
    lowest_partner = min(found.min(), 0) - _SOFT * np.abs(frequencies[modes]).max()
    heights = frequencies.real + np.abs(frequencies.imag)
    others = np.setdiff1d(np.flatnonzero((norms < np.abs(frequencies.imag)) & (heights > lowest_partner)), modes)
    chosen = np.concatenate([modes, others[np.argsort(-heights[others], kind="stable")][:width]])
    return Ritz(frequencies[chosen], vectors[:, chosen], len(modes))


def span(columns: Array, real: bool, most: int, least_size: float = 1e-10) -> Array:
    """An orthonormal basis of at most `most` columns for these unit columns, and if `real` for their conjugates too."""
    if real:
        columns = np.hstack([columns.real, columns.imag])
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > least_size][:, :most]
