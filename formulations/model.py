"""What a formulation declares and hands out: a Pyomo model, and the way between its variables and rules."""

from __future__ import annotations

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.side_constraints import SideConstraint, StatusRows
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.array_model import ArrayModel, Separator
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.solvers.contract import Needs
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints

Values: TypeAlias = Mapping[str, Floats]
"""A flat array for each variable component, in the order of its index."""


class Codec(ABC):
    """The way between a model's variables and rules. It holds plain data, and no Pyomo objects."""

    @abstractmethod
    def encode(self, rule: Any) -> Mapping[str, Array] | None:
        """A value for every variable, or None if the model cannot express the rule.

        Each variable component's name maps to an array, in the order of that component's index.
        """

    @abstractmethod
    def decode(self, values: Values, refit: bool) -> Rule:
        """The rule of a solution, given in the form that `encode` returns.

        With `refit`, its means or coefficients may be improved in closed form.
        """

    def abstains(self, pyomo: Any, position: int) -> Any:
        """A linear expression that is 1 if the rule abstains on one type and 0 if not, for `Built.abstains`."""
        raise InputError("This formulation has no expression for whether a type is abstained on.")

    def using(self, pyomo: Any, covariate: int) -> list[list[Any]]:
        """For `Built.uses`: the binaries that mean the rule uses a covariate, in groups of which at most one is 1."""
        raise InputError(
            "This formulation has no expression for whether a column is used. Those that do are flow and flow-full "
            "for trees, and strong, bigm and perspective for linear rules."
        )

    def status_index(self) -> Ints:
        """If its formulation `reads_rows_back`: each type's position in the variable `abstains`."""
        raise NotImplementedError

    def caveats(self, changes: Changes) -> Iterable[str]:
        """Where a user's rows may not mean in this model what they seem to, with what to use instead."""
        return ()

    def legend(self) -> dict[str, dict[int, str]]:
        """For each kind of index, what its numbers stand for."""
        return {}

    def meanings(self, variable: str, keys: Sequence[Any]) -> Sequence[Hashable] | None:
        """For `Built.conflict`: what these entries stand for, in terms that do not depend on the problem's limits.

        With None, a variable is taken for the same in two models only if its indices and the legends are the same.
        """
        return None


class PrunedCodec(Codec):
    """That of a full model which leaves out dominated variables. A user's row may make one of those needed again."""

    unpruned: ClassVar[tuple[str, ...]]
    """The variables on which any rows may be added, as none of their entries is left out."""

    @abstractmethod
    def definitions(self, pyomo: Any) -> list[Any]:
        """The rows that `abstains` has added to the model, which are not the user's own."""

    @abstractmethod
    def admit(self, pyomo: Any, rule: Any) -> None:
        """Add to the model the variables that it lacks for a rule that was found under added constraints."""


class FixingCodec(Codec):
    """That of a full model which can be reduced in place, without knowing the rows that a user has added to it."""

    @abstractmethod
    def fixings(self, monitor: Monitor) -> Iterator[tuple[dict[str, Bools], float]]:
        """Ever fewer variables to fix at 0, each time with a lower bound on the solutions that this cuts off."""


@dataclass(frozen=True)
class PyomoModel:
    """What a formulation builds.

    Parameters
    ----------
    pyomo : pyomo.ConcreteModel
        The model, whose objective was set by `define_objective`.
    codec : Codec
        The way between its variables and rules.
    ceiling : float
        A lower bound on the score of the rules that the model leaves out.
    separate : function or None
        The model's lazy rows. It is called with the model, whose variables hold a candidate solution, and yields linear
        Pyomo inequalities. If the candidate breaks any lazy row, it must break one of those.
    fractional : bool
        Whether `separate` is also called at the fractional points of relaxations, to find cuts.
    """

    pyomo: Any
    codec: Codec
    ceiling: float = math.inf
    separate: Callable[[Any], Any] | Separator | None = None
    fractional: bool = False

    def separators(self) -> tuple[Separator, ...]:
        from ignorance_opt.solvers.row_function import FunctionSeparator

        if self.separate is None or isinstance(self.separate, Separator):
            return () if self.separate is None else (self.separate,)
        if not callable(self.separate):
            raise InputError(f"separate must be a function, not {self.separate!r:.60}.")
        return (FunctionSeparator(self.pyomo, self.separate, self.fractional, restricts=False),)

    def arrays(self, deadline: float = math.inf) -> ArrayModel:
        from ignorance_opt.solvers.translate import translate

        return translate(self.pyomo, self.pyomo.score, deadline).changed(separators=self.separators())


class Formulation(ABC):
    """One way to write a model class as a MIP. Declaring one imports no Pyomo; `build` and `reduced` may."""

    name: str
    model: str
    """The name of the model class."""
    needs: Needs = Needs.LINEAR
    """What it asks of a solver."""
    special_needs: ClassVar[Mapping[str, Needs]] = {}
    """For `ignorance-opt solvers`: the cases in which `needs_for` gives something else."""
    advice = ""
    """A further way out for a user whose solver cannot take it."""
    finds_start = False
    """Whether its reduction runs the search that `warm_start="auto"` stands for, which then need not run twice."""
    uses_kernels = False
    """Whether its reduction needs Numba."""
    lazy = False
    """Whether its models have lazy rows, which makes `solver="auto"` take SCIP."""
    solver_options: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """For a solver's name, the native options that suit this model. A user's own are applied after them."""

    @abstractmethod
    def build(self, instance: Instance[Any]) -> PyomoModel:
        """The full model. It holds every rule of the class, but for any that its `PrunedCodec` calls dominated."""

    def needs_for(self, problem: Any) -> Needs:
        return self.needs

    def builds_with_kernels(self, instance: Instance[Any]) -> bool:
        """Whether even its full model needs Numba."""
        return self.bounds_by_search(instance)

    def bounds_by_search(self, instance: Instance[Any]) -> bool:
        """Whether even its full model, or its lazy rows, take lower bounds from one of the library's searches.

        A solver then never works alone on it, and a suite does not rank it as if it did.
        """
        return False

    def unsuited(self, problem: Any) -> str | None:
        """If it is only for some problems of its class, and not for this one: which those are."""
        return None

    def preferred(self, instance: Instance[Any], reduce: bool) -> bool:
        """Whether `solve` should take it rather than its class's default."""
        return False

    def takes(self, instance: Instance[Any], form: type[SideConstraint]) -> bool:
        """Whether `build` and `reduced` keep to the constraints of this form in `instance.added`.

        A formulation that was written for version 0.3 says so by `carries_rows`.
        """
        carries_rows = getattr(self, "carries_rows", None)
        return form is StatusRows and carries_rows is not None and bool(carries_rows(instance))

    def reads_rows_back(self, instance: Instance[Any]) -> bool:
        """Whether a user's rows on statuses are made side constraints, for its reduction to use."""
        return self.takes(instance, StatusRows)

    def oversize(self, instance: Instance[Any]) -> str | None:
        """Why the full model is too large to build, with what to lower. It is asked before any work."""
        return None

    def tolerance_needed(self, instance: Instance[Any]) -> float:
        """The largest tolerance for integrality at which its big-Ms cannot swallow a margin."""
        return math.inf

    def reduces(self, instance: Instance[Any]) -> bool:
        """Whether `reduced` applies to this instance."""
        return False

    def reduced(self, instance: Instance[Any], monitor: Monitor, start: Any) -> Iterator[PyomoModel]:
        """Ever larger restricted models, each with a lower bound on the rules that it leaves out."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{self.model} formulation {self.name!r}>"

    def load(self) -> None:
        """Import what `build` needs, so that this is not counted as building."""
        return


class InModule(Formulation):
    """A formulation whose `build` and `reduced` are functions of one of this package's modules."""

    module: str
    forms: ClassVar[tuple[type[SideConstraint], ...]] = (StatusRows,)
    """Those that it takes. Every model here states `instance.status_limits`."""

    def takes(self, instance: Instance[Any], form: type[SideConstraint]) -> bool:
        return form in self.forms

    def reads_rows_back(self, instance: Instance[Any]) -> bool:
        return False

    def _functions(self) -> Any:
        return importlib.import_module(f"ignorance_opt.formulations.{self.model}.{self.module}")

    def load(self) -> None:
        self._functions()

    def build(self, instance: Instance[Any]) -> PyomoModel:
        model: PyomoModel = self._functions().build(instance)
        return model

    def reduced(self, instance: Instance[Any], monitor: Monitor, start: Any) -> Iterator[PyomoModel]:
        yield from self._functions().reduced(instance, monitor, start)
