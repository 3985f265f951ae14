"""The job of solving a model with integrality dropped."""

from __future__ import annotations

import copy
import dataclasses
import itertools
import math
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.carried import Carried
from ignorance_opt.engine.driver import Attempt, SolverDriver
from ignorance_opt.engine.events import Ended, Event, Phase
from ignorance_opt.engine.job import Job
from ignorance_opt.engine.models import models_of
from ignorance_opt.engine.progress import Progress
from ignorance_opt.engine.record import SolveRecord
from ignorance_opt.engine.run import run
from ignorance_opt.engine.scaling import SOLVER_SCORE, TOO_WIDE
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.translated import TranslatedModel
from ignorance_opt.engine.warm_start import make_start
from ignorance_opt.solvers.array_model import OBJECTIVE, ArrayModel, Rows, Separator, Vector
from ignorance_opt.solvers.contract import Listener, Needs, Outcome, Refusal, Stop
from ignorance_opt.solvers.duals import duals_of
from ignorance_opt.solvers.highs import Highs
from ignorance_opt.solvers.labelled import Labelled
from ignorance_opt.solvers.lazy import solve_program
from ignorance_opt.solvers.squares import is_convex
from ignorance_opt.util.arrays import Floats

_GAP = 1e-7
"""For outer approximation and rounds of cuts, which approach the optimum from below."""
_MOST_COST = 1e5
"""A linear programme's costs are cut down to this many times the score that it is scaled to."""
_LEAST_SHARE = 1e-3
"""If its optimum is under this share of that score, it is scaled to the optimum and solved again."""
_RESCALINGS = 5
_FEW_NODES = 20
_ZERO = 1e-9
_BROKEN = 1e-6


@dataclass(frozen=True)
class Rebuilt(Event):
    """The model that the worker has built to stand in for the user's."""

    model: Labelled


@dataclass(frozen=True)
class Relaxed(Event):
    """The optimum. It is sent before the duals are looked for, so that it survives a time limit."""

    score: float
    x: Floats | None
    cuts: list[Cut]


@dataclass(frozen=True)
class Duals(Event):
    """In the units of the score, for the model's rows and then the cuts. If there are none, it has the reason."""

    values: Floats | str


class Cut(NamedTuple):
    function: str
    row: tuple[Any, Any, float, float]
    scale: float


@dataclass(frozen=True, kw_only=True)
class RelaxationJob(Job):
    """It takes the first model that a solve would."""

    with_duals: bool = False
    carried: Carried | None = None
    """If given, it builds the full model itself, and puts these changes on it."""
    without: frozenset[str] = frozenset()
    """The families that it then leaves out."""

    def work(self, progress: Progress) -> Ended:
        driver = SolverDriver(self, progress)
        make_start(self, progress)
        model = self._model(progress)
        if model is None:
            return Ended(Stop.TIME_LIMIT)
        cuts: dict[object, Cut] = {}
        separators = tuple(_Recording(separator, cuts) for separator in model.arrays.relaxed().separators)
        model = dataclasses.replace(model, arrays=model.arrays.changed(separators=separators))
        progress.emit(Phase("solve"))
        attempt, outcome, known = _optimum(driver, model)

        validator = attempt.validator
        bound = validator.claim(outcome)
        if math.isnan(known) or not validator.credible(max(bound, known)):
            return Ended(Stop.OTHER_LIMIT, TOO_WIDE.format(self.route.solver))
        if outcome.stop is Stop.INFEASIBLE and _may_be_unbounded(attempt.arrays):  # Solvers give both one status.
            outcome = _relaxed(attempt, attempt.arrays.without_objective())
            if outcome.stop is Stop.CONVERGED:
                return Ended(Stop.ERROR, "It is unbounded.")
        if outcome.stop is Stop.CONVERGED:
            progress.emit(Relaxed(min(bound, validator.cap), outcome.x, list(cuts.values())))
            if self.with_duals:
                progress.emit(Duals(_duals(attempt, outcome, Rows.of(cut.row for cut in cuts.values()))))
        return Ended(outcome.stop, outcome.message)

    def _model(self, progress: Progress) -> TranslatedModel | None:
        if self.carried is None:
            return next(models_of(self, progress), None)
        assert self.route.formulation is not None
        progress.emit(Phase("build"))
        model, codec = self.carried.onto(self.instance, self.route.formulation, self.deadline)
        model = model.without(self.without)
        progress.emit(Rebuilt(model))
        return TranslatedModel(model.arrays.relaxed(), codec)


class _UntilItBranches(Listener):
    nodes = 0

    def progress(self, bound: float, nodes: int) -> None:
        self.nodes = nodes

    def satisfied(self) -> bool:
        return self.nodes > _FEW_NODES


def _relaxed(attempt: Attempt, arrays: ArrayModel) -> Outcome:
    """A solver that branches on a convex model has stalled, so it then gets the squares by outer approximation."""
    solver = attempt.driver.solver
    arrays = arrays.relaxed()
    if not len(arrays.products.row) or not is_convex(arrays):
        return solve_program(solver, arrays, None, attempt.controls, Listener())
    # Tangents close in on a small optimum slowly. With this constant, the gap is a share of the known score.
    arrays = arrays.changed(offset=arrays.offset + SOLVER_SCORE)
    native = Needs.CONVEX in solver.native
    outcome = solve_program(solver, arrays, None, attempt.controls, _UntilItBranches() if native else Listener())
    if native and outcome.stop in (Stop.OTHER_LIMIT, Stop.ERROR):
        solver = copy.copy(solver)
        solver.native = frozenset({Needs.LINEAR})
        outcome = solve_program(solver, arrays, None, attempt.controls, Listener())
    return dataclasses.replace(outcome, bound=outcome.bound - SOLVER_SCORE)


def _optimum(driver: SolverDriver, model: TranslatedModel) -> tuple[Attempt, Outcome, float]:
    """Also returns the score that the model was scaled to; NaN if no scale suited it.

    Beside a huge effect, some costs dwarf the optimum. If a linear programme's optimum has none of the variables
    whose costs were cut down, then the point and the duals are optimal with the true costs too.
    """
    arrays = model.arrays
    progress = driver.progress
    controls = dataclasses.replace(driver.controls, gap=_GAP)
    is_lp = not (arrays.integer.any() or len(arrays.products.row))
    known = progress.known_score
    for _ in range(_RESCALINGS):
        dear = is_lp & (arrays.cost > _MOST_COST * known) & (arrays.lower == 0)
        cheaper = arrays.changed(cost=np.where(dear, _MOST_COST * known, arrays.cost))
        attempt = Attempt(driver, dataclasses.replace(model, arrays=cheaper), controls, known)
        outcome = _relaxed(attempt, attempt.arrays)
        if not is_lp or outcome.stop is not Stop.CONVERGED or outcome.x is None:
            return attempt, outcome, known
        x = attempt.order.back(_without_noise(outcome.x))
        score = arrays.objective(x)
        if not (x[dear].any() or progress.rounding < score < _LEAST_SHARE * known):
            return attempt, outcome, known
        known = max(score, progress.rounding, _ZERO * known)
    return attempt, outcome, math.nan


def _may_be_unbounded(arrays: ArrayModel) -> bool:
    falls = np.isinf(np.where(arrays.cost > 0, arrays.lower, arrays.upper)) & (arrays.cost != 0)
    products = arrays.products
    no_square = (products.row == OBJECTIVE) & ((products.first != products.second) | (products.value < 0))
    return bool(falls.any() or no_square.any())


def _duals(attempt: Attempt, outcome: Outcome, cuts: Rows) -> Floats | str:
    if outcome.x is None:
        return "the solver gave no point"
    duals = outcome.duals if type(attempt.driver.solver) is Highs else None
    if duals is None:
        arrays = attempt.arrays.relaxed().changed(rows=attempt.arrays.rows.joined(cuts), separators=())
        optimum = outcome.bound if math.isfinite(outcome.bound) else arrays.objective(outcome.x)
        try:
            duals = duals_of(arrays, outcome.x, optimum, attempt.controls)
        except Refusal as reason:
            return str(reason)
    return _without_noise(duals) / attempt.validator.factor


def _without_noise(values: Floats) -> Floats:
    return np.where(np.abs(values) <= _ZERO, 0.0, values)


@dataclass
class _Recording(Separator):
    """Keeps the rows that a separator finds and that go into the model."""

    inner: Separator
    cuts: dict[object, Cut] = field(default_factory=dict)
    fractional = True

    def __post_init__(self) -> None:
        self.generous, self.restricts, self.families = self.inner.generous, self.inner.restricts, self.inner.families

    def rows(self, arrays: ArrayModel, x: Vector) -> Rows:
        rows = self.inner.rows(arrays, x)
        broken = rows.excess(rows.times(x), _BROKEN) > 0
        found = zip(rows, self.inner.scale(rows).tolist(), strict=True)
        for row, scale in itertools.compress(found, broken | (self.generous and broken.any())):
            self.cuts.setdefault((row[0].tobytes(), row[1].tobytes(), *row[2:]), Cut(self.inner.name, row, scale))
        return rows


class RootBound(NamedTuple):
    objective: float
    """In the user's units; NaN if it was not found."""
    failure: str | None = None


def root_bound(instance: Instance[Any], settings: Settings) -> RootBound:
    return bound_of(run(instance, settings, time.monotonic(), job=RelaxationJob))


def bound_of(record: SolveRecord) -> RootBound:
    if record.interrupted:
        raise KeyboardInterrupt
    if record.ended.stop is Stop.INFEASIBLE:
        return RootBound(math.inf)
    if (relaxed := record.latest(Relaxed)) is None:
        return RootBound(math.nan, record.ended.message or "The time limit was reached.")
    return RootBound(record.instance.to_objective(relaxed.score))
