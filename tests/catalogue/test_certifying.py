"""`check` on instances of one's own, and what it makes of each way in which a proof can end."""

import dataclasses
import json
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from instances import random_evidence

import ignorance_opt as ig
from ignorance_opt.catalogue import certifying
from ignorance_opt.catalogue.solutions import bare
from ignorance_opt.checker.bounds.certify import Certificate
from ignorance_opt.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
OWN, NAMED = (ig.Tree(2, 4, 3), random_evidence(0, 30), 0.3), "tree-clear-20-d2"


@pytest.fixture(scope="module")
def best():
    return ig.solve(*OWN, solver="exact")


@pytest.fixture(scope="module")
def stump():
    return ig.solve(ig.Tree(1, 4, 3), *OWN[1:], solver="exact")


def claiming(result, other, **changes):
    """The result with another's rule, which it says is optimal."""
    return dataclasses.replace(result, rule=other.rule, objective=other.objective, bound=other.objective, **changes)


def proof_gives(monkeypatch, outcome, bound=None, relaxed=()):
    monkeypatch.setattr(certifying, "certify", lambda *_: Certificate(outcome, bound, "so it ended", relaxed))


def test_every_kind_of_solution_on_every_kind_of_instance(best, tmp_path):
    ig.save_instance(own := tmp_path / "own.json", *OWN, best)
    best.save(saved := tmp_path / "result.json")
    (rule := tmp_path / "rule.json").write_text(json.dumps(bare(best.rule)))
    for instance in OWN, own, str(own):
        for solution in best, best.rule, saved, rule, own:
            verdict = ig.check(instance, solution)
            assert verdict.valid and verdict.objective == pytest.approx(best.objective)
            assert verdict.best_known is verdict.bound is verdict.certified_bound is None
            assert not (verdict.certified or verdict.refuted or verdict.beats_best_known or verdict.contradictions)
            assert ("was not verified" in str(verdict)) == (solution in (best, saved)) and "best known" not in str(
                verdict
            )
    assert "stored bound of" in ig.check(name=NAMED).unverified[0]


def test_a_certificate(best):
    verdict = ig.check(OWN, best, certify=True)
    assert verdict.certified and not verdict.reason and "\nCERTIFIED" in verdict.summary()
    assert verdict.certified_bound <= verdict.exact_objective and verdict.certified_gap <= Fraction(1, 10**4)
    assert Fraction(verdict.document()["certified_bound"]) == verdict.certified_bound


def test_a_false_claim_is_refuted_by_a_rule_that_was_examined(best, stump):
    verdict = ig.check(OWN, claiming(best, stump), certify=True)
    assert verdict.valid and verdict.refuted and not verdict.certified and "NOT CERTIFIED" not in verdict.summary()
    assert ig.check(OWN, verdict.better_rule).exact_objective == verdict.better_objective < verdict.exact_objective
    assert "optimal, but the better rule beats it" in verdict.contradictions[-1]
    assert ig.check(OWN, stump.rule, certify=True, gap=0.9).certified


def test_a_result_is_held_to_its_own_gap_but_not_certified_by_it(best, stump):
    loose = dataclasses.replace(
        claiming(best, stump, settings=best.settings | {"gap": 0.9}), bound=best.bound, gap=0.9, abs_gap=9
    )
    verdict = ig.check(OWN, loose, certify=True)
    assert verdict.refuted and not verdict.contradictions and "give gap=0.9" in verdict.remarks[-1]


def test_misstatements_are_caught_with_no_record_but_not_held_against_other_data(best):
    assert "not what its rule scores" in ig.check(OWN, dataclasses.replace(best, objective=9.0)).contradictions[0]
    assert "its own rule's" in ig.check(OWN, dataclasses.replace(best, bound=9.0)).contradictions[0]
    costs = np.resize([0.1, 0.9], 30)
    verdict = ig.check((*OWN[:2], costs[::-1]), ig.solve(*OWN[:2], costs, solver="exact"))
    assert not verdict.contradictions and "another data set or cost" in verdict.remarks[0]


def test_the_stored_rule_refutes_before_any_proof(best, stump, monkeypatch, tmp_path):
    monkeypatch.setattr(certifying, "certify", None)
    ig.save_instance(own := tmp_path / "own.json", *OWN, best)
    (pooled := tmp_path / "pooled.json").write_text('{"root": 0, "effects": [[0]]}')
    for instance, solution in (NAMED, pooled), (own, stump.rule):
        verdict = ig.check(instance, solution, certify=True)
        assert verdict.refuted and verdict.better_rule.depth == 2 and "the stored rule is valid" in verdict.reason
    assert run(["check", NAMED, str(pooled)]) == 0 and run(["check", NAMED, str(pooled), "--certify"]) == 1


def test_a_better_rule_that_is_not_valid_refutes_nothing(best, stump, monkeypatch, tmp_path):
    ig.save_instance(own := tmp_path / "own.json", stump.problem, *OWN[1:], best)
    proof_gives(monkeypatch, "weak bound")
    monkeypatch.setattr(certifying, "solve", lambda *_, **__: best)
    assert ig.check(own, stump, certify=True).outcome == "weak bound"


@pytest.mark.parametrize("outcome", ["out of reach", "time limit"])
def test_not_certified_is_not_refuted_and_starts_no_solve(outcome, monkeypatch, capsys):
    proof_gives(monkeypatch, outcome)
    monkeypatch.setattr(certifying, "solve", None)
    assert run(["check", NAMED, "--certify", "--json"]) == 3
    printed = json.loads(capsys.readouterr().out)
    assert printed["valid"] and not printed["certified"] and not printed["refuted"]
    assert (printed["outcome"], printed["reason"]) == (outcome, "so it ended")
    assert "not verified" in printed["unverified"][0]


def test_a_printed_bound_is_rounded_down_and_a_gap_up(best, monkeypatch):
    proof_gives(monkeypatch, "weak bound", -Fraction(1, 30), ("Monotone",))
    monkeypatch.setattr(certifying, "solve", lambda *_, **__: best)
    verdict = ig.check(OWN, best, certify=True)
    text = dataclasses.replace(verdict, certified_gap=Fraction(1, 3)).summary()
    assert "under -0.0333333333334, which leaves a gap of 33.4%" in text and "relaxed Monotone" in text
    assert "NOT CERTIFIED" in text and "above the proven one" in text
    assert "its bound holds" not in dataclasses.replace(verdict, certified_bound=None).summary()


@pytest.mark.parametrize("outcome", ["certified", "weak bound"])
def test_a_bound_above_a_valid_rule_is_reported(outcome, best, stump, monkeypatch):
    checked = {"certified": best, "weak bound": stump}[outcome]
    proof_gives(monkeypatch, outcome, Fraction(best.objective + 1e-12))
    monkeypatch.setattr(certifying, "solve", lambda *_, **__: best)
    verdict = ig.check(OWN, checked.rule, certify=True)
    assert not verdict.certified and verdict.certified_bound is None and "a bug" in verdict.contradictions[0]


def test_the_time_limit_the_bar_and_ctrl_c(monkeypatch, capsys):
    def interrupted(*arguments):
        arguments[-1](0.5)
        raise KeyboardInterrupt

    monkeypatch.setattr(certifying, "certify", interrupted)
    assert ig.check(NAMED, certify=True, time_limit=0).outcome == "time limit"
    assert ig.check(NAMED, certify=True, progress=True).outcome == "interrupted"
    assert "Certifying" in capsys.readouterr().err
    assert run(["check", NAMED, "--certify"]) == 130 and "VALID" in capsys.readouterr().out


def test_a_model_class_of_ones_own_is_refused(best, monkeypatch):
    monkeypatch.setattr(type(ig.Tree.model_class), "name", "forest")
    with pytest.raises(ig.InputError, match="does not know the model class 'forest'"):
        ig.check(OWN, best)


def test_bad_arguments(best):
    for instance, solution, settings, cause in [
        (OWN, None, {}, "Give a solution"),
        (OWN[:2], best, {}, r"a tuple \(problem, evidence, cost\)"),
        ((OWN[1], OWN[0], 1), best, {}, "problem must be"),
        ((OWN[0], None, 1), best, {}, "must be an Evidence"),
        ((*OWN[:2], -1), best, {}, "cost must be"),
        (OWN, best, {"gap": math.nan}, "gap must be"),
        (OWN, best, {"time_limit": -1}, "time_limit must be"),
    ]:
        with pytest.raises(ig.InputError, match=cause):
            ig.check(instance, solution, **settings)
    with pytest.raises(ig.InputError, match=r"a tuple \(problem, evidence, cost\)"):
        ig.check(*OWN, best)


def test_the_command_takes_what_it_can_from_a_saved_result(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"age": rng.uniform(20, 60, 300), "d": rng.integers(2, size=300)})
    people.assign(y=people["d"] * (people["age"] > 40) + rng.normal(size=300) / 3).to_csv("trial.csv", index=False)
    data = ["--outcome", "y", "--treatment", "d", "--covariates", "age"]
    settings = "--model intervals --score age --cost 0.25 --seed 3 --no-check --save r.json --save-instance own.json"
    assert run(["fit", "trial.csv", *data, *settings.split()]) == 0

    def said(*arguments):
        capsys.readouterr()
        return run(["check", *arguments]), "".join(capsys.readouterr())

    code, text = said("trial.csv", "r.json", *data, "--certify", "--save-instance", "again.json")
    assert code == 0 and "the problem, the cost, the seed for matching (3)" in text and "ignored" not in text
    assert (tmp_path / "again.json").read_text() == (tmp_path / "own.json").read_text()
    assert "holds another" not in said("trial.csv", "own.json", *data, "--seed", "3")[1]
    for arguments, expected, words in [
        (["own.json", "--certify"], 0, "\nCERTIFIED"),
        (["own.json", "r.json"], 0, "the result's bound of"),
        (["trial.csv", "r.json", *data, "--max-groups", "1"], 1, "over max_groups=1"),
        (["trial.csv", "r.json", *data, "--group-size", "6", "--min-size", "1"], 0, "same columns, matching and seed"),
        (["trial.csv", "own.json", *data, "--seed", "3", "--certify"], 0, "instance file: the problem, the cost.\n"),
        (["trial.csv", "own.json", *data, "--seed", "3", "--cost", "1"], 0, "own.json holds another problem, cost"),
        (["trial.csv", *data], 2, "Give a solution"),
        (["trial.csv", "r.json"], 2, "Give --effect"),
        (["own.json", "--gap", "0.01"], 2, "give --certify too"),
        (["r.json"], 2, "is a saved result"),
        (["own.json", "--depth", "2"], 2, "cannot be given --depth"),
        ([NAMED, "--cost", "1"], 2, "cannot be given --cost"),
        (["own.json", "--save-instance", "own.json"], 2, "would overwrite an input"),
    ]:
        code, text = said(*arguments)
        assert code == expected and words in text, text


def test_a_result_that_records_no_data_set_is_not_said_to_have_another(best, tmp_path):
    best.save(path := tmp_path / "old.json")
    saved = json.loads(path.read_text())
    del saved["fitted_on"], saved["settings"]["instance"]
    path.write_text(json.dumps(saved))
    assert "did not record its data set" in ig.check(OWN, path).remarks[0]


def test_a_refutation_says_if_the_rule_was_solved_on_another_instance(best, stump):
    assert "may be optimal for the instance that it was solved on" in ig.check(OWN, stump, certify=True).reason
    assert "may be optimal" not in ig.check(OWN, claiming(best, stump), certify=True).reason
