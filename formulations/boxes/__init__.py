"""`boxes`: rules that part the types by one hyperplane, as a choice among boxes of hyperplanes.

This folder has what the formulation shares between halfspaces and two cells. Each class's own `boxes.py` says how its
rules are made. docs/models/boxes.md has the model.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.limits import too_many_nonzeros
from ignorance_opt.formulations.model import InModule

_FEWEST_TYPES, _MOST_AXES = 12, 4


class InBoxes(InModule):
    name = module = "boxes"
    lazy, presolve_off = True, ("highs",)

    @abstractmethod
    def axes(self, instance: Instance[Any]) -> int:
        """The number of columns that the hyperplane is drawn in."""

    def oversize(self, instance: Instance[Any]) -> str | None:
        return too_many_nonzeros(len(instance) * (8.0 * self.axes(instance) + 200), 'Use solver="exact"')

    def reduces(self, instance: Instance[Any]) -> bool:
        return not self.oversize(instance)

    def preferred(self, instance: Instance[Any], reduce: bool) -> bool:
        return not reduce and len(instance) >= _FEWEST_TYPES and self.axes(instance) <= _MOST_AXES

    def carries_rows(self, instance: Instance[Any]) -> bool:
        return True
