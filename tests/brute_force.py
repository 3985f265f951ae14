"""Optima by enumeration. Nothing here uses the library's searches, models or loss."""

import functools
import itertools
import math

import numpy as np
import pandas as pd
from scipy.optimize import brentq, linprog


def predicting(evidence, rows, min_size, penalty=0.0):
    if len(rows) < min_size:
        return math.inf
    p, effect, variance = evidence.weight[rows], evidence.effect[rows], evidence.variance[rows].mean(axis=1)
    if not p.sum():
        return 0.0
    effect = effect - effect[p.argmax()]
    errors = ((effect - p @ effect / p.sum()) ** 2).mean(axis=1)
    return p @ (errors - variance) + 2 * penalty * (p**2 @ variance) / p.sum()


def abstaining(evidence, rows, cost):
    return math.inf if np.isinf(cost[rows]).any() else evidence.weight[rows] @ cost[rows]


def within_share(evidence, abstained, limit, site=None):
    weight = evidence.weight if site is None else evidence.weight * (evidence.site == site)
    return limit is None or weight[list(abstained)].sum() <= limit * weight.sum() + 1e-9


def best_tree(problem, evidence, cost):
    """Over every threshold, keeping the best subtree for each count of groups, abstained set and set of columns."""
    sides = []
    for name, values in evidence.X.items():
        numeric = values.dtype != "category"
        sides += [(name, (values <= value if numeric else values == value).to_numpy()) for value in values.unique()]
    shares = problem.max_abstain_share is not None or problem.max_site_abstain_share is not None

    @functools.cache
    def subtrees(rows, depth):
        members, none = np.array(rows), frozenset()
        found = {
            (int(problem.max_groups is not None), none, none): predicting(
                evidence, members, problem.min_size, problem.penalty
            )
        }

        def add(key, value):
            if value < found.get(key, math.inf) and within_share(evidence, key[1], problem.max_abstain_share):
                found[key] = value

        if len(rows) >= problem.min_abstain_size:
            add((0, frozenset(rows if shares else ()), none), abstaining(evidence, members, cost))
        for name, left in sides if depth else ():
            if left[members].any() and not left[members].all():
                used = frozenset([name] if problem.max_covariates is not None else [])
                halves = (subtrees(tuple(members[left[members] == side]), depth - 1).items() for side in (True, False))
                for (a, one), (b, other) in itertools.product(*halves):
                    add((a[0] + b[0], a[1] | b[1], a[2] | b[2] | used), one + other)
        return found

    return min(
        (
            value
            for (groups, abstained, used), value in subtrees(tuple(range(len(evidence))), problem.depth).items()
            if groups <= (problem.max_groups or 0)
            and len(used) <= (problem.max_covariates or 0)
            and all(within_share(evidence, abstained, problem.max_site_abstain_share, s) for s in set(evidence.site))
        ),
        default=math.inf,
    )


def values_of_cells(problem, evidence, cost):
    """From a tuple of rows to what it pays if it abstains, and if it predicts. Many partitions share a cell."""

    @functools.cache
    def values(cell):
        rows = np.array(cell, dtype=int)
        large = len(rows) >= getattr(problem, "min_abstain_size", 1)
        return abstaining(evidence, rows, cost) if large else math.inf, predicting(evidence, rows, problem.min_size)

    return values


def best_statuses(problem, evidence, cost, cells, values=None):
    best, most = math.inf, getattr(problem, "max_groups", len(cells))
    values = values or values_of_cells(problem, evidence, cost)
    totals = map(sum, itertools.product(*(values(tuple(rows)) for rows in cells)))
    for statuses, total in zip(itertools.product((0, 1), repeat=len(cells)), totals, strict=True):
        if total < best and sum(statuses) <= most:
            abstained = (i for rows, status in zip(cells, statuses, strict=True) if not status for i in rows)
            if within_share(evidence, abstained, getattr(problem, "max_abstain_share", None)):
                best = total
    return best


def best_intervals(problem, evidence, cost):
    scores = evidence.X[problem.score].to_numpy()
    cuts, values = np.unique(scores)[:-1], values_of_cells(problem, evidence, cost)
    return min(
        best_statuses(problem, evidence, cost, groups_of(np.searchsorted(chosen, scores)), values)
        for count in range(len(cuts) + 1)
        for chosen in itertools.combinations(cuts, count)
    )


def groups_of(labels):
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def standardised(frame):
    columns = pd.get_dummies(frame).to_numpy(dtype=float)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def separable(points, labels):
    """Whether some linear scores rank each point's own label strictly first."""
    rows, width = [], points.shape[1] + 1
    for point, own in zip(np.column_stack([points, np.ones(len(points))]), labels, strict=True):
        for other in set(labels) - {own}:
            rows.append(np.zeros((max(labels) + 1, width)))
            rows[-1][own], rows[-1][other] = -point, point
    matrix = np.array([row.ravel() for row in rows])
    return not rows or linprog(np.zeros(matrix.shape[1]), matrix, -np.ones(len(rows)), bounds=(None, None)).status == 0


def sides(frame):
    """Every way in which a line can part the points of a plane: project on a direction between each two ties."""
    points = standardised(frame)
    steps = (points[:, None] - points).reshape(-1, 2)
    ties = np.unique(np.round(np.arctan2(steps[:, 0], -steps[:, 1]) % np.pi, 9))
    ties, found = ties[ties < np.pi - 1e-8], set()  # Half a turn is the same tie as none.
    for angle in (ties + np.append(ties[1:], ties[0] + np.pi)) / 2:
        along = points[:, 0] * np.cos(angle) + points[:, 1] * np.sin(angle)  # Equal points stay equal, unlike with @.
        found.update((along > cut).tobytes() for cut in along)
    halves = np.array([np.frombuffer(side, bool) for side in sorted(found)])
    return np.unique(np.vstack([halves, ~halves]), axis=0)


def nearest_on_a_line(points, labels):
    """Whether centroids within the data's range can have their midpoints between these runs of points.

    Centroids that are `apart` keep a margin of 1e-4 if their midpoint is 5e-5 / apart from both runs.
    """
    runs = sorted((points[rows].min(), points[rows].max()) for rows in groups_of(np.array(labels)))
    pairs, unit = list(itertools.pairwise(runs)), np.eye(len(runs))
    if any(top >= bottom for (_, top), (bottom, _) in pairs):
        return False
    for distances in itertools.product((0.05, 0.01, 0.3), repeat=len(pairs)):
        rows, limits = [], []
        for g, (((_, top), (bottom, _)), apart) in enumerate(zip(pairs, distances, strict=True)):
            rows += [-(unit[g] + unit[g + 1]) / 2, (unit[g] + unit[g + 1]) / 2, unit[g] - unit[g + 1]]
            limits += [-top - 5e-5 / apart, bottom - 5e-5 / apart, -apart]
        if not rows or linprog(np.zeros(len(runs)), rows, limits, bounds=(points.min(), points.max())).status == 0:
            return True
    return False


def best_cells(problem, evidence, cost, realisable=separable):
    """The best labelling that passes the test. `separable` is exact for power cells, and for two Voronoi cells."""
    points, values = standardised(evidence.X), values_of_cells(problem, evidence, cost)
    labellings = [(0,)]
    for _ in range(len(evidence) - 1):
        labellings = [(*labels, g) for labels in labellings for g in range(min(max(labels) + 2, problem.cells))]
    ranked = sorted(
        (best_statuses(problem, evidence, cost, groups_of(np.array(labels)), values), labels) for labels in labellings
    )
    return next(value for value, labels in ranked if realisable(points, labels))


def regression(problem, evidence, x, rows):
    """The least loss plus ridge on some rows and columns. Where the radius binds, ridge is added until it holds."""
    p, y = evidence.weight[rows], evidence.effect[rows]
    if not p.sum():
        return 0.0
    x, y = x[rows] - x[rows][p.argmax()], y - y[p.argmax()]
    x, y, root = x - p @ x / p.sum(), y - p @ y / p.sum(), np.sqrt(p / y.shape[1])[:, None]

    def fit(ridge):
        stacked = np.vstack([root * x, math.sqrt(ridge) * np.eye(x.shape[1])])
        return np.linalg.lstsq(stacked, np.vstack([root * y, np.zeros((x.shape[1], y.shape[1]))]), rcond=1e-11)[0]

    best = fit(problem.ridge)
    if np.linalg.norm(best) > problem.radius:
        power = brentq(lambda t: np.linalg.norm(fit(problem.ridge + math.exp(t))) - problem.radius, -70, 40, xtol=1e-13)
        best = fit(problem.ridge + math.exp(power))
    return p @ ((x @ best - y) ** 2 - evidence.variance[rows]).mean(axis=1) + problem.ridge * np.sum(best**2)


def best_linear(problem, evidence, cost):
    x, ranked = standardised(evidence.X), []
    terms = x.shape[1] if problem.max_terms is None else min(problem.max_terms, x.shape[1])
    block = np.unique(evidence.site, return_inverse=True)[1] if problem.abstain == "site" else np.arange(len(x))
    for chosen in itertools.product((0, 1), repeat=block.max() + 1):
        labels = np.array(chosen)[block]
        rows, rest = np.flatnonzero(labels), np.flatnonzero(1 - labels)
        if not 0 < len(rows) < problem.min_size and within_share(evidence, rest, problem.max_abstain_share):
            fits = (
                regression(problem, evidence, x[:, list(s)], rows)
                for s in itertools.combinations(range(x.shape[1]), terms)
            )
            ranked.append((abstaining(evidence, rest, cost) + (min(fits) if len(rows) else 0.0), tuple(labels)))
    plane = standardised(evidence.X[list(problem.abstain_on or evidence.X.columns)])
    return next(value for value, labels in sorted(ranked) if problem.abstain == "site" or separable(plane, labels))
