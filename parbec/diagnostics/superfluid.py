"""Leggett's upper bound on the superfluid fraction."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array, squared_modulus
from parbec.core.errors import InputError
from parbec.core.quadrature import gauss_legendre
from parbec.spectral.box import AXES, Box, axis_name

if TYPE_CHECKING:  # a case's window is checked without MPI
    from parbec.physics.wavefunction import Wavefunction

_DEGREE = 7  # of the spline through the points, and also the number of Gauss nodes in each cell of a window


def superfluid_fraction(psi: "Wavefunction", axis: str = "x", window: Sequence[float] | None = None) -> float:
    """Leggett's upper bound on the superfluid fraction for flow along an axis, from 0 to 1.

        f = 1 / (<n> <1/n>)

    Here n is the density integrated over the other axes and summed over any components, and <> is the mean along
    `axis`: "x", "y" or "z", in the rotating (Eulerian) frame. A uniform gas gives 1, and isolated droplets give 0.

    By default the mean is over the whole side of the box, which suits an infinite, periodic axis. For a trapped cloud
    give a `window`, (low, high), that leaves out its edges. All ranks must call this, and all get the result.

        whole = parbec.superfluid_fraction(psi, "x")
        central = parbec.superfluid_fraction(psi, "x", window=(-4, 4))
    """
    grid = psi.grid
    index = AXES.index(axis_name(axis, "axis", grid.dim))
    ends = None if window is None else checked_window(window, grid.size[index])
    profile = grid.marginal(squared_modulus(psi.eulerian()) if psi.angle and index < 2 else psi.density(), index)
    return leggett_bound(profile) if ends is None else leggett_bound(*_in_window(profile, grid, index, *ends))


def leggett_bound(profile: Array, weights: Array | None = None) -> float:
    """1 / (<n> <1/n>) from samples of n, evenly spaced unless they have quadrature `weights`. 0 if any is 0."""
    least = profile.min()
    if least <= 0:
        return 0.0
    return float(least / np.average(profile, weights=weights) / np.average(least / profile, weights=weights))


def checked_window(window: object, side: float, key: str = "window") -> tuple[float, float]:
    """A window as (low, high), validated against a box of this `side`."""
    low, high = values.vector(window, key, values.number, (2,))
    if not low < high:
        raise InputError(f"must be [low, high] with low below high, not [{low:g}, {high:g}]", key)
    if max(-low, high) > side / 2 * (1 + 1e-9):
        raise InputError(f"reaches out of the box, which runs from {-side / 2:g} to {side / 2:g} on that axis", key)
    return low, high


def _in_window(profile: Array, box: Box, axis: int, low: float, high: float) -> tuple[Array, Array]:
    """Samples and weights for means over a window whose ends lie anywhere between the points.

    sqrt(n) is interpolated, since the grid resolves it better than n, and its square cannot be negative.
    """
    from scipy.interpolate import make_interp_spline  # slow to import

    root, spacing = np.sqrt(profile), box.spacing[axis]
    period = root if box.periodic[axis] else np.concatenate([root, -root[::-1]])
    cells = np.arange(-2 * _DEGREE, len(root) + 2 * _DEGREE)
    knots = box.axes[axis][0] + spacing * cells
    spline = make_interp_spline(knots, period.take(cells, mode="wrap"), k=_DEGREE, check_finite=False)
    edges = np.concatenate([[low], knots[(low < knots) & (knots < high)], [high]])
    nodes, weights = gauss_legendre(edges, _DEGREE)
    return spline(nodes) ** 2, weights
