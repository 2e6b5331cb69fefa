"""Eight numbers that kernels add, multiply and compare as one, in the processor's vector unit.

A variance recursion must wait for yesterday, so it cannot be vectorised over time. It can over
parameters: eight points of a likelihood then cost about as much as one. numba has no vector type,
and its own vectoriser gives up on such loops, so this module teaches it one.

Everything here exists only inside kernels.
"""

# mypy: disable-error-code="misc, untyped-decorator"

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from app.core.numerics.arrays import Floats

WIDTH = 8

Lanes = Any
"""WIDTH floats. A plain number in an expression stands for WIDTH copies of itself."""
Strip = Any
"""Lanes in a row, by any whole index, negative ones too. Nothing checks the bounds."""

_FLOATS, _BITS, _FLAGS = (
    ir.VectorType(each, WIDTH) for each in (ir.DoubleType(), ir.IntType(64), ir.IntType(1))
)
_BYTES = 8 * WIDTH


class _VectorType(types.Type):
    pass


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _FLAGS if kind.name == "flags" else _FLOATS)


_lanes, _flags = _VectorType("lanes"), _VectorType("flags")
_strip = types.CPointer(_lanes)


def _spread(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with each plain number copied into every lane."""
    spread = []
    for kind, value in zip(signature.args, arguments, strict=True):
        if not isinstance(kind, _VectorType):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        spread.append(value)
    return spread


def _define(operation: Any, result: _VectorType, emit: Callable[..., Any]) -> None:
    @infer_global(operation)
    class _Typing(AbstractTemplate):
        def generic(self, args: tuple[Any, ...], kws: Any) -> Any:
            is_known = all(kind == _lanes or isinstance(kind, types.Number) for kind in args)
            return result(*args) if is_known and _lanes in args else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_spread(context, builder, signature, arguments))

    for kinds in product((_VectorType, types.Number), repeat=2):
        if _VectorType in kinds:
            lower_builtin(operation, *kinds)(lower)


for _name, _emit in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _operation in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_operation, _lanes, getattr(ir.IRBuilder, _emit))
_define(operator.lt, _flags, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.gt, _flags, lambda builder, a, b: builder.fcmp_ordered(">", a, b))


def _primitive(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_spread(context, builder, signature, arguments))

    return result(*kinds), lower


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        kind, full_name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [x])

    return emit


def _each(number: int) -> Any:
    return _BITS([number] * WIDTH)


@intrinsic
def same(_: Any, number: Any) -> Lanes:
    """The lanes that all hold `number`."""
    return _primitive(_lanes, (number,), lambda _, x: x)


@intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Lanes:
    """In each lane, `yes` if the condition holds there and otherwise `no`."""
    return _primitive(_lanes, (condition, yes, no), ir.IRBuilder.select)


@intrinsic
def sqrt(_: Any, x: Any) -> Lanes:
    """The square root of each lane."""
    return _primitive(_lanes, (x,), _llvm("sqrt"))


@intrinsic
def rough_inverse_root(_: Any, x: Any) -> Lanes:
    """1 / sqrt(x) in single precision."""

    def emit(builder: Any, x: Any) -> Any:
        singles = ir.VectorType(ir.FloatType(), WIDTH)
        kind, name = ir.FunctionType(singles, [singles]), f"llvm.sqrt.v{WIDTH}f32"
        root = cgutils.get_or_insert_function(builder.module, kind, name)
        found = builder.call(root, [builder.fptrunc(x, singles)])
        return builder.fpext(builder.fdiv(singles([1.0] * WIDTH), found), _FLOATS)

    return _primitive(_lanes, (x,), emit)


@intrinsic
def size_of(_: Any, x: Any) -> Lanes:
    """The absolute value of each lane."""
    return _primitive(_lanes, (x,), _llvm("fabs"))


@intrinsic
def nearest_whole(_: Any, x: Any) -> Lanes:
    """Each lane, rounded to the nearest whole number."""
    return _primitive(_lanes, (x,), _llvm("rint"))


@intrinsic
def power_of_two(_: Any, whole: Any) -> Lanes:
    """2 to the power of each lane, which must be a whole number from -1022 to 1023."""

    def emit(builder: Any, x: Any) -> Any:
        # Beside 2^52 a float has no room for a fraction, so its last bits are the whole number.
        bits = builder.bitcast(builder.fadd(x, _FLOATS([2.0**52 + 1023] * WIDTH)), _BITS)
        return builder.bitcast(builder.shl(bits, _each(52)), _FLOATS)

    return _primitive(_lanes, (whole,), emit)


@intrinsic
def exponent_of(_: Any, x: Any) -> Lanes:
    """The whole part of the base-2 logarithm of a positive number; over 1023 for any other."""

    def emit(builder: Any, x: Any) -> Any:
        exponent = builder.sub(builder.lshr(builder.bitcast(x, _BITS), _each(52)), _each(1023))
        return builder.sitofp(
            builder.trunc(exponent, ir.VectorType(ir.IntType(32), WIDTH)), _FLOATS
        )

    return _primitive(_lanes, (x,), emit)


@intrinsic
def mantissa_of(_: Any, x: Any) -> Lanes:
    """A positive number over 2 to the power of its `exponent_of`: from 1 up to 2."""

    def emit(builder: Any, x: Any) -> Any:
        fraction = builder.and_(builder.bitcast(x, _BITS), _each(2**52 - 1))
        return builder.bitcast(builder.or_(fraction, _each(1023 << 52)), _FLOATS)

    return _primitive(_lanes, (x,), emit)


@intrinsic
def lane(_: Any, x: Any, index: Any) -> Any:
    """The number in lane `index` of x."""
    return types.float64(x, index), lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def with_lane(_: Any, x: Any, index: Any, number: Any) -> Lanes:
    """A copy of x with `number` in lane `index`."""

    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return _lanes(x, index, types.float64), lower


@intrinsic
def after(_: Any, strip: Any, count: Any) -> Strip:
    """The strip that starts `count` places further on."""
    return _strip(strip, types.intp), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


@intrinsic
def strip_of(_: Any, room: Any) -> Strip:
    """A strip of lanes over the memory from `room_for`, which Python must keep alive meanwhile."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, whole = context.make_array(room)(context, builder, arguments[0]), ir.IntType(64)
        address = builder.add(builder.ptrtoint(array.data, whole), whole(_BYTES - 1))
        return builder.inttoptr(builder.and_(address, whole(-_BYTES)), _FLOATS.as_pointer())

    return _strip(room), lower


def room_for(count: int) -> Floats:
    """Memory for a strip of `count` lanes, with slack to align them."""
    return np.empty((count + 1) * WIDTH)
