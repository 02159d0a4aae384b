"""Pictures of the covariance matrix and its noise."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from mpicov.results import noise
from mpicov.results.comparison import Comparison
from mpicov.results.cuts import equal_sides
from mpicov.results.pictures.labels import blocks, label_rows
from mpicov.results.result import Result

_SHOWN_MODES = 12


def correlation(axes: Axes, result: Result) -> None:
    _matrix(axes, result, _unit_diagonal(result.covariance()), 1.0)


def precision(axes: Axes, result: Result) -> None:
    """Draw the off-diagonal elements, which the diagonal of ones would outshine."""
    assert result.inverse is not None
    matrix = _unit_diagonal(result.inverse.precision)
    np.fill_diagonal(matrix, 0)
    shown = np.where(np.eye(len(matrix)), np.nan, matrix)
    _matrix(axes, result, shown, np.abs(matrix).max() or 1, "the diagonal, in grey, is 1")


def discriminant(axes: Axes, result: Result, comparison: Comparison) -> None:
    rms = comparison.rms
    label = f"rms {rms.value:.1%}; from noise alone, {rms.expected:.1%}"
    _matrix(axes, result, comparison.discriminant, 3 * rms.value or 1, label)


def variance_ratios(axes: Axes, result: Result, comparison: Comparison) -> None:
    """Draw the other matrix's variances over the result's, and the band that noise would fill."""
    band = np.repeat(comparison.variance_scatter, 2)
    steps = np.repeat(np.arange(len(result.rows) + 1) - 0.5, 2)[1:-1]
    axes.fill_between(steps, 1 - band, 1 + band, color="0.88", linewidth=0)
    axes.axhline(1, color="0.4", linewidth=0.6)
    _by_block(axes, result, comparison.variance_ratios, color="C0")
    axes.set_ylabel(f"{_other_name(comparison)} / model")
    label_rows(axes, result)


def amplitudes(axes: Axes, result: Result, comparison: Comparison) -> None:
    """Draw each score of the amplitude test, on the bands of one and two times its noise."""
    scores = comparison.amplitudes
    for place, score in enumerate(scores.values()):
        for width, grey in (2, "0.93"), (1, "0.82"):
            noise_band = width * score.scatter
            axes.bar(place, 2 * noise_band, 0.5, score.expected - noise_band, color=grey)
        axes.hlines(score.expected, place - 0.25, place + 0.25, color="0.3", linewidth=1)
        axes.plot(place, score.value, "o", color="C0")
        axes.text(place + 0.28, score.value, f"{score.value:.2f}", va="center", color="C0")
    other = _other_name(comparison)
    names = [
        "correlation of\nthe two amplitudes"
        if n == "correlation"
        else f"{n}'s error,\n{other} / model"
        for n in scores
    ]
    axes.plot([], [], "o", color="C0", label=other)
    axes.plot([], [], color="0.3", linewidth=1, label="model, with 1σ and 2σ of noise")
    axes.set_xticks(range(len(scores)), names, fontsize="small")
    low, high = axes.get_ylim()
    axes.set(xlim=(-0.6, len(scores) - 0.4), ylim=(min(low - 0.05, 0), 1.2 * high))
    axes.legend(ncols=2, loc="upper center", columnspacing=0.8, fontsize="small")


def blend_ratios(axes: Axes, result: Result) -> None:
    """Draw the blend's variances over the model's."""
    model = np.where(result.used_rows, np.diag(result.plain.covariance()), np.nan)
    axes.axhline(1, color="0.4", linewidth=0.6)
    _by_block(axes, result, np.diag(result.covariance()) / model, color="C0")
    axes.set_ylabel("blend / model")
    label_rows(axes, result)


def moved_modes(axes: Axes, result: Result) -> None:
    """Draw where the modes lie that moved most, each beside the factor on its variance."""
    assert result.blend is not None
    factors, correlations = result.blend.moved_modes(result.plain.covariance())
    if not len(factors):
        return _say(axes, "the data had little to add")
    shown = np.argsort(factors[:_SHOWN_MODES])
    image = axes.imshow(correlations[shown], "RdBu_r", vmin=-1, vmax=1, origin="lower")
    axes.figure.colorbar(image, axes.inset_axes((1.03, 0, 0.04, 1)))
    axes.set_yticks(range(len(shown)), [f"×{factor:.2f}" for factor in factors[shown]])
    axes.set_aspect("auto")
    return label_rows(axes, result)


def variance_shares(axes: Axes, result: Result) -> None:
    """Draw the share of the diagonal from each power of α in the Gaussian terms, and from Q."""
    parts, degrees = result.variance_terms(), result.powers.sum(axis=1)
    total, gaussian = parts.sum(axis=0), result.q_powers == 0
    lines = {f"α$^{p}$": (gaussian & (degrees == p), f"C{p}") for p in np.unique(degrees)}
    if not gaussian.all():
        lines["with Q"] = ~gaussian, "black"
    for label, (chosen, colour) in lines.items():
        share = parts[chosen].sum(axis=0) / np.where(total != 0, total, np.nan)
        _by_block(axes, result, share, color=colour, label=label)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylim(top=axes.get_ylim()[1] + 0.15 * np.ptp(axes.get_ylim()))
    axes.legend(ncols=5, loc="upper center", columnspacing=0.8, handlelength=1.2, fontsize="small")
    label_rows(axes, result)


def significance(axes: Axes, result: Result) -> None:
    """Draw the data vector in units of its standard error."""
    variances = np.diag(result.covariance())
    errors = np.sqrt(np.where(variances > 0, variances, np.nan))
    axes.axhspan(-1, 1, color="0.9")
    _by_block(axes, result, result.measured["vector"] / errors, color="C0")
    axes.set_ylabel("measurement / standard error")
    label_rows(axes, result)


def convergence(axes: Axes, result: Result) -> None:
    """Draw δ of the first few samples against their CPU time, beside the 1/√time law."""
    samples, equal = result.plain.sample_covariances(), equal_sides(result)
    sets = {"all rows": samples}
    if equal.any() and not equal.all():
        sets["without a = b"] = noise.submatrix(samples, ~equal)
    counts = np.unique(np.geomspace(2, max(len(samples), 2), 7).round().astype(int))
    seconds = counts / max(len(samples), 1) * (result.sampling_cpu_seconds or 1)
    for colour, (name, part) in enumerate(sets.items()):
        deltas = np.array([noise.relative_noise(part[:count]) for count in counts])
        if 0 < deltas[-1] < np.inf:
            axes.loglog(seconds, deltas, "o", color=f"C{colour}", label=name)
            law = deltas[-1] * np.sqrt(seconds[-1] / seconds)
            axes.loglog(seconds, law, color=f"C{colour}", linewidth=1)
    if not axes.lines:
        _say(axes, "not positive definite yet" if result._sampling_delta else "no sampling noise")
        return
    for axis, scale, unit in [(axes.xaxis, 1, ""), (axes.yaxis, 100, "%")]:
        low, high = axis.get_data_interval()
        axis.set_view_interval(low / 1.7, high * 1.7, ignore=True)
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda x, _, s=scale, u=unit: f"{s * x:g}{u}"))
        axis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="CPU-seconds of sampling", ylabel="δ", autoscale_on=False)
    axes.legend()


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def _other_name(comparison: Comparison) -> str:
    return "mocks" if comparison.n_mocks else "other matrix"


def _by_block(axes: Axes, result: Result, values: np.ndarray, color: str, label: str = "") -> None:
    """Draw one value for each row, lifting the pen between blocks."""
    starts = [run.start for _, run in blocks(result)]
    x, y = (
        np.insert(array, starts, np.nan) for array in (np.arange(len(values), dtype=float), values)
    )
    axes.plot(x, y, ".-", markersize=3, linewidth=1, color=color, label=label)
    axes.set_xlim(-0.5, len(values) - 0.5)


def _unit_diagonal(matrix: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    return matrix / np.outer(scale, scale)


def _matrix(axes: Axes, result: Result, matrix: np.ndarray, limit: float, label: str = "") -> None:
    """Colour ±`limit`. The bar ends in an arrow on a side where some element lies beyond."""
    colours = colormaps["RdBu_r"].with_extremes(bad="0.55")
    low, high = (bool(np.any(side * matrix > limit * (1 + 1e-9))) for side in (-1, 1))
    image = axes.imshow(matrix, cmap=colours, vmin=-limit, vmax=limit, origin="lower")
    extend = [["neither", "max"], ["min", "both"]][low][high]
    axes.figure.colorbar(image, axes.inset_axes((1.03, 0, 0.04, 1)), extend=extend, label=label)
    label_rows(axes, result, both=True)
