"""The tutorial and the Python page work as written, links lead somewhere, and no key is missed."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mpicov
from mpicov.job.values import Section
from tests.jobs import ROOT, TOOLS, launcher


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    script = "".join(blocks("tutorial.md", "sh")).replace("mpiexec ", f"{launcher()} ")
    variables = os.environ | {"PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=variables,
        capture_output=True,
        text=True,
        timeout=1800,
    )
    assert (done.returncode, done.stderr) == (0, "")

    monkeypatch.chdir(tmp_path / "tutorial")
    result, names = mpicov.load("cov.h5"), {}
    exec("".join(blocks("tutorial.md", "python")), names)
    first, second = map(int, re.findall(r"(\d+) batches in \d+ samples", done.stdout))
    assert second > first  # the new target has made the run go on
    assert result.delta < 0.008
    assert 0.8 < result.alpha["galaxies"] < 1.6
    assert names["chi2"] > 3 * len(result.rows)  # the galaxies are clustered
    np.testing.assert_allclose(np.loadtxt("cov.txt"), result.covariance(), rtol=1e-6)
    assert "<img" in Path("cov.html").read_text()


@pytest.mark.slow
def test_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = (block for block in blocks("python.md", "python") if "default_rng" in block)
    names = {}
    exec(example, names)
    assert np.linalg.eigvalsh(names["covariance"]).min() > 0


def test_every_link_and_named_file_exists():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    broken = []
    for page in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]:
        text = page.read_text()
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
        files = re.findall(r"`((?:mpicov|tests|launch|containers)/[\w./]*)`", text)
        broken += [f"{page.name}: {name}" for name in files if not (ROOT / name).exists()]
    assert not broken, "\n".join(broken)


def test_the_job_page_has_every_key():
    def keys(section):
        return {*section.model_fields, *(k for s in section.__subclasses__() for k in keys(s))}

    import mpicov.job.schema  # noqa: F401 (it defines the sections)

    code = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs/job.md").read_text()))
    assert keys(Section) - set(re.findall(r"\w+", code)) == set()
