import importlib
import sys
from collections import namedtuple

import pytest
from numba.core.compiler import CompileResult

from mpicov import code_digest, jit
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


SOURCES = {
    "toy_sizes": """
from typing import NamedTuple
import numpy as np
from mpicov.jit import inline
WIDTH, UNUSED, TABLE = 8, 1, np.arange(3)
class Point(NamedTuple):
    x: int
    y: int
@inline
def twice(x, factor=2):
    "A docstring."
    return factor * TABLE[x]
def in_python(): return 5
""",
    "toy_instructions": """
from numba.extending import intrinsic
@intrinsic
def combined(_, a):
    return a(a), lambda context, builder, _, values: builder.add(*values, *values)
""",
    "toy_loop": """
import toy_sizes
from toy_instructions import combined
from toy_sizes import Point, twice
from mpicov.jit import jit
@jit
def loop(x):
    return sum([combined(twice(k)) + toy_sizes.WIDTH for k in Point(x, 1)])
""",
}


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("= 8,", "= 16,", True),
        ("arange(3)", "arange(1, 4)", True),
        ("x: int\n    y: int", "y: int\n    x: int", True),
        ("factor * TABLE", "factor + TABLE", True),
        ("factor=2", "factor=3", True),
        ("builder.add", "builder.mul", True),
        ("Point(x, 1)", "Point(x, 1.0)", True),
        ("8, 1,", "8, 2,", False),
        ("A docstring.", "Another.", False),
        ("return 5", "return 6", False),
        ("@inline", "# A comment.\n@inline", False),
    ],
)
def test_the_digest_follows_what_is_compiled_and_no_more(tmp_path, monkeypatch, old, new, matters):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    digests = set()
    for word in old, new:
        for name, text in SOURCES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, word))
            monkeypatch.delitem(sys.modules, name, raising=False)
        importlib.invalidate_caches()
        code_digest._source.cache_clear()
        digests.add(code_digest.digest(importlib.import_module("toy_loop").loop))
    assert len(digests) == 1 + matters


DIGEST_ALL = """
import importlib, pkgutil, mpicov
from mpicov import code_digest, jit
for package in "measure", "sampling":
    for found in pkgutil.walk_packages([f"{mpicov.__path__[0]}/{package}"], f"mpicov.{package}."):
        for value in vars(importlib.import_module(found.name)).values():
            if isinstance(getattr(value, "_cache", None), jit._Cache):
                print(value._cache.name)
"""


@pytest.mark.slow
def test_every_loop_has_the_same_name_in_another_process():
    first, second = (run([sys.executable, "-c", DIGEST_ALL], PYTHONHASHSEED=s) for s in "12")
    assert first == second
    assert first[0] == 0
    assert first[1].count("\n") > 30


@pytest.fixture
def loads(tmp_path, monkeypatch):
    """Return a function that calls a new dispatcher, and says whether the cache had its code."""
    monkeypatch.setattr(jit, "_folder", lambda: tmp_path)

    def call():
        function = jit.jit(lambda x: x + 1)
        assert function(1) == 2
        return bool(function.stats.cache_hits)

    return call


@pytest.mark.parametrize("kept", [0, 3, 500, -1])
def test_a_damaged_file_is_replaced(loads, tmp_path, kept):
    assert not loads()
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:kept])
    assert [loads(), loads()] == [False, True]


def test_an_unreadable_file_is_passed_over(loads, tmp_path):
    loads()
    (path,) = tmp_path.iterdir()
    path.unlink()
    path.mkdir()
    assert not loads()
    assert list(tmp_path.iterdir()) == [path]


def test_unlike_cpus_have_their_own_files(loads, monkeypatch):
    loads()
    codegen = type(jit.jit(lambda: 0).targetctx.codegen())
    with monkeypatch.context() as patch:
        patch.setattr(codegen, "magic_tuple", lambda _: ("another", "kind of", "cpu"))
        assert [loads(), loads()] == [False, True]
    assert loads()


def test_tuples_of_one_name_with_other_fields_have_their_own_files(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_folder", lambda: tmp_path)
    points = [namedtuple("Point", fields)(1, 2) for fields in ("x y", "y x")]
    assert [jit.jit(lambda point: point.x)(point) for point in points] == [1, 2]


def test_loops_still_run_if_numba_drops_its_private_names(loads, monkeypatch):
    loads()
    for name in "_rebuild", "_reduce":
        monkeypatch.delattr(CompileResult, name)
    with pytest.warns(UserWarning, match="every run must compile anew"):
        assert not loads()
