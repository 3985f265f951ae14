"""What `flow`, `flow-stumps` and `path` share: a rule as a unit flow along arcs whose scores are constants."""

from collections.abc import Mapping
from typing import Any

SOLVER_OPTIONS: Mapping[str, Mapping[str, Any]] = {
    "highs": {"presolve": "off"},
    "scip": {
        "branching/pscost/priority": 100_000,
        "misc/usesymmetry": 0,
        "presolving/maxrounds": 0,
        "separating/maxroundsroot": 0,
    },
}
"""For `flow-stumps` and `path`.

The relaxation is nearly integral. Over so many binaries, presolve and cuts take far longer than branching does.
"""
