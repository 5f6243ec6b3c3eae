"""Fused kernels of the conjugate-gradient minimisation on the sphere of unit norm.

Fields are flat arrays, and `derivatives` is H psi without the part of the potential. In NumPy, the residual is r =
derivatives + (potential - mu) * psi, and the product of two fields is np.vdot(a, b).real.
"""

import math

import numpy as np

from parbec.core.arrays import Array
from parbec.core.compiled import inline, kernel

_FIELD = "c16[::1]"
_STATE = f"{_FIELD}, {_FIELD}, f8[::1]"


@inline
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inline
def _times(factor: float, a: complex) -> complex:
    return complex(factor * a.real, factor * a.imag)


@inline
def _weight(excess: float, shift: float) -> float:
    return math.sqrt(shift / (shift + max(excess, 0.0)))


@kernel(f"{_STATE}, f8, f8, {_FIELD}", sums=True)
def weigh_residual(psi: Array, derivatives: Array, potential: Array, mu: float, shift: float, out: Array) -> float:
    """out = r * sqrt(shift / (shift + max(potential - mu, 0))). Returns the product of r and what `out` held."""
    with_old = 0.0
    for i in range(len(psi)):
        residual = derivatives[i] + _times(potential[i] - mu, psi[i])
        with_old += _dot(residual, out[i])
        out[i] = _times(_weight(potential[i] - mu, shift), residual)
    return with_old


@kernel(f"{_STATE}, f8, f8, {_FIELD}", sums=True)
def weigh_again(psi: Array, derivatives: Array, potential: Array, mu: float, shift: float, out: Array) -> Array:
    """Multiply `out` by the same weight. Returns its products with r and with psi."""
    with_residual = with_psi = 0.0
    for i in range(len(psi)):
        value = _times(_weight(potential[i] - mu, shift), out[i])
        out[i] = value
        with_residual += _dot(derivatives[i] + _times(potential[i] - mu, psi[i]), value)
        with_psi += _dot(psi[i], value)
    return np.array([with_residual, with_psi])


@kernel(f"{_STATE}, f8, {_FIELD}", sums=True)
def residual_products(psi: Array, derivatives: Array, potential: Array, mu: float, direction: Array) -> Array:
    """The products of r with itself and with `direction`, and of psi with `direction`."""
    square = slope = overlap = 0.0
    for i in range(len(psi)):
        residual = derivatives[i] + _times(potential[i] - mu, psi[i])
        square += _dot(residual, residual)
        slope += _dot(residual, direction[i])
        overlap += _dot(psi[i], direction[i])
    return np.array([square, slope, overlap])


@kernel(f"{_FIELD}, f8[::1], f8, {_FIELD}", sums=True)
def potential_products(psi: Array, potential: Array, mu: float, direction: Array) -> Array:
    """The products of (potential - mu) * psi, and of psi, with `direction`."""
    slope = overlap = 0.0
    for i in range(len(psi)):
        product = _dot(psi[i], direction[i])
        slope += (potential[i] - mu) * product
        overlap += product
    return np.array([slope, overlap])


@kernel(f"f8, {_FIELD}, f8, {_FIELD}, {_FIELD}", sums=True)
def combine(a: float, direction: Array, b: float, psi: Array, gradient: Array) -> float:
    """direction = a * direction + b * psi - gradient. Returns its product with itself."""
    square = 0.0
    for i in range(len(psi)):
        value = _times(a, direction[i]) + _times(b, psi[i]) - gradient[i]
        direction[i] = value
        square += _dot(value, value)
    return square


@kernel(f"{_FIELD}, {_FIELD}, f8, f8, f8")
def rotate(psi: Array, direction: Array, cosine: float, forward: float, back: float) -> None:
    """Rotate along a great circle: psi, direction = cosine psi + forward direction, cosine direction + back psi."""
    for i in range(len(psi)):
        a, b = psi[i], direction[i]
        psi[i], direction[i] = _times(cosine, a) + _times(forward, b), _times(cosine, b) + _times(back, a)


@kernel("c16[:, ::1], f8[::1], f8[:, :], f8, f8")
def divide_by_kinetic(spectrum: Array, along: Array, across: Array, shift: float, scale: float) -> None:
    """spectrum *= scale / (shift + k^2 / 2)"""
    for line in range(len(spectrum)):
        offset = shift + (across[0, line] ** 2 + across[1, line] ** 2) / 2
        for k in range(len(along)):
            spectrum[line, k] = _times(scale / (offset + along[k] ** 2 / 2), spectrum[line, k])
