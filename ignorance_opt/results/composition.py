"""How a rule's groups are made up of sites."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ignorance_opt.core.rule import Rule
from ignorance_opt.results.regions import Region, site_shares

if TYPE_CHECKING:
    import pandas as pd


def group_effects(rule: Rule, regions: Sequence[Region]) -> pd.DataFrame:
    """A row per group, from the lowest mean effect to the highest and then the basin, and a column per outcome.

    An effect is NaN where the rule abstains, where the arms do not overlap, and where it is not constant.
    """
    import pandas as pd

    effects = rule.model_class.presentation_part.effects(rule)
    shown = rule.region_predicts & [region.overlap for region in regions]
    values = np.full((len(regions), len(rule.outcomes)), np.nan) if effects is None else effects
    table = pd.DataFrame(np.where(shown[:, None], values, np.nan), columns=list(rule.outcomes))
    table = table.groupby(rule.region_groups).first()
    return table.iloc[np.lexsort((table.mean(axis=1), table.index < 0))]


def site_composition(rule: Rule, regions: Sequence[Region]) -> pd.DataFrame:
    """A row per group and site. The effects' columns are named as in a result's table."""
    import pandas as pd

    effects = group_effects(rule, regions)
    shares = site_shares(rule, regions).loc[effects.index]
    weight = shares.to_numpy() * [sum(region.sites.get(site, 0.0) for region in regions) for site in shares.columns]
    totals, sites = weight.sum(axis=1, keepdims=True), shares.shape[1]
    table = pd.DataFrame({"group": np.repeat(effects.index, sites)})
    for q, outcome in enumerate(rule.outcomes):
        suffix = f" {outcome}" * (len(rule.outcomes) > 1)
        table[f"effect{suffix}"] = np.repeat(effects.to_numpy()[:, q], sites)
        if regions[0].ratio:
            table[f"ratio{suffix}"] = np.exp(table[f"effect{suffix}"])
    return table.assign(
        site=np.tile(shares.columns, len(shares)),
        share_of_site=shares.to_numpy().ravel(),
        share_of_group=(weight / np.where(totals, totals, np.nan)).ravel(),
    )
