"""A result's tables as a reader sees them: the rule for print, the groups' make-up by site, and the sites' overlap."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ignorance_opt.report.sections import Block
from ignorance_opt.report.tables import KEYS, OWN_HEADINGS, rounded
from ignorance_opt.report.text import count_text, figure_cells, ratio_text, shows_effects
from ignorance_opt.results.composition import group_effects
from ignorance_opt.results.regions import site_shares
from ignorance_opt.results.result import Result


def _table(ours: dict[str, list[str]], names: Sequence[str], rows: Sequence[Sequence[str]], keys: int) -> pd.DataFrame:
    """The library's columns, and then some that bear the user's names. Each panel repeats the first `keys`."""
    table = pd.concat([pd.DataFrame(ours), pd.DataFrame(list(rows), columns=list(names))], axis=1)
    table.attrs |= {OWN_HEADINGS: len(ours), KEYS: keys}
    return table


def _group_names(groups: Sequence[int]) -> list[str]:
    return ["abstain" if group < 0 else str(group) for group in groups]


def _percentages(shares: pd.DataFrame) -> list[list[str]]:
    return [[f"{share:.1%}" for share in row] for row in shares.to_numpy()]


def rule_table(result: Result) -> pd.DataFrame:
    rule, regions = result.fitted(), result.regions
    ours = {
        "group": _group_names(rule.region_groups.tolist()),
        "condition": rule.conditions(),
        "size": [f"{region.share:.1%}\n{count_text(region)}" for region in regions],
    }
    if not shows_effects(rule):
        return _table(ours, [], [], 1)
    return _table(ours, rule.outcomes, [figure_cells(rule, r, region) for r, region in enumerate(regions)], 1)


def mean_effects(result: Result) -> tuple[str, dict[int, str]]:
    """What labels the groups, and each one's label from the lowest to the highest. It is empty without an effect."""
    rule, ratio = result.fitted(), result.regions[0].ratio
    means = group_effects(rule, result.regions).mean(axis=1)
    title = (ratio or "effect") + ", averaged over outcomes" * (len(rule.outcomes) > 1)
    # Two digits of a typical effect, and the same number of places for all.
    typical = float(np.median(known)) if len(known := means.dropna().abs()) else math.nan
    texts = ["" if math.isnan(mean) else ratio_text(mean) if ratio else rounded(mean, typical) for mean in means]
    return title, dict(zip(means.index.tolist(), texts, strict=True))


def composition_blocks(result: Result) -> list[Block]:
    title, effects = mean_effects(result)
    shares = site_shares(result.fitted(), result.regions).loc[list(effects)]
    ours = {"group": _group_names(list(effects))} | ({title: list(effects.values())} if any(effects.values()) else {})
    legend = "The share of each site's weight that falls in each group, so that each site's column adds up to 100%."
    return [legend, _table(ours, list(shares.columns), _percentages(shares), len(ours))]


def overlap_table(result: Result) -> pd.DataFrame:
    overlap = result.site_overlap
    return _table({"site": list(overlap.index)}, list(overlap.columns), _percentages(overlap), 1)
