"""What the linear formulations share. Types that must have one status form a *block*, with one binary."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.formulations.model import Codec, Values
from ignorance_opt.formulations.parts import (
    constraint,
    define_column_rules,
    define_objective,
    define_share_limits,
    dot,
    total,
)
from ignorance_opt.linear.coefficient_bounds import CoefficientBounds, cutoff_box, radius_box, term_norms
from ignorance_opt.linear.fitting import Moments, Regression
from ignorance_opt.linear.problem import HALFSPACE_MARGIN
from ignorance_opt.linear.rule import Halfspace, LinearRule, Sites
from ignorance_opt.linear.term_rules import columns_of_terms, ordered_terms
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, sum_by


@dataclass(frozen=True)
class Blocks:
    """A predicting block's squared error is `rest` plus weight * (row . (level, slopes) - target)^2 over its rows."""

    of_type: Ints
    of_row: Ints
    rows: Floats
    targets: Floats
    weight: Floats
    rest: Floats
    hopeless: Bools | None = None
    """The blocks that no rule of interest predicts for. They have no rows, so their effects set no big-M."""

    def __len__(self) -> int:
        return len(self.rest)

    def total(self, values: Any) -> Floats:
        return sum_by(self.of_type, values, len(self))

    @property
    def members(self) -> Ints:
        """One type of each block."""
        return np.unique(self.of_type, return_index=True)[1]

    def without(self, hopeless: Bools) -> Blocks:
        kept, rest = ~hopeless[self.of_row], np.where(hopeless, 0.0, self.rest)
        return Blocks(
            self.of_type, self.of_row[kept], self.rows[kept], self.targets[kept], self.weight[kept], rest, hopeless
        )


def plain_blocks(regression: Regression, block: Ints) -> Blocks:
    """One row per type."""
    rows, weight = np.column_stack([np.ones(len(block)), regression.x]), regression.instance.weight
    return Blocks(block, block, rows, regression.y, weight / regression.y.shape[1], np.zeros(block.max() + 1))


def factored_blocks(regression: Regression, block: Ints) -> Blocks:
    """With the weighted rows and targets factored as Q R, a block's error is that of R's few rows."""
    plain = plain_blocks(regression, block)
    width, data = plain.rows.shape[1], np.column_stack([plain.rows, plain.targets])
    parts, weights, rest = [], [], np.zeros(len(plain))
    by_block = np.split(np.argsort(block, kind="stable"), np.cumsum(np.bincount(block))[:-1])
    for b, types in enumerate(by_block):
        part, weight = data[types], plain.weight[types]
        if len(types) > width and weight.any():
            factor: Any = np.linalg.qr(part * np.sqrt(weight / weight.sum())[:, None], mode="r")
            rest[b] = weight.sum() * np.sum(factor[width:] ** 2)
            part, weight = np.where(np.abs(factor[:width]) > 1e-12, factor[:width], 0.0), np.full(width, weight.sum())
        parts.append(part)
        weights.append(weight)
    rows, of_row = np.vstack(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return Blocks(block, of_row, rows[:, :width], rows[:, width:], np.concatenate(weights), rest)


def tightened(regression: Regression, blocks: Blocks) -> tuple[Blocks, CoefficientBounds]:
    """The blocks and the bounds on the coefficients, given that only rules under the instance's cutoff matter.

    Such a rule predicts for no site that alone errs by more. If it predicts at all, it fits one of the other sites
    within the cutoff.
    """
    cutoff, every = regression.instance.cutoff, list(range(regression.columns))
    if math.isinf(cutoff) or not regression.by_site:
        return blocks, radius_box(regression)
    sites = [blocks.of_type == b for b in range(len(blocks))]
    hopeless = np.array([Moments(regression, site, precise=True).fit(every).error > cutoff for site in sites])
    viable = list(itertools.compress(sites, ~hopeless))
    box = cutoff_box(regression, viable or [np.zeros(len(blocks.of_type), dtype=bool)], cutoff, exactly=not viable)
    return blocks.without(hopeless), CoefficientBounds(np.minimum(box.low, 0.0), np.maximum(box.high, 0.0))


def full_model(
    name: str, regression: Regression, blocks: Blocks, box: CoefficientBounds, norm: Callable[[Any], Any] | None = None
) -> Any:
    """The model in which the rule may abstain on any sites, or on any halfspace."""
    model = linear_model(name, regression, blocks, box, norm)
    if not regression.by_site:
        define_halfspace(model, regression, blocks)
    return model


def linear_model(
    name: str, regression: Regression, blocks: Blocks, box: CoefficientBounds, norm: Callable[[Any], Any] | None = None
) -> Any:
    """Everything but the shape of the region where the rule abstains. `norm` stands in for `define_norm`."""
    model, instance = pyo.ConcreteModel(name), regression.instance
    model.blocks = pyo.RangeSet(0, len(blocks) - 1)
    model.terms = pyo.Set(initialize=range(regression.x.shape[1]))
    model.outcomes = pyo.RangeSet(0, regression.y.shape[1] - 1)
    define_coefficients(model, regression, box)
    define_signs(model, regression)
    define_columns_used(model, regression)
    ridge = norm(model) if norm else define_norm(model, regression, box)
    define_block_statuses(model, regression, blocks.of_type, blocks.hopeless)
    errors = define_residuals(model, regression, blocks, box)
    skip = blocks.total(np.where(instance.may_abstain, instance.skip, 0.0))
    define_objective(
        model, instance, errors + ridge + blocks.rest.sum() + dot(skip - blocks.rest, model.abstains.values())
    )
    return model


def define_coefficients(model: Any, regression: Regression, box: CoefficientBounds) -> None:
    """low[j, q] * selected[j] <= slope[j, q] <= high[j, q] * selected[j];  sum_j selected[j] <= max_terms."""
    model.level = pyo.Var(model.outcomes, bounds=lambda _, q: (box.low[0, q], box.high[0, q]))
    model.slope = pyo.Var(model.terms, model.outcomes, bounds=lambda _, j, q: (box.low[j + 1, q], box.high[j + 1, q]))
    model.selected = pyo.Var(model.terms, domain=pyo.Binary)

    @constraint(model, model.terms, model.outcomes)
    def slope_above(m: Any, j: int, q: int) -> Any:
        return m.slope[j, q] <= box.high[j + 1, q] * m.selected[j]

    @constraint(model, model.terms, model.outcomes)
    def slope_below(m: Any, j: int, q: int) -> Any:
        return m.slope[j, q] >= box.low[j + 1, q] * m.selected[j]

    if regression.terms < len(model.terms):
        model.term_limit = pyo.Constraint(expr=total(model.selected.values()) <= regression.terms)


def define_signs(model: Any, regression: Regression) -> None:
    """sign * slope[j, q] >= 0, for each term j that a `Monotone` gives that sign."""
    if pairs := list(dict.fromkeys(ordered_terms(regression.instance))):
        model.monotone = pyo.Constraint(pairs, model.outcomes, rule=lambda m, j, sign, q: sign * m.slope[j, q] >= 0)


def define_columns_used(model: Any, regression: Regression) -> None:
    """selected[j] <= uses[c] <= sum_j selected[j], over the terms j of column c; and the rules on columns."""
    if regression.rules is None:
        return
    column = regression.rules.column
    columns = range(len(regression.instance.encoding.covariates))
    model.uses = pyo.Var(columns, domain=pyo.Binary)
    model.used_if_selected = pyo.Constraint(model.terms, rule=lambda m, j: m.selected[j] <= m.uses[column[j]])

    @constraint(model, columns)
    def selected_if_used(m: Any, c: int) -> Any:
        return m.uses[c] <= total(m.selected[j] for j in np.flatnonzero(column == c).tolist())

    define_column_rules(model, regression.instance)


def define_norm(model: Any, regression: Regression, box: CoefficientBounds) -> Any:
    """sum_jq slope[j, q]^2 <= radius^2, unless the box already implies it. Returns the ridge's part of the score."""
    if term_norms(box.furthest[None], regression.terms)[0] > regression.radius:
        unit = max(regression.radius / 10, 1e-4)  # A smaller one would make coefficients that solvers take as infinite.
        squares = sum((slope / unit) ** 2 for slope in model.slope.values())
        model.radius = pyo.Constraint(expr=squares <= (regression.radius / unit) ** 2)
    return pyo.quicksum(regression.problem.ridge * slope**2 for slope in model.slope.values())


def define_block_statuses(model: Any, regression: Regression, block: Ints, hopeless: Bools | None = None) -> None:
    """1 - abstains[b] <= predicts_any;  sum_b size[b] * (1 - abstains[b]) >= min_size * predicts_any; the share."""
    instance = regression.instance
    barred, size = np.bincount(block, ~instance.may_abstain) > 0, np.bincount(block)
    forced = np.zeros(len(size), dtype=bool) if hopeless is None else hopeless
    model.abstains = pyo.Var(model.blocks, domain=pyo.Binary, bounds=lambda _, b: (int(forced[b]), int(not barred[b])))
    model.predicts_any = pyo.Var(domain=pyo.Binary)
    model.any_prediction = pyo.Constraint(model.blocks, rule=lambda m, b: 1 - m.abstains[b] <= m.predicts_any)
    predicted = len(instance) - dot(size, model.abstains.values())
    model.min_size = pyo.Constraint(expr=predicted >= regression.problem.min_size * model.predicts_any)
    counts = instance.status_limits[0]
    define_share_limits(model, instance, lambda row: dot(np.bincount(block, counts[row]), model.abstains.values()))


def residual_range(regression: Regression, blocks: Blocks, box: CoefficientBounds) -> tuple[Floats, Floats]:
    """The most by which each row's fit can lie above and below its target: the big-Ms.

    The slopes' part is bounded both term by term from the box, and by Cauchy-Schwarz from the radius.
    """
    by_radius = regression.radius * term_norms(blocks.rows[:, 1:], regression.terms)[:, None]
    big_m = []
    for sign in (1, -1):
        ends = np.maximum(sign * blocks.rows[:, :, None] * box.low, sign * blocks.rows[:, :, None] * box.high)
        largest = np.sort(np.maximum(ends[:, 1:], 0.0), axis=1)[:, ::-1][:, : regression.terms].sum(axis=1)
        big_m.append(np.maximum(0.0, ends[:, 0] + np.minimum(largest, by_radius) - sign * blocks.targets))
    return big_m[0], big_m[1]


def define_residuals(model: Any, regression: Regression, blocks: Blocks, box: CoefficientBounds) -> Any:
    """error[r, q] >= +-(row[r] . (level, slope)[:, q] - target[r, q]) - M[r, q] * abstains[block of r].

    Returns the score sum_rq weight[r] * error[r, q]^2.
    """
    above, below = residual_range(regression, blocks, box)
    model.rows = pyo.Set(initialize=range(len(blocks.rows)))
    model.error = pyo.Var(model.rows, model.outcomes, bounds=lambda _, r, q: (0, max(above[r, q], below[r, q])))

    def residual(r: int, q: int) -> Any:
        return dot(blocks.rows[r], [model.level[q], *(model.slope[j, q] for j in model.terms)]) - blocks.targets[r, q]

    @constraint(model, model.rows, model.outcomes)
    def error_above(m: Any, r: int, q: int) -> Any:
        return m.error[r, q] >= residual(r, q) - above[r, q] * m.abstains[blocks.of_row[r]]

    @constraint(model, model.rows, model.outcomes)
    def error_below(m: Any, r: int, q: int) -> Any:
        return m.error[r, q] >= -residual(r, q) - below[r, q] * m.abstains[blocks.of_row[r]]

    return pyo.quicksum(blocks.weight[r] * error**2 for (r, _), error in model.error.items())


def define_halfspace(model: Any, regression: Regression, blocks: Blocks) -> None:
    """Blocks lie half a margin to their side of a plane whose normal is in the unit cube. A zero normal parts none.

    x[b] . normal + offset >= margin / 2 - H[b] * abstains[b]
    x[b] . normal + offset <= -margin / 2 + H[b] * (1 - abstains[b])
    """
    x, half = regression.plane_points[blocks.members], HALFSPACE_MARGIN / 2
    length = np.abs(x).sum(axis=1)
    furthest = float(length.max()) + half
    model.axes = pyo.Set(initialize=range(x.shape[1]))
    model.normal = pyo.Var(model.axes, bounds=(-1, 1))
    model.offset = pyo.Var(bounds=(-furthest, furthest))
    big_m = length + furthest + half

    @constraint(model, model.blocks)
    def predicting_side(m: Any, b: int) -> Any:
        return dot(x[b], m.normal.values()) + m.offset >= half - big_m[b] * m.abstains[b]

    @constraint(model, model.blocks)
    def abstaining_side(m: Any, b: int) -> Any:
        return dot(x[b], m.normal.values()) + m.offset <= -half + big_m[b] * (1 - m.abstains[b])


class LinearCodec(Codec):
    def __init__(self, regression: Regression, blocks: Blocks, box: CoefficientBounds) -> None:
        self.regression, self.blocks, self.box = regression, blocks, box

    def encode(self, rule: LinearRule) -> dict[str, Array] | None:
        blocks, predicts = self.blocks, self.regression.predicts(rule)
        level, slopes = self.regression.coefficients(rule)
        if not predicts.any():
            level, slopes = np.clip(0.0, self.box.low[0], self.box.high[0]), np.zeros_like(slopes)
        abstains = ~predicts[blocks.members]
        residual = blocks.rows @ np.vstack([level, slopes]) - blocks.targets
        selected = np.isin(np.arange(len(slopes)), rule.support) & predicts.any()
        return {
            "level": level,
            "slope": slopes,
            "selected": selected,
            "uses": np.isin(np.arange(len(rule.encoding.covariates)), list(rule.columns_in_use())) & predicts.any(),
            "abstains": abstains,
            "predicts_any": np.array(predicts.any()),
            "error": np.abs(residual) * ~abstains[blocks.of_row, None],
            **self.encode_region(rule.region, predicts),
        }

    def encode_region(self, region: Halfspace | Sites, predicts: Bools) -> dict[str, Array]:
        if isinstance(region, Sites):
            return {}
        region = self.regression.halfspace(region.normal, predicts)
        return {
            "normal": region.normal,
            "offset": np.array(region.offset if region.normal.any() else region.offset * HALFSPACE_MARGIN / 2),
        }

    def decode_region(self, values: Values, predicts: Bools, refit: bool) -> Halfspace | Sites:
        regression = self.regression
        if regression.by_site:
            return regression.sites(sum_by(regression.instance.site, predicts, len(regression.instance.sites)) > 0)
        if refit and (values["normal"].any() or predicts.all() or not predicts.any()):
            return regression.halfspace(values["normal"], predicts)
        return Halfspace(regression.plane_design, values["normal"], float(values["offset"][0]))

    def decode(self, values: Values, refit: bool) -> LinearRule:
        regression, selected = self.regression, values["selected"] > 0.5
        predicts = (values["abstains"] < 0.5)[self.blocks.of_type]
        level, slopes = values["level"], values["slope"].reshape(-1, regression.y.shape[1]) * selected[:, None]
        if refit:
            fit = Moments(regression, predicts).fit(np.flatnonzero(selected).tolist())
            level, slopes = fit.level, fit.slopes
        elif regression.signs:  # Solvers keep a sign only to a tolerance.
            slopes = regression.signs.clip(slopes)
        return regression.rule(level, slopes, self.decode_region(values, predicts, refit))

    def abstains(self, pyomo: Any, position: int) -> Any:
        return pyomo.abstains[self.blocks.of_type[position]]

    def using(self, pyomo: Any, covariate: int) -> list[list[Any]]:
        terms = np.flatnonzero(columns_of_terms(self.regression.instance) == covariate)
        return [[pyomo.selected[j]] for j in terms.tolist()]

    def status_index(self) -> Ints:
        return self.blocks.of_type

    def legend(self) -> dict[str, dict[int, str]]:
        regression, instance = self.regression, self.regression.instance
        where = (
            {"block": instance.sites}
            if regression.by_site
            else {"axis": regression.plane_design.names(instance.encoding)}
        )
        names = {"term": instance.design.names(instance.encoding), "outcome": instance.outcomes, **where}
        if regression.rules:
            names["column"] = instance.encoding.names
        return {kind: dict(enumerate(items)) for kind, items in names.items()}
