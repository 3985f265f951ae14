import math

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig

GOOD = {"X": [[1, 2], [3, 4], [5, 6]], "effect": [0.1, 0.2, 0.3], "variance": [1, 1, 1]}
TABLE = pd.DataFrame({"yi": [1.0, None, 3, 4, 5], "vi": [1, 1, None, 4, 9], "age": [10, 20, 30, None, 50]}).assign(
    kind=["a", "b", "a", "b", None]
)


def test_shapes_and_weights():
    evidence = ig.Evidence(**GOOD, weight=[1, 1, 2], site=["p", "q", "p"])
    assert len(evidence) == 3 and evidence.effect.shape == evidence.variance.shape == (3, 1)
    assert evidence.weight.tolist() == [0.25, 0.25, 0.5] and evidence.site.tolist() == ["p", "q", "p"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"effect": [1, 2]}, "effect has length 2 but X has 3 rows"),
        ({"X": np.empty((0, 2))}, "no rows"),
        ({"variance": [1, -1, 1]}, "variance is negative in row 1"),
        ({"variance": [1, 1, math.inf]}, "variance is infinite in row 2"),
        ({"variance": np.ones((3, 2))}, "1 outcome but variance has 2"),
        ({"effect": [1, math.nan, 1]}, "effect is missing"),
        ({"weight": [1, -1, 1]}, "weight is negative"),
        ({"weight": [0, 0, 0]}, "Every weight is zero"),
        ({"site": ["a"]}, "site has length 1"),
        ({"X": [[1], ["two"], [3]]}, "'two' in row 1"),
    ],
)
def test_bad_evidence(change, message):
    with pytest.raises(ig.InputError, match=message):
        ig.Evidence(**GOOD | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ig.Tree(-1), "depth"),
        (lambda: ig.Tree(thresholds="al"), "Did you mean 'all'"),
        (lambda: ig.Tree(max_abstain_share=2), "max_abstain_share"),
        (lambda: ig.GMeans(geometry="powr"), "Did you mean 'power'"),
        (lambda: ig.SparseLinear(radius=0), "radius"),
        (lambda: ig.FollowUp(-1), "follow-up size"),
        (lambda: ig.Evidence.from_table(TABLE, "yi", "vi", ["agee"]), "Did you mean 'age'"),
        (lambda: ig.Evidence.from_table(TABLE, "yi", covariates=["age"]), "variance or se"),
        (lambda: ig.Evidence.from_table(TABLE, "yi", "vi", ["age"], missing="raise"), "'yi' is missing in row 1"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ig.InputError, match=message):
        make()


def test_missing_values_are_filled_flagged_and_counted():
    with pytest.warns(ig.DataWarning) as caught:
        evidence = ig.Evidence.from_table(TABLE, "yi", se="vi", covariates=["age", "kind"])
    assert "Dropped 2 of 5 rows: 1 with no effect 'yi'; 1 with no standard error 'vi'." in evidence.notes
    assert {warning.filename for warning in caught} == {__file__}
    assert evidence.type_of_row.tolist() == [0, -1, -1, 1, 2] and evidence.variance[:, 0].tolist() == [1, 16, 81]
    assert evidence.matrix.tolist() == [[10, 0, 0], [30, 1, 1], [50, 0, 2]]


def test_missing_covariates_can_drop_rows():
    with pytest.warns(ig.DataWarning, match="Dropped 4 of 5"):
        assert len(ig.Evidence.from_table(TABLE, "yi", "vi", ["age", "kind"], missing="drop")) == 1


@pytest.mark.parametrize("values", [range(100, 130), [f"person {k}" for k in range(30)]])
def test_an_identifier_gets_a_warning(values):
    with pytest.warns(ig.DataWarning, match="identifier"):
        ig.Evidence(pd.DataFrame({"who": values}), np.zeros(30), np.ones(30))


@pytest.mark.filterwarnings("error::FutureWarning")
def test_reading_gives_no_warning_from_pandas():
    """pandas 2.2, which `.ci/run` also tests, warns when a frame with no columns is joined to another."""
    assert len(ig.Evidence([1, 2], [0, 1], [1, 1]).provenance.contents) == 2
