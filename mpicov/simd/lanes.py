"""Eight float32 numbers as one numba value, so that the inner loops are vector code by design.

Arithmetic, comparisons, `abs`, `math.sqrt` and `round_down` act lane by lane and accept plain
numbers too, so one formula serves both a point and eight points. LLVM maps the lanes onto
whatever vector unit the CPU has. Loads and stores index a C-contiguous array as if it were flat,
and are not checked.
"""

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


class _VectorType(types.Type):
    def __init__(self, name: str, layout: ir.VectorType) -> None:
        self.layout = layout
        super().__init__(name)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, vector.layout)


_lanes = _VectorType("lanes", _FLOATS)
_mask = _VectorType("mask", ir.VectorType(ir.IntType(1), WIDTH))


def round_down(x: Lanes) -> Lanes:
    """Return the floor, in the type of x."""
    return np.floor(x)


@overload(round_down)
def _round_number_down(x):  # type: ignore[no-untyped-def]  # numba compares the annotations
    return (lambda x: np.floor(x)) if isinstance(x, types.Float) else None


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, _VectorType):
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _define(function: Callable, result: Any, emit: Callable, *, arity: int = 2) -> None:
    """Make `function` of lanes compile to the instruction `emit(builder, *operands)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    unary = intrinsic(lambda _, a: (result(a), generate))
    binary = intrinsic(lambda _, a, b: (result(a, b), generate))

    def choose_unary(a):  # type: ignore[no-untyped-def]
        return (lambda a: unary(a)) if a == _lanes else None

    def choose_binary(a, b):  # type: ignore[no-untyped-def]
        return (lambda a, b: binary(a, b)) if {a, b} & {_lanes, _mask} else None

    options = {"forceinline": True, "_nrt": False}
    overload(function, jit_options=options)(choose_unary if arity == 1 else choose_binary)


def _arithmetic(name: str) -> Callable:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _choice(sign: str) -> Callable:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _call(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _builtin(name: str) -> Callable:
    return lambda builder, a: _call(builder, f"llvm.{name}.v{WIDTH}f32", a)


_define(operator.add, _lanes, _arithmetic("fadd"))
_define(operator.sub, _lanes, _arithmetic("fsub"))
_define(operator.mul, _lanes, _arithmetic("fmul"))
_define(operator.truediv, _lanes, _arithmetic("fdiv"))
_define(operator.lt, _mask, _comparison("<"))
_define(operator.gt, _mask, _comparison(">"))
_define(operator.ge, _mask, _comparison(">="))
_define(operator.and_, _mask, lambda builder, a, b: builder.and_(a, b))
_define(min, _lanes, _choice("<"))
_define(max, _lanes, _choice(">"))
_define(abs, _lanes, _builtin("fabs"), arity=1)
_define(math.sqrt, _lanes, _builtin("sqrt"), arity=1)
_define(round_down, _lanes, _builtin("floor"), arity=1)


def _address(context: Any, builder: Any, signature: Any, values: Any, layout: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [index]), layout.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return array.flat[index : index + WIDTH] of a float32 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _address(context, builder, signature, values, _FLOATS)
        return builder.load(pointer, align=4, typ=_FLOATS)

    return (_lanes(array, index), generate) if array.dtype == types.float32 else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set array.flat[index : index + WIDTH] of a float32 or int32 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _spread(context, builder, signature.args[2], values[2])
        if array.dtype == types.int32:
            vector = builder.fptosi(vector, _INTEGERS)
        builder.store(vector, _address(context, builder, signature, values, vector.type), align=4)

    fits = array.dtype in (types.float32, types.int32)
    return (types.void(array, index, value), generate) if fits else None


@intrinsic
def gather(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    """Return array.flat[index + offsets] of a float32 array, for whole numbers in the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, signature, values, ir.FloatType())
        offsets, result = builder.fptosi(values[2], _INTEGERS), _FLOATS(None)
        for lane in map(ir.IntType(32), range(WIDTH)):
            pointer = builder.gep(start, [builder.extract_element(offsets, lane)])
            result = builder.insert_element(result, builder.load(pointer), lane)
        return result

    return (_lanes(array, index, offsets), generate) if array.dtype == types.float32 else None


@intrinsic
def fill(_: Any, number: Any) -> Any:
    """Return the number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, number, values[0])

    return _lanes(number), generate


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """Return a in the lanes where the mask holds, and b in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return builder.select(*(_spread(context, builder, *pair) for pair in pairs))

    return _lanes(mask, a, b), generate


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """Return the mask as an integer, with lane 0 in the lowest bit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), generate


@intrinsic
def _permute(_: Any, orders: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _address(context, builder, signature, values, _INTEGERS)
        order, result = builder.load(pointer, align=4, typ=_INTEGERS), _FLOATS(None)
        if "+avx2" in context.codegen().magic_tuple()[2]:  # LLVM does not find this by itself
            return _call(builder, "llvm.x86.avx2.permps", values[2], order)
        for lane in map(ir.IntType(32), range(WIDTH)):
            taken = builder.extract_element(values[2], builder.extract_element(order, lane))
            result = builder.insert_element(result, taken, lane)
        return result

    return _lanes(orders, index, value), generate


@intrinsic
def transpose(_: Any, array: Any, index: Any) -> Any:
    """Transpose, in place, the WIDTH × WIDTH block of float32 that starts at array.flat[index]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        layout = ir.VectorType(ir.FloatType(), WIDTH**2)
        pointer = _address(context, builder, signature, values, layout)
        block = builder.load(pointer, align=4, typ=layout)
        order = np.arange(WIDTH**2).reshape(WIDTH, WIDTH).T.ravel().tolist()
        shuffle = ir.VectorType(ir.IntType(32), WIDTH**2)(order)
        builder.store(builder.shuffle_vector(block, block, shuffle), pointer, align=4)

    return types.void(array, index), generate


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
