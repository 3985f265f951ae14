"""The thresholds that constraints take off a tree's grid."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.column_rules import ColumnRules
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.side_constraints import BarredSplits
from ignorance_opt.tree.problem import Tree
from ignorance_opt.util.arrays import Bools, Floats, round_between


class BarredCuts:
    def __init__(self, instance: Instance[Tree]) -> None:
        forms = instance.forms(BarredSplits)
        self.features = instance.encoding.features
        self.columns = {form.covariate for form in forms if form.between is None}
        """The covariates with no split at all, with any that no budget could pay for."""
        if instance.added:
            barred = np.isin(np.arange(len(instance.encoding.covariates)), list(self.columns))
            self.columns = set(np.flatnonzero(~ColumnRules(instance).addable(np.zeros_like(barred), barred)).tolist())
        self.ranges: dict[int, list[tuple[float, float]]] = {}
        """For a feature, the ranges [low, high) that hold no threshold. They are in order, and do not touch."""
        for (low, high), covariate in sorted((form.between, form.covariate) for form in forms if form.between):
            ranges = self.ranges.setdefault(instance.encoding.features_of(covariate)[0], [])
            if ranges and low <= ranges[-1][1]:
                ranges[-1] = ranges[-1][0], max(high, ranges[-1][1])
            elif low < high:
                ranges.append((low, high))

    def allows(self, feature: int, cuts: Floats) -> Bools:
        low, high = np.reshape(self.ranges.get(feature, []), (-1, 2)).T
        return np.asarray(~((low <= cuts[:, None]) & (cuts[:, None] < high)).any(axis=1))

    def without_cuts(self, feature: int, tops: Floats, distinct: Floats) -> Floats:
        """The tops of a feature's bins, once those with no allowed threshold between them are joined."""
        if self.features[feature].covariate in self.columns:
            return tops[-1:]
        for low, high in self.ranges.get(feature, ()):
            following = np.append(distinct, np.nan)[np.searchsorted(distinct, tops, side="right")]
            tops = tops[~((low <= tops) & (following <= high))]
        return tops

    def cut_between(self, feature: int, below: float, above: float) -> float:
        """A short allowed threshold that parts two neighbouring values, in the first stretch that has one."""
        for low, high in self.ranges.get(feature, ()):
            if low <= below < high:
                below = high
            elif below < low < above:
                above = low
        return round_between(below, above)
