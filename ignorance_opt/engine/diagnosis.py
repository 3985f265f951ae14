"""Which of a user's changes to a model, and which of its problem's limits, cannot hold together."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.errors import InputError, listing
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.core.problem import short_name
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.carried import Carried
from ignorance_opt.engine.conflict import irreducible, together
from ignorance_opt.engine.edited import EditedModel
from ignorance_opt.engine.events import Ended, Event, Phase
from ignorance_opt.engine.job import Job
from ignorance_opt.engine.progress import Progress
from ignorance_opt.engine.record import SolveRecord
from ignorance_opt.engine.routes import choose_route
from ignorance_opt.engine.run import attempt
from ignorance_opt.engine.scaling import conditioned
from ignorance_opt.engine.separable import Change, SeparableChanges
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.starts import ALLOWANCE
from ignorance_opt.engine.supervise import supervise
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.formulations.registry import FORMULATIONS, best_formulation
from ignorance_opt.solvers.array_model import ArrayModel, Vector
from ignorance_opt.solvers.contract import Listener, OutOfTime, Refusal, Stop
from ignorance_opt.solvers.lazy import solve_program
from ignorance_opt.util.words import sentences

_SHARE_OF_TIME = 0.25
"""Of the time that is left, one solve gets this at first, so that a hard one does not starve the others."""
_TOLERANCE = 1e-5
_OUT_OF_TIME = "The time limit was reached."
_LOOSENED = "You have loosened a built-in variable, which a new model would not know."
_INFINITE_COST = "an infinite cost"


@dataclass(frozen=True)
class Conflict:
    """Changes to a model and limits of its problem that cannot hold together. `Built.conflict` finds one.

    Attributes
    ----------
    status : str
        "infeasible" if the members are proven not to hold together; "feasible" if the model has a solution; "unknown"
        if neither was shown. In the last two cases there are no members.
    minimal : bool
        Whether it is also proven that the others can hold together without any one member.
    members : tuple of str
        All those of the next four attributes.
    rows : tuple of str
        Your constraints and special ordered sets, by their Pyomo names, such as "must_predict[3]".
    bounds : tuple of str
        The variables that you fixed or bounded, such as "split[0,3] == 1".
    lazy : tuple of str
        The names of your lazy functions.
    limits : tuple of str
        The problem's settings and declared constraints as you gave them, such as "min_size=5", or "an infinite cost".
    undecided : tuple of str
        The members that were not shown to be needed.
    solves : int
        How many sets of members were put to the solver.
    message : str
        The same in words, which is also what `print` shows.
    """

    status: str
    message: str
    solves: int = 0
    rows: tuple[str, ...] = ()
    bounds: tuple[str, ...] = ()
    lazy: tuple[str, ...] = ()
    limits: tuple[str, ...] = ()
    undecided: tuple[str, ...] = ()

    @property
    def members(self) -> tuple[str, ...]:
        """Everything in the conflict."""
        return *self.rows, *self.bounds, *self.lazy, *self.limits

    @property
    def minimal(self) -> bool:
        """Whether every member was shown to be needed."""
        return self.status == "infeasible" and not self.undecided

    def __str__(self) -> str:
        return self.message


class _Limit(NamedTuple):
    name: str
    setting: str | None = None
    lifted: object = None
    """The value with which the setting restricts nothing."""
    constraint: Constraint | None = None


_Member = Change | _Limit


def _limits(instance: Instance[Any]) -> Iterator[_Limit]:
    """Settings such as the depth and the thresholds say what a rule is, and cannot be lifted."""
    lifted: dict[str, int | None] = {"min_size": 1, "min_abstain_size": 1, "max_groups": len(instance)}
    lifted["max_terms"] = len(instance.design.terms) if hasattr(instance.problem, "max_terms") else None
    lifted |= dict.fromkeys(["max_covariates", "max_abstain_share", "max_site_abstain_share"])
    for setting in (item.name for item in dataclasses.fields(instance.problem) if item.name in lifted):
        if (value := getattr(instance.problem, setting)) not in (None, lifted[setting]):
            yield _Limit(f"{setting}={value!r}", setting, lifted[setting])
    if not instance.may_abstain.all():
        yield _Limit(_INFINITE_COST)
    for constraint in instance.declared:
        yield _Limit(repr(constraint), constraint=constraint)


def _without(limits: Sequence[_Limit], instance: Instance[Any], evidence: Evidence) -> Instance[Any]:
    if not limits:
        return instance
    settings: dict[str, Any] = {limit.setting: limit.lifted for limit in limits if limit.setting}
    if dropped := [limit.constraint for limit in limits if limit.constraint]:
        settings["constraints"] = [constraint for constraint in instance.declared if constraint not in dropped]
    cost = instance.cost
    if _Limit(_INFINITE_COST) in limits:  # One so high that the units of the model's variables stay as they are.
        cost = np.where(instance.may_abstain, cost, 2 * instance.unit / (instance.weight @ ~instance.may_abstain or 1))
    return Instance(dataclasses.replace(instance.problem, **settings), evidence, cost)


@dataclass(frozen=True)
class _Point(Event):
    x: Vector


class _FirstPoint(Listener):
    x: Vector | None = None

    def solution(self, x: Vector) -> None:
        self.x = x

    def satisfied(self) -> bool:
        return self.x is not None


@dataclass(frozen=True, kw_only=True)
class _FeasibilityJob(Job):
    model: ArrayModel | Carried
    """The user's model, or the changes to put on a new one."""

    def work(self, progress: Progress) -> Ended:
        assert self.route.mip is not None and self.route.formulation is not None
        arrays = self.model
        if isinstance(arrays, Carried):
            progress.emit(Phase("build"))
            arrays = arrays.onto(self.instance, self.route.formulation, self.deadline)[0].arrays
        progress.emit(Phase("solve"))
        # With no objective, a formulation's lazy rows would go through all its candidates, and tangents may stall.
        tries = [conditioned(arrays, progress.known_score, capped=False).arrays]
        if all(separator.restricts for separator in arrays.separators):
            tries.insert(0, arrays.without_objective())
        for arrays in tries:
            first = _FirstPoint()
            outcome = solve_program(self.route.mip, arrays, None, self.controls(), first)
            if (x := first.x if outcome.x is None else outcome.x) is not None:
                break
            if outcome.stop is not Stop.CONVERGED:
                return Ended(outcome.stop, outcome.message)
        else:
            return Ended(Stop.ERROR, f"{self.route.solver} found neither a solution nor a proof that there is none.")
        if broken := arrays.violation(x, _TOLERANCE):
            return Ended(Stop.ERROR, f"{self.route.solver} gave a solution that breaks {broken}.")
        progress.emit(_Point(x))
        return Ended(Stop.CONVERGED)


class _Diagnosis:
    """Decides whether a set of members can hold together, with all the others dropped."""

    def __init__(self, edited: EditedModel, evidence: Evidence, settings: Settings, began: float) -> None:
        self.edited = edited
        self.evidence = evidence
        self.settings = settings
        self.deadline = began + settings.time_limit
        self.route = choose_route(edited.instance, settings)
        edited.edits(self.deadline + 2 * ALLOWANCE).constrained()  # This refuses what a solve would.
        self.separable = SeparableChanges(edited, self.deadline + 2 * ALLOWANCE)
        self.limits = list(_limits(edited.instance))
        self.share_of_time = 1.0
        self.solves = 0
        self.points: list[Vector] = []
        self.rules: dict[str, list[Rule]] = {}
        """The solutions that were found for some sets. They may do for another."""

    def without_others(self, members: Sequence[_Member]) -> Instance[Any]:
        kept = [member for member in members if isinstance(member, _Limit)]
        return _without([limit for limit in self.limits if limit not in kept], self.edited.instance, self.evidence)

    def infeasible(self, members: Sequence[_Member]) -> bool | str:
        """If that was not decided: why."""
        began = time.monotonic()
        if began >= self.deadline:
            return _OUT_OF_TIME
        settings = dataclasses.replace(self.settings, time_limit=self.share_of_time * (self.deadline - began))
        changes = [member for member in members if isinstance(member, Change)]
        instance = self.without_others(members)
        if (as_problem := self._as_problem(instance, changes)) is not None:
            return self._has_no_rule(*as_problem, settings, began)
        return self._has_no_point(instance, changes, settings, began)

    def _as_problem(self, instance: Instance[Any], changes: list[Change]) -> tuple[Instance[Any], Formulation] | None:
        """If the problem can say all that the changes do. A reduction is then far faster than the full model.

        All the built-in formulations have the same rules, so one whose reduction knows such rows may stand in.
        """
        separable = self.separable
        formulation = self.edited.formulation
        if separable.removed or separable.loosened or any(change.kind == "lazy" for change in changes):
            return None
        if formulation in FORMULATIONS and not formulation.reads_rows_back(instance):
            formulation = best_formulation(instance, self.route.mip, reduce=False)
        if not formulation.reads_rows_back(instance):
            return None
        read = separable.read_back(changes)
        return (instance.constrained(read.rows), formulation) if read.complete else None

    def _has_no_rule(
        self, instance: Instance[Any], formulation: Formulation, settings: Settings, began: float
    ) -> bool | str:
        rules = self.rules.setdefault(repr(instance.declared), [])  # A constraint on splits may change the grid.
        if any(not violation(instance, rule) for rule in rules):
            return False
        self.solves += 1
        settings = dataclasses.replace(settings, formulation=formulation.name, own_formulation=formulation)
        record = attempt(instance, dataclasses.replace(settings, warm_start="auto", reduce=True, gap=1.0), began)
        record.fall_back()
        if record.incumbent is not None:
            rules.append(record.incumbent.rule)
        return _verdict(record, record.incumbent is not None)

    def _has_no_point(
        self, instance: Instance[Any], changes: list[Change], settings: Settings, began: float
    ) -> bool | str:
        is_held = instance is self.edited.instance
        if self.separable.loosened and not is_held:
            return _LOOSENED
        model = self.separable.arrays(changes) if is_held else self.separable.carried(changes)
        if isinstance(model, ArrayModel) and not any(separator.restricts for separator in model.separators):
            explicit = model.changed(separators=())
            if any(explicit.breach(x) is None for x in self.points):
                return False
        self.solves += 1
        record = SolveRecord(instance, settings, self.route, began)
        supervise(_FeasibilityJob(instance, settings, self.route, record.deadline, None, model=model), record)
        if (point := record.latest(_Point)) and is_held:
            self.points.append(point.x)
        return _verdict(record, point is not None)

    def infeasible_unless_refused(self, members: Sequence[_Member]) -> bool | str:
        """The formulation may not take the problem without a limit, or its new model may not take the changes."""
        try:
            return self.infeasible(members)
        except InputError as error:
            return str(error)


def _verdict(record: SolveRecord, feasible: bool) -> bool | str:
    if record.interrupted:
        raise KeyboardInterrupt
    if feasible or record.ended.stop is Stop.INFEASIBLE:
        return not feasible
    return _OUT_OF_TIME if record.ended.stop is Stop.TIME_LIMIT else record.ended.message or "The solver gave up."


def find_conflict(edited: EditedModel, evidence: Evidence, settings: Settings, began: float) -> Conflict:
    """The changes are sifted first, on the model in hand. Only those that are left go onto models without a limit."""
    try:
        diagnosis = _Diagnosis(edited, evidence, settings, began)
    except OutOfTime:
        return _unknown(_OUT_OF_TIME, 0)
    except Refusal as error:
        raise InputError(str(error)) from None
    groups: list[Sequence[_Member]] = [diagnosis.separable.changes, diagnosis.limits]
    members = [member for group in groups for member in group]
    verdict = diagnosis.infeasible(members)
    if isinstance(verdict, str):
        return _unknown(verdict, diagnosis.solves)
    if not verdict:
        return Conflict("feasible", "The model is feasible, so there is no conflict.", diagnosis.solves)

    diagnosis.share_of_time = _SHARE_OF_TIME
    members, doubts = irreducible(members, diagnosis.infeasible_unless_refused, groups)
    if again := [[members[k]] for k, why in doubts.items() if why == _OUT_OF_TIME]:
        diagnosis.share_of_time = 1.0
        others = [[members[k]] for k, why in doubts.items() if why != _OUT_OF_TIME]
        members, doubts = irreducible(members, diagnosis.infeasible_unless_refused, again + others)

    def names(*kinds: str) -> tuple[str, ...]:
        return tuple(member.name for member in members if getattr(member, "kind", "limit") in kinds)

    found = Conflict("infeasible", "", diagnosis.solves, names("row", "set"), names("bound"), names("lazy"))
    found = dataclasses.replace(found, limits=names("limit"), undecided=tuple(members[k].name for k in doubts))
    return dataclasses.replace(found, message=_described(found, edited, list(doubts.values())))


def _unknown(reason: str, solves: int) -> Conflict:
    return Conflict("unknown", f"It is not known whether the model is feasible. {reason}", solves)


def _described(found: Conflict, edited: EditedModel, reasons: list[str]) -> str:
    problem = short_name(edited.instance.problem, with_constraints=False)
    if not found.members:
        return f"The {edited.formulation.name} model of {problem} has no solution, even without changes and limits."
    claim = f"In the model of {problem}, no solution meets {together(found.members)}."
    if found.undecided:
        doubt = f"This set is not proven minimal, as it may not need {listing(found.undecided)}."
        return sentences(claim, doubt, *list(dict.fromkeys(reasons))[:3]) or claim
    return f"{claim} Without any one of them, the rest can hold." if len(found.members) > 1 else claim
