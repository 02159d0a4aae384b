"""Where tiles are placed, and how fine their clouds are, from probes of the survey."""

import numpy as np

from mpicov.sampling.core.draws import PROFILE_SIZE, Profile, expected_sizes
from mpicov.sampling.core.profiles import radii
from mpicov.sampling.core.survey import SampledSurvey
from mpicov.survey.tree import Forest, level

_MAX_DEPTH = 12
_N_PROBES = 2048
_LARGEST_CLOUD = 4000  # past this, a dense survey gains more from further anchors

# Of Σ W |ξ| around a point, about this share acts like more shot noise.
_CLUSTERING_SHARE = 0.1


def find_blocks(forest: Forest, tracer: int, radius: float, size: int) -> np.ndarray:
    """Return the largest nodes of about that radius, but with no fewer points than `size`."""
    for depth in range(_MAX_DEPTH + 1):
        nodes = level(forest, tracer, depth)
        if np.median(nodes["radius"]) < radius or nodes["stop"][0] - nodes["start"][0] < 2 * size:
            break
    return nodes[nodes["weight"] > 0]


def block_chances(
    survey: SampledSurvey,
    blocks: np.ndarray,
    tracers: tuple[int, int],
    n_points: int,
    partners: Profile,
    xi: Profile | None,
) -> np.ndarray:
    """Return each block's expected share of an n-point term, so that all tiles weigh alike."""
    (first, second), sizes = tracers, blocks["stop"] - blocks["start"]
    probes = _probes(survey.forest, blocks, int(np.clip(_N_PROBES // len(blocks), 4, 32)))
    power = probes[:, 3] / survey.forest.galaxies_per_random[first]
    if xi:
        cored = Profile(np.minimum(xi.rate, xi.rate[PROFILE_SIZE // 20]), xi.reach)
        power = power + _CLUSTERING_SHARE * _around(survey, probes, first, cored)
    shares = (
        probes[:, 3] * _around(survey, probes, second, partners) ** (n_points - 1) * power**n_points
    )
    shares = sizes * shares.reshape(len(blocks), -1).mean(axis=1)
    shares += 0.03 * shares.mean() + 1e-300  # the probes may miss what a block has
    return shares / shares.sum()


def natural_min_weight(survey: SampledSurvey, tracer: int, xi: Profile) -> float:
    """Return the weight c of far points at which drawing them doubles a cloud's variance.

    With A = Σ W |ξ|, the draw adds A c. The shot noise has unit variance, and the randoms' own
    discreteness adds Σ W² ξ².
    """
    probes = _probes(survey.forest, level(survey.forest, tracer, 0), 128)
    squares = _around(survey, probes, tracer, Profile(np.minimum(xi.rate, 5) ** 2, xi.reach)).mean()
    own = 1 + survey.forest.galaxies_per_random[tracer] * squares
    total = _around(survey, probes, tracer, xi).mean()
    return float(max(own / max(total, 10 * own), total / _LARGEST_CLOUD))


def cloud_noises(
    survey: SampledSurvey, tracer: int, xi: Profile, edges: np.ndarray
) -> tuple[float, float]:
    """Return the variance of a whole cloud's sum in the finest modes of these bins, and Σ W |ξ|.

    The variance is (1 + n P)², and Σ W² ξ² from the randoms' discreteness. Both sums end where
    the bins do.
    """
    probes, r = _probes(survey.forest, level(survey.forest, tracer, 0), 32), radii(xi.reach)

    def total(values: np.ndarray, reach: float) -> float:
        reach = min(reach, xi.reach)
        profile = Profile(np.interp(radii(reach), r, values).astype(np.float32), reach)
        return float(_around(survey, probes, tracer, profile).mean())

    power = total(xi.rate, 0.7 * float(np.diff(edges).mean()))
    squares = survey.forest.galaxies_per_random[tracer] * total(np.minimum(xi.rate, 5) ** 2, np.inf)
    return (1 + power) ** 2 + squares, total(xi.rate, float(edges[-1]))


def _around(survey: SampledSurvey, probes: np.ndarray, tracer: int, profile: Profile) -> np.ndarray:
    return expected_sizes(survey.space, survey.forest, tracer, probes, profile)


def _probes(forest: Forest, nodes: np.ndarray, size: int) -> np.ndarray:
    """Return `size` evenly spaced points of each node."""
    offsets = (nodes["stop"] - nodes["start"])[:, None] * (np.arange(size) + 0.5) / size
    return forest.points[(nodes["start"][:, None] + offsets.astype(int)).ravel()]
