"""No example and no benchmark draws a warning, when its files are as they should be."""

from importlib.resources import files

import numpy as np
import pytest

from mpicov import demo
from tests.benchmarks import surveys
from tests.benchmarks.jobs import JOBS
from tests.examples import synthetic_files as synthetic
from tests.jobs import ROOT, command, edit

EXAMPLES = {path.stem: path for path in sorted((ROOT / "launch").rglob("*.toml"))}
EXAMPLES["template"] = files("mpicov.job") / "template.toml"


def warnings_of(job, capsys):
    assert command("check", job, "--quick") == 0
    output = capsys.readouterr()
    return [line for line in (output.out + output.err).splitlines() if "warning" in line.lower()]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A folder with every example's inputs."""
    folder = tmp_path_factory.mktemp("examples")
    synthetic.write_desi(folder)
    for name, factor in {"xi": 1, "xi_lrg": 1, "xi_cross": 0.6, "xi_elg": 0.36}.items():
        synthetic.write_xi(folder / f"{name}.txt", factor)

    data, randoms = synthetic.survey(1, (0.43, 0.7), side=20)
    boss = "WEIGHT_SYSTOT WEIGHT_CP WEIGHT_NOZ WEIGHT_FKP"
    for name, table in {
        "galaxy_DR12v5_CMASS_North.fits.gz": synthetic.with_weights(data, boss),
        "random0_DR12v5_CMASS_North.fits.gz": synthetic.with_weights(randoms, "WEIGHT_FKP"),
        "galaxies.fits": synthetic.with_weights(data, ""),
        "randoms.fits": synthetic.with_weights(randoms, ""),
    }.items():
        synthetic.write_fits(folder / name, table)
    np.save(folder / "randoms.npy", np.array(randoms["xyz"]))
    _write_reconstructed(folder)
    return folder


def _write_reconstructed(folder):
    """The counts are mpicov's own, which are read like pycorr's."""
    data, randoms = synthetic.survey(2, (0.6, 0.8), side=16)
    shifted = randoms.copy()
    shifted["RA"] += 0.05 * np.sin(shifted["DEC"])
    name = "LRG_NGC_0_clustering.ran.fits"
    for path, points in {"lrg.fits": data, name: randoms, f"recon/{name}": shifted}.items():
        synthetic.write_fits(folder / path, synthetic.with_weights(points, "WEIGHT WEIGHT_FKP"))
    text, job = EXAMPLES["desi_reconstructed"].read_text(), folder / "counting.toml"
    start, stop = text.index("[[correlations]]"), text.index("[two_point]")
    job.write_text(text[:start] + text[stop:])
    edit(job, ("n_galaxies = 500_000", 'data = "lrg.fits"'), ("start = 20", "start = 0"))
    assert command("measure", job, "-o", folder / "counts.h5") == 0
    (folder / "counts.h5").rename(folder / "allcounts_LRG_NGC_njack60.npy")


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example(name, folder, capsys):
    text = EXAMPLES[name].read_text()
    for true_size in ("= 642051", "= 500_000"):
        text = text.replace(true_size, f"= {synthetic.N_GALAXIES}")
    assert "\n[non_gaussian]" in text
    (job := folder / f"{name}.toml").write_text(text)
    assert warnings_of(job, capsys) == []


def test_the_demo(tmp_path, capsys):
    assert warnings_of(demo.write_job(tmp_path), capsys) == []


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A folder for the benchmarks' surveys, with a tenth of their randoms to save time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(surveys, "RANDOMS_PER_GALAXY", 1)
        yield tmp_path_factory.mktemp("benchmarks")


@pytest.mark.parametrize("name", sorted(set(JOBS) - {"cmass_tenfold"}))
def test_a_benchmark(name, work, capsys):
    """Some time the Gaussian model on scales where it fails, and may be told so."""
    found = warnings_of(JOBS[name].write(work, name, seed=1, stop={"batches": 2}), capsys)
    if "[non_gaussian]" not in JOBS[name].sections and "cmass_two_point" not in name:
        assert len(found) <= 1
        found = [line for line in found if "[non_gaussian]" not in line]
    assert found == []
