"""The candidate splits of a tree problem, and trees in terms of them."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ignorance_opt.core.column_rules import ColumnRules
from ignorance_opt.core.errors import InputError, counted, listing
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import blank_effects
from ignorance_opt.core.side_constraints import SHARE_TOLERANCE, ColumnImplications, Order, RootColumn
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.rule import Node, Split, TreeRule, without_idle_levels
from ignorance_opt.tree.search.barred_cuts import BarredCuts
from ignorance_opt.tree.search.level_sets import ALL_SUBSETS, rankings
from ignorance_opt.util.arrays import Bools, Floats, Ints, distinct_rows, sum_by

Plan: TypeAlias = "bool | tuple[int, Plan, Plan]"
"""A tree on the grid: a leaf that predicts (True) or abstains (False), or a split with its left and right trees."""

MAX_SPLITS = 2_000_000
MAX_SPLITS_TIMES_GROUPS = 20_000_000
_MOST_SETS = 2000


class Grid:
    """Each feature is cut into bins, numbered in one sequence. Split s sends left the bins of its feature up to s,
    or for a category the bin s alone. Types in the same bins of every feature cannot be parted and form one *atom*.

    The features are the encoding's, followed by any rankings of a category's levels, whose cuts are sets of levels.
    """

    def __init__(self, instance: Instance[Tree]) -> None:
        self.instance, self.problem = instance, instance.problem
        features = instance.encoding.features
        self.barred = BarredCuts(instance)
        levelled = [item.levels is not None and item.covariate not in self.barred.columns for item in features]
        self.categorical: Bools = np.array(levelled, dtype=bool)
        self.given = self._given_thresholds()
        self.tops: list[Floats] = [self._tops(f) for f in range(len(features))]
        """For each feature, the largest value (or the level) in each bin."""
        wanted = np.flatnonzero(self.categorical).tolist() if self.problem.category_splits == "sets" else []
        ranked = [(f, ranks) for f in wanted for ranks in rankings(instance, f)]
        self.ranks = {len(features) + k: ranks for k, (_, ranks) in enumerate(ranked)}
        self.source = [*range(len(features)), *(f for f, _ in ranked)]
        """The encoding's feature behind each of the grid's."""
        columns = [*instance.matrix.T]
        for f, ranks in ranked:
            columns.append(np.array([ranks[code] for code in sorted(ranks)])[np.searchsorted(self.tops[f], columns[f])])
            self.tops.append(np.unique(columns[-1]))
        self.categorical = np.append(self.categorical, np.zeros(len(ranked), dtype=bool))
        self.first: Ints = np.cumsum([0, *map(len, self.tops)])
        self.feature: Ints = np.repeat(np.arange(len(columns)), np.diff(self.first))
        self.covariate: Ints = np.array([features[f].covariate for f in self.source], dtype=np.int64)[self.feature]
        bins = np.empty((len(instance), len(columns)), dtype=np.int32)
        for f, tops in enumerate(self.tops):
            bins[:, f] = self.first[f] + np.searchsorted(tops, columns[f])
        members, self.atom = distinct_rows(bins)
        self.bins = np.ascontiguousarray(bins[members])
        self.everyone: Ints = np.arange(len(self.bins))
        self.count = self.total(np.ones(len(instance)))
        self.depth = min(self.problem.depth, len(self.bins) - 1) if self.problem.max_covariates != 0 else 0
        self.splits = self.candidates(self.everyone)
        self.ordered = bool(instance.forms(Order))
        """Whether leaves are compared. Two thresholds that part a node's types alike then still differ."""
        self.needs_splits = bool(instance.forms(RootColumn) or instance.forms(ColumnImplications))
        """Whether a constraint may call for a split that gains nothing."""
        if len(self.splits) > min(MAX_SPLITS, MAX_SPLITS_TIMES_GROUPS // (self.groups or 1)):
            raise InputError(
                f"The grid has {len(self.splits):,} splits. The limits are {MAX_SPLITS:,} splits, and "
                f"{MAX_SPLITS_TIMES_GROUPS:,} splits times max_groups. Lower thresholds."
            )

    def _given_thresholds(self) -> dict[int, Floats]:
        given = {}
        if isinstance(self.problem.thresholds, Mapping):
            for column, values in self.problem.thresholds.items():
                feature = self.instance.encoding.features_of(column)[0]
                if self.instance.encoding.features[feature].levels is not None:
                    raise InputError(f"thresholds lists {column!r}, which is categorical and so is split by level.")
                named, covariate = (
                    any(isinstance(value, str) for value in values),
                    self.instance.encoding.measure(feature),
                )
                cuts = np.sort(covariate.numbers(values, lambda _: "thresholds", True) if named else values)
                given[feature] = cuts[self.barred.allows(feature, cuts)]
        return given

    def _tops(self, f: int) -> Floats:
        distinct = np.unique(self.instance.matrix[:, f])
        return self.barred.without_cuts(f, self._every_top(f, distinct), distinct)

    def _every_top(self, f: int, distinct: Floats) -> Floats:
        values, setting = self.instance.matrix[:, f], self.problem.thresholds
        if self.categorical[f] or self.instance.encoding.features[f].flag or setting == "all":
            return distinct
        cuts = self.given.get(f, np.empty(0))
        if isinstance(setting, int):
            if len(distinct) <= setting + 1:
                return distinct
            cuts = np.quantile(values, np.arange(1, setting + 1) / (setting + 1))
        last = np.searchsorted(distinct, cuts, side="right") - 1
        return distinct[np.union1d(last[last >= 0], [len(distinct) - 1])]

    @property
    def groups(self) -> int | None:
        """The limit on predicting leaves, if it can bind."""
        limit = self.problem.max_groups
        possible = min(2**self.depth, len(self.instance) // self.problem.min_size)
        return limit if limit is not None and limit < possible else None

    @property
    def covariate_limit(self) -> int | None:
        """The limit on covariates, if it can bind."""
        limit, possible = self.problem.max_covariates, len(np.unique(self.covariate[self.splits]))
        return limit if limit is not None and limit < min(possible, 2**self.depth - 1) else None

    def feature_sets(self) -> list[Bools | None]:
        """The features of each maximal set of covariates that a tree may use, with None for all; none if too many."""
        rules = ColumnRules(self.instance, self.covariate_limit)
        affordable = rules.maximal_sets(np.unique(self.covariate[self.splits]), _MOST_SETS)
        if affordable is None:
            return []
        return [None] if len(affordable) == 1 else [chosen[self.covariate[self.first[:-1]]] for chosen in affordable]

    @cached_property
    def shares(self) -> Floats:
        """What each atom counts towards each limit on abstention."""
        return self.total(self.instance.status_limits[0].T)

    @cached_property
    def share_room(self) -> Floats:
        """The most that part of a tree can count towards each, as the rest may take something off."""
        return np.asarray(self.instance.status_limits[1] + SHARE_TOLERANCE - np.minimum(self.shares, 0.0).sum(axis=0))

    @cached_property
    def column_rules(self) -> ColumnRules:
        """A column that is required takes a split, of which a tree has only so many."""
        most = self.covariate_limit
        if most is None and self.instance.forms(ColumnImplications):
            most = 2**self.depth - 1
        return ColumnRules(self.instance, most)

    @property
    def no_covariates(self) -> Bools:
        return np.zeros(len(self.instance.encoding.covariates), dtype=bool)

    def addable(self, used: Bools) -> Bools:
        """The covariates that a tree may split on besides these. One that requires a column with no split is none."""
        return self.column_rules.addable(used, ~np.isin(np.arange(len(used)), self.covariate[self.splits]))

    @property
    def smallest_leaf(self) -> int:
        problem = self.problem
        return min(problem.min_size, problem.min_abstain_size) if self.instance.may_abstain.any() else problem.min_size

    def with_room(self, rows: Ints, splits: Ints) -> Ints:
        """Those of the splits that leave enough types for a leaf on both sides."""
        sizes = self.left_sums(self.count[:, None], rows)[splits, 0]
        return np.asarray(splits[np.minimum(sizes, self.count[rows].sum() - sizes) >= self.smallest_leaf])

    def has_needed_splits(self, plan: Plan) -> bool:
        """Whether a tree has the first split and the columns that constraints call for."""
        if not self.needs_splits:
            return True
        used = np.isin(np.arange(len(self.instance.encoding.covariates)), self.covariate[splits_of(plan)])
        root = None if isinstance(plan, bool) else np.array(plan[0])
        return bool(self.may_be_root(root) and (self.column_rules.closure(used) == used).all())

    def may_be_root(self, splits: Ints | None) -> Bools:
        """For each split; or, with None, for a leaf."""
        covariate = np.array(-1) if splits is None else self.covariate[splits]
        wanted = [form.covariate for form in self.instance.forms(RootColumn)]
        return np.asarray((covariate[..., None] == np.array(wanted)).all(axis=-1))

    def total(self, values: Any) -> Floats:
        """Values per type, summed to atoms."""
        return sum_by(self.atom, values, len(self.bins))

    def candidates(self, rows: Ints) -> Ints:
        """The splits that part these atoms, one for each way in which a feature does."""
        present = np.unique(self.bins[rows]).astype(np.int64)
        feature = self.feature[present]
        is_last = np.append(feature[1:] != feature[:-1], True)[: len(present)]
        many_levels = self.categorical & (np.bincount(feature, minlength=len(self.tops)) > 2)
        return np.asarray(present[~is_last | many_levels[feature]])

    def equivalents(self, rows: Ints) -> Iterator[tuple[int, int, bool]]:
        """The grid's other splits that part these atoms: each with the candidate that parts them alike, and whether
        its sides are the same.

        They are the thresholds inside a stretch that holds none of the atoms, and the second of just two levels.
        """
        present = np.unique(self.bins[rows]).astype(np.int64)
        bins_present = np.bincount(self.feature[present], minlength=len(self.tops))
        for low, high in itertools.pairwise(present.tolist()):
            feature = self.feature[low]
            if feature != self.feature[high]:
                continue
            if not self.categorical[feature]:
                yield from ((split, low, True) for split in range(low + 1, high))
            elif bins_present[feature] == 2 < len(self.tops[feature]):
                yield high, low, False

    def choices(self, rows: Ints) -> Ints:
        """The candidates, with their `equivalents` if leaves are compared."""
        splits = self.candidates(rows)
        if not self.ordered:
            return splits
        return np.union1d(splits, np.array([split for split, _, _ in self.equivalents(rows)], dtype=np.int64))

    def goes_left(self, rows: Ints, split: Any) -> Bools:
        """For one split a vector over `rows`; for an array of splits a matrix with a column each."""
        feature = self.feature[split]
        bins = self.bins[rows[:, None] if np.ndim(split) else rows, feature]
        return np.asarray(np.where(self.categorical[feature], bins == split, bins <= split))

    def part(self, rows: Ints, split: int) -> tuple[Ints, Ints]:
        left = self.goes_left(rows, split)
        return rows[left], rows[~left]

    def left_sums(self, table: Floats, rows: Ints) -> Floats:
        """For every bin, the sums of `table` over the rows that its split sends left."""
        left, values = np.empty((self.first[-1], table.shape[1])), table[rows]
        for f, tops in enumerate(self.tops):
            histogram = sum_by(self.bins[rows, f] - self.first[f], values, len(tops))
            left[self.first[f] : self.first[f + 1]] = histogram if self.categorical[f] else histogram.cumsum(axis=0)
        return left

    def leaves(self, plan: Plan, rows: Ints) -> Iterator[tuple[bool, Ints]]:
        if isinstance(plan, bool):
            yield plan, rows
        else:
            for child, part in zip(plan[1:], self.part(rows, plan[0]), strict=True):
                yield from self.leaves(child, part)

    def every_plan(self, rows: Ints, depth: int) -> Iterator[Plan]:
        yield from (True, False)
        for split in self.choices(rows).tolist() if depth else ():
            left, right = (self.every_plan(part, depth - 1) for part in self.part(rows, split))
            yield from ((split, *children) for children in itertools.product(left, right))

    def abstains(self, plan: Plan) -> Bools:
        """Per type."""
        abstains = np.zeros(len(self.bins), dtype=bool)
        for predicts, rows in self.leaves(plan, self.everyone):
            abstains[rows] = not predicts
        return abstains[self.atom]

    def threshold(self, split: int, last: int | None = None) -> float:
        """The level of a split, or a cut that stands for it and for any empty bins after it up to `last`."""
        f = int(self.feature[split])
        middle = (split + (split if last is None else last)) // 2
        low = float(self.tops[f][(split if self.categorical[f] else middle) - self.first[f]])
        if self.categorical[f]:
            return low
        if f in self.given:
            return float(self.given[f][self.given[f] >= low][0])
        values = self.instance.matrix[:, f]
        return self.barred.cut_between(f, low, float(values[values > low].min()))

    def node(self, split: int, left: Node, right: Node, last: int | None = None) -> Split:
        f = int(self.feature[split])
        if f not in self.ranks:
            return Split(f, self.threshold(split, last), left, right)
        levels = sorted(code for code, rank in self.ranks[f].items() if rank <= split - self.first[f])
        return Split(self.source[f], float(levels[0]), left, right, tuple(levels) if len(levels) > 1 else ())

    def describe_split(self, split: int) -> tuple[str, str]:
        """The conditions for its left and its right side."""
        step = self.node(split, 0, 1)
        stump = TreeRule(self.instance.encoding, self.instance.outcomes, np.zeros((2, 1)), step)
        return stump.branch(step, 0), stump.branch(step, 1)

    def rule(self, plan: Plan, tidy: bool = True) -> TreeRule:
        """The fitted rule. Tidying merges abstaining siblings and moves cuts to the middle of empty stretches.

        Neither is done where it could break a constraint.
        """
        statuses: list[bool] = []
        centred = tidy and not self.ordered

        def convert(plan: Plan, rows: Ints) -> Node:
            if isinstance(plan, bool):
                statuses.append(plan)
                return len(statuses) - 1
            split, feature = plan[0], int(self.feature[plan[0]])
            left, right = self.part(rows, split)
            last = split
            if centred:
                split = int(self.bins[left, feature].max()) if len(left) else split
                last = int(self.bins[right, feature].min()) - 1
            return self.node(split, convert(plan[1], left), convert(plan[2], right), last)

        instance = self.instance
        root = convert(merged(plan) if tidy and self.has_needed_splits(merged(plan)) else plan, self.everyone)
        root = without_idle_levels(root) if centred and self.ranks else root
        rule = TreeRule(instance.encoding, instance.outcomes, blank_effects(statuses, len(instance.outcomes)), root)
        return rule.refitted(instance.matrix, instance.effect, instance.weight)

    def plan(self, rule: TreeRule, verbatim: int = 0, lenient: bool = False) -> Plan:
        """A rule in terms of `candidates`. Splits with an empty side are dropped; one off the grid is refused.

        In the first `verbatim` levels, a split that is on the grid stays itself, even if it is one of `equivalents`.
        If leaves are compared, it does so at every level. If `lenient`, a split off the grid gives way to its
        larger side.
        """
        everybody = np.arange(len(self.instance))

        def convert(node: Node, types: Ints, level: int) -> Plan:
            if not isinstance(node, Split):
                return bool(rule.region_predicts[node])
            left = rule.goes_left(node, self.instance.matrix[types, node.feature])
            if left.all() or not left.any():
                return convert(node.left if left.all() else node.right, types, level)
            try:
                split, same = self._candidate(rule, node, types)
            except InputError:
                if not lenient:
                    raise
                return convert(node.left if left.mean() >= 0.5 else node.right, types, level)
            if level < verbatim or self.ordered:
                with contextlib.suppress(InputError):
                    split, same = self._candidate(rule, node, everybody)
            sides = [convert(node.left, types[left], level + 1), convert(node.right, types[~left], level + 1)]
            return split, sides[not same], sides[same]

        return convert(rule.root, everybody, 0)

    def _candidate(self, rule: TreeRule, node: Split, types: Ints) -> tuple[int, bool]:
        """The candidate that parts these types as a rule's split does, and whether its sides are the same."""
        left = rule.goes_left(node, self.instance.matrix[types, node.feature])
        if node.levels:
            return self._set_split(rule, node, types, left)
        bins = self.bins[self.atom[types], node.feature]
        split = int(bins[left].max())
        if (bins[~left] == split).any():
            raise InputError(f"its split {rule.branch(node, 0)} is not on the grid of thresholds")
        if self.categorical[node.feature] and bins[~left].min() == bins[~left].max() < split:
            return int(bins[~left][0]), False
        return split, True

    def _set_split(self, rule: TreeRule, node: Split, types: Ints, left: Bools) -> tuple[int, bool]:
        """The same for a set of levels."""
        rows = self.atom[types]
        for split in self.candidates(rows).tolist():
            agree = self.goes_left(rows, split) == left
            if self.source[self.feature[split]] == node.feature and (agree.all() or not agree.any()):
                return split, bool(agree.all())
        raise InputError(f"its split {rule.branch(node, 0)} is not among the candidate sets of levels")

    def describe(self) -> str:
        """The grid that a proof holds for."""
        features, text = self.instance.encoding.features, self._describe_thresholds()
        sets = dict.fromkeys(self.source[f] for f in self.ranks)
        few, many = ([features[f].name for f in sets if (len(self.tops[f]) > ALL_SUBSETS) == wide] for wide in (0, 1))
        text += f", with every set of levels of {listing(few)}" * bool(few)
        return text + f", with the levels of {listing(many)} cut in order of mean effect or of excess scatter" * bool(
            many
        )

    def _describe_thresholds(self) -> str:
        setting, splits = self.problem.thresholds, counted(len(self.splits), "candidate split")
        if not isinstance(setting, Mapping):
            each = (
                "every threshold" if setting == "all" else f"up to {setting} quantile thresholds per numeric covariate"
            )
            return f"a grid of {splits} ({each})"
        features = enumerate(self.instance.encoding.features)
        unused = [item.name for f, item in features if item.levels is None and not item.flag and f not in self.given]
        return f"a grid of {splits} (the thresholds given{'; none for ' + listing(unused) if unused else ''})"


def merged(plan: Plan) -> Plan:
    """The same tree with every subtree that only abstains made one leaf."""
    if isinstance(plan, bool):
        return plan
    left, right = merged(plan[1]), merged(plan[2])
    return False if left is False and right is False else (plan[0], left, right)


def splits_of(plan: Plan) -> list[int]:
    return [] if isinstance(plan, bool) else [plan[0], *splits_of(plan[1]), *splits_of(plan[2])]
