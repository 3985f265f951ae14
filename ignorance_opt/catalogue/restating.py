"""An instance as the checker takes it: plain numbers and texts, with every name, date and level already read."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ignorance_opt.checker.declared import KINDS
from ignorance_opt.checker.score import READERS, Examination, examine
from ignorance_opt.checker.study import MISSING, Coding, Study, total
from ignorance_opt.constraints import naming
from ignorance_opt.core.costs import Cost, FollowUp
from ignorance_opt.core.errors import InputError, listing
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem, class_of
from ignorance_opt.covariates.covariate import Covariate
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.tree.search.level_sets import ALL_SUBSETS, rankings


def examined(problem: Problem, evidence: Evidence, cost: Cost, rule: dict[str, Any]) -> Examination:
    return examine(model_of(problem), settings_of(problem, evidence, cost), study_of(evidence, cost), rule)


def model_of(problem: Problem) -> str:
    if (name := class_of(problem).name) not in READERS:
        raise InputError(f"The checker does not know the model class {name!r}. It knows only: {listing(READERS)}.")
    return name


def study_of(evidence: Evidence, cost: Cost) -> Study:
    """The numbers go as they were given, and the checker works out weights, costs and scales for itself."""
    by_size = np.array_equal(evidence.size / (evidence.size.sum() or 1.0), evidence.weight)
    masses = list(map(Fraction, (evidence.size if by_size else evidence.weight).tolist()))
    variances, whole = [_mean(row) for row in evidence.variance.tolist()], total(masses)
    costs: list[Fraction | None]
    if isinstance(cost, FollowUp):
        costs = [variance / (Fraction(cost.m) + 1) for variance in variances]
    else:
        amounts = np.asarray(cost, dtype=np.float64)
        rows = amounts.reshape(len(masses), -1).tolist() if amounts.ndim else [[float(amounts)]] * len(masses)
        costs = [None if math.inf in row else _mean(row) for row in rows]
    features, codings = _features(evidence)
    return Study(
        features,
        evidence.outcomes,
        [list(map(Fraction, row)) for row in evidence.effect.tolist()],
        variances,
        [mass / whole for mass in masses],
        costs,
        None if evidence.site is None else evidence.site.tolist(),
        evidence.site_name,
        codings,
    )


def _mean(row: list[float]) -> Fraction:
    return total(map(Fraction, row)) / len(row)


def _levels(covariate: Covariate) -> list[str]:
    return [MISSING if level is None else level for level in covariate.levels or covariate.order]


def _features(evidence: Evidence) -> tuple[dict[str, list[Any]], dict[str, Coding]]:
    features, codings, columns = {}, {}, iter(evidence.matrix.T.tolist())
    for covariate in evidence.encoding.covariates:
        name, levels, values, flag = covariate.name, _levels(covariate), next(columns), None
        features[name] = values if covariate.levels is None else [levels[int(code)] for code in values]
        if covariate.flagged:
            flag = f"{name} is missing"
            while flag in (*evidence.encoding.names, evidence.site_name):
                flag += "'"
            features[flag] = next(columns)
        codings[name] = Coding(covariate.kind, levels, covariate.fill, flag)
    return features, codings


def settings_of(problem: Problem, evidence: Evidence, cost: Cost = 0.0) -> dict[str, Any]:
    """The problem's arguments, with its constraints as they are saved. Only sets of many levels depend on the cost."""
    instance, settings = Instance(problem, evidence, cost), dataclasses.asdict(problem)
    settings["constraints"] = [_constraint(instance, item.saved()) for item in problem.constraints]
    covariates = evidence.encoding.covariates

    def covariate(column: str | int) -> Covariate:
        return evidence.encoding.measure(evidence.encoding.features_of(column)[0])

    if "score" in settings:
        settings["score"] = covariate(settings["score"]).name
    if settings.get("abstain_on"):
        settings["abstain_on"] = [covariate(column).name for column in settings["abstain_on"]]
    if isinstance(given := settings.get("thresholds"), Mapping):
        settings["thresholds"] = {
            covariate(column).name: _cuts(covariate(column), cuts) for column, cuts in given.items()
        }
    if settings.get("category_splits") == "sets":
        settings["level_orders"] = {
            feature.name: [
                [levels[code] for code in ranks]
                for levels in [_levels(covariates[feature.covariate])]
                for ranks in rankings(instance, position)  # type: ignore[arg-type]
            ]
            for position, feature in enumerate(evidence.encoding.features)
            if len(feature.levels or ()) > ALL_SUBSETS
        }
    return settings


def _cuts(covariate: Covariate, cuts: Any) -> Any:
    is_text = any(isinstance(cut, str) for cut in cuts)
    return covariate.numbers(cuts, lambda _: "thresholds", strict=True).tolist() if is_text else cuts


def _constraint(instance: Instance[Problem], saved: dict[str, Any]) -> dict[str, Any]:
    """A kind of one's own is left as it is, and the checker says that it does not know it."""

    def covariate(column: str) -> Covariate:
        return naming.column_of(instance, column)[0]

    if saved["kind"] not in KINDS:
        return saved
    read = {key: covariate(saved[key]).name for key in ("column", "other") if key in saved}
    found: dict[str, Any] = saved | read
    if "columns" in saved:
        found["columns"] = [covariate(column).name for column in saved["columns"]]
    if "costs" in saved:
        found["costs"] = {covariate(column).name: cost for column, cost in saved["costs"].items()}
    if saved.get("between"):
        found["between"] = [_cell(covariate(saved["column"]), end) for end in saved["between"]]
    if "where" in saved:
        found["where"] = {covariate(key).name: _condition(covariate(key), own) for key, own in saved["where"].items()}
        if len(found["where"]) < len(saved["where"]):
            raise InputError(f"AbstainShare names one column twice among {listing(saved['where'])}. Name it once.")
    return found


def _condition(covariate: Covariate, condition: Any) -> Any:
    if isinstance(condition, Mapping):
        return {end: _cell(covariate, value) for end, value in condition.items()}
    if isinstance(condition, list):
        return [_cell(covariate, value) for value in condition]
    return _cell(covariate, condition)


def _cell(covariate: Covariate, value: naming.Value) -> str | float | None:
    """As `Study.cells` has it. None is also a range's open end."""
    number = naming.number_of(covariate, value)
    if covariate.levels is None:
        return None if math.isnan(number) else number
    return MISSING if math.isnan(number) else covariate.levels[int(number)]
