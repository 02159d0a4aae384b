"""From the values of some rows to points in Mpc/h, or to the first row that is wrong."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns
from mpicov.formats.catalogues.distances import MAX_REDSHIFT
from mpicov.formats.catalogues.layout import CONDITION, Choice
from mpicov.formats.catalogues.position import AXES
from mpicov.survey.catalogue import Catalogue

# Points are kept in single precision, which ends at 3e38. A length is also squared in it.
MAX_WEIGHT, MAX_LENGTH = 1e38, 1e15


class _RowError(Exception):
    """The index of a bad row within its chunk, and what is wrong with it."""


def chunk_points(
    columns: Sequence[np.ndarray], table: Columns, choice: Choice, distance: Any, first_row: int
) -> tuple[Catalogue, tuple[float, float]]:
    """Return the points that a chunk of `choice.columns` keeps, and the span of its redshifts.

    `distance` is the spline from redshift to Mpc/h, which only "sky" coordinates need.
    """
    raw = dict(zip(choice.columns, columns, strict=True))
    values = {c: _floats(raw[c], table.titles[c]) for c in choice.numbers}
    kept, span = _selected(raw, choice, len(columns[0])), (np.inf, -np.inf)
    if choice.redshift is not None and choice.redshift_range:
        z, (low, high) = values[choice.redshift] * choice.redshift_unit, choice.redshift_range
        span = np.nanmin(z, initial=np.inf), np.nanmax(z, initial=-np.inf)
        kept = kept & ~((z < low) | (z >= high))  # NaN stays, to be refused
    if not kept.all():
        values = {c: column[kept] for c, column in values.items()}
    try:
        catalogue = _points(values, table, choice, distance)
    except _RowError as fault:
        index, problem = fault.args
        row = first_row + np.flatnonzero(kept)[index]
        raise InputError(f"{table.locate(row)}: {problem}") from None
    if choice.bitweights:
        bits = np.column_stack([raw[column] for column in choice.bitweights])[kept]
        if bits.ndim != 2 or bits.dtype.kind not in "iu" or bits.dtype.itemsize != 8:
            raise InputError(
                "`bitweights` must be a column of 64-bit integers, which text cannot hold"
            )
        catalogue = replace(catalogue, bitweights=bits.astype(np.uint64))
    return catalogue, span


def nothing_kept(choice: Choice, redshift: str | None, span: tuple[float, float]) -> str:
    """Say why a catalogue has no points, given its column of redshifts and their span."""
    cuts = [f"passes `select` = {choice.select.text!r}"] if choice.select else []
    if choice.redshift_range:
        runs = f"{redshift} runs from {span[0]:g} to {span[1]:g}"
        cuts.append(f"is in `redshift_range` = {list(choice.redshift_range)}: {runs}")
    return f"no row {' and '.join(cuts)}"


def _selected(raw: Mapping[int, np.ndarray], choice: Choice, size: int) -> np.ndarray:
    if choice.select is None:
        return np.ones(size, dtype=bool)
    values = {c: raw[c] for c in choice.select.columns}
    values |= {c: np.char.strip(v.astype(str)) for c, v in values.items() if v.dtype.kind in "SUO"}
    with suppress(TypeError, ValueError, OverflowError), np.errstate(all="ignore"):
        kept = choice.select.evaluate(values)
        if kept.shape == (size,) and np.all((kept == 0) | (kept == 1)):
            return np.asarray(kept, dtype=bool)
    raise InputError(
        f"`select` = {choice.select.text!r} is not {CONDITION}, true or false in each row"
    )


def _floats(column: np.ndarray, name: str) -> np.ndarray:
    if column.ndim != 1 or column.dtype.kind not in "fiub":
        raise InputError(f"the column {name} does not hold one real number in each row")
    return column.astype(float, copy=False)


def _points(
    values: Mapping[int, np.ndarray], table: Columns, choice: Choice, distance: Any
) -> Catalogue:
    """Return the points of some rows, given each used column's values by its index."""
    axes = []
    for column, unit, name in zip(
        choice.position, choice.units, AXES[choice.coordinates], strict=True
    ):
        axis = values[column]
        if not (np.abs(axis) < MAX_LENGTH).all():
            _require(np.isfinite(axis), axis, f"{name} is {{}}")
            problem = f"{name} is {{}}, which is no position; drop such rows, or check `columns`"
            _require(np.abs(axis) < MAX_LENGTH, axis, problem)
        axes.append(axis if unit.size == 1 else axis * unit.size)
    if choice.redshift is not None:
        z = values[choice.redshift]
        _require(~np.isnan(z), z, "the redshift is {}")
    weights = _weights(values, choice, len(axes[0]))
    regions = None if choice.region is None else _regions(values[choice.region], table, choice)
    if choice.coordinates == "cartesian":
        return Catalogue(np.column_stack(axes), weights, regions)
    ra, dec, r = axes
    _check_angles(ra, dec, choice)
    if choice.coordinates == "sky":
        r = _distances(r, distance)
    else:
        _require(r >= 0, r, "the distance is {}, below 0")
    ra, dec = np.radians(ra), np.radians(dec)
    across = r * np.cos(dec)
    positions = np.column_stack([across * np.cos(ra), across * np.sin(ra), r * np.sin(dec)])
    return Catalogue(positions, weights, regions)


def _weights(values: Mapping[int, np.ndarray], choice: Choice, size: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        weights = np.broadcast_to(choice.weight.evaluate(values), size)
    _require((weights >= 0) & (weights < np.inf), weights, "the weight is {}, not finite and >= 0")
    advice = "only the ratios of weights matter, so divide them in `weight`"
    _require(
        weights < MAX_WEIGHT, weights, "the weight is {}, too large to compute with; " + advice
    )
    return weights


def _regions(labels: np.ndarray, table: Columns, choice: Choice) -> np.ndarray:
    whole = (labels == np.round(labels)) & (np.abs(labels) <= 2**53)
    advice = ""
    if table.bare and choice.region == 4:
        advice = '. Bare columns are x y z w region; to use others, set `weight` as in "col3"'
    _require(whole, labels, "the region is {}, not a whole number" + advice)
    return labels.astype(np.int64)


def _check_angles(ra: np.ndarray, dec: np.ndarray, choice: Choice) -> None:
    advice = "; check `columns` and `units`"
    if converted := [unit.name for unit in choice.units[:2] if unit.size != 1]:
        advice = f", once converted from {converted[0]}; check `units`"
    elif np.all(np.abs(ra) <= 90) and np.all(np.abs(dec) <= 360):
        advice = "; if RA and DEC are swapped, set `columns`"
    _require(np.abs(ra) <= 720, ra, "RA is {}, which is not an angle in degrees" + advice)
    _require(np.abs(dec) <= 90, dec, "DEC is {}, outside -90 to 90 degrees" + advice)


def _distances(z: np.ndarray, distance: Any) -> np.ndarray:
    low, high = distance.x[[0, -1]]
    known = (z >= low) & (z <= high)
    if not known.all() and np.median(z) > MAX_REDSHIFT:
        _require(
            known,
            z,
            'Z is {}, which is no redshift. For cz in km/s, set units = ["deg", "deg", "km/s"]; '
            'for a distance in Mpc/h, coordinates = "sky-distance"',
        )
    problem = f"Z is {{}}, but distances are known from {low:g} to {high:g}: set `redshift_range`"
    _require(known, z, problem)
    return distance(z)


def _require(good: np.ndarray, values: np.ndarray, problem: str) -> None:
    if not good.all():
        index = int(np.argmin(good))
        raise _RowError(index, problem.format(f"{values[index]:g}"))
