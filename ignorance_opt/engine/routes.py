"""Which solver and formulation a call takes. A pairing that cannot work is refused here, before any work."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ignorance_opt.core.errors import InputError, listing
from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.settings import SEARCHES, VALUES, Settings
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.formulations.registry import best_formulation, find_formulation, formulations_of, refuse_oversize
from ignorance_opt.solvers.contract import Needs, Solver
from ignorance_opt.solvers.registry import SOLVERS


@dataclass(frozen=True)
class Route:
    solver: str
    formulation: Formulation | None = None
    note: str = ""
    patient: bool = True
    """False if "auto" chose a search, which may then stop once it sees that more time would buy little."""
    mip: Solver | None = None


def choose_route(instance: Instance[Any], settings: Settings, built: bool = False) -> Route:
    """With `built`, the model already exists, so its size is no obstacle."""
    problem, model_class, solver = instance.problem, instance.model_class, settings.solver
    if not (built and settings.warm_start == VALUES):
        _check_start(instance, settings)
    if settings.options and settings.mip is None:
        raise InputError(f"options are a MIP solver's own settings, so solver must be one of {', '.join(SOLVERS)}.")
    if solver in SEARCHES:
        return _search_route(instance, settings)
    if solver == "auto" and settings.wanted_formulation == "auto" and settings.reduce:
        if (kind := model_class.automatic(instance)) == "exact":
            return Route(
                kind, note='No proof was in reach within the time limit, so "auto" stopped early.', patient=False
            )
        if kind == "heuristic" or not formulations_of(problem):
            note = 'No proof is in reach at this size, so "auto" took the heuristic; a longer run would add little.'
            return Route("heuristic", note=note, patient=False)
    return _mip_route(instance, settings, built)


def second_route(instance: Instance[Any], settings: Settings) -> Route | None:
    """What "auto" tries when the exact search ends with a gap.

    That comes from rounding, where a model does better as it prices each group on its own; or from a partition whose
    centroids the search could neither find nor rule out.
    """
    if settings.solver != "auto" or not formulations_of(instance.problem):
        return None
    try:
        return _mip_route(instance, settings, built=False)
    except InputError:
        return None


def _mip_route(instance: Instance[Any], settings: Settings, built: bool) -> Route:
    if settings.wanted_formulation == "auto":
        formulation = best_formulation(instance, settings.mip, settings.reduce)
    else:
        formulation = find_formulation(instance.problem, settings.wanted_formulation)
    mip = settings.mip or SOLVERS[_mip_solver(instance, formulation)]
    _check_pairing(instance, mip, formulation)
    if not built and not (settings.reduce and formulation.reduces(instance)):
        refuse_oversize(instance, formulation)
    return Route(mip.name, formulation, mip=mip)


def _search_route(instance: Instance[Any], settings: Settings) -> Route:
    problem, solver = instance.problem, settings.solver
    if not settings.reduce:
        raise InputError(f'reduce=False hands a MIP solver the full model, but solver="{solver}" runs none.')
    if settings.formulation != "auto":
        name = find_formulation(problem, settings.wanted_formulation).name
        raise InputError(f'solver="{solver}" runs no MIP model. For {name}, use solver="scip".')
    if solver == "heuristic" and not instance.model_class.has_heuristic:
        raise InputError(f'{type(problem).__name__} problems have no heuristic. Use solver="exact".')
    if solver == "exact" and (reason := instance.model_class.beyond_exact(instance)):
        others = [f'"{_mip_solver(instance, item)}" or ' for item in formulations_of(problem).values()]
        raise InputError(f'solver="exact" cannot {reason}. Use solver={"".join(others[:1])}"auto".')
    return Route(solver)


def _check_start(instance: Instance[Any], settings: Settings) -> None:
    start, known = settings.warm_start, instance.model_class.starts
    if isinstance(start, str) and start not in known:
        raise InputError(
            f'warm_start="{start}" is not for {type(instance.problem).__name__} problems. Use one of: {listing(known)}.'
        )


def _mip_solver(instance: Instance[Any], formulation: Formulation) -> str:
    """Never Gurobi, whose licence may not cover the model."""
    return "highs" if formulation.needs_for(instance.problem) is Needs.LINEAR and not formulation.lazy else "scip"


def _check_pairing(instance: Instance[Any], solver: Solver, formulation: Formulation) -> None:
    name, needs = solver.name, formulation.needs_for(instance.problem)
    if not solver.can_solve(needs):
        able = " or ".join(f'"{other.name}"' for other in SOLVERS.values() if other.can_solve(needs))
        raise InputError(
            f"{name} cannot solve the {formulation.name} formulation, here a {needs.value}. Use solver={able}, "
            f'or {formulation.advice + ", or " if formulation.advice else ""}solver="heuristic".'
        )
    if not solver.installed():
        others = " or ".join(
            f'"{other.name}"' for other in SOLVERS.values() if other.can_solve(needs) and other.installed()
        )
        raise InputError(f"{name} is not installed. Run `{solver.install}`, or use solver={others}.")
