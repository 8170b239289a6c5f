"""Neighbouring floats as one numba value, so that kernels are sure to get vector instructions.

A value has `LANES` floats, or a whole `BAND`. LLVM maps it to whatever registers the machine has.
Arrays must be contiguous.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from ..._types import Array
from ..primitives import BAND, LANES
from ._loops import inlined
from ._prefetch import intrinsic, prefetch_line


class LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"phgraph_lanes_{width}")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _vector(kind.width))


def _vector(width: int) -> Any:
    return ir.VectorType(ir.DoubleType(), width)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _vector(width).as_pointer())


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, mask)


def _multiply_add(builder: Any, *values: Any) -> Any:
    kind = ir.FunctionType(_vector(LANES), [_vector(LANES)] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
    return builder.call(function, values)


def _load_of(width: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        """array[index : index + width]."""

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_pointer(context, builder, array, values[0], values[1], width), align=8)

        return LanesType(width)(array, types.int64), build

    return load


def _splat_of(width: int) -> Any:
    @intrinsic
    def splat(typing: Any, number: Any) -> Any:
        """The number in every lane."""

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            empty = ir.Constant(_vector(width), None)
            first = builder.insert_element(empty, values[0], ir.IntType(32)(0))
            return _pick(builder, first, [0] * width)

        return LanesType(width)(types.float64), build

    return splat


load, load_band = _load_of(LANES), _load_of(BAND)
splat, splat_band = _splat_of(LANES), _splat_of(BAND)


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, array, values[0], values[1], lanes.width)
        builder.store(values[2], pointer, align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, lanes), build


@intrinsic
def add(typing: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda context, builder, signature, values: builder.fadd(*values)


@intrinsic
def multiply(typing: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda context, builder, signature, values: builder.fmul(*values)


@intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values), *values)

    return a(a, b), build


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _multiply_add(builder, *values)

    return a(a, b, c), build


@inlined
def prefetch(array: Array, index: int) -> None:
    """Ask for array[index : index + 16] to be brought near; an index out of range is harmless."""
    prefetch_line(array, index)
    prefetch_line(array, index + 8)


@intrinsic
def add_flips(typing: Any, total: Any, x: Any, weights: Any, offset: Any, flips: Any) -> Any:
    """total[j] + Σ_f weights[offset + 16 f + j] · x[j ^ f], over the bits f set in `flips`.

    Flips of the two high bits only rename registers, so one shuffle serves four values of f.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, start, bits = cgutils.alloca_once_value(builder, values[0]), values[3], values[4]

        def any_of(mask: int) -> Any:
            return builder.if_then(
                cgutils.is_not_null(builder, builder.and_(bits, bits.type(mask)))
            )

        for low in range(4):
            with any_of(0x1111 << low):
                shuffled = _pick(builder, values[1], [j ^ low for j in range(LANES)])
                for high in range(0, LANES, 4):
                    with any_of(1 << high + low):
                        index = builder.add(start, start.type(LANES * (high + low)))
                        rates = builder.load(
                            _pointer(context, builder, weights, values[2], index, LANES), align=8
                        )
                        lanes = _pick(builder, shuffled, [j ^ high for j in range(LANES)])
                        builder.store(
                            _multiply_add(builder, rates, lanes, builder.load(result)), result
                        )
        return builder.load(result)

    return total(total, x, weights, types.int64, types.int64), build
