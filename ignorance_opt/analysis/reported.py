"""Predicting with the effects that an analysis reports, which are not its rule's fitted values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.analysis.sites import sites_of
from ignorance_opt.analysis.structure.finding import site_features
from ignorance_opt.core.errors import counted, warn
from ignorance_opt.core.rule import Rule
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Array, Bools, Floats


@dataclass(frozen=True)
class Reported:
    rule: Rule
    estimates: Floats
    """A row for each group or term, and a column for each outcome. Ratios are logarithms."""
    ratio: bool
    site_feature: int | None = None
    """The name for the site that the rule goes by; or else the feature that holds the site's name, if one does."""
    studied: tuple[float, ...] = ()
    """Its values in the evidence."""

    @classmethod
    def of(cls, rule: Rule, estimates: Floats, ratio: bool, evidence: Evidence | None) -> Reported:
        estimates = estimates.reshape(-1, len(rule.outcomes))
        if evidence is None or (sites := sites_of(evidence)) is None:
            return cls(rule, estimates, ratio)
        named = [] if sites.column is None else evidence.encoding.features_of(sites.column)[:1]
        used = set(rule.features_used())
        if not (features := [j for j in (*named, *site_features(evidence)) if j in used] or named):
            return cls(rule, estimates, ratio)
        feature = int(features[0])
        studied = np.unique((evidence.participants or evidence).matrix[:, feature])
        return cls(rule, estimates, ratio, feature, tuple(studied.tolist()))

    def predict(self, X: Any, site: Any = None) -> Floats:
        effects = self.predict_encoded(*self.rule.encode_and_warn(X, site))
        effects = np.exp(effects) if self.ratio else effects
        return effects[:, 0] if len(self.rule.outcomes) == 1 else effects

    def unplaced(self, matrix: Floats) -> Bools:
        """The rows that are in no region, because the rule goes by the site and theirs was not studied."""
        if self.site_feature is None or self.site_feature not in self.rule.features_used():
            return np.zeros(len(matrix), dtype=bool)
        return ~np.isin(matrix[:, self.site_feature], self.studied)

    def predict_encoded(self, matrix: Floats, site: Array | None = None) -> Floats:
        """As the rule's method of this name."""
        rule, first = self.rule, 0
        region, effects = rule.locate(matrix, site), np.full((len(matrix), len(rule.outcomes)), np.nan)
        for estimand in rule.model_class.inference_part.estimands(rule):
            own, first = self.estimates[first : first + len(estimand.names)], first + len(estimand.names)
            rows = estimand.regressors(matrix[region == estimand.region])
            effects[region == estimand.region] = rows @ (np.linalg.inv(estimand.to_users_units) @ own)
        if self.site_feature is None or not (new := ~np.isin(matrix[:, self.site_feature], self.studied)).any():
            return effects
        effects[unplaced := self.unplaced(matrix)] = np.nan
        warn(
            f"{rule.encoding.features[self.site_feature].name!r} names a site that was not studied in "
            f"{counted(int(new.sum()), 'row')}. These effects are for the sites in the data"
            f"{', so none is given there' * bool(unplaced.any())}. For a new site, use new_site (predict --new-site)."
        )
        return effects
