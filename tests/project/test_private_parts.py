"""The source leaves `sys.modules` alone, and uses other packages' private names only where a fallback is tested."""

import ast
import functools
import importlib
import pickle

import pytest
from source_code import ROOT, SOURCES, parsed

GUARDED = {
    "ignorance_opt/search/cache.py": {"_rebuild", "_reduce"},
    "ignorance_opt/search/compiled.py": {"_cache"},
    "ignorance_opt/search/pipeline.py": {"_codegen", "_data_layout", "_final_module", "_module_pass_manager",
                                         "_finalize_dynamic_globals"},
    "ignorance_opt/data/statistical.py": {"_lbllist"},
    "solvers/outside/endings.py": {"_map_results"},
    "solvers/outside/through_pyomo.py": {"_primal_sol"},
    "solvers/pyomo_import.py": {"_callback"},
}  # fmt: skip
DOCUMENTED = {"_asdict", "_exit", "_field_defaults", "_fields", "_getframe", "_make", "_replace"}
"""Public names of the standard library."""


@functools.cache
def sources():
    """The nodes of each file."""
    return {path.relative_to(ROOT).as_posix(): list(ast.walk(parsed(path))) for path in SOURCES}


def edits_of_sys_modules(nodes):
    """The lines that do anything with it but look a module up."""
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module == "sys" and "modules" in [own.name for own in node.names]:
            yield node.lineno
    uses = {node for node in nodes if isinstance(node, ast.Attribute) and node.attr == "modules"}
    for node in nodes if uses else ():
        if isinstance(node, ast.Compare):
            uses.difference_update(node.comparators)
        elif (isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Load)) or (
            isinstance(node, ast.Attribute) and node.attr in ("get", "items", "keys", "values", "copy")
        ):
            uses.discard(node.value)
    yield from (use.lineno for use in uses if ast.unparse(use.value).endswith("sys"))


def test_nothing_edits_sys_modules():
    assert len(sources()) > 200
    assert not [f"{file}:{line}" for file, nodes in sources().items() for line in edits_of_sys_modules(nodes)]


@pytest.mark.parametrize(
    "line",
    [
        "sys.modules['a'] = b",
        "del sys.modules['a']",
        "sys.modules.pop('a')",
        "_sys.modules.update(a)",
        "sys.modules |= a",
        "loaded = sys.modules",
        "from sys import modules",
    ],
)
def test_an_edit_is_found(line):
    assert list(edits_of_sys_modules(list(ast.walk(ast.parse(line))))) == [1]


def defined(node):
    if isinstance(node, (ast.FunctionDef, ast.ClassDef)):
        return node.name
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        return node.id
    if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
        return node.attr
    return None


def used(node):
    if isinstance(node, ast.Attribute):
        return [node.attr]
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "hasattr", "setattr"):
        return [node.args[1].value] if isinstance(node.args[1], ast.Constant) else []
    if isinstance(node, (ast.Import, ast.ImportFrom)):
        paths = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
        return ".".join(paths).split(".")
    return []


def test_private_names_of_other_packages_are_used_only_where_they_are_guarded():
    """To add one, check for it where it is used, and test the fallback with tests/new_release.py."""
    own = {defined(node) for nodes in sources().values() for node in nodes} | DOCUMENTED
    for file, nodes in sources().items():
        private = {name for node in nodes for name in used(node) if name.startswith("_") and not name.endswith("__")}
        assert private - own <= GUARDED.get(file, set()), file


@pytest.mark.parametrize(
    ("folder", "module"),
    [("covariates", name) for name in ("covariate", "design", "encoding")]
    + [("evidence", name) for name in ("evidence", "participants", "provenance")]
    + [("results", name) for name in ("regions", "result")],
)
def test_a_pickle_finds_every_class_under_its_earlier_module(folder, module):
    present = importlib.import_module(f"ignorance_opt.{folder}.{module}")
    classes = {name: item for name, item in vars(present).items() if isinstance(item, type)}
    assert classes
    for name, item in classes.items():
        assert pickle.loads(f"cignorance_opt.core.{module}\n{name}\n.".encode()) is item
    assert present.__spec__.name == present.__name__
