"""Differences between sites, the variance that groups leave, and the intervals of simple leaves."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from heterogeneity import (
    after_search,
    held_out_cover,
    many_levels,
    multisite_trial,
    studies_with_a_step,
    table_of_sites,
    verdicts,
)
from scipy.stats import t as student

import ignorance_opt as ig
from ignorance_opt.analysis.heterogeneity import Differences, heterogeneity
from ignorance_opt.analysis.honest import estimated_effects
from ignorance_opt.analysis.site_estimates import _variance_within
from ignorance_opt.core.instance import Instance
from ignorance_opt.evidence.between import MetaRegression, between_variance
from ignorance_opt.report.pictures.canvas import rendered
from ignorance_opt.tree.rule import Split, TreeRule

SPLIT = ig.Tree(1, {"a": [0.5]}, min_size=2, penalty=0)


def columns(evidence):
    return evidence.effect[:, 0], evidence.variance[:, 0]


def test_q_and_i_squared_agree_with_statsmodels():
    meta = pytest.importorskip("statsmodels.stats.meta_analysis")
    evidence = table_of_sites("20 studies", 0, 0.8)
    ours, theirs = heterogeneity(evidence).table.iloc[0], meta.combine_effects(*columns(evidence), method_re="dl")
    expected = theirs.q, 19, theirs.i2, theirs.test_homogeneity().pvalue
    assert ours[["q", "df", "i2", "p_value"]].tolist() == pytest.approx(expected)
    assert MetaRegression(*columns(evidence)).moments() == pytest.approx(theirs.tau2)


def test_welchs_test_agrees_with_statsmodels():
    oneway = pytest.importorskip("statsmodels.stats.oneway")
    mean, variance, size = np.array([0.0, 1.0, 0.4, 2.0]), np.array([1.0, 2.0, 0.5, 4.0]), np.array([5.0, 9, 30, 7])
    expected = oneway.anova_generic(mean, variance, size).pvalue
    assert Differences(mean, variance / size, size - 1).p_value() == pytest.approx(expected)


@pytest.mark.slow
def test_tau_and_a_meta_regression_agree_with_pymare():
    pymare = pytest.importorskip("pymare")
    evidence, _ = studies_with_a_step(1, 30, 0.3, 1.0)
    (y, v), high = columns(evidence), evidence.matrix[:, 0] > 0.5
    whole, row = pymare.meta_regression(y, v, method="REML").get_re_stats(), heterogeneity(evidence).table.iloc[0]
    expected = [np.ravel(whole[name])[0] for name in ("tau^2", "ci_l", "ci_u")]
    assert (row[["tau", "tau_low", "tau_high"]] ** 2).tolist() == pytest.approx(expected, rel=2e-3)
    sloped = pymare.meta_regression(y, v, evidence.matrix, method="REML").tau2.item()
    assert between_variance(y, v, np.c_[np.ones(30), evidence.matrix]) == pytest.approx(sloped, rel=2e-3)
    x = 1.0 * np.c_[~high, high]
    fit = pymare.meta_regression(y, v, x, add_intercept=False, method="REML")
    assert between_variance(y, v, 1 * high) == pytest.approx(fit.tau2.item(), rel=2e-3)
    ours = estimated_effects(ig.solve(SPLIT, evidence, math.inf, "heuristic").rule, evidence, 0.05, None).table
    assert ours["estimate"].tolist() == pytest.approx(fit.fe_params.ravel(), abs=1e-4)
    weighted = pytest.importorskip("statsmodels.api").WLS(y, x, 1 / (v + fit.tau2.item()))
    stated, robust = (weighted.fit(cov_type=kind).bse for kind in ("fixed scale", "HC2"))
    assert (stated < robust).tolist() == [True, False]
    assert ours["se"].tolist() == pytest.approx(np.maximum(stated, robust), rel=1e-4)
    assert ((ours["high"] - ours["estimate"]) / ours["se"]).tolist() == pytest.approx([student.isf(0.025, 28)] * 2)


def test_regions_have_the_variance_that_is_left_where_the_rule_predicts():
    x, wobble = np.arange(30), np.tile([-1.0, 1.0], 15)
    table = {"x": x, "y": np.where(x < 20, 3 * (x >= 10) + 0.2 * wobble, 9 * wobble), "v": [0.01] * 30}
    evidence = ig.Evidence.from_table(table, "y", "v", ["x"], weighting="reml")
    result = ig.solve(ig.Tree(2, {"x": [9.5, 19.5]}, penalty=0), evidence, 1.0, "heuristic")
    assert result.rule.region_predicts.tolist() == [True, True, False] and evidence.between > 25
    assert result.table["se"][:2].tolist() == pytest.approx([math.sqrt(20 * 0.04 / 18 / 10)] * 2)
    assert "leaves unexplained" in " ".join(estimated_effects(result.rule, evidence, 0.05, None).summary().split())


@pytest.mark.parametrize("weighting", ["random", "reml"])
def test_differences_within_clusters_count_and_copies_of_a_row_do_not(weighting):
    table = pd.DataFrame({"y": np.tile([-1.0, 1.0], 20), "v": 0.1, "s": np.arange(40) // 2})
    evidence = ig.Evidence.from_table(table, "y", "v", ["s"], cluster="s", weighting=weighting)
    found = heterogeneity(evidence)
    assert evidence.between == pytest.approx(20 / 19 - 0.1) and found.table["tau"][0] ** 2 == pytest.approx(
        20 / 19 - 0.1
    )
    assert found.differ and "within and between the 20 studies" in found.sentence
    y, v = columns(table_of_sites("20 studies", 0, 1.0))
    copies = np.repeat(np.arange(20), 1 + np.arange(20) % 4)
    one, many = MetaRegression(y, v), MetaRegression(y[copies], v[copies], None, copies)
    assert (many.q(), many.freedom, many.moments(), many.reml()) == pytest.approx(
        (one.q(), 19, one.moments(), one.reml())
    )


def test_the_closed_form_for_many_sites_is_the_meta_regressions():
    evidence, site = table_of_sites("20 sites of 3 rows", 0), np.arange(60) // 3
    assert 0 < _variance_within(evidence, site, 20) == pytest.approx(MetaRegression(*columns(evidence), site).moments())


def test_a_study_has_its_own_name_and_error():
    table = {"Author": ["Ash", "Elm", "Ash", "$Oak$"], "x": range(4), "y": [0, 1, 2, 3], "v": [0.04] * 4}
    for site, names in (None, ["Ash (1)", "Elm", "Ash (2)", "$Oak$"]), ("x", list("0123")):
        evidence = ig.Evidence.from_table(table, "y", "v", ["x"], site=site, weighting="reml")
        sites = heterogeneity(evidence).sites
        assert sites["site"].tolist() == names and sites["se"].tolist() == pytest.approx([0.2] * 4)
        assert list(sites) == ["site", "outcome", "types", "estimate", "se", "low", "high"]
    clustered = ig.Evidence(range(5), range(5), [1] * 5, cluster=list("dcbaa"))
    assert heterogeneity(clustered.subset([0, 3, 4])).sites["site"].tolist() == ["a", "d"]


def test_intervals_say_whose_average_they_are_for():
    trial = multisite_trial("6 sites of 200", 0, 4.0)
    found, pooled = heterogeneity(trial), ig.solve(ig.Tree(0), trial, math.inf, "heuristic").rule
    assert found.differ and "these sites only" in found.sentence and "Welch" in found.summary()
    assert "average at these sites" in estimated_effects(pooled, trial, 0.05, None).scope
    people = trial.participants
    rows = {"y": people.plain_outcome[:, 0], "d": people.treated, "site": people.site}
    clustered = ig.Evidence.from_experiment(rows, "y", "d", site="site", cluster="site")
    assert "all sites like these" in estimated_effects(pooled, clustered, 0.05, None).scope
    assert heterogeneity(clustered).table["q"][0] == pytest.approx(found.table["q"][0])


def test_a_tiny_sites_error_is_that_of_a_difference_in_means():
    rows = pd.DataFrame({"y": np.sin(np.arange(120.0) ** 2), "d": np.arange(120) % 2, "site": 10 + np.arange(120) // 6})
    sites = heterogeneity(ig.Evidence.from_experiment(rows, "y", "d", site="site")).sites
    expected = (rows.groupby(["site", "d"])["y"].sem() ** 2).groupby("site").sum() ** 0.5
    assert sites["se"].tolist() == pytest.approx(expected.tolist())


def test_one_verdict_allows_for_several_outcomes():
    y = np.c_[[0, 0, 2.0, 2.95], np.zeros(4), np.zeros(4)]
    found = heterogeneity(ig.Evidence(range(4), y, np.full((4, 3), 0.7)))
    assert found.table["p_value"][0] < 0.05 < found.p_value == pytest.approx(3 * found.table["p_value"][0])
    assert not found.differ and "on effect0" in found.sentence and "is empty" in found.summary()


@pytest.mark.parametrize(
    "options",
    [{"variance": [0] * 4}, {"site": "a"}, {"weight": [1, 0, 0, 0]}, {"site": list("aabb"), "weight": [1, 1, 0, 0]}],
)
def test_sites_that_cannot_be_compared_are_said_to_be_so(options):
    found = heterogeneity(ig.Evidence(range(4), range(4), **{"variance": [1] * 4} | options))
    assert not found.differ and math.isnan(found.p_value) and "cannot be compared" in found.summary()


def test_participants_without_sites_have_nothing_to_compare():
    assert heterogeneity(ig.Evidence.from_scores({"x": range(20), "s": range(20)}, "s", ["x"])) is None
    with pytest.raises(ig.InputError, match="alpha"):
        heterogeneity(table_of_sites("20 studies", 0), 2)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "named"), [(80, 80), (1500, 20)])
def test_the_names_in_the_forest_do_not_collide(rows, named):
    pytest.importorskip("matplotlib")
    found, drawn = heterogeneity(ig.Evidence(range(rows), np.sin(np.arange(rows)), [0.1] * rows)), []
    rendered(lambda: drawn.append(found.plot()) or drawn[0], "png")
    boxes = [label.get_window_extent() for label in drawn[0].get_yticklabels()]
    assert abs(len(boxes) - named) <= 1 and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    assert len(drawn[0].collections[0].get_segments()) == rows and len(found.summary()) < 1000


@pytest.mark.parametrize(
    ("design", "runs"),
    [
        pytest.param("30 sites of 60, 10% treated, binary", 30, marks=pytest.mark.slow),
        pytest.param("20 studies with correlated rows", 100, marks=pytest.mark.slow),
        pytest.param("30 sites of 8, noisier treated", 200, marks=pytest.mark.exhaustive),
        pytest.param("30 sites of 6 to 300, binary", 200, marks=pytest.mark.exhaustive),
        pytest.param("12 sites of 60 in 6 clusters", 200, marks=pytest.mark.exhaustive),
    ],
)
def test_noise_is_no_difference_where_cochrans_test_takes_it_for_one(design, runs):
    ours, cochran = np.mean([verdicts(design, seed) for seed in range(runs)], axis=0)
    assert ours <= 0.05 + 2 * math.sqrt(0.05 / runs) and cochran > 2 * ours


@pytest.mark.slow
def test_borderline_differences_are_found_as_often_as_by_cochrans_test():
    ours, cochran = np.mean([verdicts("6 sites of 200", seed, 1.3) for seed in range(30)], axis=0)
    assert 0.3 < ours < 0.8 and ours >= cochran - 0.07


@pytest.mark.slow
def test_groups_of_few_studies_are_covered():
    assert np.mean([held_out_cover(seed, 13, 0.5) for seed in range(50)]) >= 0.91


@pytest.mark.exhaustive
def test_searched_groups_are_covered_at_once():
    stump, sets = ig.Tree(1, 19, 3, penalty=0), ig.Tree(2, min_size=15, penalty=0, category_splits="sets")
    assert (
        np.mean([after_search(stump, *studies_with_a_step(seed, 13, 0.5, 0), 0.05)[0] for seed in range(150)]) >= 0.95
    )
    assert np.mean([after_search(sets, *many_levels(seed, 1.0), 0.05)[0] for seed in range(150)]) >= 0.95


def leaves(evidence, root, count):
    return TreeRule(evidence.encoding, evidence.outcomes, np.zeros((count, 1)), root)


def test_the_shares_of_all_leaves_sum_to_at_most_one():
    X = pd.DataFrame(itertools.product("abcdef", range(3)), columns=["p", "x"])
    evidence, problem = ig.Evidence(X, np.sin(np.arange(18)), np.ones(18)), ig.Tree(2, "all", 1, category_splits="sets")
    sets = [(0, 0.0, (0, *own)) for size in range(5) for own in itertools.combinations(range(1, 6), size)]
    cuts, shares, instance = [(1, 0.0, ()), (1, 1.0, ())], {}, Instance(problem, evidence, 1.0)
    for (f, value, levels), (g, cut, _) in itertools.product(sets + cuts, cuts):
        for root, count in (
            (Split(f, value, 0, 1, levels), 2),
            (Split(f, value, Split(g, cut, 0, 1), Split(g, cut, 2, 3), levels), 4),
        ):
            rule = leaves(evidence, root, count)
            for leaf, divisor in enumerate(problem.model_class.inference_part.log_divisors(instance, rule, 18)):
                rows = frozenset(np.flatnonzero(rule.locate(evidence.matrix) == leaf))
                shares[rows] = max(shares.get(rows, 0), math.exp(-divisor) * bool(rows))
    assert 0.6 < sum(shares.values()) <= 1


def test_a_leaf_of_one_level_reaches_four_errors_and_is_stated_shortly():
    evidence, _ = many_levels(0, 1.0, 26, 2)
    root = Split(0, 0.0, Split(0, 0.0, 0, 1), Split(0, 2.0, 2, 3, tuple(range(2, 24))), (0, 1))
    rule, problem = leaves(evidence, root, 4), ig.Tree(3, category_splits="sets")
    divisors = problem.model_class.inference_part.log_divisors(Instance(problem, evidence, 1.0), rule, 52)
    reach = student.isf(0.04 / 2 / np.exp(divisors), 50)
    assert 3.5 < reach[0] == reach[1] < 4 < reach[3] < reach[2] < 7
    assert rule.conditions()[1::2] == ["kind = k1", "kind in {k8, k9} (or a new level)"]


def test_only_wide_intervals_from_many_units_point_to_a_share_set_aside():
    def advised(rows, log_tail):
        evidence = ig.Evidence(range(rows), np.random.default_rng(0).normal(size=rows), np.ones(rows))
        rule = ig.solve(ig.Tree(0), evidence, math.inf).rule
        return "share=0.3" in estimated_effects(rule, evidence, 0.05, None, False, log_tail).summary()

    assert advised(200, -30.0) and not advised(200, -8.0) and not advised(20, -30.0)


def test_sites_that_ran_the_same_experiments_are_told_why_they_agree():
    effect = np.tile([0.0, 5.0, 10.0], 8) + np.random.default_rng(0).normal(size=24)
    found = heterogeneity(ig.Evidence(range(24), effect, np.ones(24), site=np.arange(24) // 3))
    assert "include the differences between the rows of a site" in found.sentence
