"""Sparse linear rules with hundreds and thousands of terms, on one thread.

OKRidge needs an old NumPy. Install `okridge requests l0bnb` in a venv of their own, and set PEER_PYTHON to its Python.
"""

from __future__ import annotations

import json
import math
import os
import subprocess
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from common import COST, SEEDS, header, main, new_worker, proven, row, seconds, spread

import ignorance_opt as ig

LIMIT = 20
TABLE = [
    (10, 100, 0.5, 1, 0.0),
    (10, 200, 0.8, 1, 0.0),
    (5, 500, 0.5, 1, 0.0),
    (10, 500, 0.5, 1, 0.1),
    (10, 1000, 0.5, 5, 0.1),
    (5, 2000, 0.5, 5, 0.1),
]
HARDER = [(5, 200, 0.5, 0.1, 0.0), (5, 500, 0.9, 1, 0.0), (3, 1000, 0.5, 1, 0.0), (10, 500, 0.5, 0.2, 0.1)]
"""Terms used, terms in all, the correlation of neighbouring columns, signal to noise, and the ridge."""


def study(terms: int, columns: int, rho: float, signal: float, seed: int, types: int = 800) -> ig.Evidence:
    """Evenly spaced terms have equal coefficients, and the effects have variance 1."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(types, columns))
    for j in range(1, columns):
        x[:, j] = rho * x[:, j - 1] + math.sqrt(1 - rho**2) * x[:, j]
    truth = x[:, np.linspace(0, columns - 1, terms).round().astype(int)].sum(axis=1)
    effect = (truth / truth.std() * math.sqrt(signal) + rng.normal(size=types)) / math.sqrt(1 + signal)
    return ig.Evidence(x, effect, np.zeros(types))


def _warm() -> None:
    new_worker(ig.SparseLinear(2, abstain_on=[0, 1]), "exact")
    ig.solve(ig.SparseLinear(5), study(5, 300, 0.5, 1, 0), math.inf, time_limit=120)


def _peer(name: str, evidence: ig.Evidence, ours: ig.Result, ridge: float) -> tuple[float, str]:
    """Its seconds, infinite without a proof; and how it ended. A proof with other terms than ours must tie with it.

    L0BnB's penalty lies midway between what our rule's least term gains and what one more would, on a log scale.
    """
    x, y = evidence.matrix - evidence.matrix.mean(axis=0), evidence.effect[:, 0] - evidence.effect.mean()
    x, y, own = x / np.linalg.norm(x, axis=0), y / math.sqrt(len(y)), ours.rule.support.tolist()

    def error(terms: list[int]) -> float:
        cross = x[:, terms].T @ y
        return float(y @ y - cross @ np.linalg.solve(x[:, terms].T @ x[:, terms] + ridge * np.eye(len(terms)), cross))

    fewer = min(error([j for j in own if j != out]) for out in own)
    more = min(error([*own, j]) for j in range(x.shape[1]) if j not in own)
    penalty = math.sqrt((fewer - error(own)) * (error(own) - more))
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := f"{folder}/problem.npz", x=x, y=y, terms=len(own), ridge=ridge, penalty=penalty, limit=LIMIT)
        command = [os.environ["PEER_PYTHON"], str(Path(__file__).with_name("sparse_peer.py")), name, path]
        one_thread = os.environ | dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        try:
            done = subprocess.run(command, capture_output=True, text=True, env=one_thread, timeout=3 * LIMIT)
        except subprocess.TimeoutExpired:
            return math.inf, "open"
    if done.returncode:
        return math.inf, "error"
    taken, gap, terms = json.loads(done.stdout.splitlines()[-1])
    if gap > 1e-4:
        return math.inf, "open"
    if len(terms) != len(own):
        return math.inf, "another size"
    assert error(terms) >= ours.bound - 1e-9 and (ours.status != "optimal" or error(terms) <= ours.objective * 1.001)
    return taken, "proven"


def _beside(peers: tuple[str, ...], cases: list[tuple[int, int, float, float, float]], seeds: range) -> None:
    _warm()
    theirs = (f"{name}: {what}" for name in peers for what in ("endings", "seconds", "times ours"))
    header("terms", "rho", "signal", "ridge", "proven", "seconds", "largest gap", *theirs)
    for terms, columns, rho, signal, ridge in cases:
        studies, problem = [study(terms, columns, rho, signal, s) for s in seeds], ig.SparseLinear(terms, ridge=ridge)
        ours = [ig.solve(problem, evidence, math.inf, threads=1, time_limit=LIMIT) for evidence in studies]
        cells: list[object] = [proven(ours), spread(map(seconds, ours)), f"{max(r.gap for r in ours):.1%}"]
        for name in peers:
            times, endings = zip(*(_peer(name, *pair, ridge) for pair in zip(studies, ours, strict=True)), strict=True)
            ratios = [taken / seconds(r) for taken, r in zip(times, ours, strict=True) if taken < math.inf]
            counts = ", ".join(f"{endings.count(ending)} {ending}" for ending in sorted(set(endings)))
            cells += [counts, spread(filter(math.isfinite, times)), spread(ratios)] if ratios else [counts, "", ""]
        row(f"{terms} of {columns}", rho, signal, ridge, *cells)


def okridge() -> None:
    """800 types, no abstention, five seeds and 20 s. Ours is the whole call, and OKRidge's its search alone."""
    _beside(("okridge",), TABLE, SEEDS)


def harder() -> None:
    """The same with weak signal, with highly correlated columns and with no curvature, on two seeds."""
    _beside(("okridge",), HARDER, range(2))


def l0bnb() -> None:
    """Beside L0BnB on two seeds, at a penalty per term that should give it our number of terms."""
    _beside(("l0bnb",), TABLE, range(2))


def abstention() -> None:
    """`ig.simulate` with 800 types, by the default route."""
    _warm()
    header("problem", "proven", "seconds", "largest gap")
    for name, problem, shape, columns, more in [
        ("6 sites, 5 of 500", ig.SparseLinear(5, "site"), "sites", 500, {}),
        ("6 sites, 5 of 2,000, ridge 0.1", ig.SparseLinear(5, "site", ridge=0.1), "sites", 2000, {}),
        ("50 sites, 3 of 200", ig.SparseLinear(3, "site"), "sites", 200, {"sites": 50}),
        ("halfspace in 2 columns, 3 of 200", ig.SparseLinear(3, abstain_on=[0, 1]), "halfspace", 200, {}),
        ("the same, with 2 planted", ig.SparseLinear(3, abstain_on=[0, 1]), "halfspace", 200, {"terms": 2}),
        ("the same, with none planted", ig.SparseLinear(3, abstain_on=[0, 1]), "halfspace", 200, {"terms": 0}),
        ("halfspace in 3 columns, 3 of 200", ig.SparseLinear(3, abstain_on=[0, 1, 2]), "halfspace", 200, {}),
    ]:
        studies = (ig.simulate(shape, 800, columns, **{"terms": problem.max_terms} | more, seed=s) for s in SEEDS)
        results = [ig.solve(problem, evidence, COST, threads=1) for evidence in studies]
        row(name, proven(results), spread(map(seconds, results)), f"{max(r.gap for r in results):.1%}")


def batches() -> None:
    """`solver="exact"` beside `batches` on SCIP with its reduction, on 800 types with 10 s, over three seeds."""
    _warm()
    ig.solve(ig.SparseLinear(2, "site"), ig.simulate("sites", 40), COST, "scip", "batches")
    header("sites", "terms", "cost", "share", "auto takes", "exact", "batches")
    for sites, terms, columns, cost, share in [
        (50, 2, 8, COST, None),
        (80, 2, 8, COST, None),
        (110, 2, 8, COST, None),
        (50, 3, 50, COST, None),
        (80, 3, 50, COST, None),
        (50, 3, 50, 0.005, None),
        (50, 3, 50, 0.0, 0.1),
    ]:
        problem, cells = ig.SparseLinear(terms, "site", max_abstain_share=share), []
        studies = [ig.simulate("sites", 800, columns, sites=sites, terms=terms, seed=seed) for seed in range(3)]
        for route in ("exact",), ("scip", "batches"):
            results = [ig.solve(problem, evidence, cost, *route, threads=1, time_limit=10) for evidence in studies]
            cells.append(f"{proven(results)}; {median(map(seconds, results)):.2g} s; {max(r.gap for r in results):.1%}")
        auto = ig.solve(problem, studies[0], cost, time_limit=1).stats
        row(sites, f"{terms} of {columns}", cost, share or "", auto.formulation or auto.solver, *cells)


def scaling() -> None:
    """5 terms with a ridge of 0.1 and no abstention. Memory is the peak of the worker."""
    header("terms", "types", "proven", "seconds", "peak MB")
    for columns, types in (2000, 800), (2000, 8000), (5000, 800), (5000, 8000):
        _warm()
        studies = (study(5, columns, 0.5, 5, seed, types) for seed in range(3))
        results = [ig.solve(ig.SparseLinear(5, ridge=0.1), evidence, math.inf, threads=1) for evidence in studies]
        row(
            columns,
            types,
            proven(results),
            spread(map(seconds, results)),
            round(max(r.stats.peak_memory_mb for r in results)),
        )


if __name__ == "__main__":
    main(okridge, harder, l0bnb, abstention, batches, scaling)
