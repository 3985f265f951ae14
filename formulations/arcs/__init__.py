"""What `path` and `flow-stumps` share: a rule as a unit flow along arcs whose scores are constants."""

from collections.abc import Mapping
from typing import Any

SOLVER_OPTIONS: Mapping[str, Mapping[str, Any]] = {"highs": {"presolve": "off"}, "scip": {"presolving/maxrounds": 0}}
"""The relaxation is nearly integral, and presolve takes far longer over so many binaries than solving it does."""
