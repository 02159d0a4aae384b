"""A file's RR against the randoms, with pairs that are counted here by brute force."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial import KDTree

from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.two_point import cell_volumes
from mpicov.inputs.rr_check import rr_doubts
from mpicov.survey.catalogue import Catalogue, Tracer, uniform_box
from mpicov.survey.pair_counts import PairCounts

EDGES, MU = np.array([20.0, 24, 28]), np.linspace(0, 1, 101)
POLES = TwoPoint(EDGES, ells=(0, 2))


def survey(size, seed):
    return np.random.default_rng(seed).uniform([2650, -100, -100], [2850, 100, 100], (size, 3))


@cache
def counted(size, theta_cut):
    points = survey(size, 0)
    a, b = points[KDTree(points).query_pairs(28, output_type="ndarray").T]
    s, from_a, from_b, along = (np.linalg.norm(v, axis=1) for v in (a - b, a, b, a + b))
    mu = np.abs(from_a**2 - from_b**2) / s / along
    kept = np.sum(a * b, axis=1) / (from_a * from_b) <= np.cos(np.radians(theta_cut))
    return 2 * np.histogram2d(s[kept], mu[kept], [EDGES, MU])[0] / size**2


def doubts(rr, points, two_point=POLES, box=None, **fields):
    randoms = Catalogue(points, np.ones(len(points))) if box is None else points
    counts = PairCounts(two_point.edges, MU, {"DD": rr, "RR": rr}, **fields)
    return "\n".join(rr_doubts({(0, 0): counts}, [Tracer("g", randoms, 4000)], two_point, box))


@pytest.mark.parametrize(("theirs", "ours"), [(12_000, 300), (12_000, 30_000), (1000, 30_000)])
def test_other_randoms_of_the_same_survey_agree(theirs, ours):
    assert doubts(counted(theirs, 0), survey(ours, 1)) == ""


def test_a_cut_must_be_on_both_sides():
    points, cut = survey(30_000, 1), replace(POLES, theta_cut=0.05)
    assert doubts(counted(12_000, 0.05), points, cut) == ""
    kept = counted(12_000, 0.05)[:, -1].sum() / counted(12_000, 0)[:, -1].sum()
    for theta_cut, two_point, ratio in [(0.05, POLES, kept), (0, cut, 1 / kept)]:
        text = doubts(counted(12_000, theta_cut), points, two_point)
        said = re.search(r"along the line of sight it has (\S+) times", text)[1]
        assert float(said) == pytest.approx(ratio, rel=0.15)  # three times the noise


def test_counts_without_detail_in_mu_are_judged_by_their_sums():
    rr = np.repeat(counted(12_000, 0.05).mean(axis=1, keepdims=True), 100, axis=1)
    assert doubts(rr, survey(30_000, 1), replace(POLES, theta_cut=0.05)) == ""


def test_counts_in_rp_and_pi():
    pi, points = np.array([0.0, 10, 20]), survey(5000, 0)
    a, b = points[KDTree(points).query_pairs(35, output_type="ndarray").T]
    along = np.abs(np.sum(a**2 - b**2, axis=1)) / np.linalg.norm(a + b, axis=1)
    across = np.sqrt(np.sum((a - b) ** 2, axis=1) - along**2)
    rr = 2 * np.histogram2d(across, along, [EDGES, pi])[0] / 5000**2
    two_point = TwoPoint(EDGES, pi_edges=pi)
    assert doubts(rr, survey(20_000, 1), two_point, pi_edges=pi) == ""
    assert "at 20 to 24" in doubts(rr, points, replace(two_point, rp_cut=22.0), pi_edges=pi)


def test_another_footprint_shows():
    points = survey(30_000, 1)
    assert "it has 0.5" in doubts(counted(12_000, 0), points[points[:, 1] > 0])


@pytest.mark.parametrize("pi_edges", [None, np.array([0.0, 10, 20])])
def test_a_box(pi_edges):
    box = np.array([300.0, 400, 250])
    uncut = TwoPoint(
        np.array([2.0, 8, 20]), ells=None if pi_edges is not None else (0,), pi_edges=pi_edges
    )
    cut, randoms = replace(uncut, rp_cut=5.0), uniform_box(box, 4000)
    rr = cell_volumes(cut, 100) / box.prod()
    assert doubts(rr, randoms, cut, box, pi_edges=pi_edges) == ""
    assert "is not the randoms'" in doubts(rr, randoms, uncut, box, pi_edges=pi_edges)
