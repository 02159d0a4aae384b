"""A result in words."""

import numpy as np

from mpicov.results import noise
from mpicov.results.cuts import equal_sides
from mpicov.results.result import Result

_MEASURED = {"vector": "data vector", "jackknife_covariance": "jackknife covariance"}


def describe(result: Result) -> list[tuple[str, str]]:
    """Return the labels and texts of a short summary."""
    lines = [("rows", str(len(result.rows)))]
    for statistic in np.unique(result.rows["statistic"]):
        lines.append((f"{statistic}PCF", _binning(result, statistic)))
    lines.append(("alpha", describe_alpha(result)))
    if result.n_jackknife_rows:
        lines.append(("jackknife", f"{result.statistics.n_regions} regions"))
    if held := [text for name, text in _MEASURED.items() if name in result.measured]:
        lines.append(("measured", " and ".join(held)))
    if result.setup_cpu_seconds:
        lines.append(("set-up", cpu_duration(result.setup_cpu_seconds)))
    lines += [("sampling", _sampling(result)), ("noise", _noise(result.delta, result.n_eff))]
    if result.inverse:
        lines.append(("N_eff from |D|", f"{result.n_eff_determinant:.3g}"))
    if (distinct := _distinct_samples(result)) is not None:
        delta, size = noise.relative_noise(distinct), int(noise.used_rows(distinct).sum())
        lines.append(("noise, a < b rows", _noise(delta, noise.effective_mocks(delta, size))))
    return lines + [("derived", step) for step in result.history]


def describe_alpha(result: Result) -> str:
    """List the result's values of α."""
    used = np.union1d(result.rows["first"], result.rows["second"])
    values = [f"{result.alpha[result.tracers[i]]:.5g} ({result.tracers[i]})" for i in used]
    own = [] if result.three_point_alpha is None else [f"{result.three_point_alpha:.5g} (3PCF)"]
    return ", ".join(values + own)


def row_table(result: Result) -> list[tuple[str, ...]]:
    """Return a heading, then each row's index, bins and standard error."""
    lines: list[tuple[str, ...]] = [("row", "", "tracers", "angle", "r", "s", "error")]
    for index, variance in enumerate(np.diag(result.covariance())):
        statistic, first, second, ell, *edges = result.rows[index].tolist()
        cosines, r, s = (f"{edges[i]:.6g} to {edges[i + 1]:.6g}" for i in (0, 2, 4))
        angle = f"ell {ell}" if ell >= 0 else f"{'mu' if statistic == 2 else 'chi'} {cosines}"
        names = " x ".join(dict.fromkeys(result.tracers[i] for i in (first, second)))
        error = f"{np.sqrt(variance):.4g}" if variance >= 0 else "unknown"
        lines.append((str(index), f"{statistic}PCF", names, angle, r, s * (statistic == 3), error))
    return lines


def cautions(result: Result) -> list[str]:
    """Return what a user must know before relying on the matrix; nothing if all is well."""
    if result.n_samples < 2:
        return ["There are under two batches, so the noise is unknown. Sample for longer."]
    messages = []
    if unused := int(np.sum(~noise.used_rows(result.terms))):
        messages.append(
            f"The covariance is zero in {unused} of its {len(result.rows)} rows. "
            "They are zero in the precision too, and are left out of the noise."
        )
    if np.isinf(result.delta):
        messages.append(_indefinite("The covariance", result, result.sample_covariances()))
    elif not (result.inverse and result.inverse.positive_definite):
        longer = _longer(result, 4.0)
        messages.append(f"The bias-corrected precision is not positive definite yet. {longer}")
    if np.isinf(result.delta) and (distinct := _distinct_samples(result)) is not None:
        if np.isinf(delta := noise.relative_noise(distinct)):
            messages.append(_indefinite("Without the 3PCF's a = b rows, it", result, distinct))
        else:
            messages.append(
                f"Without the 3PCF's a = b rows it is positive definite, with delta = {delta:.2%}. "
                "`mpicov cut --distinct-sides` keeps those rows."
            )
    return messages


def _distinct_samples(result: Result) -> np.ndarray | None:
    """Return the samples without the 3PCF's a = b rows, if that makes a difference."""
    equal = equal_sides(result)
    if equal.all() or not equal.any():
        return None
    return noise.submatrix(result.sample_covariances(), ~equal)


def _indefinite(subject: str, result: Result, samples: np.ndarray) -> str:
    if np.isfinite(factor := noise.lengthening(samples)):
        return f"{subject} is not positive definite yet. {_longer(result, factor)}"
    return (
        f"{subject} is not positive definite, and the samples agree on that, so a longer run is "
        "unlikely to help. Look for redundant bins, or a noisy or abruptly ending xi table."
    )


def _longer(result: Result, factor: float) -> str:
    more = cpu_duration((factor - 1) * result.sampling_cpu_seconds)
    return f"Sample about {_rounded(factor)} times as long ({more} more), and look again."


def cpu_duration(seconds: float) -> str:
    """Return a CPU time to two digits, in a fitting unit."""
    for unit, length in [("hours", 3600), ("minutes", 60)]:
        if seconds >= 2 * length:
            return f"{_rounded(seconds / length)} CPU-{unit}"
    return f"{_rounded(seconds)} CPU-seconds"


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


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
    low, high = rows["r_low"].min(), np.fmax(rows["r_high"], rows["s_high"]).max()
    sides = np.concatenate([rows["r_low"], rows["s_low"][rows["s_low"] > rows["r_low"]]])
    parts = [f"{len(np.unique(sides))} bins over {low:g}-{high:g} Mpc/h"]
    if rows["ell"][0] < 0:
        parts.append(f"{len(np.unique(rows['cos_low']))} {'mu' if statistic == 2 else 'chi'} bins")
    else:
        parts.append(f"ell = {' '.join(map(str, dict.fromkeys(rows['ell'].tolist())))}")
    if statistic == 3 and (three_point := result.statistics.three_point):
        full = "a <= b" if equal_sides(result).any() else "a < b"
        parts.append("compressed" if three_point.compress else full)
    if (n_pairs := len(np.unique(rows[["first", "second"]]))) > 1:
        parts.append(f"{n_pairs} tracer pairs")
    return ", ".join(parts)
