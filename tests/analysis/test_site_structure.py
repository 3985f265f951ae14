"""The test of structure when each site has a random effect of its own."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, linregress
from site_structure import Design, found, marks_sites, mixed_model_p, study, without_sites

import ignorance_opt as ig
from ignorance_opt.analysis.candidates import growing_trees
from ignorance_opt.analysis.checked_fit import Checked
from ignorance_opt.analysis.contest import Contest, payoff_of
from ignorance_opt.analysis.fits import POOLED, Candidate
from ignorance_opt.analysis.simplest import Fitter
from ignorance_opt.analysis.splits import make_folds
from ignorance_opt.analysis.structure.rule_families import BETWEEN, Families
from ignorance_opt.analysis.structure.scores import scores_of
from ignorance_opt.analysis.structure.site_means import with_random_sites

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
SITE, ONES = np.arange(120) % 6, np.ones(120)
X, NOISE = np.random.default_rng(0).normal(size=(2, 120))
OWN = np.array([-1.0, -3.0, 0.0, 0.5, 3.0, 1.0])[SITE]
"""The last three sites are higher, but no more than chance often makes three of six."""
URBAN = np.where(SITE > 2, "yes", "no")


def structure(effect, site=SITE, cluster=None, /, **covariates):
    evidence = ig.Evidence(pd.DataFrame(covariates), effect, np.ones(np.shape(effect)), site=site, cluster=cluster)
    return ig.structure_test(evidence, draws=399, threads=1)


def text(test):
    return " ".join(test.summary().split())


def test_sites_that_differ_are_neither_structure_nor_its_absence():
    test = structure(NOISE + OWN, x=X, urban=URBAN)
    assert test.sites_differ and not test.structure_found and not test.covariates_matter
    assert "The sites differ, but the covariates are not shown to explain it" in text(test)
    assert "line up with urban, but 6 sites are too few" in text(test) and "halves of each site" in text(test)
    assert structure(NOISE + OWN, None, x=X, urban=URBAN).p_value < 0.01
    assert "line up" not in text(structure(NOISE + OWN, x=X))
    assert "No structure was found" in text(structure(NOISE, x=X, urban=URBAN))


@pytest.mark.parametrize("column", ["site", "country"])
def test_the_name_of_the_site_is_found_as_it_is_without_sites(column):
    name = {column: np.array(list("abcdef"))[SITE]}
    test = structure(NOISE + OWN, x=X, **name)
    assert test.table.equals(structure(NOISE + OWN, None, x=X, **name).table)
    assert test.structure_found and not test.covariates_matter
    assert "The effect differs between sites (p = 0.0025), but no other covariate is shown to matter" in text(test)
    assert "No other covariate could be tested" in text(structure(NOISE + OWN, **name))
    assert structure(NOISE + OWN + 2 * (X > 0), x=X, **name).covariates_matter


@pytest.mark.parametrize(
    ("site", "cluster"),
    [(0 * SITE, None), (np.arange(120), None), (SITE, SITE), (np.arange(120) % 24, np.arange(120) % 12)],
    ids=["one site", "a row each", "sites as clusters", "sites within clusters"],
)
def test_sites_change_nothing_where_signs_already_go_to_them(site, cluster):
    assert structure(NOISE, site, cluster, x=X).table.equals(structure(NOISE, None, cluster, x=X).table)


def test_a_regression_between_sites_of_one_size_is_students_t_test():
    noise = np.random.default_rng(1).normal(size=6)[SITE] + np.repeat(NOISE[:20], 6)
    evidence = ig.Evidence({"urban": URBAN}, noise + 2 * (SITE > 2), ONES, site=SITE)
    test = ig.structure_test(evidence, draws=1999, threads=1)
    exact = linregress(np.arange(6) > 2, np.bincount(SITE, evidence.effect[:, 0]))
    own = test.table.set_index("family").loc[BETWEEN]
    assert own["statistic"] == pytest.approx((exact.slope / exact.stderr) ** 2)
    assert own["p_value"] == pytest.approx(exact.pvalue, abs=0.01)
    assert "halves of the sites" in test._power_text() and math.isfinite(test.detectable["effect"])


@pytest.mark.parametrize("sites", [6, 30])
@pytest.mark.parametrize("covariate", ["within", "mixed", "between"])
def test_a_gain_has_a_mean_of_one_in_the_copies(sites, covariate):
    evidence = study(Design(sites, lopsided=True, covariates=(covariate,)), 0)
    evidence.matrix = 1.0 * (evidence.matrix > np.median(np.unique(evidence.matrix)))
    gains = Families(with_random_sites(scores_of(evidence))).drawn([(0, k) for k in range(20)])[:, 0]
    assert gains.mean() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("scale", [1e-90, 1e90])
def test_units_and_an_outcome_that_does_not_vary_change_nothing(scale):
    effect = NOISE + OWN + 0.2 * X
    other = structure(np.column_stack([scale * effect, ONES]), x=X, urban=URBAN)
    assert other.table["statistic"].tolist() == pytest.approx([*structure(effect, x=X, urban=URBAN).table["statistic"]])


def test_two_sites_cannot_test_what_varies_only_between_them():
    test = structure(NOISE + OWN, SITE > 2, rainfall=1.0 * (SITE > 2))
    assert not test.structure_found and test.detectable == {"effect": math.inf}
    assert "line up with rainfall" in text(test) and "too few to test them" in text(test)


@pytest.mark.slow
def test_the_rule_has_the_real_step_and_not_what_stands_for_the_sites():
    evidence = ig.Evidence({"x": X, "urban": URBAN}, NOISE + OWN + 1.5 * (X > 0), ONES, site=SITE)
    fitter, test = Fitter(evidence, {"seed": 0, "threads": 1}), ig.structure_test(evidence, draws=199)
    assert set(fitter.fit(ig.Tree(1), math.inf).rule.features_used()) == {1}
    clean, [result] = fitter.simplest((fitter.fit(tree, math.inf) for _, tree in growing_trees(evidence, test)), 0.05)
    assert clean and set(result.rule.features_used()) == {0} and len(result.regions) == 2
    assert result.scope.endswith("without splits on urban") and result.evidence is evidence


@pytest.mark.slow
def test_the_check_of_a_fit_says_when_only_the_sites_may_differ():
    def verdict(effect):
        result = ig.solve(ig.Tree(1), ig.Evidence({"x": X, "urban": URBAN}, effect, ONES, site=SITE), math.inf)
        checked = Checked(result, math.inf, {"seed": 0, "time_limit": 10, "warm_start": None})
        return checked._compared()

    assert "may be the reason. The sites differ, but" in verdict(NOISE + OWN)
    assert "use of urban may stand for the sites" in verdict(NOISE + OWN + 1.5 * (X > 0))
    assert "beat one pooled effect" in verdict(NOISE + 3 * (X > 0))


def _findings(evidences):
    return sum(ig.structure_test(own, seed=k, draws=59, threads=1).structure_found for k, own in enumerate(evidences))


@pytest.mark.parametrize(
    ("design", "runs"),
    [
        pytest.param(Design(6, lopsided=True), 80, marks=pytest.mark.slow),
        pytest.param(Design(30, 3, lopsided=True, effects="skewed"), 400, marks=pytest.mark.exhaustive),
        pytest.param(Design(6, 60, 0.2, spread=3), 30, marks=pytest.mark.slow),
        *(
            pytest.param(Design(sites, rows, treated, spread, True), 400, marks=pytest.mark.exhaustive)
            for sites, rows, treated in [(3, 10, None), (11, 10, None), (80, 2, None), (6, 100, 0.2), (30, 30, 0.5)]
            for spread in (0, 2)
        ),
    ],
)
def test_the_error_rate(design, runs):
    assert _findings(study(design, seed) for seed in range(runs)) <= binom.ppf(0.995, runs, 0.05)


@pytest.mark.exhaustive
@pytest.mark.parametrize("crossed", [False, True])
def test_the_error_rate_with_clusters_and_two_outcomes(crossed):
    def evidence(seed):
        rng, site = np.random.default_rng(seed), np.arange(240) // 30
        cluster = np.arange(240) % 30 if crossed else np.arange(240) // 6
        x = np.column_stack([rng.normal(size=240), rng.normal(size=40)[cluster], rng.normal(size=8)[site]])
        shared = rng.normal(size=40)[cluster] + rng.normal(size=8)[site]
        return ig.Evidence(x, shared[:, None] + rng.normal(size=(240, 2)), np.ones((240, 2)), None, site, cluster)

    assert _findings(map(evidence, range(300))) <= binom.ppf(0.995, 300, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("design", [Design(6, 30, step=3), Design(13, step=5, along="between")])
def test_power_beside_a_mixed_model(design):
    studies = [study(design, seed) for seed in range(30)]
    assert _findings(studies) >= max(12, sum(mixed_model_p(own) <= 0.05 for own in studies) - 4)


@pytest.mark.exhaustive
def test_little_power_is_lost_within_sites_that_do_not_differ():
    ours, ignoring, _ = found(Design(6, 100, 0.5, spread=0, step=2.8), range(200))
    assert ours > ignoring - 0.12


@pytest.mark.exhaustive
def test_the_rival_is_statsmodels_mixed_model_and_ignoring_sites_errs():
    from statsmodels.api import MixedLM

    evidence = study(dataclasses.replace(Design(8), rows=200, covariates=("mixed",), step=2, along="mixed"), 0)
    fit = MixedLM(evidence.effect[:, 0], np.column_stack([np.ones(1600), evidence.matrix]), evidence.site).fit()
    assert mixed_model_p(evidence) == pytest.approx(fit.pvalues[1], rel=0.2)
    assert _findings(without_sites(study(Design(6), seed)) for seed in range(40)) > 10


def only_sites_differ(seed, wild=0.0):
    """Twenty sites with large effects of their own. Where `x` is above 0.75, rows have such effects too."""
    rng, site = np.random.default_rng(seed), np.arange(300) % 20
    x, own = rng.random(300), rng.normal(0, 2, 20)[site]
    effect = own + rng.normal(size=300) + wild * (x > 0.75) * rng.normal(size=300)
    return ig.Evidence({"x": x, "z": rng.random(20)[site]}, effect, np.ones(300), site=site)


def contest_of(evidence, depth):
    tree = ig.Tree(depth, min_size=15, thresholds=8)
    candidates = [POOLED, Candidate("abstaining", tree, ig.FollowUp(1)), Candidate("plain", tree, math.inf)]
    return Contest(candidates, make_folds(evidence, 3, 0, "types", None), {}, 1, False)


def test_a_wild_region_on_a_covariate_of_the_sites_is_judged_on_whole_sites():
    evidence = only_sites_differ(0)
    contest, test = contest_of(evidence, 1), ig.structure_test(evidence, draws=99)
    again = contest.across_sites(test, 0)
    assert again.parts.description == "3 folds of whole sites" and len(set(again.losses[0].cluster)) == 20
    assert not any(set(train.evidence.site) & set(held.evidence.site) for train, held in again.parts.pairs)
    assert contest.across_sites(dataclasses.replace(test, sites_differ=False), 0) is contest


@pytest.mark.slow
def test_analyze_does_not_take_some_sites_own_effects_for_a_wild_region():
    studies = [study(Design(20, 15, spread=4), seed) for seed in range(6)]
    assert not any(map(marks_sites, studies)) and any(marks_sites(without_sites(own)) for own in studies)
    assert "3 folds of whole sites" in ig.analyze(only_sites_differ(0), [ig.Tree(1, 8, 15)], resamples=0, jobs=1).design


@pytest.mark.parametrize("wild", [0, 6])
def test_a_follow_up_does_not_pay_for_what_the_other_rows_of_a_site_tell(wild):
    found = payoff_of(contest_of(only_sites_differ(1, wild), 1), 1, 0.05)
    assert found.share > 0.2 and found.pays == bool(wild)


def test_a_region_within_four_sites_is_not_left_to_them_to_judge():
    """Deeper trees also split on `z`. On folds of whole sites, nothing would then beat abstaining everywhere."""
    rng, site = np.random.default_rng(1), np.arange(400) % 4
    x = rng.random(400)
    effect = rng.normal(0, 0.5, 4)[site] + rng.normal(size=400) + 2 * (x > 0.75) * rng.normal(size=400)
    evidence = ig.Evidence({"x": x, "z": rng.random(4)[site]}, effect, np.ones(400), site=site)
    found = ig.analyze(evidence, [ig.Tree(1, 8, 20), ig.Tree(2, 8, 20)], resamples=0, jobs=1, threads=1)
    assert found.follow_up_pays and found.result.abstain_share < 0.5 and found.result.rule.covariates_used == ["x"]
    assert "barred" in found.design


def test_an_error_that_a_cluster_shares_is_not_shrunk_away():
    """True effects have variance 4 and errors 1, so shrinking leaves 0.8; and 0.7 if it uses the study's other rows."""
    rng, own = np.random.default_rng(0), np.arange(400) // 4
    effect = (rng.normal(0, 2, 100) + rng.normal(0, 0.8**0.5, 100))[own] + rng.normal(0, 0.2**0.5, 400)
    found = payoff_of(contest_of(ig.Evidence(rng.random(400), effect, np.ones(400), site=own, cluster=own), 0), 1, 0.05)
    assert found.shrunk == pytest.approx(0.8, abs=0.03)
    assert not found.pays and "independent errors" in found.sentence(1)
