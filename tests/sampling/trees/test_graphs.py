"""The tables of graphs, against the counts that the model's definition gives."""

from collections import Counter
from math import comb, factorial

import pytest

from mpicov.sampling.trees.graphs import FIRST_FREE, couplings, forests


@pytest.mark.parametrize("n", range(2, 7))
def test_there_are_as_many_trees_as_cayley_counted(n):
    assert sum(len(links) == n - 1 for links in forests(tuple(range(n)))) == n ** (n - 2)


@pytest.mark.parametrize("n", [2, 3])
def test_the_cuts_hold_each_whole_tree_once(n):
    """With ξ = 1, the top power of Q counts the trees on all points, less those of one joint."""
    found = Counter()
    for c in couplings((n,), 2) + couplings((n,), 3):
        left, right = ([len(graphs) for graphs in side.weights] for side in c[:2])
        found[len(c.shared), c.q] += float(left @ c.matrix @ right)
    for shared in range(n + 1):
        size, own = 2 * n - shared, n ** (n - 2)
        one_joint = {0: (n * own) ** 2, 1: own**2}.get(shared, 0)
        expected = comb(n, shared) ** 2 * factorial(shared) * (size ** (size - 2) - one_joint)
        assert found[shared, size - 2] == pytest.approx(expected * (size > 2))


def test_with_three_anchors_no_cloud_is_on_both_sides():
    for coupling in couplings((3,), 3):
        assert not set(coupling.left.free) & set(coupling.right.free)
        for side in coupling[:2]:
            own_links = {(point - FIRST_FREE, point) for point in side.free}
            assert all(own_links <= set(graph) for graphs in side.weights for graph in graphs)
