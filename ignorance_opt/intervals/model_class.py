"""What the rest of the library knows about intervals: the class, how a rule is shown, and what it estimates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ignorance_opt.core.errors import InputError, counted
from ignorance_opt.core.inference import PiecewiseInference
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import count_violations, region_sizes
from ignorance_opt.core.model_class import PiecewiseClass
from ignorance_opt.core.presentation import MIN_SIZE, Flag, PiecewisePresentation
from ignorance_opt.core.rule import lone_effects
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.intervals.picture import draw_intervals
from ignorance_opt.intervals.problem import Intervals, score_feature
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.intervals.searching import IntervalsSearch
from ignorance_opt.results.regions import Region
from ignorance_opt.util.arrays import Floats, as_floats, log_subsets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_TO_TELL = 8


class IntervalsPresentation(PiecewisePresentation[Intervals, IntervalsRule]):
    flags: ClassVar = {
        "score": Flag("the covariate to cut.", "column"),
        "max_groups": Flag("most predicting intervals.  [default: 4]"),
        "min_size": MIN_SIZE,
        "min_abstain_size": Flag("fewest types in an abstaining region.  [default: 1]"),
    }

    def warnings(self, instance: Instance[Intervals], rule: IntervalsRule) -> list[str]:
        score = instance.matrix[:, rule.feature]
        effects = np.column_stack([instance.effect, instance.effect.mean(axis=1)])[np.argsort(score)]
        steps = np.sign(np.diff(effects, axis=0))
        same_order = np.abs(steps.sum(axis=0)) >= np.maximum(0.95 * np.abs(steps).sum(axis=0), _FEWEST_TO_TELL)
        if not same_order.any():
            return []
        return [
            f"The score {rule.score!r} ranks the types just as their own effect estimates do. Its intervals then sort "
            "noise, and their effects and loss are far too good. Use a score that was made without these estimates."
        ]

    def draw(self, rule: IntervalsRule, regions: Sequence[Region], evidence: Evidence | None, ax: Axes | None) -> Axes:
        return draw_intervals(rule, evidence, ax)


class IntervalsInference(PiecewiseInference[Intervals, IntervalsRule]):
    def log_estimands(self, instance: Instance[Intervals], rows: int) -> float:
        return log_subsets(len(instance), 2)


class IntervalsClass(PiecewiseClass[Intervals, IntervalsRule]):
    name = "intervals"
    problem = Intervals
    rule = IntervalsRule
    search_part = IntervalsSearch()
    presentation_part = IntervalsPresentation()
    inference_part = IntervalsInference()

    def check(self, instance: Instance[Intervals]) -> None:
        score = instance.encoding.features[score_feature(instance)]
        if score.levels is not None:
            raise InputError(f"The score {score.name!r} is categorical; intervals need a numeric covariate.")

    def scope(self, instance: Instance[Intervals]) -> str:
        return f"all interval rules with at most {counted(instance.problem.max_groups, 'predicting group')}"

    def most_groups(self, problem: Intervals) -> int:
        return problem.max_groups

    def violations(self, instance: Instance[Intervals], rule: IntervalsRule) -> Iterator[str]:
        problem = instance.problem
        yield from count_violations(
            region_sizes(instance, rule), rule.region_predicts, problem.max_groups, problem.min_abstain_size
        )
        if rule.feature != score_feature(instance):
            yield f"its score is {rule.score!r}, not {problem.score!r}"

    def bars_on_abstaining(self, instance: Instance[Intervals]) -> Iterator[str]:
        if len(instance) < instance.problem.min_abstain_size:
            yield f"min_abstain_size={instance.problem.min_abstain_size}"

    def read_rule(self, encoding: Encoding, outcomes: tuple[str, ...], saved: Mapping[str, Any]) -> IntervalsRule:
        return IntervalsRule(
            encoding, outcomes, as_floats(saved["effects"]), saved["feature"], as_floats(saved["cuts"])
        )

    def constant_rule(self, instance: Instance[Intervals], mean: Floats, predicts: bool) -> IntervalsRule:
        effects = lone_effects(mean, predicts)
        return IntervalsRule(instance.encoding, instance.outcomes, effects, score_feature(instance), np.empty(0))
