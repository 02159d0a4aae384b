"""Eight float32 numbers as one numba value, so that the inner loops are vector code by design.

Arithmetic, comparisons, `abs`, `math.sqrt` and `round_down` act lane by lane and accept plain
numbers too, so one formula serves both a point and eight points. LLVM maps the lanes onto
whatever vector unit the CPU has. Loads and stores index a C-contiguous array as if it were flat,
and are not checked.

`load` and `fill` make eight lanes, and those of `wide` sixteen. Everything that takes lanes keeps
their number and their precision.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from mpicov.jit import inline

WIDTH = 8

Lanes = Any  # eight numbers, or one number that stands for all eight

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_ELEMENTS = {
    types.boolean: ir.IntType(1),
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
}


class _VectorType(types.Type):
    def __init__(self, number: types.Type, width: int) -> None:
        self.number, self.width = number, width
        self.layout = ir.VectorType(_ELEMENTS[number], width)
        super().__init__(f"lanes({width} x {number})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, vector.layout)


@functools.cache
def vector_type(number: types.Type, width: int) -> _VectorType:
    """Return the numba type of `width` lanes of float32, float64 or boolean."""
    return _VectorType(number, width)


_lanes = vector_type(types.float32, WIDTH)


def _common(*kinds: Any) -> Any:
    """Return the one type of the operands that are lanes, or None."""
    vectors = {kind for kind in kinds if isinstance(kind, _VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _mask(*kinds: Any) -> Any:
    return vector_type(types.boolean, _common(*kinds).width)


def round_down(x: Lanes) -> Lanes:
    """Return the floor, in the type of x."""
    return np.floor(x)


@overload(round_down)
def _round_number_down(x):  # type: ignore[no-untyped-def]  # numba compares the annotations
    return (lambda x: np.floor(x)) if isinstance(x, types.Float) else None


def in_every_lane(context: Any, builder: Any, kind: Any, value: Any, vector: Any) -> Any:
    """Emit a number, of numba type `kind`, as lanes of type `vector`. Lanes pass unchanged."""
    if isinstance(kind, _VectorType):
        return value
    number = context.cast(builder, value, kind, vector.number)
    first = builder.insert_element(vector.layout(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.width)(None))


def define(function: Callable, emit: Callable, *, result: Any = _common, arity: int = 2) -> None:
    """Make `function` of lanes compile to the instruction `emit(builder, *operands)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, vector = zip(signature.args, values, strict=True), _common(*signature.args)
        return emit(builder, *(in_every_lane(context, builder, *pair, vector) for pair in pairs))

    unary = intrinsic(lambda _, a: (result(a)(a), generate))
    binary = intrinsic(lambda _, a, b: (result(a, b)(a, b), generate))

    def choose_unary(a):  # type: ignore[no-untyped-def]
        return (lambda a: unary(a)) if _common(a) else None

    def choose_binary(a, b):  # type: ignore[no-untyped-def]
        return (lambda a, b: binary(a, b)) if _common(a, b) else None

    options = {"forceinline": True, "_nrt": False}
    overload(function, jit_options=options)(choose_unary if arity == 1 else choose_binary)


def _arithmetic(name: str) -> Callable:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _choice(sign: str) -> Callable:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def call(builder: Any, name: str, *operands: Any) -> Any:
    """Emit a call of an LLVM intrinsic, whose result has the type of its first operand."""
    kind = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def builtin(name: str) -> Callable:
    """Return the `emit` of one of LLVM's functions of one vector."""
    return lambda builder, a: call(
        builder, f"llvm.{name}.v{a.type.count}{a.type.element.intrinsic_name}", a
    )


def has_feature(context: Any, feature: str) -> bool:
    """Whether the CPU that is compiled for has these instructions, such as "avx2"."""
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


define(operator.add, _arithmetic("fadd"))
define(operator.sub, _arithmetic("fsub"))
define(operator.mul, _arithmetic("fmul"))
define(operator.truediv, _arithmetic("fdiv"))
define(operator.lt, _comparison("<"), result=_mask)
define(operator.gt, _comparison(">"), result=_mask)
define(operator.ge, _comparison(">="), result=_mask)
define(operator.and_, lambda builder, a, b: builder.and_(a, b))
define(min, _choice("<"))
define(max, _choice(">"))
define(abs, builtin("fabs"), arity=1)
define(math.sqrt, builtin("sqrt"), arity=1)
define(round_down, builtin("floor"), arity=1)


def address(context: Any, builder: Any, signature: Any, values: Any, layout: Any) -> Any:
    """Emit a pointer to array.flat[index], for an intrinsic that starts with these arguments."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [index]), layout.as_pointer())


def loader(width: int) -> Any:
    """Return the `load` of that many lanes."""

    def load(_: Any, array: Any, index: Any) -> Any:
        """Return array.flat[index : index + width] of a float32 or float64 array."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            layout = signature.return_type.layout
            pointer = address(context, builder, signature, values, layout)
            return builder.load(pointer, align=4, typ=layout)

        fits = isinstance(array.dtype, types.Float)
        return (vector_type(array.dtype, width)(array, index), generate) if fits else None

    return intrinsic(load)


def filler(width: int) -> Any:
    """Return the `fill` of that many lanes."""
    vector = vector_type(types.float32, width)

    def fill(_: Any, number: Any) -> Any:
        """Return the number in every lane, as float32."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return in_every_lane(context, builder, number, values[0], vector)

        return vector(number), generate

    return intrinsic(fill)


load, fill = loader(WIDTH), filler(WIDTH)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the lanes from array.flat[index] on, in an array of their type or of int32."""
    kind = _common(value) or _lanes

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = in_every_lane(context, builder, signature.args[2], values[2], kind)
        if array.dtype == types.int32:
            vector = builder.fptosi(vector, ir.VectorType(ir.IntType(32), kind.width))
        builder.store(vector, address(context, builder, signature, values, vector.type), align=4)

    fits = array.dtype in (kind.number, types.int32)
    return (types.void(array, index, value), generate) if fits else None


@intrinsic
def gather(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    """Return array.flat[index + offsets] of a float32 array, for whole numbers in the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = address(context, builder, signature, values, ir.FloatType())
        steps = builder.fptosi(values[2], ir.VectorType(ir.IntType(32), offsets.width))
        result = offsets.layout(None)
        for lane in map(ir.IntType(32), range(offsets.width)):
            pointer = builder.gep(start, [builder.extract_element(steps, lane)])
            result = builder.insert_element(result, builder.load(pointer), lane)
        return result

    return (offsets(array, index, offsets), generate) if array.dtype == types.float32 else None


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """Return a in the lanes where the mask holds, and b in the others."""
    vector = _common(a, b) or vector_type(types.float32, mask.width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return builder.select(*(in_every_lane(context, builder, *pair, vector) for pair in pairs))

    return vector(mask, a, b), generate


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """Return the mask as an integer, with lane 0 in the lowest bit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), generate


@intrinsic
def _permute(_: Any, orders: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = address(context, builder, signature, values, _INTEGERS)
        order, result = builder.load(pointer, align=4, typ=_INTEGERS), _FLOATS(None)
        if has_feature(context, "avx2"):  # LLVM does not find this by itself
            return call(builder, "llvm.x86.avx2.permps", values[2], order)
        for lane in map(ir.IntType(32), range(WIDTH)):
            taken = builder.extract_element(values[2], builder.extract_element(order, lane))
            result = builder.insert_element(result, taken, lane)
        return result

    return (_lanes(orders, index, value), generate) if value == _lanes else None


_KEPT = np.arange(2**WIDTH)[:, None] >> np.arange(WIDTH) & 1
_KEPT_FIRST = np.argsort(-_KEPT, axis=1, kind="stable").astype(np.int32)
_KEPT_COUNT = _KEPT.sum(axis=1)


@inline
def append(array: np.ndarray, size: int, value: Lanes, kept: int) -> int:
    """Write the lanes whose bits are set at array[size:], and return the new size."""
    store(array, size, _permute(_KEPT_FIRST, kept * WIDTH, value))
    return size + _KEPT_COUNT[kept]


def padded(size: int) -> int:
    """Round up to whole vectors."""
    return -(-size // WIDTH) * WIDTH


def aligned(values: np.ndarray) -> np.ndarray:
    """Return a float32 copy that starts on a cache line, so that no vector straddles two."""
    memory = np.empty(values.size + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    copy = memory[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy
