"""Weights from a catalogue's columns: a survey's recipe, or arithmetic that is never `eval`ed."""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns
from mpicov.formats.catalogues.names import is_no_weight

MAX_EXPRESSION_CHARACTERS = 500

_MOST_TRIED = 20  # columns that are read to see whether they could be weights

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
    text: str = ""  # the formula, as it is shown to the user


def recipe(weight: str | int, table: Columns, role: str) -> Recipe:
    """Return the recipe for a column's name or number, a preset, or an expression."""
    if isinstance(weight, str) and weight.strip().lower() in PRESETS:
        weight = PRESETS[weight.strip().lower()][role]
    if not isinstance(weight, str) or table.find(weight) is not None:
        column = table.index(weight, "weight")
        return Recipe((column,), operator.itemgetter(column), table.title(column))
    if len(weight) > MAX_EXPRESSION_CHARACTERS:
        raise InputError(f"`weight` is longer than {MAX_EXPRESSION_CHARACTERS} characters")
    try:
        compiled = _compiled(ast.parse(weight.strip(), mode="eval").body, table)
        return replace(compiled, text=weight.strip())
    except (SyntaxError, OverflowError):
        raise InputError(
            f"`weight` = {weight!r} is not a preset ({', '.join(PRESETS)}), a column, or columns "
            f"and numbers joined by + - * / ** and brackets; {table.listing()}"
        ) from None


def default_weight(table: Columns) -> str:
    """Return the weight of named columns when it is beyond doubt: a recipe is never guessed."""
    likely = [name for name in table.titles if WEIGHT_LIKE.search(name)]
    if not likely:
        return "none"
    if len(likely) == 1 and likely[0].lower() in ("w", "wt", "weight", "weights"):
        return likely[0]
    raise InputError(
        f"it has the weight columns {', '.join(likely)}, so set `weight`: to a preset "
        f'({", ".join(PRESETS)}), a column, or an expression such as "{" * ".join(likely[-2:])}"'
    )


def possible_weights(table: Columns, columns: Sequence[int]) -> list[str]:
    """Return the names of those columns that could be weights, by their names and first values."""
    unknown = [column for column in columns if not is_no_weight(table.titles[column])]
    return [table.titles[c] for c in unknown[:_MOST_TRIED] if _could_be_weights(table, c)]


def _could_be_weights(table: Columns, column: int) -> bool:
    try:
        (values,) = next(table.chunks([column]), [np.empty(0)])
    except InputError:  # text
        return False
    if values.ndim != 1 or values.dtype.kind not in "fiu" or not len(values):
        return False
    if not (np.isfinite(values).all() and values.min() >= 0 and np.ptp(values) > 0):
        return False
    # Whole numbers are labels, unless they are small counts, as the weights of close pairs are.
    return bool(np.any(values % 1)) or (values.min() >= 1 and np.median(values) == 1)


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
