"""Rules that cut covariates at thresholds: trees and intervals."""

from __future__ import annotations

import bisect
import dataclasses
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from ignorance_opt.checker.study import Behaviour, Malformed, Reading, constant_fit, exact, pick, total

_MOST_LEVELS_IN_SETS = 6


def read_tree(reading: Reading) -> Behaviour:
    study, leaves, used, depths = reading.study, dict[int, int](), set[str](), list[int]()

    def descend(node: Any, types: list[int], depth: int) -> None:
        if not isinstance(node, Mapping):
            if node != len(depths):
                raise Malformed("its leaves are not numbered from left to right, beginning with 0")
            leaves.update(dict.fromkeys(types, len(depths)))
            depths.append(depth)
            return
        name, levels = reading.feature(node["feature"])
        used.add(name)
        values, sides = study.covariates[name], (list[int](), list[int]())
        if levels is None:
            cut = exact(node["value"])
            goes_right = {value: value > cut for value in {values[i] for i in types}}
        else:
            left = {pick(levels, code, f"{name}'s level") for code in node.get("levels") or [node["value"]]}
            goes_right = {value: value not in left for value in {values[i] for i in types}}
        for i in types:
            sides[goes_right[values[i]]].append(i)
        below, above = ([value for value, right in goes_right.items() if right == side] for side in (False, True))
        if below and above and not _is_candidate(reading, name, below, above):
            split = f"{name} <= {node['value']!r}" if levels is None else f"{name} in {{{', '.join(sorted(below))}}}"
            reading.faults.append(f"its split {split} is not among the class's candidate splits")
        descend(node["left"], sides[0], depth + 1)
        descend(node["right"], sides[1], depth + 1)

    everyone = list(range(len(study.weights)))
    descend(reading.rule["root"], everyone, 0)
    reading.at_most(max(depths), "depth", "levels of splits")
    reading.at_most(len(used), "max_covariates", "covariates")
    fit = constant_fit(reading, [leaves[i] for i in everyone], len(depths))
    return dataclasses.replace(fit, regularisation=_leaf_penalty(reading, fit))


def _is_candidate(reading: Reading, name: str, below: list[Any], above: list[Any]) -> bool:
    """Whether some split of the class parts a node's types as this one does."""
    if (levels := reading.study.levels(name)) is None:
        return any(max(below) <= cut < min(above) for cut in thresholds(reading, name))
    if min(len(below), len(above)) == 1:
        return True
    if reading.settings["category_splits"] == "sets" and len(levels) > _MOST_LEVELS_IN_SETS:
        raise Malformed(f"sets of levels can be checked only for a category of up to {_MOST_LEVELS_IN_SETS}")
    return bool(reading.settings["category_splits"] == "sets")


def thresholds(reading: Reading, name: str) -> Sequence[float]:
    """A quantile parts the types as does the order statistic at or just below it."""
    setting, values = reading.settings["thresholds"], sorted(reading.study.covariates[name])
    if isinstance(setting, Mapping):
        return [cut for column, cuts in setting.items() if reading.study.name_of(column) == name for cut in cuts]
    if setting == "all" or len(set(values)) <= setting + 1:
        return values
    return [values[(len(values) - 1) * k // (setting + 1)] for k in range(1, setting + 1)]


def _leaf_penalty(reading: Reading, fit: Behaviour) -> Fraction:
    study, spread, mass = reading.study, dict[int, Fraction](), dict[int, Fraction]()
    for leaf, prediction, p, variance in zip(fit.regions, fit.predictions, study.weights, study.variances, strict=True):
        if prediction is not None and p:
            spread[leaf], mass[leaf] = spread.get(leaf, 0) + p * p * variance, mass.get(leaf, 0) + p
    return 2 * exact(reading.settings["penalty"]) * total(spread[leaf] / mass[leaf] for leaf in mass)


def read_intervals(reading: Reading) -> Behaviour:
    (name, levels), cuts = reading.feature(reading.rule["feature"]), [exact(cut) for cut in reading.rule["cuts"]]
    if levels is not None or cuts != sorted(cuts):
        raise Malformed("its cuts are not numbers in increasing order on a numeric covariate")
    if name != (score := reading.study.name_of(reading.settings["score"])):
        reading.faults.append(f"it cuts {name}, not the score {score}")
    regions = [bisect.bisect_left(cuts, value) for value in reading.study.values((name, None))]
    return constant_fit(reading, regions, len(cuts) + 1)
