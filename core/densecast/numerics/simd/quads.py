"""Four doubles that kernels treat as one number, for work that runs out of registers with eight.

AVX2 has room for eight `Lanes`, and a product of matrices needs nine sums in flight. Quads are loaded from
flat arrays by their number, so quad k is the doubles from 4 k on. All this works in compiled code only.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from densecast.numerics.simd.lanes import intrinsic

QUAD = 4
Quad = Any

_cgutils: Any = cgutils  # untyped
_DOUBLES = ir.VectorType(ir.DoubleType(), QUAD)


class _QuadType(types.Type):
    """Numba's type for a vector of four doubles."""

    def __init__(self) -> None:
        super().__init__(name="Quad")


_quad = _QuadType()


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    """Numba's data model for a quad: one LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)  # type: ignore[no-untyped-call]


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _quad:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), QUAD)([0] * QUAD))


def _define_arithmetic(instruction: str, *symbols: Any) -> None:
    def result_type(left: Any, right: Any) -> Any:
        known = all(kind == _quad or isinstance(kind, types.Number) for kind in (left, right))
        return _quad if known and _quad in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = (_vector(context, builder, *each) for each in zip(signature.args, values, strict=True))
        return getattr(builder, instruction)(*vectors, flags=("contract",))

    for symbol in symbols:
        type_callable(symbol)(lambda _: result_type)
        for kinds in ((_quad, _quad), (_quad, types.Number), (types.Number, _quad)):
            lower_builtin(symbol, *kinds)(generate)  # type: ignore[no-untyped-call]


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(
        builder.bitcast(data, _DOUBLES.as_pointer()), [index], inbounds=True, source_etype=_DOUBLES
    )


def _holds_quads(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def get(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_DOUBLES)

    return (_quad(array, index), generate) if _holds_quads(array) else None


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a quad, or one number four times."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _vector(context, builder, signature.args[2], values[2])
        builder.store(vector, _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if _holds_quads(array) else None


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """One number in all four places."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _vector(context, builder, signature.args[0], values[0])

    return _quad(number), generate


@intrinsic
def root(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(_cgutils.get_or_insert_function(builder.module, kind, "llvm.sqrt.v4f64"), values)

    return _quad(_quad), generate


@intrinsic
def negative_part(typing: Any, value: Any) -> Any:
    """min(value, 0)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero = _DOUBLES([0.0] * QUAD)
        return builder.select(builder.fcmp_ordered("<", values[0], zero), values[0], zero)

    return _quad(_quad), generate
