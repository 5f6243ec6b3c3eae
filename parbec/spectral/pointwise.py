"""Fused kernels for a real function of position and density on a tile of lines.

With r = (along[k], across[0, line], across[1, line]) and rho = abs(psi)**2, the function is

    r @ form @ r + linear * rho + three_halves * rho**1.5 + extra

`extra` has a row for each line, or one row for all.
"""

import math

import numpy as np

from parbec.core.arrays import Array
from parbec.core.compiled import inline, kernel
from parbec.spectral.pairs import load, store, times_parts

_FUNCTION = "f8[::1], f8[:, :], f8[:, ::1], f8, f8, f8[:, ::1]"


# For |x| up to pi, exp(-ix) is (a - ib) / (a + ib) to rounding, with a even and b odd in x: the Pade approximant of
# degree 11. Its 12 coefficients fit the 16 registers of AVX2, unlike the 20 of a sine and a cosine.
_PADE = [(-1) ** (power // 2) * math.comb(11, power) / math.perm(22, power) for power in range(12)]
_EVEN, _ODD = tuple(_PADE[-2::-2]), tuple(_PADE[::-2])
# For argument reduction, 2 pi is split into a short head, whose integer multiples are exact, and a tail.
_TAU_HEAD = float(np.float32(math.tau))
_TAU_TAIL = (math.tau - _TAU_HEAD) - math.sin(math.tau)


@inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inline
def _phase_factors(real: Array, imag: Array) -> None:
    """Set real + i imag = exp(-i angle), for the angles in `real`. Loops without calls or branches vectorise."""
    for k in range(len(real)):
        turns = np.rint(real[k] * (1 / math.tau))
        x = real[k] - turns * _TAU_HEAD - turns * _TAU_TAIL
        real[k], imag[k] = _polynomial(_EVEN, x * x), x * _polynomial(_ODD, x * x)
    for k in range(len(real)):
        a, b = real[k], imag[k]
        inverse = 1 / (a * a + b * b)
        real[k], imag[k] = (a * a - b * b) * inverse, -2 * a * b * inverse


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
    """out = the function on one line"""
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
    n = len(along)
    real, imag = np.empty(n), np.empty(n)
    for line in range(across.shape[1]):
        _evaluate(real, psi, line, along, across, form, linear, three_halves, extra)
        _phase_factors(real, imag)
        for k in range(0, n - 1, 2):
            store(psi, line * n + k, times_parts(load(psi, line * n + k), real, imag, k))
        if n % 2:
            psi[line, -1] *= complex(real[-1], imag[-1])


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


@kernel("f8[:, ::1], c16[:, ::1], f8, b1")
def add_density(rows: Array, lines: Array, weight: float, overwrite: bool) -> None:
    """rows += weight * abs(lines)**2. With `overwrite` the rows are set instead, and padded with zeros."""
    n = lines.shape[1]
    for line in range(lines.shape[0]):
        if overwrite:
            for k in range(n):
                rows[line, k] = weight * (lines[line, k].real ** 2 + lines[line, k].imag ** 2)
            rows[line, n:] = 0
        else:
            for k in range(n):
                rows[line, k] += weight * (lines[line, k].real ** 2 + lines[line, k].imag ** 2)


def add_multiples(totals: Array, weights: Array, values: Array | float) -> None:
    """totals[j] += weights[j] * values, without a temporary array if `values` has the full shape."""
    values = np.asarray(values)
    is_whole = values.shape == totals.shape[1:] and values.dtype == totals.dtype and values.flags.carray
    for total, weight in zip(totals, weights.tolist(), strict=True):
        if weight and is_whole:
            _add_multiple(total, weight, values)
        elif weight:
            total += weight * values


@kernel("f8[:, ::1], f8, f8[:, ::1]")
def _add_multiple(total: Array, weight: float, values: Array) -> None:
    for line in range(total.shape[0]):
        for k in range(total.shape[1]):
            total[line, k] += weight * values[line, k]
