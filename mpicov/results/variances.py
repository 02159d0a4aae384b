"""What χ² hides: the variances of a few rows, and of the signal's amplitude, set against S."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mpicov.results import noise
from mpicov.results.result import Result
from mpicov.results.survey import expected_vector

# These edges, in Mpc/h, part the small scales, those of full-shape fits, and those of the BAO.
_SCALES = (30.0, 80.0)
_MOST_ANGULAR_BINS = 5


@dataclass(frozen=True)
class Score:
    """A measured `value`, beside the mean and standard deviation that noise alone would give."""

    value: float
    expected: float
    scatter: float


@dataclass(frozen=True)
class Variances:
    """A model C and another covariance S, with what is known of their noise.

    `freedom` is the ν of a Wishart S, or infinite. `samples` holds the (n, N, N) independent
    estimates of C, and those of S if it is another result.
    """

    model: np.ndarray
    other: np.ndarray
    freedom: float
    samples: list[np.ndarray]

    def row_ratios(self) -> tuple[np.ndarray, np.ndarray]:
        """Return S_ii / C_ii and its noise for every row. An unused row has NaN."""
        variances = np.where(np.diag(self.model) > 0, np.diag(self.model), np.nan)
        sampling = sum(_variance_of_mean(np.einsum("sii->si", s)) for s in self.samples)
        return np.diag(self.other) / variances, np.sqrt(2 / self.freedom + sampling / variances**2)

    def mean_ratio(self, vectors: np.ndarray) -> Score:
        """Return the mean of uᵀ S u / uᵀ C u over the rows u of `vectors`."""
        units = vectors / np.sqrt(np.sum(vectors @ self.model * vectors, axis=1))[:, None]
        weights = units.T @ units / len(units)
        wishart = 2 * np.mean((units @ self.model @ units.T) ** 2) / self.freedom
        sampling = sum(_variance_of_mean(np.tensordot(s, weights)) for s in self.samples)
        return Score(float(np.vdot(weights, self.other)), 1.0, float(np.sqrt(wishart + sampling)))

    def correlation(self, vectors: np.ndarray) -> Score:
        """Return the correlation of two projections under S, beside that under C."""

        def of(matrices: np.ndarray) -> np.ndarray:
            small = vectors @ matrices @ vectors.T
            return small[..., 0, 1] / np.sqrt(
                np.maximum(small[..., 0, 0] * small[..., 1, 1], 1e-300)
            )

        expected = float(of(self.model))
        sampling = sum(
            _variance_of_mean(of(_without_each(s))) * (len(s) - 1) ** 2 for s in self.samples
        )
        variance = (1 - expected**2) ** 2 / self.freedom + sampling
        return Score(float(of(self.other)), expected, float(np.sqrt(variance)))


def band_scores(result: Result, variances: Variances) -> dict[str, Score]:
    """Return the mean variance ratio of each multipole, or angular bin, in each range of scales."""
    identity = np.eye(len(result.rows))
    return {label: variances.mean_ratio(identity[rows]) for label, rows in _bands(result).items()}


def amplitude_scores(
    result: Result, variances: Variances, mean: np.ndarray | None
) -> dict[str, Score]:
    """Return each statistic's ratio of errors on the amplitude of `mean`, and their correlation.

    The amplitude is uᵀ x with u = C⁻¹ x̄, within one statistic. Without a `mean`, x̄ is the input ξ
    or the measured 3PCF, and a statistic that has neither is left out.
    """
    statistic, vectors = result.rows["statistic"], {}
    mean = own_mean(result) if mean is None else mean
    # In a joint matrix, the weights are those of Q = 0, so that they do not move with Q.
    joint = result.q and len(np.unique(statistic)) > 1
    for order in np.unique(statistic):
        rows = (statistic == order) & result.used_rows
        models = [result.plain.covariance(q=0), variances.model] if joint else [variances.model]
        whiteners = (noise.whitener(noise.submatrix(model, rows)) for model in models)
        white = next((white for white in whiteners if white is not None), None)
        if white is not None and mean[rows].any():
            vectors[f"{order}PCF"] = vector = np.zeros(len(rows))
            vector[rows] = white.T @ white @ mean[rows]
    ratios = {name: variances.mean_ratio(vector[None]) for name, vector in vectors.items()}
    scores = {k: Score(max(v.value, 0) ** 0.5, 1.0, v.scatter / 2) for k, v in ratios.items()}
    if len(vectors) == 2:
        scores["correlation"] = variances.correlation(np.array(list(vectors.values())))
    return scores


def own_mean(result: Result) -> np.ndarray:
    """Return the input ξ in the 2PCF's rows, and the measured 3PCF; 0 where there is neither."""
    smooth = expected_vector(result.survey, result.rows)
    measured = result.measured.get("vector", np.zeros(len(smooth)))
    return np.where((result.rows["statistic"] == 2) & smooth.any(), smooth, measured)


def _bands(result: Result) -> dict[str, np.ndarray]:
    """Group the rows by tracers, by multipole or angular bin, and by their shortest side."""
    rows, groups = result.rows, defaultdict(list)
    three = rows["statistic"] == 3
    low = np.where(three, np.fmin(rows["r_low"], rows["s_low"]), rows["r_low"])
    high = np.where(three, np.fmin(rows["r_high"], rows["s_high"]), rows["r_high"])
    scales = np.searchsorted(_SCALES, (low + high) / 2)
    for index in np.flatnonzero(result.used_rows):
        groups[_name(result, rows[index]), scales[index]].append(index)
    return {
        f"{name}, {low[members].min():g}-{high[members].max():g} Mpc/h": np.array(members)
        for (name, _), members in groups.items()
    }


def _name(result: Result, row: np.void) -> str:
    words = [f"{row['statistic']}PCF"]
    binning = (
        result.statistics.two_point if row["statistic"] == 2 else result.statistics.three_point
    )
    assert binning is not None
    if len(result.tracers) > 1:
        words.append(pair_name(result, row))
    if row["ell"] >= 0 or 1 < binning.n_angles <= _MOST_ANGULAR_BINS:
        words.append(angle_name(row))
    return " ".join(words)


def pair_name(result: Result, row: np.void) -> str:
    """Name the tracers of a row."""
    return " x ".join(dict.fromkeys(result.tracers[row[end]] for end in ("first", "second")))


def angle_name(row: np.void) -> str:
    """Name the multipole of a row, or its bin of μ, χ or π."""
    if pole := pole_of(row):
        return f"pole {pole}"
    if row["ell"] >= 0:
        return f"ell {row['ell']}"
    if np.isnan(row["cos_low"]):
        return f"pi {row['s_low']:.6g} to {row['s_high']:.6g}"
    return (
        f"{'mu' if row['statistic'] == 2 else 'chi'} {row['cos_low']:.6g} to {row['cos_high']:.6g}"
    )


def pole_of(row: np.void) -> str:
    """Write ℓ₁, ℓ₂ and L of an anisotropic 3PCF's row; nothing for any other."""
    is_pole = "L" in (row.dtype.names or ()) and row["L"] >= 0
    return ",".join(str(row[name]) for name in ("ell", "ell2", "L")) if is_pole else ""


def _without_each(samples: np.ndarray) -> np.ndarray:
    return (samples.sum(axis=0) - samples) / max(len(samples) - 1, 1)


def _variance_of_mean(values: np.ndarray) -> np.ndarray:
    return values.var(axis=0) / max(len(values) - 1, 1)
