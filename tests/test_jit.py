import sys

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
