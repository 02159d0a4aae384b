import re
import tomllib
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpicov.errors import InputError
from mpicov.job.reading import make_job, read_job

ROOT = Path(__file__).parents[2]
CASE = ROOT / "tests/data/exact/two_point_legendre"
TEXT = (CASE / "job.toml").read_text()
THREE = {"edges": [0, 10, 20], "ells": [0, 1]}
SECOND = {"randoms": "randoms_a.txt", "n_galaxies": 4}


def job_with(changes):
    """The exact case's job with some dotted keys set, or removed by None."""
    keys = tomllib.loads(TEXT)
    for dotted, value in changes.items():
        *sections, key = dotted.split(".")
        table = keys
        for name in sections:
            table = table[0] if name == "0" else table.setdefault(name, {})
        table.pop(key) if value is None else table.update({key: value})
    return make_job(keys, file=CASE / "job.toml")


@pytest.fixture
def job_file(tmp_path):
    for name in ("randoms_a.txt", "xi_aa.txt"):
        (tmp_path / name).touch()
    return tmp_path / "job.toml"


@pytest.mark.parametrize(
    "path", sorted(CASE.parent.glob("*/job.toml")), ids=lambda p: p.parent.name
)
def test_exact_cases_count_their_rows(path):
    assert read_job(path).n_rows == np.load(path.parent / "expected.npz")["terms"].shape[-1]


def touch_named_files(text, folder):
    for name in re.findall(r'"([\w/*.]+\.(?:fits|gz|npy|txt))"', text):
        path = folder / name.replace("*", "0")
        path.parent.mkdir(exist_ok=True)
        path.touch()


@pytest.mark.parametrize(
    "source",
    [*sorted(ROOT.glob("launch/*.toml")), files("mpicov.job") / "template.toml"],
    ids=lambda path: path.name,
)
def test_example_jobs_are_valid(source, tmp_path):
    touch_named_files(source.read_text(), tmp_path)
    (tmp_path / "job.toml").write_text(source.read_text())
    assert read_job(tmp_path / "job.toml").output.parent == tmp_path


FAULTS = [
    ({"sede": 1}, 'sede: unknown key; did you mean "seed"?'),
    ({"two_point.ell": [0]}, 'two_point.ell: unknown key; did you mean "ells"?'),
    ({"tracers.a.Randoms": "x"}, 'tracers.a.Randoms: unknown key; did you mean "randoms"?'),
    ({"stop.xyz": 1}, "stop.xyz: unknown key; the choices are n_eff, delta, seconds, batches"),
    ({"stop.seed": 1}, "stop.seed: unknown key; it belongs at the top"),
    ({"seed": None}, "seed: this key is required"),
    ({"seed": -1}, "seed: must be at least 0, not -1"),
    ({"seed": 1.5}, "seed: expected a whole number, not 1.5"),
    ({"output": 3}, "output: expected a file name"),
    ({"tracers": {}}, "tracers: add a section"),
    ({"tracers.a.randoms": "random_a.txt"}, 'random_a.txt; did you mean "randoms_a.txt"?'),
    ({"tracers.a.randoms": "."}, "is a folder"),
    ({"tracers.a.randoms": "*.fits"}, "tracers.a.randoms: no file matches"),
    ({"tracers.a.randoms": []}, "the list of files is empty"),
    ({"tracers.a.randoms": ["randoms_a.txt", "ran*.txt"]}, "listed twice"),
    ({"tracers.a.randoms": {"weight": "W"}}, "tracers.a.randoms.files: this key is required"),
    ({"tracers.a.randoms": None}, "tracers.a.randoms: required, unless the box is [periodic]"),
    ({"tracers.a.n_galaxies": None}, "tracers.a: give either n_galaxies or data"),
    ({"tracers.a.n_galaxies": 0}, "tracers.a.n_galaxies: must be above 0"),
    ({"tracers.a.n_galaxies": "8"}, "tracers.a.n_galaxies: expected a number, not '8'"),
    ({"tracers.a.alpha": np.nan}, "tracers.a.alpha: expected a finite number"),
    ({"tracers.a.alpha": True}, "tracers.a.alpha: expected a number"),
    ({"tracers.a.columns": ["RA", "DEC"]}, "tracers.a.columns: needs at least 3"),
    ({"tracers.a.weight": 1.5}, "tracers.a.weight: expected a name or a number"),
    (
        {"tracers.a.coordinates": "polar"},
        "expected 'cartesian', 'sky' or 'sky-distance', not 'polar'",
    ),
    ({"tracers.a.redshift_range": [0.7, 0.4]}, "tracers.a.redshift_range: expected [low, high]"),
    ({"tracers.b": SECOND}, 'correlations: no entry has tracers = ["a", "b"]'),
    ({"tracers.b": SECOND, "three_point": THREE}, "three_point: the 3PCF takes one tracer, not 2"),
    ({"correlations": None}, 'correlations: no entry has tracers = ["a", "a"]'),
    ({"correlations": {"file": "xi_aa.txt"}}, "with double brackets"),
    ({"correlations": 2 * [{"tracers": ["a", "a"], "file": "xi_aa.txt"}]}, "already have an entry"),
    ({"correlations.0.tracers": ["a", "A"]}, 'correlations[0].tracers: no tracer is named "A"'),
    ({"correlations.0.file": None}, "correlations[0]: give file"),
    ({"correlations.0.values": "point"}, "correlations[0].values: expected 'bin-averages' or"),
    ({"tracers.a.alpha": 1e200}, "tracers.a.alpha: must be at most 1e+12"),
    ({"non_gaussian": {"q": 60}}, "non_gaussian.q: must be at most 10"),
    ({"cosmology": {}}, "cosmology: give either omega_m or distances"),
    ({"cosmology": {"distances": "xi_aa.txt", "w0": -1}}, "cosmology.w0: this has no effect"),
    ({"two_point": None}, "needs a [two_point] section"),
    ({"two_point.edges": [0, 20, 10]}, "two_point.edges: edges must increase, but 10 follows 20"),
    ({"two_point.edges": [0, 10, 10]}, "edges must increase"),
    ({"two_point.edges": [0, np.inf]}, "two_point.edges[1]: expected a finite number"),
    ({"two_point.edges": [-1, 10]}, "cannot be negative"),
    ({"two_point.edges": [10]}, "one bin needs two edges"),
    ({"two_point.edges": 10}, "two_point.edges: expected a list"),
    ({"two_point.edges": {"start": 0, "stop": 10, "step": 3}}, "do not end at 10"),
    ({"two_point.edges": {"start": 20, "stop": 10, "step": 1}}, "stop must be above start"),
    ({"two_point.edges": {"start": 0, "stop": 10, "step": 0}}, "two_point.edges.step: must be"),
    ({"two_point.edges": {"start": 0, "stop": 1e9, "step": 1e-300}}, "the limit is 1000"),
    ({"two_point.edges": {"start": 0, "stpo": 9, "step": 3}}, "edges.stpo: unknown key"),
    ({"two_point.ells": [0, 1]}, "two_point.ells: ell = 1 is odd"),
    ({"two_point.ells": [0, 2, 2]}, "ell = 2 is listed twice"),
    ({"two_point.ells": [22]}, "outside the range 0 to 20"),
    ({"two_point.ells": []}, "the list is empty"),
    ({"two_point.ells": 4}, "two_point.ells: expected a list"),
    ({"two_point.mu_bins": 4}, "two_point: give either ells or mu_bins"),
    ({"two_point.ells": None, "two_point.mu_bins": 4}, "correction: this applies to ells"),
    ({"two_point.ells": None, "two_point.correction": "projected"}, '"projected" needs ells'),
    ({"two_point.correction": "fitted"}, 'two_point.correction: expected "fit" or "projected"'),
    ({"two_point.correction": 0}, "a positive number"),
    ({"two_point": {"edges": list(range(101)), "mu_bins": 500}}, "50,000 rows, but the limit"),
    ({"three_point": THREE | {"edges": list(range(200))}}, "199 bins, but the limit is 100"),
    ({"three_point": THREE | {"compress": True}}, "three_point.compress: no rows are left"),
    ({"three_point": THREE | {"edges": [0, 1, 3], "compress": True}}, "evenly spaced"),
    ({"three_point": THREE | {"correction": "projected"}}, "three_point.correction: expected"),
    ({"three_point": THREE, "two_point": None, "jackknife.regions": 4}, "add [two_point]"),
    ({"jackknife.regions": 1}, 'jackknife.regions: expected "column" or a whole number'),
    ({"jackknife": {"regions": 4, "shells": 5}}, "jackknife.shells: `regions` counts those of all"),
    ({"jackknife": {"regions": "column", "shells": 2}}, "jackknife.shells: these cut a survey's"),
    ({"blend": True}, "blend: this needs [mocks], or [jackknife]"),
    ({"periodic.box": [99, 99, 99], "line_of_sight": "x"}, "a periodic box is seen along z"),
    ({"line_of_sight": "x", "two_point.theta_cut": 1}, "a fixed line_of_sight has no sky"),
    ({"periodic.box": [100, 79, 100]}, "two_point.edges: the last edge is 40, above half"),
    ({"periodic.box": [100, 100]}, "periodic.box: needs at least 3"),
    ({"stop": {}}, "stop: give n_eff"),
    ({"stop.batches": 1}, "stop.batches: must be at least 2"),
    ({"stop.delta": 2}, "stop.delta: must be below 1"),
]


@pytest.mark.parametrize(("changes", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_gets_one_line_that_names_its_key(changes, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        job_with(changes)
    assert "\n" not in str(caught.value)


def test_what_is_allowed_at_the_limits():
    job = job_with({"two_point.ells": [20, 0], "periodic.box": 80, "stop.batches": 1e3})
    assert (job.two_point.ells, job.periodic.box, job.stop.batches) == ((20, 0), (80, 80, 80), 1000)


def test_a_job_without_a_stop_ends():
    stop = job_with({"stop": None}).stop
    assert (stop.delta, stop.seconds) == (0.01, 3600)


def test_a_catalogue_overrides_its_tracers_layout():
    randoms = {"files": "randoms_a.txt", "weight": "FKP"}
    job = job_with({"tracers.a.randoms": randoms, "tracers.a.weight": "W", "tracers.a.hdu": 2})
    assert job.tracers["a"].layout("randoms") == {"weight": "FKP", "hdu": 2}


def test_patterns_are_sorted_and_blind_to_brackets_in_the_folder(tmp_path):
    folder = tmp_path / "run[1]"
    folder.mkdir()
    for name in ("r_1.txt", "r_0.txt", "xi_aa.txt"):
        (folder / name).touch()
    (folder / "job.toml").write_text(TEXT.replace("randoms_a.txt", "r_*.txt"))
    files = read_job(folder / "job.toml").tracers["a"].randoms.files
    assert files == (folder / "r_0.txt", folder / "r_1.txt")


def test_edges_from_a_rascalc_bin_file(tmp_path):
    (tmp_path / "bins.csv").write_text("20 24\n24 30\n")
    assert job_with({"two_point.edges": tmp_path / "bins.csv"}).two_point.edges == (20, 24, 30)


@given(st.integers(0, 500), st.integers(1, 200), st.integers(1, 300))
def test_decimal_steps_reach_the_stop(start, step, n_bins):
    even = {"start": start / 10, "stop": (start + n_bins * step) / 10, "step": step / 10}
    edges = job_with({"two_point.edges": even}).two_point.edges
    np.testing.assert_allclose(edges, (start + step * np.arange(n_bins + 1)) / 10, rtol=1e-12)


TOML_VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@pytest.mark.parametrize(
    "key",
    [
        "output",
        "seed",
        "tracers",
        "tracers.a",
        "tracers.a.randoms",
        "correlations",
        "correlations.0.tracers",
        "two_point.edges",
        "two_point.correction",
        "jackknife.regions",
        "periodic.box",
        "mocks.files",
    ],
)
@given(TOML_VALUES)
def test_any_value_is_taken_or_refused_by_name(key, value):
    try:
        job_with({key: value})
    except InputError as error:
        assert key.split(".")[0] in str(error) or "two_point.edges" in str(error)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_job_saved_on_windows_is_the_same(job_file, encoding):
    job_file.write_text(TEXT)
    clean = read_job(job_file)
    job_file.write_text("# André's job\n" + TEXT, encoding=encoding, newline="\r\n")
    assert read_job(job_file) == clean


@pytest.mark.parametrize(
    ("old", "new", "hint"),
    [
        ('"cov.h5"', "“cov.h5”", "straight quotes"),
        ('"cov.h5"', "cov.h5", "put text in quotes"),
        ('"cov.h5"', r'"runs\cov.h5"', "write paths with /"),
        ("0.002", "0,002", "decimal point"),
        ("seed = 1", "seed = True", "lower case"),
        ("seed = 1", "seed\u00a0= 1", "non-breaking space"),
        ("seed = 1", "```toml\nseed = 1", "remove the lines of ```"),
    ],
)
def test_bad_toml_names_the_line_and_the_cause(job_file, old, new, hint):
    job_file.write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=rf"job.toml: not valid TOML: .*line \d.*{hint}"):
        read_job(job_file)


def test_an_empty_job_file_is_called_that(job_file):
    job_file.write_text("\n")
    with pytest.raises(InputError, match="the file is empty"):
        read_job(job_file)


def test_a_job_file_needs_an_output(job_file):
    job_file.write_text(TEXT.replace('output = "cov.h5"', ""))
    with pytest.raises(InputError, match="output: this key is required"):
        read_job(job_file)
