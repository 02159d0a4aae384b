"""Imports run one way: between the packages, between the parts of each, and between modules.

Imports inside functions and under TYPE_CHECKING count too.
"""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "mpicov"


def imports(source):
    """Yield (importer, imported) for the package in a folder, as tuples of names below it."""
    modules = {
        path.relative_to(source).with_suffix("").parts: path for path in source.rglob("*.py")
    }
    for importer, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for top, *name in _names(node):
                # A name is a module, a name inside a module, or one that a package exports.
                guesses = [name, [*name, "__init__"], name[:-1], [*name[:-1], "__init__"]]
                if top == source.name:
                    yield importer, next(tuple(g) for g in guesses if tuple(g) in modules)


def _names(node):
    if isinstance(node, ast.ImportFrom):
        assert node.level == 0, "write the import in full"
        return [[*node.module.split("."), alias.name] for alias in node.names]
    return [alias.name.split(".") for alias in node.names] if isinstance(node, ast.Import) else []


def cycles(source):
    """Return a cycle for each folder whose files and sub-folders import each other in a ring."""
    graphs = defaultdict(lambda: defaultdict(set))
    for importer, imported in imports(source):
        if importer != imported:
            depth = next(n for n, part in enumerate(importer) if part != imported[n])
            graphs[importer[:depth]][importer[depth]].add(imported[depth])
    found = []
    for folder, graph in graphs.items():
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            found.append(f"{'/'.join([source.name, *folder])}: {' <- '.join(error.args[1])}")
    return found


def test_imports_run_one_way():
    assert len(list(imports(SOURCE))) > 100
    assert cycles(SOURCE) == []


@pytest.mark.parametrize("folder", ["", "wing/"])
def test_a_ring_of_packages_is_found_though_no_module_is_in_a_ring(tmp_path, folder):
    home = f"toy.{folder.replace('/', '.')}"
    files = {
        "a/first.py": f"from {home}b import second",
        "a/last.py": "",
        "b/second.py": f"def late():\n    from {home}a.last import name",
    }
    for name, text in files.items():
        (path := tmp_path / "toy" / folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert len(cycles(tmp_path / "toy")) == 1
    path.write_text("")
    assert cycles(tmp_path / "toy") == []
