"""Formulations and solvers from outside the package, and who is credited with a proof."""

import json
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from instances import assert_proves, random_evidence
from model_files import optimum_of

import ignorance_opt as ig
from ignorance_opt import extend
from ignorance_opt.engine.own import imported
from ignorance_opt.formulations.tree import Compact
from ignorance_opt.solvers.outside.through_pyomo import PyomoSolver

EXAMPLES = Path(__file__).parents[2] / "examples"
CASE = ig.Tree(2, 2, 2, max_abstain_share=0.2), random_evidence(0, 14), 0.1
OTHERS = ["pyomo:cplex_direct", "pyomo:xpress_direct", "pyomo:cbc"]


@pytest.fixture
def paths():
    return imported("path_model:Paths", EXAMPLES)


@pytest.mark.slow
def test_the_example_conforms(paths):
    assert (report := extend.check_formulation(paths, seeds=2)), report
    assert "ignorance_opt." not in (EXAMPLES / "path_model.py").read_text().partition("import math")[2]


@pytest.mark.slow
def test_oct_conforms():
    assert (report := extend.check_formulation("oct", problems=ig.Tree.model_class.search_part.checks(), seeds=2)), (
        report
    )


class SmallBigM(Compact):
    """Takes it that no effect is further than one standard deviation from a mean that does not predict it."""

    name = "small big-M"

    def build(self, instance):
        built = super().build(instance)
        model = built.pyomo
        for (i, r, q), row in model.error_below.items():
            row.set_value(model.error[i, q] >= instance.y[i, q] - model.mean[r, q] - (1 - model.predicted[i, r]))
        return built


def test_the_check_catches_too_small_a_big_m():
    report = extend.check_formulation(SmallBigM, problems=[ig.Tree(1, 3, 1)], seeds=2)
    assert not report and "breaks the constraint error_below" in str(report) and "above the optimum" in str(report)


@pytest.mark.slow
def test_own_objects_from_a_script_get_the_start_the_trace_and_the_recomputed_objective(tmp_path):
    script = (EXAMPLES / "path_model.py").read_text().partition('if __name__ == "__main__"')[0] + textwrap.dedent("""
        import ignorance_opt as ig
        from scipy import optimize, sparse

        class Scipy(extend.Solver):
            name = "scipy"

            def solve(self, arrays, start, controls, listener):
                rows = arrays.rows
                matrix = sparse.csr_array((rows.value, rows.column, rows.start), (len(rows), len(arrays)))
                listener.loaded()
                found = optimize.milp(arrays.cost, integrality=arrays.integer, bounds=(arrays.lower, arrays.upper),
                                      constraints=(matrix, rows.lower, rows.upper), options={"mip_rel_gap": 0})
                return extend.Outcome(extend.Stop.CONVERGED, found.x, found.fun + arrays.offset)

        case = ig.Tree(2, 2), ig.simulate(types=30, covariates=2), 0.15
        result = ig.solve(*case, Scipy(), Paths(), "greedy", reduce=False)
        assert result.objective == ig.solve(*case).objective and len(result.trace) > 1 and result.start.source
        print(result.status, result.stats.proved_by, result.stats.formulation)
        print(ig.build(*case, Paths).solve(Scipy).status)
    """)
    (tmp_path / "script.py").write_text(script)
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True).split() == [
        "optimal",
        "scipy",
        "paths",
        "optimal",
    ]


class Spawner(extend.Solver):
    name = "spawner"

    def __init__(self, path):
        self.path = path

    def solve(self, arrays, start, controls, listener):
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
        self.path.write_text(str(child.pid))
        child.wait()


@pytest.mark.slow
def test_the_deadline_ends_a_solvers_child_processes(tmp_path):
    ig.solve(*CASE, "highs")
    result = ig.solve(*CASE, Spawner(tmp_path / "pid"), warm_start="greedy", time_limit=4, reduce=False)
    assert result.status == "time_limit" and result.rule is not None
    for _ in range(100):
        try:
            if psutil.Process(int((tmp_path / "pid").read_text())).status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.05)
    pytest.fail("The child is still there.")


@pytest.mark.slow
@pytest.mark.usefixtures("cbc_on_the_path")
@pytest.mark.parametrize("solver", OTHERS)
def test_solvers_through_pyomo(solver):
    if not PyomoSolver(solver).installed():
        pytest.skip(f"{solver} is not installed")
    result = ig.solve(*CASE, solver, warm_start="greedy", reduce=False)
    assert_proves(result, ig.solve(*CASE).objective)
    assert result.stats.proved_by == solver and result.stats.version and "no progress" in result.summary()
    problems = [ig.SparseLinear(1, "site", min_size=2), ig.GMeans(2, 2, "power")]
    assert (report := extend.check_formulation("auto", solver, problems, seeds=1)), report


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "pyomo:nonesuch"}, "pyomo:nonesuch is not installed"),
        ({"solver": object()}, "extend.Solver"),
        ({"formulation": "nowhere:Thing"}, "Cannot load 'nowhere:Thing'"),
        ({"solver": "exact", "reduce": False}, "runs none"),
    ],
)
def test_bad_objects(arguments, message):
    with pytest.raises(ig.InputError, match=message):
        ig.solve(*CASE, **arguments)


def test_an_idle_solver_gets_no_credit():
    idle = {"solver": "highs", "options": {"time_limit": 0.0}}
    helped, alone = (ig.solve(ig.Tree(2, 2), CASE[1], 0.1, **idle, reduce=reduce) for reduce in (True, False))
    assert (helped.status, helped.stats.proved_by) == ("optimal", "reduction") and "not by highs" in helped.summary()
    assert 0 < helped.stats.reduction_seconds <= helped.stats.seconds["build"]
    assert (alone.status, alone.stats.proved_by, alone.stats.reduction_seconds) == ("time_limit", None, 0)
    assert alone.bound == -alone.noise and ig.solve(ig.Tree(2, 2), CASE[1], 0.1).stats.proved_by == "exact"


def test_alone_the_bound_is_the_solvers_own():
    result = ig.solve(
        ig.Tree(2, 4), ig.simulate(types=40), 0.15, "scip", "compact", options={"limits/nodes": 1}, reduce=False
    )
    floor = ig.solve(ig.Tree(2, 4), ig.simulate(types=40), 0.15, "heuristic").bound
    assert result.bound == result.stats.solver_bound < floor


@pytest.mark.slow
def test_a_suite_with_an_own_formulation(tmp_path):
    entry = {"family": "tree", "sizes": 12, "problem": {"depth": 1, "thresholds": 2, "min_size": 2}}
    grid = {"solvers": ["highs"], "formulations": ["flow", "path_model:Paths"], "reduce": [True, False]}
    suite = ig.Suite(grid | {"instances": [entry], "root_bound": True}, EXAMPLES)
    results = ig.run_suite(suite, tmp_path)
    table = results.standings().set_index("configuration")
    assert results.contradictions.empty and (table["solved"] == 1).all() and table["root_gap"].notna().all()
    assert table["rank"].notna()[["highs flow", "highs flow, alone", "highs paths, alone"]].tolist() == [
        False,
        True,
        True,
    ]
    assert all(word in results.summary() for word in ("Root gap", "Variables", "Nodes", "reduction 1"))
    index = pd.read_csv(results.export(tmp_path / "timed", timed=True))
    for (_, line), variables in zip(index.iterrows(), results.table["variables"], strict=True):
        assert optimum_of("highs", tmp_path / "timed" / line["file"]) == pytest.approx(line["file_objective"])
        assert f"x({int(variables) - 1})" in (tmp_path / "timed" / line["file"]).read_text()


@pytest.mark.slow
def test_a_resumed_suite_notices_other_versions(tmp_path):
    suite = {"solvers": ["highs"], "seeds": [0, 1], "root_bound": False, "instances": [{"family": "tree", "sizes": 12}]}
    ig.run_suite(suite, tmp_path)
    rows = [json.loads(line) for line in (tmp_path / "runs.jsonl").read_text().splitlines()]
    rows[0]["versions"] |= {"highspy": "1.0", "highs": "1.0"}
    (tmp_path / "runs.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    with pytest.warns(ig.DataWarning, match=r"1 row .* other versions \(highspy 1.0, now"):
        assert len(ig.run_suite(suite, tmp_path).standings()) == 2
    assert len(ig.run_suite(suite, tmp_path, refresh=True).standings()) == 1


def test_linear_rule_predicts_for_just_the_types_given():
    evidence = ig.Evidence([1, 2, 3, 4], [2, 4, 6, 99], [0] * 4, site=list("aabc"))
    first_three = [True, True, True, False]
    for problem, normal in (ig.SparseLinear(1), [-1]), (ig.SparseLinear(1, "site"), None):
        instance = extend.Instance(problem, evidence, 1.0)
        rule = extend.linear_rule(instance, [0], first_three, normal)
        assert rule.predict(evidence) == pytest.approx([2, 4, 6, float("nan")], nan_ok=True)
        with pytest.raises(ig.InputError, match="not whole sites, or do not lie on one side"):
            extend.linear_rule(instance, [0], [True, False, True, False], normal)
    with pytest.raises(ig.InputError, match="needs a normal"):
        extend.linear_rule(extend.Instance(ig.SparseLinear(1), evidence, 1.0), [0], first_three)
