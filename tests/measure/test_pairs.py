from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import shell_volumes
from mpicov.measure import tasks
from mpicov.measure.bins import Bins
from mpicov.measure.catalogues import split_labels
from mpicov.measure.pairs import PairCounter, pair_splits
from mpicov.parallel.workers import Workers
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.measure import naive

EDGES, N_MU = np.array([0, 6, 12.5, 20]), 4
ROLES = {"D": "data", "R": "randoms", "S": "shifted"}
UNIFORM = np.outer(shell_volumes(EDGES), np.ones(N_MU)) / (N_MU * naive.BOX.prod())


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(tasks, "PAIRS_PER_TASK", 2e4)


@pytest.fixture(params=["mpicov", "corrfunc"])
def count_pairs(request):
    return partial(naive.count_pairs, engine=request.param)


def ends(name, first, second):
    """A tracer without shifted randoms takes its plain ones."""
    return [getattr(t, ROLES[c]) or t.randoms for c, t in zip(name, (first, second), strict=True)]


def expected(one, other, box=None, region=None):
    share = 1.0 if region is None else naive.share_in(region, one, other)
    return naive.histogram(one, other, EDGES, N_MU, box, share) / naive.pair_weight(one, other)


@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize("shifted", [False, True])
@pytest.mark.parametrize("n_regions", [0, 3])
def test_counts_equal_brute_force(count_pairs, cross, shifted, n_regions):
    first = naive.tracer(0, n_regions=3, shifted=shifted)
    second = naive.tracer(1, 60, 130, n_regions=3) if cross else first
    counts = count_pairs(first, second, EDGES, N_MU, n_regions=n_regions)
    names = {"DD", "DS", "SD", "SS", "RR"} if shifted else {"DD", "DR", "RD", "RR"}
    assert set(counts.totals) == names
    assert set(counts.regions) == (names if n_regions else set())
    for name in names:
        catalogues = ends(name, first, second)
        assert_allclose(counts.totals[name], expected(*catalogues), rtol=1e-11)
        for region in range(n_regions):
            assert_allclose(counts.regions[name][region], expected(*catalogues, None, region))


def test_tiny_and_empty_regions(count_pairs):
    tracer = naive.tracer(2, n_regions=2)
    tracer.randoms.regions[:3] = [2, 3, 3]  # no galaxies here, and nothing at all in region 5
    tracer.data.regions[0] = 4
    counts = count_pairs(tracer, tracer, EDGES, N_MU, n_regions=6)
    for name, regions in counts.regions.items():
        for region, found in enumerate(regions):
            assert_allclose(found, expected(*ends(name, tracer, tracer), None, region))


@pytest.mark.parametrize("n_regions", [0, 2])
def test_split_randoms_are_paired_within_each_split(count_pairs, n_regions):
    tracer = naive.tracer(3, n_regions=2)
    counts = count_pairs(tracer, tracer, EDGES, N_MU, n_splits=3, n_regions=n_regions)
    splits = [naive.take(tracer.randoms, split_labels(240, 3, seed=0) == s) for s in range(3)]
    rr = sum(naive.histogram(split, split, EDGES, N_MU) for split in splits)
    assert_allclose(counts.totals["RR"], rr / sum(naive.pair_weight(s, s) for s in splits))
    assert_allclose(counts.totals["DR"], expected(tracer.data, tracer.randoms))


def test_splitting_a_sorted_file_leaves_rr_unbiased(count_pairs):
    tracer = naive.tracer(4, 10, 3000)
    ordered = naive.take(tracer.randoms, np.argsort(tracer.randoms.positions[:, 0]))
    tracer = replace(tracer, randoms=ordered)
    whole, split = (count_pairs(tracer, tracer, EDGES, 1, n_splits=n).totals["RR"] for n in (1, 3))
    assert_allclose(split, whole, rtol=0.03)  # 4σ in the first bin


@pytest.mark.parametrize("cross", [False, True])
def test_a_box_needs_no_randoms(count_pairs, cross):
    first = naive.tracer(5, n_randoms=2, box=naive.BOX)
    second = naive.tracer(6, n_randoms=2, box=naive.BOX) if cross else first
    counts = count_pairs(first, second, EDGES, N_MU, box=naive.BOX)
    assert_allclose(counts.totals["RR"], UNIFORM)
    assert_allclose(counts.xi, expected(first.data, second.data, naive.BOX) / UNIFORM - 1)


def test_a_reconstructed_box_counts_its_shifted_randoms(count_pairs):
    tracer = naive.tracer(7, box=naive.BOX, shifted=True)
    counts = count_pairs(tracer, tracer, EDGES, N_MU, box=naive.BOX)
    dd, ds, ss = (expected(*ends(name, tracer, tracer), naive.BOX) for name in ("DD", "DS", "SS"))
    assert_allclose(counts.xi, (dd - 2 * ds + ss) / UNIFORM)


def test_regions_of_a_box_add_up_and_match_dense_randoms(count_pairs, monkeypatch):
    monkeypatch.setattr(tasks, "PAIRS_PER_TASK", 1e8)
    tracer = naive.tracer(8, 100, 40_000, box=naive.BOX, n_regions=3)
    counts = count_pairs(tracer, tracer, EDGES, N_MU, box=naive.BOX, n_regions=3)
    assert_allclose(counts.totals["DR"], UNIFORM)
    assert_allclose(counts.regions["RR"][0], UNIFORM / 3, rtol=0.03)
    for region, found in enumerate(counts.regions["DR"]):
        dense = expected(tracer.data, tracer.randoms, naive.BOX, region)
        assert_allclose(found.sum(axis=1), dense.sum(axis=1), rtol=0.02)


def test_the_scale_of_the_weights_does_not_matter(count_pairs):
    tracer = naive.tracer(9)
    heavy = replace(tracer, data=replace(tracer.data, weights=7 * tracer.data.weights))
    assert_allclose(*(count_pairs(t, t, EDGES, N_MU).xi for t in (tracer, heavy)))


@pytest.mark.parametrize("pi_edges", [None, np.array([0, 8, 30.0])], ids=["r_mu", "rp_pi"])
def test_cut_counts_keep_the_norm_of_all_pairs(pi_edges):
    first, second = naive.tracer(13, n_regions=3), naive.tracer(14, 60, 130, n_regions=3)
    bins = Bins(EDGES, N_MU if pi_edges is None else 1, pi_edges, theta_cut=1.5)
    counts = PairCounter(n_regions=3).count(first, second, bins)
    assert counts.theta_cut == 1.5
    assert counts.pair_weight == pytest.approx(naive.pair_weight(first.data, second.data))
    for name, regions in counts.regions.items():
        one, other = ends(name, first, second)
        assert counts.sizes[name] == (len(one), len(other))
        for region, found in enumerate(regions):
            kept, _ = naive.layers(one, other, bins, None, naive.share_in(region, one, other))
            assert_allclose(found, kept / naive.pair_weight(one, other), rtol=1e-11)
        if pi_edges is None:
            assert_allclose(counts.uncut.totals[name], expected(one, other), rtol=1e-11)


@pytest.mark.parametrize("pi_edges", [None, np.array([0, 8, 40.0])], ids=["r_mu", "rp_pi"])
def test_the_analytic_counts_of_a_box_have_the_cut(pi_edges):
    """For 4000 uniform points, the emptiest cell that is not empty has a noise of 1.5%."""
    tracer = naive.tracer(15, 4000, 2, box=naive.BOX)
    bins = Bins(EDGES, N_MU if pi_edges is None else 1, pi_edges, rp_cut=4.5)
    totals = PairCounter(naive.BOX).count(tracer, tracer, bins).totals
    assert_allclose(totals["DD"], totals["RR"], rtol=0.05)


def test_each_catalogue_of_randoms_is_split_by_its_own_size():
    """In a box, the uniform randoms outnumber the shifted ones, which must not be split alike."""
    rng, edges = np.random.default_rng(16), np.array([0.5, 1.0])
    data, randoms, few, many = (naive.points(rng, n, naive.BOX) for n in (50, 10**5, 900, 45_000))
    tracer = Tracer("t", randoms, 50, data, few)
    counts = PairCounter(naive.BOX).count(tracer, tracer, Bins(edges))
    whole = naive.histogram(few, few, edges, 1, naive.BOX) / naive.pair_weight(few, few)
    assert_allclose(counts.totals["SS"], whole)
    assert counts.n_splits == 1
    assert pair_splits(*[replace(tracer, shifted=many)] * 2) == 2
    assert pair_splits(*[replace(tracer, shifted=None)] * 2) == 5


def test_mocks_can_keep_what_is_marked_as_fixed_by_the_randoms():
    class Keeping(Workers):
        def share(self, name, build, *, randoms_only=False):
            return kept.setdefault(name, build()) if randoms_only else build()

        def add_up(self, name, *work, randoms_only=False):
            return self.share(name, partial(super().add_up, name, *work), randoms_only=randoms_only)

    kept, first = {}, naive.tracer(17, shifted=True)
    second = replace(naive.tracer(18, 70, shifted=True), name=first.name, randoms=first.randoms)
    for tracer in (first, second):
        reusing = naive.count_pairs(tracer, tracer, EDGES, N_MU, workers=Keeping())
        assert_array_equal(reusing.xi, naive.count_pairs(tracer, tracer, EDGES, N_MU).xi)
    assert "RR of t17 x t17" in kept


def test_bins_past_half_the_box_are_refused(count_pairs):
    tracer = naive.tracer(11, box=naive.BOX)
    with pytest.raises(InputError, match=r"half of its shortest side, 22\.5"):
        count_pairs(tracer, tracer, np.array([0, 23]), 1, box=naive.BOX)


def test_one_galaxy_is_refused(count_pairs):
    tracer = naive.tracer(12, n_data=1)
    with pytest.raises(InputError, match=r"tracers\.t12\.data"):
        count_pairs(tracer, tracer, EDGES, 1)


@pytest.mark.parametrize(
    ("second", "xi_name", "count_names"),
    [
        (0, "auto1", {"DD": "D1D1", "DR": "D1R1", "RR": "R1R1"}),
        (1, "cross", {"DD": "D1D2", "DR": "D1R2", "RD": "R1D2", "RR": "R1R2"}),
    ],
)
def test_counts_and_xi_equal_pycorr(
    count_pairs, reference_data, monkeypatch, second, xi_name, count_names
):
    monkeypatch.setattr(tasks, "PAIRS_PER_TASK", 1e6)
    folder = reference_data / "data/formats/pair_counts"

    def catalogue(name):
        table = np.loadtxt(folder / name)
        return Catalogue(table[:, :3], table[:, -1])

    def last_column(name):
        return np.loadtxt(folder / f"{name}_individual_weights.txt")[:, -1].reshape(40, 20)

    def wrapped(values):
        return values[:, 10:] + values[:, 9::-1]

    tracers = [
        Tracer(n, catalogue(f"randoms_{n}.txt"), 1, catalogue(f"data_{n}.txt")) for n in "12"
    ]
    counts = count_pairs(tracers[0], tracers[second], np.linspace(1, 41, 41), 10)
    for ours, theirs in count_names.items():
        header = (folder / f"counts_{theirs}_individual_weights.txt").read_text().splitlines()[0]
        reference = wrapped(last_column(f"counts_{theirs}")) / float(header.split("=")[1])
        assert_allclose(counts.totals[ours], reference, rtol=1e-9)
    # The reference has signed μ, so its two halves are averaged with their RR.
    rr, xi = (
        last_column(f"counts_{count_names['RR']}"),
        last_column(f"correlation_function_{xi_name}"),
    )
    assert_allclose(counts.xi, wrapped(xi * rr) / wrapped(rr), atol=1e-9)
