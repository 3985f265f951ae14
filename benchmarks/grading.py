"""Measure the collection's instances, and write what is known of each to its records.

    python collection.py FOLDER

The rows go to FOLDER, so a second call resumes. docs/guides/collection.md states the rules that are applied here.
A stored rule or bound that is better than the new one is kept.
"""

import sys

import ignorance_opt as ig
from ignorance_opt.catalogue.entries import entries
from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.registry import best_formulation
from ignorance_opt.solvers.registry import SOLVERS

DEFAULT_SECONDS, ALONE_SECONDS = 120, 30


def formulation_alone(entry, solver):
    """What `solve` takes with reduce=False, unless its rows come from the library's search over terms."""
    instance = Instance(entry.problem, entry.evidence(), entry.cost)
    chosen = best_formulation(instance, SOLVERS[solver], reduce=False)
    if chosen.name == "strong" or chosen.builds_with_kernels(instance):
        return "perspective" if entry.problem.ridge else "strong"
    return chosen.name


def suite():
    default = {"collection": "*", "solvers": "auto", "gap": 1e-6, "time_limit": DEFAULT_SECONDS}
    alone = [
        {"collection": name, "solvers": solver, "formulations": formulation_alone(entry, solver)}
        | {"reduce": False, "time_limit": ALONE_SECONDS}
        for name, entry in entries().items()
        for solver in ("highs", "scip")
    ]
    return {"name": "grading", "keep": ["solutions"], "root_bound": False, "instances": [default, *alone]}


if __name__ == "__main__":
    results = ig.run_suite(suite(), sys.argv[1])
