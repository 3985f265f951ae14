"""A release of Pyomo or PySCIPOpt that changes its private parts costs speed or detail, and never an answer."""

import subprocess
import sys
from types import SimpleNamespace

import pyomo.core as pyo
import pytest
from model_files import optimum_of
from new_release import run_with_renamed

from ignorance_opt.engine.settings import mip_solver
from ignorance_opt.solvers import scip_constraints
from ignorance_opt.solvers.contract import Controls, Listener, Stop
from ignorance_opt.solvers.lazy import solve_program
from ignorance_opt.solvers.model_files import write_model
from ignorance_opt.solvers.outside import endings, through_pyomo
from ignorance_opt.solvers.row_function import FunctionSeparator
from ignorance_opt.solvers.translate import translate

IMPORT = """
import sys
{before}
from ignorance_opt.solvers.pyomo_import import import_pyomo
import_pyomo()
import scipy
import pyomo.core as pyo
print(pyo.value(pyo.sqrt(4)), "scipy.stats" in sys.modules)
"""
SOLVES = """
import ignorance_opt as ig
from instances import assert_brackets, assert_proves

case = ig.Tree(2, 3, min_size=1), ig.simulate(types=14, covariates=2, sites=1), 0.15
optimum = ig.solve(*case).objective
for solver, limit in {
    "pyomo:highs": {"mip_max_nodes": 1},
    "pyomo:scip_direct": {"limits/solutions": 1},
    "pyomo:appsi_cbc": {"maxSolutions": 1},
    "pyomo:gurobi_direct_v2": {"SolutionLimit": 1},
    "pyomo:cplex_direct": {"mip_limits_solutions": 1},
}.items():
    if solver in SOLVERS:
        assert_proves(ig.solve(*case, solver, "flow-full", None, reduce=False, threads=1), optimum)
        stopped = ig.solve(*case, solver, "compact", None, options=limit, reduce=False, threads=1)
        assert stopped.status == "feasible", (solver, stopped.message)
        assert_brackets(stopped, optimum)
"""
OPTIMUM = 7.0


def small_model():
    """The optimum is at x = 2 and y = 1."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    model.y = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    model.cover = pyo.Constraint(expr=model.x + model.y >= 3)
    model.objective = pyo.Objective(expr=model.x**2 + 3 * model.y**2)
    return model


def test_importing_pyomo_leaves_out_scipys_statistics():
    printed = subprocess.check_output([sys.executable, "-c", IMPORT.format(before="")], text=True)
    assert printed.split() == ["2.0", "False"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "before"),
    [("_indicator_flag", ""), ("_callback", ""), ("_callback", "import scipy")],
)
def test_pyomo_is_imported_all_the_same_if_that_cannot_be_done(name, before, tmp_path):
    assert run_with_renamed("pyomo", [name], IMPORT.format(before=before), tmp_path) == ["2.0", "True"]


@pytest.mark.slow
def test_pyomos_interfaces_without_their_private_parts(tmp_path, cbc_on_the_path):
    names = ["pyomo:highs", "pyomo:scip_direct", "pyomo:appsi_cbc", "pyomo:gurobi_direct_v2", "pyomo:cplex_direct"]
    script = f"SOLVERS = {[name for name in names if mip_solver(name).installed()]}{SOLVES}"
    run_with_renamed("pyomo", ["_solver_model", "_map_results", "_primal_sol"], script, tmp_path)


def test_private_parts_of_an_interface_that_have_another_form():
    interface = SimpleNamespace(_map_results=lambda results, *, model, more: "converted", _primal_sol=[1.0])
    endings.keep_own_results(interface)
    assert interface._map_results(object(), model=None, more=1) == "converted"
    assert not through_pyomo._load_withheld_solution(interface)


@pytest.mark.parametrize(("suffix", "module"), [("lp", "lp_writer"), ("mps", "mps")])
def test_files_are_the_same_without_pyomos_writer_classes(suffix, module, tmp_path, monkeypatch):
    direct = tmp_path / f"direct.{suffix}"
    public = tmp_path / f"public.{suffix}"
    write_model(small_model(), direct)
    pytest.importorskip("pyomo.environ")
    monkeypatch.setitem(sys.modules, f"pyomo.repn.plugins.{module}", None)
    write_model(model := small_model(), public)
    assert model.solutions.symbol_map, "It was not written by the model's own method."
    assert public.read_text() == direct.read_text()
    assert optimum_of("scip", public) == pytest.approx(OPTIMUM, rel=1e-6)


@pytest.mark.parametrize("replacement", [{}, {"Term": lambda *variables: len(variables)}], ids=["gone", "changed"])
def test_scip_without_its_class_of_terms(replacement, monkeypatch):
    import pyscipopt

    scip = pyscipopt.Model()
    variables = [scip.addVar()]
    assert scip_constraints.ConstraintBuilder(variables).term is not None
    monkeypatch.setitem(sys.modules, "pyscipopt.scip", SimpleNamespace(**replacement))
    assert scip_constraints.ConstraintBuilder(variables).term is None

    model = small_model()
    lazy = FunctionSeparator(model, lambda m: [m.y >= 2], False, True)
    arrays = translate(model, model.objective.expr)
    for separators, optimum in [((), OPTIMUM), ((lazy,), 13.0)]:
        outcome = solve_program(mip_solver("scip"), arrays.changed(separators=separators), None, Controls(), Listener())
        assert outcome.stop is Stop.CONVERGED
        assert [arrays.objective(outcome.x), outcome.bound] == pytest.approx([optimum] * 2, rel=1e-4)
