"""What the library knows about sparse linear rules: the class, how a rule is shown, and what it estimates."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ignorance_opt.core.errors import counted
from ignorance_opt.core.inference import Estimand, Inference
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import MARGIN_KEPT
from ignorance_opt.core.model_class import ModelClass
from ignorance_opt.core.presentation import MAX_ABSTAIN_SHARE, MIN_SIZE, Flag, Presentation
from ignorance_opt.covariates.design import Design
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.linear.adoption import adopted
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.picture import draw_halfspace, draw_terms
from ignorance_opt.linear.problem import HALFSPACE_MARGIN, SparseLinear, abstention_features, plane_design, radius_of
from ignorance_opt.linear.rule import Halfspace, LinearRule, Sites
from ignorance_opt.linear.searching import LinearSearch
from ignorance_opt.results.regions import Region
from ignorance_opt.util.arrays import Floats, as_floats, log_subsets

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LinearPresentation(Presentation[SparseLinear, LinearRule]):
    flags: ClassVar = {
        "max_terms": Flag("most terms, or 'none'.  [default: 3]"),
        "abstain": Flag("on a halfspace or by site.  [default: halfspace]"),
        "abstain_on": Flag("the halfspace's columns.  [default: all]", "columns"),
        "min_size": MIN_SIZE,
        "radius": Flag("largest norm of the coefficients."),
        "ridge": Flag("charge on their squared norm.  [default: 0]"),
        "max_abstain_share": MAX_ABSTAIN_SHARE,
    }

    def warnings(self, instance: Instance[SparseLinear], rule: LinearRule) -> list[str]:
        radius = radius_of(instance)
        if np.linalg.norm(rule.slopes) < 0.9999 * radius:
            return []
        return [f"The radius {radius:.6g} binds: the coefficients are shrunk, and a larger radius would fit better."]

    def equations(self, rule: LinearRule) -> list[str]:
        return rule.equations()

    def group_name(self, group: int) -> str:
        return "abstain" if group < 0 else "predict"

    def site_column(self, rule: LinearRule) -> str | None:
        return rule.region.column if isinstance(rule.region, Sites) else None

    def text(self, rule: LinearRule, regions: Sequence[Region]) -> str:
        equations = [*rule.equations(), ""] if not regions or regions[0].types else []
        return "\n".join([*equations, super().text(rule, regions)])

    def draw(self, rule: LinearRule, regions: Sequence[Region], evidence: Evidence | None, ax: Axes | None) -> Axes:
        if isinstance(rule.region, Halfspace) and rule.region.normal.any():
            return draw_halfspace(rule, rule.region, evidence, ax)
        return draw_terms(rule, ax)


class LinearInference(Inference[SparseLinear, LinearRule]):
    estimates = "term"
    fits_participants = True

    def estimands(self, rule: LinearRule) -> list[Estimand]:
        """A term that is held at zero estimates nothing."""
        rule = dataclasses.replace(rule, zero_terms=())
        used = Design(tuple(rule.design.terms[j] for j in rule.support))
        to_users_units = np.diag(np.append(1.0, 1 / used.scale))
        to_users_units[0, 1:] = -used.mean / used.scale
        names = ["intercept", *rule.coefficients.index]
        fitted = np.vstack([rule.intercept, rule.coefficients.to_numpy()])

        def regressors(matrix: Floats) -> Floats:
            return np.column_stack([np.ones(len(matrix)), used.apply(matrix)])

        return [Estimand(0, names, fitted, regressors, to_users_units)]

    def log_estimands(self, instance: Instance[SparseLinear], rows: int) -> float:
        regression = Regression(instance)
        planes = math.log(2) + log_subsets(rows, len(regression.plane_design.terms))
        regions = len(instance.sites) * math.log(2) if regression.by_site else planes
        coefficients = math.log(regression.terms + 1) + log_subsets(regression.columns, regression.terms)
        return coefficients + regions * bool(instance.may_abstain.any())

    def ridge(self, problem: SparseLinear) -> float:
        return problem.ridge


class LinearClass(ModelClass[SparseLinear, LinearRule]):
    name = "linear"
    problem = SparseLinear
    rule = LinearRule
    search_part = LinearSearch()
    presentation_part = LinearPresentation()
    inference_part = LinearInference()

    def check(self, instance: Instance[SparseLinear]) -> None:
        abstention_features(instance)
        instance.design.check_size(instance.encoding)
        if instance.problem.abstain == "site":
            instance.need_sites('abstain="site"')

    def scope(self, instance: Instance[SparseLinear]) -> str:
        problem = instance.problem
        terms = "any number of terms" if problem.max_terms is None else f"at most {counted(problem.max_terms, 'term')}"
        region = (
            "whole sites" if problem.abstain == "site" else f"a halfspace that keeps a margin of {HALFSPACE_MARGIN:g}"
        )
        return f"linear rules with {terms} within radius {radius_of(instance):.6g}, abstaining on {region}"

    def most_groups(self, problem: SparseLinear) -> int:
        return 1

    def violations(self, instance: Instance[SparseLinear], rule: LinearRule) -> Iterator[str]:
        problem, radius, region = instance.problem, radius_of(instance), rule.region
        if problem.max_terms is not None and len(rule.support) > problem.max_terms:
            yield f"it has {len(rule.support)} terms, over max_terms={problem.max_terms}"
        if np.linalg.norm(rule.slopes) > radius * (1 + 1e-6):
            yield f"its coefficients have norm {np.linalg.norm(rule.slopes):.6g}, over the radius {radius:.6g}"
        if isinstance(region, Halfspace) != (problem.abstain == "halfspace"):
            yield f"it does not abstain by {problem.abstain}"
        if isinstance(region, Halfspace) and region.normal.any():
            used = {term.feature for term, slope in zip(region.design.terms, region.normal, strict=True) if slope}
            if not used <= set(abstention_features(instance)):
                yield "its halfspace uses covariates outside abstain_on"
            height = region.height(instance.matrix) / np.abs(region.normal).max()
            band = height[height >= 0].min(initial=np.inf) - height[height < 0].max(initial=-np.inf)
            if band < MARGIN_KEPT * HALFSPACE_MARGIN:
                yield f"its halfspace separates the types by less than the margin {HALFSPACE_MARGIN}"

    def regularisation(self, instance: Instance[SparseLinear], rule: LinearRule) -> float:
        return instance.problem.ridge * float(np.sum(rule.slopes**2))

    def read_rule(self, encoding: Encoding, outcomes: tuple[str, ...], saved: Mapping[str, Any]) -> LinearRule:
        where, slopes = saved["region"], as_floats(saved["slopes"]).reshape(-1, len(outcomes))
        region = (
            Halfspace(Design.read(where["design"]), as_floats(where["normal"]), float(where["offset"]))
            if "normal" in where
            else Sites(where["column"], tuple(where["predicted"]), tuple(where["abstained"]))
        )
        design, zero_terms = Design.read(saved["design"]), tuple(map(int, saved.get("zero_terms", ())))
        if not all(0 <= term < len(slopes) for term in zero_terms):
            raise ValueError("zero_terms names a term that the rule lacks")
        return LinearRule(encoding, outcomes, design, as_floats(saved["level"]), slopes, region, zero_terms)

    def constant_rule(self, instance: Instance[SparseLinear], mean: Floats, predicts: bool) -> LinearRule:
        region: Halfspace | Sites
        if instance.problem.abstain == "site":
            region = Sites(instance.site_name, instance.sites if predicts else (), () if predicts else instance.sites)
        else:
            design = plane_design(instance)
            region = Halfspace(design, np.zeros(len(design.terms)), 1.0 if predicts else -1.0)
        slopes = np.zeros((len(instance.design.terms), mean.size))
        return LinearRule(instance.encoding, instance.outcomes, instance.design, mean, slopes, region)

    def adopt(self, instance: Instance[SparseLinear], rule: LinearRule) -> LinearRule:
        return adopted(instance, rule)
