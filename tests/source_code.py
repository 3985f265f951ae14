"""The package's source, parsed once for all the tests that read it."""

import ast
import functools
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = [path for folder in ("ignorance_opt", "formulations", "solvers") for path in (ROOT / folder).rglob("*.py")]


@functools.cache
def parsed(path):
    return ast.parse(path.read_bytes())
