"""Linear rules under declared constraints, on every route, against an enumeration that shares no code with them."""

import functools
import itertools
import json
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from brute_force import abstaining, sides, within_share
from instances import MIP_SOLVERS, assert_proves, exhaustive_if, random_cost, seeds, slow_if

import ignorance_opt as ig
from ignorance_opt import constraints as c
from ignorance_opt.core.instance import Instance
from ignorance_opt.linear import shortlist, tractability
from ignorance_opt.linear.evaluator import RegionEvaluator
from ignorance_opt.linear.fitting import Moments, Regression
from ignorance_opt.linear.supports import search
from ignorance_opt.search.monitor import Monitor

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
KINDS = "sign", "budget", "requires", "together", "share", "parity"


def study(seed, types, numbers, sites):
    """x0 and x1 are complete. By turns there are ties, twins, a constant, missing cells, no weight and an outlier."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(types, numbers)) + rng.uniform(0, 1) * rng.normal(size=(types, 1))
    x = x.round() if seed % 3 == 1 else x.round(2)
    x[:3, :2] = [[0, 0], [1, 0], [0, 1]]
    x[:, -1] = {2: x[:, 0], 5: 1.0}.get(seed % 7, x[:, -1])
    frame = pd.DataFrame(x).add_prefix("x").assign(kind=np.array(["a", "b", "c"])[rng.permutation(types) % 3])
    effect = x @ rng.normal(0, 0.4, (numbers, 1 + (seed % 4 == 2))) + 0.6 * (frame[["kind"]] == "b").to_numpy()
    effect += (0.1 + 1.5 * (x[:, :1] > 0.7)) * rng.normal(size=effect.shape)
    effect[1] += 1e4 * (seed % 11 == 10)
    frame.loc[: 2 if seed % 5 == 3 else -1, "x2"] = np.nan
    size = rng.integers(1, 12, types) * (np.arange(types) != (4 if seed % 6 == 4 else -1))
    site = [f"s{k}" for k in rng.permutation(types) % sites]
    return ig.Evidence(frame, effect.round(2), rng.uniform(0.02, 0.1, effect.shape), size, site)


def drawn(kind, rng, columns):
    one, other, third = rng.permutation(columns)[:3].tolist()
    if kind == "sign":
        return [c.Monotone(name, bool(rng.integers(2))) for name in rng.choice(columns[:-1], 3).tolist()]
    if kind == "budget":
        return [c.CovariateBudget({name: int(rng.integers(4)) for name in columns}, int(rng.integers(6)))]
    if kind == "requires":
        return [c.Requires(one, other), c.Requires(*rng.permutation(columns)[:2].tolist())]
    if kind == "together":
        return [c.Together([one, other, third][: rng.integers(2, 4)])]
    if kind == "parity":
        return [c.AbstainParity("kind", rng.choice([0.0, 0.15, 0.3]))]
    low, high = np.sort(rng.uniform(0, 0.8, 2))
    limits = [{"at_least": low}, {"at_most": low}, {"at_least": low, "at_most": high}][rng.integers(3)]
    return [c.AbstainShare({"kind": ["a", "b"][: rng.integers(1, 3)]}, **limits)]


@functools.cache
def case(seed, abstain, types=12, numbers=3, sites=4):
    """Each kind alone and then three random mixes, with the optimum."""
    evidence, rng = study(seed, types, numbers, sites), np.random.default_rng([seed, 1])
    kinds = KINDS[seed % 9 : seed % 9 + 1] or rng.choice(KINDS, rng.integers(2, 6))
    problem = ig.SparseLinear(
        [1, 2, 2, 3, None][rng.integers(5)],
        abstain,
        None if abstain == "site" else ["x0", "x1"],
        min_size=int(rng.integers(1, 7)),
        radius=rng.choice([20.0, 20.0, 0.3]),
        ridge=rng.choice([0.0, 0.0, 0.05]),
        max_abstain_share=[None, None, 0.4][rng.integers(3)],
        constraints=[item for kind in kinds for item in drawn(kind, rng, list(evidence.X))],
    )
    cost, costs = random_cost(seed, evidence)
    return problem, evidence, cost, optimum(problem, evidence, costs)


def terms_of(problem, evidence):
    """The standardised terms, each one's column, and the signs that each one's slopes must have."""
    design, features = Instance(ig.SparseLinear(), evidence, 1.0).design, evidence.encoding.features
    columns = [evidence.encoding.names[features[term.feature].covariate] for term in design.terms]
    orders = [item for item in problem.constraints if isinstance(item, c.Monotone)]
    names = design.names(evidence.encoding)
    signs = [[1 if item.increasing else -1 for item in orders if item.column == name] for name in names]
    return design.apply(evidence.matrix), columns, signs


def keeps_columns(item, used):
    if isinstance(item, c.CovariateBudget):
        return sum(item.costs.get(name, 0) for name in used) <= item.at_most
    if isinstance(item, c.Requires):
        return item.column not in used or item.other in used
    return not isinstance(item, c.Together) or len({name in used for name in item.columns}) == 1


def keeps_shares(item, evidence, abstains):
    def share(levels):
        weight = evidence.weight * evidence.X["kind"].isin(levels).to_numpy()
        return weight @ abstains / weight.sum()

    if isinstance(item, c.AbstainShare):
        most = 1 if item.at_most is None else item.at_most
        return (item.at_least or 0) - 1e-9 <= share(item.where["kind"]) <= most + 1e-9
    return not isinstance(item, c.AbstainParity) or np.ptp([share([k]) for k in "abc"]) <= item.within + 1e-9


def largest_supports(problem, columns):
    sizes = range(1 + (len(columns) if problem.max_terms is None else problem.max_terms))
    every = (set(terms) for size in sizes for terms in itertools.combinations(range(len(columns)), size))
    kept = [s for s in every if all(keeps_columns(item, {columns[j] for j in s}) for item in problem.constraints)]
    return [sorted(s) for s in kept if not any(s < other for other in kept)]


def signed_loss(problem, evidence, x, signs, rows, cutoff=math.inf):
    """For each outcome, the best of the fits that drop some signed terms and give the others their signs.

    A loss that reaches the cutoff may be understated.
    """
    p, y = evidence.weight[rows], evidence.effect[rows]
    if not p.sum():
        return 0.0
    x, y, root = x[rows] - x[rows][p.argmax()], y - y[p.argmax()], np.sqrt(p / y.shape[1])[:, None]
    x, y = root * (x - p @ x / p.sum()), root * (y - p @ y / p.sum())
    faces = list(itertools.product(*([True, False][: 1 + bool(own)] for own in signs)))

    def fit(ridge):
        stacked = np.vstack([x, math.sqrt(ridge) * np.eye(len(signs))])
        target = np.vstack([y, np.zeros((len(signs), y.shape[1]))])
        best, least = np.zeros((len(signs), y.shape[1])), (y**2).sum(axis=0)
        for face in map(np.flatnonzero, faces):
            slopes = np.zeros(best.shape)
            slopes[face] = np.linalg.lstsq(stacked[:, face], target, rcond=1e-11)[0]
            error = ((stacked @ slopes - target) ** 2).sum(axis=0)
            better = np.all([error < least, *(s * slopes[j] >= 0 for j in face for s in signs[j])], axis=0)
            best[:, better], least[better] = slopes[:, better], error[better]
        return best

    def loss(slopes, more=0.0):
        penalty = (problem.ridge + more) * np.sum(slopes**2) - more * problem.radius**2
        return np.sum((x @ slopes - y) ** 2) + penalty - p @ evidence.variance[rows].mean(axis=1)

    if np.linalg.norm(slopes := fit(problem.ridge)) <= problem.radius or loss(slopes) >= cutoff:
        return loss(slopes)
    low, high = -35.0, 20.0
    for _ in range(24):  # The dual is flat at its maximum, so a rough multiplier gives an exact loss.
        slopes = fit(problem.ridge + math.exp(middle := (low + high) / 2))
        if loss(slopes, math.exp(middle)) >= cutoff:
            break
        low, high = (middle, high) if np.linalg.norm(slopes) > problem.radius else (low, middle)
    return loss(slopes, math.exp(middle))


def optimum(problem, evidence, costs):
    x, columns, signs = terms_of(problem, evidence)
    supports, best = largest_supports(problem, columns), math.inf
    if problem.abstain == "site":
        names, site = np.unique(evidence.site, return_inverse=True)
        regions = np.array(list(itertools.product((False, True), repeat=len(names))))[:, site]
    else:
        regions = sides(evidence.X[["x0", "x1"]])
    for abstains in sorted(regions, key=np.count_nonzero):
        rows, rest = np.flatnonzero(~abstains), np.flatnonzero(abstains)
        if 0 < len(rows) < problem.min_size or not within_share(evidence, rest, problem.max_abstain_share):
            continue
        paid, noise = abstaining(evidence, rest, costs), evidence.weight[rows] @ evidence.variance[rows].mean(axis=1)
        if paid - noise < best and all(keeps_shares(item, evidence, abstains) for item in problem.constraints):
            for s in supports:
                own = signed_loss(problem, evidence, x[:, s], [signs[j] for j in s], rows, best - paid)
                best = min(best, paid + own)
    return best


def assert_searched(problem, evidence, cost, best, start=False):
    instance = Instance(problem, evidence, cost)
    monitor, part = Monitor(instance, gap=1e-7), instance.model_class.search_part
    if start:
        part.heuristic(instance, monitor, "auto")
    part.exact(instance, monitor)
    if math.isinf(best):
        assert monitor.exhausted
        return
    scale = best + instance.noise + 1e-3
    assert abs(instance.objective(monitor.rule) - best) <= 2e-7 * scale
    assert -1e-4 * scale <= instance.to_objective(monitor.bound) - best <= 1e-8 * scale


@pytest.mark.parametrize("seed", seeds(180, quick=9))
@pytest.mark.parametrize("abstain", slow_if(["site", "halfspace"], lambda abstain: abstain != "site"))
def test_listed_supports(seed, abstain):
    assert_searched(*case(seed, abstain), start=seed % 2)


@pytest.mark.parametrize("seed", seeds(90, quick=4))
@pytest.mark.parametrize("kind", slow_if(["sites", "dense", "shortlist"], lambda kind: kind != "sites"))
def test_the_searches_for_many_terms(seed, kind, monkeypatch):
    monkeypatch.setattr(tractability, "_FEW_SUPPORTS", 0)
    monkeypatch.setattr(tractability, "_MOST_SUPPORTS" if kind == "dense" else "_FEW_POINTS", 0)
    monkeypatch.setattr(shortlist, "_MOST_SUPPORTS", 3 + seed % 3)
    monkeypatch.setattr(shortlist, "_WIDTH", 3)
    assert_searched(*case(seed, "site" if kind == "sites" else "halfspace"))


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(18))
def test_two_batches_of_sites(seed, monkeypatch):
    problem, evidence, cost, best = case(seed, "site", 27, 3, 9)
    assert_proves(ig.solve(problem, evidence, cost, "scip", "batches", reduce=bool(seed % 2)), best)
    monkeypatch.setattr(tractability, "_FEW_SUPPORTS", 0)
    assert_searched(problem, evidence, cost, best)


@pytest.mark.parametrize("seed", seeds(150, quick=4))
def test_the_search_over_terms_and_its_leading_supports(seed, monkeypatch):
    evidence, rng = study(seed, [40, 40, 9][seed % 3], 8, 1), np.random.default_rng([seed, 2])
    declared = [item for kind in rng.choice(KINDS[:4], 1 + seed % 5) for item in drawn(kind, rng, list(evidence.X))]
    limits = {"radius": rng.choice([50.0, 0.5]), "ridge": rng.choice([0.0, 0.05]), "constraints": declared}
    problem = ig.SparseLinear(int(rng.integers(2, 5)), **limits)
    instance, (x, columns, signs) = Instance(problem, evidence, math.inf), terms_of(problem, evidence)
    rows, regression = np.arange(len(x)), Regression(instance)
    supports = largest_supports(problem, columns)
    assert sorted([j for j in row if j >= 0] for row in regression.supports().tolist()) == sorted(supports)

    losses = [signed_loss(problem, evidence, x[:, s], [signs[j] for j in s], rows) for s in supports]
    errors = (np.array(losses) + instance.noise) / instance.unit
    moments = Moments(regression, rows >= 0, precise=True)
    monkeypatch.setattr(search, "_MOST_REFITS", 1)
    for work in search.sweep_work, lambda *_: math.inf:
        monkeypatch.setattr(search, "sweep_work", work)
        found = search.SupportSearch(moments, start=supports[errors.argmax()])
        while not found.done:
            assert found.lower_bound <= errors.min() * (1 + 1e-7)
            found.run(found.work + 1)
        assert [found.best.error, found.lower_bound] == pytest.approx([errors.min()] * 2, rel=1e-6)

        leading = search.SupportSearch(moments, np.median(errors) * 1.01, most=4).run()
        bounds = [(set(row) - {-1}, bound) for row, bound in zip(leading.supports, leading.lower_bounds, strict=True)]
        for support, error in zip(supports, errors, strict=True):
            assert min([leading.rest, *(bound for row, bound in bounds if row >= set(support))]) <= error * (1 + 1e-7)


ROUTES = [(name, False) for name in ("strong", "bigm", "perspective", "lazy")] + [("strong", True), ("lazy", True)]


@pytest.mark.slow
@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("seed", exhaustive_if(range(108), lambda seed: seed not in (6, 7, 8, 15, 16, 17)))
def test_the_models(seed, solver):
    """`lazy` stands for `boxes` or `batches`."""
    abstain = "site" if seed // 9 % 2 == seed % 2 else "halfspace"
    problem, evidence, cost, best = case(seed, abstain)
    name, reduce = ROUTES[(seed + seed // 18) % len(ROUTES)]
    name = name.replace("lazy", "batches" if abstain == "site" else "boxes")
    start = "auto" if seed // 3 % 2 else None
    assert_proves(ig.solve(problem, evidence, cost, solver, name, start, reduce=reduce), best)


def falling(*declared, **limits):
    """The effect rises with a, and falls with b."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 3)), columns=list("abc"))
    evidence = ig.Evidence(frame, frame["a"] - 0.5 * frame["b"] + rng.normal(0, 0.1, 60), np.full(60, 0.01))
    return ig.SparseLinear(2, abstain_on=["a", "c"], constraints=declared, **limits), evidence


def test_a_required_term_may_be_zero(tmp_path):
    problem, evidence = falling(c.Requires("a", "b"), c.Monotone("b"))
    result = ig.solve(problem, evidence, math.inf)
    rule = result.rule
    assert rule.zero_terms == (1,) and rule.coefficients.loc["b"].item() == 0
    assert rule.equations()[0].endswith("* a + 0 * b")
    assert [item.names for item in rule.model_class.inference_part.estimands(rule)] == [["intercept", "a"]]
    result.save(path := tmp_path / "result.json")
    assert json.loads(path.read_text())["rule"]["zero_terms"] == [1] and ig.load(path).rule.zero_terms == (1,)
    assert rule.model_class.adopt(Instance(falling()[0], evidence, 1.0), rule).zero_terms == ()

    built = ig.build(problem, evidence, math.inf, "strong")
    assert {"monotone", "requires", "uses"} <= set(built.model.component_map())
    assert_proves(built.solve(), result.objective)


def test_a_start_is_repaired_and_the_shortest_limit_gives_a_rule():
    share = c.AbstainShare({"b": (0, None)}, at_least=0.3)
    problem, evidence = falling(c.Monotone("b"), c.CovariateBudget({"a": 2}, 1), share, max_abstain_share=0.5)
    start = ig.solve(*falling(), 1.0).rule
    repaired = ig.solve(problem, evidence, 1.0, warm_start=start, time_limit=1e-6)
    assert repaired.start.source == "user, repaired" and "a" not in repaired.rule.coefficients.index
    assert 0 < ig.solve(problem, evidence, 1.0, time_limit=1e-6).rule.abstains(evidence).mean() <= 0.5


@pytest.mark.slow
def test_shares_that_no_halfspace_meets_are_infeasible():
    ends = c.AbstainShare({"a": (None, -0.5)}, at_least=1), c.AbstainShare({"a": (0.5, None)}, at_least=1)
    result = ig.solve(*falling(c.Monotone("b"), *ends, max_abstain_share=0.8), 1.0)
    assert result.status == "infeasible" and "AbstainShare" in result.message and "Monotone" not in result.message


def test_signs_are_in_the_bound_of_the_boundary_search(monkeypatch):
    """Without them, hundreds of regions would seem better than the best, and each would have to be fitted."""
    decided, decide = [], RegionEvaluator.decide
    monkeypatch.setattr(RegionEvaluator, "decide", lambda *arguments: decided.append(1) or decide(*arguments))
    instance = Instance(*falling(c.Monotone("b"), max_abstain_share=0.3), 0.5)
    instance.model_class.search_part.exact(instance, monitor := Monitor(instance))
    assert monitor.closed and len(decided) < 60


@pytest.mark.slow
def test_a_users_row_on_the_columns_in_use():
    built = ig.build(*falling(), math.inf, "strong")
    built.model.mine = pyo.Constraint(expr=built.uses("a") + built.uses("b") <= 1)
    same = ig.solve(*falling(c.CovariateBudget({"a": 1, "b": 1}, 1)), math.inf)
    assert_proves(built.solve(), same.objective)
