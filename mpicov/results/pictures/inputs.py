"""Pictures of what went into a result: the survey, ξ and the survey correction Φ."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from numpy.polynomial import legendre

from mpicov.estimators.binning import shell_volumes, tracer_pairs
from mpicov.estimators.three_point import fit_density
from mpicov.estimators.two_point import cell_volumes, correction_values, fit_correction
from mpicov.results.combining import rebinned
from mpicov.results.pictures.labels import bin_name, literal, pair_name
from mpicov.results.result import Result
from mpicov.results.survey import ELLS

_STYLES = ("-", "--", ":")
_CURVES = 5
_ANGULAR_BINS = 20


def footprint(axes: Axes, result: Result) -> None:
    points = [result.survey[f"footprint_{i}"] for i in range(len(result.tracers))]
    if _is_flat(result):
        axes.set(xlabel="x [Mpc/h]", ylabel="y [Mpc/h]", aspect="equal")
        start = np.inf
    else:
        axes.set(xlabel="RA [deg]", ylabel="Dec [deg]")
        axes.invert_xaxis()
        start = _after_widest_gap(np.concatenate([ra for ra, _ in points]))
    for name, (x, y) in zip(result.tracers, points, strict=True):
        axes.plot(x - 360 * (x >= start), y, ".", markersize=1.5, alpha=0.5, label=literal(name))
    if len(points) > 1:
        axes.legend(markerscale=6, loc="upper right")


def density(axes: Axes, result: Result) -> None:
    for i, name in enumerate(result.tracers):
        axes.plot(*result.survey[f"density_{i}"], label=literal(name))
    axes.set_xlabel("z [Mpc/h]" if _is_flat(result) else "distance r [Mpc/h]")
    axes.set(ylabel="n [(h/Mpc)³]", ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.ticklabel_format(axis="y", scilimits=(0, 0), useMathText=True)
    axes.legend()


def input_multipoles(axes: Axes, result: Result) -> None:
    for colour, (i, j) in enumerate(tracer_pairs(len(result.tracers))):
        r, *multipoles = result.survey[f"xi_{i}_{j}"]
        for order, (xi, style) in enumerate(zip(multipoles, _STYLES, strict=True)):
            label = pair_name(result, i, j) if order == 0 else ""
            axes.plot(r, r**2 * xi, style, color=f"C{colour}", label=label)
    for ell, style in zip(ELLS, _STYLES, strict=True):
        axes.plot([], [], style, color="0.3", label=f"ℓ={ell}")
    axes.axhline(0, color="0.6", linewidth=0.5)
    axes.set(xlabel="r [Mpc/h]", ylabel="r² ξ$_\\ell$ [(Mpc/h)²]")
    axes.legend()


def pair_correction(axes: Axes, result: Result, pair: int) -> None:
    """Draw v_a dμ / RR for a few radial bins, and the fit where the estimator uses one."""
    two_point, rr = result.statistics.two_point, result.setup["rr"][pair]
    assert two_point is not None
    edges, mu = two_point.edges, np.linspace(0, 1, 101)
    fitted = two_point.ells is not None and str(two_point.correction) == "fit"
    fits = correction_values(fit_correction(two_point, rr), mu) if fitted else None
    if fits is not None and two_point.has_cut:  # the fit also makes up for the empty cells
        fits *= np.mean(rr > 0, axis=1, keepdims=True)
    counts, filled = rr / shell_volumes(edges)[:, None], np.flatnonzero(rr.any(axis=1))
    curves = [
        (bin_name(edges, a), counts[a], None if fits is None else fits[a])
        for a in filled[_spread(len(filled))]
    ]
    _corrections(axes, curves, mu, "r [Mpc/h]")
    axes.set_xlabel("μ")


def pair_correction_along_pi(axes: Axes, result: Result, pair: int) -> None:
    """Draw each cell's volume over its RR, against π, for a few bins of r_p."""
    two_point, rr = result.statistics.two_point, result.setup["rr"][pair]
    assert two_point is not None and two_point.pi_edges is not None
    edges, pi = two_point.edges, (two_point.pi_edges[:-1] + two_point.pi_edges[1:]) / 2
    inverse = cell_volumes(two_point, len(pi)) / np.where(rr > 0, rr, np.nan)
    filled = np.flatnonzero(rr.any(axis=1))
    shown = filled[_spread(len(filled))]
    for a, colour in zip(shown, _colours(len(shown)), strict=True):
        values, name = inverse[a] / np.nanmean(inverse[shown[0]]), bin_name(edges, a)
        axes.plot(pi, values, "o", markersize=3, color=colour, label=name)
    _finish_corrections(axes, "$r_p$ [Mpc/h]")
    axes.set_xlabel("π [Mpc/h]")


def triplet_correction(axes: Axes, result: Result) -> None:
    """Draw v_a v_b dχ / 2 RRR for a few radial bins, and the fit where the estimator uses one."""
    three_point, rrr = result.statistics.three_point, result.setup["rrr"]
    assert three_point is not None
    edges, chi = three_point.edges, np.linspace(-1, 1, 101)
    volumes, cells = shell_volumes(edges), np.argwhere(three_point.radial_weights().any(axis=0))
    fitted = three_point.ells is not None and three_point.correction == "fit"
    curves = []
    for a, b in cells[_spread(len(cells))]:
        counts = rrr[a, b] / (volumes[a] * volumes[b])
        fit = 1 / (2 * legendre.legval(chi, fit_density(counts[None, None])[0, 0]))
        name = f"{bin_name(edges, a)}, {bin_name(edges, b)}"
        curves.append((name, counts, fit if fitted else None))
    _corrections(axes, curves, chi, "sides [Mpc/h]")
    axes.set_xlabel("χ")


def _corrections(
    axes: Axes,
    curves: list[tuple[str, np.ndarray, np.ndarray | None]],
    cosines: np.ndarray,
    title: str,
) -> None:
    """Draw (name, counts per volume, fit) curves, in units that give the first a mean of one."""
    unit = curves[0][1].sum()
    for (name, counts, fit), colour in zip(curves, _colours(len(curves)), strict=True):
        counts = rebinned(counts, n := min(len(counts), _ANGULAR_BINS))
        centres = cosines[0] + np.ptp(cosines) * (np.arange(n) + 0.5) / n
        values = unit / (n * np.where(counts > 0, counts, np.nan))
        axes.plot(centres, values, "o", markersize=3, color=colour, label=name)
        if fit is not None:
            axes.plot(cosines, unit * fit, color=colour, linewidth=1)
    _finish_corrections(axes, title)


def _is_flat(result: Result) -> bool:
    return "box" in result.survey or "extent" in result.survey


def _colours(n: int) -> np.ndarray:
    return colormaps["viridis"](np.linspace(0, 0.85, n))


def _finish_corrections(axes: Axes, title: str) -> None:
    low, high = axes.get_ylim()
    low, high = min(low, 0.98), max(high, 1.02)
    axes.set(ylabel="Φ, relative to the first bin", ylim=(low, high + 0.25 * (high - low)))
    axes.legend(
        title=title,
        fontsize="small",
        ncols=3,
        loc="upper center",
        columnspacing=0.5,
        handletextpad=0,
    )


def _spread(n: int) -> np.ndarray:
    return np.unique(np.linspace(0, n - 1, _CURVES).round().astype(int))


def _after_widest_gap(ra: np.ndarray) -> float:
    """Return the RA from which to subtract 360°, so that a footprint across 0° stays whole."""
    ra = np.sort(ra[np.isfinite(ra)])
    gaps = np.diff(ra, prepend=ra[-1] - 360)
    return ra[gaps.argmax()] if gaps.argmax() and gaps.max() > 5 else np.inf
