"""Imports run one way, and the package lists every folder."""

import ast
import graphlib
import pickle
import re
import tomllib

import pytest
from source_code import ROOT, SOURCES, parsed

import ignorance_opt as ig

LAYERS = [
    "core.errors", "checker", "util", "covariates", "evidence", "core", "results", "data", "report", "search", "tree",
    "intervals", "gmeans", "linear", "constraints", "solvers", "formulations", "engine", "solve", "built", "extend",
    "analysis", "catalogue", "bench", "cli",
]  # fmt: skip
CONVENIENCES = {
    "evidence.sources": {"from_table", "from_arms", "from_experiment", "from_scores"},
    "evidence.evidence": {"match_quality"},
    "core.presentation": {"text", "draw"},
    "results.result": {"summary", "plot", "report", "latex", "save", "_repr_html_"},
    "results.storage": {"_with_analysis"},
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    .removeprefix("ignorance_opt.")
    .removesuffix(".__init__"): path
    for path in SOURCES
}
MAP = (ROOT / "docs/developer/development.md").read_text(encoding="utf-8")


def statements(module, node):
    """Those that run, at any depth. The conveniences' are left out."""
    if isinstance(node, ast.FunctionDef) and node.name in CONVENIENCES.get(module, ()):
        return
    if isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING":
        return
    yield node
    for part in "body", "orelse", "handlers", "finalbody", "cases":
        for inner in getattr(node, part, ()):
            yield from statements(module, inner)


def imports(module, tree):
    """The package's modules that this one runs, and Pyomo."""
    for node in statements(module, tree):
        for alias in node.names if isinstance(node, (ast.Import, ast.ImportFrom)) else ():
            package, _, name = f"{getattr(node, 'module', None) or ''}.{alias.name}".lstrip(".").partition(".")
            if package == "pyomo":
                yield package
            elif package == "ignorance_opt":
                yield name if name in MODULES else name.rpartition(".")[0] or "__init__"


def layer_of(module):
    return module if module in LAYERS else module.partition(".")[0]


def faults(module, tree):
    layer = layer_of(module)
    allowed = [layer] if layer in ("solvers", "checker") else LAYERS[: LAYERS.index(layer) + 1]
    allowed += ["pyomo"] * (layer in ("formulations", "solvers", "engine"))
    return [f"{module} imports {used}" for used in imports(module, tree) if layer_of(used) not in allowed]


def test_imports_run_one_way_between_folders():
    inner = {name: path for name, path in MODULES.items() if not name.startswith("__")}
    assert len(inner) > 200 and not [fault for name, path in inner.items() for fault in faults(name, parsed(path))]


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: set(imports(name, parsed(path))) for name, path in MODULES.items()}
    assert "core.rule" in graph["results.result"]
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("core.rule", "from ignorance_opt.search import geometry_free"),
        ("core.presentation", "def effects():\n from ignorance_opt.report import text"),
        ("covariates.parsing", "from ignorance_opt.core.rule import Rule"),
        ("evidence.evidence", "import ignorance_opt as ig"),
        ("search.monitor", "import pyomo.core"),
        ("search.monitor", "from ignorance_opt.solvers import outer"),
        ("search.monitor", "try:\n pass\nexcept OSError:\n if a:\n  pass\n else:\n  import pyomo"),
        ("checker.score", "from ignorance_opt.core.errors import InputError"),
        ("solvers.scip", "def f():\n import ignorance_opt.core.errors"),
    ],
)
def test_a_wrong_import_is_found(module, line):
    assert faults(module, ast.parse(line))


def test_the_map_of_the_code_has_this_order_and_names_the_conveniences():
    first_column = " ".join(re.findall(r"^\| (`.*?) \|", re.split("## Map|A MIP model", MAP)[1], re.MULTILINE))
    listed = [name.removesuffix(".py").replace("/", ".") for name in re.findall(r"`(\S+)`", first_column)]
    assert listed == LAYERS
    assert all(re.search(rf"[`.]{name}`", MAP) for names in CONVENIENCES.values() for name in names)


def test_the_tests_mirror_the_package():
    assert {path.parent.name for path in (ROOT / "tests").rglob("test_*.py")} <= {*LAYERS, "project"}


@pytest.mark.parametrize(("module", "name"), [("result", "Result"), ("evidence", "Evidence"), ("result", "Status")])
def test_a_pickle_from_an_earlier_release_finds_its_classes(module, name):
    assert pickle.loads(f"cignorance_opt.core.{module}\n{name}\n.".encode()) is getattr(ig, name)


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in SOURCES}
    assert {name.removeprefix("ignorance_opt.") for name in listed} == {
        name.removeprefix("ignorance_opt.") for name in found
    }


def test_every_public_name_exists():
    assert all(getattr(ig, name) for name in ig.__all__)
