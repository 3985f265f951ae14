"""Four doubles at a time, or a block of 32-bit integers, inside kernels.

LLVM does not vectorise the tree kernel's loop by itself, as it holds an inner loop and several minimum reductions.
These intrinsics emit portable vector instructions and keep IEEE arithmetic. Indices are flat and unchecked.
They use only Numba's documented API for extensions, as they have no fallback.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
BLOCK = 32
_INTEGERS = ir.VectorType(ir.IntType(32), BLOCK)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_Lanes)(_LanesModel)
_lanes = _Lanes()


def _lane(position: int) -> Any:
    return ir.Constant(ir.IntType(32), position)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _least(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.as_pointer())
        return builder.load(pointer, align=8)

    return _lanes(array, types.intp), emit


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.as_pointer())
        builder.store(arguments[2], pointer, align=8)

    return types.none(array, types.intp, _lanes), emit


def _scatter(typing: Any, array: Any, index: Any, value: Any, stride: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _address(context, builder, signature, arguments)
        for position in range(LANES):
            builder.store(builder.extract_element(arguments[2], _lane(position)), pointer)
            pointer = builder.gep(pointer, [arguments[3]])

    return types.none(array, types.intp, _lanes, types.intp), emit


def _splat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for position in range(LANES):
            vector = builder.insert_element(vector, arguments[0], _lane(position))
        return vector

    return _lanes(types.float64), emit


def _spread(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments))
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for position in range(LANES):
            vector = builder.insert_element(vector, value, _lane(position))
        return vector

    return _lanes(array, types.intp), emit


def _lowest(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], _lane(position)) for position in range(LANES))
        return _least(builder, _least(builder, a, b), _least(builder, c, d))

    return types.float64(_lanes), emit


def _summed(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], _lane(position)) for position in range(LANES))
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    return types.float64(_lanes), emit


def _if_at_least(typing: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">=", arguments[0], arguments[1]), arguments[2], arguments[3])

    return _lanes(_lanes, _lanes, _lanes, _lanes), emit


def _relax(typing: Any, target: Any, at: Any, source: Any, start: Any, weight: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        to, origin = (
            builder.bitcast(_address(context, builder, signature, arguments[k:]), _INTEGERS.as_pointer())
            for k in (0, 2)
        )
        blank = ir.Constant(_INTEGERS, ir.Undefined)
        one = builder.insert_element(blank, builder.trunc(arguments[4], _INTEGERS.element), _lane(0))
        weights = builder.shuffle_vector(one, blank, ir.Constant(_INTEGERS, None))
        new, old = builder.add(builder.load(origin, align=4), weights), builder.load(to, align=4)
        builder.store(builder.select(builder.icmp_signed("<", new, old), new, old), to, align=4)

    return types.none(target, types.intp, target, types.intp, types.int64), emit


def _binary(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    def typer(typing: Any, a: Any, b: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda context, builder, signature, arguments: instruction(builder, *arguments)

    return intrinsic(typer)


def _define(symbol: Any, instruction: Callable[[Any, Any, Any], Any]) -> None:
    def result_type(a: Any, b: Any) -> Any:
        return _lanes if a == b == _lanes else None

    type_callable(symbol)(lambda context: result_type)
    lower_builtin(symbol, _lanes, _lanes)(lambda context, builder, signature, both: instruction(builder, *both))


load = intrinsic(_load)
store = intrinsic(_store)
scatter = intrinsic(_scatter)
splat = intrinsic(_splat)
summed = intrinsic(_summed)
spread = intrinsic(_spread)
"""One entry of an array, by its flat position, in every lane."""
lowest = intrinsic(_lowest)
if_at_least = intrinsic(_if_at_least)
relax = intrinsic(_relax)
"""Lower a block of one array of 32-bit integers to a block of another plus a weight, wherever that is less."""
least = _binary(_least)
greatest = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
