"""Every decision about how a call is solved, made once. What cannot work is refused here, before any work."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from ignorance_opt.core.errors import InputError, UnsupportedError, listing
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.searching import Search
from ignorance_opt.engine.algorithms import Algorithm, refusal_of
from ignorance_opt.engine.edited import Edits
from ignorance_opt.engine.settings import SEARCHES, VALUES, Settings
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.formulations.registry import best_formulation, find_formulation, formulations_of, refuse_oversize
from ignorance_opt.solvers.contract import Needs, Solver
from ignorance_opt.solvers.registry import SOLVERS

_STOPPED_EARLY = 'No proof was in reach within the time limit, so "auto" stopped early.'
_TOOK_HEURISTIC = 'No proof is in reach at this size, so "auto" took the heuristic; a longer run would add little.'


class StartFrom(Enum):
    """What the calling process hands the worker to begin from."""

    NOTHING = auto()
    QUICK_RULE = auto()
    """A search or the user's algorithm may take its place in the worker."""
    USERS_RULE = auto()
    VALUES = auto()
    """Whatever the variables of the user's model hold."""


class Reduction(Enum):
    """How the model that a solver gets is made smaller."""

    NONE = auto()
    RESTRICTED_MODELS = auto()
    """The formulation builds ever larger ones."""
    FIXING = auto()
    """Variables of the user's own model are fixed at zero."""


@dataclass(frozen=True)
class Route:
    solver: str
    """The name of the MIP solver; or "exact", "heuristic" or an algorithm's, for which the next two are None."""
    formulation: Formulation | None = None
    mip: Solver | None = None
    start: StartFrom = StartFrom.NOTHING
    start_search: str | None = None
    """The search that the worker runs for a better start."""
    quick_bound: bool = False
    """Whether the class's cheap lower bound is proven first."""
    reduction: Reduction = Reduction.NONE
    follows_reduction: bool = False
    """Whether the solver's first start is the best rule after the reduction, rather than the one before it."""
    solver_alone: bool = False
    """Whether the solver goes on even if a bound from elsewhere has closed the gap."""
    may_stop_early: bool = False
    """Whether a search may stop once it sees that more time would buy little."""
    note: str | None = None
    """Why "auto" may end without a proof."""
    retries_on_solver: bool = False
    """Whether a MIP solver gets what the exact search leaves open."""
    uses_kernels: bool = False
    algorithm: Algorithm | None = None
    """The user's own, which takes the place of a search."""


def choose_route(instance: Instance[Any], settings: Settings, edits: Edits | None = None) -> Route:
    """With `edits`, the user holds the model, so its size is no obstacle."""
    search = instance.model_class.search_part
    if edits is None or settings.warm_start != VALUES:
        _check_start(instance, settings)
    if settings.options and settings.mip is None:
        raise InputError(f"options are a MIP solver's own settings, so solver must be one of {', '.join(SOLVERS)}.")
    for algorithm in settings.algorithms:
        if reason := refusal_of(algorithm, instance.problem):
            raise UnsupportedError(reason)
    if settings.algorithm is not None:
        return _algorithm_route(instance, settings, settings.algorithm)
    if settings.solver in SEARCHES:
        _check_search(instance, settings)
        return search_route(instance, settings, settings.solver)
    left_to_auto = settings.solver == "auto" and settings.wanted_formulation == "auto" and settings.reduce
    if left_to_auto and instance.refused_by(search.takes) is None:
        kind = search.automatic(instance)
        if kind == "exact":
            return search_route(instance, settings, "exact", _STOPPED_EARLY)
        if kind == "heuristic" or not formulations_of(instance.problem):
            return search_route(instance, settings, "heuristic", _TOOK_HEURISTIC)
    return _chosen_mip_route(instance, settings, edits)


def second_route(instance: Instance[Any], settings: Settings) -> Route | None:
    """What "auto" tries when the exact search ends with a gap; None if no model fits.

    The gap comes from rounding, where a model does better as it scores each group on its own; from a partition whose
    centroids the search could neither find nor rule out; or from a list of subtrees that grew too long.
    """
    try:
        return _chosen_mip_route(instance, settings, None)
    except InputError:
        return None


def search_route(instance: Instance[Any], settings: Settings, solver: str, note: str | None = None) -> Route:
    """There is a `note` if "auto" made the choice."""
    search = instance.model_class.search_part
    start = settings.warm_start
    return Route(
        solver,
        start=StartFrom.USERS_RULE if isinstance(start, Rule) else StartFrom.QUICK_RULE,
        start_search=start if isinstance(start, str) and search.start_to_run(solver, start) else None,
        quick_bound=solver == "heuristic" or not search.quickly_solved(instance),
        may_stop_early=note is not None,
        note=note,
        retries_on_solver=settings.solver == "auto" and bool(formulations_of(instance.problem)),
        uses_kernels=search.uses_kernels(solver, start),
    )


def _algorithm_route(instance: Instance[Any], settings: Settings, algorithm: Algorithm) -> Route:
    if settings.formulation != "auto":
        raise InputError(
            f"{algorithm.name} is an algorithm, and solves no MIP model. "
            f"To give {settings.formulation} its rule as a start, pass it as warm_start."
        )
    start = settings.warm_start
    named_start = start if isinstance(start, str) else None
    return Route(
        algorithm.name,
        start=_start_from(start),
        start_search=named_start,
        quick_bound=settings.reduce,
        uses_kernels=bool(named_start) and instance.model_class.search_part.uses_kernels(algorithm.name, start),
        algorithm=algorithm,
    )


def mip_route(
    instance: Instance[Any], settings: Settings, formulation: Formulation, mip: Solver, edits: Edits | None = None
) -> Route:
    search = instance.model_class.search_part
    start = settings.warm_start
    start_from = _start_from(start)
    reduction = _reduction(instance, settings, formulation, edits)
    reduced = reduction is not Reduction.NONE
    reduction_finds_start = reduced and start == "auto" and formulation.finds_start
    searches_first = start_from is StartFrom.QUICK_RULE and not reduction_finds_start
    return Route(
        mip.name,
        formulation,
        mip,
        start=start_from,
        start_search=start if searches_first and isinstance(start, str) else None,
        quick_bound=settings.reduce and not (reduction_finds_start and search.quickly_solved(instance)),
        reduction=reduction,
        follows_reduction=start == "auto",
        solver_alone=not settings.reduce,
        uses_kernels=(
            search.uses_kernels(mip.name, start)
            or (reduced and formulation.uses_kernels)
            or formulation.builds_with_kernels(instance)
        ),
    )


def _start_from(start: str | Rule | Algorithm | None) -> StartFrom:
    if start is None:
        return StartFrom.NOTHING
    if isinstance(start, Rule):
        return StartFrom.USERS_RULE
    return StartFrom.VALUES if start == VALUES else StartFrom.QUICK_RULE


def _reduction(instance: Instance[Any], settings: Settings, formulation: Formulation, edits: Edits | None) -> Reduction:
    if not settings.reduce:
        return Reduction.NONE
    if edits is not None:
        return Reduction.FIXING if edits.allows_fixing else Reduction.NONE
    return Reduction.RESTRICTED_MODELS if formulation.reduces(instance) else Reduction.NONE


def _chosen_mip_route(instance: Instance[Any], settings: Settings, edits: Edits | None) -> Route:
    if settings.wanted_formulation == "auto":
        formulation = best_formulation(instance, settings.mip, settings.reduce)
    else:
        formulation = find_formulation(instance.problem, settings.wanted_formulation)
    check_constraints(instance, formulation, f"The {formulation.name} formulation")
    mip = settings.mip or SOLVERS[_mip_solver(instance, formulation)]
    check_pairing(instance, mip, formulation)
    route = mip_route(instance, settings, formulation, mip, edits)
    if edits is None and route.reduction is Reduction.NONE:
        refuse_oversize(instance, formulation)
    return route


def _check_search(instance: Instance[Any], settings: Settings) -> None:
    problem = instance.problem
    solver = settings.solver
    search = instance.model_class.search_part
    if not settings.reduce:
        raise InputError(f'reduce=False hands a MIP solver the full model, but solver="{solver}" runs none.')
    if settings.formulation != "auto":
        name = find_formulation(problem, settings.wanted_formulation).name
        raise InputError(f'solver="{solver}" runs no MIP model. For {name}, use solver="scip".')
    if solver == "heuristic" and not search.has_heuristic:
        raise InputError(f'{type(problem).__name__} problems have no heuristic. Use solver="exact".')
    if solver == "exact" and (reason := search.beyond_exact(instance)):
        others = [f'"{_mip_solver(instance, item)}" or ' for item in formulations_of(problem).values()]
        raise InputError(f'solver="exact" cannot {reason}. Use solver={"".join(others[:1])}"auto".')
    check_constraints(instance, search, f'solver="{solver}"')


def check_constraints(instance: Instance[Any], method: Formulation | Search[Any], subject: str) -> None:
    refused = instance.refused_by(method.takes)
    if refused is None:
        return
    message = f"{subject} cannot keep to the constraint {refused.name!r}."
    for name, other in formulations_of(instance.problem).items():
        if instance.refused_by(other.takes) is None:
            on_a_solver = "" if isinstance(method, Formulation) else f' with solver="{_mip_solver(instance, other)}"'
            raise InputError(f'{message} Use formulation="{name}"{on_a_solver}.')
    raise InputError(message)


def _check_start(instance: Instance[Any], settings: Settings) -> None:
    start = settings.warm_start
    known = instance.model_class.search_part.starts
    if isinstance(start, str) and start not in known:
        raise InputError(
            f'warm_start="{start}" is not for {type(instance.problem).__name__} problems. Use one of: {listing(known)}.'
        )


def _mip_solver(instance: Instance[Any], formulation: Formulation) -> str:
    """Never Gurobi, whose licence may not cover the model."""
    return "highs" if formulation.needs_for(instance.problem) is Needs.LINEAR and not formulation.lazy else "scip"


def check_pairing(instance: Instance[Any], solver: Solver, formulation: Formulation) -> None:
    name = solver.name
    needs = formulation.needs_for(instance.problem)
    if not solver.can_solve(needs):
        able = " or ".join(f'"{other.name}"' for other in SOLVERS.values() if other.can_solve(needs))
        raise UnsupportedError(
            f"{name} cannot solve the {formulation.name} formulation, here a {needs.value}. Use solver={able}, "
            f'or {formulation.advice + ", or " if formulation.advice else ""}solver="heuristic".'
        )
    if not solver.installed():
        others = " or ".join(
            f'"{other.name}"' for other in SOLVERS.values() if other.can_solve(needs) and other.installed()
        )
        raise InputError(f"{name} is not installed. Run `{solver.install}`, or use solver={others}.")
