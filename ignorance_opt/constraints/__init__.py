"""Constraints that a problem declares, as in `Tree(3, constraints=[Monotone("assets")])`.

They name columns, so they hold in folds and on new evidence. docs/guides/constraints.md says what each means.
"""

from ignorance_opt.constraints.abstention import AbstainParity, AbstainShare
from ignorance_opt.constraints.columns import CovariateBudget, Requires, Together
from ignorance_opt.constraints.monotone import Monotone
from ignorance_opt.constraints.splits import NoSplit, RootSplit

__all__ = [
    "AbstainParity",
    "AbstainShare",
    "CovariateBudget",
    "Monotone",
    "NoSplit",
    "Requires",
    "RootSplit",
    "Together",
]
