"""Seeded hard evidence with limits on abstention, and a test of those limits that owes nothing to the library's."""

import itertools
import math

import numpy as np
import pandas as pd
from brute_force import abstaining, predicting
from instances import random_cost

from ignorance_opt import constraints as c


def hard_evidence(seed, types, columns, values, outcomes=1, sites=3):
    """By the seed it has tied effects, types with no weight, or a huge outlier. Scores are tied in all."""
    rng = np.random.default_rng([seed, 1])
    frame = pd.DataFrame(rng.integers(values, size=(types, columns)) / values).add_prefix("x")
    effect = (0.5 * frame[["x0"]].to_numpy() + rng.normal(0, 0.5, (types, outcomes))).round(2)
    weight = rng.integers(1, 12, types)
    if rng.random() < 0.3:
        effect, weight = rng.integers(1, 4, effect.shape) / 10, np.ones(types)
    if rng.random() < 0.3:
        weight[rng.permutation(types)[: types // 3]] = 0
    if rng.random() < 0.2:
        effect[weight.argmax()] *= 1e7
    site = [f"s{k}" for k in rng.permutation(types) % sites]
    return frame, effect, rng.uniform(0, 0.01, effect.shape), weight, site


def costs_for(seed, evidence):
    return (0.005, np.full(len(evidence), 0.005)) if seed % 5 == 0 else random_cost(seed, evidence)


def random_limits(seed):
    """One or two, of which many allow no constant rule, and some no rule at all."""
    rng = np.random.default_rng([seed, 2])
    low = float(rng.choice([0.1, 0.25, 0.5]))
    kinds = [
        c.AbstainShare({"site": "s0"}, at_most=low),
        c.AbstainShare({"x0": (0.4, None)}, at_least=low),
        c.AbstainShare({}, at_least=low, at_most=low + float(rng.choice([0.05, 0.3]))),
        c.AbstainShare({"site": ["s1", "s2"]}, at_least=low, at_most=low + 0.25),
        c.AbstainParity("site", within=float(rng.choice([0.0, 0.2, 0.5]))),
    ]
    return [kinds[k] for k in rng.permutation(len(kinds))[: rng.integers(1, 3)]]


def within_limits(problem, evidence, abstains):
    def share(members):
        weight = evidence.weight[members]
        return weight @ abstains[members] / weight.sum() if weight.sum() else math.nan

    if share(slice(None)) > (getattr(problem, "max_abstain_share", None) or 1) + 1e-9:
        return False
    for limit in problem.constraints:
        if isinstance(limit, c.AbstainParity):
            shares = [share(evidence.site == site) for site in set(evidence.site)]
            if np.nanmax(shares) - np.nanmin(shares) > limit.within + 1e-9:
                return False
        elif isinstance(limit, c.AbstainShare):
            members = np.isin(evidence.site, limit.where.get("site", evidence.site))
            if "x0" in limit.where:
                members &= evidence.X["x0"].to_numpy() >= limit.where["x0"][0]
            if share(members) > (limit.at_most or 1) + 1e-9 or share(members) < (limit.at_least or 0) - 1e-9:
                return False
    return True


def statuses_of(problem, evidence, costs, cells):
    """The objective and the predicting cells of each way to give statuses that the problem's sizes allow."""
    values = [
        (
            abstaining(evidence, rows, costs) if len(rows) >= getattr(problem, "min_abstain_size", 1) else math.inf,
            predicting(evidence, rows, problem.min_size),
        )
        for rows in cells
    ]
    for statuses in itertools.product((0, 1), repeat=len(cells)):
        total = sum(pair[status] for pair, status in zip(values, statuses, strict=True))
        groups = list(itertools.compress(cells, statuses))
        if total < math.inf and len(groups) <= getattr(problem, "max_groups", len(cells)):
            yield total, groups


def abstained(evidence, groups):
    return ~np.isin(np.arange(len(evidence)), np.concatenate([[], *groups]))
