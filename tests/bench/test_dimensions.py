"""Permutations, option sets and kept files in a suite, and its report as LaTeX."""

import json
import re

import pandas as pd
import pytest
from model_files import optimum_of

import ignorance_opt as ig
from ignorance_opt.bench.markup import Latex
from ignorance_opt.bench.statistics import configurations
from ignorance_opt.cli.main import run

NAME = "tree-clear-60-d2-limits"
SUITE = {
    "solvers": ["highs"],
    "formulations": ["flow"],
    "reduce": False,
    "warm_starts": "none",
    "root_bound": False,
    "permutations": [0, 1],
    "options": {"highs": {"mip_detect_symmetry": False}},
    "option_sets": {"highs": {"plain": {}, r"50% \raw & off": {"presolve": "off"}}},
    "keep": ["logs", "solutions"],
    "instances": [{"collection": NAME, "name": "$mine_1$"}],
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dimensions")
    return folder, ig.run_suite(SUITE, folder)


def test_each_pairing_is_a_row_with_its_work_and_its_files(finished):
    folder, results = finished
    table = results.table
    assert table["permutation"].tolist() == [0, 1, 0, 1] and (table["status"] == "optimal").all()
    assert table["options"].tolist()[1:3] == ["mip_detect_symmetry=False", "mip_detect_symmetry=False, presolve=off"]
    assert (table["cpu_seconds"] > 0).all() and table["simplex_iterations"].nunique() > 2
    for row in table.itertuples():
        log = (folder / row.log).read_text()
        assert int(re.findall(r"LP iterations +(\d+)", log)[-1]) == row.simplex_iterations
        assert ("Presolve is switched off" in log) == ("presolve" in row.options)
        assert ig.check(NAME, folder / row.solution).objective == pytest.approx(row.objective)


def test_the_report_has_spread_ratio_latex_and_pdf(finished):
    folder, results = finished
    assert results.spread()["repeats"].tolist() == [2, 2]
    assert results.compare()[["baseline", "over"]].to_numpy().tolist() == [["highs flow, plain, alone", "2 repeats"]]
    assert "or the collection's stored figures" in results.report().read_text()
    latex = (folder / "report.tex").read_text()
    assert r"\section*{\$mine\_1\$}" in latex and r"50\% \textbackslash{}raw \& off" in latex and r"\raw" not in latex
    pictures = re.findall(r"includegraphics\{(.*?)\}", latex)
    assert len(pictures) == 2 and all((folder / name).read_bytes().startswith(b"%PDF") for name in pictures)


def test_no_mark_of_latex_is_left_active():
    table = Latex().table(pd.DataFrame({"a": ["[1]", "*", "x--y\n\n^^5c {#~} <|> `\x00"], "b": [1, 2, 3]}))
    assert table.splitlines()[5:8] == [
        r"{[}1{]} & 1 \\",
        r"{*} & 2 \\",
        r"x-{}-y \textasciicircum{}\textasciicircum{}5c \{\#\textasciitilde{}\} "
        r"\textless{}\textbar{}\textgreater{} \textasciigrave{} & 3 \\",
    ]


def test_latex_gets_no_character_that_it_lacks():
    assert Latex().text("größe λ≤Ω 树") == r"größe $\lambda$$\le$$\Omega$ {[}U+6811]"


def test_one_name_for_different_options_does_not_merge_them(finished):
    rows = finished[1].table.assign(option_set="tuned")
    assert configurations(rows).nunique() == 2


def test_a_timed_export_has_the_permuted_model(finished, tmp_path):
    index = pd.read_csv(finished[1].export(tmp_path, timed=True))
    assert (tmp_path / index["file"][0]).read_text() != (tmp_path / index["file"][1]).read_text()
    assert optimum_of("highs", tmp_path / index["file"][1]) == pytest.approx(index["file_objective"][1])


@pytest.mark.parametrize(
    ("change", "sources"),
    [({"objective": -0.01, "bound": -0.01}, (True, False)), ({"objective": 0.01, "bound": 0.01}, (False, True))],
)
def test_one_run_can_contradict_the_collection(finished, tmp_path, change, sources):
    row = json.loads((finished[0] / "runs.jsonl").read_text().splitlines()[0])
    (tmp_path / "runs.jsonl").write_text(json.dumps(row | {name: row[name] + step for name, step in change.items()}))
    results = ig.SuiteResults(ig.Suite(SUITE), tmp_path)
    assert tuple(results.contradictions.loc[0, ["bound_from", "objective_from"]] == "the collection") == sources
    assert ("Better than the collection" in results.summary()) == sources[0]


def test_files_that_were_not_kept_are_warned_of_and_can_be_made(tmp_path, capsys):
    (tmp_path / "s.toml").write_text('solvers = ["exact"]\n[[instances]]\ncollection = "intervals-clear-20-g2"')
    command = ["bench", str(tmp_path / "s.toml"), "-o", str(tmp_path)]
    assert run(command) == run([*command, "--keep", "solutions"]) == 0 and "was not kept" in capsys.readouterr().err
    assert run([*command, "--keep", "solutions", "--refresh"]) == 0 and len([*tmp_path.glob("solutions/*.json")]) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"permutations": [-1]}, "permutation must be an integer"),
        ({"keep": ["log"]}, "Did you mean 'logs'"),
        ({"option_sets": {"higs": {}}}, "Did you mean 'highs'"),
        ({"option_sets": {"highs": {"presolve": "off"}}}, "give each set a name"),
        ({"option_sets": {"highs": {"a": {}, "b": {}}}}, "'a' and 'b' of highs are the same"),
        ({"instances": [{"collection": "tree-clear-20-d"}]}, "Did you mean 'tree-clear-20-d2'"),
        ({"instances": [{"collection": NAME, "cost": 1}]}, "cannot be given cost"),
        ({"instances": [{"collection": NAME, "grade": "open"}]}, "No instance of the collection"),
        ({"instances": [{"grade": "simple"}]}, "Unknown grade"),
    ],
)
def test_bad_dimensions(change, message):
    with pytest.raises(ig.InputError, match=message):
        ig.Suite(SUITE | change)
