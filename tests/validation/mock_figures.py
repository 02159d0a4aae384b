"""The pictures of docs/validation.md."""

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


def variances(measured, known_mean, alphas, path):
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
    right.axvline(1, color="C3", label="expected")
    right.set(xlabel=r"$\alpha$ from one mock's jackknives", ylabel="mocks")
    right.legend()
    figure.savefig(path, dpi=DPI)


def fits(single, errors, ensemble, path):
    """Each argument has a row for each job, and the columns α and Q."""
    figure = Figure((11, 3.4), layout="constrained")
    jobs = np.arange(1, len(single) + 1)
    for column, (name, axes) in enumerate(zip("αQ", figure.subplots(1, 2), strict=True)):
        label = "to its own jackknives and triangles"
        axes.errorbar(jobs, single[:, column], errors[:, column], fmt="o", ms=3, lw=1, label=label)
        axes.plot(jobs, ensemble[:, column], "_", color="C3", label="to all the mocks")
        axes.set(xlabel="the mock that the job saw", ylabel=f"fitted {name}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.savefig(path, dpi=DPI)


def calibrations(result, comparisons, path):
    """Draw the median and the central 68% of the jobs' variance ratios, for each calibration."""
    figure = Figure((11, 3.4), layout="constrained")
    ells, rows = np.unique(result.rows["ell"]), result.rows
    for ell, axes in zip(ells, figure.subplots(1, len(ells), sharey=True), strict=True):
        chosen = rows["ell"] == ell
        r = (rows["r_low"] + rows["r_high"])[chosen] / 2
        for label, found in comparisons.items():
            ratios = [comparison.variance_ratios[chosen] for comparison in found]
            low, middle, high = np.percentile(ratios, [16, 50, 84], axis=0)
            axes.plot(r, middle, "o-", ms=3, label=label)
            axes.fill_between(r, low, high, alpha=0.2)
        axes.axhline(1, color="0.3", linewidth=0.7)
        axes.set(xlabel="r [Mpc/h]", ylabel=rf"variance of $\xi_{ell}$: mocks / model")
    axes.legend()
    figure.savefig(path, dpi=DPI)
