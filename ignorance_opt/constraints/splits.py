"""Constraints on where a tree splits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ignorance_opt.constraints import naming
from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import optional, settle
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.side_constraints import BarredSplits, RootColumn
from ignorance_opt.tree.rule import Split, TreeRule


@dataclass(frozen=True, repr=False)
class RootSplit(Constraint):
    """Make a tree split on one column first. A single leaf does not meet it.

    Parameters
    ----------
    column : str
        The column. A split on whether it is missing counts as one on it.

    Examples
    --------
    >>> from ignorance_opt import constraints as c
    >>> c.RootSplit("site")
    RootSplit('site')
    """

    column: str
    models = ("tree",)

    def __post_init__(self) -> None:
        settle(self, column=naming.named)

    def forms(self, instance: Instance[Any]) -> Iterator[RootColumn]:
        yield RootColumn("root_split", naming.covariate_position(instance, self.column))

    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        assert isinstance(rule, TreeRule)
        if not isinstance(rule.root, Split):
            return "it has no split"
        covariate = rule.encoding.features[rule.root.feature].covariate
        if covariate == naming.covariate_position(instance, self.column):
            return None
        return f"its root splits on {rule.encoding.names[covariate]}"


@dataclass(frozen=True, repr=False)
class NoSplit(Constraint):
    """Keep a tree from splitting on a column, or from parting the values in one range of it.

    Parameters
    ----------
    column : str
        The column.
    between : (low, high) or None
        Numbers, dates or ordered levels. All values from `low` to `high`, both included, then go the same way at every
        split on the column, and None leaves an end open. A split on whether the value is missing is still allowed.
        Without `between`, the tree does not split on the column at all.

    Examples
    --------
    >>> from ignorance_opt import constraints as c
    >>> c.NoSplit("age", between=(18, 65))
    NoSplit('age', between=(18, 65))
    """

    column: str
    between: tuple[Any, Any] | None = None
    models = ("tree",)

    def __post_init__(self) -> None:
        settle(self, column=naming.named, between=optional(naming.checked_range))

    def _ends(self, instance: Instance[Any]) -> tuple[float, float] | None:
        if self.between is None:
            return None
        return naming.ends_of(naming.ordered_covariate(instance, self.column, "NoSplit with between="), self.between)

    def forms(self, instance: Instance[Any]) -> Iterator[BarredSplits]:
        yield BarredSplits("no_split", naming.covariate_position(instance, self.column), self._ends(instance))

    def violation(self, instance: Instance[Any], rule: Rule) -> str | None:
        assert isinstance(rule, TreeRule)
        ends = self._ends(instance)
        features = rule.encoding.features_of(naming.covariate_position(instance, self.column))
        for split in (split for path in rule.paths() for split, _ in path if split.feature in features):
            if ends is None or (split.feature == features[0] and ends[0] <= split.value < ends[1]):
                return f"it has the split {rule.branch(split, 0)}"
        return None
