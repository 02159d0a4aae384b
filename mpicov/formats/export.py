"""A result's covariance in another code's format, basis and row order."""

from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import POLE_ROW
from mpicov.formats.atomic import replacing
from mpicov.formats.peers import desilike, encore, lsstypes_observable, rascalc
from mpicov.formats.rows import row_lines, setting_lines
from mpicov.results.cuts import select
from mpicov.results.description import Description
from mpicov.results.result import Alpha, Result

Settings = dict[str, Any]


def export(
    result: Result, path: str | Path, *, format: str, alpha: Alpha = None, q: float | None = None
) -> None:
    """Write the covariance in one of `FORMATS`. An earlier file stays whole until this one is.

    `alpha` and `q` replace the result's own. Of a joint result, ENCORE's format takes the 3PCF, and
    the other codes' the 2PCF. lsstypes' also takes a 3PCF in poles.
    """
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}; the choices are {', '.join(FORMATS)}")
    write, statistic = FORMATS[format]
    result = result.with_alpha(alpha, q)
    if statistic is not None and not (format == "lsstypes" and result.rows.dtype == POLE_ROW):
        kept = result.rows["statistic"] == statistic
        if not kept.any():
            raise InputError(f"the format {format} holds a {statistic}PCF, and the result has none")
        result = select(result, kept)
    model = {"q": result.q, "blend": result.blend and result.blend.source}
    settings = {key: value for key, value in model.items() if value is not None}
    with replacing(Path(path)) as stream:
        write(stream, result, settings | Description.of(result).settings())


def _write_npz(stream: IO[bytes], result: Result, settings: Settings) -> None:
    arrays: dict[str, Any] = {"covariance": result.covariance(), "rows": result.rows}
    if result.inverse is not None:
        arrays["precision"] = result.precision()
    if "vector" in result.measured:
        arrays["vector"] = result.measured["vector"]
    np.savez(stream, **arrays, **settings | {"tracers": np.array(result.tracers)})


def _write_text(stream: IO[bytes], result: Result, settings: Settings) -> None:
    alphas = ", ".join(f"{name} {value}" for name, value in result.alpha.items())
    if result.three_point_alpha is not None:
        alphas += f", 3PCF {result.three_point_alpha}"
    header = setting_lines(
        {"alpha": alphas, **settings, "rows": " ".join(result.rows.dtype.names or ())}
    )
    header += row_lines(result.rows)
    np.savetxt(stream, result.covariance(), header="\n".join(header), encoding="utf-8")


# Each format's writer, and the one statistic that it is confined to.
FORMATS: dict[str, tuple[Callable[[IO[bytes], Result, Settings], None], int | None]] = {
    "rascalc": (rascalc.write_result, 2),
    "rascalc-text": (rascalc.write_text, 2),
    "lsstypes": (lsstypes_observable.write_covariance, 2),
    "desilike": (desilike.write_covariance, 2),
    "encore": (encore.write_covariance, 3),
    "npz": (_write_npz, None),
    "text": (_write_text, None),
}
