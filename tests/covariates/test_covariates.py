"""Ordered categories, sets of levels, dates, and the frames and files that hold them."""

import datetime as dt
import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from brute_force import best_tree
from instances import MIP_SOLVERS, assert_proves, random_evidence

import ignorance_opt as ig
from ignorance_opt.cli.main import run
from ignorance_opt.core.instance import Instance

LEVELS = ["none", "primary", "secondary", "college"]
SCHOOL = pd.DataFrame({"school": LEVELS * 10, "y": [0, 0, 1, 1] * 10, "v": 0.01})
ORDERED = SCHOOL.assign(school=pd.Categorical(SCHOOL["school"], LEVELS, ordered=True))
CUT = ["school <= primary", "school >= secondary"]


def stump(source, column="school", problem=None, **options):
    evidence = ig.Evidence.from_table(source, "y", "v", [column], **options)
    return ig.solve(problem or ig.Tree(1, "all", 1), evidence, math.inf)


@pytest.mark.parametrize(
    "problem", [ig.Tree(1), ig.Intervals("school", 2), ig.GMeans(2)], ids=lambda p: type(p).__name__
)
def test_an_order_is_kept_and_saved(problem, tmp_path):
    stump(ORDERED, problem=problem).save(tmp_path / "rule.json")
    rule = ig.load(tmp_path / "rule.json").rule
    assert rule.predict(pd.DataFrame({"school": ["College", "none", "primary"]})) == pytest.approx([1, 0, 0])
    with pytest.warns(ig.DataWarning, match="'PhD', which is taken as missing"):
        assert rule.predict(pd.DataFrame({"school": ["PhD"]})) == rule.predict(pd.DataFrame({"school": [None]}))


def test_orders_from_arguments_and_other_libraries(tmp_path):
    polars, arrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    enum = polars.from_pandas(SCHOOL).with_columns(polars.col("school").cast(polars.Enum(LEVELS)))
    for source in (enum, enum.lazy(), arrow.Table.from_pandas(ORDERED)):
        assert stump(source).rule.conditions() == CUT
    rule = ig.solve(ig.Tree(1), ig.Evidence(enum.select("school"), enum["y"], enum["v"]), math.inf).rule
    assert rule.outcomes == ("y",) and rule.predict(enum) == pytest.approx(SCHOOL["y"])
    assert stump(SCHOOL, ordered={"school": LEVELS}).rule.conditions() == CUT
    for ordered, message in ((["school"], "no order of its own"), ({"school": LEVELS[1:]}, "'none' in row 0")):
        with pytest.raises(ig.InputError, match=message):
            stump(SCHOOL, ordered=ordered)


def test_the_files_of_statistical_packages(tmp_path):
    stat, rdata = pytest.importorskip("pyreadstat"), pytest.importorskip("rdata")
    coded = SCHOOL.assign(school=[1.0, 2.0, 3.0, 4.0] * 10)
    stat.write_sav(coded, tmp_path / "a.sav", variable_value_labels={"school": dict(enumerate(LEVELS, 1))})
    ORDERED.to_stata(tmp_path / "a.dta", write_index=False)
    for name in ("a.sav", "a.dta"):
        assert stump(tmp_path / name, ordered=["school"]).rule.conditions() == CUT
        assert "<=" not in stump(tmp_path / name).rule.conditions()[0]
    stat.write_xport(coded, tmp_path / "a.xpt")
    assert stump(tmp_path / "a.xpt").rule.conditions() == ["school <= 2", "school >= 3"]
    rdata.write_rds(tmp_path / "a.rds", coded)
    rdata.write_rda(tmp_path / "a.rda", {"one": coded, "other": coded.head()})
    assert stump(tmp_path / "a.rds").objective == stump(tmp_path / "a.rda", sheet="one").objective < 0
    with pytest.raises(ig.InputError, match="several data frames"):
        stump(tmp_path / "a.rda")
    (tmp_path / "cut.sav").write_bytes((tmp_path / "a.sav").read_bytes()[:200])
    with pytest.raises(ig.InputError, match="SPSS file"):
        stump(tmp_path / "cut.sav")


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "xlsx", "frame"]
)
@pytest.mark.filterwarnings("ignore:The two-digit years")
def test_dates_are_ordered_and_print_as_dates(spelling, tmp_path):
    days = pd.date_range("2023-12-20", periods=40)
    source = table = pd.DataFrame({"day": days, "y": 1 * (days > "2024-01-09"), "v": 0.01})
    if spelling == "xlsx":
        pytest.importorskip("openpyxl")
        table.to_excel(source := tmp_path / "a.xlsx", index=False)
    elif spelling != "frame":
        table.to_csv(source := tmp_path / "a.csv", index=False, date_format=spelling)
    stump(source, "day").save(tmp_path / "rule.json")
    rule = ig.load(tmp_path / "rule.json").rule
    assert rule.conditions() == ["day <= 2024-01-09", "day >= 2024-01-10"]
    new = [
        dt.date(2024, 1, 9),
        "2024-01-09 23:00",
        dt.date(2024, 1, 10).strftime(spelling if "%" in spelling else "%F"),
    ]
    assert rule.predict(pd.DataFrame({"day": new})) == pytest.approx([0, 0, 1])


def test_ambiguous_dates_and_times_of_day():
    table = pd.DataFrame({"day": ["01/02/2024", "02/01/2024"], "at": ["9:30", "2:15 pm"], "y": [0, 1], "v": 0})
    with pytest.warns(ig.DataWarning, match="--dayfirst"):
        assert stump(table, "day").rule.effects.ravel().tolist() == [0, 1]
    assert stump(table, "day", dayfirst=True).rule.effects.ravel().tolist() == [1, 0]
    assert stump(table, "at").rule.conditions() == ["at <= 12:00", "at > 12:00"]


def test_lookalikes_stay_categories_and_short_years_are_noted():
    frame = {"year": ["2009-10", "2010-11"], "ratio": ["1:10", "1:20"], "a": ["15/03/70"] * 2, "b": ["15-Mar-70"] * 2}
    with pytest.warns(ig.DataWarning, match="two-digit years"):
        evidence = ig.Evidence(frame, [0, 1], [0, 0])
    assert evidence.matrix.tolist() == [[0, 0, 73, 73], [1, 1, 73, 73]]


def test_predictions_with_dates_as_json(tmp_path, capsys):
    pytest.importorskip("pyarrow")
    table = pd.DataFrame({"day": [dt.date(2024, 1, 1), dt.date(2024, 2, 1)], "y": [0, 1], "v": 0})
    table.to_parquet(tmp_path / "a.parquet")
    stump(table, "day").save(tmp_path / "rule.json")
    assert run(["predict", str(tmp_path / "rule.json"), str(tmp_path / "a.parquet"), "--json"]) == 0
    assert [(row["day"], row["prediction"]) for row in json.loads(capsys.readouterr().out)] == [
        ("2024-01-01", 0),
        ("2024-02-01", 1),
    ]


def test_participants_keep_dates_and_orders():
    rows = pd.concat([ORDERED] * 4, ignore_index=True).assign(
        d=np.arange(160) // 4 % 2, day=pd.date_range("2024", periods=160)
    )
    evidence = ig.Evidence.from_experiment(rows.eval("y = y * d"), "y", "d", ["school", "day"], match_on=["school"])
    result = ig.solve(ig.Tree(1, {"school": ["primary"], "day": [dt.date(2024, 3, 1)]}, 1), evidence, math.inf)
    assert result.rule.conditions() == CUT and result.table["estimate"].tolist() == pytest.approx([0, 1])
    assert evidence.X["day"].dtype.kind == "M"


def test_width_is_ignored_punctuation_is_noted_and_encodings_are_named(tmp_path):
    with pytest.warns(ig.DataWarning, match="'St Louis' and 'St. Louis'"):
        evidence = ig.Evidence(
            {"city": ["AB", "\uff21\uff22", "St. Louis", "St Louis", "1.5", "15", "-15", "x"]}, [0] * 8, [0] * 8
        )
    assert len(evidence.encoding.covariates[0].levels) == 7 and "15" not in evidence.notes[0]
    (tmp_path / "a.csv").write_text(
        "city,y,v\n" + "\u5317\u4eac,1,1\n\u4e0a\u6d77,2,1\n\u6e56\u5357\u957f\u6c99,2,1\n" * 5, encoding="gbk"
    )
    with pytest.warns(ig.DataWarning, match="--encoding gbk"):
        stump(tmp_path / "a.csv", "city")
    (tmp_path / "a.csv").write_text(
        "city,y,v\n" + "\u5973\u58eb,1,1\n\u5c0f\u5b66,2,1\n\u5973\u7537,2,1\n" * 5, encoding="gbk"
    )
    with pytest.raises(ig.InputError, match=r"is not UTF-8\. .*--encoding gbk"):
        stump(tmp_path / "a.csv", "city")


def test_conditions_say_only_what_can_happen():
    frame = pd.DataFrame({"size": [1, 2, 3, 4, 9, 9, 9, 9, np.nan], "male": [0, 1] * 4 + [0]})
    with pytest.warns(ig.DataWarning, match="missing"):
        evidence = ig.Evidence(frame / [2.5, 1], [0, 0, 5, 5, 20, 20, 20, 20, 20], [0] * 9)
    conditions = ig.solve(ig.Tree(2, "all", 2), evidence, math.inf).rule.conditions()
    assert ["missing" in text for text in conditions] == [False, False, True]
    binary = ig.solve(ig.Tree(1, min_size=1), ig.Evidence(frame[["male"]], frame["male"], [0] * 9), math.inf)
    assert binary.rule.conditions() == ["male = 0", "male = 1"]


def with_districts(seed, levels, types):
    base, rng = random_evidence(seed, types, 1, 1 + seed % 2, values=3), np.random.default_rng(seed)
    district = rng.integers(levels, size=types)
    effect = base.effect + 2 * rng.integers(2, size=levels)[district, None]
    return ig.Evidence(base.X.assign(district=[f"d{k}" for k in district]), effect, base.variance, base.size, base.site)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["exact", *MIP_SOLVERS[:2]])
@pytest.mark.parametrize("seed", range(4))
def test_sets_of_levels_against_enumeration(seed, solver, tmp_path):
    evidence = with_districts(seed, 6 if solver == "exact" else 4, 24 if solver == "exact" else 9)
    district, problem = evidence.X["district"], ig.Tree(2, "all", 2, category_splits="sets")
    subsets = (chosen for size in (2, 3) for chosen in itertools.combinations(district.unique(), size))
    wide = evidence.X.assign(**{"+".join(chosen): district.isin(chosen) * 1.0 for chosen in subsets})
    optimum = best_tree(
        problem,
        ig.Evidence(wide, evidence.effect, evidence.variance, evidence.size, evidence.site),
        np.full(len(wide), 0.4),
    )
    formulation = "auto" if solver == "exact" else ["flow", "flow-full", "compact", "oct"][seed]
    result = ig.solve(problem, evidence, 0.4, solver, formulation)
    assert_proves(result, optimum)
    result.save(tmp_path / "rule.json")
    again = ig.solve(problem, evidence, 0.4, "heuristic", warm_start=ig.load(tmp_path / "rule.json"))
    assert again.objective == pytest.approx(result.objective)


def test_many_levels_are_cut_in_order_and_the_scope_says_so():
    rng, district = np.random.default_rng(0), np.arange(400) % 20
    for effect, basin in ((district % 2 + rng.normal(0, 0.2, 400), 0), (rng.normal(0, 0.2 + 2 * (district % 2)), 0.5)):
        evidence = ig.Evidence({"district": [f"d{k}" for k in district]}, effect, [0.04] * 400)
        result = ig.solve(ig.Tree(1, category_splits="sets"), evidence, 0.1)
        assert len(set(zip(result.rule.groups(evidence), district % 2, strict=True))) == 2
        assert result.abstain_share == pytest.approx(basin) and "in order of mean effect" in result.scope


@pytest.mark.parametrize("seed", range(4))
def test_a_set_names_only_levels_that_reach_it(seed):
    rng, district = np.random.default_rng(seed), np.arange(120) % 12
    effect = rng.normal(size=12)[district] + rng.normal(0, 0.05, 120)
    evidence = ig.Evidence({"district": [f"d{k}" for k in district]}, effect, [0.01] * 120)
    problem = ig.Tree(3, category_splits="sets")
    result = ig.solve(problem, evidence, 0.5)
    for path in result.rule.paths():
        reaching = set(range(12))
        for split, side in path:
            assert set(split.levels) <= reaching
            own = set(split.levels or [split.value])
            reaching = reaching - own if side else reaching & own
    again = ig.solve(problem, evidence, 0.5, "heuristic", warm_start=result)
    assert result.rule.depth == 3 and result.gap < 1e-6 and again.objective == pytest.approx(result.objective)


@pytest.mark.parametrize(("depth", "splits"), [(1, "sets"), (2, "sets"), (3, "sets"), (2, "single")])
def test_the_count_of_regions_behind_the_intervals_is_enough_and_not_wasteful(depth, splits):
    X = pd.DataFrame(itertools.product("abcde", "wxyz", range(4)), columns=["p", "q", "x"])
    sides = [X["x"] <= cut for cut in range(3)]
    for name, size in itertools.product("pq", (1, 2) if splits == "sets" else (1,)):
        sides += [X[name].isin(chosen) for chosen in itertools.combinations(X[name].unique(), size)]
    sides = {sum(1 << int(row) for row in np.flatnonzero(side == way)) for side in sides for way in (False, True)}
    regions = {2 ** len(X) - 1}
    for _ in range(depth):
        regions |= {region & side for region in regions for side in sides}
    evidence = ig.Evidence(X, np.random.default_rng(0).normal(size=len(X)), np.ones(len(X)))
    problem = ig.Tree(depth, "all", 1, category_splits=splits)
    count = np.exp(problem.model_class.inference_part.log_estimands(Instance(problem, evidence, 1.0), len(X)))
    assert len(regions - {0}) <= count + 1e-6 < 4 * len(regions)
