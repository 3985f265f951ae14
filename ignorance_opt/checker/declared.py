"""The constraints that a problem declares, each in its saved form, with columns and values as the study has them."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ignorance_opt.checker.study import (
    ANYWHERE,
    SHARE_SLACK,
    Behaviour,
    Box,
    Plain,
    Reading,
    Study,
    Vector,
    exact,
    holds,
    total,
)

BUDGET_SLACK = Fraction(1, 10**9)
_EQUAL_MEANS = Fraction(1, 10**13)
"""A group's mean may be moved by this share of its mean absolute effect to put it in order."""
_WRITTEN_MEAN = Fraction(1, 10**12)
"""A prediction is its group's mean if they differ by at most this share of the group's largest absolute effect."""


def check_declared(model: str, reading: Reading, fit: Behaviour) -> None:
    for saved in reading.settings.get("constraints", ()):
        arguments = dict(saved)
        kind = arguments.pop("kind")
        test, models = KINDS.get(kind, (None, ()))
        if test is None or model not in models or set(arguments) != _arguments_of(test):
            reading.faults.append(f"it is not verified, since the checker does not know the constraint {saved!r:.100}")
        else:
            test(reading, fit, **arguments)


def _arguments_of(test: Callable[..., None]) -> set[str]:
    return set(inspect.signature(test).parameters) - {"reading", "fit"}


def _abstained(reading: Reading, fit: Behaviour, types: Sequence[int]) -> Fraction:
    weights = reading.study.weights
    return total(weights[i] for i in types if fit.predictions[i] is None) / total(weights[i] for i in types)


def meeting(study: Study, where: Plain) -> list[bool]:
    """Whether each type meets all the conditions."""
    meets = [_meeting(study.cells(column), condition) for column, condition in where.items()]
    return [all(own[i] for own in meets) for i in range(len(study.weights))]


def _meeting(cells: Sequence[Any], condition: Any) -> list[bool]:
    if isinstance(condition, Mapping):
        low, high = ends_of(condition["low"], condition["high"])
        return [cell is not None and low <= cell <= high for cell in cells]
    return [cell in (condition if isinstance(condition, list) else [condition]) for cell in cells]


def ends_of(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _abstain_share(reading: Reading, fit: Behaviour, where: Plain, at_most: Any, at_least: Any) -> None:
    types = [i for i, meets in enumerate(meeting(reading.study, where)) if meets and reading.study.weights[i]]
    if not types:
        return
    share = _abstained(reading, fit, types)
    fault = f"it abstains on {float(share):.6g} of the weight where {dict(where)!r}"
    if at_most is not None:
        reading.limit(share, exact(at_most), exact(at_most) + SHARE_SLACK, f"{fault}, over AbstainShare's {at_most}")
    if at_least is not None:
        least = exact(at_least)
        reading.limit(-share, -least, SHARE_SLACK - least, f"{fault}, under AbstainShare's {at_least}")


def _abstain_parity(reading: Reading, fit: Behaviour, column: str, within: float) -> None:
    groups: dict[object, list[int]] = {}
    for i, cell in enumerate(reading.study.cells(column)):
        if reading.study.weights[i]:
            groups.setdefault(cell, []).append(i)
    shares = [_abstained(reading, fit, types) for types in groups.values()]
    spread = max(shares) - min(shares)
    fault = f"its shares abstained on differ by {float(spread):.6g} across {column}, over AbstainParity's {within}"
    reading.limit(spread, exact(within), exact(within) + SHARE_SLACK, fault)


def _monotone(reading: Reading, fit: Behaviour, column: str, increasing: bool) -> None:
    if not fit.boxes:
        if any((slope < 0 if increasing else slope > 0) for slope in fit.slopes.get(column, ())):
            reading.faults.append(f"its coefficient of {column} has the sign that Monotone forbids")
        return
    directions = {(own["column"], own["increasing"]) for own in reading.declared("Monotone")}
    means = _means(reading, fit)
    for (first, (least, _)), (second, (_, most)) in itertools.permutations(means.items(), 2):
        falls = any(low > high for low, high in zip(least, most, strict=True))
        if falls and _precedes(reading.study, fit.boxes[first], fit.boxes[second], directions):
            reading.faults.append(f"it predicts more in region {first} than in region {second}, which Monotone forbids")
            return


def _means(reading: Reading, fit: Behaviour) -> dict[int, tuple[Vector, Vector]]:
    """For each group, the least and the most that its means count as. It must predict those means."""
    study, groups = reading.study, dict[int, list[int]]()
    found: dict[int, tuple[Vector, Vector]] = {}
    for i, region in enumerate(fit.regions):
        groups.setdefault(region, []).append(i)
    for region, prediction in enumerate(fit.effects):
        if prediction is None:
            continue
        if region not in groups:
            reading.faults.append(f"its region {region} holds no type, so it has no mean to predict under Monotone")
            continue
        least, most = found.setdefault(region, ([], []))
        for q, predicted in enumerate(prediction):
            effects = [study.effects[i][q] for i in groups[region]]
            mean, size = study.mean(groups[region], effects), study.mean(groups[region], list(map(abs, effects)))
            if abs(predicted - mean) > _WRITTEN_MEAN * max(map(abs, effects)):
                reading.faults.append(f"its region {region} must predict its own mean under Monotone, {float(mean)!r}")
            least.append(mean - _EQUAL_MEANS * size)
            most.append(mean + _EQUAL_MEANS * size)
    return found


def _precedes(study: Study, first: Box, second: Box, directions: set[tuple[str, bool]]) -> bool:
    """Whether some point of one box can reach the other by moving only in the given directions.

    A missing number does not move, so it is reached only from a missing one.
    """
    for name in set(map(study.owner, first)) & set(map(study.owner, second)):
        one, other = first.get(name, ANYWHERE), second.get(name, ANYWHERE)
        if isinstance(one, frozenset) or isinstance(other, frozenset):
            if not set(one) & set(other):
                return False
            continue
        if flag := study.coding(name).flag:
            flags = first.get(flag, ANYWHERE), second.get(flag, ANYWHERE)
            filled = all(holds(span, study.coding(name).fill) for span in (one, other))
            if filled and all(holds(span, 1) for span in flags):
                continue
            if not all(holds(span, 0) for span in flags):
                return False
        must_rise, must_fall = one[1] <= other[0], other[1] <= one[0]
        if (must_rise or must_fall) and (name, must_rise) not in directions:
            return False
    return True


def _root_split(reading: Reading, fit: Behaviour, column: str) -> None:
    if [reading.study.owner(name) for name, _ in fit.splits[:1]] != [column]:
        reading.faults.append(f"its root does not split on {column}, as RootSplit demands")


def _no_split(reading: Reading, fit: Behaviour, column: str, between: Sequence[Any] | None) -> None:
    low, high = ends_of(*between or (None, None))
    for name, cut in fit.splits:
        if (name if between else reading.study.owner(name)) == column and (cut is None or low <= cut < high):
            reading.faults.append(f"it splits on {column}{'' if cut is None else f' at {cut!r}'}, against NoSplit")


def _covariate_budget(reading: Reading, fit: Behaviour, costs: Plain, at_most: float) -> None:
    spent = total(exact(cost) for column, cost in costs.items() if column in fit.columns)
    fault = f"its covariates cost {float(spent):.6g}, over CovariateBudget's {at_most}"
    reading.limit(spent, exact(at_most), exact(at_most) * (1 + BUDGET_SLACK), fault)


def _requires(reading: Reading, fit: Behaviour, column: str, other: str) -> None:
    if column in fit.columns and other not in fit.columns:
        reading.faults.append(f"it uses {column} without {other}, against Requires")


def _together(reading: Reading, fit: Behaviour, columns: Sequence[str]) -> None:
    if len({name in fit.columns for name in columns}) > 1:
        reading.faults.append(f"it uses only some of {', '.join(columns)}, against Together")


_ALL, _WITH_COLUMNS = ("tree", "intervals", "gmeans", "linear"), ("tree", "linear")
KINDS: dict[str, tuple[Callable[..., None], tuple[str, ...]]] = {
    "AbstainShare": (_abstain_share, _ALL),
    "AbstainParity": (_abstain_parity, _ALL),
    "Monotone": (_monotone, ("tree", "intervals", "linear")),
    "RootSplit": (_root_split, ("tree",)),
    "NoSplit": (_no_split, ("tree",)),
    "CovariateBudget": (_covariate_budget, _WITH_COLUMNS),
    "Requires": (_requires, _WITH_COLUMNS),
    "Together": (_together, _WITH_COLUMNS),
}
