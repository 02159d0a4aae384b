"""Weights from a catalogue's columns: a survey's recipe, or arithmetic that is never `eval`ed."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns

MAX_EXPRESSION_CHARACTERS = 500

_EBOSS = "WEIGHT_SYSTOT * WEIGHT_CP * WEIGHT_NOZ * WEIGHT_FKP"
PRESETS = {
    "boss": {
        "data": "WEIGHT_SYSTOT * (WEIGHT_CP + WEIGHT_NOZ - 1) * WEIGHT_FKP",
        "randoms": "WEIGHT_FKP",
    },
    "eboss": {"data": _EBOSS, "randoms": _EBOSS},
    "desi": {"data": "WEIGHT * WEIGHT_FKP", "randoms": "WEIGHT * WEIGHT_FKP"},
    "none": {"data": "1", "randoms": "1"},
}
WEIGHT_LIKE = re.compile(
    r"weight|wgt|wght|fkp|^w(ts?|ei|\d+|[_ -].*|sys.*|tot.*|comp|cp|noz|rf|fc)?$|_wt?$", re.I
)

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}

_Values = Mapping[int, np.ndarray]


@dataclass(frozen=True)
class Recipe:
    """The columns that a weight needs, and the function that takes them by index."""

    columns: tuple[int, ...]
    evaluate: Callable[[_Values], Any]


def recipe(weight: str | int, table: Columns, role: str) -> Recipe:
    """Return the recipe for a column's name or number, a preset, or an expression."""
    if isinstance(weight, str) and weight.strip().lower() in PRESETS:
        weight = PRESETS[weight.strip().lower()][role]
    if not isinstance(weight, str) or table.find(weight) is not None:
        column = table.index(weight, "weight")
        return Recipe((column,), operator.itemgetter(column))
    if len(weight) > MAX_EXPRESSION_CHARACTERS:
        raise InputError(f"`weight` is longer than {MAX_EXPRESSION_CHARACTERS} characters")
    try:
        return _compiled(ast.parse(weight.strip(), mode="eval").body, table)
    except (SyntaxError, OverflowError):
        raise InputError(
            f"`weight` = {weight!r} is not a preset ({', '.join(PRESETS)}), a column, or columns "
            f"and numbers joined by + - * / ** and brackets; {table.listing()}"
        ) from None


def default_weight(table: Columns) -> str:
    """Return the weight of named columns when it is beyond doubt: a recipe is never guessed."""
    likely = [name for name in table.names if WEIGHT_LIKE.search(name)]
    if not likely:
        return "none"
    if len(likely) == 1 and likely[0].lower() in ("w", "wt", "weight", "weights"):
        return likely[0]
    raise InputError(
        f"it has the weight columns {', '.join(likely)}, so set `weight`: to a preset "
        f'({", ".join(PRESETS)}), a column, or an expression such as "{" * ".join(likely[-2:])}"'
    )


def _compiled(node: ast.expr, table: Columns) -> Recipe:
    match node:
        case ast.Name(id=name):
            column = table.index(name, "weight")
            return Recipe((column,), operator.itemgetter(column))
        case ast.Constant(value=int() | float() as value):
            number = np.float64(value)
            return Recipe((), lambda _: number)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            operands = [_compiled(left, table), _compiled(right, table)]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            operands = [_compiled(operand, table)]
        case _:
            raise SyntaxError
    apply = _OPERATORS[type(node.op)]
    columns = tuple(column for part in operands for column in part.columns)
    return Recipe(columns, lambda values: apply(*[part.evaluate(values) for part in operands]))
