"""Imports run one way, and the package lists every folder."""

import ast
import tomllib
from pathlib import Path

import pytest

import ignorance_opt as ig

ROOT = Path(__file__).parent.parent
LAYERS = [
    "core", "data", "report", "search", "tree", "intervals", "gmeans", "linear", "formulations", "engine", "solve",
    "built", "extend", "analysis", "bench", "cli",
]  # fmt: skip
MAY_USE_SOLVERS = LAYERS[LAYERS.index("formulations") :]
SOURCES = [path for folder in ("ignorance_opt", "formulations", "solvers") for path in (ROOT / folder).rglob("*.py")]


def faults(layer, source):
    """`Evidence.from_table`, `Result.plot` and their like are doors out of core, opened on call or for types alone."""
    tree = ast.parse(source)
    late = {
        node for owner in ast.walk(tree) if isinstance(owner, (ast.FunctionDef, ast.If)) for node in ast.walk(owner)
    }
    for node in ast.walk(tree):
        if not isinstance(node, (ast.Import, ast.ImportFrom)):
            continue
        for alias in node.names:
            package, used, *_ = f"{getattr(node, 'module', None) or ''}.{alias.name}.".lstrip(".").split(".")
            if package == "pyomo":
                allowed = layer in ("formulations", "solvers", "engine")
            elif package != "ignorance_opt" or used == layer:
                allowed = True
            elif "solvers" in (layer, used):
                allowed = layer in MAY_USE_SOLVERS
            else:
                allowed = used in LAYERS[: LAYERS.index(layer)] or (
                    layer == "core" and used in LAYERS[:4] and node in late
                )
            if not allowed:
                yield f"{layer} imports {package}.{used}"


def test_imports_run_one_way():
    found = []
    for path in SOURCES:
        parts = path.relative_to(ROOT).with_suffix("").parts
        layer = parts[parts[0] == "ignorance_opt"]
        found += (
            [] if layer.startswith("__") else [f"{path.name}: {fault}" for fault in faults(layer, path.read_text())]
        )
    assert len(SOURCES) > 50 and not found


@pytest.mark.parametrize(
    ("layer", "line"),
    [
        ("core", "from ignorance_opt.search import floor"),
        ("core", "from ignorance_opt.report import text"),
        ("search", "import pyomo.core"),
        ("search", "from ignorance_opt.solvers import program"),
        ("solvers", "def f():\n import ignorance_opt.core"),
    ],
)
def test_a_wrong_import_is_found(layer, line):
    assert list(faults(layer, line))


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in SOURCES}
    assert {name.removeprefix("ignorance_opt.") for name in listed} == {
        name.removeprefix("ignorance_opt.") for name in found
    }


def test_every_public_name_exists():
    assert all(getattr(ig, name) for name in ig.__all__)
