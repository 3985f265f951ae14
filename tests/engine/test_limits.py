"""Limits that must hold on any machine and for any input."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from instances import assert_proves, random_evidence

import ignorance_opt as ig
from ignorance_opt.core.instance import Instance

pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")
CASE = ig.Tree(2, 3, 3), random_evidence(0, 30), 0.2


def test_scip_on_a_machine_with_many_cores():
    assert ig.solve(*CASE, "scip", threads=96).status == "optimal"


def wide(levels):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"v": [f"L{i % levels}" for i in range(2 * levels)], "x": rng.normal(size=2 * levels)})
    return ig.Evidence(frame, rng.normal(size=2 * levels), np.ones(2 * levels))


@pytest.mark.parametrize("problem", [ig.GMeans(3), ig.SparseLinear()], ids=str)
def test_many_levels_are_refused_or_cost_the_caller_no_dense_matrix(problem, monkeypatch):
    with pytest.raises(ig.InputError, match=r"5,000 terms.*'v' has 6,000 levels.*IGNORANCE_OPT_MAX_TERMS"):
        ig.solve(problem, evidence := wide(6000))
    monkeypatch.setenv("IGNORANCE_OPT_MAX_TERMS", "1e4")
    tracemalloc.start()
    result = ig.solve(problem, evidence, time_limit=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.rule is not None and peak < 0.05 * 8 * 6000 * len(evidence)


def test_levels_are_looked_up_as_the_dense_matrix_would_have_them():
    instance = Instance(ig.GMeans(), wide(30), 1.0)
    matrix, coefficients = instance.matrix.copy(), np.random.default_rng(0).normal(size=(31, 2))
    matrix[0, 0] = -1  # A level that was never seen.
    for part in (coefficients, coefficients[:, 0]):
        assert instance.design.times(matrix, part) == pytest.approx(instance.design.apply(matrix) @ part)
    assert np.allclose(
        instance.design.ranges(instance.matrix), [instance.points.min(axis=0), instance.points.max(axis=0)]
    )


@pytest.mark.parametrize("name", ["BYTES", "ROWS", "CELLS"])
@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet"])
def test_files_past_a_limit_are_refused(name, suffix, tmp_path, monkeypatch):
    frame, path = pd.DataFrame({"x": np.arange(3000.0), "y": 1.0, "v": 1.0}), tmp_path / f"a.{suffix}"
    frame.to_parquet(path) if suffix == "parquet" else frame.to_csv(path, index=False)
    assert len(ig.Evidence.from_table(path, "y", "v", "x")) == 3000
    monkeypatch.setenv(f"IGNORANCE_OPT_MAX_{name}", "2000")
    with pytest.raises(ig.InputError, match=f"more than 2,000 {name.lower()}.*IGNORANCE_OPT_MAX_{name}"):
        ig.Evidence.from_table(path, "y", "v", "x")


def test_a_small_gzip_of_a_huge_table_is_refused_before_it_is_held(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"x,y,v\n") + gzip.compress(b"1,2,3\n" * 1_000_000, 1) * 40)
    tracemalloc.start()
    with pytest.raises(ig.InputError, match="20,000,000 rows"):
        ig.Evidence.from_table(tmp_path / "a.csv.gz", "y", "v", "x")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6


@pytest.mark.parametrize(("solver", "name"), [("highs", "objective_bound"), ("gurobi", "Cutoff")])
def test_a_native_cutoff_is_in_the_objectives_units(solver, name):
    pytest.importorskip({"highs": "highspy", "gurobi": "gurobipy"}[solver])
    optimum = ig.solve(*CASE).objective
    above, below = (
        ig.solve(*CASE, solver, warm_start=None, options={name: optimum + step}, reduce=False) for step in (0.01, -0.01)
    )
    assert_proves(above, optimum)
    assert below.status != "infeasible" and below.bound <= optimum - 0.01 + 1e-9 and "cutoff" in below.message


def test_a_warm_worker_takes_paths_from_the_callers_present_folder(tmp_path, monkeypatch):
    ig.solve(*CASE, "highs")
    monkeypatch.chdir(tmp_path)
    ig.solve(*CASE, "highs", options={"output_flag": True, "log_to_console": False, "log_file": "highs.log"})
    assert "HiGHS" in (tmp_path / "highs.log").read_text()
