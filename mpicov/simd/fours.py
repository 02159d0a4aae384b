"""Rows of four float32, such as a point's x, y, z and weight, and their way into wide lanes."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mpicov.simd.lanes import address, loader, vector_type
from mpicov.simd.wide import WIDTH

_wide = vector_type(types.float32, WIDTH)
_ROWS = ir.VectorType(ir.FloatType(), 4 * WIDTH)
_PLACES = np.arange(4 * WIDTH)

load = loader(4)


def _shuffle(builder: Any, first: Any, second: Any, order: np.ndarray) -> Any:
    picks = ir.VectorType(ir.IntType(32), len(order))(order.ravel().tolist())
    return builder.shuffle_vector(first, second, picks)


@intrinsic
def load_columns(_: Any, array: Any, index: Any) -> Any:
    """Return the four columns of the sixteen rows that start at array.flat[index]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = builder.load(address(context, builder, signature, values, _ROWS), align=4, typ=_ROWS)
        columns = [_shuffle(builder, rows, rows, _PLACES[k::4]) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, columns)

    fits = array.dtype == types.float32
    return (types.UniTuple(_wide, 4)(array, index), generate) if fits else None


@intrinsic
def store_columns(_: Any, array: Any, index: Any, columns: Any) -> Any:
    """Undo `load_columns`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        a, b, c, d = (builder.extract_value(values[2], k) for k in range(4))
        halves = (_shuffle(builder, *pair, _PLACES[: 2 * WIDTH]) for pair in ((a, b), (c, d)))
        first, second = halves
        rows = _shuffle(builder, first, second, _PLACES.reshape(4, WIDTH).T.ravel())
        builder.store(rows, address(context, builder, signature, values, _ROWS), align=4)

    fits = array.dtype == types.float32 and columns == types.UniTuple(_wide, 4)
    return (types.void(array, index, columns), generate) if fits else None


@intrinsic
def gather_two(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    """Return `gather` at `index` and at `index + 1`, by one load for each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width, two = offsets.width, ir.DoubleType()
        start = address(context, builder, signature, values, ir.FloatType())
        steps = builder.fptosi(values[2], ir.VectorType(ir.IntType(32), width))
        both = ir.VectorType(two, width)(None)
        for lane in map(ir.IntType(32), range(width)):
            step = builder.zext(builder.extract_element(steps, lane), ir.IntType(64))
            pointer = builder.bitcast(builder.gep(start, [step]), two.as_pointer())
            both = builder.insert_element(both, builder.load(pointer, align=4, typ=two), lane)
        both = builder.bitcast(both, ir.VectorType(ir.FloatType(), 2 * width))
        halves = [_shuffle(builder, both, both, _PLACES[k : 2 * width : 2]) for k in range(2)]
        return context.make_tuple(builder, signature.return_type, halves)

    fits = array.dtype == types.float32
    return (types.UniTuple(offsets, 2)(array, index, offsets), generate) if fits else None
