"""Asking for nodes before they are needed. A walk otherwise spends much of its time waiting."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpicov.jit import inline
from mpicov.simd.lanes import address
from mpicov.survey.tree import Forest


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to load the cache line of array.flat[index], which need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, word = address(context, builder, signature, values, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, word(0), word(3), word(1)])  # to read, as data

    return types.void(array, index), generate


@inline
def prefetch_below(forest: Forest, tracer: int, index: int) -> None:
    """Ask for the eight nodes that lie three levels below one."""
    root = forest.roots[tracer]
    first = root + 8 * (index - root + 1) - 1
    for k in range(0, 9, 2):  # a cache line holds two
        _prefetch(forest.nodes, first + k)
