"""Packages use only each other's named interface, and no modules import in a circle."""

import ast
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.shared import ROOT

IPYTHONS = {"_repr_html_"}  # a public protocol, in spite of its underscore
NAMED_TUPLES = {"_make", "_replace", "_asdict", "_fields", "_getframe"}  # and one of `sys`
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in (ROOT / "pointproc").rglob("*.py")
}


def package(module):
    return ".".join(module.split(".")[:2])


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pointproc"):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield (whole if whole in TREES else node.module), alias.name


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def trespasses(trees):
    """Each use of a private name that the user's own package does not define."""
    defined = {}
    for module, tree in trees.items():
        for node in ast.walk(tree):
            stored = isinstance(getattr(node, "ctx", None), ast.Store)
            if stored or isinstance(node, ast.FunctionDef):
                name = getattr(node, "name", getattr(node, "id", getattr(node, "attr", "")))
                defined.setdefault(package(module), set()).add(name)
    for module, tree in trees.items():
        own = defined.get(package(module), set()) | NAMED_TUPLES | IPYTHONS
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own:
                yield module, node.attr
        for source, name in imports(tree):
            hidden = any(map(is_private, source.split(".")[2:]))
            hidden |= is_private(name) and not source.endswith(name)
            if hidden and package(source) != package(module):
                yield module, name


def in_order(trees):
    graph = {module: {source for source, _ in imports(tree)} for module, tree in trees.items()}
    return list(TopologicalSorter({m: needs - {m} for m, needs in graph.items()}).static_order())


def test_no_package_uses_anothers_private_names():
    assert list(trespasses(TREES)) == []
    assert list(trespasses({"pointproc.io.x": ast.parse("train._spikes")}))


def test_no_modules_import_in_a_circle_even_inside_functions():
    assert set(in_order(TREES)) == set(TREES)
    back = ast.parse("def f():\n    from pointproc.trains.trials import Trials")
    with pytest.raises(CycleError):
        in_order(TREES | {"pointproc.trains.table": back})
