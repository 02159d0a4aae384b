"""Finding the rows of one vector or matrix among those of another."""

import re
from collections.abc import Sequence

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import ROW

_LIMITS = ("cos_low", "cos_high", "r_low", "r_high", "s_low", "s_high")


def pairs_in(rows: np.ndarray) -> list[tuple[int, int]]:
    """Return the tracer pairs of some `ROW` records, in row order."""
    return list(dict.fromkeys(rows[["first", "second"]].tolist()))


def is_projected(rows: np.ndarray) -> bool:
    """Tell whether the 2PCF's rows are in r_p and π."""
    return bool(np.any((rows["statistic"] == 2) & np.isfinite(rows["s_low"])))


def row_lines(rows: np.ndarray) -> list[str]:
    """Return a line of numbers for each row, for the header of a text file."""
    return [" ".join(f"{value:.10g}" for value in row) for row in rows.tolist()]


def listed_rows(lines: Sequence[str]) -> np.ndarray:
    """Return the rows that `row_lines` wrote among the comments of a text file."""
    found = (re.fullmatch(r"# ([23](?: (?:-?\d+\.?\d*|nan)){9}) *", line) for line in lines)
    return np.array([tuple(map(float, match[1].split())) for match in found if match], ROW)


def locate_rows(held: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the index in `held` of each wanted row. Tracers count only if there are several."""
    labels = ["statistic", "ell"]
    if len(pairs_in(held)) > 1 or len(pairs_in(wanted)) > 1:
        labels += ["first", "second"]
    held_limits, wanted_limits = (
        np.nan_to_num(np.column_stack([rows[name] for name in _LIMITS])) for rows in (held, wanted)
    )
    held_labels, indices = held[labels], []
    for index, (label, limits) in enumerate(zip(wanted[labels], wanted_limits, strict=True)):
        alike = np.flatnonzero(held_labels == label)
        found = alike[np.isclose(held_limits[alike], limits, rtol=1e-5, atol=2e-4).all(axis=1)]
        if not len(found):
            raise InputError(f"it has no row for {describe_row(wanted[index])}")
        indices.append(found[0])
    return np.array(indices)


def describe_row(row: np.void) -> str:
    """Name a row in a message."""
    if row["statistic"] == 2 and np.isfinite(row["s_low"]):
        return (
            f"the 2PCF at rp = {row['r_low']:g} to {row['r_high']:g}, "
            f"pi = {row['s_low']:g} to {row['s_high']:g}"
        )
    angle = f"ell = {row['ell']}"
    if row["ell"] < 0:
        angle = f"cosines {row['cos_low']:g} to {row['cos_high']:g}"
    second = f" and {row['s_low']:g} to {row['s_high']:g}" if row["statistic"] == 3 else ""
    return (
        f"the {row['statistic']}PCF at {angle}, r = {row['r_low']:g} to {row['r_high']:g}{second}"
    )


def square(matrix: np.ndarray, size: int) -> np.ndarray:
    """Return a covariance matrix as floats, once it is known to have `size` finite rows."""
    if np.shape(matrix) != (size, size):
        raise InputError(f"the matrix has shape {np.shape(matrix)}, but there are {size} rows")
    matrix = np.array(matrix, dtype=float)
    for row in np.flatnonzero(~np.isfinite(matrix).all(axis=1))[:1]:
        raise InputError(f"row {row + 1} of the matrix, counted from 1, is not finite")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-3 * np.outer(scale, scale)):
        raise InputError("the matrix is not symmetric, so it is not a covariance")
    return matrix
