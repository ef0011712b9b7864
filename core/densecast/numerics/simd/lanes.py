"""Eight doubles that kernels treat as one number.

`Lanes` is an LLVM vector. LLVM turns it into whatever the CPU has (one AVX-512 register, two of AVX2, four
of NEON), so there is one code path everywhere. Lanes mix only in `total` and `shuffle`.
Everything here works in compiled code only.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from densecast.numerics.kernels import Kernel, subroutine

WIDTH = 8
Lanes = Any

_cgutils: Any = cgutils  # untyped

# Callers do not pass an intrinsic's first argument, which its type hints do not know.
intrinsic: Callable[[Kernel], Kernel] = extending.intrinsic

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_POSITIONS = ir.VectorType(ir.IntType(32), WIDTH)


class _LanesType(types.Type):
    """Numba's type for a vector of eight doubles."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Numba's data model for lanes: one LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)  # type: ignore[no-untyped-call]


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, with each plain number repeated in every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _lanes:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, _DOUBLES(ir.Undefined), _POSITIONS([0] * WIDTH))
        vectors.append(value)
    return vectors


def _emit(build: Any, *argument_types: Any) -> tuple[Any, Any]:
    """The signature and code of an operation that `build(builder, *vectors)` writes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_vectors(context, builder, signature, values))

    return _lanes(*argument_types), generate


def _llvm(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(vectors))
    function = _cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, vectors)


def _define_arithmetic(instruction: str, *symbols: Any) -> None:
    def result_type(left: Any, right: Any) -> Any:
        known = all(kind == _lanes or isinstance(kind, types.Number) for kind in (left, right))
        return _lanes if known and _lanes in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # "contract" lets a product and a sum become one fused instruction.
        vectors = _vectors(context, builder, signature, values)
        return getattr(builder, instruction)(*vectors, flags=("contract",))

    for symbol in symbols:
        type_callable(symbol)(lambda _: result_type)
        for kinds in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
            lower_builtin(symbol, *kinds)(generate)  # type: ignore[no-untyped-call]


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    index = [
        context.cast(builder, value, index_kind, types.intp)
        for index_kind, value in zip(index_kinds, _cgutils.unpack_tuple(builder, values[1]), strict=True)
    ]
    offset, lengths = index[0], _cgutils.unpack_tuple(builder, array.shape)
    for position, length in zip(index[1:], lengths[1:], strict=False):
        offset = builder.add(builder.mul(offset, length), position)
    if len(index) < kind.ndim:
        # Knowing the last axis's length saves a multiplication, and a register, for each address.
        offset = builder.mul(offset, offset.type(WIDTH))
    element = builder.gep(array.data, [offset], inbounds=True, source_etype=ir.DoubleType())
    return builder.bitcast(element, _DOUBLES.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The eight numbers from `array[index]` on. The last index may be left out if that axis is the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_DOUBLES)

    return (_lanes(array, index), generate) if _holds_lanes(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write eight numbers, starting at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, _lanes), generate) if _holds_lanes(array) else None


@intrinsic
def accumulate(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Add to the eight numbers that start at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        before = builder.load(address, align=8, typ=_DOUBLES)
        builder.store(builder.fadd(before, values[2], flags=("contract",)), address, align=8)
        return context.get_dummy_value()

    return (types.none(array, index, _lanes), generate) if _holds_lanes(array) else None


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """One number in every lane."""
    return _emit(lambda builder, vector: vector, number)


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _emit(lambda builder, vector: _llvm(builder, "sqrt", vector), value)


@intrinsic
def where_less(typing: Any, left: Any, right: Any, if_less: Any, otherwise: Any) -> Any:
    """`if_less` in the lanes where left < right, and `otherwise` in the rest (those with a NaN too)."""

    def build(builder: Any, *vectors: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", vectors[0], vectors[1]), vectors[2], vectors[3])

    return _emit(build, left, right, if_less, otherwise)


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes, by halves."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for half in (4, 2, 1):
            swapped = _POSITIONS([lane ^ half for lane in range(WIDTH)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, swapped))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_lanes), generate


def shuffle(*positions: int) -> Kernel:
    """An operation that picks these lanes from two vectors laid end to end."""

    def pick(typing: Any, left: Any, right: Any) -> Any:
        return _emit(lambda builder, *both: builder.shuffle_vector(*both, _POSITIONS(positions)), left, right)

    return intrinsic(pick)


@intrinsic
def first_lane(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(values[0], ir.IntType(32)(0))

    return types.float64(_lanes), generate


@intrinsic
def _exponent(typing: Any, value: Any) -> Any:
    """k, of a positive value = m 2^k with m in [1, 2)."""

    def build(builder: Any, vector: Any) -> Any:
        biased = builder.lshr(builder.bitcast(vector, _INTEGERS), _INTEGERS([52] * WIDTH))
        return builder.sitofp(builder.sub(biased, _INTEGERS([1023] * WIDTH)), _DOUBLES)

    return _emit(build, value)


@intrinsic
def _mantissa(typing: Any, value: Any) -> Any:
    """m, of a positive value = m 2^k with m in [1, 2)."""

    def build(builder: Any, vector: Any) -> Any:
        fraction = builder.and_(builder.bitcast(vector, _INTEGERS), _INTEGERS([2**52 - 1] * WIDTH))
        return builder.bitcast(builder.or_(fraction, _INTEGERS([1023 << 52] * WIDTH)), _DOUBLES)

    return _emit(build, value)


@subroutine
def log(value: Lanes) -> Lanes:
    """The natural logarithm, to rounding error; NaN unless the value is a positive, normal, finite number.

    LLVM's own calls the C library once a lane. This one sums log m = 2 atanh((m - 1) / (m + 1)).
    """
    mantissa = _mantissa(value)
    halved = where_less(mantissa, math.sqrt(2.0), 0.0, 1.0)
    mantissa *= 1.0 - 0.5 * halved
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = splat(0.0)
    for power in range(21, 0, -2):
        series = series * (ratio * ratio) + 2.0 / power
    result = series * ratio + (_exponent(value) + halved) * math.log(2.0)
    return where_less(2.3e-308, value, where_less(value, math.inf, result, math.nan), math.nan)
