"""Pictures of the covariance matrix and its noise."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from mpicov.results import noise
from mpicov.results.comparison import Comparison
from mpicov.results.cuts import equal_sides
from mpicov.results.pictures.labels import blocks, label_rows
from mpicov.results.result import Result


def correlation(axes: Axes, result: Result) -> None:
    _matrix(axes, result, _unit_diagonal(result.covariance()), 1.0)


def precision(axes: Axes, result: Result) -> None:
    assert result.inverse is not None
    matrix = _unit_diagonal(result.inverse.precision)
    _matrix(axes, result, matrix, np.abs(matrix - np.diag(np.diag(matrix))).max() or 1)


def discriminant(axes: Axes, result: Result, comparison: Comparison) -> None:
    _matrix(axes, result, comparison.discriminant, 3 * comparison.rms.value or 1)
    axes.set_xlabel(
        f"mean {comparison.mean.value:.2%}, rms {comparison.rms.value:.1%} "
        f"(noise alone: {comparison.rms.expected:.1%})"
    )


def variance_shares(axes: Axes, result: Result) -> None:
    """Draw each total power of α's share of the diagonal."""
    parts = np.einsum("tii,tii->ti", result.terms, result.factors())
    total, degrees = parts.sum(axis=0), result.powers.sum(axis=1)
    for degree in np.unique(degrees):
        share = parts[degrees == degree].sum(axis=0) / np.where(total != 0, total, np.nan)
        _by_block(axes, result, share, color=f"C{degree}", label=f"α$^{degree}$")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylim(top=axes.get_ylim()[1] + 0.15 * np.ptp(axes.get_ylim()))
    axes.legend(ncols=4, loc="upper center")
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
    samples, equal = result.sample_covariances(), equal_sides(result)
    sets = {"all rows": samples}
    if equal.any() and not equal.all():
        sets["without a = b"] = noise.submatrix(samples, ~equal)
    counts = np.unique(np.geomspace(2, max(len(samples), 2), 7).round().astype(int))
    seconds = counts / max(len(samples), 1) * (result.sampling_cpu_seconds or 1)
    for colour, (name, part) in enumerate(sets.items()):
        deltas = np.array([noise.relative_noise(part[:count]) for count in counts])
        if 0 < deltas[-1] < np.inf:
            axes.loglog(seconds, deltas, "o", color=f"C{colour}", label=name)
            profile = deltas[-1] * np.sqrt(seconds[-1] / seconds)
            axes.loglog(seconds, profile, color=f"C{colour}", linewidth=1)
    if not axes.lines:
        axes.text(0.5, 0.5, "not positive definite yet", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    for axis, scale, unit in [(axes.xaxis, 1, ""), (axes.yaxis, 100, "%")]:
        low, high = axis.get_data_interval()
        axis.set_view_interval(low / 1.7, high * 1.7, ignore=True)
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda x, _, s=scale, u=unit: f"{s * x:g}{u}"))
        axis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="CPU-seconds of sampling", ylabel="δ", autoscale_on=False)
    axes.legend()


def _by_block(axes: Axes, result: Result, values: np.ndarray, color: str, label: str = "") -> None:
    """Draw one value for each row, lifting the pen between blocks."""
    starts = [run.start for _, run in blocks(result)]
    x, y = (
        np.insert(array, starts, np.nan) for array in (np.arange(len(values), dtype=float), values)
    )
    axes.plot(x, y, ".-", markersize=3, linewidth=1, color=color, label=label)
    axes.set(xlim=(-0.5, len(values) - 0.5), xlabel="rows: radial bins within each block")


def _unit_diagonal(matrix: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    return matrix / np.outer(scale, scale)


def _matrix(axes: Axes, result: Result, matrix: np.ndarray, limit: float) -> None:
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    label_rows(axes, result, both=True)
