"""The one object through which the library knows a model class. See docs/developer/development.md."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import MODEL_CLASSES, Problem
from ignorance_opt.core.rule import PiecewiseRule, Rule
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Floats
from ignorance_opt.util.narrowing import narrowed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ignorance_opt.results.regions import Region
    from ignorance_opt.search.monitor import Monitor

P = TypeVar("P", bound=Problem)
R = TypeVar("R", bound=Rule)
W = TypeVar("W", bound=PiecewiseRule)


@dataclass(frozen=True)
class Flag:
    """A setting of a problem on the command line. It `takes` "numbers", a "column", "columns" or "cuts"."""

    help: str
    takes: str = "numbers"


MIN_SIZE = Flag("fewest types in a predicting group.  [default: 5]")
MAX_ABSTAIN_SHARE = Flag("most weight abstained on, from 0 to 1.")


@dataclass(frozen=True)
class Family:
    """Seeded instances for suites: arguments of `simulate` and of the problem, and the types at each grade of size."""

    model: str
    data: dict[str, Any]
    problem: dict[str, Any]
    types: tuple[int, int, int, int]
    cost: float = 0.15


@dataclass(frozen=True)
class Estimand:
    """What a rule estimates within one region, as a least-squares problem once that region is taken as given."""

    region: int
    names: list[str]
    fitted: Floats
    """A row per name and a column per outcome, in the user's units."""
    regressors: Callable[[Floats], Floats]
    """From a feature matrix to a column per name. The first is constant."""
    to_users_units: Floats
    """The matrix that turns the regressors' coefficients into the user's units."""


class ModelClass(ABC, Generic[P, R]):
    """Answers every question that the library has about one class of rules.

    Only the abstract methods are needed. Searches, pictures and pandas are imported inside methods, so that loading a
    saved rule stays quick.
    """

    name: ClassVar[str]
    """The word for the class on the command line and in files."""
    problem: type[P]
    rule: type[R]
    flags: ClassVar[Mapping[str, Flag]] = {}
    families: ClassVar[Mapping[str, Family]] = {}
    usual_choices: ClassVar[Mapping[str, str]] = {}
    """The values of flags that `ignorance-opt select` compares when it is given no list."""
    starts: ClassVar[tuple[str, ...]] = ("auto", "greedy", "exact")
    """The names that `warm_start` may take."""
    has_heuristic: ClassVar[bool] = False
    estimates: ClassVar[str]
    """The heading over the names of its estimands."""

    # Which rules belong to the class, and what they are charged.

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

    def regularisation(self, instance: Instance[P], rule: R) -> float:
        """What the objective adds to the loss, in the user's units."""
        return 0.0

    def most_penalty(self, instance: Instance[P]) -> float:
        """The most that regularisation can add to the score of a rule that predicts means."""
        return 0.0

    def warnings(self, instance: Instance[P], rule: R) -> list[str]:
        """What the user should know about a fitted rule."""
        return []

    # Its saved form.

    def saved_arguments(self, problem: P) -> dict[str, Any]:
        """The problem's arguments in a form that JSON keeps."""
        return dataclasses.asdict(problem)

    def read_arguments(self, saved: Mapping[str, Any]) -> dict[str, Any]:
        """The inverse of `saved_arguments`."""
        return dict(saved)

    @abstractmethod
    def read_rule(self, encoding: Encoding, outcomes: tuple[str, ...], saved: Mapping[str, Any]) -> R:
        """A rule from its dataclass fields as JSON holds them."""

    # Its text and its picture.

    def effects(self, rule: R) -> Floats | None:
        """A row of effects per region, if the prediction is constant within each."""
        return None

    def equations(self, rule: R) -> list[str]:
        """Lines that state the prediction, if `effects` does not."""
        return []

    def group_name(self, group: int) -> str:
        """What text and legends call a group; -1 abstains."""
        return "abstain" if group < 0 else f"group {group}"

    def site_column(self, rule: R) -> str | None:
        """The column of sites that the rule needs besides its covariates."""
        return None

    def text(self, rule: R, regions: Sequence[Region]) -> str:
        """The rule in the user's names and units, with the facts in `regions` if there are any."""
        from ignorance_opt.report.text import listed_regions

        return listed_regions(rule, regions)

    def draw(self, rule: R, regions: Sequence[Region], evidence: Evidence | None, ax: Axes | None) -> Axes:
        """The rule's picture. By default it is the rule's text."""
        from ignorance_opt.report.pictures.canvas import draw_text

        return draw_text(self.text(rule, regions), ax)

    # What it estimates.

    @abstractmethod
    def estimands(self, rule: R) -> list[Estimand]:
        """One for each predicting region."""

    def log_estimands(self, instance: Instance[P], rows: int) -> float:
        """The logarithm of how many quantities all its rules have between them, as far as `rows` rows tell them apart.

        Intervals that allow for the search hold for all of those at once. By default any set of rows may be a region.
        """
        return rows * math.log(2)

    fits_participants: ClassVar[bool] = False
    """Whether, with no abstention, its search is quick enough to take each participant as a type."""

    def single_split_grid(self, problem: P) -> int | None:
        """If its rules are single splits, at a quantile or of one level from the rest: the number of quantiles."""
        return None

    def ridge(self, problem: P) -> float:
        """The charge on the squared coefficients of every regressor but the constant."""
        return 0.0

    # How it is solved without a MIP solver. Searches report rules and bounds to the monitor as they find them.

    @abstractmethod
    def constant_rule(self, instance: Instance[P], mean: Floats, predicts: bool) -> R:
        """The rule that predicts `mean` for everybody, or that abstains on all."""

    @abstractmethod
    def adopt(self, instance: Instance[P], rule: R) -> R:
        """A user's warm start in this instance's terms. Raises `InputError` with the reason if there is no such."""

    ranks_rules = False

    def ranked_rules(self, instance: Instance[P], limit: float, most: int, deadline: float) -> tuple[list[R], bool]:
        """If it `ranks_rules`: the best distinct rules that score at most `limit`, and whether those are all."""
        raise NotImplementedError

    def quick_start(self, instance: Instance[P], monitor: Monitor) -> None:
        """Offer a rule at once, in the calling process and from NumPy alone."""
        return

    def search_start(self, instance: Instance[P], monitor: Monitor, kind: str) -> dict[str, Any]:
        """Run the search that `warm_start` names. Returns new values for fields of `Stats`."""
        return {}

    def start_to_run(self, solver: str, kind: str) -> bool:
        """Whether the start of this name is run ahead of "exact" or "heuristic", rather than left to that search."""
        return False

    def floor(self, instance: Instance[P], monitor: Monitor) -> None:
        """Prove a bound that costs little."""
        return

    def beyond_exact(self, instance: Instance[P]) -> str | None:
        """What the exact search cannot do for this instance, if anything, in words that follow "cannot"."""
        return None

    def quickly_solved(self, instance: Instance[P]) -> bool:
        """Whether the exact search takes under a second or so, which leaves no need for a floor."""
        return False

    def automatic(self, instance: Instance[P]) -> str:
        """What `solver="auto"` takes: "exact", "heuristic", or "mip" for the class's first formulation."""
        return "mip" if self.beyond_exact(instance) else "exact"

    def uses_kernels(self, solver: str, start: object) -> bool:
        """Whether a solve needs Numba, which is then imported first so that the time spent compiling is known."""
        return False

    kernels: ClassVar[tuple[str, ...]] = ()
    """Names for the groups of kernels that its searches use, for `ignorance-opt compile`."""

    def load_kernels(self, name: str, evidence: Evidence) -> None:
        """Call each kernel of a group once, on this small evidence with two numeric columns."""
        raise NotImplementedError

    def later_kernels(self, instance: Instance[P]) -> tuple[str, ...]:
        """The groups that the exact search comes to after others, which spare cores can compile meanwhile."""
        return ()

    def exact(self, instance: Instance[P], monitor: Monitor) -> bool:
        """Find and prove the optimum. Returns whether the search made use of the monitor's rule."""
        raise NotImplementedError

    def heuristic(self, instance: Instance[P], monitor: Monitor, start: str | Rule | None) -> bool:
        """Find a good rule. Returns whether the search made use of a rule given as `start`."""
        raise NotImplementedError

    def under(self, instance: Instance[P], ceiling: float) -> Instance[P]:
        """An instance with milder numbers, in which no rule scores more, and those under `ceiling` score the same."""
        return instance.under(ceiling)

    def restated(self, instance: Instance[P], rule: R) -> R:
        """A rule of such an instance for the original one, or the other way round."""
        return rule

    def checks(self) -> Sequence[P]:
        """Small problems, with each of the class's settings in use, on which a new formulation is checked."""
        return ()

    def every_rule(self, instance: Instance[P]) -> Iterable[Rule]:
        """By plain enumeration, the best rule for each way to part a few types."""
        raise NotImplementedError

    def small_problem(self, problem: P) -> P:
        """A problem for four types in two columns that runs the same code, for warming up a worker."""
        return problem


class PiecewiseClass(ModelClass[P, W]):
    """A class whose rules predict one constant per region."""

    estimates = "condition"

    def effects(self, rule: W) -> Floats:
        return rule.effects

    def estimands(self, rule: W) -> list[Estimand]:
        conditions = rule.conditions()
        return [
            Estimand(r, [conditions[r]], rule.effects[[r]], lambda matrix: np.ones((len(matrix), 1)), np.eye(1))
            for r in np.flatnonzero(rule.region_predicts).tolist()
        ]

    def adopt(self, instance: Instance[P], rule: W) -> W:
        return rule.refitted(instance.matrix, instance.effect, instance.weight)

    def floor(self, instance: Instance[P], monitor: Monitor) -> None:
        monitor.prove_floor(instance)

    def under(self, instance: Instance[P], ceiling: float) -> Instance[P]:
        return instance.under(ceiling, narrowed(instance.y, instance.weight, ceiling * instance.y.shape[1]))

    def restated(self, instance: Instance[P], rule: W) -> W:
        return rule.refitted(instance.matrix, instance.effect, instance.weight)


def register(model_class: ModelClass[Any, Any]) -> None:
    """Make a class known by its name, and to its problems and rules."""
    MODEL_CLASSES[model_class.name] = model_class.problem.model_class = model_class.rule.model_class = model_class
