"""What the rest of the library knows about G-means: the class, how a rule is shown, and what it estimates."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ignorance_opt.core.errors import InputError, counted
from ignorance_opt.core.inference import PiecewiseInference
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import MARGIN_KEPT
from ignorance_opt.core.model_class import PiecewiseClass
from ignorance_opt.core.presentation import MAX_ABSTAIN_SHARE, MIN_SIZE, Flag, PiecewisePresentation
from ignorance_opt.core.rule import lone_effects
from ignorance_opt.covariates.design import Design
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.gmeans.picture import draw_cells
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule, clearance
from ignorance_opt.gmeans.searching import GMeansSearch
from ignorance_opt.results.regions import Region
from ignorance_opt.util.arrays import Floats, as_floats, log_subsets

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GMeansPresentation(PiecewisePresentation[GMeans, GMeansRule]):
    flags: ClassVar = {
        "cells": Flag("most cells.  [default: 4]"),
        "min_size": MIN_SIZE,
        "geometry": Flag("voronoi or power.  [default: voronoi]"),
        "margin": Flag("least lead of a type's own centroid.  [default: 0.0001]"),
        "max_abstain_share": MAX_ABSTAIN_SHARE,
    }

    def draw(self, rule: GMeansRule, regions: Sequence[Region], evidence: Evidence | None, ax: Axes | None) -> Axes:
        return draw_cells(rule, evidence, ax) if rule.design.terms else super().draw(rule, regions, evidence, ax)


class GMeansInference(PiecewiseInference[GMeans, GMeansRule]):
    def log_estimands(self, instance: Instance[GMeans], rows: int) -> float:
        """A cell lies on one side of a hyperplane for each other cell."""
        sides = math.log(2) + log_subsets(rows, len(instance.design.terms))
        return min((instance.problem.cells - 1) * sides, super().log_estimands(instance, rows))


class GMeansClass(PiecewiseClass[GMeans, GMeansRule]):
    name = "gmeans"
    problem = GMeans
    rule = GMeansRule
    search_part = GMeansSearch()
    presentation_part = GMeansPresentation()
    inference_part = GMeansInference()

    def check(self, instance: Instance[GMeans]) -> None:
        instance.design.check_size(instance.encoding)

    def scope(self, instance: Instance[GMeans]) -> str:
        problem = instance.problem
        return (
            f"at most {counted(problem.cells, f'{problem.geometry} cell')} with centroids in the data's bounding box "
            f"that keep a margin of {problem.margin:g}"
        )

    def most_groups(self, problem: GMeans) -> int:
        return problem.cells

    def violations(self, instance: Instance[GMeans], rule: GMeansRule) -> Iterator[str]:
        problem = instance.problem
        if len(rule.centres) > problem.cells:
            yield f"it has {len(rule.centres)} cells, over cells={problem.cells}"
        if problem.geometry == "voronoi" and rule.offsets.any():
            yield 'its cells have offsets, which needs geometry="power"'
        low, high = rule.design.ranges(instance.matrix)
        if (rule.centres < low - 1e-6).any() or (rule.centres > high + 1e-6).any():
            yield "a centroid lies outside the data's bounding box"
        if clearance(rule.distances(instance.matrix)) < MARGIN_KEPT * problem.margin:
            yield f"a type lies within margin={problem.margin} of the border between two cells"

    def read_rule(self, encoding: Encoding, outcomes: tuple[str, ...], saved: Mapping[str, Any]) -> GMeansRule:
        effects, centres, offsets = (as_floats(saved[name]) for name in ("effects", "centres", "offsets"))
        return GMeansRule(encoding, outcomes, effects, Design.read(saved["design"]), centres, offsets)

    def constant_rule(self, instance: Instance[GMeans], mean: Floats, predicts: bool) -> GMeansRule:
        centre, effects = np.zeros((1, len(instance.design.terms))), lone_effects(mean, predicts)
        return GMeansRule(instance.encoding, instance.outcomes, effects, instance.design, centre, np.zeros(1))

    def adopt(self, instance: Instance[GMeans], rule: GMeansRule) -> GMeansRule:
        terms = [[(term.feature, term.level) for term in design.terms] for design in (rule.design, instance.design)]
        if terms[0] != terms[1] or not np.allclose(rule.design.scale, instance.design.scale, rtol=1e-9, atol=0):
            raise InputError("its distances use another standardisation of the covariates")
        shift = (rule.design.mean - instance.design.mean) / instance.design.scale
        return super().adopt(instance, dataclasses.replace(rule, design=instance.design, centres=rule.centres + shift))
