import signal
from collections import Counter

import numpy as np
import pytest

import mpicov
from mpicov.cli import execute
from mpicov.formats.counts_file import load_counts
from mpicov.parallel import memory
from mpicov.steps.counting import TeamWorkers
from mpicov.steps.mocks import dealing
from tests.jobs import THREE_POINT, command, measured_job, points, refusal

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:mpicov")

BINS = {
    "two_point": {"edges": [10, 25, 40], "ells": [0, 2]},
    "three_point": {"edges": [10, 25, 40], "ells": [0, 1]},
}


def write_mocks(folder, count, *, name="mock", size=140, seed=10):
    """Write catalogues of unequal sizes, numbered from 8 so that 10 follows 9."""
    paths = [folder / f"{name}_{8 + n}.npy" for n in range(count)]
    for n, path in enumerate(paths):
        np.save(path, points(size + n, seed + n))
    return paths


def measured(folder):
    return load_counts(folder / "cov.mocks.h5").arrays["vector"]


def alone(folder, bins=BINS, **catalogues):
    tracer = {"randoms": folder / "randoms.npy"} | catalogues
    return mpicov.data_vector(tracers={"g": tracer}, **bins)


def assert_same(found, wanted):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-5 * np.abs(wanted).max())


@pytest.fixture
def sums(monkeypatch):
    """The names of the sums whose first task this rank has run."""
    add_up, names = TeamWorkers.add_up, []

    def noting(self, name, task, *arguments, **options):
        def noted(index):
            names.extend([name] * (index == 0))
            return task(index)

        return add_up(self, name, noted, *arguments, **options)

    monkeypatch.setattr(TeamWorkers, "add_up", noting)
    return names


@pytest.mark.parametrize("room", [10**12, 10**5])
def test_each_mock_gets_its_own_vector_and_the_randoms_are_counted_once(
    team, tmp_path, monkeypatch, sums, room
):
    monkeypatch.setattr(dealing, "TRIPLET_BUNDLE", 2)
    monkeypatch.setattr(memory, "available_bytes", lambda: room)
    job, files = team.broadcast((measured_job(tmp_path), write_mocks(tmp_path, 9)))
    assert execute(team, ["measure", *map(str, [job, *files])]) == 0
    counted = [name for own in team.gather(sums) for name in own]
    if team.is_root:
        terms = Counter(term for name in counted for term in ("DD", "RR") if term in name)
        assert terms == {"DD": 9, "RR": 1}
        assert_same(measured(tmp_path), [alone(tmp_path, data=file) for file in files])
        assert not list(tmp_path.glob("counting-*"))


@pytest.mark.parametrize("role", ["shifted", "randoms"])
def test_mocks_with_their_own_randoms_or_shifted_randoms(team, tmp_path, role):
    job, galaxies = measured_job(tmp_path), write_mocks(tmp_path, 3)
    files = write_mocks(tmp_path, 3, name=role, size=400, seed=20)
    np.save(files[1], np.load(files[1]) * [1, 1, 1, 5])  # the scale of the weights is free
    each = ["--each", f"g.{role}={tmp_path}/{role}_*.npy"]
    assert execute(team, ["measure", *map(str, [job, *sorted(galaxies)]), *each]) == 0
    if team.is_root:
        wanted = [
            alone(tmp_path, data=d, **{role: f}) for d, f in zip(galaxies, files, strict=True)
        ]
        assert_same(measured(tmp_path), wanted)


@pytest.mark.parametrize(
    ("old", "new", "bins"),
    [
        ("[0, 2] }", "[0, 2], rp_cut = 8 }", {"two_point": BINS["two_point"] | {"rp_cut": 8}}),
        ("seed", "periodic.box = 120\nseed", {"periodic": {"box": 120}}),
    ],
)
def test_a_cut_or_a_box_holds_for_the_mocks_too(tmp_path, old, new, bins):
    job, files = measured_job(tmp_path, (old, new)), write_mocks(tmp_path, 2)
    assert command("measure", job, *files) == 0
    assert_same(measured(tmp_path), [alone(tmp_path, BINS | bins, data=file) for file in files])


def test_two_tracers(tmp_path):
    second = 'tracers.h = { randoms = "randoms.npy", data = "mock_8.npy" }\n'
    job = measured_job(tmp_path, (THREE_POINT, second))
    files = write_mocks(tmp_path, 2), write_mocks(tmp_path, 2, name="other", seed=40)
    assert "--each TRACER.data" in refusal("measure", job, *files[0])
    each = [f"--each=h.data={tmp_path}/other_*", f"--each=g.data={tmp_path}/mock_*"]
    assert "add --each g.data=" in refusal("measure", job, each[0])
    assert command("measure", job, *each) == 0
    randoms = {"randoms": tmp_path / "randoms.npy"}
    tracers = {"g": randoms | {"data": files[0][1]}, "h": randoms | {"data": files[1][1]}}
    wanted = mpicov.data_vector(tracers=tracers, two_point=BINS["two_point"])
    assert_same(measured(tmp_path)[1], wanted)


def test_the_output_feeds_fit_and_compare(tmp_path, capsys):
    job = measured_job(tmp_path, (THREE_POINT, ""))
    assert command("measure", job, *write_mocks(tmp_path, 12)) == command("run", job) == 0
    capsys.readouterr()
    for analysis in ("fit", "compare"):
        assert command(analysis, tmp_path / "cov.h5", tmp_path / "cov.mocks.h5") == 0
        assert "12 mocks" in capsys.readouterr().out


def test_a_signal_gives_75_and_no_mock_is_measured_twice(team, tmp_path, monkeypatch, sums):
    job = measured_job(tmp_path, (THREE_POINT, ""))
    job, files = team.broadcast((job, write_mocks(tmp_path, 6)))
    add_up = TeamWorkers.add_up

    def signalling(self, name, *arguments, **options):
        if name.startswith("mock 3: DR"):
            signal.raise_signal(signal.SIGTERM)
        return add_up(self, name, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(TeamWorkers, "add_up", signalling)
        assert execute(team, ["measure", *map(str, [job, *files])]) == 75
    counted = [name for own in team.gather(sums) for name in own]
    if team.is_root:
        sums.clear()
        assert command("measure", job, *files) == 0
        assert len(counted + sums) == len(set(counted + sums)) == 1 + 2 * 6
        bins = {"two_point": BINS["two_point"]}
        assert_same(measured(tmp_path), [alone(tmp_path, bins, data=file) for file in files])


def test_more_mocks_need_overwrite_and_only_the_new_ones_are_counted(tmp_path, sums):
    job, files = measured_job(tmp_path, (THREE_POINT, "")), write_mocks(tmp_path, 3)
    command("measure", job, *files[1:])
    earlier = measured(tmp_path)
    assert "--overwrite" in refusal("measure", job, *files)
    sums.clear()
    assert command("measure", job, *files, "--overwrite") == 0
    assert sum("DD" in name for name in sums) == 1
    np.testing.assert_array_equal(measured(tmp_path)[1:], earlier)


def test_bad_mocks_are_named_before_any_is_counted(tmp_path, sums, capsys):
    job, files = measured_job(tmp_path), write_mocks(tmp_path, 3)
    assert "nothing_*: there is no such file" in refusal("measure", job, tmp_path / "nothing_*")
    assert "expected TRACER.ROLE=PATTERN" in refusal("measure", job, "--each", "g=x")
    each = f"--each=g.shifted={files[0]}"
    assert "3 of g.data, 1 of g.shifted" in refusal("measure", job, *files, each)
    assert "mock_9.npy holds the same points as" in refusal("measure", job, *files, files[1])
    np.save(files[2], np.full((9, 4), np.nan))
    assert "mock_10.npy" in refusal("measure", job, *files)
    assert not sums
    np.save(files[2], points(30))
    command("measure", job, *files)
    assert "mock_10.npy has 30 galaxies of g, but the job has 150" in capsys.readouterr().err


def test_a_mock_may_have_several_files_of_randoms_and_each_is_checked(tmp_path, capsys):
    job, files = measured_job(tmp_path, (THREE_POINT, "")), write_mocks(tmp_path, 2)
    randoms = [points(400, 30), points(400, 31) + np.array([60, 0, 0, 0])]
    for n, k in np.ndindex(2, 2):
        np.save(tmp_path / f"randoms_{k}_mock_{8 + n}.npy", randoms[n][200 * k : 200 * k + 200])
    assert command("measure", job, *files, f"--each=g.randoms={tmp_path}/randoms_*") == 0
    warnings = capsys.readouterr().err
    assert "mock_9.npy: the galaxies and the randoms cover different distances" in warnings
    assert "mock_8.npy" not in warnings
    tracers = {"g": {"data": files[0], "randoms": randoms[0]}}
    assert_same(
        measured(tmp_path)[0], mpicov.data_vector(tracers=tracers, two_point=BINS["two_point"])
    )


def test_mocks_that_were_measured_with_another_rrr_are_measured_again(tmp_path, monkeypatch):
    job, mocks = measured_job(tmp_path, galaxies=800), write_mocks(tmp_path, 2, size=800)
    assert command("measure", job, *mocks) == 0
    monkeypatch.setattr("mpicov.steps.mocks.vectors.RRR_VERSION", 0)
    assert "is not this job's measurement" in refusal("measure", job, *mocks)
    assert command("measure", job, *mocks, "--overwrite") == 0
    assert len(list(tmp_path.glob("vectors-*.h5"))) == 2
