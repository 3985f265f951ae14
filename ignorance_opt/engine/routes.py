"""Which solver and formulation a call takes. A pairing that cannot work is refused here, before any work."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problems import GMeans, Intervals, SparseLinear, Tree
from ignorance_opt.engine.settings import SEARCHES, Settings
from ignorance_opt.formulations.limits import oversize, refuse_oversize
from ignorance_opt.formulations.registry import Formulation, find_formulation
from ignorance_opt.search.gmeans import partitions
from ignorance_opt.search.linear import regions
from ignorance_opt.search.linear.fitting import Regression
from ignorance_opt.solvers.contract import Needs
from ignorance_opt.solvers.registry import SOLVERS

_PROVABLE_SIZE = 30
"""The most types or sites at which a full model was proven within a minute: see docs/benchmarks.md."""


@dataclass(frozen=True)
class Route:
    solver: str
    formulation: Formulation | None = None
    note: str = ""


def choose_route(instance: Instance[Any], settings: Settings, built: bool = False) -> Route:
    """With `built`, the model already exists, so its size is no obstacle."""
    problem, solver = instance.problem, settings.solver
    _check_start(instance, settings)
    if settings.options and solver not in SOLVERS:
        raise InputError(f"options are a MIP solver's own settings, so solver must be one of {', '.join(SOLVERS)}.")
    if isinstance(problem, Intervals):
        if solver not in ("auto", "exact") or settings.formulation != "auto":
            raise InputError('Intervals are solved by a dynamic programme and have no MIP model. Use solver="exact".')
        return Route("exact")
    formulation = find_formulation(problem, settings.formulation)
    if solver in SEARCHES:
        if settings.formulation != "auto":
            raise InputError(f'solver="{solver}" runs no MIP model. For {formulation.name}, use solver="scip".')
        if solver == "exact" and (reason := _beyond_exact(instance)):
            raise InputError(
                f'solver="exact" cannot {reason}. Use solver="{_mip_solver(instance, formulation)}" or "auto".'
            )
        return Route(solver)
    if solver == "auto" and settings.formulation == "auto":
        if not _beyond_exact(instance):
            return Route("exact")
        if not isinstance(problem, Tree) and not _provable(instance, formulation):
            note = 'No proof is in reach at this size, so "auto" took the heuristic. Name a MIP solver to try for one.'
            return Route("heuristic", note=note)
    solver = _mip_solver(instance, formulation) if solver == "auto" else solver
    _check_pairing(instance, solver, formulation)
    is_reduced = formulation.name == "flow" or (formulation.name == "strong" and regions.listable(Regression(instance)))
    if not built and not is_reduced:
        refuse_oversize(instance, formulation.name)
    return Route(solver, formulation)


def _check_start(instance: Instance[Any], settings: Settings) -> None:
    start, problem = settings.warm_start, instance.problem
    if start == "pruned" and not isinstance(problem, Tree):
        raise InputError('warm_start="pruned" is for trees. Use "auto", "greedy" or "exact".')
    if start == "smooth" and not isinstance(problem, (GMeans, SparseLinear)):
        raise InputError('warm_start="smooth" is for G-means and linear rules. Use "auto", "greedy" or "exact".')


def _beyond_exact(instance: Instance[Any]) -> str | None:
    problem = instance.problem
    if not isinstance(problem, Tree):
        return f"solve a {type(problem).__name__} problem"
    limits = {"max_abstain_share": 1, "max_site_abstain_share": 1, "max_covariates": len(instance.encoding.covariates)}
    binding = [
        name for name, free in limits.items() if getattr(problem, name) is not None and getattr(problem, name) < free
    ]
    return f"carry {' or '.join(binding)}" if binding else None


def _provable(instance: Instance[Any], formulation: Formulation) -> bool:
    if isinstance(instance.problem, GMeans):
        reduced = partitions.listable(instance)
        size = len(instance) * max(1, (instance.problem.cells - 1) / 2)  # The measured size is for three cells.
    else:
        reduced = regions.listable(Regression(instance))
        size = len(instance.sites if instance.problem.abstain == "site" else instance)
    return reduced or (size <= _PROVABLE_SIZE and not oversize(instance, formulation.name))


def _mip_solver(instance: Instance[Any], formulation: Formulation) -> str:
    """Never Gurobi, whose licence may not cover the model."""
    return "highs" if formulation.needs_for(instance.problem) is Needs.LINEAR else "scip"


def _check_pairing(instance: Instance[Any], name: str, formulation: Formulation) -> None:
    solver, needs = SOLVERS[name], formulation.needs_for(instance.problem)
    if not solver.can_solve(needs):
        able = " or ".join(f'"{other.name}"' for other in SOLVERS.values() if other.can_solve(needs))
        raise InputError(
            f"{name} cannot solve the {formulation.name} formulation, here a {needs.value}. Use solver={able}, "
            f'or geometry="power" with formulation="convex", which {name} can solve, or solver="heuristic".'
        )
    if not solver.installed():
        others = " or ".join(
            f'"{other.name}"' for other in SOLVERS.values() if other.can_solve(needs) and other.installed()
        )
        raise InputError(f"{name} is not installed. Run `{solver.install}`, or use solver={others}.")
