"""Several runs in one number, so that one kernel source compiles for one run or for many.

Under numba a lane value is LLVM's vector of WIDTH doubles, which LLVM splits to fit the processor.
Arithmetic and comparisons act on each lane alone, so no run can change another's result. Every
function here also takes a plain float, as a single lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from tbsim.arrays import Array

WIDTH = 8
DTYPE = np.dtype(f"V{8 * WIDTH}")
Lanes = Any
"""A float, or WIDTH of them."""
Mask = Any
"""A bool, or WIDTH of them."""
VECTOR, _FLAGS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(1), WIDTH)
_INDEX = ir.IntType(64)


def zeros(width: int, *shape: int) -> Array:
    """An array of lane values. Vector loads need it aligned."""
    if width == 1:
        return np.zeros(shape)
    size = math.prod(shape) * DTYPE.itemsize
    raw = np.zeros(size + DTYPE.itemsize, np.uint8)
    return np.ndarray(shape, DTYPE, raw, -raw.ctypes.data % DTYPE.itemsize)


def as_floats(array: Array) -> Array:
    """An array of lane values as floats, with the lanes on one more axis."""
    return array[..., None].view(float)


class LanesType(types.Type):  # type: ignore[misc]
    """numba's type of a lane value. A number converts to it, with a copy in each lane."""

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number | types.Boolean) else None


class MaskType(types.Type):  # type: ignore[misc]
    """numba's type of a comparison of lane values."""


LANES, MASK = LanesType("Lanes"), MaskType("Mask")
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
register_model(MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


@lower_cast(types.Boolean, LanesType)  # type: ignore[untyped-decorator]
@lower_cast(types.Number, LanesType)  # type: ignore[untyped-decorator]
def _broadcast(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Any, count: int, given: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Teach numba a function of `count` operands, of which at least one has the type `given`."""

    def of_one(a: Any) -> Any:
        return result(given) if a == given else None

    def of_two(a: Any, b: Any) -> Any:
        return result(given, given) if given in (a, b) else None

    type_callable(function)(lambda _: of_one if count == 1 else of_two)
    lower_builtin(function, *[type(given)] * count)(lambda _, b, __, args: emit(b, *args))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        suffix = f"v{WIDTH}f64" if value.type == VECTOR else "f64"
        kind = ir.FunctionType(value.type, [value.type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
        return builder.call(function, [value])

    return emit


def _define_operators() -> None:
    for name, code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            _define(
                function,
                2,
                LANES,
                LANES,
                lambda b, x, y, c=code: getattr(b, c)(x, y, flags=["contract"]),
            )
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define(
            getattr(operator, name), 2, LANES, MASK, lambda b, x, y, s=sign: b.fcmp_ordered(s, x, y)
        )
    _define(operator.ne, 2, LANES, MASK, lambda b, x, y: b.fcmp_unordered("!=", x, y))
    for name, code in {"and_": "and_", "iand": "and_", "or_": "or_", "ior": "or_"}.items():
        _define(getattr(operator, name), 2, MASK, MASK, lambda b, x, y, c=code: getattr(b, c)(x, y))
    _define(operator.invert, 1, MASK, MASK, lambda b, x: b.xor(x, _FLAGS([1] * WIDTH)))
    _define(operator.neg, 1, LANES, LANES, lambda b, x: b.fneg(x))
    _define(abs, 1, LANES, LANES, _llvm("fabs"))


_define_operators()


def _primitive(typed: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(typed)  # type: ignore[no-any-return]


def _common(*kinds: Any) -> Any:
    return LANES if LANES in kinds or MASK in kinds else types.float64


def _emitting(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda _, builder, __, args: emit(builder, *args)


@_primitive
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """a in the lanes of the mask, and b in the others."""
    kind = _common(mask, a, b)
    return kind(mask, kind, kind), _emitting(ir.IRBuilder.select)


@_primitive
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The greater in each lane; b if either is NaN."""
    kind = _common(a, b)
    return kind(kind, kind), _emitting(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


@_primitive
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The lesser in each lane; b if either is NaN."""
    kind = _common(a, b)
    return kind(kind, kind), _emitting(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


@_primitive
def sqrt(_: Any, value: Any) -> Any:
    """The square root in each lane."""
    return _common(value)(_common(value)), _emitting(_llvm("sqrt"))


@_primitive
def exp(_: Any, value: Any) -> Any:
    """The exponential in each lane."""
    return _common(value)(_common(value)), _emitting(_llvm("exp"))


@_primitive
def anywhere(_: Any, mask: Any) -> Any:
    """Whether the mask holds in any lane."""

    def emit(builder: Any, flags: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(flags, bits), bits(0))

    return types.boolean(mask), _emitting(emit if mask == MASK else lambda _, flag: flag)


@_primitive
def width_of(_: Any, value: Any) -> Any:
    """The number of lanes."""
    count = WIDTH if value in (LANES, MASK) else 1
    return types.intp(value), lambda context, *_: context.get_constant(types.intp, count)


@_primitive
def lanes_to_visit(_: Any, mask: Any) -> Any:
    """How many lanes a loop must visit to meet all those of the mask: 0 if there are none."""

    def emit(builder: Any, flags: Any) -> Any:
        if mask != MASK:
            return builder.zext(flags, _INDEX)
        bits = builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), _INDEX)
        return builder.sub(_INDEX(_INDEX.width), builder.ctlz(bits, ir.IntType(1)(0)))

    return types.int64(mask), _emitting(emit)


@_primitive
def get(_: Any, value: Any, lane: Any) -> Any:
    """One lane of a value or of a mask."""
    if value not in (LANES, MASK):
        return value(value, types.intp), _emitting(lambda _, x, __: x)
    kind = types.float64 if value == LANES else types.boolean
    return kind(value, types.intp), _emitting(ir.IRBuilder.extract_element)


@_primitive
def put(_: Any, value: Any, lane: Any, number: Any) -> Any:
    """The value with a number in one of its lanes."""

    def emit(builder: Any, old: Any, index: Any, new: Any) -> Any:
        return builder.insert_element(old, new, index) if value == LANES else new

    return value(value, types.intp, types.float64), _emitting(emit)


@_primitive
def in_lane(_: Any, array: Any, lane: Any) -> Any:
    """One lane of an array of lane values, as an array of floats that shares its memory."""
    if array.dtype != LANES:
        return array(array, types.intp), _emitting(lambda _, values, __: values)
    kind = types.Array(types.float64, array.ndim, "A")

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        whole, part = (
            context.make_array(array)(context, builder, args[0]),
            context.make_array(kind)(context, builder),
        )
        first = builder.gep(builder.bitcast(whole.data, ir.DoubleType().as_pointer()), [args[1]])
        context.populate_array(
            part, data=first, shape=whole.shape, strides=whole.strides, itemsize=8, meminfo=None
        )
        return part._getvalue()

    return kind(array, types.intp), emit
