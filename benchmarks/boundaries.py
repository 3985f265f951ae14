"""The boundary search: whole calls on two threads, at gap 1e-4. `real` reads the file named in GRADUATION_CSV."""

from __future__ import annotations

from typing import Any

from common import COST, SEEDS, header, main, new_worker, proven, row, seconds, spread
from studies import BASELINE, graduation

import ignorance_opt as ig


def _plane(columns: int) -> ig.SparseLinear:
    return ig.SparseLinear(2, abstain_on=range(columns))


CASES = {
    "2 cells in 4 columns": (ig.GMeans(2), {"shape": "cells", "covariates": 4}),
    "3 cells in 2 columns": (ig.GMeans(3), {"shape": "cells", "covariates": 2}),
    "2 of 8 terms, halfspace in 3": (_plane(3), {"shape": "halfspace", "covariates": 8, "terms": 2}),
    "2 of 8 terms, halfspace in 5": (_plane(5), {"shape": "halfspace", "covariates": 8, "terms": 2}),
    "3 of 20 terms, 50 sites": (ig.SparseLinear(3, "site"), {"shape": "sites", "covariates": 20, "sites": 50}),
}
HEADER = ("problem", "types", "outcomes", "proven", "seconds", "of which the heuristic", "largest gap", "peak MB")


def _measure(
    name: str, problem: ig.GMeans | ig.SparseLinear, data: dict, seeds: range = SEEDS, limit: float = 60
) -> None:
    studies = [ig.simulate(**data, seed=seed) for seed in seeds]
    results = [ig.solve(problem, evidence, COST, "exact", threads=2, time_limit=limit) for evidence in studies]
    start, memory = spread(r.stats.seconds["start"] for r in results), max(r.stats.peak_memory_mb for r in results)
    figures = proven(results), spread(map(seconds, results)), start, f"{max(r.gap for r in results):.2%}", round(memory)
    row(name, len(studies[0]), len(studies[0].outcomes), *figures)


def planted() -> None:
    """Five seeds of planted structure."""
    new_worker(ig.GMeans(2), "exact")
    header(*HEADER)
    for outcomes in (1, 3):
        for name, (problem, data) in CASES.items():
            _measure(name, problem, data | {"outcomes": outcomes})
    _measure("3 cells in 2 columns", ig.GMeans(3), {"shape": "cells", "covariates": 2, "types": 8000})


def beyond() -> None:
    """One seed each, with 90 s."""
    new_worker(ig.GMeans(2), "exact")
    header(*HEADER)
    for cells, columns in ((2, 6), (3, 3)):
        _measure(
            f"{cells} cells in {columns} columns",
            ig.GMeans(cells),
            {"shape": "cells", "covariates": columns},
            range(1),
            90,
        )
    _measure(
        "2 of 8 terms, halfspace in 7", _plane(7), {"shape": "halfspace", "covariates": 8, "terms": 2}, range(1), 90
    )


def solvers() -> None:
    """The same search as the reduction for each MIP solver, on the first seed. HiGHS gets power cells."""
    header("problem", "solver", "status", "seconds", "in the solver", "variables", "constraints")
    for solver in ("highs", "scip", "gurobi"):
        new_worker(ig.SparseLinear(1), solver)
        for name, (problem, data) in CASES.items():
            if solver == "highs" and isinstance(problem, ig.GMeans):
                problem = ig.GMeans(problem.cells, geometry="power")
            r = ig.solve(problem, ig.simulate(**data), COST, solver, threads=2)
            row(name, solver, r.status, seconds(r), r.stats.seconds["solve"], r.stats.variables, r.stats.constraints)


def _on_graduation(cases: list[tuple[str, Any, list[str], int]]) -> None:
    """Each case has a name, a problem, its covariates and the seed of the matching."""
    new_worker(ig.GMeans(2), "exact")
    header("problem", "types", "status", "seconds", "gap", "the heuristic's excess")
    for name, problem, covariates, seed in cases:
        evidence = graduation(covariates, seed)
        r = ig.solve(problem, evidence, ig.FollowUp(3), "exact", threads=2)
        excess = (r.start.objective - r.objective) / (r.objective + r.noise)
        row(name, len(evidence), r.status, seconds(r), f"{r.gap:.2%}", f"{excess:.2%}")


def real() -> None:
    """Consumption in the graduation programme's Ghana, Honduras and Peru sites, at the cost FollowUp(3); 60 s each."""
    _on_graduation(
        [
            ("2 cells in 4 columns", ig.GMeans(2), BASELINE, 0),
            ("2 of 4 terms, halfspace in 3", _plane(3), BASELINE, 0),
        ]
    )


def matchings() -> None:
    """The first of those problems again, with the participants matched into types by each of five seeds."""
    _on_graduation([(f"seed {seed}", ig.GMeans(2), BASELINE, seed) for seed in SEEDS])


if __name__ == "__main__":
    main(planted, beyond, solvers, real, matchings)
