"""Percentages, money, dates and ranges as spreadsheets hold them, and the labels of statistical packages."""

import dataclasses
import json
import math

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig
from ignorance_opt.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore:The two-digit years", "ignore:Covariate 'x' is missing")
STEPS = np.arange(8)
DAYS = pd.DatetimeIndex([pd.Timestamp(2023, 1 + k, 15) for k in STEPS])


def read(values, path=None, **options):
    table = pd.DataFrame({"x": values, "y": 1.0 * (np.arange(len(values)) >= len(values) / 2), "v": 0.0})
    if path:
        table.to_csv(path, index=False)
    return ig.Evidence.from_table(path or table, "y", "v", ["x"], **options)


def stump(evidence):
    return ig.solve(ig.Tree(1, min_size=1), evidence, math.inf, "heuristic")


@pytest.mark.parametrize(
    ("cells", "conditions"),
    [
        ([f"{10 * k + 10}%" for k in STEPS], ["<= 45%", "> 45%"]),
        ([f"{k},5 %" for k in STEPS], ["<= 4 %", "> 4 %"]),
        ([f"${250 * k + 1000:,}" for k in STEPS], ["<= $1,900", ">= $1,901"]),
        ([f"1.00{k},25 \u20ac" for k in STEPS], ["<= 1.004 \u20ac", "> 1.004 \u20ac"]),
        ([f"\u20b91,0{k},000" for k in STEPS], ["<= \u20b9103,500", ">= \u20b9103,501"]),
        ([f"(CHF {9 - k})" for k in STEPS], ["<= -CHF 6", ">= -CHF 5"]),
        (DAYS.strftime("%b-%y"), ["<= Apr-23", ">= May-23"]),
        (DAYS.strftime("%b-%Y"), ["<= Apr-2023", ">= May-2023"]),
        (DAYS.strftime("%m/%Y"), ["<= 04/2023", ">= 05/2023"]),
        (DAYS.strftime("%d.%m.%y"), ["<= 03.05.23", ">= 04.05.23"]),
        (DAYS.strftime("%m-%d-%y"), ["<= 05-03-23", ">= 05-04-23"]),
        (DAYS.strftime("%d/%b/%Y"), ["<= 03/May/2023", ">= 04/May/2023"]),
        (DAYS.strftime("%A, %B %d, %Y"), ["<= Wednesday, May 03, 2023", ">= Thursday, May 04, 2023"]),
    ],
)
def test_they_are_cut_in_order_printed_as_written_and_read_again(cells, conditions, tmp_path, capsys):
    stump(read(cells, tmp_path / "a.csv")).save(tmp_path / "rule.json")
    rule = ig.load(tmp_path / "rule.json").rule
    assert rule.conditions() == stump(ig.Evidence({"x": cells}, STEPS > 3, 0 * STEPS)).rule.conditions()
    assert rule.conditions() == [f"x {side}" for side in conditions]
    assert [rule.predict({"x": [cell]})[0] for cell in cells] == [0] * 4 + [1] * 4
    assert rule.predict({"x": [side.lstrip("<>= ") for side in conditions[:1]]}) == [0]
    assert run(["predict", str(tmp_path / "rule.json"), str(tmp_path / "a.csv"), "--json"]) == 0
    assert [row["prediction"] for row in json.loads(capsys.readouterr().out)] == [0] * 4 + [1] * 4


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["7%", "-12.5%", "0", "0.3"], [0.07, -0.125, 0, 0.3]),
        (["(0.207)", "0.3", "(1,200.5)"], [-0.207, 0.3, -1200.5]),
        (["0.207-", "0.3"], [-0.207, 0.3]),
        ([" $-   ", "-$5", "$-6", "$ 1,234.50"], [0, -5, -6, 1234.5]),
        (["#DIV/0!", "1", "#VALUE!", "#REF!", "2", "Err:502"], [np.nan, 1, np.nan, np.nan, 2, np.nan]),
    ],
)
def test_numbers(cells, numbers, tmp_path):
    np.testing.assert_array_equal(read(cells, tmp_path / "a.csv").X["x"], numbers)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["$5", "\u20ac6"], "mixes units"),
        (["5%", "12"], "percentages and plain numbers"),
        (["-0.3", "(0.2)"], "minus signs and brackets"),
        (["1.000 \u20ac", "2.500 \u20ac"], "ambiguous"),
        (["\u20ac900", "\u20ac1.400"], "ambiguous"),
    ],
)
def test_what_is_not_plain_is_refused(cells, cause):
    with pytest.raises(ig.InputError, match=cause):
        read(cells)


def test_brackets_round_standard_errors_and_labels_are_no_minus():
    table = {"x": ["(1)", "(2)"], "y": ["(0.5)", "0.25"], "se": ["(0.1)", "(0.2)"], "d": ["10%", "0%"]}
    evidence = ig.Evidence.from_table(table, "y", se="se", covariates="x")
    assert evidence.X["x"].tolist() == table["x"] and evidence.effect.ravel().tolist() == [-0.5, 0.25]
    assert evidence.variance.ravel() == pytest.approx([0.01, 0.04])
    trial = pd.concat([pd.DataFrame(table)] * 4)
    assert ig.Evidence.from_experiment(trial, "y", "d", "se", treated="10%").weight.size


def test_new_rows_in_another_unit_are_refused_or_warned_of():
    with pytest.raises(ig.InputError, match=r"in \u00a3 here, but was in \$"):
        stump(read(["$1", "$9"])).predict({"x": ["\u00a35"]})
    with pytest.warns(ig.DataWarning, match="far outside"), pytest.warns(ig.DataWarning, match="10% is 0.1"):
        stump(read(["10%", "20%"])).predict({"x": [15]})


@pytest.mark.parametrize(
    "levels",
    [
        ["<18", "18-24", "25\u201334", "65+"],
        ["0", "1", "2-4", "5 or more"],
        ["under $10k", "$10,000 to $24,999", "$25k-$50k", "over $100,000"],
        ["(0, 5]", "(5, 10]", "(10, 20]", "(20, 100]"],
    ],
)
def test_ranges_are_put_in_order(levels):
    with pytest.warns(ig.DataWarning, match="put in the order"):
        assert stump(read(levels)).rule.conditions() == [f"x <= {levels[1]}", f"x >= {levels[2]}"]


@pytest.mark.parametrize(
    "levels",
    [
        ["low", "medium", "high"],
        ["18-24", "25-34", "65+", "refused"],
        ["5 kg", "10 kg", "20 kg"],
        ["Q4 2022", "Q1 2023", "Q2 2023"],
        ["$500k", "$1M", "$2.5M"],
        ["15-Jan", "2-Feb", "1-Apr"],
        ["-10 to -5", "-5 to 0", "0 to 5"],
    ],
)
def test_other_orders_are_warned_of(levels, recwarn):
    read(levels, categorical="x"), read(["site 1", "site 2", "site 3"])
    assert not recwarn
    with pytest.warns(ig.DataWarning, match="looks ordered") as caught:
        read(levels)
    assert len(caught) == 1 and ", ".join(levels[:3]) in str(caught[0].message)


@pytest.mark.parametrize(
    ("name", "first", "warned"),
    [("start_date", 45000, True), ("Enrolled", 45000, True), ("earned", 45000, False), ("start_date", 2015, False)],
)
def test_dates_that_lost_their_format_are_warned_of(name, first, warned, recwarn):
    ig.Evidence.from_table({name: first + STEPS, "y": STEPS, "v": STEPS + 1}, "y", "v", [name])
    assert any("45000 would be 2023-03-15" in str(item.message) for item in recwarn) == warned == bool(recwarn)


def test_a_rule_that_took_them_as_categories_still_does():
    rule = stump(read(["10%", "$5", None, None], categorical="x")).rule
    earlier = dataclasses.replace(rule.encoding.covariates[0], errors_missing=False)
    earlier = dataclasses.replace(rule, encoding=dataclasses.replace(rule.encoding, covariates=(earlier,)))
    new = {"x": ["10%", "0.1", "#DIV/0!", ""]}
    with pytest.warns(ig.DataWarning, match="unseen category in 2 rows"):
        assert earlier.predict(new).tolist() == [0, 0, 0, 1]
    with pytest.warns(ig.DataWarning, match="unseen category in 1 row"):
        assert rule.predict(new).tolist() == [0, 0, 1, 1]


BASE = pd.DataFrame({"y": [0.0, 1, 0, 1], "v": 0.01, "x": [1, 2, 8, 9], "other": [9, 8, 1, 1]})
LABELS = {1: "north", 2: "south", 8: "no answer", 9: "no answer"}


def column(path):
    return ig.Evidence.from_table(path, "y", "v", "x").X["x"].astype(object).where(pd.notna, None).tolist()


def test_labels_that_repeat(tmp_path):
    BASE.to_stata(tmp_path / "a.dta", value_labels={"x": LABELS, "other": LABELS})
    assert column(tmp_path / "a.dta") == list(LABELS.values())
    library = pytest.importorskip("pyreadstat")
    library.write_sav(BASE, str(tmp_path / "a.sav"), variable_value_labels={"x": LABELS}, missing_ranges={"x": [8, 9]})
    assert column(tmp_path / "a.sav") == ["north", "south", None, None]


@pytest.mark.parametrize(
    ("values", "attributes", "expected"),
    [
        ([20.0, 40, -99, 3], {"na_values": np.array([-99.0])}, [20, 40, None, 3]),
        ([20.0, 40, 98, 99], {"na_range": np.array([90.0, np.inf])}, [20, 40, None, None]),
        ([1.0, 2, 8, 9], {"labels": LABELS, "na_values": np.array([9.0])}, ["north", "south", "no answer", None]),
        (np.array([10, -2, 5 * 10**9, -(2**63)]).view(np.float64), {"class": "integer64"}, [10, -2, 5e9, None]),
    ],
)
def test_r_columns(values, attributes, expected, tmp_path):
    rdata = pytest.importorskip("rdata")
    from rdata.conversion.to_r import ConverterFromPythonToR, build_r_object
    from rdata.unparser import unparse_file

    class Converter(ConverterFromPythonToR):
        def convert_to_r_object(self, data):
            return data if isinstance(data, rdata.parser.RObject) else super().convert_to_r_object(data)

        def convert_to_r_sym(self, name):
            return ConverterFromPythonToR().convert_to_r_sym(name)  # References would be numbered out of order.

    to_r, kinds = Converter(), rdata.parser.RObjectType

    def vector(kind, value, own):
        return build_r_object(kind, value=value, is_object="class" in own, attributes=to_r.convert_to_r_attributes(own))

    own = {"class": np.array(["haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"])} | attributes
    if "labels" in own:
        own["labels"] = vector(kinds.REAL, np.array([*LABELS], float), {"names": np.array([*LABELS.values()])})
    columns = [
        *(to_r.convert_to_r_object(BASE[name].to_numpy()) for name in "yv"),
        vector(kinds.REAL, np.asarray(values), own),
    ]
    whole = {"names": np.array(list("yvx")), "class": "data.frame", "row.names": np.arange(1, 5, dtype=np.int32)}
    data = dataclasses.replace(to_r.convert_to_r_data(None), object=vector(kinds.VEC, columns, whole))
    unparse_file(tmp_path / "a.rds", data, file_type="rds")
    assert column(tmp_path / "a.rds") == expected


def test_another_column_does_not_settle_the_marks_of_money(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,y,v\n900 EUR,0.25,0\n1.400 EUR,0.5,0\n")
    with pytest.raises(ig.InputError, match="ambiguous"):
        ig.Evidence.from_table(path, "y", "v", ["x"])
    assert ig.Evidence.from_table(path, "y", "v", ["x"], decimal=".").X["x"].tolist() == [900, 1.4]
    assert read(["$1.459", "$1.529"], path).X["x"].tolist() == [1.459, 1.529]


def test_months_that_pass_for_numbers_are_warned_of(tmp_path, recwarn):
    read([1.2022, 2.5, 3.2023], tmp_path / "a.csv")
    assert not recwarn
    with pytest.warns(ig.DataWarning, match="may be months, such as 11.2022"):
        read(["11.2022", "12.2022", "01.2023"], tmp_path / "a.csv")
