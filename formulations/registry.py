"""The formulations by model class and name. The first of each class is its default."""

from __future__ import annotations

from ignorance_opt.core.errors import InputError, choice
from ignorance_opt.core.problem import Problem
from ignorance_opt.formulations.gmeans import Convex, Paper
from ignorance_opt.formulations.linear import BigM, Strong
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.formulations.tree import Compact, Flow, FlowFull, Oct

FORMULATIONS: tuple[Formulation, ...] = (Flow(), FlowFull(), Compact(), Oct(), Convex(), Paper(), Strong(), BigM())


def formulations_of(problem: Problem) -> dict[str, Formulation]:
    return {item.name: item for item in FORMULATIONS if item.model == problem.model_class.name}


def find_formulation(problem: Problem, wanted: str | Formulation) -> Formulation:
    """A built-in formulation by name, or the user's own once it is seen to be for this class."""
    known, model = formulations_of(problem), problem.model_class.name
    if isinstance(wanted, Formulation):
        if wanted.model != model:
            raise InputError(f"The formulation {wanted.name!r} is for the model class {wanted.model!r}, not {model!r}.")
        return wanted
    if not known:
        raise InputError(
            f"{type(problem).__name__} problems are solved by {problem.model_class.exact_method} and have no MIP "
            'model. Use solver="exact".'
        )
    if choice(f"{model} formulation", wanted, ["auto", *known]) == "auto":
        return next(iter(known.values()))
    return known[wanted]


def no_file(problem: Problem) -> str:
    """Why a model with lazy rows is not written."""
    return (
        "This formulation finds some of its rows during the solve, so a file would hold only a relaxation of it. "
        f'For a complete model, use formulation="{find_formulation(problem, "auto").name}".'
    )
