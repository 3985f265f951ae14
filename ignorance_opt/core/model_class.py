"""The one object through which the library knows a model class. See docs/developer/development.md."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Generic, Self, TypeVar

from ignorance_opt.core.flat_class import ModelClassType, with_parts
from ignorance_opt.core.inference import Estimand, Inference, PiecewiseInference
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.presentation import MAX_ABSTAIN_SHARE, MIN_SIZE, Flag, PiecewisePresentation, Presentation
from ignorance_opt.core.problem import MODEL_CLASSES, Problem
from ignorance_opt.core.rule import PiecewiseRule, Rule
from ignorance_opt.core.searching import Family, PiecewiseSearch, Search
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.util.arrays import Floats
from ignorance_opt.util.narrowing import narrowed

__all__ = ["MAX_ABSTAIN_SHARE", "MIN_SIZE", "Estimand", "Family", "Flag", "ModelClass", "PiecewiseClass", "register"]

P = TypeVar("P", bound=Problem)
R = TypeVar("R", bound=Rule)
W = TypeVar("W", bound=PiecewiseRule)


class ModelClass(Generic[P, R], metaclass=ModelClassType):
    """Says which rules belong to a class, what they are charged, and how they are saved.

    Only the abstract methods are needed. All else is in three optional parts, whose members a small class may
    define on itself instead.
    """

    name: ClassVar[str]
    """The word for the class on the command line and in files."""
    problem: type[P]
    rule: type[R]
    search_part: Search[P] = Search()
    presentation_part: Presentation[P, R] = Presentation()
    inference_part: Inference[P, R] = Inference()

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        made: Self = super().__new__(with_parts(cls))
        return made

    def check(self, instance: Instance[P]) -> None:
        """Raise `InputError` if the problem does not suit the evidence."""
        return

    @abstractmethod
    def scope(self, instance: Instance[P]) -> str:
        """The rules that a bound holds for, in words."""

    @abstractmethod
    def most_groups(self, problem: P) -> int:
        """The most predicting groups that a rule can have, however many types there are."""

    def violations(self, instance: Instance[P], rule: R) -> Iterable[str]:
        """Why a rule is outside the class. `min_size`, `max_abstain_share` and infinite costs are checked for you."""
        return ()

    def share_limits(self, instance: Instance[P]) -> Iterable[tuple[Floats, float]]:
        """Limits on abstention besides `max_abstain_share`: what each type counts towards one, and the limit."""
        return ()

    def bars_on_abstaining(self, instance: Instance[P]) -> Iterable[str]:
        """The class's own settings that rule out abstaining on every type."""
        return ()

    def varies_with_cost(self, instance: Instance[P]) -> bool:
        """Whether the size of the costs decides which rules are in the class. It must then heed `class_cost`."""
        return False

    def regularisation(self, instance: Instance[P], rule: R) -> float:
        """What the objective adds to the loss, in the user's units."""
        return 0.0

    def most_penalty(self, instance: Instance[P]) -> float:
        """The most that regularisation can add to the score of a rule that predicts means."""
        return 0.0

    def saved_arguments(self, problem: P) -> dict[str, Any]:
        """The problem's arguments in a form that JSON keeps."""
        arguments = {name: value for name, value in dataclasses.asdict(problem).items() if name != "constraints"}
        if problem.constraints:
            arguments["constraints"] = [constraint.saved() for constraint in problem.constraints]
        return arguments

    def read_arguments(self, saved: Mapping[str, Any]) -> dict[str, Any]:
        """The inverse of `saved_arguments`."""
        return dict(saved)

    @abstractmethod
    def read_rule(self, encoding: Encoding, outcomes: tuple[str, ...], saved: Mapping[str, Any]) -> R:
        """A rule from its dataclass fields as JSON holds them."""

    @abstractmethod
    def constant_rule(self, instance: Instance[P], mean: Floats, predicts: bool) -> R:
        """The rule that predicts `mean` for everybody, or that abstains on all."""

    @abstractmethod
    def adopt(self, instance: Instance[P], rule: R) -> R:
        """A user's warm start in this instance's terms. Raises `InputError` with the reason if there is no such."""

    def under(self, instance: Instance[P], cutoff: float) -> Instance[P]:
        """A rescaled instance, in which no rule scores more, and those under `cutoff` score the same."""
        return instance.under(cutoff)

    def restated(self, instance: Instance[P], rule: R) -> R:
        """A rule of such an instance for the original one, or the other way round."""
        return rule


class PiecewiseClass(ModelClass[P, W]):
    """A class whose rules predict one constant per region."""

    search_part: Search[P] = PiecewiseSearch()
    presentation_part: Presentation[P, W] = PiecewisePresentation()
    inference_part: Inference[P, W] = PiecewiseInference()

    def adopt(self, instance: Instance[P], rule: W) -> W:
        return rule.refitted(instance.matrix, instance.effect, instance.weight)

    def under(self, instance: Instance[P], cutoff: float) -> Instance[P]:
        return instance.under(cutoff, narrowed(instance.y, instance.weight, cutoff * instance.y.shape[1]))

    def restated(self, instance: Instance[P], rule: W) -> W:
        return rule.refitted(instance.matrix, instance.effect, instance.weight)


def register(model_class: ModelClass[Any, Any]) -> None:
    """Make a class known by its name, and to its problems and rules. It must have every abstract method."""
    kind = type(model_class)
    if missing := [name for name in dir(kind) if getattr(getattr(kind, name), "__isabstractmethod__", False)]:
        raise TypeError(f"The model class {kind.__name__} needs {', '.join(missing)}.")
    MODEL_CLASSES[model_class.name] = model_class.problem.model_class = model_class.rule.model_class = model_class
