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
from ignorance_opt.checker.level_sets import level_sets
from ignorance_opt.checker.study import (
    ANYWHERE,
    Behaviour,
    Box,
    Malformed,
    Plain,
    Reading,
    Span,
    Study,
    constant_fit,
    exact,
    holds,
    pick,
    total,
)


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
    used = frozenset(study.owner(name) for name, _ in splits)
    reading.at_most(max(depths), "depth", "levels of splits")
    reading.at_most(len(used), "max_covariates", "covariates")
    fit = constant_fit(reading, [leaves[i] for i in everyone], len(depths))
    return dataclasses.replace(
        fit, regularisation=_leaf_penalty(reading, fit), boxes=boxes, splits=splits, columns=used
    )


def _sides(reading: Reading, node: Plain, box: Box) -> tuple[Span, Span]:
    """What a split leaves of its covariate's span in a box, on the left and on the right."""
    name, levels = reading.feature(node["feature"])
    span = box.get(name, ANYWHERE if levels is None else frozenset(reading.study.covariates[name]))
    if isinstance(span, frozenset):
        left = {pick(levels or (), code, f"{name}'s level") for code in node.get("levels") or [node["value"]]}
        return span & left, span - left
    exact(cut := node["value"])
    return (span[0], min(span[1], cut)), (max(span[0], cut), span[1])


def _is_candidate(reading: Reading, name: str, below: list[Any], above: list[Any]) -> bool:
    """Whether some split of the class parts these values as this one does."""
    if not isinstance(below[0], str):
        below, above = [max(below)], [min(above)]
    return any(
        all(holds(side, value) for value in left) and not any(holds(side, value) for value in right)
        for side in candidate_splits(reading.study, reading.settings, name)
        for left, right in ((below, above), (above, below))
    )


def candidate_splits(study: Study, settings: Plain, name: str) -> Iterator[Span]:
    """The left sides of a feature's splits. Any split that `read_tree` accepts parts its types as one of these does."""
    reading = Reading(study, settings, {})
    if any(own["column"] == study.owner(name) and not own["between"] for own in reading.declared("NoSplit")):
        return
    if (levels := study.levels(name)) is None:
        yield from ((-math.inf, cut) for cut in _allowed_thresholds(reading, name))
        return
    yield from (frozenset([level]) for level in levels)
    if settings["category_splits"] == "sets":
        yield from level_sets(study, name, settings.get("level_orders", {}).get(name, ()))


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
    """A quantile parts the types as does the value at or just below it. A flag can always be split."""
    study, setting = reading.study, reading.settings["thresholds"]
    values = sorted(study.covariates[name])
    if isinstance(setting, Mapping) and study.owner(name) == name:
        return [cut for column, cuts in setting.items() if study.name_of(column) == name for cut in cuts]
    if not isinstance(setting, int) or len(set(values)) <= setting + 1:
        return sorted(set(values))
    quantiles = (_quantile(values, k / (setting + 1)) for k in range(1, setting + 1))
    return [values[bisect.bisect_right(values, cut) - 1] for cut in quantiles]


def _quantile(values: Sequence[float], share: float) -> float:
    """The class is defined by NumPy's quantiles, so this rounds as they do: it interpolates from the nearer value."""
    position, part = divmod((len(values) - 1) * share, 1)
    low, high = values[int(position)], values[int(position) + 1]
    return low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part)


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
