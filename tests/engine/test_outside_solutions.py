"""Solutions that were found outside the library: in a model's variables, or in a solver's file."""

import bz2
import gzip
import lzma
import math
import re

import pyomo.environ as pyo
import pytest
from brute_force import best_tree
from instances import assert_proves, random_evidence
from model_files import write_solution

import ignorance_opt as ig

pytestmark = [pytest.mark.usefixtures("cbc_on_the_path"), pytest.mark.filterwarnings("ignore:Solve this file")]
EVIDENCE = random_evidence(2, 14, values=4)
TREE = ig.Tree(2, "all", min_size=2, max_groups=3)
OPTIMUM = best_tree(TREE, EVIDENCE, EVIDENCE.weight * 0 + 0.2)
WRITERS = ["highs", "highs pretty", "highs sparse", "scip", "gurobi", "gurobi json", "cplex", "cbc", "cbc all"]


def solved_outside(built, writer, folder, suffix="lp", scaled=False):
    pytest.importorskip({"gurobi": "gurobipy", "cplex": "cplex", "cbc": "pulp"}.get(writer.split()[0], "highspy"))
    built.write(folder / f"model.{suffix}", scaled)
    write_solution(writer, folder / f"model.{suffix}", folder / "solution")
    return folder / "solution"


@pytest.mark.parametrize(("suffix", "scaled"), [("lp", False), ("mps", True)])
@pytest.mark.parametrize("writer", WRITERS)
def test_each_solvers_file_gives_the_rule_and_no_proof(writer, suffix, scaled, tmp_path):
    path = solved_outside(ig.build(TREE, EVIDENCE, 0.2), writer, tmp_path, suffix, scaled)
    built = ig.build(TREE, EVIDENCE, 0.2)
    result = built.result(path)
    assert result.objective == pytest.approx(OPTIMUM) == pytest.approx(pyo.value(built.model.objective), abs=1e-6)
    assert (result.status, result.bound, result.stats.proved_by) == ("feasible", -result.noise, None)
    result.save(tmp_path / "result.json")
    assert "no proof" in ig.load(tmp_path / "result.json").summary()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "formulation", "writer", "suffix"),
    [
        (ig.Tree(1, 2, 2), "compact", "scip", "lp"),
        (ig.Tree(1, 2, 2), "oct", "cplex", "mps"),
        (ig.GMeans(2, 2), "convex", "scip", "mps"),
        (ig.GMeans(2, 2, "power"), "convex", "gurobi", "lp"),
        (ig.SparseLinear(1, "site", min_size=2, radius=0.1), "strong", "gurobi", "mps"),
        (ig.SparseLinear(1, min_size=2), "bigm", "scip", "lp"),
    ],
)
@pytest.mark.filterwarnings("ignore:The radius")
def test_files_of_quadratic_models(problem, formulation, writer, suffix, tmp_path):
    evidence = EVIDENCE.subset(range(7))
    built, optimum = ig.build(problem, evidence, 0.2, formulation), ig.solve(problem, evidence, 0.2).objective
    result = built.result(solved_outside(built, writer, tmp_path, suffix, scaled=True))
    assert result.objective == pytest.approx(optimum, abs=5e-5)
    proven = built.solve("scip", result)
    assert proven.start.accepted and proven.start.source == "user"
    assert_proves(proven, optimum)


def test_a_poor_solution_is_reported_as_it_is_and_serves_as_a_start():
    built = ig.build(ig.SparseLinear(2, "site"), random_evidence(0, 20), math.inf, "bigm")
    built.model.falling = pyo.Constraint(expr=built.model.slope[0, 0] <= -0.2)
    best = built.solve("scip")
    built.model.level[0].fix(built.model.level[0].value + 0.5)
    poor = built.solve("scip", None)
    built.model.level[0].unfix()
    assert built.result().objective == pytest.approx(poor.objective) and poor.objective > best.objective + 0.01
    again = built.solve("highs", "values")
    assert again.start.accepted and again.start.objective == pytest.approx(poor.objective)
    assert_proves(again, best.objective, gap=3e-4)


def test_a_few_values_are_completed_and_impossible_ones_dropped():
    built = ig.build(TREE, EVIDENCE, 0.2)
    with pytest.raises(ig.InputError, match="none of the model's variables"):
        built.solve(warm_start="values")
    built.model.abstain[0].value = 1
    with pytest.raises(ig.InputError, match=r"\] has no value"):
        built.result()
    result = built.solve("highs", "values", reduce=False)
    assert result.start.accepted and result.start.objective == pytest.approx(0.2)
    assert_proves(result, OPTIMUM)
    built.model.abstain[0].value = 1
    result = built.solve("highs", "values")
    assert "dropped: it breaks the constraint flow" in result.summary() and not result.start.accepted
    assert_proves(result, OPTIMUM)


def test_the_broken_row_is_named():
    built = ig.build(TREE, EVIDENCE, 0.2)
    built.solve("highs")
    chosen = next(var for var in built.model.predict.values() if var.value > 0.5)
    built.model.bans = pyo.Constraint(["mild", "strict"], rule=lambda _, k: chosen <= (k == "mild") / 1)
    with pytest.raises(ig.InputError, match=r"breaks the constraint bans\[strict\] by 1\."):
        built.result()
    chosen.value = 0
    with pytest.raises(ig.InputError, match=rf"breaks the constraint flow\[{chosen.index()}\] by 1\."):
        built.result()
    chosen.set_value(0.5, skip_validation=True)
    with pytest.raises(ig.InputError, match=re.escape(f"{chosen.name} is 0.5, but must be an integer")):
        built.result()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no values"),
        ("# Objective value = -5\nabstain(0) 1\npredict(0) 1", r"breaks the constraint flow\[0\]"),
        ("abstain(0) 1\nabstain(0) 0", "two values"),
        ("abstain(0) one", "not a number"),
        ("abstain(0) nan", "must be an integer"),
        ("x17 1", "'x17', and this model has none"),
        ("solution status: infeasible\nno solution available", "found no solution"),
        ("Infeasible - objective value 0\n 0 abstain(0) 1 0", "found no solution"),
        ("Model status\nInfeasible\n\n# Primal solution values\nNone", "found no solution"),
        ("# Primal solution values\nFeasible\nObjective 1\n# Columns 9\nabstain(0) 1", "cut short"),
        ("<CPLEXSolution><variables>", "XML is damaged"),
        ('{"Vars": [{"X": 1}]}', "Gurobi's JSON"),
        ("Objective 1\n# Columns 9\nabstain(0) 1", "before the end of its first solution"),
        ("PK\x03\x04 and so on", "must be unpacked first"),
        ("BZh9 and so on", "damaged"),
        ("\0\0\0", "not text"),
        ("this is a letter to a friend", "not in a format"),
    ],
)
def test_bad_files(text, message, tmp_path):
    (tmp_path / "bad.sol").write_text(text)
    built = ig.build(TREE, EVIDENCE, 0.2)
    with pytest.raises(ig.InputError, match=message):
        built.result(tmp_path / "bad.sol")
    assert built.model.abstain[0].value is None


@pytest.mark.parametrize(
    "packing", [gzip.compress, bz2.compress, lzma.compress, lambda raw: raw.decode().encode("utf-16")]
)
def test_a_compressed_file_is_read(packing, tmp_path):
    built = ig.build(TREE, EVIDENCE, 0.2)
    path = solved_outside(built, "scip", tmp_path)
    path.write_bytes(packing(path.read_bytes().replace(b"\n", b"\r\n")))
    assert built.result(path).objective == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("sparse", [False, True])
def test_of_highs_improving_solutions_the_last_whole_one_is_read(sparse, tmp_path):
    import highspy

    built, path = ig.build(TREE, EVIDENCE, 0.2), tmp_path / "improving.sol"
    built.write(tmp_path / "model.lp")
    highspy.Highs.resetGlobalScheduler(True)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "model.lp"))
    for name, value in {"save": True, "file": str(path), "report_sparse": sparse}.items():
        highs.setOptionValue(f"mip_improving_solution_{name}", value)
    highs.run()
    del highs
    worse = "Objective 9\n# Columns -1\nabstain(0) 1 0\n"
    path.write_text(text := worse + path.read_text())
    assert built.result(path).objective == pytest.approx(OPTIMUM)
    path.write_text(text[: text.rindex("\n", 0, -1) + 4])
    assert built.result(path).objective > OPTIMUM + 1e-6
