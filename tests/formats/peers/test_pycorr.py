import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.formats.correlations import read_source
from mpicov.formats.mocks import load_mocks
from mpicov.formats.peers.pickles import load_pickled
from mpicov.results.description import Description
from tests.formats_samples import (
    MU_EDGES,
    R_EDGES,
    pycorr_counts,
    pycorr_state,
    read_correlation,
    read_mocks,
)


@pytest.fixture
def saved(tmp_path):
    def save(state):
        np.save(tmp_path / "counts.npy", state)
        return tmp_path / "counts.npy"

    return save


def test_a_region_has_its_own_pairs_and_half_of_the_shared_over_the_total_norm(saved):
    state = pycorr_state(n_regions=3)
    counts, dr = read_correlation(saved(state)), state["D1R2"]
    auto, cross12, cross21 = (dr[kind][2]["wcounts"] for kind in ("auto", "cross12", "cross21"))
    assert_allclose(counts.totals["DR"], dr["wcounts"] / dr["wnorm"])
    assert_allclose(counts.regions["DR"][2], (auto + (cross12 + cross21) / 2) / dr["wnorm"])


def test_a_norm_for_each_bin_and_a_negative_bin(saved):
    state = pycorr_state(("D1D2", "R1R2")) | {"name": "natural"}
    rr = state["R1R2"]
    rr["wnorm"] = np.arange(1.0, 5)[:, None] * np.ones(8)
    expected = rr["wcounts"] / rr["wnorm"]
    rr["wcounts"][0, 3], expected[0, 3] = -1e-3, expected[0, 4]
    assert_allclose(read_correlation(saved(state)).totals["RR"], expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda state: state.pop("D1D2"), "not a correlation function"),
        (lambda state: state.pop("R1D2"), "neither the Landy-Szalay nor the natural"),
        (lambda state: state.update(name="weight"), "the estimator is 'weight'"),
        (lambda state: state["D1D2"].update(mode="theta"), "mode 'theta'"),
        (lambda state: state["D1R2"].update(wnorm=0), "DR is not finite"),
        (lambda state: state["D1R2"].update(wcounts=np.ones((2, 8))), "the bins of RR"),
    ],
)
def test_other_counts_are_refused(saved, change, message):
    change(state := pycorr_state())
    with pytest.raises(InputError, match=rf"counts\.npy: .*{message}"):
        read_correlation(saved(state))


def cut_state(selection, names=("D1D2", "D1R2", "R1D2", "R1R2")):
    state = pycorr_state()
    for name in names:
        state[name]["selection_attrs"] = selection
    return state


def test_a_cut_on_pairs_is_read(saved):
    counts = read_correlation(saved(cut_state({"theta": (0.05, 180.0), "rp": (2.5, np.inf)})))
    assert (counts.theta_cut, counts.rp_cut) == (0.05, 2.5)
    assert read_correlation(saved(cut_state({"rp": (0.0, np.inf)}))).rp_cut is None


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (cut_state({"theta": (0.0, 0.05)}), "only the pairs with theta from 0 to 0.05"),
        (cut_state({"rp": (1.0, 20.0)}), "only the pairs with rp from 1 to 20"),
        (cut_state({"theta": (0.05, np.inf)}, ["D1D2"]), "DD and DR have different cuts"),
    ],
)
def test_cuts_that_the_model_lacks_are_refused(saved, state, message):
    with pytest.raises(InputError, match=message):
        read_correlation(saved(state))


def test_counts_in_s_alone_give_an_isotropic_xi(saved):
    rr = np.diff(R_EDGES**3)
    state = pycorr_counts([R_EDGES], {"DD": rr * [4, 3, 2, 1.5], "RR": rr}, mode="s", norm=7.0)
    assert_allclose(read_correlation(saved(state)).table().xi, [[3], [2], [1], [0.5]])
    rows = TwoPoint(R_EDGES, ells=(0, 2)).rows(1)
    assert_allclose(read_mocks([saved(state)], rows[:4]), [[3, 2, 1, 0.5]])
    with pytest.raises(InputError, match="the monopole alone"):
        read_mocks([saved(state)], rows)


@pytest.mark.parametrize("pi_edges", [[-20, -5, 0, 5, 20], [0, 2, 5, 10, 20]])
def test_counts_in_rp_and_pi_are_wrapped(saved, pi_edges):
    dd, edges = np.arange(16.0).reshape(4, 4), [R_EDGES, np.array(pi_edges, float)]
    state = pycorr_counts(edges, {"DD": dd, "RR": np.ones((4, 4))}, mode="rppi")
    counts = read_correlation(saved(state)).rebinned(R_EDGES, pi_edges=np.array([0, 5, 20]))
    inner, outer = ([1, 2], [0, 3]) if pi_edges[0] else ([0, 1], [2, 3])
    assert_allclose(counts.totals["DD"].T, [dd[:, inner].sum(axis=1), dd[:, outer].sum(axis=1)])


@pytest.mark.parametrize("same_galaxies", [True, False])
def test_files_of_split_randoms_add_up_their_randoms(tmp_path, same_galaxies):
    paths, ones = [tmp_path / f"{n}.npy" for n in range(3)], np.ones((4, 8))
    for n, path in enumerate(paths):
        counts = {"DD": ones * (2 if same_galaxies else 2 + n), "DR": ones, "RD": ones, "RR": ones}
        state = pycorr_counts([R_EDGES, MU_EDGES], counts, norm=7.0)
        state["D1R2"]["size2"] = 5000 + n * same_galaxies
        np.save(path, state)
    total = read_source(paths).normalised()
    assert total.sizes["DD"] == (1000, 1000)
    found = total.sizes["DR"], total.n_splits, total.pair_weight
    assert found == (((1000, 15003), 3, 7) if same_galaxies else ((1000, 5000), None, 7))


def test_a_list_of_files_adds_counts_norms_and_regions(tmp_path):
    states = [pycorr_state(n_regions=3, seed=seed) for seed in (1, 2)]
    paths = [tmp_path / "a.npy", tmp_path / "b.npy"]
    for path, state in zip(paths, states, strict=True):
        np.save(path, state)
    counts, (a, b) = read_source(paths).normalised(), (state["D1R2"] for state in states)
    norm = a["wnorm"] + b["wnorm"]
    assert_allclose(counts.totals["DR"], (a["wcounts"] + b["wcounts"]) / norm)
    parts = [read_correlation(path).regions["DR"] for path in paths]
    assert_allclose(counts.regions["DR"], (parts[0] * a["wnorm"] + parts[1] * b["wnorm"]) / norm)
    assert counts.pair_weight == pytest.approx(sum(state["D1D2"]["wnorm"] for state in states))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (pycorr_state(("D1D2", "R1R2")), "it holds DD, RR, and the first DD, DR"),
        (cut_state({"rp": (2.5, np.inf)}), "not cut as those of the first"),
        (
            pycorr_counts([R_EDGES], dict.fromkeys(["DD", "DR", "RD", "RR"], np.ones(4)), mode="s"),
            "its bins are not those",
        ),
        (np.array([[1.0, 2], [3, 4]]), "only pycorr's and lsstypes' counts can be added"),
    ],
)
def test_unlike_files_are_not_added(saved, tmp_path, other, message):
    np.save(tmp_path / "other.npy", other)
    with pytest.raises(InputError, match=rf"other\.npy: .*{message}"):
        read_source([saved(cut_state({})), tmp_path / "other.npy"])


def test_a_pickle_runs_no_code(saved, tmp_path):
    class Opener:
        def __reduce__(self):
            return open, (str(tmp_path / "opened"), "w")

    with pytest.raises(InputError, match=r"asks for _?io\.open"):
        read_correlation(saved(pycorr_state() | {"attrs": Opener()}))
    assert not (tmp_path / "opened").exists()


def test_a_pickle_cannot_ask_for_a_huge_memo(saved):
    path = saved({})
    header = path.read_bytes().partition(b"\n")[0] + b"\n"
    path.write_bytes(header + pickle.NONE + pickle.LONG_BINPUT + b"\xff\xff\xff\x7f" + pickle.STOP)
    with pytest.raises(InputError, match="damaged"):
        load_pickled(path)


def test_pickled_arrays_keep_their_byte_order_and_layout(saved):
    array = np.asfortranarray(np.arange(6).reshape(2, 3), ">f4")
    loaded = load_pickled(saved({"a": array, np.int64(3): (np.str_("é"), np.float32(2))}))
    assert_array_equal(loaded["a"], array)
    assert loaded[3] == ["é", 2]


@pytest.mark.parametrize("suffix", ["", "_jack4", "_shifted"])
def test_pycorrs_own_files(reference_data, suffix):
    path = reference_data / f"data/formats/pycorr/allcounts_smu{suffix}.npy"
    counts, state = read_correlation(path), np.load(path, allow_pickle=True)[()]
    assert len(counts.totals) == len(state) - 1
    for name, total in counts.totals.items():
        counter = state[f"{name[0]}1{name[1]}2"]
        assert_allclose(total, counter["wcounts"] / counter["wnorm"])
    if suffix == "_jack4":
        assert counts.region_excess.shape == (4, 6, 8)
        assert_allclose(counts.region_excess.sum(axis=0), counts.excess, atol=1e-15)


def test_counts_give_the_xi_and_multipoles_that_pycorr_printed(reference_data):
    folder = reference_data / "data/formats/pycorr"
    counts = read_correlation(folder / "allcounts_smu.npy")
    assert_allclose(counts.xi.ravel(), np.loadtxt(folder / "xi_smu.txt")[:, -1], atol=1e-11)
    assert_allclose(read_correlation(folder / "xi_smu.txt").xi, counts.table().xi, atol=1e-11)
    names = ["allcounts_smu.npy", "allcounts_smu_jack4.npy", "xi_smu.txt", "xi_poles_jack4.txt"]
    rows = TwoPoint(counts.r_edges, ells=(0, 2, 4)).rows(1)
    vectors = read_mocks([folder / name for name in [*names, "xi_poles.txt"]], rows)
    assert_allclose(vectors, [np.loadtxt(folder / "xi_poles.txt")[:, 2:].T.ravel()] * 5, atol=1e-11)


def test_the_weights_of_caps_add_up_and_those_of_mocks_do_not(tmp_path):
    paths, ones = [tmp_path / f"{n}.npy" for n in range(3)], np.ones((4, 8))
    for path, dd, rr, norm in zip(paths, (2, 3, 4), (1, 1.001, 2), (7.0, 9.0, 4.0), strict=True):
        np.save(
            path, pycorr_counts([R_EDGES, MU_EDGES], {"DD": dd * ones, "RR": rr * ones}, norm=norm)
        )
    assert read_source(paths).normalised().pair_weight == 8 + 4
    wanted = Description(TwoPoint(R_EDGES, (0,)).rows(1))
    assert not load_mocks(paths[:2], wanted).description.shared_randoms
    np.save(paths[1], pycorr_counts([R_EDGES, MU_EDGES], {"DD": 3 * ones, "RR": ones}, norm=7.0))
    assert load_mocks(paths[:2], wanted).description.shared_randoms
