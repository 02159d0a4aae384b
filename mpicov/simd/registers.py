"""Loops whose running sums must stay in the vector registers, written as LLVM instructions.

numba cannot unroll a loop over many lanes-valued variables, and would keep the sums in memory.
Arrays are C-contiguous float32, read as a flat list of vectors of sixteen, and are not checked.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpicov.jit import inline
from mpicov.simd.lanes import vector_type
from mpicov.simd.wide import WIDTH, native_width

# The lanes that are summed at a time, and the most rows. A row takes two of AVX-512's 32
# registers, two of AVX2's 16, or four of NEON's 32.
_LANES, _MAX_ROWS = (16, 12) if native_width() == 16 else (8, 5)
_INDEX = ir.IntType(64)


class Pass(NamedTuple):
    """One pass over `size` records of `stride` vectors. A record starts with x and y."""

    size: int
    stride: int
    factor: int  # where a record has c, and s after it
    turned: int  # where it gets the two parts of (c + i s)(x + i y)
    rows: int  # where it has the first of the rows P_k
    sums: int  # the first vector of the sums
    fresh: int  # 1 to start the sums from zero


class _Vectors:
    """While code is generated: [index, step] is the vector index + step, or a part of it."""

    def __init__(self, builder: Any, data: Any, lanes: int, part: Any = None) -> None:
        self.builder, self.layout = builder, ir.VectorType(ir.FloatType(), lanes)
        self.data = builder.gep(data, [builder.mul(part, _INDEX(lanes))]) if part else data

    def _pointer(self, index: Any, step: int) -> Any:
        start = self.builder.gep(self.data, [self.builder.mul(index, _INDEX(WIDTH))])
        pointer = self.builder.gep(start, [_INDEX(step * WIDTH)])
        return self.builder.bitcast(pointer, self.layout.as_pointer())

    def __getitem__(self, place: tuple[Any, int]) -> Any:
        return self.builder.load(self._pointer(*place), align=4, typ=self.layout)

    def __setitem__(self, place: tuple[Any, int], value: Any) -> None:
        self.builder.store(value, self._pointer(*place), align=4)


def _data(context: Any, builder: Any, signature: Any, values: Any, argument: int) -> Any:
    return context.make_array(signature.args[argument])(context, builder, values[argument]).data


def _emit_pass(
    builder: Any, records: _Vectors, sums: _Vectors, at: Any, n_rows: int, n_parts: int, leads: bool
) -> None:
    def fused(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))

    totals = [cgutils.alloca_once(builder, sums.layout) for _ in range(n_rows * n_parts)]
    fresh, one = cgutils.is_true(builder, at.fresh), sums.layout([1.0] * _LANES)
    for n, total in enumerate(totals):
        builder.store(builder.select(fresh, sums.layout(None), sums[at.sums, n]), total)
    with cgutils.for_range(builder, at.size) as loop:
        record = builder.mul(loop.index, at.stride)
        factors = [records[builder.add(record, at.factor), part] for part in range(n_parts)]
        for k in range(n_rows):
            row = one if leads and k == 0 else records[builder.add(record, at.rows), k]
            for factor, total in zip(factors, totals[n_parts * k :], strict=False):
                builder.store(fused(row, factor, builder.load(total)), total)
        if leads and n_rows > 1:
            (c, s), x, y = factors, records[record, 0], records[record, 1]
            turned = builder.add(record, at.turned)
            records[turned, 0] = fused(c, x, builder.fneg(builder.fmul(s, y)))
            records[turned, 1] = fused(c, y, builder.fmul(s, x))
    for n, total in enumerate(totals):
        sums[at.sums, n] = builder.load(total)


def _adder(n_parts: int, *, leads: bool) -> Any:
    """Return a pass over up to _MAX_ROWS rows, for a real factor (one part) or a complex one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arrays = [_data(context, builder, signature, values, n) for n in (0, 1)]
        at = Pass(*cgutils.unpack_tuple(builder, values[2]))
        with cgutils.for_range(builder, _INDEX(WIDTH // _LANES)) as part:
            records, sums = (_Vectors(builder, data, _LANES, part.index) for data in arrays)
            done = builder.append_basic_block()
            switch = builder.switch(values[3], done)
            for n_rows in range(1, _MAX_ROWS + 1):
                switch.add_case(_INDEX(n_rows), case := builder.append_basic_block())
                builder.position_at_end(case)
                _emit_pass(builder, records, sums, at, n_rows, n_parts, leads)
                builder.branch(done)
            builder.position_at_end(done)

    @intrinsic
    def add(_: Any, records: Any, sums: Any, at: Any, n_rows: Any) -> Any:
        return types.void(records, sums, at, types.int64), generate

    return add


_real, _leading, _complex = _adder(1, leads=False), _adder(2, leads=True), _adder(2, leads=False)


@inline
def _from_row(at: Pass, k: int, n_parts: int) -> Pass:
    rows, sums = at.rows + k, at.sums + n_parts * k
    return Pass(at.size, at.stride, at.factor, at.turned, rows, sums, at.fresh)


@inline
def add_real(records: np.ndarray, sums: np.ndarray, at: Pass, n_rows: int) -> None:
    """Add Σ c P_k over the records to the k-th sum, for each k < n_rows."""
    for k in range(0, n_rows, _MAX_ROWS):
        _real(records, sums, _from_row(at, k, 1), min(n_rows - k, _MAX_ROWS))


@inline
def add_complex(records: np.ndarray, sums: np.ndarray, at: Pass, n_rows: int) -> None:
    """Add Σ c P_k and Σ s P_k to the sums 2k and 2k + 1. P_0 is taken to be 1.

    With more than one row, also write (c + i s)(x + i y) for the next pass.
    """
    _leading(records, sums, at, min(n_rows, _MAX_ROWS))
    for k in range(_MAX_ROWS, n_rows, _MAX_ROWS):
        _complex(records, sums, _from_row(at, k, 2), min(n_rows - k, _MAX_ROWS))


@intrinsic
def totals(_: Any, array: Any, index: Any, stride: Any) -> Any:
    """Return in lane n the sum of the lanes of the vector index + n × stride."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = _Vectors(builder, _data(context, builder, signature, values, 0), WIDTH)
        places = (builder.add(values[1], builder.mul(values[2], _INDEX(n))) for n in range(WIDTH))
        vectors = [source[place, 0] for place in places]
        order = ir.VectorType(ir.IntType(32), WIDTH)
        for step in (1, 2, 4, 8):  # each merges two vectors, by adding lanes `step` apart
            low = [WIDTH + lane - step if lane & step else lane for lane in range(WIDTH)]
            picks = order(low), order([lane + step for lane in low])
            vectors = [
                builder.fadd(*(builder.shuffle_vector(a, b, pick) for pick in picks))
                for a, b in zip(vectors[::2], vectors[1::2], strict=True)
            ]
        return vectors[0]

    return vector_type(types.float32, WIDTH)(array, types.int64, types.int64), generate
