"""The small problem K c = omega S c, which is H x = omega sigma x seen from an orthonormal basis of a subspace.

At a minimum of the energy K is positive, the norm c* S c has the sign of omega, and the lowest positive omegas bound
the true ones from above. A saddle or a broken symmetry adds a few vectors of negative or zero energy. The bound holds
on what is orthogonal to those, so they are followed too, as `partners`, although they are not listed. A mode
of negative energy lies amid the mirror images of ordinary ones, and converges well only if all up to it are followed.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from parbec.core.arrays import Array

_SOFT = 0.05  # times the highest frequency; the mirror image of a softer mode is almost parallel to the mode
_BEYOND = 3  # modes that are followed beyond the reach


class Ritz(NamedTuple):
    """The `modes` come first, from the lowest up, and then their partners. Each is a column of `vectors`."""

    frequencies: Array
    vectors: Array
    modes: int


def lowest(energy: Array, norm: Array, width: int, reach: float, widest: int) -> Ritz:
    """The modes are those of positive norm and those that grow. There are `width` of them, or up to `widest` if it
    takes more to pass the frequency `reach`. They have at most as many partners.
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
    floor = min(found.min(), 0) - _SOFT * np.abs(frequencies[modes]).max()
    heights = frequencies.real + np.abs(frequencies.imag)
    others = np.setdiff1d(np.flatnonzero((norms < np.abs(frequencies.imag)) & (heights > floor)), modes)
    chosen = np.concatenate([modes, others[np.argsort(-heights[others], kind="stable")][:width]])
    return Ritz(frequencies[chosen], vectors[:, chosen], len(modes))


def span(columns: Array, real: bool, most: int, least_size: float = 1e-10) -> Array:
    """At most `most` orthonormal columns that span these unit ones, and for a `real` problem their conjugates too."""
    if real:
        columns = np.hstack([columns.real, columns.imag])
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > least_size][:, :most]
