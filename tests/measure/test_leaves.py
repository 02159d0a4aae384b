import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mpicov.measure.leaves import BUCKET, sort_into_leaves


def rows(leaves, first, last):
    return leaves.points[first:last].transpose(0, 2, 1).reshape(-1, 4)


@given(seed=st.integers(0, 999), size=st.integers(0, 3000), sites=st.sampled_from([1, 3, 10**6]))
def test_each_group_keeps_its_points_inside_the_boxes_of_its_nodes(seed, size, sites):
    """With few sites, most of the coordinates are equal."""
    rng = np.random.default_rng(seed)
    points = np.column_stack([rng.integers(0, sites, (size, 3)), 1.0 + np.arange(size)])
    groups = rng.choice([0, 2, 3], size, p=[0.9, 0.09, 0.01])
    leaves = sort_into_leaves(points[:, :3], points[:, 3], groups, 5)
    for group in range(5):
        found = rows(leaves, *leaves.starts[group : group + 2])
        found = found[found[:, 3] > 0]
        assert_array_equal(found[np.argsort(found[:, 3])], points[groups == group])
    for (first, last, _), (centre, half) in zip(leaves.nodes, leaves.boxes, strict=True):
        assert_array_equal(np.abs(rows(leaves, first, last)[:, :3] - centre).max(axis=0), half)
    buckets = leaves.nodes[leaves.nodes[:, 2] == 1 + np.arange(len(leaves.nodes))]
    assert np.all(buckets[:, 1] - buckets[:, 0] <= BUCKET)
    assert_array_equal([0, *buckets[:, 1]], [*buckets[:, 0], len(leaves.points)])


def test_leaves_are_compact():
    line = np.random.default_rng(0).permutation(1600)[:, None] * [0.0, 1.0, 0.0]
    leaves = sort_into_leaves(line, np.ones(1600))
    assert_array_equal(np.sort(leaves.points[:, 1]).ravel(), np.arange(1600))
