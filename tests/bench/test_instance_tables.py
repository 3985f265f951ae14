"""The table with a row per instance, and who is ranked. The rows are written by the tests, so each figure is known."""

import json
import re
import shutil
import subprocess

import pytest

import ignorance_opt as ig
from ignorance_opt.bench import statistics
from ignorance_opt.bench.by_instance import MEASURES, InstanceTable
from ignorance_opt.bench.journal import ROW_VERSION
from ignorance_opt.bench.measure import described
from ignorance_opt.cli.main import run as command

EASY, OPEN, SITES = "tree-clear-12-d1", "tree-weak-800-d4-all", "sites-none-60-k2-s4"
KNOWN = ig.collection().set_index("name")


def row_of(run, seconds=1.0, status="optimal", excess=0.0, **others):
    record, settings = run.case.record, run.settings
    objective = record.objective + excess * (record.objective + record.noise)
    bound = objective if status == "optimal" else -record.noise
    figures = {"objective": objective, "bound": bound, "noise": record.noise, "gap": float(status != "optimal")}
    figures |= {"seconds": {"total": seconds}, "trace": [[seconds, objective, bound]], "reduction_seconds": 0.0}
    figures |= {"solver_used": settings.solver, "proved_by": settings.solver if status == "optimal" else None}
    figures |= {"formulation_used": settings.formulation if settings.mip else None} | others
    return {"row_version": ROW_VERSION} | described(run, status) | figures


def results_of(description, folder, outcomes):
    """`outcomes` has the arguments of `row_of` for each run, in the suite's order."""
    suite = description if isinstance(description, ig.Suite) else ig.Suite(description)
    rows = (row_of(run, **outcome) for run, outcome in zip(suite.runs, outcomes, strict=True))
    (folder / "runs.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    return ig.SuiteResults(suite, folder)


def cells(markdown):
    return [[cell.strip() for cell in line[1:-1].split(" | ")] for line in markdown.splitlines() if line[:1] == "|"]


def alone(*names, **others):
    return {"reduce": False, "instances": [{"collection": list(names)}], **others}


def test_the_best_is_bold_with_its_ties_and_only_a_proof_wins_on_time(tmp_path):
    easy = [{"seconds": 2.001}, {"seconds": 2.004}, {"seconds": 0.1, "status": "feasible", "excess": 0.25}]
    hard = [
        {"seconds": 0.5, "status": "solver_error", "excess": -0.01},
        {"seconds": 60.0, "status": "time_limit", "excess": 0.5},
        {"seconds": 3.0, "status": "feasible", "excess": 0.01},
    ]
    results = results_of(alone(EASY, OPEN, solvers=["highs", "scip", "heuristic"]), tmp_path, easy + hard)
    text = results.instance_table(measures=["excess", "seconds"])
    head, _, measures, *lines = cells(text)
    assert head == ["Instance", "Optimum", "HiGHS, flow, alone", "", "SCIP, flow, alone", "", "Heuristic", ""]
    assert measures[2:4] == ["*Excess (%)*", "*Time (s)*"]
    assert lines[0] == [EASY, "0.025174", "**0.00**", "**2.00**", "**0.00**", "**2.00**", "25.00", "(0.10)"]
    assert lines[1][2:] == ["failed", "failed", "50.00", "(60.0)", "**1.00**", "(3.00)"]
    assert lines[1][1] == rf"{KNOWN.loc[OPEN, 'objective']:.7f}\*" and "not proven optimal" in text
    frame = results.by_instance()
    assert frame["proven"].tolist() == [True, False] and frame["heuristic", "excess"].tolist() == pytest.approx(
        [0.25, 0.01]
    )
    assert frame["optimum"].tolist() == KNOWN.loc[[EASY, OPEN], "objective"].tolist()
    assert list(frame["heuristic"]) == ["excess", "gap", "seconds", "solved"]


def test_repeats_are_summarised_by_the_stated_rule(tmp_path):
    outcomes = [{"seconds": 1.0}, {"seconds": 7.0}, {"seconds": 1.0}, {"status": "time_limit", "excess": 0.5}]
    text = results_of(alone(EASY, seeds=[0, 1]), tmp_path, outcomes).instance_table(measures=["seconds", "excess"])
    assert cells(text)[3][2:] == ["**3.00**", "**0.00**", "(1.00)", "25.00"] and "every repeat" in text


def test_a_heuristic_that_stops_early_keeps_its_gap_in_the_primal_integral(tmp_path):
    outcomes = [{"seconds": 2.0, "status": "feasible", "excess": 1.0}, {"seconds": 3.0}]
    results = results_of(alone(EASY, solvers=["heuristic", "exact"], time_limit=10), tmp_path, outcomes)
    frame = results.by_instance("primal_integral").xs("primal_integral", axis=1, level=1)
    assert frame.loc[EASY].tolist() == pytest.approx([2 + 8 * 0.5, 3])


def test_bounds_from_the_librarys_search_are_not_ranked_as_a_solver_alone(tmp_path):
    suite = alone(SITES, solvers=["highs", "scip"], formulations=["strong", "batches"])
    results = results_of(suite, tmp_path, [{"seconds": seconds} for seconds in (4.0, 0.1, 2.0, 0.2)])
    ranks = results.standings().set_index("configuration")["rank"].fillna(0).to_dict()
    batches = [f"{solver} batches, library's bounds" for solver in ("highs", "scip")]
    assert ranks == {"scip strong, alone": 1, "highs strong, alone": 2, batches[0]: 0, batches[1]: 0}
    assert cells(results.instance_table(measures="seconds"))[3][2:] == ["4.00", "0.10", "**2.00**", "0.20"]
    profile = statistics.time_ratios(results.table)
    assert (profile["scip strong, alone"], profile["highs strong, alone"], profile[batches[0]]) == (1, 2, 1)
    assert results.compare("highs batches, alone")["baseline"][0] == batches[0]
    assert "batches, alone" not in results.summary() and "HiGHS with the library 1" in results.summary()


def test_boxes_is_alone_only_while_it_needs_no_search_over_terms(tmp_path):
    suite = alone("halfspace-clear-12-k1", "halfspace-clear-800-k5-x20", solvers="scip", formulations="boxes")
    results = results_of(suite, tmp_path, [{"status": "time_limit"}] * 2)
    assert results.table["helped"].tolist() == [False, True] and results.standings()["rank"].isna().all()


def test_a_reduction_is_help_even_if_the_solver_closes_the_gap(tmp_path):
    outcomes = [{"reduction_seconds": 0.5, "seconds": 2.0}, {"reduction_seconds": 0.5}]
    results = results_of(alone(EASY, reduce=True), tmp_path, outcomes)
    assert results.standings()["rank"].isna().all()
    assert cells(results.instance_table(measures="seconds"))[3][2:] == ["2.00", "**1.00**"]  # No solver is alone.


def guess(instance):
    return None


def test_an_algorithms_claim_alone_does_not_make_an_objective_the_optimum(tmp_path):
    rows = results_of(alone(EASY, solvers=[guess, "exact"]), tmp_path, [{}, {}]).table
    rows = rows.assign(stored_objective=float("nan"), stored_proven=False)
    assert InstanceTable(rows).proven.all() and not InstanceTable(rows[:1]).proven.any()


@pytest.mark.parametrize("claim", [{"excess": 0.5}, {"status": "infeasible", "objective": None, "bound": None}])
def test_a_refuted_claim_is_no_proof(claim, tmp_path):
    results = results_of(alone(EASY, solvers=[guess, "exact"]), tmp_path, [claim | {"seconds": 0.1}, {}])
    assert results.table["status"].tolist() == ["refuted", "optimal"]
    assert results.contradictions["bound_from"].tolist() == ["guess"]
    assert results.standings().set_index("configuration")["solved"].to_dict() == {"exact": 1, "guess": 0}
    assert cells(results.instance_table(measures=["seconds", "gap"]))[3][2:] == [
        "(0.10)",
        "refuted",
        "**1.00**",
        "**0.00**",
    ]
    assert "but a rule has the objective 0.02517" in results.summary()
    assert statistics.best_known(results.table)["bound"].iloc[0] == pytest.approx(KNOWN.loc[EASY, "objective"])


def test_an_algorithms_one_run_stands_for_every_permutation(tmp_path):
    results = results_of(
        alone(EASY, solvers=[guess, "highs"], permutations=[1, 2]), tmp_path, [{}, {}, {"seconds": 3.0}]
    )
    assert statistics.time_ratios(results.table)["guess"].tolist() == [1, 1]
    assert results.compare()["ratio"].tolist() == [1]


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    sets = {r"50% \raw & [off]": {"presolve": "off"}, "x_1^2 | " + "long " * 20: {"presolve": "on"}}
    instances = [{"name": "$all$ <b>", "collection": KNOWN.query("types <= 100").index.tolist()}]
    suite = {"solvers": ["highs", "exact"], "option_sets": {"highs": sets}, "instances": instances}
    folder, suite = tmp_path_factory.mktemp("large"), ig.Suite(suite)
    outcomes = [{"seconds": k / 7, "status": "time_limit", "nodes": k} for k in range(1, len(suite.runs) + 1)]
    return folder, results_of(suite, folder, outcomes)


@pytest.mark.exhaustive
def test_a_long_and_wide_table_is_cut_to_fit_and_loses_no_cell(large):
    _, results = large
    latex, frame = results.instance_table("latex", ["seconds", "nodes", "gap"], None), results.by_instance()
    blocks = [block.partition(r"\bottomrule")[0].strip().splitlines() for block in latex.split(r"\midrule")[1:]]
    assert max(map(len, blocks)) <= 40 < len(frame) and latex.count(frame.index[0]) > 1
    times = re.findall(r"\((\d+\.\d+)\)", latex)
    assert sorted(map(float, times)) == pytest.approx(sorted(results.table["seconds.total"]), abs=0.051)
    assert r"\raw" not in latex and r"\cmidrule" in latex


@pytest.mark.exhaustive
@pytest.mark.exhaustive
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="There is no pdfLaTeX.")
@pytest.mark.parametrize("file", ["report.tex", "whole.tex", "paper.tex"])
def test_the_latex_compiles_and_fits_its_pages(large, file):
    folder, results = large
    if file == "report.tex":
        results.report(list(MEASURES))
    (folder / "whole.tex").write_text(results.instance_table("latex"))
    (folder / "part.tex").write_text(results.instance_table("tabular"))
    paper = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{part}\end{document}"
    (folder / "paper.tex").write_text(paper)
    done = subprocess.run(["pdflatex", "-halt-on-error", file], cwd=folder, capture_output=True, input=b"")
    assert done.returncode == 0 and b"Overfull" not in done.stdout


def test_the_command_prints_the_table_and_no_heading_is_a_code_name(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ignorance_opt.bench.results.can_draw", lambda: False)
    (tmp_path / "s.toml").write_text(f'seeds = [0, 1]\n[[instances]]\ncollection = "{EASY}"')
    outcomes = [{"lazy_rows": 1}, {"excess": -0.1}, {"status": "crashed"}, {}]
    results_of(ig.Suite.load(tmp_path / "s.toml"), tmp_path, outcomes)
    bench = ["bench", str(tmp_path / "s.toml"), "-o", str(tmp_path), "--report-only"]
    assert command([*bench, "--table", "latex", "--measure", "bound"]) == 1
    printed = capsys.readouterr().out
    assert printed.startswith(r"\documentclass") and "Bound" in printed and "Time" not in printed
    report = (tmp_path / "report.md").read_text()
    assert "*Bound*" in report and report.count("\n| --") == 9
    assert not [cell for line in cells(report) for cell in line if re.search("_|highs|scip", cell)]
    for wrong, advice in (["--measure", "second"], "Did you mean 'seconds'"), (["--table", "tex"], "latex"):
        assert command([*bench, *wrong]) == 2 and advice in capsys.readouterr().err
