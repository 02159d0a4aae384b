"""The parts of the Gaussian 2PCF. Their sizes set the speed alone."""

from collections.abc import Callable

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.parts import AnyPart, Part, ScatteredPart, ScatteredTerms
from mpicov.sampling.core.tiles import Shape, Tiling
from mpicov.sampling.pairs.terms import Pairs
from mpicov.sampling.quads.overlaps import overlaps
from mpicov.sampling.quads.terms import Quads

_OVERLAPS = Shape(block_radius=0.8, group_sizes=(16, 32), n_tuples=256, step=16, cloud_noise=2)


def two_point_parts(kernels: Kernels) -> list[AnyPart]:
    """Return the parts of the Gaussian 2PCF."""
    if not (two_point := kernels.statistics.two_point):
        return []
    kinds: dict[str, Callable[..., ScatteredTerms]] = {"pairs": Pairs, "quads": Quads}
    scattered = [
        ScatteredPart(name=f"{name}_{a}_{b}", kernels=kernels, terms=terms(kernels, (a, b)))
        for name, terms in kinds.items()
        for a, b in tracer_pairs(len(kernels.tracers))
    ]
    tiling = Tiling(kernels.survey, two_point.separation_edges, _OVERLAPS, np.empty(0, np.uint8))
    return [
        *scattered,
        Part(name="overlaps", terms=overlaps, kernels=kernels, tiling=tiling, signed=True),
    ]
