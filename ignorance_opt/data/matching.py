"""Matching units into small groups of near neighbours."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ignorance_opt.util.arrays import Floats, Ints, distinct, distinct_rows, mean_by


def match(points: Floats, group_size: int, rng: np.random.Generator) -> Ints:
    """Each unit's group, numbered from 0. Needs at least two units; the order of the rows does not matter.

    A unit drawn at random takes its nearest unmatched neighbours until the group has `group_size` units. Units with
    equal covariates stay together. The last few form a group of their own, or if only one is left it joins the
    group of its nearest neighbour.
    """
    members, profile = distinct_rows(points)
    places, count = points[members], np.bincount(profile)
    group = np.where(count >= group_size, np.cumsum(count >= group_size) - 1, -1)
    while count[group < 0].sum() >= group_size:
        _match_some(places, count, group, group_size, rng)
    rest = np.flatnonzero(group < 0)
    if count[rest].sum() == 1:
        distance = np.where(group < 0, np.inf, ((places - places[rest]) ** 2).sum(axis=1))
        group[rest] = group[distance.argmin()]
    else:
        group[rest] = group.max() + 1
    return group[profile]


def _match_some(places: Floats, count: Ints, group: Ints, group_size: int, rng: np.random.Generator) -> None:
    """A k-d tree cannot forget points, so it serves one batch of seeds and is then rebuilt on those that are left.

    A seed with too few unmatched places among its listed neighbours waits for the next batch.
    """
    free = np.flatnonzero(group < 0)
    seeds = rng.permutation(len(free))[: 1 + len(free) // group_size]
    listed = min(len(free), 2 * group_size)
    tree = KDTree(places[free], balanced_tree=False)
    neighbours = np.asarray(tree.query(places[free[seeds]], k=listed)[1]).reshape(len(seeds), listed)
    sizes, taken, number = count[free].tolist(), [-1] * len(free), int(group.max()) + 1
    for near in neighbours.tolist():
        if taken[near[0]] >= 0:
            continue
        chosen, size = [], 0
        for place in near:
            if taken[place] < 0:
                chosen.append(place)
                size += sizes[place]
                if size >= group_size:
                    for member in chosen:
                        taken[member] = number
                    number += 1
                    break
    group[free] = taken


def spanning_clusters(points: Floats, group: Ints, cluster: Ints, fewest: int, rng: np.random.Generator) -> Ints:
    """Merge neighbouring groups until each draws on `fewest` clusters, or on all. A variance needs several.

    Where covariates describe whole clusters, matching alone would make each cluster a group, of one arm.
    """
    cluster = np.unique(cluster, return_inverse=True)[1]
    span, ones = int(cluster.max()) + 1, np.ones(len(group))
    while span > 1:
        count = int(group.max()) + 1
        short = np.bincount(distinct(group * span + cluster) // span) < min(fewest, span)
        if not short.any():
            break
        centres, merged = mean_by(group, points, ones, count), np.arange(count)
        if short.sum() > 1:
            merged[short] = count + match(centres[short], 2, rng)
        else:
            merged[short] = np.where(short, np.inf, ((centres - centres[short]) ** 2).sum(axis=1)).argmin()
        group = np.unique(merged, return_inverse=True)[1][group]
    return group
