"""What the evidence says about each region of a rule."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.rule import Rule
from ignorance_opt.covariates.parsing import fold
from ignorance_opt.evidence.between import random_weighting, within_groups
from ignorance_opt.evidence.estimation import effect_among, effect_in_table, head_counts, overlaps, robust_fit
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Bools, Floats, Ints, sum_by

if TYPE_CHECKING:
    import pandas as pd

RATIOS = {"estimate": "ratio", "low": "ratio_low", "high": "ratio_high"}
"""The columns that hold the exponentials of others."""
_MANY_ASTRAY, BLUR = 0.1, "blur the regions together"


@dataclass(frozen=True)
class Region:
    """A region's types and share of weight; its weight at each site; the standard errors of its mean effects.

    For an experiment, the rest is about the participants whom the rule itself sends there.
    """

    types: int
    share: float
    se: tuple[float, ...]
    sites: dict[str, float]
    people: dict[str, int] = field(default_factory=dict)
    estimate: tuple[float, ...] = ()
    estimate_se: tuple[float, ...] = ()
    overlap: bool = True
    freedom: float | None = None
    """Of `se`, for a table with clusters."""
    ratio: str | None = None
    """What the exponential of an effect is called, if effects are logarithms."""

    def interval(self, effects: Floats) -> Floats:
        """The low and the high ends of the usual 95% intervals."""
        from scipy.special import stdtrit

        return np.asarray(effects + np.outer([-1, 1], self.se) * stdtrit(self.freedom or 1e12, 0.975))


def _mean_variance(region: Ints, count: int, evidence: Evidence) -> Floats:
    """The sampling variance of each region's weighted mean effects, taking the regions as given. NaN if weightless."""
    people = evidence.participants
    if people is not None and people.cluster is not None:  # Types share clusters, so their errors do not add up.
        parts = (people.take(region[people.type] == r) for r in range(count))
        fits = (robust_fit(np.ones((len(p), 1)), p.score, p.weight, p.cluster, np.eye(1)) for p in parts)
        return np.vstack([fit.error**2 for fit in fits])
    mass = sum_by(region, evidence.weight, count)[:, None]
    spread = sum_by(region, evidence.weight[:, None] ** 2 * (evidence.variance + evidence.between), count)
    return np.asarray(spread / np.where(mass, mass, np.nan) ** 2)


def _clustered(evidence: Evidence, chosen: Bools) -> dict[str, Any]:
    """For a table with clusters, the errors of a region's means."""
    if evidence.cluster is None or not (chosen := chosen & (evidence.weight > 0)).any():
        return {}
    effect, stated = evidence.effect[chosen], (evidence.variance + evidence.between)[chosen]
    ones, weight = np.ones((len(effect), 1)), evidence.weight[chosen]
    found = effect_in_table(ones, effect, stated, weight, np.eye(1), evidence.cluster[chosen])
    return {"se": tuple(found.error[0].tolist()), "freedom": min(float(found.freedom[0]), 1e12)}


def sent(rule: Rule, evidence: Evidence) -> tuple[Floats, Ints]:
    """The participants' features as the rule encodes them, and the region to which it sends each."""
    people = evidence.participants
    assert people is not None
    matrix = people.matrix if evidence.encoding == rule.encoding else rule.encoding.apply(people.covariates)
    return matrix, rule.locate(matrix, people.site)


def left_by(rule: Rule, evidence: Evidence) -> tuple[Evidence, float]:
    """`within_groups` for the rule's own groups or terms, where it predicts."""
    if random_weighting(evidence) is None:
        return evidence, math.inf
    matrix, site = rule.encode(evidence)
    region, columns = rule.locate(matrix, site), [np.empty((len(evidence), 0))]
    try:
        estimands = rule.model_class.inference_part.estimands(rule)
    except InputError:  # A class need not say what its rules estimate.
        return evidence, math.inf
    columns += [own.regressors(matrix) * (region == own.region)[:, None] for own in estimands]
    x = np.hstack(columns)
    chosen = x.any(axis=1) & (evidence.weight > 0)
    return within_groups(evidence, chosen, x[chosen])


def describe_regions(rule: Rule, evidence: Evidence) -> tuple[Region, ...]:
    region, within = rule.locate(*rule.encode(evidence)), copy.copy(evidence)
    within.between = left_by(rule, evidence)[0].between  # The weights stay those that gave the fitted values.
    errors = np.sqrt(_mean_variance(region, len(rule.region_predicts), within))
    sites: list[dict[str, float]] = [{} for _ in errors]
    if evidence.site is not None:
        for r, site, weight in zip(region.tolist(), evidence.site, evidence.weight.tolist(), strict=True):
            sites[r][site] = sites[r].get(site, 0.0) + weight
    types, share = np.bincount(region, minlength=len(errors)), sum_by(region, evidence.weight, len(errors))
    regions = [Region(int(types[r]), float(share[r]), tuple(se), sites[r]) for r, se in enumerate(errors.tolist())]
    for r, own in enumerate(regions):
        regions[r] = dataclasses.replace(own, ratio=evidence.ratio, **_clustered(within, region == r))
    if evidence.participants is not None:
        where, constant = sent(rule, evidence)[1], rule.model_class.presentation_part.effects(rule) is not None
        for r, predicts in enumerate(rule.region_predicts):
            people = evidence.participants.take(where == r)
            facts: dict[str, Any] = {"people": head_counts(people), "overlap": not predicts or overlaps(people)}
            if predicts and constant:
                found = effect_among(people, np.ones((len(people), 1)), np.eye(1))
                facts |= {"estimate": tuple(found.value[0].tolist()), "estimate_se": tuple(found.error[0].tolist())}
            regions[r] = dataclasses.replace(regions[r], **facts)
    return tuple(regions)


def region_warnings(rule: Rule, regions: Sequence[Region], evidence: Evidence) -> list[str]:
    """Regions in which the arms do not overlap, and types that stand for their participants badly."""
    if evidence.participants is None:
        return []
    found = [
        f"There is no overlap where {condition} ({people_text(region.people)}), so no effect can be estimated there. "
        "Does a covariate decide who was treated? Leave those rows out, or give the true propensity or strata."
        for condition, region in zip(rule.conditions(), regions, strict=True)
        if not region.overlap and region.types
    ]
    own, typical = sent(rule, evidence)[1], rule.locate(*rule.encode(evidence))[evidence.participants.type]
    astray, fitted = (
        float(np.mean(rule.region_groups[own] != rule.region_groups[typical])),
        rule.model_class.presentation_part.effects(rule),
    )
    apart = fitted is not None and any(
        (np.abs(values - region.estimate) > 2 * np.array(region.estimate_se)).any()
        for values, region in zip(fitted, regions, strict=True)
        if region.estimate
    )
    if astray > _MANY_ASTRAY or (apart and astray > _MANY_ASTRAY / 10):
        found.append(
            f"{astray:.0%} of the participants fall in another region than their type, so the fitted values {BLUR}, "
            "and so does the rule's predict. Read the participants' estimates instead, or use analyze and its predict; "
            "and match on fewer covariates (match_on=, --match-on) or in smaller groups."
        )
    return found


def people_text(people: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in people.items())


def regions_frame(rule: Rule, regions: Sequence[Region]) -> pd.DataFrame:
    import pandas as pd

    columns: dict[str, Any] = {
        "condition": rule.conditions(),
        "group": rule.region_groups,
        "types": [region.types for region in regions],
        "share": [region.share for region in regions],
    }
    suffixes = [f" {outcome}" for outcome in rule.outcomes] if len(rule.outcomes) > 1 else [""]
    if (effects := rule.model_class.presentation_part.effects(rule)) is not None:
        shown = (rule.region_predicts & [region.overlap for region in regions])[:, None]
        effects, errors = np.where(shown, effects, np.nan), np.where(shown, [region.se for region in regions], np.nan)
        for q, suffix in enumerate(suffixes):
            columns |= {f"effect{suffix}": effects[:, q], f"se{suffix}": errors[:, q]}
            if regions[0].ratio or any(region.freedom for region in regions):
                ends = np.array([region.interval(own)[:, q] for region, own in zip(regions, effects, strict=True)])
                columns |= {f"low{suffix}": ends[:, 0], f"high{suffix}": ends[:, 1]}
            for name, own in RATIOS.items() if regions[0].ratio else ():
                columns[own + suffix] = np.exp(columns[name.replace("estimate", "effect") + suffix])
    for q, suffix in enumerate(suffixes if any(region.estimate for region in regions) else ()):
        for name in ("estimate", "estimate_se"):
            columns[f"{name}{suffix}"] = [(getattr(region, name) or [math.nan] * (q + 1))[q] for region in regions]
    for name in regions[0].people:
        columns[name] = [region.people[name] for region in regions]
    return pd.DataFrame(columns | ({"overlap": [region.overlap for region in regions]} if regions[0].people else {}))


def site_shares(rule: Rule, regions: Sequence[Region]) -> pd.DataFrame:
    """The share of each site's weight (a column each) in each group (a row each, the basin last)."""
    import pandas as pd

    sites = sorted({site for region in regions for site in region.sites}, key=fold)
    if not sites:
        raise InputError("The composition by site needs evidence with sites: give site= (--site) when reading it.")
    weight = pd.DataFrame([[region.sites.get(site, 0.0) for site in sites] for region in regions], columns=sites)
    shares = (weight / weight.sum().replace(0.0, 1.0)).groupby(rule.region_groups).sum()
    return shares.loc[sorted(shares.index, key=lambda group: (group < 0, group))]
