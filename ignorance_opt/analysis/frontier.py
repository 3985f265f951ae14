"""Every rule that is optimal for some multiple of the cost."""

from __future__ import annotations

import dataclasses
import itertools
import math
import time
from collections import Counter
from typing import TYPE_CHECKING, Any

import pandas as pd

from ignorance_opt.analysis.cost_search import CostSearch
from ignorance_opt.analysis.envelope import Line
from ignorance_opt.analysis.fits import fits_frame
from ignorance_opt.core.costs import DEFAULT_COST, Cost, FollowUp, describe_cost
from ignorance_opt.core.errors import InputError, counted, listing, real, warn
from ignorance_opt.core.problem import Problem, short_name
from ignorance_opt.engine.progress import FLOOR
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.pictures.curves import draw_frontier
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section, Verbatim, constraints_section, notes_section
from ignorance_opt.report.text import rule_sentence
from ignorance_opt.results.result import DIGEST, Result, Start, Stats, Status
from ignorance_opt.util.words import sentences

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ("abstain_share", "error", "intercept", "slope", "gap", "proven", "rule")
_IN_SAMPLE = (
    "The error is the squared error less the variance, summed with the weights over the types predicted for. It is "
    "in-sample, so it flatters every rule: select and breakeven judge on held-out data."
)
_DISTRUSTED = "A solve failed, or a rule lies below another solve's bound, so no bound is trusted."
_ONE_CLASS = "The levels of a category are ranked by their excess scatter at the cost as given, whatever the multiple."


class Frontier(Presented):
    """What `frontier` found. A *stretch* is the range of multiples of the cost over which one rule is the best.

    Attributes
    ----------
    table : frame
        A row per stretch, in increasing order: its ends `multiple_from` and `multiple_to` (for `FollowUp`, `m_from` and
        `m_to`); the rule's `abstain_share` and in-sample `error`; the `intercept` and `slope` of its objective; the
        largest `gap` on the stretch, and whether that is `proven`; and the `rule` in words.
    rules : list of Rule
        The rule of each row.
    breakpoints : list of float
        The multiples, or the sizes m, at which one rule gives way to the next.
    status : Status
        "optimal" if every stretch is proven; otherwise why the search ended, as for one solve.
    message : str
        What kept it from a proof, or why there is no rule.
    gap : float
        The largest gap at any multiple.
    fits : frame
        A row per solve in the order made, with its status, gap and seconds.
    seconds : float
        The wall time of the whole call.
    """

    def __init__(self, search: CostSearch, cost: Cost) -> None:
        self._multiples = multiples = search.multiples
        self._envelope = envelope = search.envelope()
        self._solver_floor = search.solver_floor()
        self._settings = search.settings
        self._cost = cost
        self._name = "m" if multiples.follow_up else "multiple"
        self._caveats = [_ONE_CLASS] * (multiples.class_cost is not None)
        self._first = search.infeasible or search.attempts[0].result
        self._provers = sorted({item.result.stats.proved_by or "" for item in search.attempts if item.line} - {""})
        stretches = list(zip(envelope.lines, itertools.pairwise(envelope.ends), envelope.stretch_gaps(), strict=False))
        stretches = stretches[:: -1 if multiples.follow_up else 1]
        self._results = [line.result for line, _, _ in stretches]
        self.rules = [result.fitted() for result in self._results]
        self.table = pd.DataFrame(
            [self._row(*stretch) for stretch in stretches],
            columns=[f"{self._name}_from", f"{self._name}_to", *_COLUMNS],
        )
        self.breakpoints: list[float] = self.table.iloc[1:, 0].tolist()
        self.gap: float = max((gap for _, _, gap in stretches), default=math.inf)
        self.status, self.message = _ending(search, self.gap)
        labels = [f"{self._name} = {self._shown(attempt.multiple):.6g}" for attempt in search.attempts]
        self.fits = fits_frame(labels, [attempt.result for attempt in search.attempts])
        self.seconds = time.monotonic() - search.began

    def _shown(self, multiple: float) -> float:
        """A multiple in the user's terms."""
        if not self._multiples.follow_up:
            return multiple
        return (1 - multiple) / multiple if multiple else math.inf

    def _row(self, line: Line, ends: tuple[float, float], gap: float) -> tuple[Any, ...]:
        result = line.result
        figures = result.abstain_share, self._multiples.free.loss(result.fitted()), line.intercept, line.slope
        return *sorted(map(self._shown, ends)), *figures, gap, gap <= self._settings.gap, rule_sentence(result)

    def __len__(self) -> int:
        return len(self.rules)

    def at(self, multiple: float) -> Result:
        """The best known rule at one cost, with the objective, bound, gap and status that it has there.

        Nothing is solved. At a breakpoint two rules tie, and either may be returned.

        Parameters
        ----------
        multiple : float
            The multiple of the cost, from 0 to `math.inf`. If the cost is a `FollowUp`, it is the size m instead.

        Returns
        -------
        Result
            As from `solve` at that cost. Its `stats` are those of the solve that found the rule.
        """
        given = real(self._name, multiple, finite=False)
        follow_up = self._multiples.follow_up
        multiple = 1 / (given + 1) if follow_up else given
        cost = FollowUp(given) if follow_up and multiple else self._multiples.cost(multiple)
        instance = self._multiples.instance(cost)
        own = {"cost": describe_cost(cost), "follow_up": getattr(cost, "m", None), DIGEST: instance.digest()}
        settings = self._first.settings | self._settings.recorded() | own
        if not self.rules:
            bound = self._first.bound if self.status is Status.INFEASIBLE else self._envelope.floor.at(0.0)
            return dataclasses.replace(self._first, status=self.status, bound=bound, settings=settings, history=())

        source = self._envelope.best(multiple).result
        rule = source.fitted()
        objective = instance.objective(rule)
        if math.isinf(objective):
            raise InputError(
                f"Every rule that was found abstains where the cost is positive, so at the multiple {multiple:g} none "
                f"has a finite objective. The last rule is the best from {self._envelope.ends[-2]:.6g} on."
            )
        bound = min(objective, self._envelope.floor.at(multiple))
        abs_gap, gap = self._multiples.scale.gaps(objective, bound)
        bound = bound if gap else objective
        proven = gap <= self._settings.gap
        unproven = Status.FEASIBLE if self.status is Status.OPTIMAL else self.status
        return dataclasses.replace(
            source,
            status=Status.OPTIMAL if proven else unproven,
            objective=objective,
            loss=instance.loss(rule),
            bound=bound,
            gap=gap,
            abs_gap=abs_gap,
            start=Start(),
            stats=self._credited(source.stats, multiple, bound, proven),
            settings=settings,
            warnings=(*source.warnings, *self._caveats),
            message=sentences("It is read off a frontier.", None if proven else self.message, self._credit()) or "",
            history=((self.seconds, objective, bound),),
        )

    def _credited(self, stats: Stats, multiple: float, bound: float, proven: bool) -> Stats:
        """The solver is credited with the proof if any of the frontier's solves needed its work."""
        own = None if self._solver_floor is None else min(bound, self._solver_floor.at(multiple))
        own = bound if own is not None and not self._multiples.scale.gaps(bound, own)[0] else own
        prover = stats.solver if stats.solver in self._provers else next(iter(self._provers), FLOOR)
        return dataclasses.replace(stats, proved_by=prover if proven else None, solver_bound=own, pruning_error=None)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each rule's in-sample error against the share that it abstains on.

        Points are labelled with their stretches where there is room. An unproven one is a square, coloured by its gap.

        Parameters
        ----------
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        if not self.rules:
            raise InputError(f"This frontier has no rule to draw (status {self.status}). {self.message}".strip())
        what = "the follow-up size m" if self._multiples.follow_up else "the multiple of the cost"
        return draw_frontier(self.table, f"{self._problem_name()}, labelled by {what}", ax)

    def _problem_name(self) -> str:
        return short_name(self._multiples.problem, with_constraints=False)

    def _credit(self) -> str:
        if self._settings.algorithm is not None and self._solver_floor is not None:
            return f"The bounds rest on claims of {self._settings.solver}, which the library has not verified."
        which = "The" if self.status is Status.OPTIMAL else "Some"
        return f"{which} solves were proven by: {listing(self._provers)}." if self._provers else ""

    def _verdict(self) -> str:
        if self.status is Status.OPTIMAL:
            proof = f"Every stretch is proven to a gap of {self._settings.gap:g}, among {self._first.scope}."
            return f"{proof} {self._credit()}".strip()
        return (
            f"Stretches that are NOT PROVEN: {(~self.table['proven']).sum()} of {len(self)} (status {self.status}). "
            f"Better rules may exist there, within the gap shown, among {self._first.scope}. {self.message} "
            f"{self._credit()}"
        )

    def _sections(self) -> list[Section]:
        evidence = self._multiples.evidence
        rest = [*constraints_section(self._multiples.problem.constraints), *notes_section(evidence.notes)]
        head = f"{self._problem_name()} on {counted(len(evidence), 'type')} has"
        if not self.rules:
            head += " no rule" if self.status is Status.INFEASIBLE else " no known rule"
            return [Section("Cost frontier", f"{head} at any cost (status {self.status}). {self.message}"), *rest]
        if self._multiples.follow_up:
            extent, line = "follow-up sizes m, at which abstaining costs variance / (m + 1)", "slope / (m + 1)"
        else:
            extent, line = f"multiples of the cost, which is {describe_cost(self._cost)}", "slope * multiple"
        head += (
            f" {counted(len(self), 'rule')} on its frontier over all {extent}. That took "
            f"{counted(len(self.fits), 'solve')} and {self.seconds:.2f} s."
        )
        shown = self.table.drop(columns="rule").assign(
            gap=[f"{100 * gap:.3g}%" for gap in self.table["gap"]],
            proven=["yes" if proven else "NO" for proven in self.table["proven"]],
        )
        notes = [f"A rule's objective is intercept + {line}. {_IN_SAMPLE}", *self._caveats]
        main = Section("Cost frontier", head, self._verdict(), shown, *notes, picture=self.plot)
        return [main, *rest, self._rules_section()]

    def _rules_section(self) -> Section:
        blocks: list[str | Verbatim] = []
        for (low, high), result, rule in zip(self.table.iloc[:, :2].to_numpy(), self._results, self.rules, strict=True):
            text = rule.model_class.presentation_part.text(rule, result.regions)
            blocks += [f"For {self._name} from {low:.5g} to {high:.5g}:", Verbatim(text), *self._warnings(result)]
        return Section("The rules", *blocks, folded=True)

    def _warnings(self, result: Result) -> tuple[str, ...]:
        """Without those about the evidence, which were given when it was read."""
        return result.warnings[len(self._multiples.evidence.notes) :]

    def _warn(self) -> None:
        """Once for what holds of every rule, and once for all the rest."""
        counts = Counter(message for result in self._results for message in set(self._warnings(result)))
        own = [[text for text in self._warnings(result) if counts[text] < len(self)] for result in self._results]
        for message in sorted(text for text in counts if counts[text] == len(self)):
            warn(message)
        if own := [messages for messages in own if messages]:
            warn(f"There are warnings for {len(own)} of the frontier's {len(self)} rules. The first is: {own[0][0]}")


def _ending(search: CostSearch, gap: float) -> tuple[Status, str]:
    if search.infeasible is not None:
        return Status.INFEASIBLE, search.infeasible.message
    if gap <= search.settings.gap:
        return Status.OPTIMAL, ""
    if search.interrupted:
        return Status.INTERRUPTED, "Interrupted."
    results = [attempt.result for attempt in search.attempts if math.isfinite(attempt.multiple)]

    def reason(status: Status) -> str | None:
        return next((result.message for result in results if result.status is status), None)

    if search.distrusted:
        why = sentences(reason(Status.SOLVER_ERROR), _DISTRUSTED if math.isfinite(gap) else None)
        return Status.SOLVER_ERROR, why or ""
    if search.out_of_time:
        return Status.TIME_LIMIT, f"The time limit of {search.settings.time_limit:g} s did not suffice for all solves."
    return Status.FEASIBLE, reason(Status.FEASIBLE) or "The solves ended with bounds too low to prove this gap."


def frontier(
    problem: Problem,
    evidence: Evidence,
    cost: Cost = DEFAULT_COST,
    *,
    time_limit: float | None = 60,
    gap: float = 1e-9,
    progress: bool | None = None,
    **settings: Any,
) -> Frontier:
    """Find every rule that is optimal for some multiple of the cost, and the multiples at which they change.

    Parameters
    ----------
    problem : Tree, GMeans, Intervals or SparseLinear
        The class of rules.
    evidence : Evidence
        The effect estimates.
    cost : float, array or FollowUp
        The cost whose multiples are taken, from 0 to infinity. An infinite entry forbids abstaining at every multiple.
        With a `FollowUp`, the frontier is over all sizes m from 0 to infinity instead.
    time_limit : float or None
        Wall seconds for the whole call. At the limit, and on Ctrl-C, what is known comes back.
    gap : float
        A stretch is proven if its rule is within this gap of the optimum all along it. A larger one takes fewer
        solves, but may miss a rule that gains less than that.
    progress : bool or None
        Whether to show a bar; by default only on a terminal.
    **settings
        Passed to each `solve`. Unless `warm_start` names a method or is None, each begins from the best known rule.

    Returns
    -------
    Frontier
        The rules with their stretches, each marked as proven or not.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> evidence = ig.Evidence([1, 2, 3, 4], effect=[0, 0, -1, 1], variance=[0] * 4)
    >>> found = ig.frontier(ig.Tree(depth=1, min_size=2, min_abstain_size=2), evidence, cost=1)
    >>> found.breakpoints, found.at(0.5).abstain_share, found.at(2).abstain_share
    ([1.0], 0.5, 0.0)
    """
    search = CostSearch(problem, evidence, cost, settings | {"time_limit": time_limit, "gap": gap})
    search.run(progress)
    found = Frontier(search, cost)
    found._warn()
    return found
