"""The parts of the Gaussian 2PCF. Their sizes set the speed alone."""

from collections.abc import Callable

from mpicov.estimators.binning import tracer_pairs
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.parts import Part, ScatteredPart, ScatteredTerms, TiledPart, sampled_bins
from mpicov.sampling.core.tiles import Shape, Tiling
from mpicov.sampling.pairs.terms import Pairs
from mpicov.sampling.quads.overlaps import overlaps
from mpicov.sampling.quads.terms import Quads

_OVERLAPS = Shape(block_radius=0.8, group_sizes=(16, 32), n_tuples=256, step=16, cloud_noise=2)


def two_point_parts(kernels: Kernels) -> list[Part]:
    """Return the parts of the Gaussian 2PCF."""
    if not (two_point := sampled_bins(kernels)):
        return []
    kinds: dict[str, Callable[..., ScatteredTerms]] = {"pairs": Pairs, "quads": Quads}
    scattered = [
        ScatteredPart(
            name=f"{name}_{a}_{b}",
            kernels=kernels,
            leading=True,
            terms=terms(kernels, two_point, (a, b)),
        )
        for name, terms in kinds.items()
        for a, b in tracer_pairs(len(kernels.tracers))
    ]
    tiling = Tiling(kernels.survey, two_point.separation_edges, _OVERLAPS)
    return [
        *scattered,
        TiledPart(name="overlaps", terms=overlaps, kernels=kernels, tiling=tiling, signed=True),
    ]
