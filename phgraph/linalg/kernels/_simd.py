"""Neighbouring floats as one numba value, so that kernels are sure to get vector instructions.

A value has a fixed number of floats, its *lanes*, and the arithmetic operators work lane by lane.
LLVM maps it to whatever registers the machine has. Arrays must be contiguous.
"""

import operator
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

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
    vector = ir.VectorType(context.get_data_type(kind.dtype), width)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, mask)


def _spread(builder: Any, number: Any, width: int) -> Any:
    first = builder.insert_element(ir.Constant(_vector(width), None), number, ir.IntType(32)(0))
    return _pick(builder, first, [0] * width)


def load_of(width: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        """array[index : index + width], of floats or of unsigned integers."""

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = _pointer(context, builder, array, values[0], values[1], width)
            lanes = builder.load(pointer, align=array.dtype.bitwidth // 8)
            return lanes if array.dtype == types.float64 else builder.uitofp(lanes, _vector(width))

        return LanesType(width)(array, types.int64), build

    return load


def splat_of(width: int) -> Any:
    @intrinsic
    def splat(typing: Any, number: Any) -> Any:
        """The number in every lane."""

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _spread(builder, values[0], width)

        return LanesType(width)(types.float64), build

    return splat


load, load_band = load_of(LANES), load_of(BAND)
splat, splat_band = splat_of(LANES), splat_of(BAND)


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, array, values[0], values[1], lanes.width)
        builder.store(values[2], pointer, align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, lanes), build


@intrinsic
def stream(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store` at the start of a cache line, which is then neither read first nor kept."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, array, values[0], values[1], lanes.width)
        hint = builder.module.add_metadata([ir.IntType(32)(1)])
        builder.store(values[2], pointer, align=64).set_metadata("nontemporal", hint)
        return context.get_dummy_value()

    return types.void(array, types.int64, lanes), build


@intrinsic
def end_streaming(typing: Any) -> Any:
    """Make what this thread has streamed visible to the others."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.void(), build


def _define(operation: Any, instruction: str) -> None:
    """Teach numba an operator on two values, or on a value and a float for all its lanes."""

    def kind_of(a: Any, b: Any) -> Any:
        kinds = {a, b} - {types.float64}
        kind = kinds.pop() if len(kinds) == 1 else None
        return kind if isinstance(kind, LanesType) else None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = signature.return_type.width
        a, b = (v if v.type == _vector(width) else _spread(builder, v, width) for v in values)
        return getattr(builder, instruction)(a, b)

    type_callable(operation)(lambda context: kind_of)
    for kinds in ((LanesType, LanesType), (LanesType, types.float64), (types.float64, LanesType)):
        lower_builtin(operation, *kinds)(build)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def where_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, and `otherwise` in the rest."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return a(a, b, then, otherwise), build


@intrinsic
def sum_of_lanes(typing: Any, lanes: Any) -> Any:
    """From the first to the last."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = (builder.extract_element(values[0], ir.IntType(32)(j)) for j in range(lanes.width))
        return reduce(builder.fadd, terms)

    return types.float64(lanes), build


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
                        term = builder.fmul(rates, lanes)
                        builder.store(builder.fadd(builder.load(result), term), result)
        return builder.load(result)

    return total(total, x, weights, types.int64, types.int64), build
