"""G-means without a solver: several seeds, the paper's gradient method, then local search on the true score."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.anneal import anneal, landscape
from ignorance_opt.gmeans.cells import excess_of, fitted_cells
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule, cell_distances
from ignorance_opt.gmeans.smooth import SmoothCells
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.util.arrays import Bools, Floats, distinct_rows, mean_by

_STARTS, _ROUGH_STARTS, _MOVES_PER_ROUGH_START = 4, 60, 200
_MORE_IF_ALONE = 3
"""If it is left `alone` with a hard problem, the heuristic works this many times as long."""
_WORK = 3e8
"""Moves times types. The effort is a count, not a time, so that a seed always gives the same rule."""


def search_cells(
    instance: Instance[GMeans],
    monitor: Monitor,
    cutoff: float,
    source: str,
    tree: TreeRule | None = None,
    random_starts: bool = True,
    alone: bool = False,
) -> None:
    """Start from the monitor's rule, from the leaves of `tree`, from k-means++ seeds, and from many rough layouts.

    Smoothing leads every seed to cells of similar size, while the best rule often cuts a small cell off an edge. Rough
    layouts are not smoothed. Each gets a short run, and only the best go on to longer ones.
    """
    points, rng = instance.points, np.random.default_rng(monitor.seed)
    cells = min(instance.problem.cells, len(distinct_rows(points)[0]))
    if cells == 1:
        monitor.offer(fitted_cells(instance, np.zeros((1, points.shape[1])), np.zeros(1)), source)
        return
    land, smooth = landscape(instance, cutoff), SmoothCells(instance)
    size = cells * (points.shape[1] + 1)
    moves = int(np.clip(_WORK / len(points), 4000, 40_000 * size)) * (_MORE_IF_ALONE if alone else 1)
    moves = max(4000, moves * len(points) // (len(points) + cells * len(land.limits)))
    seeds = [] if tree is None else [_leaf_centres(instance, tree, cells)]
    if isinstance(monitor.rule, GMeansRule) and len(monitor.rule.centres) > 1:
        seeds.append(monitor.rule.centres)
    seeds += [points[:0]] * (_STARTS - len(seeds) if random_starts or not seeds else 0)

    def offer(layout: Floats, hint: Bools | None = None) -> tuple[float, float]:
        """Layouts rank by their excess over any side constraints, and then by their score."""
        rule = fitted_cells(instance, layout[:, :-1], layout[:, -1], hint=hint)
        monitor.offer(rule, source)
        return excess_of(instance, rule) if instance.added else 0.0, min(instance.score(rule), 1e100)

    with monitor.stop_flag() as stop:

        def improve(layout: Floats, budget: int, heat: float) -> tuple[tuple[float, float], Floats]:
            layout, predicts = layout.copy(), np.ones(cells, dtype=bool)
            scale = min(monitor.score, instance.pooled) / len(points)
            anneal(land, layout, predicts, budget, heat * scale, int(rng.integers(2**31)), stop)
            return offer(layout, predicts), layout

        results = []
        for seed in seeds:
            if monitor.expired:
                return
            centres = _spread_out(points, seed, cells, rng)
            layouts = [k_means(points, centres, instance.weight) if not len(seed) else centres]
            for temperature in (1.0, 0.3, 0.1) if len(points) * size < 2e7 else ():
                layouts.append(smooth.descend(layouts[-1], temperature, 0.02 / cells, 40))
            best = min((np.column_stack([layout, np.zeros(cells)]) for layout in layouts), key=offer)
            results.append(improve(best, moves // (5 * len(seeds)), 1.0 if len(points) < 200 else 0.3))
        rough = min(_ROUGH_STARTS, moves // (3 * _MOVES_PER_ROUGH_START * size)) * random_starts
        rough *= rough >= _ROUGH_STARTS // 4  # With many parameters the moves are better spent on one long run.
        for _ in range(rough):
            if monitor.expired:
                return
            centres = np.clip(points[rng.integers(len(points), size=cells)] * rng.uniform(0.5, 3), land.low, land.high)
            results.append(improve(np.column_stack([centres, np.zeros(cells)]), moves // (3 * rough), 1.0))
        for kept, share, heat in ((6, 4, 0.6), (2, 4, 0.4)) if rough else ((1, 1.25, 0.5),):
            results = sorted(results, key=lambda result: result[0])[:kept]
            results = [improve(layout, int(moves / share / len(results)), heat) for _, layout in results]


def _leaf_centres(instance: Instance[GMeans], tree: TreeRule, cells: int) -> Floats:
    leaf = tree.locate(instance.matrix)
    largest = np.argsort(-np.bincount(leaf), kind="stable")[:cells]
    return mean_by(leaf, instance.points, instance.weight, len(tree.effects))[largest]


def _spread_out(points: Floats, centres: Floats, cells: int, rng: np.random.Generator) -> Floats:
    """k-means++: add types as centres, with odds that grow with the squared distance to those already chosen."""
    chosen = list(centres) or [points[rng.integers(len(points))]]
    distance = np.min([((points - centre) ** 2).sum(axis=1) for centre in chosen], axis=0)
    while len(chosen) < cells:
        chosen.append(points[rng.choice(len(points), p=(distance + 1e-12) / (distance + 1e-12).sum())])
        distance = np.minimum(distance, ((points - chosen[-1]) ** 2).sum(axis=1))
    return np.array(chosen[:cells])


def k_means(points: Floats, centres: Floats, weight: Floats, iterations: int = 20) -> Floats:
    for _ in range(iterations):
        cell = cell_distances(points, centres, np.zeros(len(centres))).argmin(axis=1)
        means = mean_by(cell, points, weight, len(centres))
        centres = np.where(np.isnan(means), centres, means)
    return centres
