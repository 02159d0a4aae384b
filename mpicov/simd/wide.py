"""Sixteen lanes: one register of AVX-512, two of AVX2, or four of NEON.

The number is the same on every CPU, so that unlike nodes can share one layout of the points.
The operators, `store`, `gather`, `where` and `bits` of `lanes` serve these lanes too.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from mpicov.jit import inline
from mpicov.simd import lanes
from mpicov.simd.lanes import Lanes, address, call, gather, has_feature, vector_type

WIDTH = 16
# The entries of a table that `look_up` can hold in registers.
SMALL_TABLE = 128

_lanes = vector_type(types.float32, WIDTH)
_FLOATS, _INTEGERS = _lanes.layout, ir.VectorType(ir.IntType(32), WIDTH)

load, fill = lanes.loader(WIDTH), lanes.filler(WIDTH)


def native_width() -> int:
    """Return how many float32 one register holds, on the CPU that numba compiles for."""
    context = cpu_target.target_context
    return 16 if has_feature(context, "avx512f") else 8 if has_feature(context, "avx") else 4


def nearest(x: Lanes) -> Lanes:
    """Return the nearest whole number, in the type of x."""
    return np.rint(x)


lanes.define(nearest, lanes.builtin("rint"), arity=1)


@intrinsic
def single(_: Any, value: Any) -> Any:
    """Return float64 lanes rounded to float32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fptrunc(values[0], _FLOATS)

    return _lanes(value), generate


@intrinsic
def rough_inverse_root(_: Any, value: Any) -> Any:
    """Return 1 / √x within 2⁻¹⁴ of itself."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if has_feature(context, "avx512f"):  # to 14 bits
            every = ir.IntType(WIDTH)(-1)
            return call(builder, "llvm.x86.avx512.rsqrt14.ps.512", values[0], values[0], every)
        return builder.fdiv(_FLOATS([1.0] * WIDTH), lanes.builtin("sqrt")(builder, values[0]))

    return _lanes(value), generate


@inline
def inverse_root(x: Lanes) -> Lanes:
    """Return 1 / √x within 4 × 2⁻²⁴ of itself, by a step of Newton's method. At 0 it is NaN."""
    y = rough_inverse_root(x)
    return y * (1.5 - (x * y) * (0.5 * y))


@intrinsic
def _permute(_: Any, table: Any, index: Any, offsets: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = address(context, builder, signature, values, _FLOATS)
        rows = [
            builder.load(builder.gep(start, [ir.IntType(32)(row)]), align=4, typ=_FLOATS)
            for row in range(SMALL_TABLE // WIDTH)
        ]
        steps, name = builder.fptosi(values[2], _INTEGERS), "llvm.x86.avx512.vpermi2var.ps.512"
        found = [call(builder, name, rows[k], steps, rows[k + 1]) for k in range(0, len(rows), 2)]
        for bit in (32, 64):  # a permutation reads the five bits below these
            upper = builder.and_(steps, _INTEGERS([bit] * WIDTH))
            upper = builder.icmp_unsigned("!=", upper, _INTEGERS(None))
            found = [builder.select(upper, found[k + 1], found[k]) for k in range(0, len(found), 2)]
        return found[0]

    return _lanes(table, index, offsets), generate


_HAS_AVX512 = native_width() == 16


@inline
def small_look_up(table: np.ndarray, offsets: Lanes) -> Lanes:
    """Return table[offsets], rounded down, for a table of SMALL_TABLE float32."""
    if _HAS_AVX512:
        return _permute(table, 0, offsets)
    return gather(table, 0, offsets)


@inline
def look_up(table: np.ndarray, offsets: Lanes) -> Lanes:
    """Return table[offsets], rounded down, for a table of float32."""
    if len(table) == SMALL_TABLE:
        return small_look_up(table, offsets)
    return gather(table, 0, offsets)


@intrinsic
def _count_ones(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, values: builder.ctpop(values[0])


@intrinsic
def _kept_first(_: Any, value: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call(builder, "llvm.x86.avx512.mask.compress.v16f32", values[0], *values)

    return _lanes(value, mask), generate


@intrinsic
def _halves(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = ir.VectorType(ir.IntType(32), lanes.WIDTH)
        picks = (order(half.tolist()) for half in np.arange(WIDTH).reshape(2, -1))
        halves = [builder.shuffle_vector(values[0], values[0], pick) for pick in picks]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(vector_type(types.float32, lanes.WIDTH), 2)(value), generate


@inline
def append(array: np.ndarray, size: int, value: Lanes, mask: Lanes) -> int:
    """Write the lanes where the mask holds at array[size:], and return the new size.

    The array is of float32 or int32, and has room for all sixteen.
    """
    kept = lanes.bits(mask)
    if _HAS_AVX512:
        lanes.store(array, size, _kept_first(value, mask))
        return size + _count_ones(kept)
    low, high = _halves(value)
    return lanes.append(array, lanes.append(array, size, low, kept & 255), high, kept >> 8)


@inline
def scatter_add(
    sums: np.ndarray, cells: np.ndarray, at: int, weights: np.ndarray, factor: float
) -> None:
    """Do sums[cells[at + k]] += factor × weights[k] for the sixteen k in turn, in float64."""
    _scatter_add(cells, at, sums, weights, factor)


@intrinsic
def _scatter_add(_: Any, cells: Any, at: Any, sums: Any, weights: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        long, fused = ir.IntType(64), {"flags": ("contract",)}
        twos = address(context, builder, signature, values, long)
        target = context.make_array(sums)(context, builder, values[2]).data
        source = context.make_array(weights)(context, builder, values[3]).data
        for lane in range(0, WIDTH, 2):
            # Loads are the scarce instruction, so one brings two cells, the first in its low half.
            two = builder.load(builder.gep(twos, [long(lane // 2)]), align=4)
            halves = builder.and_(two, long(2**32 - 1)), builder.lshr(two, long(32))
            for k, cell in enumerate(halves, lane):
                pointer, weight = builder.gep(target, [cell]), builder.gep(source, [long(k)])
                term = builder.fmul(builder.load(weight), values[4], **fused)
                builder.store(builder.fadd(builder.load(pointer), term, **fused), pointer)

    return types.void(cells, at, sums, weights, types.float64), generate
