"""What the rest of the library knows about sparse linear rules."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ignorance_opt.core.errors import counted
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import MARGIN_KEPT, constant_rule
from ignorance_opt.core.model_class import MAX_ABSTAIN_SHARE, MIN_SIZE, Estimand, Family, Flag, ModelClass
from ignorance_opt.core.rule import Rule
from ignorance_opt.covariates.design import Design
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.linear import tractability
from ignorance_opt.linear.adoption import adopted
from ignorance_opt.linear.fitting import Moments, Regression
from ignorance_opt.linear.picture import draw_halfspace, draw_terms
from ignorance_opt.linear.problem import HALFSPACE_MARGIN, SparseLinear, abstention_features, plane_design, radius_of
from ignorance_opt.linear.rule import Halfspace, LinearRule, Sites
from ignorance_opt.results.regions import Region
from ignorance_opt.search.monitor import Aside, Monitor
from ignorance_opt.tree.seeds import seed_tree
from ignorance_opt.util.arrays import Floats, as_floats, log_subsets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUICK_FLOOR, _THOROUGH_FLOOR = 3e7, 4e8


class LinearClass(ModelClass[SparseLinear, LinearRule]):
    name, problem, rule = "linear", SparseLinear, LinearRule
    starts = ("auto", "greedy", "exact", "smooth")
    has_heuristic = True
    estimates = "term"
    flags: ClassVar = {
        "max_terms": Flag("most terms, or 'none'.  [default: 3]"),
        "abstain": Flag("on a halfspace or by site.  [default: halfspace]"),
        "abstain_on": Flag("the halfspace's columns.  [default: all]", "columns"),
        "min_size": MIN_SIZE,
        "radius": Flag("largest norm of the coefficients."),
        "ridge": Flag("charge on their squared norm.  [default: 0]"),
        "max_abstain_share": MAX_ABSTAIN_SHARE,
    }
    families: ClassVar = {
        "sites": Family(name, {"shape": "sites", "covariates": 20}, {"abstain": "site"}, (60, 200, 800, 8000)),
        "halfspace": Family(
            name,
            {"shape": "halfspace", "covariates": 8, "terms": 2},
            {"max_terms": 2, "abstain_on": [0, 1]},
            (16, 50, 200, 800),
        ),
    }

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

    def warnings(self, instance: Instance[SparseLinear], rule: LinearRule) -> list[str]:
        radius = radius_of(instance)
        if np.linalg.norm(rule.slopes) < 0.9999 * radius:
            return []
        return [f"The radius {radius:.6g} binds: the coefficients are shrunk, and a larger radius would fit better."]

    def read_rule(self, encoding: Encoding, outcomes: tuple[str, ...], saved: Mapping[str, Any]) -> LinearRule:
        where, slopes = saved["region"], as_floats(saved["slopes"]).reshape(-1, len(outcomes))
        region = (
            Halfspace(Design.read(where["design"]), as_floats(where["normal"]), float(where["offset"]))
            if "normal" in where
            else Sites(where["column"], tuple(where["predicted"]), tuple(where["abstained"]))
        )
        return LinearRule(encoding, outcomes, Design.read(saved["design"]), as_floats(saved["level"]), slopes, region)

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

    def estimands(self, rule: LinearRule) -> list[Estimand]:
        used = Design(tuple(rule.design.terms[j] for j in rule.support))
        to_users_units = np.diag(np.append(1.0, 1 / used.scale))
        to_users_units[0, 1:] = -used.mean / used.scale
        names, fitted = (
            ["intercept", *rule.coefficients.index],
            np.vstack([rule.intercept, rule.coefficients.to_numpy()]),
        )

        def regressors(matrix: Floats) -> Floats:
            return np.column_stack([np.ones(len(matrix)), used.apply(matrix)])

        return [Estimand(0, names, fitted, regressors, to_users_units)]

    def log_estimands(self, instance: Instance[SparseLinear], rows: int) -> float:
        regression = Regression(instance)
        planes = math.log(2) + log_subsets(rows, len(regression.plane_design.terms))
        regions = len(instance.sites) * math.log(2) if regression.by_site else planes
        coefficients = math.log(regression.terms + 1) + log_subsets(regression.columns, regression.terms)
        return coefficients + regions * bool(instance.may_abstain.any())

    fits_participants = True

    def ridge(self, problem: SparseLinear) -> float:
        return problem.ridge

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

    def search_start(self, instance: Instance[SparseLinear], monitor: Monitor, kind: str) -> dict[str, Any]:
        from ignorance_opt.linear.heuristic import search_linear

        by_site = tractability.search_for(regression := Regression(instance)) is tractability.SearchKind.BY_SITE
        treeless = kind == "smooth" or (kind == "auto" and (regression.by_site or by_site))
        tree = None if treeless else seed_tree(instance, monitor, 2, exact=kind == "exact")
        source, random_starts = "smooth" if kind == "auto" else kind, kind in ("auto", "smooth")
        search_linear(instance, monitor, source, tree, random_starts, not (by_site and kind == "auto"))
        return {}

    def beyond_exact(self, instance: Instance[SparseLinear]) -> str | None:
        if tractability.too_large(Regression(instance)):
            return f"hold the sums of {counted(len(instance.design.terms), 'term')} for this many types"
        return None

    def automatic(self, instance: Instance[SparseLinear]) -> str:
        if tractability.wants_solver(regression := Regression(instance)):
            return "mip"
        return "exact" if tractability.tractable(regression) else "heuristic"

    def start_to_run(self, solver: str, kind: str) -> bool:
        return solver == "exact"

    def uses_kernels(self, solver: str, start: object) -> bool:
        return solver in ("exact", "heuristic") or start == "exact"

    kernels = ("linear fits", "many terms")

    def load_kernels(self, name: str, evidence: Evidence) -> None:
        from ignorance_opt.linear.judge import linear_places
        from ignorance_opt.linear.supports.bounds import Bounds
        from ignorance_opt.search.boundaries.least_squares import own_errors

        instance = Instance(SparseLinear(1), evidence, 1.0)
        if name == "linear fits":
            own_errors(linear_places(Regression(instance), np.arange(len(instance))))
            return
        bounds, terms = Bounds(Moments(Regression(instance), np.ones(len(instance), dtype=bool)), 1.0), np.arange(2)
        frame = bounds.frame(terms, thorough=False)
        assert frame is not None
        bounds.relaxed(frame, terms, 0, np.zeros((1, 2)), 0.0)
        list(bounds.swept(terms, 0, lambda: 0.0))

    def later_kernels(self, instance: Instance[SparseLinear]) -> tuple[str, ...]:
        kind = tractability.search_for(Regression(instance))
        parted = instance.may_abstain.any() and kind is not tractability.SearchKind.BY_SITE
        return ("the boundary search",) * bool(parted) + ("many terms",) * (kind is not tractability.SearchKind.LISTED)

    def exact(self, instance: Instance[SparseLinear], monitor: Monitor) -> bool:
        from ignorance_opt.linear.batch_bound import batch_bound
        from ignorance_opt.linear.exact import ExactSearch

        regression = Regression(instance)
        if not tractability.tractable(regression):
            batch_bound(regression, Aside(monitor, 0.3, proves=True), _THOROUGH_FLOOR)
        if not ExactSearch(regression, monitor).run() and not tractability.all_or_none(regression):
            batch_bound(regression, monitor, _THOROUGH_FLOOR if monitor.bound < monitor.score / 2 else 0)
        return True

    def heuristic(self, instance: Instance[SparseLinear], monitor: Monitor, start: str | Rule | None) -> bool:
        from ignorance_opt.linear.batch_bound import batch_bound

        self.search_start(instance, monitor, start if isinstance(start, str) else "smooth")
        batch_bound(Regression(instance), monitor, _QUICK_FLOOR if monitor.patient else _THOROUGH_FLOOR)
        monitor.remark = "" if monitor.patient else tractability.ADVICE
        return isinstance(start, Rule)

    def checks(self) -> list[SparseLinear]:
        return [
            SparseLinear(1, "site", min_size=2),
            SparseLinear(1, abstain_on=[0], min_size=3, ridge=0.05),
            SparseLinear(2, "site", min_size=3, radius=0.3, max_abstain_share=0.5),
        ]

    def every_rule(self, instance: Instance[SparseLinear]) -> Iterator[Rule]:
        from ignorance_opt.linear.judge import RegionJudge

        monitor = Monitor(instance)
        monitor.offer(rule := constant_rule(instance), "constant")
        yield rule
        judge = RegionJudge(Regression(instance), monitor)
        for chosen in itertools.product((True, False), repeat=len(judge.geometry.x)):
            judge.monitor = Monitor(instance)
            judge.decide_side(np.array(chosen), thorough=True)
            yield from filter(None, [judge.monitor.rule])

    def small_problem(self, problem: SparseLinear) -> SparseLinear:
        return SparseLinear(1, abstain_on=[0], min_size=1)
