"""Imports run one way, as docs/architecture.md lays out."""

import ast
from pathlib import Path

import spicegen

LAYERS = [
    {"arrays", "data", "errors", "progress", "version"},
    {"units"},
    {"files"},
    {"imaging", "algorithm", "spice"},
    {"config"},
    {"training", "circuit"},
    {"engines"},
    {"report"},
    {"runs"},
    {"studies"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def imports():
    root = Path(spicegen.__file__).parent
    for path in root.rglob("*.py"):
        home = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("spicegen."):
                yield home, node.module.split(".")[1]


def test_no_package_imports_from_its_own_layer_or_a_later_one():
    pairs = set(imports())
    assert {(a, b) for a, b in pairs if a != b and RANK[b] >= RANK[a]} == set()
    assert ("circuit", "imaging") not in pairs
    assert ("runs", "engines") in pairs
