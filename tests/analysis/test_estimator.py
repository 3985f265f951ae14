import numpy as np
import pytest
from instances import random_evidence

import ignorance_opt as ig

sklearn = pytest.importorskip("sklearn")
EXCEPTIONS = {
    "check_sample_weight_equivalence_on_dense_data": "Minimum sizes and quantiles count rows, not their weights.",
}


@pytest.mark.filterwarnings("ignore")
def test_the_checks_of_scikit_learn():
    from sklearn.utils.estimator_checks import check_estimator

    checks = check_estimator(ig.AbstainingRegressor(ig.Tree(1)), expected_failed_checks=EXCEPTIONS, on_fail=None)
    assert not [(check["check_name"], check["exception"]) for check in checks if check["status"] == "failed"]
    assert sum(check["status"] == "passed" for check in checks) > 40


def test_a_grid_search_over_a_pipeline_routes_the_variances():
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import Pipeline
    from sklearn.preprocessing import StandardScaler

    evidence = random_evidence(0, 150)
    x, y, variance = evidence.X, evidence.effect[:, 0], evidence.variance[:, 0]
    pipeline = Pipeline([("scale", StandardScaler()), ("rule", ig.AbstainingRegressor(cost=0.3))])
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(pipeline, {"rule__problem__depth": [0, 2]}, cv=3, error_score="raise").fit(
            x, y, variance=variance
        )
        score = search.score(x, y, variance=variance)
    direct = ig.solve(ig.Tree(2), ig.Evidence(x, y, variance), 0.3)
    assert search.best_params_ == {"rule__problem__depth": 2} and score == pytest.approx(-direct.loss)
    assert np.array_equal(np.isnan(search.predict(x)), direct.rule.abstains(x))


def test_frames_keep_their_categories():
    evidence = random_evidence(0, 60, outcomes=2, category=True)
    model = ig.AbstainingRegressor(ig.Tree(2)).fit(evidence.X, evidence.effect, evidence.variance, evidence.size)
    assert np.array_equal(model.abstains(evidence.X), ig.solve(ig.Tree(2), evidence).rule.abstains(evidence))
    with pytest.raises(ig.InputError, match="enable_metadata_routing"):
        model.score(evidence.X, evidence.effect)
