"""Sides on a survey too large for its pools and clouds, against sums over all of its points."""

from itertools import permutations

import numpy as np
import pytest

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.sampling.core import profiles
from mpicov.sampling.core.groups import corner
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.core.tiles import clouds_around, group_of
from mpicov.sampling.sampler import count_randoms
from mpicov.sampling.trees.free_link import FreeLink, LinkSizes
from mpicov.sampling.trees.graphs import couplings
from mpicov.sampling.trees.loops import Effort
from mpicov.sampling.trees.one_anchor import OWN_SIDES
from mpicov.sampling.trees.profiles import TreeProfiles
from mpicov.sampling.trees.sides import Sides, SideSizes
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import ROUNDING, table_of
from tests.oracle import Oracle
from tests.sampling.test_against_oracle import survey, xi

SIZE, N_DRAWS = 60, 1500
PLAN = SideSizes(
    pool_size=20,
    effort=Effort(n_sets=200, close_share=0.4),
    link=LinkSizes(n_drawn=12, cloud_size=12, n_summed=10),
)


def reach_of(kernels):
    return TreeProfiles(kernels.survey, None, kernels.statistics.three_point)


@pytest.fixture(scope="module")
def parts():
    """The sampler's sides, and an oracle whose points are in the sampler's order."""
    statistics = Statistics(1, None, ThreePoint(np.array([3.0, 14, 25]), (0, 1), correction=1e-7))
    tables = {(0, 0): table_of(lambda r, mu: xi(0, 0, r, mu), 90)}
    sampled = build_survey(survey(3, [SIZE]), tables)
    kernels = Kernels(sampled, statistics, count_randoms(sampled, statistics))
    points = sampled.forest.points.astype(float)
    randoms = Catalogue(points[:, :3] + sampled.space.origin, points[:, 3] * sampled.forest.unit)
    oracle = Oracle([Tracer("t", randoms, SIZE)], statistics, xi)
    return Sides(kernels, FreeLink(kernels, reach_of(kernels).free_link())), oracle


def exact(oracle, side, anchors):
    """Return the side's (weights, rows), and the size of its terms."""
    rows, others = oracle.rows, [p for p in range(SIZE) if p not in anchors]
    volumes = [4 * np.pi / 3 * (rows[f"{x}_high"] ** 3 - rows[f"{x}_low"] ** 3) for x in "rs"]
    terms = []
    for free in permutations(others, len(side.free)):
        at = dict(enumerate(anchors)) | dict(zip(side.free, free, strict=True))
        kernel = np.mean([oracle.membership(p) for p in permutations(map(at.get, side.corners))], 0)
        links = [
            sum(np.prod([oracle.links[at[a]][at[b]] for a, b in graph]) for graph in graphs)
            for graphs in side.weights
        ]
        terms.append(np.outer(links, kernel) * oracle.weight[list(free)].prod())
    terms = np.array(terms) / (1e-7 * volumes[0] * volumes[1])
    return terms.sum(axis=0), np.abs(terms).sum(axis=0).max(axis=1, keepdims=True)


def check(sides, oracle, vectors, anchors):
    forest = sides.kernels.survey.forest
    for side, (stack,) in vectors.items():
        samples = np.zeros(stack.plain.shape)
        # The kernel holds the unit of all three weights, and so that of the anchors' too.
        units = forest.unit[0] ** (3 - len(side.free))
        samples[..., stack.columns.rows] = stack.plain * stack.columns.scale / units
        expected, scale = exact(oracle, side, anchors)
        errors = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
        assert (errors / scale).max() < 0.03
        assert np.all(abs(samples.mean(axis=0) - expected) < 5 * np.hypot(errors, ROUNDING * scale))


def repeated(sides, anchors, clouds=lambda indices: []):
    forest, ones = sides.kernels.survey.forest, np.ones(N_DRAWS, np.float32)
    groups = [np.full(N_DRAWS, anchor, np.int32) for anchor in anchors]
    return [corner(group_of(forest, 0, indices, ones, clouds(indices))) for indices in groups]


def test_pools_and_free_links_around_two_anchors(parts):
    (sides, oracle), rng, anchors = parts, np.random.default_rng(0), (20, 23)
    wanted = sorted({c.right for c in couplings((3,), 2) if 0 < len(c.right.free) < 3})
    lots, profile = rng.integers(2**64, size=N_DRAWS, dtype=np.uint64), reach_of(sides.kernels)
    vectors = sides.around(
        wanted, repeated(sides, anchors), profile.linked_points(), PLAN, 1, lots, rng
    )
    check(sides, oracle, vectors, anchors)


def test_single_anchors_share_the_clouds_of_their_free_link(parts):
    (sides, oracle), rng = parts, np.random.default_rng(1)
    forest, side = sides.kernels.survey.forest, OWN_SIDES[2]
    group = group_of(forest, 0, np.array([7, 20, 50], np.int32), np.ones(3, np.float32))
    profile, wanted = reach_of(sides.kernels).own_points(), [OWN_SIDES[3], side]
    draws = [
        sides.around(wanted, [corner(group)], profile, PLAN, 0, np.full(3, lot), rng)[side][0]
        for lot in rng.integers(2**64, size=N_DRAWS // 2, dtype=np.uint64)
    ]
    stack = draws[0]._replace(plain=np.array([draw.plain[1] for draw in draws]))
    check(sides, oracle, {side: [stack]}, (20,))


def test_thinned_clouds_of_three_anchors(parts):
    (sides, oracle), rng, anchors = parts, np.random.default_rng(2), (20, 23, 31)
    sampled = sides.kernels.survey
    envelope = profiles.envelope(sampled, 0, 0)
    corners = repeated(
        sides, anchors, lambda j: [clouds_around(sampled, 0, j, 0, envelope, 0.2, rng)]
    )
    wanted = [c.right for c in couplings((3,), 3) if c.right.corners in ((0, 1, 5), (0, 4, 5))]
    check(sides, oracle, sides.in_clouds(sorted(set(wanted)), corners, PLAN, rng), anchors)
