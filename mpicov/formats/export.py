"""A result's covariance in another code's format, basis and row order."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import tracer_pairs
from mpicov.formats.atomic import replacing
from mpicov.formats.peers import encore, lsstypes, rascalc
from mpicov.results.cuts import select
from mpicov.results.result import Alpha, Result


def export(result: Result, path: str | Path, *, format: str, alpha: Alpha = None) -> None:
    """Write the covariance in one of `FORMATS`. An earlier file stays whole until this one is.

    Of a joint result, RascalC's and lsstypes' formats take the 2PCF and ENCORE's the 3PCF.
    """
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}; the choices are {', '.join(FORMATS)}")
    write, statistic = FORMATS[format]
    named, three_point_alpha = result.alphas(alpha)
    result = replace(result, alpha=named, three_point_alpha=three_point_alpha)
    if statistic is not None:
        kept = result.rows["statistic"] == statistic
        if not kept.any():
            raise InputError(f"the format {format} holds a {statistic}PCF, and the result has none")
        result = result if kept.all() else select(result, kept)
    with replacing(Path(path)) as stream:
        write(stream, result)


def _write_npz(stream: IO[bytes], result: Result) -> None:
    arrays: dict[str, Any] = {"covariance": result.covariance(), "rows": result.rows}
    if result.inverse is not None:
        arrays["precision"] = result.precision()
    if "vector" in result.measured:
        arrays["vector"] = result.measured["vector"]
    np.savez(stream, tracers=np.array(result.tracers), **arrays)


def _write_text(stream: IO[bytes], result: Result) -> None:
    alphas = ", ".join(f"{name} {value}" for name, value in result.alpha.items())
    if result.three_point_alpha is not None:
        alphas += f", 3PCF {result.three_point_alpha}"
    rows = (" ".join(f"{value:.10g}" for value in row) for row in result.rows.tolist())
    header = [f"alpha: {alphas}", f"rows: {' '.join(result.rows.dtype.names or ())}", *rows]
    np.savetxt(stream, result.covariance(), header="\n".join(header), encoding="utf-8")


def _write_lsstypes(stream: IO[bytes], result: Result) -> None:
    lsstypes.write_covariance(
        stream,
        result.covariance(),
        result.rows,
        result.tracers,
        vector=result.measured.get("vector"),
        weights=_random_pairs(result),
        attributes={"shot_noise_rescaling": [result.alpha[name] for name in result.tracers]},
    )


def _random_pairs(result: Result) -> np.ndarray | None:
    """Return the RR of each row's radial bin."""
    if "rr" not in result.setup or result.statistics.two_point is None:
        return None
    rows, pairs = result.rows, tracer_pairs(len(result.tracers))
    pair = [pairs.index(own) for own in rows[["first", "second"]].tolist()]
    shell = np.searchsorted(result.statistics.two_point.edges, rows["r_low"])
    return result.setup["rr"].sum(axis=-1)[pair, shell]


def _write_encore(stream: IO[bytes], result: Result) -> None:
    encore.write_covariance(stream, result.covariance(), result.rows)


# Each format's writer, and the one statistic that it is confined to.
FORMATS: dict[str, tuple[Callable[[IO[bytes], Result], None], int | None]] = {
    "rascalc": (rascalc.write_result, 2),
    "rascalc-text": (rascalc.write_text, 2),
    "lsstypes": (_write_lsstypes, 2),
    "encore": (_write_encore, 3),
    "npz": (_write_npz, None),
    "text": (_write_text, None),
}
