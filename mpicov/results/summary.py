"""A result in words."""

import numpy as np

from mpicov.results import noise
from mpicov.results.advice import Shortfall, cpu_duration
from mpicov.results.blend import MOVED
from mpicov.results.cuts import equal_sides
from mpicov.results.result import Result
from mpicov.results.variances import angle_name, pair_name, pole_of

_MEASURED = {"vector": "data vector", "jackknife_covariance": "jackknife covariance"}
_NAMED_MODES = 3


def describe(result: Result) -> list[tuple[str, str]]:
    """Return the labels and texts of a short summary."""
    lines = [("rows", str(len(result.rows)))]
    for statistic in np.unique(result.rows["statistic"]):
        lines.append((f"{statistic}PCF", _binning(result, statistic)))
    lines.append(("alpha", describe_alpha(result)))
    if result.q is not None:
        lines.append(("Q", f"{result.q:.5g}"))
    if "triangle_q" in result.measured:
        lines.append(
            ("Q from triangles", "{:.2f} +/- {:.2f}".format(*result.measured["triangle_q"]))
        )
    lines += describe_blend(result) + describe_shot_noise(result)
    if result.n_jackknife_rows or "region_shares" in result.measured:
        lines.append(("jackknife", f"{result.statistics.n_regions} regions"))
    if held := [text for name, text in _MEASURED.items() if name in result.measured]:
        lines.append(("measured", " and ".join(held)))
    if result.setup_cpu_seconds:
        lines.append(("set-up", cpu_duration(result.setup_cpu_seconds)))
    if (integrated := result._integrated_rows).any():
        reach = f"{integrated.sum()} rows, up to {result.rows['r_high'][integrated].max():g} Mpc/h"
        lines.append(("integrated", f"{reach}; they give delta = {result._integration_delta:.2%}"))
    if not integrated.all():
        part = f"; it gives delta = {result._sampling_delta:.2%}" * bool(integrated.any())
        lines.append(("sampling", _sampling(result) + part * bool(result.inverse)))
    lines.append(("noise", _noise(result.delta, result.n_eff)))
    if result.inverse and not integrated.any():
        lines.append(("N_eff from |D|", f"{result.n_eff_determinant:.3g}"))
    if (distinct := _distinct_rows(result)) is not None:
        delta = _delta_of(result, distinct)
        n_eff = noise.effective_mocks(delta, int(distinct.sum()))
        lines.append(("noise, a < b rows", _noise(delta, n_eff)))
    return lines + [("derived", step) for step in result.history]


def describe_alpha(result: Result) -> str:
    """List the result's values of α."""
    used = np.union1d(result.rows["first"], result.rows["second"])
    values = [f"{result.alpha[result.tracers[i]]:.5g} ({result.tracers[i]})" for i in used]
    own = [] if result.three_point_alpha is None else [f"{result.three_point_alpha:.5g} (3PCF)"]
    return ", ".join(values + own)


def describe_blend(result: Result) -> list[tuple[str, str]]:
    """Return the labels and texts that say what a blend has moved, and at what price."""
    if (blend := result.blend) is None:
        return []
    if blend.is_model:
        return [("blend", f"with {blend.source}: they add nothing, so this is the model")]
    model = result.plain.covariance()
    if noise.whitener(noise.submatrix(model, result.used_rows)) is None:
        return [("blend", f"with {blend.source}")]
    factors, correlations = blend.moved_modes(model)
    moved = f"{len(factors)} of {result.used_rows.sum()} modes moved by over {MOVED - 1:.0%}"
    lines = [("blend", f"with {blend.source}: {moved}")]
    for factor, peak in zip(factors[:_NAMED_MODES], correlations.argmax(axis=1), strict=False):
        row = result.rows[peak]
        tracers = f"{pair_name(result, row)}, " * (len(result.tracers) > 1)
        where = f"{tracers}{angle_name(row)}, {row['r_low']:.3g} to {row['r_high']:.3g} Mpc/h"
        lines.append(
            ("moved mode", f"variance x {factor:.2f}, most in the {row['statistic']}PCF at {where}")
        )
    wider = (blend.widening(model) - 1).clip(0)
    widening = (
        f"widens a fit's errors by {wider.mean():.1%} on average, and {wider.max():.1%} at most"
    )
    return [*lines, ("blend's noise", f"{widening}; the matrix and its precision include that")]


def describe_shot_noise(result: Result) -> list[tuple[str, str]]:
    """Return the labels and texts of the known factors on the shot noise, apart from α."""
    if (known := result.shot_noise) is None:
        return []
    lines, names = [], result.tracers
    if np.abs(np.subtract(known.galaxies, 1)).max() > 5e-5:
        values = [
            f"{value:.4f} ({name})" for name, value in zip(names, known.galaxies, strict=True)
        ]
        lines.append(("galaxies' weights", f"shot noise x {', '.join(values)}"))
    if known.whole_below:
        lines.append(("whole RR", f"up to {known.whole_below:g} Mpc/h"))
    estimators = [(f"2PCF of {name}", 0, [(t,), (t, t)]) for t, name in enumerate(names)]
    for name, block, terms in [*estimators, ("3PCF", 2, [(0,) * p for p in (1, 2, 3)])]:
        factors = [known.randoms_factor(shared, block) for shared in terms]
        if max(factors) > 1:
            powers = [f"alpha^{p} x {factor:.4f}" for p, factor in enumerate(factors, start=1)]
            lines.append(("finite randoms", f"{', '.join(powers)} ({name})"))
    return lines


def row_table(result: Result) -> list[tuple[str, ...]]:
    """Return a heading, then each row's index, bins and standard error."""
    two, variances = result.statistics.two_point, np.diag(result.covariance())
    radius = "rp" if two and two.pi_edges is not None and not result.statistics.three_point else "r"
    lines: list[tuple[str, ...]] = [("row", "", "tracers", "angle", radius, "s", "error")]
    for index, (row, variance) in enumerate(zip(result.rows, variances, strict=True)):
        r, s = (f"{row[f'{side}_low']:.6g} to {row[f'{side}_high']:.6g}" for side in "rs")
        error = f"{np.sqrt(variance):.4g}" if variance >= 0 else "unknown"
        kind = "3PCF" if row["statistic"] == 3 else "wp" if two and two.wp else "2PCF"
        names, angle = pair_name(result, row), angle_name(row)
        lines.append((str(index), kind, names, angle, r, s * (kind == "3PCF"), error))
    return lines


def cautions(result: Result) -> list[str]:
    """Return what a user must know before relying on the matrix; nothing if all is well."""
    if result.n_samples < 2:
        return ["There are under two batches, so the noise is unknown. Sample for longer."]
    messages = []
    if result.blend and result.blend.rescaled:
        messages.append(
            "The blend was learned at another alpha or Q. The model has moved, and each mode has "
            "kept its factor, so this is no longer what the data support."
        )
    if unused := int(np.sum(~result.used_rows)):
        messages.append(
            f"The covariance is zero in {unused} of its {len(result.rows)} rows. "
            "They are zero in the precision too, and are left out of the noise."
        )
    if not result.shortfall.advice:
        return messages
    subject = "The bias-corrected precision" if result.inverse else "The covariance"
    messages.append(_indefinite(subject, result.shortfall))
    if not result.inverse and (distinct := _distinct_rows(result)) is not None:
        if np.isinf(delta := _delta_of(result, distinct)):
            shortfall = result.shortfall_in(distinct)
            messages.append(_indefinite("Without the 3PCF's a = b rows, it", shortfall))
        else:
            messages.append(
                f"Without the 3PCF's a = b rows it is positive definite, with delta = {delta:.2%}. "
                "`mpicov cut --distinct-sides` keeps those rows."
            )
    return messages


def _distinct_rows(result: Result) -> np.ndarray | None:
    """Mark the used rows without the 3PCF's a = b rows, if that makes a difference."""
    equal = equal_sides(result)
    return None if equal.all() or not equal.any() else result.used_rows & ~equal


def _delta_of(result: Result, rows: np.ndarray) -> float:
    return noise.relative_noise(noise.submatrix(result.plain.sample_covariances(), rows))


def _indefinite(subject: str, shortfall: Shortfall) -> str:
    yet = " yet" * bool(np.isfinite(shortfall.factor))
    return f"{subject} is not positive definite{yet}. {shortfall.advice}"


def _noise(delta: float, n_eff: float) -> str:
    if np.isinf(delta):
        return "unknown until the matrix is positive definite"
    return f"delta = {100 * delta:.3g}%, N_eff = {n_eff:.3g}"


def _sampling(result: Result) -> str:
    batches = "" if result.is_combined else f"{result.batches.sum()} batches in "
    seeds = ", ".join(map(str, result.seeds[:8])) + (", ..." if len(result.seeds) > 8 else "")
    return (
        f"{batches}{result.n_samples} samples, {cpu_duration(result.sampling_cpu_seconds)}, "
        f"seed{'s' * (len(result.seeds) > 1)} {seeds}"
    )


def _binning(result: Result, statistic: int) -> str:
    rows = result.rows[result.rows["statistic"] == statistic]
    if statistic == 2:
        parts = _two_point_bins(result, rows)
    else:
        assert result.statistics.three_point is not None
        sides = np.concatenate([rows["r_low"], rows["s_low"][rows["s_low"] > rows["r_low"]]])
        full = "a <= b" if equal_sides(result).any() else "a < b"
        parts = [
            _bins(sides, np.fmax(rows["r_high"], rows["s_high"])),
            _angles(rows, "chi"),
            "compressed" if result.statistics.three_point.compress else full,
        ]
    if (n_pairs := len(np.unique(rows[["first", "second"]]))) > 1:
        parts.append(f"{n_pairs} tracer pairs")
    elif len(result.tracers) > 1:
        parts.append(pair_name(result, rows[0]))
    return ", ".join(parts)


def _two_point_bins(result: Result, rows: np.ndarray) -> list[str]:
    two, radial = result.statistics.two_point, _bins(rows["r_low"], rows["r_high"])
    assert two is not None
    if two.pi_edges is None:
        parts = [radial, _angles(rows, "mu")]
    elif two.wp:
        parts = [f"wp in {radial} of rp", f"pi {two.pi_edges[0]:g}-{two.pi_edges[-1]:g} Mpc/h"]
    else:
        parts = [f"{radial} of rp", f"{_bins(rows['s_low'], rows['s_high'])} of pi"]
    if two.theta_cut:
        parts.append(f"theta >= {two.theta_cut:g} degrees")
    return [*parts, f"rp >= {two.rp_cut:g} Mpc/h"] if two.rp_cut else parts


def _bins(low: np.ndarray, high: np.ndarray) -> str:
    return f"{len(np.unique(low))} bins over {low.min():g}-{high.max():g} Mpc/h"


def _angles(rows: np.ndarray, cosine: str) -> str:
    if pole_of(rows[0]):
        return f"poles {' '.join(dict.fromkeys(map(pole_of, rows)))}"
    if rows["ell"][0] < 0:
        return f"{len(np.unique(rows['cos_low']))} {cosine} bins"
    return f"ell = {' '.join(map(str, dict.fromkeys(rows['ell'].tolist())))}"
