"""Fused kernels for a real function of position and density on a tile of lines.

With r = (along[k], across[0, line], across[1, line]) and rho = abs(psi)**2, the function is

    r @ form @ r + linear * rho + three_halves * rho**1.5 + extra

`extra` has a row for each line, or one row for all.
"""

import math

import numpy as np

from parbec.arrays import Array
from parbec.compiled import inline, kernel

_FUNCTION = "f8[::1], f8[:, :], f8[:, ::1], f8, f8, f8[:, ::1]"


def _series(offset: int) -> tuple[float, ...]:
    """Ten coefficients in x^2, highest first, of cos(x) or, with offset 1, sin(x) / x, for |x| up to pi / 2.

    Taylor's series needs eleven. The last is traded for lower powers by taking away a Chebyshev polynomial.
    """
    taylor = np.array([(-1) ** n / math.factorial(2 * n + offset) for n in range(11)])
    chebyshev = np.polynomial.Chebyshev.basis(10, [0, (math.pi / 2) ** 2]).convert(kind=np.polynomial.Polynomial).coef
    return tuple((taylor - taylor[-1] / chebyshev[-1] * chebyshev)[-2::-1].tolist())


_COSINE, _SINE = _series(0), _series(1)
# pi as a short head, whose whole multiples are exact, and the rest.
_PI_HEAD = float(np.float32(math.pi))
_PI_TAIL = (math.pi - _PI_HEAD) + math.sin(math.pi)


@inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule on the odd and even powers side by side, which halves the chain of dependent operations."""
    odd, even, square = coefficients[0], coefficients[1], x * x
    for index in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[index], even * square + coefficients[index + 1]
    return odd * x + even


@inline
def _turn_back(angle: float) -> complex:
    """exp(-i angle), without the library calls and branches that would keep a loop from vectorising."""
    half_turns = np.rint(angle * (1 / math.pi))
    rest = angle - half_turns * _PI_HEAD - half_turns * _PI_TAIL
    sign = 1.0 if half_turns == 2 * np.floor(0.5 * half_turns) else -1.0
    return complex(sign * _polynomial(_COSINE, rest * rest), -sign * rest * _polynomial(_SINE, rest * rest))


@inline
def _evaluate(
    out: Array,
    psi: Array,
    line: int,
    along: Array,
    across: Array,
    form: Array,
    linear: float,
    three_halves: float,
    extra: Array,
) -> None:
    p, q = across[0, line], across[1, line]
    curvature = form[0, 0]
    slope = 2 * (form[0, 1] * p + form[0, 2] * q)
    offset = form[1, 1] * p * p + 2 * form[1, 2] * p * q + form[2, 2] * q * q
    row = min(line, len(extra) - 1)
    for k in range(len(along)):
        density = psi[line, k].real ** 2 + psi[line, k].imag ** 2
        out[k] = (curvature * along[k] + slope) * along[k] + offset + linear * density + extra[row, k]
    if three_halves != 0:
        for k in range(len(along)):
            density = psi[line, k].real ** 2 + psi[line, k].imag ** 2
            out[k] += three_halves * density * math.sqrt(density)


@kernel(f"c16[:, ::1], {_FUNCTION}")
def apply_phase(
    psi: Array, along: Array, across: Array, form: Array, linear: float, three_halves: float, extra: Array
) -> None:
    """psi *= exp(-i function)"""
    angle = np.empty(len(along))
    for line in range(across.shape[1]):
        _evaluate(angle, psi, line, along, across, form, linear, three_halves, extra)
        for k in range(len(along)):
            psi[line, k] *= _turn_back(angle[k])


@kernel(f"f8[:, ::1], c16[:, ::1], {_FUNCTION}", sums=True)
def add_values(
    out: Array, psi: Array, along: Array, across: Array, form: Array, linear: float, three_halves: float, extra: Array
) -> float:
    """out += function, unless `out` is empty. Returns sum(function * rho)."""
    values = np.empty(len(along))
    total = 0.0
    for line in range(across.shape[1]):
        _evaluate(values, psi, line, along, across, form, linear, three_halves, extra)
        for k in range(len(along)):
            total += values[k] * (psi[line, k].real ** 2 + psi[line, k].imag ** 2)
        if len(out):
            for k in range(len(along)):
                out[line, k] += values[k]
    return total


def add_multiple(total: Array, weight: float, values: Array | float) -> None:
    """total += weight * values, without a temporary if `values` is as large as `total`."""
    values = np.asarray(values)
    if values.shape == total.shape and values.dtype == total.dtype and values.flags.carray:
        _add_multiple(total, weight, values)
    else:
        total += weight * values


@kernel("f8[:, ::1], f8, f8[:, ::1]")
def _add_multiple(total: Array, weight: float, values: Array) -> None:
    for line in range(total.shape[0]):
        for k in range(total.shape[1]):
            total[line, k] += weight * values[line, k]
