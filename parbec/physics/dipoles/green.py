"""Fourier transforms of the Green's function G: plain, cut off at a radius, and for free space on a padded grid.

`thickness` is the epsilon of the SAM, and zero for the SDM and in 3D.
"""

import math
from collections.abc import Callable

import numpy as np

from parbec.basics.arrays import Array, Shape
from parbec.spectral.box import Mesh, fast_length

Radial = Callable[[Array], Array]

SPLIT = 2.5  # the radius that parts near from far, in the largest spacing; less would alias the far part
REACH = 6.0  # the near part is below rounding beyond this many such radii


def _gauss_legendre(edges: Array, order: int = 16) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _off_origin(function: Radial) -> Radial:
    """G is always multiplied by two wavenumbers, so its value at k = 0 only has to be finite."""
    return lambda k: np.where(k > 0, function(np.where(k > 0, k, 1.0)), 0.0)


def _erfcx(x: Array) -> Array:
    from scipy.special import erfcx  # slow to import, and 3D runs do not need it

    return np.asarray(erfcx(x))


def in_plane(thickness: float) -> Radial:
    return _off_origin(lambda k: _erfcx(thickness * k / math.sqrt(2)) / k)


def cut_off(box: Mesh, thickness: float, radius: float) -> Radial:
    """In 3D the dipolar kernel is cut, as by Ronen, Bortolotti and Bohn (2006). In 2D it is G that is cut."""
    if box.dim == 3:
        return _off_origin(
            lambda k: (1 + 3 * (np.cos(k * radius) - np.sinc(k * radius / np.pi)) / (k * radius) ** 2) / k**2
        )
    from scipy import interpolate, special

    highest = math.hypot(*(math.pi / spacing for spacing in box.spacing))
    edges = np.linspace(0, radius, 2 + int(highest * radius / 8))
    # Panels shrink towards the origin, where the SAM kernel has a logarithm.
    r, weights = _gauss_legendre(np.concatenate([[0], edges[1] * 0.5 ** np.arange(30, 0, -1), edges[1:]]))
    if thickness:
        weights *= r * special.k0e((r / thickness) ** 2 / 4) / (thickness * math.sqrt(2 * math.pi))
    # The Hankel transform varies on the scale 1 / radius, so a spline through a few points per scale holds it.
    knots = np.arange(-8, highest * radius * 8 + 9) / (8 * radius)
    spline = interpolate.make_interp_spline(knots, [special.j0(k * r) @ weights for k in knots], k=9)
    return lambda k: np.asarray(spline(k))


def padded_points(box: Mesh) -> Shape:
    """Twice the box, or more along a thin axis, so that neither part of G wraps round."""
    reach = REACH * SPLIT * max(box.spacing)
    return tuple(
        fast_length(max(2 * n, n + math.ceil(reach / h))) for n, h in zip(box.points, box.spacing, strict=True)
    )


def near_part(box: Mesh, thickness: float) -> Radial:
    a = SPLIT * max(box.spacing)
    if box.dim == 3:
        return _off_origin(lambda k: -np.expm1(-((k * a) ** 2) / 4) / k**2)
    width = math.sqrt(a**2 + 2 * thickness**2) / 2
    return _off_origin(
        lambda k: (_erfcx(k * thickness / math.sqrt(2)) - np.exp(-((k * a) ** 2) / 4) * _erfcx(k * width)) / k
    )


def far_part(box: Mesh, thickness: float, padded: Shape) -> tuple[Array, list[Array]]:
    """The discrete transform of the smooth rest of G, as the sum over s of weights[s] * prod(factors[axis][s, k]).

    That part is an integral of Gaussians exp(-r^2 s^2) over 0 < s < 1 / a. A Gaussian is a product over axes, so each
    rank builds its share of the table from 1D transforms, without communication.
    """
    a = SPLIT * max(box.spacing)
    longest = max(math.hypot(*(m * h / 2 for m, h in zip(padded, box.spacing, strict=True))), 2 * thickness)
    halvings = max(1, math.ceil(math.log2(longest / a)))
    s, weights = _gauss_legendre(np.concatenate([[0], 0.5 ** np.arange(halvings, -1, -1)]) / a)
    weights /= math.pi**1.5 * (2 if box.dim == 3 else np.sqrt(1 + 2 * (thickness * s) ** 2))
    factors = []
    for m, h in zip(padded, box.spacing, strict=True):
        distance = h * np.minimum(np.arange(m), m - np.arange(m))
        factors.append(h * np.fft.fft(np.exp(-(np.outer(s, distance) ** 2))).real)
    return weights, factors
