"""What the evidence says about each region of a rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ignorance_opt.core.arrays import Floats, sum_by
from ignorance_opt.core.evidence import Evidence
from ignorance_opt.core.rule import Rule

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Region:
    """A region's types and share of weight; its weight at each site; the standard errors of its mean effects."""

    types: int
    share: float
    se: tuple[float, ...]
    sites: dict[str, float]


def mean_variance(rule: Rule, evidence: Evidence) -> Floats:
    """The sampling variance of each region's weighted mean effects, taking the regions as given. NaN if weightless."""
    region, count = rule.locate(*rule.encode(evidence)), len(rule.region_predicts)
    mass = sum_by(region, evidence.weight, count)[:, None]
    return np.asarray(
        sum_by(region, evidence.weight[:, None] ** 2 * evidence.variance, count) / np.where(mass, mass, np.nan) ** 2
    )


def describe_regions(rule: Rule, evidence: Evidence) -> tuple[Region, ...]:
    region, errors = rule.locate(*rule.encode(evidence)), np.sqrt(mean_variance(rule, evidence))
    sites: list[dict[str, float]] = [{} for _ in errors]
    if evidence.site is not None:
        for r, site, weight in zip(region.tolist(), evidence.site, evidence.weight.tolist(), strict=True):
            sites[r][site] = sites[r].get(site, 0.0) + weight
    types, share = np.bincount(region, minlength=len(errors)), sum_by(region, evidence.weight, len(errors))
    return tuple(Region(int(types[r]), float(share[r]), tuple(se), sites[r]) for r, se in enumerate(errors.tolist()))


def regions_frame(rule: Rule, regions: Sequence[Region]) -> pd.DataFrame:
    import pandas as pd

    columns: dict[str, Any] = {
        "condition": rule.conditions(),
        "group": rule.region_groups,
        "types": [region.types for region in regions],
        "share": [region.share for region in regions],
    }
    if (effects := rule.model_class.effects(rule)) is not None:
        errors = np.where(rule.region_predicts[:, None], [region.se for region in regions], np.nan)
        for q, outcome in enumerate(rule.outcomes):
            suffix = f" {outcome}" if len(rule.outcomes) > 1 else ""
            columns |= {f"effect{suffix}": effects[:, q], f"se{suffix}": errors[:, q]}
    return pd.DataFrame(columns)
