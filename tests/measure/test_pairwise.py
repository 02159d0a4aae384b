from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.measure.bins import Bins
from mpicov.measure.pairs import PairCounter
from mpicov.measure.pairwise import pair_weights, unseen_weight
from mpicov.survey.catalogue import Catalogue
from tests.measure import naive

EDGES = np.array([0, 6, 12.5, 20])
ANGULAR = np.array([[0.5, 3, 1.5], [2, 1.4, 1.2], [5, 0.9, 1.1]])


def packed(seen):
    return np.packbits(np.pad(seen, [(0, 0), (0, -seen.shape[1] % 64)]), axis=1).view("u8")


def observed(seed, size, *, listed):
    """Return a tracer and its (n, 70) runs, of which the first is the real one."""
    rng, tracer = np.random.default_rng(seed), naive.tracer(seed, size, n_regions=2)
    seen = rng.random((size, 70)) < rng.uniform(0.6, 1, (size, 1))
    seen[:, 0] = True
    data = replace(tracer.data, bitweights=packed(seen[:, 1 - listed :]))
    return replace(tracer, data=data), seen.astype(int)


def by_angle(one, other, column):
    a, b = (c.positions / np.linalg.norm(c.positions, axis=1)[:, None] for c in (one, other))
    return np.interp(a @ b.T, np.cos(np.radians(ANGULAR[::-1, 0])), ANGULAR[::-1, column], 1, 1)


@pytest.mark.parametrize(
    ("cross", "listed", "bins"),
    [
        (False, False, Bins(EDGES, 4)),
        (False, True, Bins(EDGES, pi_edges=np.array([0, 8, 30.0]), rp_cut=3)),
        (True, False, Bins(EDGES, 4, theta_cut=1)),
    ],
)
def test_pairwise_weights_equal_brute_force(cross, listed, bins):
    first, a = observed(0, 80, listed=listed)
    first = replace(first, angular_weights=ANGULAR)
    second, b = observed(1, 60, listed=listed) if cross else (first, a)
    counts = PairCounter(n_regions=2).count(first, second, bins)

    ends, mixed = (first.data, second.data), (first.data, second.randoms)
    factor = np.outer(a.sum(axis=1), b.sum(axis=1)) / (70 * a @ b.T)
    factor = factor * (1 if cross else by_angle(*ends, 1))
    own, norm = np.outer(*(end.weights for end in ends)), naive.pair_weight(*ends)
    far = [naive.histogram(*ends, [10, 20], 1, None, w).item() for w in (factor, own * factor**2)]
    for found, weight in [
        (counts.totals["DD"], factor),
        (counts.regions["DD"][1], factor * naive.share_in(1, *ends)),
        (counts.variances["DD"], own * factor**2 / (far[1] / far[0])),
    ]:
        assert_allclose(found, naive.layers(*ends, bins, None, weight)[0] / norm, rtol=1e-9)
    dr = naive.layers(*mixed, bins, None, 1 if cross else by_angle(*mixed, 2))[0]
    assert_allclose(counts.totals["DR"], dr / naive.pair_weight(*mixed), rtol=1e-9)


def test_the_norm_is_the_sum_over_all_pairs_when_every_pattern_of_bits_is_there():
    patterns = [np.isin(range(5), runs) for n in range(6) for runs in combinations(range(5), n)]
    seen = np.column_stack([np.ones(32, int), patterns])
    data = Catalogue(np.zeros((32, 3)), 6 / seen.sum(axis=1), None, packed(np.array(patterns)))
    norm = data.weights.sum() ** 2 - unseen_weight(pair_weights(data, data, None))
    assert norm == pytest.approx(np.sum(6 / (seen @ seen.T)))


def test_tracers_with_different_numbers_of_bits_are_refused():
    one = Catalogue(np.eye(3), np.ones(3), None, np.ones((3, 1), "u8"))
    with pytest.raises(InputError, match="different numbers of bits"):
        pair_weights(one, replace(one, bitweights=np.ones((3, 2), "u8")), None)
