"""SIMD helpers for kernels: a pair of neighbouring complex numbers in one vector register.

Otherwise the compiler separates real and imaginary parts and interleaves them again, which without AVX-512 costs more
than the arithmetic. Indices count complex numbers through a contiguous array, and are not checked.
"""

import operator
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_VECTOR, _HALF = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.DoubleType(), 2)
_FUSED = ("contract",)


class _PairType(types.Type):  # type: ignore[misc]
    pass


_PAIR = _PairType("Pair")
register_model(_PairType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any = _VECTOR) -> Any:
    """The LLVM pointer to array.flat[index], as a pointer to the type `vector`."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffled(builder: Any, vector: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), 4), list(lanes)))


def _product(builder: Any, pair: Any, real: Any, imag: Any) -> Any:
    """The product of a pair with two complex factors. `real` and `imag` hold each part of the factors twice."""
    crossed = builder.fmul(_shuffled(builder, pair, (1, 0, 3, 2)), imag, flags=_FUSED)
    straight = builder.fmul(pair, real, flags=_FUSED)
    less, more = builder.fsub(straight, crossed, flags=_FUSED), builder.fadd(straight, crossed, flags=_FUSED)
    return builder.shuffle_vector(less, more, ir.Constant(ir.VectorType(ir.IntType(32), 4), [0, 5, 2, 7]))


@intrinsic
def load(_context: Any, array: Any, _index: Any) -> Any:
    """The pair array.flat[index : index + 2]."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, array, *arguments), align=8)

    return _PAIR(array, types.intp), generate


@intrinsic
def store(_context: Any, array: Any, _index: Any, _pair: Any) -> Any:
    """array.flat[index : index + 2] = pair"""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], address(context, builder, array, *arguments[:2]), align=8)

    return types.void(array, types.intp, _PAIR), generate


@intrinsic
def swapped(_context: Any, _pair: Any) -> Any:
    """The pair in reverse order."""
    return _PAIR(_PAIR), lambda _c, builder, _s, arguments: _shuffled(builder, arguments[0], (2, 3, 0, 1))


@intrinsic
def times_parts(_context: Any, _pair: Any, real: Any, _imag: Any, _index: Any) -> Any:
    """pair * (real + 1j * imag)[index : index + 2]"""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        halves = (address(context, builder, real, array, arguments[3], _HALF) for array in arguments[1:3])
        parts = (_shuffled(builder, builder.load(half, align=8), (0, 0, 1, 1)) for half in halves)
        return _product(builder, arguments[0], *parts)

    return _PAIR(_PAIR, real, real, types.intp), generate


@type_callable(operator.add)
@type_callable(operator.mul)
def _type_of_result(_context: Any) -> Any:
    return lambda left, right: _PAIR if left == right == _PAIR else None


@lower_builtin(operator.add, _PAIR, _PAIR)
def _add(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return builder.fadd(*arguments, flags=_FUSED)


@lower_builtin(operator.mul, _PAIR, _PAIR)
def _multiply(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    parts = (_shuffled(builder, arguments[1], lanes) for lanes in ((0, 0, 2, 2), (1, 1, 3, 3)))
    return _product(builder, arguments[0], *parts)
