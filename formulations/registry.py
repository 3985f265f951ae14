"""The formulations by model class and name. The first of each class is its default."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import Any

from ignorance_opt.core.errors import choice
from ignorance_opt.core.problems import GMeans, Problem, model_name
from ignorance_opt.solvers.contract import Needs


@dataclass(frozen=True)
class Formulation:
    """A module with `build(instance) -> Model`, and optionally `reduced(instance, monitor, start) -> Iterator[Model]`.

    `build` returns a model that holds every rule of the class. `reduced` yields smaller ones, each with a ceiling.
    """

    model: str
    name: str
    module: str
    needs: Needs
    needs_with_power: Needs | None = None

    def needs_for(self, problem: Problem) -> Needs:
        power = isinstance(problem, GMeans) and problem.geometry == "power"
        return self.needs_with_power if power and self.needs_with_power else self.needs

    def load(self) -> Any:
        return importlib.import_module(f"ignorance_opt.formulations.{self.model}.{self.module}")


FORMULATIONS = (
    Formulation("tree", "flow", "flow", Needs.LINEAR),
    Formulation("tree", "flow-full", "flow_full", Needs.LINEAR),
    Formulation("tree", "compact", "compact", Needs.CONVEX),
    Formulation("gmeans", "convex", "convex", Needs.NONCONVEX, needs_with_power=Needs.CONVEX),
    Formulation("gmeans", "paper", "paper", Needs.NONCONVEX),
    Formulation("linear", "strong", "strong", Needs.CONVEX),
    Formulation("linear", "bigm", "bigm", Needs.CONVEX),
)


def formulations_of(problem: Problem) -> dict[str, Formulation]:
    return {item.name: item for item in FORMULATIONS if item.model == model_name(problem)}


def find_formulation(problem: Problem, name: str) -> Formulation:
    known = formulations_of(problem)
    if choice(f"{model_name(problem)} formulation", name, ["auto", *known]) == "auto":
        return next(iter(known.values()))
    return known[name]
