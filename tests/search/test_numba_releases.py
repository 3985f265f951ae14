"""A release of Numba that changes its private parts costs speed, and never an answer."""

import subprocess
import sys

import pytest
from instances import exhaustive_if
from new_release import run_with_renamed

import ignorance_opt as ig
from ignorance_opt.search import compiled, pipeline

KERNELS = """
import numba
import numpy as np
{before}
from ignorance_opt.search import pipeline
from ignorance_opt.search.compiled import inlined, kernel, lean_kernel, watching_compiler
from ignorance_opt.search.simd import load, splat, summed

@inlined
def scaled_sum(values, factor):
    return summed(load(values, 0) * splat(factor))

@lean_kernel
def repeated(values, times):
    if times == 0:
        return 0.0
    return scaled_sum(values, 2.0) + repeated(values, times - 1)

@kernel
def answer(count):
    return repeated(np.arange(1.0, count), 3)

compiling = []
with watching_compiler(lambda busy, is_compiling: compiling.append(is_compiling)):
    print(answer(5), any(compiling), pipeline.is_usable())
"""
PIPELINE = ["_data_layout", "_module_pass_manager", "_final_module", "_finalize_dynamic_globals", "rtsys"]
OVERRIDDEN = ["_optimize_functions", "_finalize_final_module", "return_types_from_partial", "create_cfunc_wrapper"]
OPTIONS = ["_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "forceinline", "get_call_template", "unliteral"]
SAVING = ["_reduce", "_rebuild", "magic_tuple", "has_dynamic_globals"]
DISPATCHER = ["_cache", "NullCache", "load_overload", "global_compiler_lock", "is_compiling", "targetctx"]
EVERYTHING = [*PIPELINE, *OVERRIDDEN, *OPTIONS, *SAVING, *DISPATCHER]


def test_a_tried_release_takes_every_short_cut():
    """A fallback is silent, so without this a fault in a check would only make everything slow."""
    assert compiled._CACHING
    assert set(compiled._OPTIONS) == {"nogil", "error_model", "no_cfunc_wrapper"}
    assert pipeline.is_usable() == (pipeline._TRIED[0] <= pipeline._RELEASE <= pipeline._TRIED[1])


def test_kernels_run_without_any_private_part(tmp_path):
    assert run_with_renamed("numba", EVERYTHING, KERNELS.format(before=""), tmp_path) == ["60.0", "True", "False"]
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_a_change_that_only_the_trial_shows_and_kernels_that_cannot_be_loaded(tmp_path):
    for _ in range(2):
        printed = run_with_renamed("numba", ["_data_layout", "_rebuild"], KERNELS.format(before=""), tmp_path)
        assert printed[0] == "60.0"
        assert printed[2] == "False"
        assert list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_an_untried_release_compiles_in_its_own_way_and_keeps_the_cache(tmp_path, monkeypatch):
    (tmp_path / "script.py").write_text(KERNELS.format(before="numba.__version__ = '1.0.0rc1'"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    runs = [subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True).split() for _ in range(2)]
    assert runs == [["60.0", "True", "False"], ["60.0", "False", "False"]]


@pytest.mark.slow
@pytest.mark.parametrize("name", exhaustive_if(EVERYTHING, lambda name: name != "_reduce"))
def test_each_private_part_alone(name, tmp_path):
    assert run_with_renamed("numba", [name], KERNELS.format(before=""), tmp_path)[:2] == ["60.0", "True"]


@pytest.mark.parametrize(
    "problem",
    [
        pytest.param("ig.Intervals(0)", marks=pytest.mark.slow),
        pytest.param("ig.Tree(3)", marks=pytest.mark.exhaustive),
        pytest.param("ig.GMeans(2)", marks=pytest.mark.exhaustive),
        pytest.param("ig.SparseLinear(1, abstain_on=[0, 1])", marks=pytest.mark.exhaustive),
    ],
)
def test_a_solve_without_any_private_part(problem, tmp_path):
    solve = f"ig.solve({problem}, ig.simulate('cells', 80, 2), 0.15, 'exact', time_limit=None)"
    script = f"import ignorance_opt as ig\nresult = {solve}\nprint(result.status.value, result.objective)"
    status, objective = run_with_renamed("numba", EVERYTHING, script, tmp_path)
    assert status == "optimal"
    assert float(objective) == pytest.approx(eval(solve, {"ig": ig}).objective, rel=1e-4)
