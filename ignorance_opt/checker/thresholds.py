"""Rules that cut covariates at thresholds: trees and intervals."""

from __future__ import annotations

import bisect
import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ignorance_opt.checker.declared import ends_of
from ignorance_opt.checker.study import (
    Behaviour,
    Box,
    Malformed,
    Plain,
    Reading,
    Span,
    Study,
    constant_fit,
    exact,
    pick,
    total,
)

_MOST_LEVELS_IN_SETS = 6


def read_tree(reading: Reading) -> Behaviour:
    study, leaves, depths = reading.study, dict[int, int](), list[int]()
    boxes: list[Box] = []
    splits: list[tuple[str, float | None]] = []

    def descend(node: Any, types: list[int], box: Box, depth: int) -> None:
        if not isinstance(node, Mapping):
            if node != len(depths):
                raise Malformed("its leaves are not numbered from left to right, beginning with 0")
            if not types and reading.settings.get("constraints"):  # An idle split would count as using its column.
                raise Malformed(f"its leaf {node} holds no type, as every leaf must under constraints")
            leaves.update(dict.fromkeys(types, len(depths)))
            depths.append(depth)
            boxes.append(box)
            return
        name, levels = reading.feature(node["feature"])
        values, sides = study.covariates[name], _sides(reading, node, box)
        splits.append((name, node["value"] if levels is None else None))
        parts = [[i for i in types if holds(side, values[i])] for side in sides]
        # Monotone compares whole boxes, so it also matters where a split sends the values that its types lack.
        parted = set(values) if reading.declared("Monotone") else {values[i] for i in types}
        below, above = ([value for value in parted if holds(side, value)] for side in sides)
        if below and above and not _is_candidate(reading, name, below, above):
            split = f"{name} <= {node['value']!r}" if levels is None else f"{name} in {{{', '.join(sorted(below))}}}"
            reading.faults.append(f"its split {split} is not among the class's candidate splits")
        for child, part, side in zip((node["left"], node["right"]), parts, sides, strict=True):
            descend(child, part, {**box, name: side}, depth + 1)

    everyone = list(range(len(study.weights)))
    descend(reading.rule["root"], everyone, {}, 0)
    used = frozenset(name for name, _ in splits)
    reading.at_most(max(depths), "depth", "levels of splits")
    reading.at_most(len(used), "max_covariates", "covariates")
    fit = constant_fit(reading, [leaves[i] for i in everyone], len(depths))
    return dataclasses.replace(
        fit, regularisation=_leaf_penalty(reading, fit), boxes=boxes, splits=splits, columns=used
    )


def _sides(reading: Reading, node: Plain, box: Box) -> tuple[Span, Span]:
    """What a split leaves of its covariate's span in a box, on the left and on the right."""
    name, levels = reading.feature(node["feature"])
    span = box.get(name, (-math.inf, math.inf) if levels is None else frozenset(reading.study.covariates[name]))
    if isinstance(span, frozenset):
        left = {pick(levels or (), code, f"{name}'s level") for code in node.get("levels") or [node["value"]]}
        return span & left, span - left
    exact(cut := node["value"])
    return (span[0], min(span[1], cut)), (max(span[0], cut), span[1])


def holds(span: Span, value: Any) -> bool:
    return value in span if isinstance(span, frozenset) else bool(span[0] < value <= span[1])


def _is_candidate(reading: Reading, name: str, below: list[Any], above: list[Any]) -> bool:
    """Whether some split of the class parts these values as this one does."""
    if (levels := reading.study.levels(name)) is None:
        last, first = max(below), min(above)
        return any(last <= cut < first for cut in _allowed_thresholds(reading, name))
    if min(len(below), len(above)) == 1:
        return True
    if reading.settings["category_splits"] == "sets" and len(levels) > _MOST_LEVELS_IN_SETS:
        raise Malformed(f"sets of levels can be checked only for a category of up to {_MOST_LEVELS_IN_SETS}")
    return bool(reading.settings["category_splits"] == "sets")


def candidate_splits(study: Study, settings: Plain, name: str) -> Iterator[Span]:
    """The left sides of a feature's splits. Any split that `read_tree` accepts parts its types as one of these does."""
    reading = Reading(study, settings, {})
    if any(own["column"] == study.owner(name) and not own["between"] for own in reading.declared("NoSplit")):
        return
    if (levels := study.levels(name)) is None:
        yield from ((-math.inf, cut) for cut in _allowed_thresholds(reading, name))
        return
    in_sets = settings["category_splits"] == "sets" and len(levels) <= _MOST_LEVELS_IN_SETS
    for size in range(1, len(levels) // 2 + 1 if in_sets else 2):
        yield from map(frozenset, itertools.combinations(levels, size))


def _allowed_thresholds(reading: Reading, name: str) -> Iterator[float]:
    """Less those that NoSplit bars. One that was not given may move up to anywhere before the next value."""
    ranges = [
        ends_of(*own["between"]) for own in reading.declared("NoSplit") if own["column"] == name and own["between"]
    ]
    movable, values = not isinstance(reading.settings["thresholds"], Mapping), sorted(reading.study.covariates[name])
    for cut in thresholds(reading, name):
        places = [cut]
        if movable and cut < values[-1]:
            places += [high for _, high in ranges if cut < high < values[bisect.bisect_right(values, cut)]]
        yield from (place for place in places if not any(low <= place < high for low, high in ranges))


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
    boxes = [{name: ends} for ends in itertools.pairwise([-math.inf, *reading.rule["cuts"], math.inf])]
    return dataclasses.replace(constant_fit(reading, regions, len(cuts) + 1), boxes=boxes)
