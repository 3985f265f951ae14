"""Seeded trees under constraints, and their optima by enumeration. The enumeration uses nothing of the library."""

import functools
import itertools
import math

import numpy as np
import pandas as pd
from brute_force import abstaining, predicting

import ignorance_opt as ig
from ignorance_opt import constraints as c

KINDS = "Monotone", "AbstainShare", "AbstainParity", "RootSplit", "NoSplit", "CovariateBudget", "Requires", "Together"
NUMBERS = ["a", "b", "m"]


def random_study(rng, types):
    """Few values, so that there are ties and duplicates. Some have missing cells, weightless types or a huge effect."""
    frame = pd.DataFrame(
        {name: 2.0 * rng.integers(size, size=types) for name, size in zip(NUMBERS, (4, 3, 2), strict=True)}
    )
    frame["kind"] = rng.permutation(np.resize(list("pqr"), types))
    if rng.random() < 0.4:
        frame.loc[rng.permutation(types)[:2], rng.choice(NUMBERS)] = np.nan
    effect = rng.normal(size=(types, rng.choice([1, 1, 2])))
    effect = effect.round() if rng.random() < 0.3 else effect
    if rng.random() < 0.2:
        effect[rng.integers(types)] = rng.choice([-1e7, 1e5])
    size = rng.integers(int(rng.random() > 0.25), 5, types)
    size[0] = 1
    site = pd.Series(rng.permutation(np.resize(["north", "south"], types)), name="site")
    return ig.Evidence(frame, effect, rng.uniform(0, 0.1, effect.shape), size, site)


def random_constraint(rng, kind):
    columns = rng.permutation([*NUMBERS, "kind"]).tolist()
    number, low = str(rng.choice(NUMBERS[:2] + NUMBERS)), int(rng.integers(4))
    wheres = {}, {"site": "north"}, {"kind": ["p", "q"]}, {number: (low, None)}, {"site": "south", number: (None, 3)}
    limits = {"at_most": 0.2}, {"at_most": 0.0}, {"at_least": 0.4}, {"at_least": 0.25, "at_most": 0.5}
    return {
        "Monotone": c.Monotone(number, bool(rng.random() < 0.5)),
        "AbstainShare": c.AbstainShare(wheres[rng.integers(5)], **limits[rng.integers(4)]),
        "AbstainParity": c.AbstainParity(str(rng.choice(["site", "kind", "m"])), within=rng.choice([0.0, 0.1, 0.3])),
        "RootSplit": c.RootSplit(columns[0]),
        "NoSplit": c.NoSplit(columns[0])
        if rng.random() < 0.4
        else c.NoSplit(number, (low, low + int(rng.integers(1, 5)))),
        "CovariateBudget": c.CovariateBudget(
            dict(zip(columns, (0.1, 0.2, 0.3), strict=False)), rng.choice([0, 0.25, 0.3])
        ),
        "Requires": c.Requires(*columns[:2]),
        "Together": c.Together(columns[: rng.integers(2, 4)]),
    }[kind]


def random_case(seed, kinds=None, depth=2, among=KINDS):
    """With no `kinds`, a mix of them, and some of the class's own limits."""
    rng = np.random.default_rng([seed, depth])
    evidence = random_study(rng, 10 if depth < 3 else 8)
    limits = {}
    if kinds is None:
        kinds = rng.choice([*among, *among[:1] * 3], rng.integers(2, 5))
        own = {"max_groups": 3, "max_abstain_share": 0.4, "max_covariates": 2, "max_site_abstain_share": 0.5}
        own |= {"min_abstain_size": 2, "category_splits": "sets"}
        limits = {name: value for name, value in own.items() if rng.random() < 0.2}
    constraints = [random_constraint(rng, kind) for kind in kinds]
    problem = ig.Tree(
        depth, "all", int(rng.integers(1, 3)), penalty=rng.choice([0, 1]), **limits, constraints=constraints
    )
    costs = np.full(len(evidence), rng.choice([0.1, 0.4, 0.4, 1.0, math.inf]))
    costs[: rng.integers(8) // 7] = math.inf
    return problem, evidence, costs


class Enumeration:
    """A leaf is a set of types with a set of rows, out of every row that the columns' values can make."""

    def __init__(self, problem, evidence, costs):
        self.problem, self.evidence, self.costs = problem, evidence, costs
        self.data = evidence.X.astype({"kind": object}).assign(site=evidence.site)
        frame = evidence.X.astype({"kind": object})
        fills = {name: frame[name].median() for name in NUMBERS}
        values = {name: sorted(set(frame[name].fillna(fills[name]))) for name in NUMBERS} | {"kind": list("pqr")}
        with_missing = (own + [np.nan] * int(frame[name].isna().any()) for name, own in values.items())
        rows = pd.DataFrame(itertools.product(*with_missing), columns=list(values))
        both = pd.concat([frame, rows])
        self.splits = [("kind", (both["kind"] == level).to_numpy()) for level in "pqr"]
        for name in NUMBERS:
            cuts = [low for low, high in itertools.pairwise(values[name]) if self.may_cut(name, low, high)]
            self.splits += [(name, (both[name].fillna(fills[name]) <= cut).to_numpy()) for cut in cuts]
            self.splits += [(name, both[name].isna().to_numpy())]
        barred = {item.column for item in self.of(c.NoSplit) if item.between is None}
        self.splits = [split for split in self.splits if split[0] not in barred]
        self.at_or_below = np.ones((len(rows), len(rows)), dtype=bool)
        for name, column in rows.items():
            own = column.to_numpy()
            related = (own[:, None] == own) | (column.isna().to_numpy()[:, None] & column.isna().to_numpy())
            for item in self.of(c.Monotone):
                if item.column == name:
                    related |= own[:, None] < own if item.increasing else own[:, None] > own
            self.at_or_below &= related
        self.everything = np.ones(len(both), dtype=bool).tobytes()
        self.leaf, self.least, self.reversed = map(functools.cache, (self.leaf, self.least, self.reversed))

    def of(self, kind):
        return [item for item in self.problem.constraints if isinstance(item, kind)]

    def may_cut(self, name, low, high):
        ranges = [item.between for item in self.of(c.NoSplit) if item.column == name and item.between]
        return any(not any(a <= cut < b for a, b in ranges) for cut in np.arange(low, high, 0.25))

    def types(self, box):
        return np.flatnonzero(np.frombuffer(box, bool)[: len(self.evidence)])

    def leaf(self, box):
        types, problem = self.types(box), self.problem
        abstains = abstaining(self.evidence, types, self.costs) if len(types) >= problem.min_abstain_size else math.inf
        return predicting(self.evidence, types, problem.min_size, problem.penalty), abstains

    def halves(self, box):
        for name, left in self.splits:
            sides = [(np.frombuffer(box, bool) & side).tobytes() for side in (left, ~left)]
            if all(len(self.types(side)) for side in sides):
                yield name, *sides

    def least(self, box, depth):
        below = (self.least(one, depth - 1) + self.least(other, depth - 1) for _, one, other in self.halves(box))
        return min(*self.leaf(box), *(below if depth else ()))

    def trees(self, box, depth, cutoff):
        """Each that is monotone and scores under the cutoff: its score, root, columns, and leaves of each status."""
        predicts, abstains = self.leaf(box)
        found = [(predicts, None, frozenset(), (box,), ()), (abstains, None, frozenset(), (), (box,))]
        for name, one, other in self.halves(box) if depth else ():
            least = self.least(one, depth - 1), self.least(other, depth - 1)
            if sum(least) < cutoff:
                rights = self.trees(other, depth - 1, cutoff - least[0])
                found += [
                    (a[0] + b[0], name, a[2] | b[2] | {name}, a[3] + b[3], a[4] + b[4])
                    for a in self.trees(one, depth - 1, cutoff - least[1])
                    for b in rights
                    if a[0] + b[0] < cutoff
                    and not any(self.reversed(s, t) or self.reversed(t, s) for s in a[3] for t in b[3])
                ]
        return [tree for tree in found if tree[0] < cutoff]

    def reversed(self, first, second):
        means = []
        for types in map(self.types, (first, second)):
            weight = self.evidence.weight[types]
            means.append(np.average(self.evidence.effect[types], axis=0, weights=weight if weight.any() else None))
        rows = (np.frombuffer(box, bool)[len(self.evidence) :] for box in (first, second))
        return (means[0] > means[1] + 1e-9).any() and self.at_or_below[np.ix_(*rows)].any()

    def shares_allow(self, abstains):
        weight, problem = self.evidence.weight, self.problem

        def shares(groups):
            return [weight @ (own & abstains) / (weight @ own) for own in map(np.asarray, groups) if weight @ own]

        def groups_of(name):
            return [own == code for own in [pd.factorize(self.data[name])[0]] for code in set(own)]

        limits = [([np.ones(len(weight), bool)], 0, problem.max_abstain_share)]
        limits += [(groups_of("site"), 0, problem.max_site_abstain_share)]
        for item in self.of(c.AbstainShare):
            members = np.ones(len(weight), bool)
            for name, wanted in item.where.items():
                if isinstance(wanted, tuple):
                    members &= self.data[name].between(wanted[0] or -1, wanted[1] or 99).to_numpy()
                else:
                    members &= self.data[name].isin(np.atleast_1d(wanted)).to_numpy()
            limits.append(([members], item.at_least or 0, item.at_most))
        within = all(
            low - 1e-9 <= share <= (1 if high is None else high) + 1e-9
            for own, low, high in limits
            for share in shares(own)
        )
        return within and all(
            np.ptp(shares(groups_of(item.column))) <= item.within + 1e-9 for item in self.of(c.AbstainParity)
        )

    def columns_allow(self, root, used):
        return (
            len(used) <= (self.problem.max_covariates or 99)
            and all(root == item.column for item in self.of(c.RootSplit))
            and all(
                sum(item.costs.get(name, 0) for name in used) <= item.at_most + 1e-12
                for item in self.of(c.CovariateBudget)
            )
            and all(item.other in used or item.column not in used for item in self.of(c.Requires))
            and all(len(used & set(item.columns)) in (0, len(item.columns)) for item in self.of(c.Together))
        )

    def best(self, cutoff=math.inf):
        """The optimum, if it is under the cutoff."""
        allows = functools.cache(lambda types: self.shares_allow(np.isin(np.arange(len(self.evidence)), list(types))))
        for score, root, used, predicts, abstains in sorted(
            self.trees(self.everything, self.problem.depth, cutoff), key=lambda t: t[0]
        ):
            abstained = frozenset(i for box in abstains for i in self.types(box).tolist())
            if (
                len(predicts) <= (self.problem.max_groups or 99)
                and self.columns_allow(root, used)
                and allows(abstained)
            ):
                return score
        return math.inf
