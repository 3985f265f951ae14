"""The exhibits for print: a tree on one page, the groups by site, LaTeX, and the script that makes them all."""

import dataclasses
import io
import itertools
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ignorance_opt as ig
from ignorance_opt.report import latex
from ignorance_opt.report.sections import Section, Verbatim
from ignorance_opt.results.regions import describe_regions
from ignorance_opt.tree.rule import Split, TreeRule

pyplot = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
NASTY = r"\end{tabular}\raw $a^_ & 5% #{~ é"
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="There is no pdfLaTeX.")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def full_tree(levels):
    """Sixteen leaves of an experiment with three outcomes. The last eight splits are on sets of so many levels."""
    rng, n = np.random.default_rng(0), 1600
    numbers = [f"total amount of informal loans outstanding at baseline, wave {k}" for k in range(3)]
    outcomes = ["total monthly consumption per head", "food_security_index_endline", "index of productive assets"]
    rows = pd.DataFrame(rng.normal(size=(n, 6)), columns=numbers + outcomes).assign(d=np.arange(n) % 2)
    district = "district in which the household lived"
    rows[district] = [f"Saint Mary's {k}" for k in np.arange(n) // 2 % 24]
    evidence = ig.Evidence.from_experiment(rows, outcomes, "d", [*numbers, district], match_on=numbers)
    leaves = itertools.count()

    def node(depth):
        if depth == 3:
            first = next(leaves)
            return Split(3, first / 2, first, next(leaves), tuple(range(first // 2, first // 2 + levels)))
        return Split(depth, -0.012345, node(depth + 1), node(depth + 1))

    effects = np.where(np.arange(16)[:, None] % 5 == 4, np.nan, rng.normal(size=(16, 3)))
    rule = TreeRule(evidence.encoding, evidence.outcomes, effects, node(0))
    return dataclasses.replace(ig.solve(ig.Tree(0), evidence), rule=rule, regions=describe_regions(rule, evidence))


@pytest.mark.slow
@pytest.mark.parametrize("levels", [pytest.param(2, marks=pytest.mark.exhaustive), 10])
def test_a_tree_of_sixteen_leaves_and_three_outcomes_fits_a_page(levels):
    ax = full_tree(levels).plot()
    ax.figure.canvas.draw()
    assert (ax.figure.get_size_inches() <= [6.5 + 1e-9, 9]).all() and min(t.get_fontsize() for t in ax.texts) >= 7
    boxes = [(text.get_bbox_patch() or text).get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    words = " ".join(" ".join(text.get_text() for text in ax.texts).split())
    assert words.count("Saint Mary's") == 8 * levels and all(f"baseline, wave {k}" in words for k in range(3))
    ax.figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert pdf.getvalue().startswith(b"%PDF")


@pytest.fixture(scope="module")
def result():
    """Group 0 has the effect 2 and group 1 the effect -1. They hold 1/4 and 3/4 of one site, and all and none of b."""
    x = np.array([0, 1, 1, 1, 0, 0] * 5)
    effect = pd.DataFrame({NASTY: 2.0 - 3 * x})
    evidence = ig.Evidence(pd.DataFrame({NASTY: x}), effect, [0.01] * 30, site=([NASTY] * 4 + ["b_c"] * 2) * 5)
    return ig.solve(ig.Tree(1), evidence, 9.0)


def test_the_groups_make_up_by_site_is_ordered_and_labelled_by_effect(result):
    table = result.site_composition
    assert table["group"].tolist() == [1, 1, 0, 0] and table["site"].tolist() == [NASTY, "b_c"] * 2
    figures = table[["effect", "share_of_site", "share_of_group"]].to_numpy()
    assert figures == pytest.approx(np.array([[-1, 0.75, 1], [-1, 0, 0], [2, 0.25, 1 / 3], [2, 1, 2 / 3]]))
    assert [text.get_text() for text in result.plot("sites").get_legend().texts] == ["-1.0 (group 1)", "2.0 (group 0)"]
    printed = result.latex("Sites")
    assert r"1 & $-$1.0 & 75.0\% & 0.0\% \\" in printed and r"b\_c" in printed and "Condition" not in printed


def test_latex_has_printed_headings_and_digits_and_no_active_text(result):
    frame = pd.DataFrame({"estimate": [-0.123456], "se": [0.0234], "p_value": [1.234e-7], "breaks_even": [True]})
    table = latex.tables([Section("A", NASTY + "\n" + NASTY, frame, {NASTY: NASTY}, Verbatim(NASTY))], None)
    assert r"$-$0.123 & 0.023 & 1.23$\times10^{-7}$ & yes \\" in table and "Std." in table and "p-value" in table
    assert r"\raw" not in table + result.latex() and r"\documentclass" not in table
    with pytest.raises(ig.InputError, match="Did you mean 'Rule'"):
        result.latex("Rules")


def compiles(folder, name):
    done = subprocess.run(["pdflatex", "-halt-on-error", name], cwd=folder, capture_output=True, input=b"")
    return done.returncode == 0 and b"Overfull" not in done.stdout


@pytest.mark.exhaustive
@needs_latex
def test_reports_compile_whole_and_inside_a_paper(result, tmp_path):
    result.report(tmp_path / "whole.tex")
    findings = [result, full_tree(10), ig.select([ig.Tree(0), ig.Tree(1)], result.evidence, jobs=1)]
    (tmp_path / "part.tex").write_text("".join(found.latex() for found in findings), encoding="utf-8")
    paper = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{part}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    assert compiles(tmp_path, "whole.tex") and compiles(tmp_path, "paper.tex")


@pytest.mark.slow
def test_the_graduation_script_makes_every_exhibit(tmp_path, capsys):
    rng, n = np.random.default_rng(0), 900
    rows = pd.DataFrame({"country": rng.choice(["Ghana", "India", "Peru"], n), "treatment": np.arange(n) % 2})
    for stem in "ctotal_pcmonth", "index_foodsecurity", "asset_index":
        rows[f"{stem}_bsl"] = rng.normal(size=n)
        rows[f"{stem}_end"] = rng.normal(size=n) + rows["treatment"] * (rows["country"] == "India")
    rows.to_csv(tmp_path / "households.csv", index=False)
    main = runpy.run_path(str(Path(__file__).parents[2] / "examples/graduation.py"))["main"]
    main([str(tmp_path / "households.csv"), str(tmp_path / "out"), "--depth", "1", "--sizes", "1", "3"])
    with_tables = {"tree", "tree-never-abstaining", "countries", "comparison", "breakeven"}
    assert {path.stem for path in tmp_path.glob("out/*.tex") if r"\toprule" in path.read_text()} == with_tables
    drawn = {path.stem for path in tmp_path.glob("out/*.pdf") if path.read_bytes().startswith(b"%PDF")}
    assert drawn == with_tables | {"overlap", "comparison-basin", "follow-up"}
    assert "India" in (tmp_path / "out/tree-never-abstaining.tex").read_text()
    rows[["country", "treatment"]].to_csv(tmp_path / "bare.csv")
    with pytest.raises(SystemExit):
        main([str(tmp_path / "bare.csv"), str(tmp_path / "out")])
    assert "no outcome at both waves" in capsys.readouterr().err
