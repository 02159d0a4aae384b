"""Arithmetic and comparisons on a catalogue's columns, which are never `eval`ed."""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns

MAX_EXPRESSION_CHARACTERS = 500

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_CONDITIONS: dict[type, Callable[..., Any]] = _ARITHMETIC | {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: np.equal,  # unlike ==, these refuse to compare text with numbers
    ast.NotEq: np.not_equal,
    ast.And: lambda *parts: reduce(np.logical_and, parts),
    ast.Or: lambda *parts: reduce(np.logical_or, parts),
    ast.Not: np.logical_not,
    ast.Mod: operator.mod,
    ast.BitAnd: lambda a, b: _bits(a) & _bits(b),
    ast.BitOr: lambda a, b: _bits(a) | _bits(b),
}


@dataclass(frozen=True)
class Expression:
    """The columns that a formula needs, and the function that takes their values by index."""

    columns: tuple[int, ...]
    evaluate: Callable[[Mapping[int, np.ndarray]], Any]
    text: str = ""  # as it is shown to the user


def expression(text: str | int, table: Columns, key: str, advice: str) -> Expression:
    """Read the job's `key`: a column's name or number, or a formula. "select" may also compare."""
    if not isinstance(text, str) or table.find(text) is not None:
        column = table.index(text, key)
        return Expression((column,), operator.itemgetter(column), table.title(column))
    if len(text) > MAX_EXPRESSION_CHARACTERS:
        raise InputError(f"`{key}` is longer than {MAX_EXPRESSION_CHARACTERS} characters")
    try:
        tree = ast.parse(text.strip(), mode="eval").body
        return replace(_compiled(tree, table, key), text=text.strip())
    except (SyntaxError, OverflowError, KeyError):
        raise InputError(f"`{key}` = {text!r} is not {advice}; {table.listing()}") from None


def _compiled(node: ast.expr, table: Columns, key: str) -> Expression:
    op: ast.AST
    match node:
        case ast.Name() | ast.Subscript():
            column = table.index(ast.unparse(node), key)
            return Expression((column,), operator.itemgetter(column))
        case ast.Constant(value=int() | str() as exact) if key == "select":
            return Expression((), lambda _: np.array(exact))
        case ast.Constant(value=int() | float() as value):
            number = np.float64(value)
            return Expression((), lambda _: number)
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
            nodes = [left, right]
        case ast.Compare(left, signs, others):  # a < b < c
            links = zip([left, *others], signs, others, strict=False)
            op, nodes = ast.And(), [ast.Compare(a, [sign], [b]) for a, sign, b in links]
        case ast.UnaryOp(op, operand):
            nodes = [operand]
        case ast.BoolOp(op, nodes):
            pass
        case _:
            raise SyntaxError
    apply = (_CONDITIONS if key == "select" else _ARITHMETIC)[type(op)]
    parts = [_compiled(part, table, key) for part in nodes]
    columns = tuple(column for part in parts for column in part.columns)
    return Expression(columns, lambda values: apply(*[part.evaluate(values) for part in parts]))


def _bits(values: np.ndarray) -> np.ndarray:
    """A text file's flags are floats. Other floats mean that `a > 1 & b > 2` lacks brackets."""
    if values.dtype.kind == "f" and np.any(values % 1):
        raise TypeError
    return values if values.dtype.kind == "b" else values.astype(np.int64)
