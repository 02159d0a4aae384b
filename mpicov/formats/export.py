"""A result's covariance in another code's format, basis and row order."""

from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import tracer_pairs
from mpicov.formats.atomic import replacing
from mpicov.formats.peers import encore, lsstypes_covariance, rascalc
from mpicov.formats.peers.counts import cuts_of
from mpicov.formats.rows import is_projected, row_lines
from mpicov.results.cuts import select
from mpicov.results.result import Alpha, Result

Settings = dict[str, Any]


def export(
    result: Result, path: str | Path, *, format: str, alpha: Alpha = None, q: float | None = None
) -> None:
    """Write the covariance in one of `FORMATS`. An earlier file stays whole until this one is.

    `alpha` and `q` replace the result's own. Of a joint result, RascalC's and lsstypes' formats
    take the 2PCF and ENCORE's the 3PCF.
    """
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}; the choices are {', '.join(FORMATS)}")
    write, statistic = FORMATS[format]
    result = result.with_alpha(alpha, q)
    if statistic is not None:
        kept = result.rows["statistic"] == statistic
        if not kept.any():
            raise InputError(f"the format {format} holds a {statistic}PCF, and the result has none")
        result = result if kept.all() else select(result, kept)
    with replacing(Path(path)) as stream:
        write(stream, result, _settings(result))


def _settings(result: Result) -> Settings:
    """Return what, beside α, went into the matrix and does not show in its rows."""
    settings: Settings = {} if result.q is None else {"q": result.q}
    if (two_point := result.statistics.two_point) and result.rows["statistic"][0] == 2:
        settings |= cuts_of(two_point) | ({"wp": True} if two_point.wp else {})
    return settings


def _lines(settings: Settings) -> list[str]:
    return [f"{name}: {value}" for name, value in settings.items()]


def _write_npz(stream: IO[bytes], result: Result, settings: Settings) -> None:
    arrays: dict[str, Any] = {"covariance": result.covariance(), "rows": result.rows}
    if result.inverse is not None:
        arrays["precision"] = result.precision()
    if "vector" in result.measured:
        arrays["vector"] = result.measured["vector"]
    np.savez(stream, tracers=np.array(result.tracers), **arrays, **settings)


def _write_text(stream: IO[bytes], result: Result, settings: Settings) -> None:
    alphas = ", ".join(f"{name} {value}" for name, value in result.alpha.items())
    if result.three_point_alpha is not None:
        alphas += f", 3PCF {result.three_point_alpha}"
    header = _lines({"alpha": alphas, **settings, "rows": " ".join(result.rows.dtype.names or ())})
    header += row_lines(result.rows)
    np.savetxt(stream, result.covariance(), header="\n".join(header), encoding="utf-8")


def _write_rascalc_text(stream: IO[bytes], result: Result, settings: Settings) -> None:
    rascalc.write_text(stream, result, _lines(settings))


def _write_lsstypes(stream: IO[bytes], result: Result, settings: Settings) -> None:
    alphas = [result.alpha[name] for name in result.tracers]
    lsstypes_covariance.write_covariance(
        stream,
        result.covariance(),
        result.rows,
        result.tracers,
        vector=result.measured.get("vector"),
        weights=_random_pairs(result),
        wp="wp" in settings,
        attributes={"shot_noise_rescaling": alphas, **settings},
    )


def _random_pairs(result: Result) -> np.ndarray:
    """Return the RR of each row's radial bin, or of its cell in (r_p, π); or else their volumes."""
    rows, two_point = result.rows, result.statistics.two_point
    if "rr" not in result.setup or two_point is None:
        if is_projected(rows):
            areas = np.pi * (rows["r_high"] ** 2 - rows["r_low"] ** 2)
            return 2 * (rows["s_high"] - rows["s_low"]) * areas
        return 4 * np.pi / 3 * (rows["r_high"] ** 3 - rows["r_low"] ** 3)
    pairs = tracer_pairs(len(result.tracers))
    pair = [pairs.index(own) for own in rows[["first", "second"]].tolist()]
    cells = result.setup["rr"][pair, np.searchsorted(two_point.edges, rows["r_low"])]
    if two_point.pi_edges is None or two_point.wp:
        return cells.sum(axis=-1)
    return cells[np.arange(len(rows)), np.searchsorted(two_point.pi_edges, rows["s_low"])]


def _write_encore(stream: IO[bytes], result: Result, settings: Settings) -> None:
    encore.write_covariance(stream, result.covariance(), result.rows, _lines(settings))


# Each format's writer, and the one statistic that it is confined to.
FORMATS: dict[str, tuple[Callable[[IO[bytes], Result, Settings], None], int | None]] = {
    "rascalc": (rascalc.write_result, 2),
    "rascalc-text": (_write_rascalc_text, 2),
    "lsstypes": (_write_lsstypes, 2),
    "encore": (_write_encore, 3),
    "npz": (_write_npz, None),
    "text": (_write_text, None),
}
