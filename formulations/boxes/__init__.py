"""`boxes`: rules that part the types by one hyperplane, as a choice among boxes of hyperplanes.

This folder has what the formulation shares between halfspaces and two cells. Each class's own `boxes.py` says how its
rules are made. docs/models/boxes.md has the model.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.limits import too_many_nonzeros
from ignorance_opt.formulations.model import InModule

_FEWEST_TYPES, _MOST_AXES = 12, 4
_HIGHS_HEURISTICS = "feasibility_jump", "rens", "rins", "root_reduced_cost"


class InBoxes(InModule):
    name = module = "boxes"
    lazy = True
    # Probing, cuts, heuristics and strong branching over all the boxes cost more than visiting the good ones.
    solver_options: ClassVar = {
        "highs": {
            "presolve": "off",
            "mip_detect_symmetry": False,
            "mip_heuristic_effort": 0.0,
            "mip_pscost_minreliable": 0,
            **{f"mip_heuristic_run_{name}": False for name in _HIGHS_HEURISTICS},
        },
        "scip": {
            "branching/pscost/priority": 100_000,
            "propagating/probing/maxprerounds": 0,
            "separating/maxrounds": 0,
            "separating/maxroundsroot": 0,
        },
    }

    @abstractmethod
    def axes(self, instance: Instance[Any]) -> int:
        """The number of columns that the hyperplane is drawn in."""

    def oversize(self, instance: Instance[Any]) -> str | None:
        return too_many_nonzeros(len(instance) * (8.0 * self.axes(instance) + 200), 'Use solver="exact"')

    def reduces(self, instance: Instance[Any]) -> bool:
        return not self.oversize(instance)

    def preferred(self, instance: Instance[Any], reduce: bool) -> bool:
        return not reduce and len(instance) >= _FEWEST_TYPES and self.axes(instance) <= _MOST_AXES

    def reads_rows_back(self, instance: Instance[Any]) -> bool:
        return True
