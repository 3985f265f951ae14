"""Every tree that is nearly as good as the best."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.costs import DEFAULT_COST, Cost
from ignorance_opt.core.errors import InputError, counted, integer, real
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import class_of
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.side_constraints import BarredSplits, StatusRows
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section, constraints_section
from ignorance_opt.results.result import Status
from ignorance_opt.solve import solve
from ignorance_opt.tree.problem import Tree
from ignorance_opt.util.arrays import Floats, Ints

_RANKED_UNDER = StatusRows, BarredSplits


@dataclass(frozen=True, eq=False, repr=False)
class NearOptimal(Presented):
    """What `near_optimal` found.

    Attributes
    ----------
    rules : list of TreeRule
        One tree for each distinct partition, the best first.
    objectives : array
        Their objectives.
    complete : bool
        Whether no other partition is within the gap. If not, the list is the start of the full one.
    abstained : array
        For each type, the share of the rules that abstain on it.
    always, sometimes, never : array
        The positions of the types that all, some and none of the rules abstain on.
    """

    rules: list[Rule]
    objectives: Floats
    complete: bool
    abstained: Floats
    within: float
    scope: str
    _constraints: tuple[Constraint, ...] = ()

    @property
    def always(self) -> Ints:
        """The positions of the types that all the rules abstain on."""
        return np.flatnonzero(self.abstained == 1)

    @property
    def sometimes(self) -> Ints:
        """The positions of the types that some rules abstain on, but not all."""
        return np.flatnonzero((self.abstained > 0) & (self.abstained < 1))

    @property
    def never(self) -> Ints:
        """The positions of the types that no rule abstains on."""
        return np.flatnonzero(self.abstained == 0)

    def __len__(self) -> int:
        return len(self.rules)

    def _sections(self) -> list[Section]:
        extent = "These are all" if self.complete else "The list was cut short. These are the best"
        text = (
            f"{extent} {counted(len(self), 'distinct partition')} within {100 * self.within:g}% of the optimum, among "
            f"{self.scope}. All of them abstain on {counted(len(self.always), 'type')}, some on "
            f"{len(self.sometimes):,} and none on {len(self.never):,}."
        )
        used = pd.Series([name for rule in self.rules for name in rule.covariates_used], dtype=object).value_counts()
        table = pd.DataFrame({"covariate": used.index, "used": used / len(self)})
        return [Section("Near-optimal trees", text, table), *constraints_section(self._constraints)]


def near_optimal(
    problem: Tree,
    evidence: Evidence,
    cost: Cost = DEFAULT_COST,
    within: float = 0.01,
    most: int = 1000,
    *,
    time_limit: float | None = 60.0,
) -> NearOptimal:
    """List every distinct partition of the types that a tree makes within a gap of the optimum, the best first.

    Two trees make the same partition if they have the same predicting leaves, however they cut up the basin.

    Parameters
    ----------
    problem : Tree
        The class of trees. Of constraints, it may have `AbstainShare`, `AbstainParity` and `NoSplit`.
    evidence : Evidence
        The effect estimates.
    cost : float, array or FollowUp
        The cost of abstaining.
    within : float
        The largest gap, measured as `Result.gap` is: (objective - optimum) / (objective + noise).
    most : int
        The most rules to list.
    time_limit : float or None
        Seconds to find the optimum, and as many again to list the others.

    Returns
    -------
    NearOptimal
        The rules, and the types on which they agree.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> evidence = ig.Evidence(range(5), effect=[0, 0, 0.5, 1, 1], variance=[0.01] * 5)
    >>> sorted(rule.conditions()[0] for rule in ig.near_optimal(ig.Tree(1, min_size=1), evidence, cost=1).rules)
    ['x0 <= 1', 'x0 <= 2']
    """
    if not class_of(problem).search_part.ranks_rules:
        raise InputError(f"near_optimal lists trees, and cannot list the rules of {type(problem).__name__}.")
    if real("within", within, 1.0) == 1:
        raise InputError("within must be below 1.")
    instance = Instance(problem, evidence, cost)
    for constraint in problem.constraints:
        if not all(isinstance(form, _RANKED_UNDER) for form in constraint.forms(instance)):
            raise InputError(
                f"near_optimal cannot list every tree under {constraint!r}, since trees with one partition may differ "
                "in whether they meet it. It takes AbstainShare, AbstainParity and NoSplit."
            )
    count, best = integer("most", most, 1), solve(problem, evidence, cost, time_limit=time_limit, gap=1e-9)
    rule = best.fitted()
    if best.gap > 1e-6 and best.status is not Status.OPTIMAL:
        raise InputError(f"The optimum was not proven (status {best.status}). Raise time_limit, or use a coarser grid.")
    limit = instance.score(rule) / (1 - within) * (1 + 1e-10) + instance.rounding / instance.unit
    rules, complete = instance.model_class.search_part.ranked_rules(
        instance, limit, count, time.monotonic() + (time_limit or np.inf)
    )
    rules = rules or [rule]
    objectives = np.array([instance.objective(rule) for rule in rules])
    order = np.argsort(objectives, kind="stable")
    abstained = np.mean([rule.abstains(evidence) for rule in rules], axis=0)
    ranked = [rules[k] for k in order]
    return NearOptimal(ranked, objectives[order], complete, abstained, within, best.scope, tuple(problem.constraints))
