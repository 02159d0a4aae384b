"""The pictures of docs/mocks.md."""

import numpy as np
from matplotlib.figure import Figure

from mpicov.results.comparison import compare_mocks

DPI = 80


def label_blocks(axis, rows):
    """Name each run of rows with one statistic and ℓ, and return the lines between the runs."""
    kinds, starts, sizes = np.unique(rows[["statistic", "ell"]], True, return_counts=True)
    names = [rf"$\{'xi' if n == 2 else 'zeta'}_{ell}$" for n, ell in kinds.tolist()]
    axis.set_ticks(starts + (sizes - 1) / 2, names)
    return starts[1:] - 0.5


def matrices(result, vectors, path):
    figure = Figure((11, 3.4), layout="constrained")
    model, sample = result.covariance(), np.cov(vectors.T)
    panels = {
        "predicted correlation": model / np.sqrt(np.outer(*2 * [np.diag(model)])),
        f"correlation of {len(vectors)} mocks": sample / np.sqrt(np.outer(*2 * [np.diag(sample)])),
        "discriminant": compare_mocks(result, vectors).discriminant,
    }
    for axes, (title, matrix) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        image = axes.imshow(matrix, cmap="RdBu_r", vmin=-0.5, vmax=0.5)
        label_blocks(axes.yaxis, result.rows)
        for line in label_blocks(axes.xaxis, result.rows):
            axes.axvline(line, color="0.4", linewidth=0.5)
            axes.axhline(line, color="0.4", linewidth=0.5)
        axes.set_title(title)
    figure.colorbar(image, ax=figure.axes, extend="max")
    figure.savefig(path, dpi=DPI)


def variances(measured, known_mean, alphas, expected_alpha, path):
    """`measured` and `known_mean` are each a result and its mocks; the second has only a 3PCF."""
    figure = Figure((11, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2.4, 1])
    rows, noise = measured[0].rows, np.sqrt(2 / (len(measured[1]) - 1))
    left.axhspan(1 - noise, 1 + noise, color="0.9", label=r"noise of the mocks, $1\sigma$")
    styles = {"mean density from the data": "o", "true mean density": "x"}
    for (label, style), (result, vectors) in zip(
        styles.items(), (measured, known_mean), strict=True
    ):
        ratio = vectors.var(axis=0, ddof=1) / np.diag(result.covariance())
        left.plot(np.arange(len(rows))[-len(ratio) :], ratio, style, label=label)
    for line in label_blocks(left.xaxis, rows):
        left.axvline(line, color="0.4", linewidth=0.5)
    left.set(ylabel="variance: mocks / prediction", ylim=(0.6, 1.45))
    left.legend(ncols=3, loc="upper center", framealpha=1)
    right.hist(alphas, bins=10, color="0.7")
    right.axvline(expected_alpha, color="C3", label="expected")
    right.set(xlabel=r"$\alpha$ from one mock's jackknives", ylabel="mocks")
    right.legend()
    figure.savefig(path, dpi=DPI)
