"""Fourier transforms of the Green's function G: untruncated, cut off at a radius, and for free space.

For free space G is split, as in Ewald summation, into a short-range part with a known transform (`near_part`) and a
smooth long-range part, which is sampled on a zero-padded grid (`far_part`). Free space includes the periodic images
along infinite, periodic axes.

`thickness` is the epsilon of the surface adiabatic model (SAM). It is zero for the surface density model and in 3D.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from parbec.core.arrays import Array, Shape
from parbec.core.quadrature import gauss_legendre
from parbec.spectral.box import Mesh, fast_length, fourier_wavenumbers

Radial = Callable[[Array], Array]

SPLIT = 2.5  # the splitting radius a, in units of `widest_spacing`; less would alias the far part
REACH = 6.0  # the near part is below rounding beyond this many such radii


def _off_origin(function: Radial) -> Radial:
    """`function` for k > 0, and 0 at k = 0, where G is always multiplied by two wavenumbers that vanish."""
    return lambda k: np.where(k > 0, function(np.where(k > 0, k, 1.0)), 0.0)


def _erfcx(x: Array) -> Array:
    from scipy.special import erfcx  # slow to import, and 3D runs do not need it

    return np.asarray(erfcx(x))


def in_plane(thickness: float) -> Radial:
    """The transform of the 2D kernel: erfcx(thickness k / sqrt(2)) / k."""
    return _off_origin(lambda k: _erfcx(thickness * k / math.sqrt(2)) / k)


def cut_off(box: Mesh, thickness: float, radius: float) -> Radial:
    """The transform of G for an interaction that is truncated at `radius`.

    In 3D the dipolar kernel is truncated, as by Ronen, Bortolotti and Bohn (2006). In 2D, G itself is.
    """
    if box.dim == 3:
        return _off_origin(
            lambda k: (1 + 3 * (np.cos(k * radius) - np.sinc(k * radius / np.pi)) / (k * radius) ** 2) / k**2
        )
    from scipy import interpolate, special

    highest = math.hypot(*(math.pi / spacing for spacing in box.spacing))
    edges = np.linspace(0, radius, 2 + int(highest * radius / 8))
    # Panels shrink towards the origin, where the SAM kernel has a logarithm.
    r, weights = gauss_legendre(np.concatenate([[0], edges[1] * 0.5 ** np.arange(30, 0, -1), edges[1:]]))
    if thickness:
        weights *= r * special.k0e((r / thickness) ** 2 / 4) / (thickness * math.sqrt(2 * math.pi))
    # The Hankel transform varies on the scale 1 / radius, so a spline through a few points per scale holds it.
    knots = np.arange(-8, highest * radius * 8 + 9) / (8 * radius)
    spline = interpolate.make_interp_spline(knots, [special.j0(k * r) @ weights for k in knots], k=9)
    return lambda k: np.asarray(spline(k))


def widest_spacing(box: Mesh) -> float:
    """The largest grid spacing of the finite axes. Along infinite, periodic axes G is never sampled."""
    return max(h for h, repeating in zip(box.spacing, box.repeating, strict=True) if not repeating)


def with_gaps(box: Mesh, gaps: Iterable[float]) -> Shape:
    """The shape of the grid when each finite axis is padded by at least its number of cells in `gaps`."""
    axes = zip(box.points, gaps, box.repeating, strict=True)
    return tuple(n if repeating else fast_length(n + math.ceil(gap)) for n, gap, repeating in axes)


def padded_points(box: Mesh) -> Shape:
    """The padded shape: twice the grid, or more along a thin axis, so that G does not wrap round a finite axis."""
    reach = REACH * SPLIT * widest_spacing(box)
    return with_gaps(box, (max(n, reach / h) for n, h in zip(box.points, box.spacing, strict=True)))


def near_part(box: Mesh, thickness: float) -> Radial:
    """The transform of the short-range part of G, which in 3D is erfc(r / a) / (4 pi r)."""
    a = SPLIT * widest_spacing(box)
    if box.dim == 3:
        return _off_origin(lambda k: -np.expm1(-((k * a) ** 2) / 4) / k**2)
    width = math.sqrt(a**2 + 2 * thickness**2) / 2
    return _off_origin(
        lambda k: (_erfcx(k * thickness / math.sqrt(2)) - np.exp(-((k * a) ** 2) / 4) * _erfcx(k * width)) / k
    )


def far_part(
    box: Mesh, thickness: float, padded: Shape, bloch: Sequence[float] = (0, 0, 0)
) -> tuple[Array, list[Array]]:
    """The discrete transform of the long-range part of G, as the sum over s of weights[s] * prod(factors[axis][s, k]).

    That part is an integral of Gaussians exp(-r^2 s^2) over 0 < s < 1 / a. A Gaussian is a product over axes, so each
    rank builds its share of the table from 1D transforms, without communication.

    Along an infinite axis, a Gaussian and all its images have the continuous transform, which grows as 1 / s in the
    mode 0. The integral then diverges at s = 0, but only by a constant in G, which the derivatives remove. The
    wavenumbers along those axes are shifted by `bloch`, which must lie in the first Brillouin zone.
    """
    a = SPLIT * widest_spacing(box)
    diagonal = math.hypot(*(m * h / 2 for m, h in zip(padded, box.spacing, strict=True)))
    # Below s = 1 / longest, all that is left is smooth in s: in particular, the modes above 0 of a cell have died out.
    longest = max(diagonal, 2 * thickness, *(2 * side for side in itertools.compress(box.size, box.repeating)))
    longest = max([longest, *(4 * math.pi / abs(q) for q in bloch if q)])
    halvings = max(1, math.ceil(math.log2(longest / a)))
    s, weights = gauss_legendre(np.concatenate([[0], 0.5 ** np.arange(halvings, -1, -1)]) / a)
    weights /= math.pi**1.5 * (2 if box.dim == 3 else np.sqrt(1 + 2 * (thickness * s) ** 2))
    axes = zip(box.repeating, padded, box.spacing, bloch, strict=False)
    return weights, [_repeated_gaussians(s, m, h, q) if on else _sampled_gaussians(s, m, h) for on, m, h, q in axes]


def _repeated_gaussians(s: Array, points: int, spacing: float, bloch: float) -> Array:
    k = fourier_wavenumbers(points, points * spacing) + bloch
    return np.asarray(math.sqrt(math.pi) / s[:, None] * np.exp(-(np.outer(0.5 / s, k) ** 2)))


def _sampled_gaussians(s: Array, points: int, spacing: float) -> Array:
    """The discrete transforms of exp(-s^2 x^2), a row for each s.

    1 is subtracted from a wide Gaussian first, so that its large weight does not amplify the constant's rounding
    errors.
    """
    distance = spacing * np.minimum(np.arange(points), points - np.arange(points))
    exponents, wide = -(np.outer(s, distance) ** 2), s * distance.max() < 1
    transforms = np.fft.fft(np.where(wide[:, None], np.expm1(exponents), np.exp(exponents))).real
    transforms[wide, 0] += points
    return spacing * transforms
