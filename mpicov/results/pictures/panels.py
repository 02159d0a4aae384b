"""Which pictures a result has, and their rendering. No display is needed."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from math import isqrt
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mpicov.errors import InputError
from mpicov.estimators.binning import tracer_pairs
from mpicov.results.comparison import Comparison
from mpicov.results.pictures import inputs, matrices
from mpicov.results.pictures.labels import pair_name
from mpicov.results.result import Result

PICTURE_FORMATS = ("png", "pdf", "svg")

_TITLES = {
    "footprint": "Footprint",
    "density": "Number density",
    "xi": "Input correlation function",
    "phi": "Survey correction",
    "correlation": "Correlation matrix",
    "precision": "Precision matrix, unit diagonal",
    "blend": "Variances of the blend",
    "modes": "Modes that the blend moved",
    "terms": "Share of the variance",
    "convergence": "Convergence",
    "data": "Data vector",
    "variances": "Ratio of the variances",
    "amplitude": "Amplitude test",
    "discriminant": "Discriminant matrix",
}
_CAPTIONS = {
    "footprint": "A sample of the randoms.",
    "density": "From the randoms and the galaxy count, without weights.",
    "xi": "Multipoles of the interpolated table, as the sampler sees it.",
    "phi": "Points are the inverse random counts. Lines are the fit, if the estimator uses one.",
    "correlation": "The covariance divided by the standard errors of both rows.",
    "precision": "The bias-corrected inverse of the covariance, scaled to a diagonal of ones.",
    "blend": "How far the data have moved each variance from the model's.",
    "modes": "Each line is one mode of the model, with the factor that the data put on its "
    "variance. The colour is its correlation with each row.",
    "terms": "Each power of α in the Gaussian terms: α⁰ is cosmic variance, and the others hold "
    "shot noise. Any non-Gaussian terms are drawn as one line.",
    "convergence": "The rms relative error of the eigenvalues from the first few samples. "
    "It should fall as one over the square root of the time, like the line.",
    "data": "The measurement in units of its standard error. The band is ±1.",
    "variances": "Where the model is right, about two points in three lie in the band of noise. "
    "A run of points on one side of it shows an error that χ² can hide.",
    "amplitude": "The error on the overall height of the signal. It rests on one combination of "
    "the rows, which χ² barely weighs. Where the model is right, the points lie in the bands.",
    "discriminant": "The other covariance, whitened by the precision, minus the identity. "
    "Noise alone leaves no pattern.",
}


@dataclass(frozen=True)
class Panel:
    """One picture. `title` is ready for matplotlib, and `caption` is plain text."""

    name: str
    draw: Callable[[Axes, Result], None]
    subject: str = ""

    @property
    def title(self) -> str:
        return _TITLES[self.name] + (f", {self.subject}" if self.subject else "")

    @property
    def caption(self) -> str:
        return _CAPTIONS[self.name]


def panels(result: Result, comparison: Comparison | None = None) -> list[Panel]:
    """Return every picture that the result has the numbers for."""
    found = []
    if "footprint_0" in result.survey:
        found += [Panel("footprint", inputs.footprint), Panel("density", inputs.density)]
        found.append(Panel("xi", inputs.input_multipoles))
    found += [*_corrections(result), Panel("correlation", matrices.correlation)]
    if result.inverse:
        found.append(Panel("precision", matrices.precision))
    if result.blend:
        found += [Panel("blend", matrices.blend_ratios), Panel("modes", matrices.moved_modes)]
    found += [Panel("terms", matrices.variance_shares), Panel("convergence", matrices.convergence)]
    if "vector" in result.measured:
        found.append(Panel("data", matrices.significance))
    if comparison:
        found.append(Panel("variances", partial(matrices.variance_ratios, comparison=comparison)))
        if comparison.amplitudes:
            found.append(Panel("amplitude", partial(matrices.amplitudes, comparison=comparison)))
        found.append(Panel("discriminant", partial(matrices.discriminant, comparison=comparison)))
    return found


def chosen(available: Sequence[Panel], names: Sequence[str]) -> list[Panel]:
    """Return the panels with these names, in that order; all of them if there are no names."""
    known = list(dict.fromkeys(panel.name for panel in available))
    for name in names:
        if name not in known:
            raise InputError(f"the result has no picture {name!r}, only {', '.join(known)}")
    return [panel for name in names or known for panel in available if panel.name == name]


def picture_format(path: Path) -> str:
    """Return the format that a file's name asks for."""
    if (suffix := path.suffix[1:].lower()) not in PICTURE_FORMATS:
        raise InputError(f"{path}: a picture's name must end in .{', .'.join(PICTURE_FORMATS)}")
    return suffix


def render(result: Result, shown: Sequence[Panel], *, format: str = "png") -> bytes:
    """Return the panels as one picture, in a grid that is nearly square."""
    rows = isqrt(len(shown))
    columns, stream = -(-len(shown) // rows), BytesIO()
    with style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        layout = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.1)
        figure = Figure(figsize=(5.4 * columns, 4.6 * rows), layout=layout)
        for position, panel in enumerate(shown, start=1):
            axes = figure.add_subplot(rows, columns, position)
            panel.draw(axes, result)
            axes.set_title(panel.title)
        figure.savefig(stream, format=format, dpi=120)
    return stream.getvalue()


def save_overview(result: Result, path: str | Path) -> None:
    """Write all of a result's pictures as one .png, .pdf or .svg file."""
    Path(path).write_bytes(render(result, panels(result), format=picture_format(Path(path))))


def _corrections(result: Result) -> list[Panel]:
    two_point, found = result.rows[result.rows["statistic"] == 2], []
    kept, several = two_point[["first", "second"]].tolist(), len(result.tracers) > 1
    along_pi = np.isnan(two_point["cos_low"]).any()
    draw = inputs.pair_correction_along_pi if along_pi else inputs.pair_correction
    for index, pair in enumerate(tracer_pairs(len(result.tracers))):
        if pair in kept and "rr" in result.setup:
            subject = pair_name(result, *pair) if several else "2PCF"
            found.append(Panel("phi", partial(draw, pair=index), subject))
    three_point = result.statistics.three_point if len(two_point) < len(result.rows) else None
    if three_point and not three_point.poles and "rrr" in result.setup:  # poles have no Φ
        found.append(Panel("phi", inputs.triplet_correction, "3PCF"))
    return found
