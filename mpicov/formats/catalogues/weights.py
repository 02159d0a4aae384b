"""Weights from a catalogue's columns: a survey's recipe, a column, or arithmetic on them."""

import re
from collections.abc import Sequence

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns
from mpicov.formats.catalogues.expressions import Expression, expression
from mpicov.formats.catalogues.names import is_no_weight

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


def weight_formula(weight: str | int, table: Columns, role: str) -> Expression:
    """Return the weight for a column's name or number, a preset, or an expression."""
    if isinstance(weight, str) and weight.strip().lower() in PRESETS:
        weight = PRESETS[weight.strip().lower()][role]
    forms = "a column, or columns and numbers joined by + - * / ** and brackets"
    return expression(weight, table, "weight", f"a preset ({', '.join(PRESETS)}), {forms}")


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
