import sys

from mpicov import jit
from tests.launching import run

IMPORT_ALL = """
import os, sys
opened = []
sys.addaudithook(lambda event, what: event in ("open", "os.mkdir") and opened.append(what))
import mpicov.pipeline
print([name for name, *_ in opened if str(name).startswith(os.environ["NUMBA_CACHE_DIR"])])
"""


def test_importing_touches_nothing_in_the_cache(tmp_path):
    assert run([sys.executable, "-c", IMPORT_ALL], NUMBA_CACHE_DIR=tmp_path) == (0, "[]\n")
    assert not list(tmp_path.iterdir())


def test_a_change_in_an_imported_constant_changes_the_digest(tmp_path, monkeypatch):
    (tmp_path / "mpicov").mkdir()
    (tmp_path / "mpicov/loop.py").write_text("from mpicov.sizes import WIDTH\n")
    monkeypatch.setattr(jit, "_ROOT", tmp_path)
    monkeypatch.setattr(jit, "_source", jit._source.__wrapped__)
    monkeypatch.setattr(jit, "_digest", jit._digest.__wrapped__)
    digests = set()
    for width in 8, 16, 8:
        (tmp_path / "mpicov/sizes.py").write_text(f"WIDTH = {width}\n")
        digests.add(jit._digest("mpicov.loop"))
    assert len(digests) == 2
