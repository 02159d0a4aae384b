import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.formats.correlations import read_correlation
from mpicov.formats.mocks import read_mocks
from mpicov.formats.peers.pickles import load_pickled
from tests.formats_samples import pycorr_state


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
        (lambda state: state["D1D2"].update(mode="rppi"), "mode 'rppi'"),
        (lambda state: state["D1R2"].update(wnorm=0), "DR is not finite"),
        (lambda state: state["D1R2"].update(wcounts=np.ones((2, 8))), "the bins of RR"),
    ],
)
def test_other_counts_are_refused(saved, change, message):
    change(state := pycorr_state())
    with pytest.raises(InputError, match=rf"counts\.npy: .*{message}"):
        read_correlation(saved(state))


def test_a_cut_on_pairs_is_pointed_out(saved):
    state = pycorr_state()
    state["D1D2"]["selection_attrs"] = {"theta": (0.05, np.inf)}
    with pytest.warns(UserWarning, match="cut in theta"):
        read_correlation(saved(state))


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
