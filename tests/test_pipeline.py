import os
import re
import signal
import weakref
from contextlib import chdir
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

import mpicov
from mpicov import InputError
from mpicov.estimators.two_point import fit_correction
from mpicov.formats.result_file import save
from mpicov.parallel import memory
from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.sampler import Sampler
from tests.formats_samples import read_correlation, read_mocks
from tests.jobs import XI, command, edit, points, refusal, small_job

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:mpicov")


@pytest.fixture
def job(tmp_path):
    return small_job(tmp_path)


@pytest.fixture
def output(job):
    return job.with_name("cov.h5")


@pytest.fixture
def no_setup(monkeypatch):
    """Call it, and any later set-up fails the test."""
    return lambda: monkeypatch.setattr("mpicov.steps.setup.prepare", lambda *_, **__: pytest.fail())


def before_batch(monkeypatch, index, action):
    batch = Sampler.batch

    def wrapped(self, seed, number):
        if number == index:
            action()
        return batch(self, seed, number)

    monkeypatch.setattr(Sampler, "batch", wrapped)


def assert_same(first, second, rtol=1e-11):
    np.testing.assert_allclose(first, second, rtol=0, atol=rtol * np.abs(second).max())


def test_an_extended_run_equals_an_unbroken_one_and_reuses_its_setup(job, no_setup):
    unbroken = mpicov.run(job, output=job.with_name("whole.h5"))
    first = mpicov.run(job, stop={"batches": 3})
    no_setup()
    extended = mpicov.run(job)
    assert (first.batches.sum(), extended.batches.sum()) == (3, 8)
    assert extended.setup_cpu_seconds == first.setup_cpu_seconds > 0
    assert_same(extended.sample_covariances(), unbroken.sample_covariances())


def test_an_old_checkpoint_is_tuned_anew_only_once(job, output, no_setup):
    first = mpicov.run(job, stop={"batches": 3})
    save(replace(first, setup={"rr": first.setup["rr"]}), output)
    assert mpicov.run(job, stop={"batches": 5}).setup.keys() == first.setup.keys()
    no_setup()
    assert mpicov.run(job).batches.sum() == 8


def test_a_finished_job_samples_no_more_but_takes_a_new_alpha(job, output):
    first = mpicov.run(job, stop={"seconds": 0.2})
    edit(job, ("n_galaxies = 8", "n_galaxies = 8\nalpha = 1.5"))
    mpicov.run(job, stop={"seconds": 0.1})
    assert_same(mpicov.load(output).covariance(), first.covariance(1.5))


def test_delta_is_a_target(job):
    target = mpicov.run(job).delta / 1.5
    result = mpicov.run(job, stop={"delta": target})
    assert result.delta <= target


def test_a_missed_target_is_a_warning(job):
    with pytest.warns(RuntimeWarning, match=r"short of 1e\+12, which takes about \d+ seconds"):
        mpicov.run(job, stop={"n_eff": 1e12, "batches": 8})


def test_a_signal_saves_and_exits_with_75(job, output, monkeypatch, capsys):
    unbroken = mpicov.run(job, output=job.with_name("whole.h5"))
    with monkeypatch.context() as patch:
        before_batch(patch, 2, lambda: os.kill(os.getpid(), signal.SIGUSR1))
        assert command("run", job) == 75
    assert "3 batches are in" in capsys.readouterr().out
    assert command("run", job) == 0
    assert_same(mpicov.load(output).sums, unbroken.sums)


def test_a_signal_is_a_keyboard_interrupt_in_python(job, output, monkeypatch):
    before_batch(monkeypatch, 1, lambda: os.kill(os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        mpicov.run(job)
    assert mpicov.load(output).batches.sum() == 2


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("job.toml", "seed = 1", "seed = 2", "was run with seed 1, not 2"),
        ("job.toml", "samples = 4", "samples = 5", "has samples = 4, not 5"),
        ("job.toml", "24.0", "25.0", "(changed: two_point)"),
        ("job.toml", "n_galaxies = 8", "n_galaxies = 9", "(changed: tracers.a.n_galaxies)"),
        ("job.toml", "[stop]", "[jackknife]\nregions = 2\n[stop]", "(changed: jackknife)"),
        ("job.toml", "[stop]", "[periodic]\nbox = 100\n[stop]", "(changed: periodic)"),
        ("job.toml", 'values = "points"', "", "(changed: the xi of a x a)"),
        ("randoms_a.txt", "41.6567", "41.6568", "(changed: tracers.a.randoms)"),
    ],
)
def test_a_different_job_is_refused_with_what_changed(job, output, file, old, new, message):
    mpicov.run(job)
    before = output.read_bytes()
    edit(job.with_name(file), (old, new))
    assert message in refusal("run", job)
    assert output.read_bytes() == before


def test_overwrite_starts_afresh(job, output):
    mpicov.run(job)
    assert command("run", job, "--seed", 2, "--overwrite") == 0
    assert mpicov.load(output).seeds == (2,)
    assert mpicov.load(output).batches.sum() == 8


def test_the_same_points_in_another_file_resume(job, no_setup):
    mpicov.run(job)
    np.save(job.with_name("moved.npy"), np.loadtxt(job.with_name("randoms_a.txt")))
    edit(job, ("randoms_a.txt", "moved.npy"))
    no_setup()
    assert mpicov.run(job, stop={"batches": 12}).batches.sum() == 12


def test_other_files_and_derived_results_are_never_replaced(job, output):
    save(replace(mpicov.run(job), history=("merged 2 runs",)), output)
    assert "cannot be extended" in refusal("run", job)
    output.write_text("notes")
    assert "not an mpicov result" in refusal("run", job)
    assert output.read_text() == "notes"
    assert "an input of the job" in refusal(
        "run", job, "-o", job.with_name("xi_aa.txt"), "--overwrite"
    )
    assert "an input of the job" in refusal("run", job, "-o", job, "--overwrite")


@pytest.mark.parametrize(("name", "message"), [("no/cov.h5", "does not exist"), (".", "a folder")])
def test_the_output_is_checked_before_the_inputs_are_read(job, name, message):
    job.with_name("randoms_a.txt").write_text("")
    assert message in refusal("run", job, "--output", job.parent / name)


def test_two_jobs_that_race_for_one_output_lose_nothing(job, output, monkeypatch):
    other = mpicov.run(job, seed=2, output=job.with_name("other.h5"))
    before_batch(monkeypatch, 1, lambda: save(other, output))
    assert "another job wrote" in refusal("run", job)
    (spare,) = job.parent.glob("cov.*-seed1.h5")
    assert (mpicov.load(output).seeds, mpicov.load(spare).batches.sum()) == ((2,), 8)


def test_sums_that_cannot_fit_are_refused_before_the_setup(job, monkeypatch, no_setup):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1000)
    no_setup()
    assert "GB are free" in refusal("run", job)


def test_the_catalogues_are_freed_before_sampling(job, monkeypatch):
    catalogues, alive = [], []

    def build(tracers, *arguments, **options):
        catalogues.append(weakref.ref(tracers[0].randoms.positions))
        return build_survey(tracers, *arguments, **options)

    monkeypatch.setattr("mpicov.steps.setup.build_survey", build)
    before_batch(monkeypatch, 7, lambda: alive.append(catalogues[0]() is not None))
    mpicov.run(job)
    assert alive == [False]


@pytest.mark.parametrize("limit", ["batches = 8\n", ""])
def test_a_matrix_that_is_not_positive_definite_is_written_with_advice(
    job, output, capsys, monkeypatch, limit
):
    monkeypatch.setattr("mpicov.steps.run_state.PATIENCE_SECONDS", 0)
    monkeypatch.setattr("mpicov.parallel.schedule.OVERHEAD", 10)
    edit(job, ("batches = 8", limit + "delta = 0.05"))
    # There are more rows than pairs of randoms.
    edges = "{ start = 0, stop = 40, step = 2 }"
    edit(job, ("[0, 2, 4]", str(list(range(0, 22, 2)))), ("[0.0, 14.0, 24.0, 40.0]", edges))
    assert command("run", job) == 0
    advice = r"not positive definite\..* unlikely to help.* redundant bins"
    warnings = capsys.readouterr().err
    assert re.search(advice, warnings) and warnings.count("may never reach its noise target") == 1
    assert ("Sampling was given up" in warnings) == (not limit)
    assert mpicov.load(output).covariance().shape == (220, 220)


def test_arrays_give_what_files_give(job):
    from_files = mpicov.run(job)
    table = read_correlation(job.with_name("xi_aa.txt"), values="points")
    from_arrays = mpicov.compute(
        seed=np.int64(1),
        samples=4,
        tracers={"a": {"randoms": np.loadtxt(job.with_name("randoms_a.txt")), "n_galaxies": 8}},
        correlations=[{"tracers": ["a", "a"], "table": table}],
        two_point={
            "edges": np.array([0, 14, 24, 40]),
            "ells": np.arange(0, 6, 2),
            "correction": 0.002,
        },
        stop={"batches": 8},
    )
    assert from_arrays.fingerprint == from_files.fingerprint
    assert_same(from_arrays.sums, from_files.sums)


def with_table(**keys):
    return {
        "seed": 1,
        "tracers": {"g": {"randoms": points(200), "n_galaxies": 50}},
        "correlations": [{"tracers": ["g", "g"], "table": XI}],
        "two_point": {"edges": [10, 25, 40], "ells": [0, 2]},
        "stop": {"batches": 2},
    } | keys


def test_a_rascalc_correction_file_is_in_units_of_randoms(tmp_path, caplog):
    with caplog.at_level("INFO", "mpicov"):
        fitted = mpicov.compute(**with_table())
    assert "2PCF Phi fit: rms residual" in caplog.text
    rr_of_randoms = fitted.setup["rr"][0] * (200 / 50) ** 2
    np.savetxt(tmp_path / "phi.txt", fit_correction(fitted.statistics.two_point, rr_of_randoms))
    two_point = {
        "edges": [10, 25, 40],
        "ells": [0, 2],
        "correction": {"file": tmp_path / "phi.txt"},
    }
    given = mpicov.compute(**with_table(two_point=two_point))
    assert_same(given.covariance(), fitted.covariance(), rtol=1e-4)
    with pytest.raises(InputError, match=r"it has 2 radial bins, but two_point\.edges has 1"):
        mpicov.compute(**with_table(two_point=two_point | {"edges": [10, 40]}))


def test_an_astropy_table_is_read_by_its_column_names():
    table = Table(points(200)[:, ::-1], names=["WEIGHT", "Z", "Y", "X"])
    named = mpicov.compute(**with_table(tracers={"g": {"randoms": table, "n_galaxies": 50}}))
    assert named.fingerprint == mpicov.compute(**with_table()).fingerprint


def test_a_periodic_box_needs_no_randoms():
    keys = with_table(tracers={"g": {"n_galaxies": 50}}, periodic={"box": [100, 120, 80]})
    shells = 4 * np.pi / 3 * np.diff(np.array([10, 25, 40]) ** 3)
    rr = mpicov.compute(**keys).setup["rr"][0].sum(axis=1)
    np.testing.assert_allclose(rr, 50**2 * shells / (100 * 120 * 80), rtol=1e-3)


def test_a_box_that_is_integrated_whole_is_neither_sorted_nor_sampled(tmp_path, monkeypatch):
    monkeypatch.setattr("mpicov.steps.setup.build_survey", lambda *_, **__: pytest.fail())
    keys = with_table(tracers={"g": {"n_galaxies": 5000}}, periodic={"box": 500})
    keys |= {"stop": {"delta": 1e-9}, "output": tmp_path / "cov.h5"}
    first, again = mpicov.compute(**keys), mpicov.compute(**keys)
    assert again.batches.tolist() == [1, 1] and np.isfinite(first.delta)
    np.testing.assert_array_equal(again.covariance(), first.covariance())


def test_points_far_outside_the_box_are_refused():
    keys = with_table(
        periodic={"box": 80}, tracers={"g": {"randoms": 2 * points(50), "n_galaxies": 5}}
    )
    with pytest.raises(InputError, match=r"tracers\.g\.randoms spans .* along x"):
        mpicov.compute(**keys)


def test_alpha_is_fitted_to_mocks_unless_the_job_gives_it(job, output):
    truth = mpicov.run(job, stop={"batches": 12}).covariance(1.4)
    mocks = np.random.default_rng(0).multivariate_normal(np.zeros(9), truth, 4000)
    np.save(job.with_name("mocks.npy"), mocks)
    edit(job, ("[stop]", '[mocks]\nfiles = "mocks.npy"\n[stop]'))
    assert mpicov.run(job).alpha["a"] == pytest.approx(1.4, abs=0.03)
    assert mpicov.load(output).alpha["a"] == pytest.approx(1.4, abs=0.03)
    with chdir(job.parent):
        assert mpicov.run("job.toml").job["mocks"]["files"] == [str(job.with_name("mocks.npy"))]
    edit(job, ("n_galaxies = 8", "n_galaxies = 8\nalpha = 1.1"))
    assert mpicov.run(job).alpha == {"a": 1.1}


class TestWithData:
    @pytest.fixture
    def job(self, tmp_path):
        np.save(tmp_path / "data.npy", points(150, 1))
        np.save(tmp_path / "randoms.npy", points(400, 2))
        (tmp_path / "job.toml").write_text(
            'output = "cov.h5"\nseed = 1\nsamples = 4\n'
            '[tracers.g]\nrandoms = "randoms.npy"\ndata = "data.npy"\n'
            '[two_point]\nedges = [10, 25, 40]\nells = [0, 2]\ncorrection = "projected"\n'
            "[measurement]\nedges = [0, 10, 25, 40, 60]\n"
            "[jackknife]\nregions = 8\n[stop]\nbatches = 4\n"
        )
        return tmp_path / "job.toml"

    def test_measure_stores_what_run_reuses(self, job, monkeypatch):
        edit(job, ("[stop]", "[three_point]\nedges = [10, 25, 40]\nells = [0, 1]\n[stop]"))
        assert command("measure", job) == 0
        for name in "counts_cache.count_survey", "triplets.three_point_measurements":
            monkeypatch.setattr(f"mpicov.steps.{name}", lambda *_, **__: pytest.fail())
        result = mpicov.run(job)
        vector = result.measured["vector"]
        assert vector.shape == (4 + 6,)
        assert_same(read_mocks([job.with_name("cov.vector.h5")], result.rows)[0], vector)
        assert_same(np.loadtxt(job.with_name("cov.vector.txt"))[:, -1], vector, rtol=1e-9)

    def test_other_data_are_counted_again_and_replace_nothing(self, job):
        command("measure", job)
        first = np.loadtxt(job.with_name("cov.vector.txt"))[:, -1]
        np.save(job.with_name("data.npy"), points(150, 3))
        assert "is not this job's measurement" in refusal("measure", job)
        assert command("measure", job, "--overwrite") == 0
        second = np.loadtxt(job.with_name("cov.vector.txt"))[:, -1]
        assert len(list(job.parent.glob("counts-*.h5"))) == 2
        assert not np.allclose(first, second)
        tracers = {"g": {"data": points(150, 3), "randoms": points(400, 2)}}
        two_point = {"edges": [10, 25, 40], "ells": [0, 2], "correction": "projected"}
        assert_same(mpicov.data_vector(tracers=tracers, two_point=two_point), second, rtol=1e-8)

    def test_damaged_counts_are_counted_again(self, job):
        first = mpicov.run(job)
        (counts,) = job.parent.glob("counts-*.h5")
        counts.write_bytes(counts.read_bytes()[:999])
        with pytest.warns(RuntimeWarning, match="counting again"):
            assert_same(mpicov.run(job, overwrite=True).sums, first.sums)

    def test_a_counts_file_stands_in_for_the_data(self, job):
        measured = mpicov.run(job)
        assert measured.alpha["g"] != 1
        (counts,) = job.parent.glob("counts-*.h5")
        entry = (
            f'n_galaxies = 150\n[[correlations]]\ntracers = ["g", "g"]\ncounts = "{counts.name}"'
        )
        edit(job, ('data = "data.npy"', entry + "\nedges = [0, 10, 25, 40]"))
        read = mpicov.run(job, overwrite=True)
        assert_same(read.setup["rr"], measured.setup["rr"])
        for name in ("vector", "jackknife_covariance"):
            assert_same(read.measured[name], measured.measured[name])
        edit(job, ("regions = 8", "regions = 5"))
        assert "8 jackknife regions, but jackknife.regions gives 5" in refusal(
            "run", job, "--overwrite"
        )
        edit(job, ("[10, 25, 40]", "[10, 26, 40]"))
        assert "have no edge at 26" in refusal("run", job, "--overwrite")

    def test_check_writes_nothing_and_estimates_each_step(self, job, capsys, monkeypatch):
        monkeypatch.setattr("mpicov.check.TRIAL_SECONDS", 0.1)
        edit(job, ("[stop]", "[three_point]\nedges = [10, 40]\nells = [0]\n[stop]"))
        before = sorted(job.parent.iterdir())
        assert command("check", job) == 0
        text = capsys.readouterr().out
        for step in ("counting pairs", "counting triplets", "set-up", "sampling"):
            assert any(line.startswith(step) and "CPU-" in line for line in text.splitlines())
        assert "150 galaxies" in text and "5 rows" in text and "GB on the first rank" in text
        assert re.search(r"ranks +up to \d+ would be busy .* s on 1", text)
        assert sorted(job.parent.iterdir()) == before


def test_a_run_says_that_it_replaces_a_blend(tmp_path):
    job = small_job(tmp_path)
    plain = mpicov.run(job)
    mocks = np.random.default_rng(0).multivariate_normal(
        np.zeros(len(plain.rows)), plain.covariance(), 40
    )
    save(mpicov.blend(plain, mocks, fit=False), tmp_path / plain.job["output"])
    with pytest.warns(match="holds a blend, which this run replaces"):
        assert mpicov.run(job).blend is None
