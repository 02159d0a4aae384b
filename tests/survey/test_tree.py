import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpicov.parallel import cores
from mpicov.survey.catalogue import Catalogue
from mpicov.survey.tree import LEAF_SIZE, level, plant


@given(st.integers(0, 1000), st.lists(st.integers(1, 400), min_size=1, max_size=3), st.booleans())
def test_every_point_is_kept_with_its_label_inside_its_nodes(seed, sizes, with_ties):
    rng = np.random.default_rng(seed)
    catalogues = [
        Catalogue(
            rng.normal(size=(n, 3)).round(0 if with_ties else 6), 1 + rng.random(n), np.arange(n)
        )
        for n in sizes
    ]
    forest = plant(catalogues, [2 * n for n in sizes], np.zeros(3))
    for tracer, catalogue in enumerate(catalogues):
        leaves = level(forest, tracer, 30)
        np.testing.assert_array_equal(leaves["start"][1:], leaves["stop"][:-1])
        assert np.all(leaves["stop"] - leaves["start"] <= LEAF_SIZE)
        own = slice(leaves["start"][0], leaves["stop"][-1])
        points = forest.points[own][np.argsort(forest.regions[own])]
        np.testing.assert_allclose(points[:, :3], catalogue.positions, rtol=1e-6)
        np.testing.assert_allclose(points[:, 3] * forest.unit[tracer], 2 * catalogue.weights, 1e-6)
    for node in forest.nodes:
        offsets = forest.points[node["start"] : node["stop"], :3] - list(node[["x", "y", "z"]])
        assert np.linalg.norm(offsets, axis=1).max() <= node["radius"] + 1e-6
        weights = forest.points[node["start"] : node["stop"], 3]
        assert node["weight"] == pytest.approx(weights.mean(dtype=float), rel=1e-6)


def test_a_tree_that_is_grown_in_pieces_on_threads_is_the_same(monkeypatch):
    rng = np.random.default_rng(0)
    catalogues = [Catalogue(rng.random((n, 3)), rng.random(n), np.arange(n)) for n in (5000, 640)]
    whole = plant(catalogues, [1, 2], np.ones(3))
    monkeypatch.setattr("mpicov.survey.tree._PIECE", 64)
    with cores.lent(cores.Cores(3, cores.own_cores() | {1, 2})):
        pieces = plant(catalogues, [1, 2], np.ones(3))
    for found, wanted in zip(pieces, whole, strict=True):
        np.testing.assert_array_equal(found, wanted)
