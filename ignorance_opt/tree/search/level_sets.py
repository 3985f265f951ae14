"""Splits of a category's levels into two sets, as rankings of the levels that can be cut like a number."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.tree.problem import Tree
from ignorance_opt.util.arrays import mean_by

ALL_SUBSETS = 6
"""With up to this many levels, every subset is a candidate."""


def rankings(instance: Instance[Tree], feature: int) -> Iterator[dict[int, int]]:
    """Each maps the codes of the levels that occur to ranks from 0. Single levels are the category's own splits."""
    codes, level = np.unique(instance.matrix[:, feature].astype(np.int64), return_inverse=True)
    count = len(codes)
    if count <= ALL_SUBSETS:
        for size in range(2, count // 2 + 1):
            for chosen in itertools.combinations(range(count), size):
                if 2 * size < count or 0 in chosen:
                    yield {code: int(k not in chosen) for k, code in enumerate(codes.tolist())}
        return
    mean = mean_by(level, instance.effect, instance.weight, count)
    cost = np.nan_to_num(instance.cost if instance.class_cost is None else instance.class_cost, posinf=0)
    excess = ((instance.effect - mean[level]) ** 2 - instance.variance).mean(axis=1) - cost
    scatter = mean_by(level, excess[:, None], instance.weight, count)[:, 0]
    keys = [mean.mean(axis=1), *(mean.T if mean.shape[1] > 1 else ()), scatter]
    for order in dict.fromkeys(tuple(codes[np.argsort(key, kind="stable")].tolist()) for key in keys):
        yield {code: rank for rank, code in enumerate(order)}
