"""The part of a model class that finds rules and bounds without a MIP solver."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.core.side_constraints import SideConstraint
from ignorance_opt.evidence.evidence import Evidence

if TYPE_CHECKING:
    from ignorance_opt.search.monitor import Monitor

P = TypeVar("P", bound=Problem)


class SearchEnd(Enum):
    """Why a search returned."""

    FINISHED = auto()
    """It has seen every rule that could be better. A gap that is left comes from rounding."""
    UNDECIDED = auto()
    """It has seen them all, but left some open that a MIP solver may settle."""
    IMPRECISE = auto()
    """Rounding kept it from going further."""
    STOPPED = auto()
    """It stopped short of a proof, as a heuristic always does."""


@dataclass(frozen=True)
class SearchOutcome:
    """What a search returns. Its rules and bounds have gone to the monitor as they were found."""

    end: SearchEnd
    reason: str | None = None
    """Why there is no proof, and what would help."""
    used_start: bool = True
    """Whether it made use of the rule that the monitor held when it began."""

    @property
    def exhaustive(self) -> bool:
        return self.end in (SearchEnd.FINISHED, SearchEnd.UNDECIDED)

    def advising(self, advice: str) -> SearchOutcome:
        """With this advice after the reason, if the search stopped short."""
        if self.end is not SearchEnd.STOPPED:
            return self
        return dataclasses.replace(self, reason=advice if self.reason is None else f"{self.reason} {advice}")


@dataclass(frozen=True)
class Family:
    """Seeded instances for suites: arguments of `simulate` and of the problem, and the types at each grade of size."""

    model: str
    data: dict[str, Any]
    problem: dict[str, Any]
    types: tuple[int, int, int, int]
    cost: float = 0.15


class Search(Generic[P]):
    """It needs `exact` or `heuristic`. Kernels are imported inside methods, so that loading a rule stays quick."""

    families: ClassVar[Mapping[str, Family]] = {}
    starts: ClassVar[tuple[str, ...]] = ("auto", "greedy", "exact")
    """The names that `warm_start` may take."""
    has_heuristic: ClassVar[bool] = False
    ranks_rules = False
    kernels: ClassVar[tuple[str, ...]] = ()
    """Names for the groups of kernels that its searches use, for `ignorance-opt compile`."""

    def ranked_rules(
        self, instance: Instance[P], limit: float, most: int, deadline: float
    ) -> tuple[Sequence[Rule], bool]:
        """If it `ranks_rules`: the best distinct rules that score at most `limit`, and whether those are all."""
        raise NotImplementedError

    def quick_start(self, instance: Instance[P], monitor: Monitor) -> None:
        """Offer a rule at once, in the calling process and from NumPy alone."""
        return

    def plainly_infeasible(self, instance: Instance[P]) -> bool:
        """Whether a glance shows that the declared constraints leave no rule."""
        return False

    def repair(self, instance: Instance[P], monitor: Monitor, rule: Rule) -> None:
        """Offer rules near one that breaks only declared constraints. Like `quick_start`, it uses NumPy alone."""
        return

    def search_start(self, instance: Instance[P], monitor: Monitor, kind: str) -> dict[str, Any]:
        """Run the search that `warm_start` names. Returns new values for fields of `Stats`."""
        return {}

    def start_to_run(self, solver: str, kind: str) -> bool:
        """Whether the start of this name is run ahead of "exact" or "heuristic", rather than left to that search."""
        return False

    def quick_bound(self, instance: Instance[P], monitor: Monitor) -> None:
        """Prove a lower bound that costs little."""
        return

    def beyond_exact(self, instance: Instance[P]) -> str | None:
        """What the exact search cannot do for this instance, if anything, in words that follow "cannot"."""
        return None

    def takes(self, instance: Instance[P], form: type[SideConstraint]) -> bool:
        """Whether `exact` and `heuristic` keep to the constraints of this form in `instance.added`."""
        return False

    def quickly_solved(self, instance: Instance[P]) -> bool:
        """Whether the exact search takes under a second or so, so that `quick_bound` is not needed."""
        return False

    def automatic(self, instance: Instance[P]) -> str:
        """What `solver="auto"` takes: "exact", "heuristic", or "mip" for the class's first formulation."""
        return "mip" if self.beyond_exact(instance) else "exact"

    def uses_kernels(self, solver: str, start: object) -> bool:
        """Whether a solve needs Numba, which is then imported first so that the time spent compiling is known."""
        return False

    def load_kernels(self, name: str, evidence: Evidence) -> None:
        """Call each kernel of a group once, on this small evidence with two numeric columns."""
        raise NotImplementedError

    def later_kernels(self, instance: Instance[P]) -> tuple[str, ...]:
        """The groups that the exact search comes to after others, which spare cores can compile meanwhile."""
        return ()

    def exact(self, instance: Instance[P], monitor: Monitor) -> SearchOutcome:
        """Find and prove the optimum."""
        raise NotImplementedError

    def heuristic(self, instance: Instance[P], monitor: Monitor, start: str | Rule | None) -> SearchOutcome:
        """Find a good rule."""
        raise NotImplementedError

    def checks(self) -> Sequence[P]:
        """Small problems, with each of the class's settings in use, on which a new formulation is checked."""
        return ()

    def every_rule(self, instance: Instance[P]) -> Iterable[Rule]:
        """By plain enumeration, the best rule for each way to part a few types."""
        raise NotImplementedError

    def small_problem(self, problem: P) -> P:
        """A problem for four types in two columns that runs the same code, for warming up a worker."""
        return problem


class PiecewiseSearch(Search[P]):
    def quick_bound(self, instance: Instance[P], monitor: Monitor) -> None:
        monitor.prove_geometry_free(instance)
