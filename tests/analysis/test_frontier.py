"""The cost frontier, against the lower envelope of the lines of all rules."""

import dataclasses
import functools
import itertools
import json
import math
import warnings
from types import SimpleNamespace

import brute_force
import numpy as np
import pandas as pd
import pytest
from instances import exhaustive_if, random_evidence, seeds, trial, types_of

import ignorance_opt as ig
from ignorance_opt.analysis import cost_search
from ignorance_opt.analysis.envelope import Floor, Line, Scale, lower_envelope
from ignorance_opt.cli.main import run
from ignorance_opt.constraints import AbstainShare
from ignorance_opt.core.instance import Instance, PartBounds
from ignorance_opt.engine.events import Bound, Ended, Incumbent
from ignorance_opt.extend import Algorithm, Grid, Refusal
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.contract import Stop
from ignorance_opt.tree.search.methods import exact_tree
from ignorance_opt.tree.search.sums import Sums

EVIDENCE = random_evidence(1, 24)
TREE = ig.Tree(2, 3, min_size=2)
pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


# Every rule, as the types that it abstains on and what it pays for the others.


def tree_rules(problem, evidence):
    sides = [(values <= value).to_numpy() for _, values in evidence.X.items() for value in values.unique()]

    @functools.cache
    def subtrees(rows, depth):
        members = np.array(rows)
        found = {(): brute_force.predicting(evidence, members, problem.min_size, problem.penalty), rows: 0.0}
        for left in sides if depth else ():
            if left[members].any() and not left[members].all():
                halves = (subtrees(tuple(members[left[members] == side]), depth - 1).items() for side in (True, False))
                for (a, one), (b, other) in itertools.product(*halves):
                    both = tuple(sorted(a + b))
                    found[both] = min(found.get(both, math.inf), one + other)
        return found

    return subtrees(tuple(range(len(evidence))), problem.depth).items()


def rules_of_cells(problem, evidence, labellings):
    for labels in labellings:
        cells = brute_force.groups_of(labels)
        paid = [brute_force.predicting(evidence, rows, problem.min_size) for rows in cells]
        for predicts in itertools.product((False, True), repeat=len(cells)):
            if sum(predicts) <= getattr(problem, "max_groups", 2):
                abstained = [i for rows, status in zip(cells, predicts, strict=True) if not status for i in rows]
                yield abstained, sum(itertools.compress(paid, predicts))


def interval_rules(problem, evidence):
    scores = evidence.X[problem.score].to_numpy()
    cuts = np.unique(scores)[:-1]
    chosen = (some for count in range(len(cuts) + 1) for some in itertools.combinations(cuts, count))
    return rules_of_cells(problem, evidence, (np.searchsorted(some, scores) for some in chosen))


def linear_rules(problem, evidence):
    x, site = brute_force.standardised(evidence.X), np.unique(evidence.site, return_inverse=True)[1]
    by_site = [np.array(chosen)[site] for chosen in itertools.product((False, True), repeat=site.max() + 1)]
    for predicts in by_site if problem.abstain == "site" else brute_force.sides(evidence.X):
        rows = np.flatnonzero(predicts)
        if not 0 < len(rows) < problem.min_size:
            fits = [brute_force.regression(problem, evidence, x[:, [j]], rows) if len(rows) else 0.0 for j in (0, 1)]
            yield np.flatnonzero(~predicts), min(fits)


CLASSES = {
    "tree": (ig.Tree(3, "all", min_size=2), tree_rules),
    "plain-tree": (ig.Tree(3, "all", min_size=1, penalty=0), tree_rules),
    "intervals": (ig.Intervals("x1", 2, min_size=2), interval_rules),
    "gmeans": (ig.GMeans(2, min_size=2), lambda *both: rules_of_cells(*both, brute_force.sides(both[1].X))),
    "sites": (ig.SparseLinear(1, "site", min_size=2, radius=50, ridge=0.01), linear_rules),
    "halfspace": (ig.SparseLinear(1, min_size=2, radius=50), linear_rules),
}


def case(seed):
    """Evidence with ties and duplicates, a cost, and each type's cost at the multiple 1."""
    evidence = random_evidence(seed, 11, outcomes=1 + seed % 2, values=5, sites=4)
    effect, size, rng = evidence.effect.copy(), evidence.size.copy(), np.random.default_rng(seed)
    effect[3] += 1e6 * (seed % 5 == 3)
    size[5] *= seed % 7 != 4
    evidence = ig.Evidence(evidence.X, effect, evidence.variance * (1 + 9 * (seed % 3 == 2)), size, evidence.site)
    if seed % 3 == 2:
        return evidence, ig.FollowUp(3), evidence.variance.mean(axis=1)
    base = rng.choice([0.0, 0.1, 0.4, math.inf], 11, p=[0.2, 0.4, 0.3, 0.1]) if seed % 3 else np.full(11, 0.15)
    return evidence, base if seed % 3 else 0.15, base


def lines_of(rules, evidence, base, least=0.0, most=1.0):
    """Intercepts and slopes."""
    lines = [
        (paid, brute_force.abstaining(evidence, list(rows), base))
        for rows, paid in rules
        if least - 1e-9 <= evidence.weight[list(rows)].sum() <= most + 1e-9
    ]
    return np.array([line for line in lines if math.isfinite(sum(line))]).reshape(-1, 2).T


def true_breakpoints(intercepts, slopes, last):
    """Walk along the lowest line, and at each crossing take the flattest of those that meet there."""
    tied, found = np.isclose(intercepts, intercepts.min(), rtol=1e-11, atol=1e-14), []
    while True:
        k = np.flatnonzero(tied)[slopes[tied].argmin()]
        flatter = slopes < slopes[k] * (1 - 1e-11)
        crossings = np.where(flatter, (intercepts - intercepts[k]) / np.where(flatter, slopes[k] - slopes, 1), np.inf)
        if crossings.min() >= last:
            return found
        found.append(crossings.min())
        tied = crossings <= crossings.min() * (1 + 1e-11)


def assert_is_envelope(found, intercepts, slopes, noise, follow_up=False):
    assert found.status == "optimal" and found.table["proven"].all(), found.message
    expected = true_breakpoints(intercepts, slopes, 1 if follow_up else math.inf)
    ours = sorted(1 / (m + 1) if follow_up else m for m in found.breakpoints)
    if intercepts.max() < 1e6:  # Beside a huge error, a rule may gain less than the gap.
        assert ours == pytest.approx(expected, rel=1e-7)
    ends = sorted([0.0, *ours, *expected, 1.0 if follow_up else 1e30])
    for multiple in [*ends, *((a + b) / 2 for a, b in itertools.pairwise(ends))]:
        result = found.at((1 / multiple - 1 if multiple else math.inf) if follow_up else multiple)
        optimum = (intercepts + multiple * slopes).min()
        assert result.status == "optimal" and result.gap == 0 and result.bound == result.objective
        assert result.objective + noise == pytest.approx(optimum + noise, rel=3e-9, abs=1e-12)
    assert found.table.iloc[0, 0] == 0 and found.table.iloc[-1, 1] == math.inf
    assert found.table.iloc[:-1, 1].tolist() == found.breakpoints == sorted(set(found.breakpoints))


def noise_of(evidence):
    return evidence.weight @ evidence.variance.mean(axis=1)


def cases(names, count, quick):
    """The first seeds of the first class, and one other seed of each class after it, are always run."""
    chosen = {f"{names[0]}-{seed}" for seed in range(quick)} | {f"{name}-{k % quick}" for k, name in enumerate(names)}
    return exhaustive_if([f"{name}-{seed}" for name in names for seed in range(count)], lambda one: one not in chosen)


@pytest.mark.parametrize("which", cases(["tree", "intervals", "plain-tree"], 30, 5))
def test_trees_and_intervals_against_enumeration(which):
    check_against_enumeration(which)


@pytest.mark.slow
@pytest.mark.parametrize("which", cases(["gmeans", "sites", "halfspace"], 30, 1))
def test_cells_and_linear_rules_against_enumeration(which):
    check_against_enumeration(which)


def check_against_enumeration(which):
    name, _, seed = which.rpartition("-")
    (problem, rules), (evidence, cost, base) = CLASSES[name], case(int(seed))
    found = ig.frontier(problem, evidence, cost, threads=1 + int(seed) % 2)
    lines = lines_of(rules(problem, evidence), evidence, base)
    assert_is_envelope(found, *lines, noise_of(evidence), isinstance(cost, ig.FollowUp))


@pytest.mark.slow
@pytest.mark.parametrize("which", cases(["tree", "intervals", "gmeans", "sites", "halfspace"], 12, 1))
def test_when_abstention_is_forced(which):
    name, _, seed = which.rpartition("-")
    (problem, rules), (evidence, cost, base) = CLASSES[name], case(int(seed))
    problem = dataclasses.replace(problem, constraints=[AbstainShare({}, at_least=0.2, at_most=0.7)])
    found = ig.frontier(problem, evidence, cost, threads=1)
    lines = lines_of(rules(problem, evidence), evidence, base, 0.2, 0.7)
    if not lines.size:
        assert found.status == "infeasible"
        return
    assert_is_envelope(found, *lines, noise_of(evidence), isinstance(cost, ig.FollowUp))
    if not isinstance(cost, ig.FollowUp):
        assert found.table["slope"].iloc[-1] == pytest.approx(lines[1].min())


@pytest.mark.slow
@pytest.mark.parametrize("which", cases(["highs", "scip"], 6, 1))
def test_on_a_solver(which):
    solver, seed = which.split("-")
    problem, (evidence, cost, base) = ig.Tree(2, "all", min_size=2, max_abstain_share=0.5), case(int(seed))
    found = ig.frontier(problem, evidence, cost, solver=solver, threads=1)
    lines = lines_of(tree_rules(problem, evidence), evidence, base, most=0.5)
    assert_is_envelope(found, *lines, noise_of(evidence), isinstance(cost, ig.FollowUp))
    assert set(found.fits["solver"]) == {solver}


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(12, 1))
def test_bounds_that_pass_from_solve_to_solve_lose_no_tree(seed):
    evidence = random_evidence(seed, 90, 3, category=True)
    problem = ig.Tree(3 + seed % 2, 5, 1 + seed % 3, 1 + seed % 2, seed % 3, max_groups=[None, 3][seed % 4 < 2])
    cost = np.random.default_rng(seed).choice([0.0, 0.1, 0.4, math.inf], 90, p=[0.1, 0.5, 0.37, 0.03])
    found = ig.frontier(problem, evidence, cost)
    for multiple in found.breakpoints:
        alone = ig.solve(problem, evidence, multiple * cost, gap=0)
        assert found.at(multiple).objective == pytest.approx(alone.objective, rel=1e-9)
    assert found.status == "optimal" and len(found) > 3


def test_those_bounds_spare_most_root_splits():

    def bounds_after(cost, before):
        instance, parts = Instance(ig.Tree(3, 6, min_size=2), random_evidence(0, 60), cost), PartBounds(before)
        exact_tree(Sums(Grid(instance)), Monitor(instance), parts)
        return parts.values

    low, true = bounds_after(0.1, None), bounds_after(0.11, None)
    raised = ~np.isclose(bounds_after(0.11, low), low, rtol=1e-9)
    assert (low <= true + 1e-12).all() and 0 < raised.any(axis=(1, 2)).sum() < len(low) / 2


@pytest.fixture(scope="module")
def exact():
    return ig.frontier(TREE, EVIDENCE, 0.1)


def test_at_is_what_solve_gives_and_solves_nothing(exact, monkeypatch, tmp_path):
    by_size = ig.frontier(TREE, EVIDENCE, ig.FollowUp(9))
    monkeypatch.setattr(cost_search, "run", None)
    ends = (exact.at(math.inf), math.inf), (by_size.at(math.inf), 0)
    for result, cost in (exact.at(2), 0.2), (by_size.at(2.5), ig.FollowUp(2.5)), *ends:
        alone = ig.solve(TREE, EVIDENCE, cost, gap=1e-9)
        for name in "objective", "loss", "bound", "gap", "abs_gap", "abstain_share":
            assert getattr(result, name) == pytest.approx(getattr(alone, name))
        assert result.settings == alone.settings and result.status == "optimal"
        result.save(tmp_path / "rule.json")
        assert ig.load(tmp_path / "rule.json").summary() == result.summary()
    assert list(by_size.table)[:2] == ["m_from", "m_to"] and "slope / (m + 1)" in " ".join(by_size.summary().split())
    assert len(exact.fits) == 2 * len(exact) - 1 > 5 and len(exact.rules) == len(exact.table)
    row = exact.table.iloc[1]
    inside = exact.at(middle := (row["multiple_from"] + row["multiple_to"]) / 2)
    assert inside.rule is exact.rules[1] and inside.loss == pytest.approx(row["error"] + middle * row["slope"])
    assert inside.objective == pytest.approx(row["intercept"] + middle * row["slope"])


def test_ties():
    """Each of three pairs is worth abstaining on up to the multiple 1, where all eight choices tie."""
    evidence = ig.Evidence([0, 0, 1, 1, 2, 2], [-1, 1, 9, 11, 19, 21], [0] * 6)
    found = ig.frontier(ig.Intervals(0, 3, min_size=1), evidence, 1)
    assert found.breakpoints == pytest.approx([1]) and found.table["abstain_share"].tolist() == pytest.approx([1, 0])
    only_at_zero = ig.frontier(ig.Tree(1, min_size=1), ig.Evidence([0, 1], [0, 1], [0, 0]), 1)
    assert only_at_zero.table["abstain_share"].tolist() == [0] and only_at_zero.status == "optimal"
    lines = [Line(*line, None) for line in [(0, 2), (1, 1), (2, 0), (2, 0.5), (0, 3), (3, 0)]]
    assert lower_envelope(lines, math.inf, Scale(0, 0)) == [lines[0], lines[2]]
    assert lower_envelope(lines, 1.0, Scale(0, 0)) == [lines[0]]


def test_the_floor_is_the_best_chord():
    floor = Floor([(0, -1), (0, 0), (1, 0.5), (2, 2), (3, 1), (4, 3)], 0.25)
    assert [floor.at(multiple) for multiple in (0, 1, 3, 4, 8)] == [0, 1, 2.5, 3, 4]


@pytest.mark.parametrize("cost", [0, math.inf])
def test_a_cost_with_no_other_multiples(cost):
    found = ig.frontier(TREE, EVIDENCE, cost)
    assert len(found) == len(found.fits) == 1 and found.status == "optimal"
    assert found.at(0).objective == found.at(math.inf).objective == ig.solve(TREE, EVIDENCE, cost).objective


def test_no_rule_and_no_finite_objective():
    found = ig.frontier(ig.Tree(min_size=99, max_abstain_share=0.5), EVIDENCE, 0.1)
    assert found.status == found.at(2).status == "infeasible" and found.table.empty and not found.breakpoints
    assert "has no rule at any cost" in found.summary() and "min_size=99" in found.message
    with pytest.raises(ig.InputError, match="no rule to draw"):
        found.plot()
    forced = ig.frontier(ig.Tree(min_size=99), EVIDENCE, 0.1)
    assert forced.status == "optimal" and forced.at(1e40).objective == pytest.approx(1e39)
    with pytest.raises(ig.InputError, match="none has a finite objective"):
        forced.at(math.inf)


def test_bad_input(exact):
    for call, words in [
        (lambda: exact.at(-1), "multiple must be"),
        (lambda: ig.frontier(TREE, EVIDENCE, -1), "cost must be"),
        (lambda: ig.frontier(TREE, EVIDENCE, solvr="exact"), "Did you mean 'solver'"),
        (lambda: ig.frontier(TREE, EVIDENCE, time_limit=-1), "time_limit must be"),
        (lambda: ig.frontier("tree", EVIDENCE), "problem must be"),
    ]:
        with pytest.raises(ig.InputError, match=words):
            call()


def assert_brackets(found, exact):
    """No gap is understated, at one multiple or on a stretch."""
    for multiple in [0, *exact.breakpoints, *found.breakpoints, 1e9]:
        result, optimum = found.at(multiple), exact.at(multiple).objective
        assert result.bound - 1e-12 <= optimum <= result.objective + 1e-12
        assert (result.status == "optimal") == (result.gap <= result.settings["gap"])
        rows = found.table.query("multiple_from <= @multiple <= multiple_to")
        assert (rows["gap"] >= result.gap - 1e-12).all()


def test_a_heuristic_is_marked_everywhere(exact):
    found = ig.frontier(TREE, EVIDENCE, 0.1, solver="heuristic")
    assert_brackets(found, exact)
    assert found.status == "feasible" and not found.table["proven"].any()
    assert "NOT PROVEN" in found.summary() and f"{100 * found.gap:.3g}%     NO" in found.summary()
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = found.plot()
    assert ax.collections[0].get_array().tolist() == found.table["gap"].tolist() and "gap" in ax.texts[0].get_text()
    assert ax.collections[0].get_offsets().tolist() == found.table[["abstain_share", "error"]].to_numpy().tolist()
    pyplot.close(ax.figure)


def test_a_wide_gap_takes_fewer_solves(exact):
    found = ig.frontier(TREE, EVIDENCE, 0.1, gap=0.2)
    assert_brackets(found, exact)
    assert found.status == "optimal" and 0 < found.gap <= 0.2 and len(found.fits) < len(exact.fits)


def watched(monkeypatch, after):
    """Calls `after` with the count of solves, and each one's settings and record. Returns the list of settings."""
    solve, seen = cost_search.run, []

    def spy(instance, settings, *rest, **named):
        seen.append(settings)
        record = solve(instance, dataclasses.replace(settings, time_limit=math.inf), *rest, **named)
        after(len(seen), settings, record)
        return record

    monkeypatch.setattr(cost_search, "run", spy)
    return seen


def fake_clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(cost_search, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_one_time_limit_for_all_solves(exact, monkeypatch):
    clock, late = fake_clock(monkeypatch), []

    def tick(count, settings, record):
        late.append(clock.now + settings.time_limit > 60)
        clock.now += 60.1 / (len(exact.fits) - 2)

    seen = watched(monkeypatch, tick)
    found = ig.frontier(TREE, EVIDENCE, 0.1)
    assert len(seen) == len(exact.fits) - 2 and not any(late) and seen[0].time_limit == 6
    assert found.status == "time_limit" and 0 < found.table["proven"].sum() < len(found)
    assert "Some solves were" in " ".join(found.summary().split()) and "The solves were" in exact.at(1).message
    assert_brackets(found, exact)
    assert [isinstance(settings.warm_start, ig.Rule) for settings in seen] == [False] * 2 + [True] * (len(seen) - 2)


def test_a_solve_that_ran_out_of_time_gets_more_if_some_is_left(exact, monkeypatch):
    def cut_short(count, settings, record):
        if count == 1:
            record.note(Ended(Stop.TIME_LIMIT))
            record.note(Bound(0.0))

    seen = watched(monkeypatch, cut_short)
    found = ig.frontier(TREE, EVIDENCE, 0.1, warm_start=None)
    assert found.status == "optimal" and found.breakpoints == pytest.approx(exact.breakpoints)
    assert found.fits["fit"].iloc[-1] == "multiple = 0" and seen[-1].time_limit >= 2 * seen[0].time_limit
    assert all(settings.warm_start is None for settings in seen)


@pytest.mark.parametrize("inside", [True, False])
def test_ctrl_c_returns_what_is_known(inside, exact, monkeypatch):
    def press(count, settings, record):
        record.interrupted = count == 4
        if count == 4 and not inside:
            raise KeyboardInterrupt

    seen = watched(monkeypatch, press)
    found = ig.frontier(TREE, EVIDENCE, 0.1)
    assert found.status == "interrupted" and len(seen) == 4 and len(found) == 3 + inside
    assert_brackets(found, exact)


def random_tree(instance):
    """A poor rule, which changes with the cost."""
    grid, rng = Grid(instance), np.random.default_rng(int(instance.digest()[:8], 16))
    if not instance.may_abstain.all():
        raise Refusal("an infinite cost")
    return grid.rule(
        (
            int(rng.choice(grid.splits)),
            *rng.permutation([True, bool(instance.cost.max() > rng.random())]).tolist(),
        )
    )


class Enumeration(Algorithm):
    name = "enumeration"

    def run(self, instance, monitor):
        for rule in instance.model_class.search_part.every_rule(instance):
            monitor.offer(rule)
        monitor.prove(monitor.score)


@pytest.mark.slow
def test_own_algorithms(exact):
    claimed = ig.frontier(ig.Tree(1, 3), EVIDENCE, 0.1, solver=Enumeration())
    assert claimed.breakpoints == pytest.approx(ig.frontier(ig.Tree(1, 3), EVIDENCE, 0.1).breakpoints)
    assert claimed.status == "optimal" and "claims of enumeration" in " ".join(claimed.summary().split())
    assert claimed.at(1).stats.proved_by == "enumeration" and claimed.at(1).stats.solver_bound == claimed.at(1).bound
    poor = ig.frontier(TREE, EVIDENCE, 0.1, solver=random_tree)
    assert poor.status == "feasible" and poor.at(1).stats.found_by == "random_tree" and len(poor.fits) > 2
    assert_brackets(poor, exact)
    started = ig.frontier(TREE, EVIDENCE, 0.1, warm_start=random_tree)
    assert started.breakpoints == pytest.approx(exact.breakpoints)


def test_a_bound_that_a_later_rule_refutes_is_withdrawn(exact, monkeypatch):

    def boast(count, settings, record):
        if count == 3:
            rule = exact.rules[1]
            record.note(Incumbent(rule, "exact", record.instance.objective(rule)))
            record.note(Bound(record.instance.score(rule)))

    watched(monkeypatch, boast)
    found = ig.frontier(TREE, EVIDENCE, 0.1)
    assert found.status == "solver_error" and "no bound is trusted" in found.message
    assert not found.table["proven"].any()
    assert_brackets(found, exact)


def test_a_class_that_the_cost_would_change_is_held_fixed():
    rng = np.random.default_rng(0)
    kind = rng.integers(8, size=48)
    evidence = ig.Evidence(pd.DataFrame({"kind": [f"k{k}" for k in kind]}), rng.normal(size=48), np.full(48, 0.1))
    problem, cost = ig.Tree(1, min_size=2, category_splits="sets"), rng.uniform(0.1, 2, 8)[kind]
    found = ig.frontier(problem, evidence, cost)
    instance = Instance(problem, evidence, cost)
    rules = [
        (np.flatnonzero(rule.abstains(evidence)), Instance(problem, evidence, 0).objective(rule))
        for rule in problem.model_class.search_part.every_rule(instance)
    ]
    assert_is_envelope(found, *lines_of(rules, evidence, cost), 0.1)
    assert "at the cost as given" in " ".join(found.summary().split()) and "as given" in found.at(2).warnings[-1]
    assert found.at(2).settings["instance"] != ig.solve(problem, evidence, 2 * cost).settings["instance"]


def test_warnings_come_once_and_a_bar_shows(capsys):
    evidence = types_of(trial(0), propensity="p")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = ig.frontier(ig.Tree(2, 3, min_size=2), evidence, 1, progress=True)
    own = [found.at(end * 1.001).warnings[len(evidence.notes) :] for end in [0, *found.breakpoints]]
    assert sum(map(bool, own)) > 1 and len(caught) == 1 and "fall in another region" in str(caught[0].message)
    assert "Solving" in capsys.readouterr().err


@pytest.mark.slow
def test_the_command(exact, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    EVIDENCE.X.assign(y=EVIDENCE.effect[:, 0], v=EVIDENCE.variance[:, 0], n=EVIDENCE.size).to_csv("in.csv")
    line = "frontier in.csv --effect y --variance v --weight n --covariates x0,x1 --depth 2 --thresholds 3 --min-size"

    def printed(flags, code=0):
        assert run(f"{line} {flags}".split()) == code
        return capsys.readouterr()

    out = printed("2 --cost 0.1 --table t.csv --plot f.png --report f.html --at 3 --save r.json").out
    assert pd.read_csv("t.csv")["multiple_to"].tolist() == pytest.approx([*exact.breakpoints, math.inf])
    assert ig.load("r.json").objective == pytest.approx(exact.at(3).objective) and "Cost       0.3" in out
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "f.html").read_text(encoding="utf-8").count("For multiple from") == len(exact)
    document = json.loads(printed("2 --json").out)
    assert document["status"] == "optimal" and document["table"][-1]["m_to"] is None
    assert [one["abstain_share"] for one in document["results"]] == [row["abstain_share"] for row in document["table"]]
    assert "infeasible" in printed("99 --max-abstain-share 0.5 --plot none.png", 1).err
    assert "overwrite an input" in printed("2 --table in.csv", 2).err
    assert "--at must be" in printed("2 --at -1", 2).err
