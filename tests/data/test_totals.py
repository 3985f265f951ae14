"""A row of totals is not a study, and a study is not taken for a row of totals."""

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
COLUMNS = ["Name", "Events 1", "Total 1", "Events 2", "Total 2", "dose", "y", "v"]
ASH, BOX, COB, DAL = STUDIES = [
    ["Ash", 20, 200, 40, 200, 1, -0.8, 0.09],
    ["Box", 30, 300, 33, 300, 2, -0.1, 0.07],
    ["Cob", 90, 800, 85, 800, 1, 0.1, 0.03],
    ["Dal", 9, 150, 24, 150, 2, -1.1, 0.17],
]


def total(name, *studies, dose=None):
    return [name, *np.sum([study[1:5] for study in studies], axis=0).tolist(), dose, -0.3, 0.02]


def from_arms(source, **options):
    return ig.Evidence.from_arms(source, "or", ["dose"], events=COLUMNS[1:4:2], size=COLUMNS[2:5:2], **options)


def from_table(source, **options):
    return ig.Evidence.from_table(source, "y", "v", ["dose"], weighting="random", **options)


TABLES = {
    "above": [total("Relapse", *STUDIES), *STUDIES],
    "below": [*STUDIES, total("Relapse", *STUDIES)],
    "nested": [total("Relapse", *STUDIES), total("Young", ASH, BOX), ASH, BOX, total("Old", COB, DAL), COB, DAL],
    "a subgroup of one": [ASH, total("Young", ASH), BOX, COB, DAL, total("Old", BOX, COB, DAL), total("All", *STUDIES)],
    "named": [ASH, BOX, total("Subtotal (95% CI)", ASH, BOX), COB, DAL, total("Total (95% CI)", *STUDIES, dose="all")],
    "named, with no sums": [*STUDIES, ["RE Model", None, None, None, None, 1, -0.3, 0.02]],
}


@pytest.mark.parametrize("read", [from_arms, from_table])
@pytest.mark.parametrize("name", TABLES)
def test_totals_are_skipped(name, read, tmp_path):
    frame = pd.DataFrame(TABLES[name], columns=COLUMNS)
    frame.to_csv(tmp_path / "review.csv", index=False)
    right = read(pd.DataFrame(STUDIES, columns=COLUMNS))
    for source in (frame, tmp_path / "review.csv"):
        evidence = read(source, missing="raise")
        assert evidence.effect.tolist() == right.effect.tolist() and evidence.X.equals(right.X)
        assert evidence.between == right.between
        assert (evidence.type_of_row >= 0).tolist() == [row in STUDIES for row in TABLES[name]]
        assert len(evidence.notes) == 1 and "Skipped totals in row" in evidence.notes[0]
    assert frame.equals(pd.DataFrame(TABLES[name], columns=COLUMNS))


@pytest.mark.parametrize(
    "columns",
    [
        {"study": ["A", "A", "Subtotal", "B", "B", "Subtotal"]},
        {"study": ["A", "A", None, "B", "B", None], "region": ["N", "N", "Subtotal", "S", "S", "Subtotal"]},
    ],
)
def test_subtotals_among_studies_with_several_rows(columns):
    assert from_table({"dose": range(6), "y": range(6), "v": 0.1, **columns}).X["dose"].tolist() == [0, 1, 3, 4]


@pytest.mark.parametrize(
    ("columns", "doubted"),
    [
        ({"surgery": ["Total", "Subtotal", "Total", "Partial", "Subtotal", "Partial"]}, False),
        ({"surgery": ["Total", "Total", "Total", "Partial", "Total", "Total"]}, False),
        ({"n": [100, 50, 50, 80, 70, 60], "note": [None, *"abcde"]}, False),
        ({"n": [50] * 6, "note": [None, "a"] * 3}, False),
        ({"scale": ["Verbal", "Maths", "Total", "Verbal", "Maths", "Maths"]}, True),
        ({"study": list("ABCDEF"), "scale": ["Total", "Total", "Verbal", "Maths", "Memory", "Speed"]}, False),
        ({"study": list("ABCDEF"), "group": ["Overall", "Some"] * 3, "which": [None, "women"] * 3}, True),
        ({"n": [250, 50, 50, 50, 50, 50]}, True),
    ],
)
def test_studies_that_resemble_totals_are_kept(columns, doubted):
    evidence = from_table({"dose": range(6), "y": range(6), "v": 0.1, **columns})
    assert len(evidence) == 6 and any("may hold totals" in note for note in evidence.notes) == doubted


@pytest.mark.parametrize(
    "columns",
    [
        {"study": ["Ash (2008)", "TOTAL (2015)", "Overall (1964)", "Dal (2009)", "Elm (2012)"]},
        {"study": ["Ash", "Box", "TOTAL", "Dal", "Elm"], "n": [535, 3621, 5033, 88, 229]},
        {"study": ["A", None, None, "B", None], "outcome": ["Verbal", "Math", "Total", "Verbal", "Total"]},
        {"study": list("ABCDE"), "n": [20, 20, 30, 30, 100], "note": [None] * 4 + ["several centres"]},
        {"therapy": ["Talk", "Drug", "Combined", "Diet", "Exercise"]},
    ],
)
def test_a_study_that_only_looks_like_a_total_is_kept(columns):
    assert len(from_table({"dose": range(5), "y": range(5), "v": 0.1, **columns})) == 5


@pytest.mark.parametrize(
    "name", ["Total [95% CI]", "Overall, DL (I2 = 45%)", "I-V Overall", "RE Model for All Studies", "Pooled OR"]
)
def test_pooled_rows_as_other_programs_name_them(name):
    table = {"study": [*"ABCD", name], "dose": 2**60 + np.arange(5), "y": range(5), "v": 0.1}
    assert from_table(table, categorical=["dose"]).X["dose"].nunique() == 4
