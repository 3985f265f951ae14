"""The formulations by model class and name. The first of each class is its default."""

from __future__ import annotations

from typing import Any

from ignorance_opt.core.errors import InputError, choice
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.formulations.gmeans import CellBoxes, Convex, Paper
from ignorance_opt.formulations.intervals import Path
from ignorance_opt.formulations.linear import BigM, HalfspaceBoxes, Perspective, SiteBatches, Strong
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.formulations.tree import Compact, Flow, FlowFull, FlowStumps, Oct
from ignorance_opt.solvers.contract import Solver
from ignorance_opt.util.words import sentences

FORMULATIONS: tuple[Formulation, ...] = (
    *(Flow(), FlowFull(), Compact(), Oct(), FlowStumps()),
    *(Convex(), Paper(), CellBoxes()),
    Path(),
    *(Strong(), BigM(), HalfspaceBoxes(), SiteBatches(), Perspective()),
)


def formulations_of(problem: Problem) -> dict[str, Formulation]:
    """Those that suit the problem."""
    return {name: item for name, item in _of_class(problem).items() if not item.unsuited(problem)}


def _of_class(problem: Problem) -> dict[str, Formulation]:
    return {item.name: item for item in FORMULATIONS if item.model == problem.model_class.name}


def find_formulation(problem: Problem, wanted: str | Formulation) -> Formulation:
    """A built-in formulation by name, or the user's own once it is seen to be for this class."""
    known = _of_class(problem)
    model = problem.model_class.name
    if isinstance(wanted, Formulation):
        if wanted.model != model:
            raise InputError(f"The formulation {wanted.name!r} is for the model class {wanted.model!r}, not {model!r}.")
        return _suited(problem, wanted)
    if not known:
        raise InputError(f'{type(problem).__name__} problems have no MIP model. Use solver="exact".')
    if choice(f"{model} formulation", wanted, ["auto", *known]) == "auto":
        return next(iter(known.values()))
    return _suited(problem, known[wanted])


def _suited(problem: Problem, formulation: Formulation) -> Formulation:
    if suited := formulation.unsuited(problem):
        others = "".join(f' Use formulation="{name}".' for name in list(formulations_of(problem))[:1])
        raise InputError(f"The {formulation.name} formulation is for {suited}.{others}")
    return formulation


def best_formulation(instance: Instance[Any], solver: Solver | None, reduce: bool) -> Formulation:
    """What "auto" stands for in `solve`: the preferred or the first of those that suit the solver and the instance."""
    problem = instance.problem
    able = [
        item
        for item in formulations_of(problem).values()
        if (solver is None or solver.can_solve(item.needs_for(problem))) and not instance.refused_by(item.takes)
    ]
    ranked = [item for item in able if item.preferred(instance, reduce)] + able
    fitting = (item for item in ranked if (reduce and item.reduces(instance)) or not item.oversize(instance))
    default = find_formulation(problem, "auto")
    chosen = next(fitting, default)
    return chosen if default not in able or chosen.preferred(instance, reduce) else default


def stronger_formulation(instance: Instance[Any], used: Formulation, changed: bool = False) -> str | None:
    """Advice for a solver that did not finish a built-in full model, if another is known to do better."""
    best = best_formulation(instance, None, reduce=False)
    if used not in FORMULATIONS or best is used or not best.preferred(instance, False):
        return None
    proviso = ", if all your rows are explicit ones in built.abstains" if changed else ""
    return f'At this size, formulation="{best.name}" is much easier for solvers{proviso}.'


def no_file(problem: Problem) -> str:
    """Why a model with lazy rows is not written."""
    return (
        "This formulation finds some of its rows during the solve, so a file would hold only a relaxation of it. "
        f'For a complete model, use formulation="{find_formulation(problem, "auto").name}".'
    )


def refuse_oversize(instance: Instance[Any], formulation: Formulation) -> None:
    if reason := formulation.oversize(instance):
        advice = stronger_formulation(instance, formulation)
        raise InputError(sentences(f"The full {formulation.name} model would have {reason}.", advice))
