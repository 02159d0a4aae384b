"""The commands that work on stored results. Each imports what it needs, to keep start-up quick."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpicov.cli import arguments as given
from mpicov.errors import InputError

if TYPE_CHECKING:
    from mpicov.results import Result


def register(app: typer.Typer) -> None:
    """Add these commands to the command line."""
    for command in (info, fit, compare, merge, combine, collapse, cut, export, plot, report):
        app.command(rich_help_panel="Work with results")(command)


def info(
    path: given.ResultFile,
    rows: Annotated[bool, typer.Option("--rows", help="List what each row means.")] = False,
    alpha: given.Alphas = None,
    three_point_alpha: given.ThreePointAlpha = None,
    q: given.Q = None,
) -> None:
    """Summarise a result: its bins, alpha, Q and noise."""
    from mpicov.results.summary import describe, row_table

    result = given.read(path, alpha, three_point_alpha, q)
    _print_table(row_table(result) if rows else describe(result))
    _print_cautions(result)


def fit(
    path: given.ResultFile,
    mocks: given.MockFiles = None,
    matrix: given.Matrix = None,
    n_mocks: given.MockCount = None,
    q: Annotated[float | None, typer.Option("--q", help="Hold Q at this value.")] = None,
    blend: Annotated[
        bool, typer.Option("--blend", help="Then let the same data correct the model's modes.")
    ] = False,
    output: given.OptionalOutput = None,
    overwrite: given.Overwrite = False,
) -> None:
    """Fit alpha and Q to mocks, a matrix or the data's jackknife. --output stores them."""
    from mpicov.results import blending
    from mpicov.results.calibration import fit_data, fit_matrix, fit_mocks
    from mpicov.results.summary import describe_blend

    given.check_matrix_options(mocks, matrix, n_mocks)
    if output:  # it may be the result, since its samples stay
        given.check_output(output, [matrix, *(mocks or [])], overwrite=overwrite, holds_result=True)
    result, vectors, covariance, shared = given.read(path), None, None, False
    if matrix:
        covariance = given.matrix_in(result, matrix)
        calibration, target = fit_matrix(result, covariance, n_mocks=n_mocks, q=q), str(matrix)
    elif not mocks and "jackknife_covariance" in result.measured:
        calibration, target = fit_data(result, q=q), f"{result.statistics.n_regions} regions"
    elif files := given.mock_files(result, mocks):
        vectors, description = given.mocks_in(result, files)
        shared = description.shared_randoms
        calibration = fit_mocks(result, vectors, q=q, shared_randoms=shared)
        target = f"{len(vectors)} mocks" + ", which share their randoms" * shared
    elif "triangle_q" in result.measured or (blend and "region_shares" in result.measured):
        calibration, target = fit_data(result, q=q), "the data's triangles"
    else:
        raise InputError(
            f"{path}: the result holds no jackknife of the data; name mock files, or --matrix"
        )
    typer.echo("\n".join([f"Fitted to {target}", *calibration.lines()]))
    for caution in calibration.cautions:
        given.warn(caution)
    fitted = calibration.applied(result)
    if blend:
        fitted = blending.blend(
            fitted, vectors, matrix=covariance, n_mocks=n_mocks, shared_randoms=shared, fit=False
        )
        _print_table(describe_blend(fitted))
    elif result.blend and output:
        given.warn("this is the plain model again; pass --blend to learn a new blend")
    if output:
        _save(fitted, output)


def compare(
    path: given.ResultFile,
    mocks: given.MockFiles = None,
    matrix: given.Matrix = None,
    n_mocks: given.MockCount = None,
    alpha: given.Alphas = None,
    three_point_alpha: given.ThreePointAlpha = None,
    q: given.Q = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="An .npz file for the matrices.")
    ] = None,
    overwrite: given.Overwrite = False,
) -> None:
    """Compare with mocks, another result or a matrix, beside what noise alone would give."""
    import numpy as np

    from mpicov.formats.atomic import replacing
    from mpicov.results.summary import describe_alpha, describe_blend

    result = given.read(path, alpha, three_point_alpha, q)
    given.check_matrix_options(mocks, matrix, n_mocks)
    files = [] if matrix else given.mock_files(result, mocks)
    if not (files or matrix):
        raise InputError("name either mock files or --matrix to compare with")
    if output:
        given.check_output(output, [path, matrix, *files], overwrite=overwrite)
    comparison = given.comparison_with(result, files, matrix, n_mocks)
    other = f"{comparison.n_mocks} mocks" if comparison.n_mocks else matrix or files[0]
    model = f"alpha = {describe_alpha(result)}" + (
        "" if result.q is None else f", Q = {result.q:.3g}"
    )
    typer.echo(f"{len(result.rows)} rows at {model}, against {other}")
    _print_table(describe_blend(result))
    _print_table(comparison.table())
    for caution in comparison.cautions:
        given.warn(caution)
    if comparison.n_mocks and comparison.precision is None:
        typer.echo(f"A Hartlap-corrected precision needs at least {len(result.rows) + 3} mocks.")
    if output:
        contents: dict[str, Any] = {"rows": result.rows, **comparison.matrices()}
        with replacing(output) as stream:
            np.savez(stream, **contents)
        typer.echo(f"Wrote {output}")


def merge(
    paths: given.ResultFiles, output: given.Output, overwrite: given.Overwrite = False
) -> None:
    """Pool independent runs of one problem, which differ in their seeds."""
    from mpicov.results import merging

    given.check_output(output, paths, overwrite=overwrite, holds_result=True)
    with given.warnings_printed():
        merged = merging.merge(map(given.read, paths), names=list(map(str, paths)))
    _save(merged, output)


def combine(
    paths: given.ResultFiles, output: given.Output, overwrite: given.Overwrite = False
) -> None:
    """Combine disjoint regions, such as two Galactic caps, weighted by their random counts."""
    from mpicov.results import combining

    given.check_output(output, paths, overwrite=overwrite, holds_result=True)
    with given.warnings_printed():
        combined = combining.combine(list(map(given.read, paths)), names=list(map(str, paths)))
    _save(combined, output)


def collapse(
    path: given.ResultFile,
    output: given.Output,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="TRACER=NUMBER", help="Multiply a tracer's weights; repeatable."),
    ] = None,
    overwrite: given.Overwrite = False,
) -> None:
    """Join the tracers into one, such as LRG+ELG, weighted by their random counts."""
    from mpicov.results import collapsing

    given.check_output(output, [path], overwrite=overwrite, holds_result=True)
    result = given.read(path)
    with given.warnings_printed():
        collapsed = collapsing.collapse(result, weights=given.by_tracer(result, weight, "--weight"))
    _save(collapsed, output)


def cut(
    path: given.ResultFile,
    output: given.Output,
    r_min: Annotated[float | None, typer.Option(help="The lowest bin edge, in Mpc/h.")] = None,
    r_max: Annotated[float | None, typer.Option(help="The highest bin edge, in Mpc/h.")] = None,
    ells: Annotated[str | None, typer.Option(metavar="0,2,...", help="Multipoles to keep.")] = None,
    only: Annotated[
        given.Statistic | None, typer.Option(help="Apply the three cuts above to this alone.")
    ] = None,
    statistic: Annotated[given.Statistic | None, typer.Option(help="Keep this alone.")] = None,
    tracer: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A tracer to keep; repeatable.")
    ] = None,
    pair: Annotated[
        str | None, typer.Option(metavar="NAME,NAME", help="Keep this pair of tracers alone.")
    ] = None,
    pi_max: Annotated[float | None, typer.Option(help="The highest edge in pi, in Mpc/h.")] = None,
    wp: Annotated[
        bool, typer.Option("--wp", help="Sum xi(rp, pi) over pi, after any cut.")
    ] = False,
    distinct_sides: Annotated[
        bool, typer.Option("--distinct-sides", help="Keep the 3PCF's a < b rows.")
    ] = False,
    pole: Annotated[
        list[str] | None,
        typer.Option(metavar="L1,L2,L", help="A pole of the 3PCF to keep; repeatable."),
    ] = None,
    side_1: Annotated[
        str | None,
        typer.Option("--side-1", metavar="LOW,HIGH", help="The range of the 3PCF's side a."),
    ] = None,
    side_2: Annotated[
        str | None, typer.Option("--side-2", metavar="LOW,HIGH", help="The range of its side b.")
    ] = None,
    diagonals: Annotated[
        str | None, typer.Option(metavar="0,1,...", help="Keep the 3PCF's rows with these b - a.")
    ] = None,
    compress: Annotated[
        bool, typer.Option("--compress", help="Compress the 3PCF, before any cut.")
    ] = False,
    overwrite: given.Overwrite = False,
) -> None:
    """Keep some of a result's rows, or compress its 3PCF."""
    from mpicov.results import cuts

    flagged = tracer or wp or distinct_sides or compress or pole or side_1 or side_2 or diagonals
    if {r_min, r_max, ells, statistic, pair, pi_max} == {None} and not flagged:
        raise InputError("name a cut, such as --r-min 50 or --ells 0,2; see `mpicov cut --help`")
    given.check_output(output, [path], overwrite=overwrite, holds_result=True)
    result = given.read(path)
    kept = cuts.cut(
        cuts.compress(result) if compress else result,
        r_min=r_min,
        r_max=r_max,
        ells=given.numbers(ells, "--ells"),
        tracers=tracer or None,
        distinct_sides=distinct_sides,
        statistic=statistic.order if statistic else None,
        only=only.order if only else None,
        pair=None if pair is None else [name.strip() for name in pair.split(",")],
        pi_max=pi_max,
        poles=[given.numbers(text, "--pole") or () for text in pole] if pole else None,
        side_1=given.numbers(side_1, "--side-1", float),
        side_2=given.numbers(side_2, "--side-2", float),
        diagonals=given.numbers(diagonals, "--diagonals"),
    )
    _save(cuts.project(kept, pi_max) if wp else kept, output)


def export(
    path: given.ResultFile,
    output: given.Output,
    format: Annotated[
        str,
        typer.Option(
            "--format", "-f", help="rascalc, rascalc-text, lsstypes, desilike, encore, npz or text."
        ),
    ],
    alpha: given.Alphas = None,
    three_point_alpha: given.ThreePointAlpha = None,
    q: given.Q = None,
    overwrite: given.Overwrite = False,
) -> None:
    """Write the covariance in another code's format and row order."""
    from mpicov.formats.export import export

    given.check_output(output, [path], overwrite=overwrite)
    result = given.read(path, alpha, three_point_alpha, q)
    export(result, output, format=format)
    typer.echo(f"Wrote {output}{_blended(result)}")
    _print_cautions(result)


def plot(
    path: given.ResultFile,
    mocks: given.MockFiles = None,
    output: given.OptionalOutput = None,
    panel: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Draw this alone, e.g. correlation; repeatable."),
    ] = None,
    alpha: given.Alphas = None,
    three_point_alpha: given.ThreePointAlpha = None,
    q: given.Q = None,
    overwrite: given.Overwrite = False,
) -> None:
    """Draw a result as a .png, .pdf or .svg file, by default beside it."""
    from mpicov.results.pictures import panels

    result = given.read(path, alpha, three_point_alpha, q)
    output = output or path.with_suffix(".png")
    given.check_output(output, [path, *(mocks or [])], overwrite=overwrite)
    kind = panels.picture_format(output)
    available = panels.panels(result, given.pictured_comparison(result, mocks))
    _write(panels.render(result, panels.chosen(available, panel or []), format=kind), output)


def report(
    path: given.ResultFile,
    mocks: given.MockFiles = None,
    output: given.OptionalOutput = None,
    alpha: given.Alphas = None,
    three_point_alpha: given.ThreePointAlpha = None,
    q: given.Q = None,
    overwrite: given.Overwrite = False,
) -> None:
    """Write a self-contained web page about a result, by default beside it."""
    from mpicov.results.pictures.report import report_page

    result = given.read(path, alpha, three_point_alpha, q)
    output = output or path.with_suffix(".html")
    given.check_output(output, [path, *(mocks or [])], overwrite=overwrite)
    page = report_page(result, path.name, given.pictured_comparison(result, mocks))
    _write(page.encode(errors="replace"), output)


def _save(result: "Result", path: Path) -> None:
    from mpicov.formats.result_file import save

    save(result, path)
    typer.echo(f"Wrote {path}: {len(result.rows)} rows{_blended(result)}")
    _print_cautions(result)


def _blended(result: "Result") -> str:
    return f", blended with {result.blend.source}" if result.blend else ""


def _write(content: bytes, path: Path) -> None:
    from mpicov.formats.atomic import replacing

    with replacing(path) as stream:
        stream.write(content)
    typer.echo(f"Wrote {path}")


def _print_table(lines: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        typer.echo("  ".join(map(str.ljust, line, widths)).rstrip())


def _print_cautions(result: "Result") -> None:
    from mpicov.results.summary import cautions

    for message in cautions(result):
        given.warn(message)
