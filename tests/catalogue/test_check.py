"""`check`, on rules, results, and the files of solvers that were run directly on an exported instance."""

import dataclasses
import json
import re
from fractions import Fraction

import pandas as pd
import pyomo.core as pyo
import pytest
from instances import slow_if
from model_files import write_solution

import ignorance_opt as ig
from ignorance_opt.catalogue.entries import entries
from ignorance_opt.cli.main import run

TREE = "tree-clear-60-d2-limits"
DIRECT = [
    (TREE, "auto", "highs"),
    (TREE, "flow-stumps", "scip default"),
    ("intervals-weak-60-g4", "auto", "highs sparse"),
    ("terms-clear-30-k2-p6", "auto", "scip default"),
    ("tree-clear-12-d1", "oct", "scip default"),
    ("cells-clear-6-c2", "auto", "scip default"),
    ("halfspace-clear-12-k1", "auto", "scip default"),
    ("sites-none-60-k2-s4", "bigm", "scip default"),
    ("halfspace-clear-12-k1", "perspective", "scip default"),
    ("terms-clear-30-k2-p6", "perspective", "gurobi"),
    ("tree-clear-12-d1", "auto", "gurobi json"),
]


def solved_directly(folder, name, formulation, writer):
    suite = {"solvers": "scip", "formulations": formulation, "instances": [{"collection": name}]}
    index = pd.read_csv(ig.SuiteResults(ig.Suite(suite), folder).export(folder))
    write_solution(writer, folder / index["file"][0], folder / "answer.sol")
    return folder / "answer.sol"


@pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
@pytest.mark.parametrize("case", slow_if(DIRECT, lambda case: DIRECT.index(case) > 3), ids=str)
def test_a_solvers_own_file_passes(case, tmp_path):
    verdict = ig.check(case[0], solved_directly(tmp_path, *case))
    assert verdict.valid and not verdict.contradictions, verdict
    assert verdict.objective == pytest.approx(verdict.best_known, abs=2e-5)


@pytest.mark.parametrize("writer", ["highs", "scip"])
def test_a_damaged_file_fails_with_its_cause(writer, tmp_path, capsys):
    path = solved_directly(tmp_path, TREE, "auto", writer)
    text, chosen = path.read_text(), r"(?m)^(split\S+ +)1\b"
    damages = {
        r"flow model, it is not feasible: it breaks the constraint \w+": re.sub(chosen, r"\g<1>0", text, count=1),
        r"split\[.* is 0.5, but must be an integer": re.sub(chosen, r"\g<1>0.5", text, count=1),
        "'one', which is not a number": re.sub(chosen, r"\g<1>one", text, count=1),
        "variable 'splat": text.replace("split", "splat"),
        "holds no values": "",
    }
    assert run(["check", TREE, str(path)]) == 0 and "equals the best known" in capsys.readouterr().out
    for cause, damaged in damages.items():
        path.write_text(damaged)
        assert run(["check", TREE, str(path)]) == 1 and re.search(f"NOT VALID:\n.*{cause}", capsys.readouterr().out)
    assert run(["check", TREE, str(tmp_path / "absent")]) == run(["check", "tree", str(path)]) == 2


def test_the_export_has_the_stored_figures_before_any_run(tmp_path):
    assert run(["bench", "tree-none-12-d2", "-o", str(tmp_path / "rows"), "--export", str(tmp_path)]) == 0
    line, verdict = pd.read_csv(tmp_path / "index.csv").iloc[0], ig.check("tree-none-12-d2")
    assert line[["best_objective", "best_bound"]].tolist() == pytest.approx([verdict.best_known, verdict.bound])


def test_a_saved_result_passes_until_it_is_edited(tmp_path, capsys):
    ig.solve(*ig.load_instance(TREE)).save(path := tmp_path / "result.json")
    assert run(["check", TREE, str(path), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["valid"] and float(Fraction(printed["exact_objective"])) == printed["objective"]
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"bound": document["bound"] + 0.01}))
    assert run(["check", TREE, str(path)]) == 1 and "lies above the stored rule's" in capsys.readouterr().out
    path.write_text(json.dumps(document | {"objective": 0.1, "bound": 0.1}))
    assert "not what its rule scores" in ig.check(TREE, path).contradictions[0]
    path.write_text(json.dumps(document | {"noise": 10**400}))
    assert "is damaged" in ig.check(TREE, path).faults[0]
    document["rule"]["root"]["value"] += 1
    path.write_text(json.dumps(document))
    assert "does not match its checksum" in ig.check(TREE, path).faults[0]


def test_a_result_under_added_rows_is_not_accused_but_one_of_an_unchanged_model_is_checked():
    built = ig.build(*ig.load_instance(TREE))
    unchanged = built.solve("highs")
    assert ig.check(TREE, dataclasses.replace(unchanged, bound=unchanged.bound + 0.01)).contradictions
    built.model.one_group = pyo.Constraint(expr=sum(built.model.predict.values()) <= 1)
    honest = built.solve("highs")
    verdict = ig.check(TREE, honest)
    assert honest.bound > verdict.best_known + 0.01 and verdict.valid and not verdict.contradictions
    assert "under constraints added" in verdict.remarks[0]
    earlier = dataclasses.replace(honest, settings={k: v for k, v in honest.settings.items() if k != "instance"})
    assert "a contradiction unless constraints were added" in ig.check(TREE, earlier).remarks[0]
    assert "its own rule's" in ig.check(TREE, dataclasses.replace(honest, bound=honest.bound + 0.01)).contradictions[0]


def test_a_false_status_or_gap_is_a_contradiction():
    rough = ig.solve(*ig.load_instance(TREE), solver="heuristic")
    best = ig.solve(*ig.load_instance(TREE))
    assert rough.objective > best.objective + 0.01 and not ig.check(TREE, rough).contradictions
    claims = [
        (dataclasses.replace(rough, status=ig.Status.OPTIMAL), "optimal, but the stored rule beats it"),
        (dataclasses.replace(rough, gap=0.0), "states a gap of 0%"),
        (dataclasses.replace(rough, abs_gap=0.0), "less than its own objective and bound show"),
        (dataclasses.replace(best, bound=rough.bound, gap=1.0, abs_gap=9.0), "its bound does not prove"),
    ]
    for result, said in claims:
        assert [said in text for text in ig.check(TREE, result).contradictions] == [True]
    loose = ig.solve(*ig.load_instance(TREE), solver="heuristic", gap=0.999)
    assert loose.status == "optimal" and not ig.check(TREE, loose).contradictions


def test_the_bound_of_another_instance_contradicts_nothing():
    name = "sites-clear-30-k1-s3"
    problem, evidence, cost = ig.load_instance(name)
    shifted = ig.Evidence(evidence.X, 3 * evidence.effect, evidence.variance, evidence.size, evidence.site)
    others = {
        "cost": (problem, evidence, 5.0),
        "problem": (dataclasses.replace(problem, max_terms=0), evidence, cost),
        "data set": (problem, shifted, cost),
    }
    for what, other in others.items():
        verdict = ig.check(name, result := ig.solve(*other))
        assert result.bound > verdict.best_known + 0.001 and not verdict.contradictions
        assert f"another {what}, so" in verdict.remarks[0] and "is worse than the best known" in verdict.summary()


def test_a_rule_of_a_wider_class_is_refused_however_well_it_scores():
    problem, evidence, cost = ig.load_instance(TREE)
    verdict = ig.check(
        TREE, ig.solve(dataclasses.replace(problem, max_abstain_share=None, max_groups=None), evidence, cost)
    )
    assert verdict.objective < verdict.bound and not (
        verdict.valid or verdict.beats_best_known or verdict.contradictions
    )
    assert "lacks the entry 'root'" in ig.check(TREE, ig.best_rule("intervals-clear-20-g2")).faults[0]


@pytest.mark.parametrize(("bound_raised", "code"), [(0.0, 0), (0.005, 1)])
def test_it_says_when_a_rule_beats_the_best_known_or_the_bound(bound_raised, code, monkeypatch, capsys):
    entry = entries()[TREE]
    worse = dataclasses.replace(
        entry.record, objective=entry.record.objective + 0.01, bound=entry.record.bound + bound_raised
    )
    monkeypatch.setitem(entries(), TREE, dataclasses.replace(entry, record=worse))
    assert run(["check", TREE]) == code
    printed = capsys.readouterr().out
    assert "BEATS the best known" in printed and ("under the stored bound" in printed) == bool(code)
