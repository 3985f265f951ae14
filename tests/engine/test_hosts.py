"""Solves inside other programs, under other schedulers, and in containers."""

import sys
import tomllib
from pathlib import Path

import joblib
import numpy as np
import pytest
from packaging.requirements import Requirement

import ignorance_opt as ig
from ignorance_opt.engine import batch
from ignorance_opt.solvers import machine, worker

CASE = ig.Tree(1), ig.simulate(types=40), 0.15


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A program that is not Python, and leaves a mark if it is started."""
    (program := tmp_path / "host").write_text(f"#!/bin/sh\ntouch {tmp_path}/started\n")
    program.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(program))
    with worker.private_workers():
        yield program


def test_python_is_found_from_inside_a_host(host):
    assert ig.solve(*CASE, "heuristic").rule is not None and not (host.parent / "started").exists()


def test_a_host_without_python_says_what_to_set(host, monkeypatch):
    python = machine.interpreter()
    for name in ("exec_prefix", "base_exec_prefix"):
        monkeypatch.setattr(sys, name, str(host.parent))
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ig.InputError, match=r"sys\.executable .* IGNORANCE_OPT_PYTHON"):
        ig.solve(*CASE)
    monkeypatch.setenv("IGNORANCE_OPT_PYTHON", str(host))
    with pytest.raises(ig.InputError, match="does not run as Python"):
        ig.solve(*CASE)
    monkeypatch.setenv("IGNORANCE_OPT_PYTHON", python)
    assert machine.interpreter() == python


class AllAtOnce(joblib.parallel.ThreadingBackend):
    """Like the backends of Ray and Spark, it cannot hand results back one by one."""

    supports_return_generator = supports_retrieve_callback = False


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["multiprocessing", "sequential", pytest.param(AllAtOnce(), id="all at once")])
def test_analyze_under_any_joblib_backend(backend):
    usual = ig.analyze(CASE[1], [CASE[0]], resamples=0)
    with joblib.parallel_config(backend=backend):
        assert ig.analyze(CASE[1], [CASE[0]], resamples=0).conclusion == usual.conclusion


SEEDS = {
    "2**32 - 1": lambda: 2**32 - 1,
    "huge": lambda: 2**100,
    "uint64": lambda: np.uint64(2**63),
    "list": lambda: [1, 2],
    "RandomState": lambda: np.random.RandomState(0),
    "Generator": lambda: np.random.default_rng(0),
    "SeedSequence": lambda: np.random.SeedSequence(0),
    "PCG64": lambda: np.random.PCG64(0),
}


@pytest.mark.parametrize("make", SEEDS.values(), ids=SEEDS)
def test_every_seed_is_taken_and_recorded_as_a_number_that_repeats_it(make, tmp_path):
    pytest.importorskip("sklearn")
    for solver in ("highs", "scip"):
        ig.solve(*CASE, solver, seed=make()).save(tmp_path / "result.json")
        result = ig.load(tmp_path / "result.json")
        assert result.status == "optimal"
    assert (ig.simulate(seed=make()).effect == ig.simulate(seed=result.settings["seed"]).effect).all()
    assert (ig.split(CASE[1], seed=make())[0].effect == ig.split(CASE[1], seed=result.settings["seed"])[0].effect).all()
    model = ig.AbstainingRegressor(CASE[0], random_state=make()).fit(CASE[1].matrix, CASE[1].effect)
    assert model.result_.settings["seed"] == result.settings["seed"]


@pytest.mark.parametrize("seed", [None, 2**100])
def test_analyze_takes_them_too(seed):
    assert len(ig.analyze(CASE[1], [CASE[0]], seed=seed, resamples=2).baselines) > 2


@pytest.mark.parametrize("seed", [-1, 1.5, "one", True])
def test_what_is_no_seed(seed):
    with pytest.raises(ig.InputError, match="seed must be"):
        ig.solve(*CASE, seed=seed)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"cpu.max": "50000 100000", "memory.max": "300000000"}),
        (
            "0::/job/step",
            {"job/cpu.max": "100000 100000", "job/step/cpu.max": "max 100000", "job/step/memory.max": "300000000"},
        ),
        (
            "4:cpu,cpuacct:/docker/abc\n3:memory:/docker/abc",
            {"cpu/cpu.cfs_quota_us": "1000", "cpu/cpu.cfs_period_us": "1000", "memory/memory.limit_in_bytes": "3e8"},
        ),
    ],
)
def test_a_containers_quota(membership, files, tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    (tmp_path / "cgroup").write_text(membership)
    assert machine.available_cores() == 64 and machine.available_memory() > 3e8
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (machine.available_cores(), machine.available_memory()) == (1, 3e8)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_parallel_fits_count_cores_as_a_solve_does(backend, monkeypatch):
    monkeypatch.setattr(batch, "available_cores", lambda: 7)
    with joblib.parallel_config(backend=backend):
        assert [batch.job_count(None, threads) for threads in (None, 1, 3, 8)] == [7, 7, 2, 1]


def test_an_intel_mac_gets_a_numba_that_has_a_wheel_there():
    """The last is 0.62.1."""
    listed = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]["dependencies"]

    def allows(version, system, processor):
        machine = {"sys_platform": system, "platform_machine": processor}
        needs = [need for need in map(Requirement, listed) if need.name == "numba"]
        return all(version in need.specifier for need in needs if not need.marker or need.marker.evaluate(machine))

    assert allows("0.62.1", "darwin", "x86_64") and not allows("0.63.0", "darwin", "x86_64")
    assert allows("0.63.0", "darwin", "arm64") and allows("0.63.0", "linux", "x86_64")


def test_a_solve_stops_before_it_outgrows_the_container(monkeypatch):
    monkeypatch.setattr(worker, "room", lambda: 2e7)
    result = ig.solve(ig.Tree(7, "all"), ig.simulate(types=400), 0.15)
    assert result.status == "feasible" and "container" in result.message
