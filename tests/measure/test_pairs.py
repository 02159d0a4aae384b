from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import shell_volumes
from mpicov.measure import blocks, pairs
from mpicov.measure.pairs import count_pairs
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.measure import naive

EDGES, N_MU = np.array([0, 6, 12.5, 20]), 4
ROLES = {"D": "data", "R": "randoms", "S": "shifted"}
UNIFORM = np.outer(shell_volumes(EDGES), np.ones(N_MU)) / (N_MU * naive.BOX.prod())


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(pairs, "BLOCK_SIZE", 50)


def ends(name, first, second):
    """A tracer without shifted randoms takes its plain ones."""
    return [getattr(t, ROLES[c]) or t.randoms for c, t in zip(name, (first, second), strict=True)]


def expected(one, other, box=None, region=None):
    share = 1.0 if region is None else naive.share_in(region, one, other)
    return naive.histogram(one, other, EDGES, N_MU, box, share) / naive.pair_weight(one, other)


@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize("shifted", [False, True])
@pytest.mark.parametrize("n_regions", [0, 3])
def test_counts_equal_brute_force(cross, shifted, n_regions):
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


def test_tiny_and_empty_regions():
    tracer = naive.tracer(2, n_regions=2)
    tracer.randoms.regions[:3] = [2, 3, 3]  # no galaxies here, and nothing at all in region 5
    tracer.data.regions[0] = 4
    counts = count_pairs(tracer, tracer, EDGES, N_MU, n_regions=6)
    for name, regions in counts.regions.items():
        for region, found in enumerate(regions):
            assert_allclose(found, expected(*ends(name, tracer, tracer), None, region))


@pytest.mark.parametrize("n_regions", [0, 2])
def test_split_randoms_are_paired_within_each_split(n_regions):
    tracer = naive.tracer(3, n_regions=2)
    counts = count_pairs(tracer, tracer, EDGES, N_MU, n_splits=3, n_regions=n_regions)
    splits = [
        blocks.take(tracer.randoms, blocks.split_labels(240, 3, seed=0) == s) for s in range(3)
    ]
    rr = sum(naive.histogram(split, split, EDGES, N_MU) for split in splits)
    assert_allclose(counts.totals["RR"], rr / sum(naive.pair_weight(s, s) for s in splits))
    assert_allclose(counts.totals["DR"], expected(tracer.data, tracer.randoms))


def test_splitting_a_sorted_file_leaves_rr_unbiased():
    tracer = naive.tracer(4, 10, 3000)
    ordered = blocks.take(tracer.randoms, np.argsort(tracer.randoms.positions[:, 0]))
    tracer = replace(tracer, randoms=ordered)
    whole, split = (count_pairs(tracer, tracer, EDGES, 1, n_splits=n).totals["RR"] for n in (1, 3))
    assert_allclose(split, whole, rtol=0.03)  # 4σ in the first bin


@pytest.mark.parametrize("cross", [False, True])
def test_a_box_needs_no_randoms(cross):
    first = naive.tracer(5, n_randoms=2, box=naive.BOX)
    second = naive.tracer(6, n_randoms=2, box=naive.BOX) if cross else first
    counts = count_pairs(first, second, EDGES, N_MU, box=naive.BOX)
    assert_allclose(counts.totals["RR"], UNIFORM)
    assert_allclose(counts.xi, expected(first.data, second.data, naive.BOX) / UNIFORM - 1)


def test_a_reconstructed_box_counts_its_shifted_randoms():
    tracer = naive.tracer(7, box=naive.BOX, shifted=True)
    counts = count_pairs(tracer, tracer, EDGES, N_MU, box=naive.BOX)
    dd, ds, ss = (expected(*ends(name, tracer, tracer), naive.BOX) for name in ("DD", "DS", "SS"))
    assert_allclose(counts.xi, (dd - 2 * ds + ss) / UNIFORM)


def test_regions_of_a_box_add_up_and_match_dense_randoms(monkeypatch):
    monkeypatch.setattr(pairs, "BLOCK_SIZE", 10**5)
    tracer = naive.tracer(8, 100, 40_000, box=naive.BOX, n_regions=3)
    counts = count_pairs(tracer, tracer, EDGES, N_MU, box=naive.BOX, n_regions=3)
    assert_allclose(counts.totals["DR"], UNIFORM)
    assert_allclose(counts.regions["RR"][0], UNIFORM / 3, rtol=0.03)
    for region, found in enumerate(counts.regions["DR"]):
        dense = expected(tracer.data, tracer.randoms, naive.BOX, region)
        assert_allclose(found.sum(axis=1), dense.sum(axis=1), rtol=0.02)


def test_the_scale_of_the_weights_does_not_matter():
    tracer = naive.tracer(9)
    heavy = replace(tracer, data=replace(tracer.data, weights=7 * tracer.data.weights))
    assert_allclose(*(count_pairs(t, t, EDGES, N_MU).xi for t in (tracer, heavy)))


def test_tasks_may_run_in_any_order_and_are_reported():
    def backwards(task, n, combine):
        return combine([task(index) for index in reversed(range(n))][::-1])

    tracer, seen = naive.tracer(10), []
    counts = count_pairs(tracer, tracer, EDGES, N_MU, report=lambda *step: seen.append(step))
    assert_array_equal(count_pairs(tracer, tracer, EDGES, N_MU, spread=backwards).xi, counts.xi)
    assert seen == [(done, 12) for done in range(1, 13)]


def test_bins_past_half_the_box_are_refused():
    tracer = naive.tracer(11, box=naive.BOX)
    with pytest.raises(InputError, match=r"half of its shortest side, 22\.5"):
        count_pairs(tracer, tracer, np.array([0, 23]), 1, box=naive.BOX)


def test_one_galaxy_is_refused():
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
def test_counts_and_xi_equal_pycorr(reference_data, monkeypatch, second, xi_name, count_names):
    monkeypatch.setattr(pairs, "BLOCK_SIZE", 1000)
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
