"""The bound for trees on a grid.

`recursion.py` gives it where nothing ties a tree's branches together, and `subtrees.py` where limits do. `NoSplit` and
`RootSplit` remove splits. Under a limit on covariates, the bound is the least over the largest sets of covariates that
a tree may use. `Monotone` is relaxed.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ignorance_opt.checker.bounds.columns import Columns
from ignorance_opt.checker.bounds.labels import Labels
from ignorance_opt.checker.bounds.recursion import MOST_PAIRED_SPLITS
from ignorance_opt.checker.bounds.subtrees import Subtrees
from ignorance_opt.checker.bounds.task import Bools, Floats, Ints, OutOfReach, Task, cleaned
from ignorance_opt.checker.thresholds import candidate_splits

_MOST_SETS, _MOST_CELLS, _STEPS_FOR_A_HINT = 500, 30_000_000, 2e7
_PASSES = 3
"""The recursion handles each entry of its arrays at least so many times."""


def tree_bound(task: Task) -> Fraction:
    task.relax("Monotone")
    names = list(dict.fromkeys(map(task.study.owner, task.study.covariates)))
    (splits, owners), columns = _grid(task, names), Columns(task, names)
    sets = list(itertools.islice(columns.largest_sets(), _MOST_SETS + 1))
    choices = [np.isin(owners, chosen) for chosen in sets]
    steps = [_steps(task, int(usable.sum())) for usable in choices]
    if len(sets) > _MOST_SETS:
        task.relaxed.append("the limit on covariates")
        choices, steps = [np.full(len(owners), True)], [_steps(task, len(owners))]
    task.afford(_PASSES * sum(steps), f"trying every tree of depth {task.settings['depth']} on {len(splits):,} splits")

    labels, bound = Labels(task), math.inf
    for number, usable in enumerate(choices):

        def report(done: float, number: int = number) -> None:
            task.tick((number + done) / len(choices))

        bound = min(bound, _bound(labels, splits[usable], owners[usable], names, columns, report))
    return labels.leaves.score(bound)


def _grid(task: Task, names: list[str]) -> tuple[Bools, Ints]:
    """Each split's left side, and the number of its covariate."""
    splits, owners = [], []
    for name, values in task.study.covariates.items():
        task.tick()
        numbers = np.array(values)
        for side in dict.fromkeys(candidate_splits(task.study, task.settings, name)):
            splits.append([value in side for value in values] if isinstance(side, frozenset) else numbers <= side[1])
            owners.append(names.index(task.study.owner(name)))
            if len(splits) * len(values) > _MOST_CELLS:
                raise OutOfReach(f"the grid has over {len(splits) - 1:,} splits")
    return np.array(splits, dtype=bool).reshape(len(splits), len(task.study.weights)), np.array(owners, dtype=np.intp)


def _steps(task: Task, splits: int) -> float:
    """A low estimate of the recursion's work. A path's splits make the same set in any order."""
    depth, types = task.settings["depth"], len(task.study.weights)
    at_once = 2 if splits <= MOST_PAIRED_SPLITS else 1
    above = min(max(depth - at_once, 0), splits // 2)
    sets = min(math.comb(splits, above) * 2.0 ** (above - 1), 2.0 ** min(types // 2, 99))
    return float(sets * (300_000 + (splits / 2) ** min(at_once, depth) * (100 + types / 2**above)))


def _bound(
    labels: Labels, splits: Bools, owners: Ints, names: list[str], columns: Columns, report: Callable[[float], None]
) -> float:
    task, everyone = labels.task, np.full(splits.shape[1], True)
    watched = sorted({name for pair in columns.needs for name in pair})
    multipliers, depth = _multipliers(labels, splits, owners), task.settings["depth"]
    lists = Subtrees(labels, splits, owners, multipliers, labels.most, [names.index(name) for name in watched])
    numbers, left, right = lists.recursion.sides(everyone, depth, report)
    cutoff = float(multipliers @ labels.most)
    one_leaf, least = lists.leaves(everyone, cutoff), float(lists.recursion.leaf(lists.recursion.table @ everyone))
    for saved in task.declared("RootSplit"):
        allowed = owners[numbers] == names.index(saved["column"])
        numbers, left, right, one_leaf, least = numbers[allowed], left[allowed], right[allowed], one_leaf[:0], math.inf

    lagrangian = float(min(least, (left + right).min(initial=math.inf)) - multipliers[1:] @ labels.most[1:])
    if lagrangian >= labels.leaves.target or not (labels.limited or watched):
        return lagrangian
    for found in itertools.chain([one_leaf], lists.by_split(everyone, depth, cutoff, numbers, left, right)):
        for uses in np.unique(found[:, lists.width :], axis=0):
            if columns.completed(used := set(itertools.compress(watched, uses))) == used:
                return lagrangian  # Some tree seems to be under the target.
    return labels.leaves.target


def _multipliers(labels: Labels, splits: Bools, owners: Ints) -> Floats:
    """Whole numbers, small enough to keep every sum that matters exact.

    A tree has at most a group for each type, and uses at most two whole shares of a limit. So the multiplied limits add
    at most 2^51 to its score, and a cutoff is under 2^52. A sum of scores that passes 2^53 is far over any cutoff.

    The hint is in targets for each group or whole share. It is sought on a coarser grid, which is far quicker.
    """
    task, count, everyone = labels.task, len(labels.most) - 1, np.full(splits.shape[1], True)
    depth, steps = task.settings["depth"], max(_STEPS_FOR_A_HINT, _steps(task, len(splits)) / 10)
    stride = next(k for k in itertools.count(1) if _steps(task, len(splits) // k) <= steps)
    splits, owners = splits[stride // 2 :: stride], owners[stride // 2 :: stride]

    def whole(hint: object) -> Floats:
        sizes = np.array([len(everyone), *labels.units[2:] * 2])
        scaled = cleaned(hint, (count,), 0, 2.0**40) * labels.leaves.target / labels.units[1:]
        return np.array([1, *np.floor(np.minimum(scaled, 2.0**51 / count / sizes))])

    def subproblem(hint: Floats) -> tuple[float, Floats]:
        lists = Subtrees(labels, splits, owners, whole(hint), np.full(count + 1, 2.0**53), [])
        best = lists.within(everyone, depth, min(lists.recursion.least(everyone, depth), 2.0**53))
        if not len(best):
            return math.inf, np.zeros(count)
        excess = (best[0] - labels.most) / labels.units
        return 1 + excess[0] + hint @ excess[1:], excess[1:]

    advise = task.hints.limit_multipliers
    return whole(advise(subproblem, count) if advise is not None and labels.limited else None)
