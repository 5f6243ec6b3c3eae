"""Copying lines of a field into the rows of a tile, and back.

A field is viewed as (before, n, after), with its lines along the middle axis and numbered in memory order. In NumPy:

    lines = field.transpose(0, 2, 1).reshape(-1, n)[first : first + count]
    tile[:count, :n] = lines[:, order] * sign
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from parbec.core.arrays import Array
from parbec.core.compiled import inline, kernel
from parbec.spectral.pairs import address

_SIGNATURES = [f"{kind}[:, ::1], {kind}[:, :, ::1], i8, i8, i8[::1], f8[::1], i8[:, ::1]" for kind in ("c16", "f8")]
_AHEAD = 8  # the prefetch distance, in points along a line


def as_lines(array: Array, axis: int) -> Array:
    """A view of `array` with the shape (before, n, after), whose middle axis is `axis`."""
    return array.reshape(math.prod(array.shape[:axis]), array.shape[axis], math.prod(array.shape[axis + 1 :]))


def runs_of(order: Array, sign: Array) -> Array:
    """An order of points as runs of constant stride and sign. Each row is (place, start, step, size, sign)."""
    runs: list[list[int]] = []
    for place, (index, factor) in enumerate(zip(order.tolist(), sign.tolist(), strict=True)):
        _, start, step, size, last_factor = runs[-1] if runs else [0] * 5
        if factor == last_factor and (size == 1 or index == start + size * step):
            runs[-1][2:4] = (index - start) // size, size + 1
        else:
            runs.append([place, index, 1, 1, int(factor)])
    return np.array(runs)


def line_count(field: Array) -> int:
    """The number of lines in a field from `as_lines`."""
    return int(field.shape[0] * field.shape[2])


@intrinsic
def _assign(_context: Any, target: Any, _i: Any, source: Any, _j: Any, _factor: Any) -> Any:
    """target.flat[i] = factor * source.flat[j], moving a complex number as one vector rather than as two halves."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), target.dtype.bitwidth // 64)
        factor = ir.Constant(vector, None)
        for lane in range(vector.count):
            factor = builder.insert_element(factor, arguments[4], ir.IntType(32)(lane))
        value = builder.load(address(context, builder, source, arguments[2], arguments[3], vector), align=8)
        place = address(context, builder, target, arguments[0], arguments[1], vector)
        builder.store(builder.fmul(value, factor), place, align=8)

    return types.void(target, types.intp, source, types.intp, types.float64), generate


@intrinsic
def _prefetch(_context: Any, array: Any, _index: Any) -> Any:
    """Start fetching array.flat[index]. This is only a hint, so the index may lie outside the array."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer = address(context, builder, array, arguments[0], arguments[1], ir.IntType(8))
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(hint, [pointer, word(0), word(2), word(1)])  # for reading, into level 2, as data

    return types.void(array, types.intp), generate


@inline
def _move(loading: bool, tile: Array, i: int, field: Array, j: int, factor: float) -> None:
    if loading:
        _assign(tile, i, field, j, factor)
    else:
        _assign(field, j, tile, i, factor)


@inline
def _copy_along(loading: bool, tile: Array, field: Array, first: int, count: int, runs: Array) -> None:
    """Copy lines that are contiguous in memory."""
    length, pitch = field.shape[1], tile.shape[1]
    lines = field.reshape(len(field), length)
    for row in range(count):
        for run in range(len(runs)):
            place, start, step, size, sign = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3], runs[run, 4]
            if step == 1 and sign == 1:
                here, there = tile[row, place : place + size], lines[first + row, start : start + size]
                source, target = (there, here) if loading else (here, there)
                for k in range(size):
                    target[k] = source[k]
            else:
                i, j = row * pitch + place, (first + row) * length + start
                for k in range(size):
                    _move(loading, tile, i + k, field, j + k * step, float(sign))


@inline
def _copy_across(loading: bool, tile: Array, field: Array, first: int, count: int, order: Array, sign: Array) -> None:
    """Copy strided lines, whose neighbours are adjacent in memory."""
    _, length, after = field.shape
    pitch, blocked = tile.shape[1], length - length % 4
    row = 0
    while row < count:
        plane, column = divmod(first + row, after)
        run = min(count - row, after - column)
        start = plane * length * after + column
        # Four points at a time fill a cache line of the tile, while the field is read as four streams.
        for k in range(0, blocked, 4):
            j0, j1 = start + order[k] * after, start + order[k + 1] * after
            j2, j3 = start + order[k + 2] * after, start + order[k + 3] * after
            s0, s1, s2, s3 = sign[k], sign[k + 1], sign[k + 2], sign[k + 3]
            for line in range(run):
                # The streams are too short for the processor's own prefetcher.
                _prefetch(field, start + order[np.uintp(min(k + _AHEAD + (line & 3), length - 1))] * after + line)
                i = (row + line) * pitch + k
                _move(loading, tile, i, field, j0 + line, s0)
                _move(loading, tile, i + 1, field, j1 + line, s1)
                _move(loading, tile, i + 2, field, j2 + line, s2)
                _move(loading, tile, i + 3, field, j3 + line, s3)
        for k in range(blocked, length):
            for line in range(run):
                _move(loading, tile, (row + line) * pitch + k, field, start + order[k] * after + line, sign[k])
        row += run


@kernel(*_SIGNATURES)
def gather(tile: Array, field: Array, first: int, count: int, order: Array, sign: Array, runs: Array) -> None:
    """Copy `count` lines of a field into a tile. Rows that are longer than the lines are padded with zeros."""
    if field.shape[2] == 1:
        _copy_along(True, tile, field, first, count, runs)
    else:
        _copy_across(True, tile, field, first, count, order, sign)
    for row in range(count):
        tile[row, field.shape[1] :] = 0


@kernel(*_SIGNATURES)
def scatter(tile: Array, field: Array, first: int, count: int, order: Array, sign: Array, runs: Array) -> None:
    """Copy `count` rows of a tile into a field. Rows that are longer than the lines are cropped."""
    if field.shape[2] == 1:
        _copy_along(False, tile, field, first, count, runs)
    else:
        _copy_across(False, tile, field, first, count, order, sign)
