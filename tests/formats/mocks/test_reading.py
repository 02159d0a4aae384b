import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.formats.counts_file import load_counts, save_counts
from tests.formats_samples import (
    ENCORE_ROWS,
    encore_text,
    pycorr_counts,
    pycorr_state,
    read_correlation,
    read_mocks,
)

EDGES = np.array([0.0, 20, 40])
ROWS = TwoPoint(EDGES, ells=(0, 2)).rows(1)
VECTORS = np.random.default_rng(0).normal(size=(5, 4))


def test_whole_vectors(tmp_path):
    np.save(tmp_path / "a.npy", VECTORS)
    np.save(tmp_path / "b.npy", VECTORS.reshape(5, 2, 2))
    np.savez(tmp_path / "c.npz", mocks=VECTORS)
    np.savetxt(tmp_path / "d.csv", VECTORS, delimiter=",")
    np.savetxt(tmp_path / "e.txt", VECTORS[0])
    assert_array_equal(read_mocks(sorted(tmp_path.iterdir()), ROWS), [*VECTORS] * 4 + [VECTORS[0]])


def test_a_stack_of_the_3pcf_has_an_axis_for_the_pairs_of_sides(tmp_path):
    rows = ThreePoint(np.array([20.0, 30, 40]), ells=(0, 1)).rows()
    stack = np.random.default_rng(0).normal(size=(5, 2, 3))
    np.save(tmp_path / "a.npy", stack)
    assert_array_equal(read_mocks([tmp_path / "a.npy"], rows), stack.reshape(5, 6))


def test_a_stack_of_tables_does_not_lend_its_r_as_a_multipole(tmp_path):
    rows = TwoPoint(np.array([10.0, 20, 30, 40]), ells=(0, 2)).rows(1)
    stack = np.random.default_rng(0).normal(size=(5, 3, 2))
    stack[..., 0] = 15, 25, 35
    np.save(tmp_path / "a.npy", stack)
    with pytest.raises(InputError, match=r"a\.npy"):
        read_mocks([tmp_path / "a.npy"], rows)


def test_multipoles_are_joined_by_volume(tmp_path):
    columns = np.array([[5, 15, 25, 35], [8, 0, 19, 37], [0, 8, 1, 1]]).T
    np.savetxt(tmp_path / "bare.txt", columns)
    np.savetxt(tmp_path / "named.txt", columns[:, ::-1], header="xi2 xi0 r")
    expected = [1, (19**2 + 37**2) / 56, 7, 1]
    assert_allclose(read_mocks(sorted(tmp_path.iterdir()), ROWS), [expected] * 2)


def test_an_isotropic_xi_in_five_mu_bins_has_no_higher_multipoles(tmp_path):
    np.savez(
        tmp_path / "a.npz", xi=np.ones((3, 2, 5)), s_edges=EDGES, mu_edges=np.linspace(0, 1, 6)
    )
    vectors = read_mocks([tmp_path / "a.npz"], TwoPoint(EDGES, ells=(0, 2, 4)).rows(1))
    assert_allclose(vectors, [[1, 1, 0, 0, 0, 0]] * 3, atol=1e-14)


def test_a_quadrupole_is_recovered_and_unused_bins_may_be_nan(tmp_path):
    mu = np.linspace(-1, 1, 801)
    xi = np.outer([np.nan, 2, 3], np.diff(mu**3 - mu) / 2 / np.diff(mu))
    np.savez(tmp_path / "a.npz", xi=xi, s_edges=[0, 1, 20, 40], mu_edges=mu)
    rows = TwoPoint(np.array([1.0, 20, 40]), ells=(0, 2)).rows(1)
    assert_allclose(read_mocks([tmp_path / "a.npz"], rows), [[0, 0, 2, 3]], atol=1e-4)
    with pytest.raises(InputError, match="ell = 0, r = 0 to 20 is not finite"):
        read_mocks([tmp_path / "a.npz"], ROWS)


def test_counts_are_joined_before_they_are_divided(tmp_path):
    np.save(tmp_path / "a.npy", pycorr_state())
    counts = read_correlation(tmp_path / "a.npy")
    cells = np.ix_([2, 3], [0, 1, 6, 7])
    vector = read_mocks([tmp_path / "a.npy"], TwoPoint(EDGES, mu_bins=2).rows(1))[0]
    assert vector[-1] == pytest.approx(
        counts.excess[cells].sum() / counts.totals["RR"][cells].sum()
    )


def test_our_own_measurement_round_trips_and_is_cut_to_the_rows(tmp_path):
    np.save(tmp_path / "a.npy", pycorr_state(n_regions=2))
    counts, rows = read_correlation(tmp_path / "a.npy"), TwoPoint(EDGES, ells=(0, 2)).rows(2)
    arrays = {"rows": rows, "vector": np.arange(12.0)}
    save_counts(tmp_path / "a.h5", {"b x b": counts, "a/a": counts}, arrays, fingerprint="f")
    stored = load_counts(tmp_path / "a.h5")
    assert (list(stored.counts), stored.fingerprint) == (["b x b", "a/a"], "f")
    assert_array_equal(stored.counts["a/a"].region_excess, counts.region_excess)
    assert_array_equal(read_mocks([tmp_path / "a.h5"], rows[[5, 11]]), [[5, 11]])
    assert_array_equal(read_mocks([tmp_path / "a.h5"], rows[8:10]), [[8, 9]])


def test_our_own_measurement_as_text(tmp_path):
    rows = np.concatenate([ROWS, ENCORE_ROWS])
    table = np.column_stack([rows.tolist(), np.arange(10)])
    np.savetxt(tmp_path / "a.txt", table, header=" ".join([*rows.dtype.names, "value"]))
    assert_array_equal(read_mocks([tmp_path / "a.txt"], rows[[2, 9]]), [[2, 9]])


def test_encores_3pcf_changes_basis_and_joins_a_2pcf(tmp_path):
    (tmp_path / "zeta.txt").write_text(encore_text([[1, 2, 3], [4, 5, 6]]))
    np.savetxt(tmp_path / "xi.txt", [[10, 7], [30, 8]])
    rows = np.concatenate([ROWS[:2], ENCORE_ROWS])
    zeta = np.array([1, 2, 3, *(-np.sqrt(3) * np.array([4, 5, 6]))]) / (4 * np.pi)
    assert_allclose(read_mocks([tmp_path / "zeta.txt", tmp_path / "xi.txt"], rows), [[7, 8, *zeta]])
    with pytest.raises(InputError, match="0 mocks of the 2PCF and 1 of the 3PCF"):
        read_mocks([tmp_path / "zeta.txt"], rows)
    with pytest.raises(InputError, match="rows with a < b"):
        read_mocks([tmp_path / "zeta.txt"], ThreePoint(np.array([20.0, 30]), ells=(0,)).rows())


def test_encores_3pcf_is_compressed_as_ours_is(tmp_path):
    binning = ThreePoint(np.linspace(30, 100, 8), ells=(0,), compress=True)
    zeta = np.triu(np.random.default_rng(1).normal(size=(7, 7)), 1)
    text = encore_text([4 * np.pi * zeta[np.triu_indices(7, 1)]], low=30, high=100, n_bins=7)
    (tmp_path / "zeta.txt").write_text(text)
    expected = np.einsum("sab,ab->s", binning.radial_weights(), zeta + zeta.T)
    assert_allclose(read_mocks([tmp_path / "zeta.txt"], binning.rows()), [expected])


@pytest.mark.parametrize(
    ("text", "rows", "message"),
    [
        ("1 2 3 4 5\n", ROWS, "a row of 4 values"),
        ("1 2 3 4\n1 nan 3 4\n", ROWS, r"r = 20 to 40 of mock 2 \(counted from 1\) is not finite"),
        (
            "r xi0\n10 1\n30 1\n",
            ROWS,
            "no row for the 2PCF at ell = 2, .* holds the 2PCF at ell = 0",
        ),
        ("r xi0\n5 1\n15 1\n", ROWS[:2], "r = 20 to 40: it holds .* 0 to 20 in 2"),
        ("r xi0\n10 1\n30 1\n", Statistics(2, TwoPoint(EDGES, (0,))).rows(), "3 tracer pairs"),
        ("r xi0\n10 1\n30 1\n", ENCORE_ROWS, "no such rows"),
        (encore_text([[1, 2, 3]]), ENCORE_ROWS, "no row for the 3PCF at ell = 1"),
        (encore_text([[1, 2, 3]]).replace("5.00e+01", "5.00e"), ENCORE_ROWS, "Maximum Radius"),
    ],
)
def test_mocks_that_do_not_fit_are_refused(tmp_path, text, rows, message):
    (tmp_path / "mock.txt").write_text(text)
    with pytest.raises(InputError, match=rf"mock\.txt: .*{message}"):
        read_mocks([tmp_path / "mock.txt"], rows)


def test_encores_cmass_measurement(reference_data):
    two, three = (reference_data / f"data/formats/encore/boss_cmassN.zeta_{n}pcf.txt" for n in "23")
    edges = np.linspace(20, 160, 11)
    rows = Statistics(1, TwoPoint(edges, (0,)), ThreePoint(edges, tuple(range(6)))).rows()
    vector = read_mocks([two, three], rows[rows["r_low"] != rows["s_low"]])[0]
    factors = np.sqrt([1, 3, 5, 7, 9, 11]) * [1, -1, 1, -1, 1, -1] / (4 * np.pi)
    assert_allclose(vector[:10], np.loadtxt(two)[1])
    assert_allclose(vector[10:], (np.loadtxt(three, skiprows=8)[:, 1:] * factors[:, None]).ravel())


def test_a_qpm_mock_equals_its_place_in_the_stack(reference_data):
    names = ["formats/rascalc/QPM_Mariana_mock_0.xi", "boss/qpm_mocks_xi_smu.npz"]
    rows = TwoPoint(np.arange(40.0, 181, 4), ells=(0, 2, 4, 6)).rows(1)
    vectors = read_mocks([reference_data / "data" / name for name in names], rows)
    assert vectors.shape == (100, 140)
    assert_allclose(vectors[0], vectors[1], atol=1e-7)


@pytest.mark.parametrize(("low", "high"), [(22.5, 157.5), (11.25, 101.25), (0, 100.5)])
def test_encores_radii_are_rounded_to_three_digits(tmp_path, low, high):
    edges = np.linspace(low, high, 4)
    text = encore_text([4 * np.pi * np.array([1, 2, 3])], low=low, high=high)
    (tmp_path / "zeta.txt").write_text(text)
    header = "".join(line for line in text.splitlines(keepends=True) if line.startswith("##"))
    (tmp_path / "xi.txt").write_text(header + "0 1 2\n7 8 9\n")
    paths = [tmp_path / "xi.txt", tmp_path / "zeta.txt"]

    def read(edges):
        rows = Statistics(1, TwoPoint(edges, (0,)), ThreePoint(edges, (0,))).rows()
        return read_mocks(paths, rows[rows["r_low"] != rows["s_low"]])

    assert_allclose(read(edges), [[7, 8, 9, 1, 2, 3]])
    assert_allclose(read(edges[1:]), [[8, 9, 3]])
    with pytest.raises(InputError, match="has no row for"):
        read(edges * 1.02)


def test_a_stack_of_our_own_measurements(tmp_path):
    arrays = {"rows": ROWS, "vector": VECTORS, "files": np.array([b"mock"] * 5)}
    save_counts(tmp_path / "mocks.h5", {}, arrays)
    assert_array_equal(read_mocks([tmp_path / "mocks.h5"], ROWS[1:]), VECTORS[:, 1:])


def test_cells_that_a_cut_has_emptied_are_left_out(tmp_path):
    rr = np.array([[1.0, 1, 1, 0], [1, 1, 1, 1]])
    counts = {"DD": rr * [2, 3, 4, 5], "RR": rr}
    selection = {"rp": (2.5, np.inf)}
    state = pycorr_counts([EDGES, np.linspace(0, 1, 5)], counts, selection_attrs=selection)
    np.save(tmp_path / "a.npy", state)

    def read(**cuts):
        statistics = Statistics(1, TwoPoint(EDGES, (0,), **cuts))
        return read_mocks([tmp_path / "a.npy"], statistics.rows(), statistics=statistics)

    assert_allclose(read(rp_cut=2.5), [[2, 2.5]])
    with pytest.raises(InputError, match=r"have rp_cut = 2\.5, but the covariance's have no cut"):
        read()
