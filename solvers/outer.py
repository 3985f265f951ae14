"""Outer approximation: a linear solver solves a model whose only non-linearity is sums of squares, or rotated cones.

Each round solves a MILP in which every square lies above some of its tangents. That is a relaxation, so its bound
is valid in every round. Tangents are then added at the best point with the round's integer values, which makes
the MILP exact at those values; no round can prefer them again, so the method is finite.
"""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ignorance_opt.solvers.array_model import ArrayModel, Vector
from ignorance_opt.solvers.contract import Controls, Listener, Needs, Outcome, OutOfTime, Refusal, Solver, Stop
from ignorance_opt.solvers.squares import Squares

Refit: TypeAlias = Callable[[Vector], Vector | None]
"""Proposes a better point like the one given, where the caller knows a closed form."""
_LADDER_STEP = 1.5
_SOLUTIONS_PER_ROUND = 6
_MOST_LP_ROUNDS = 30
_ABSOLUTE_GAP = 1e-8
_LEAST_VALUE = 1e-9
"""The least denominator of a relative gap."""
_SAME_TANGENT = 1e-5
"""Tangents at points that are relatively nearer than this count as one."""


def solve_explicit(
    solver: Solver,
    arrays: ArrayModel,
    start: Vector | None,
    controls: Controls,
    listener: Listener,
    refit: Refit | None = None,
) -> Outcome:
    """Solve natively where the solver can, and by outer approximation otherwise."""
    if arrays.ordered_sets and not solver.ordered_sets:
        raise Refusal(f'{solver.name} cannot take special ordered sets. Use solver="scip".')
    if (arrays.lower > arrays.upper + controls.tolerance).any() or (not len(arrays) and arrays.breach(arrays.lower)):
        return Outcome(Stop.INFEASIBLE)
    arrays = arrays.changed(lower=np.minimum(arrays.lower, arrays.upper))
    if takes_products(solver, arrays):
        return _solved(solver, arrays, start, controls, listener)
    return _OuterApproximation(solver, arrays, controls, listener, refit).run(start)


def takes_products(solver: Solver, arrays: ArrayModel) -> bool:
    return Needs.CONVEX in solver.native or not len(arrays.products.row)


def _solved(
    solver: Solver, arrays: ArrayModel, start: Vector | None, controls: Controls, listener: Listener
) -> Outcome:
    """Solvers call a stop within any gap optimal. One that is wider than asked for is told apart here."""
    outcome = solver.solve(arrays, start, controls, listener).doubted_from(controls.deadline)
    if outcome.iterations is not None:
        listener.iterated(outcome.iterations)
    if outcome.stop is not Stop.CONVERGED or outcome.x is None or math.isinf(outcome.bound):
        return outcome
    value = arrays.objective(outcome.x)
    slack = 10 * controls.tolerance * (1 + len(arrays.products.row))
    if value - outcome.bound <= 1.1 * controls.gap * abs(value) + slack:
        return outcome
    message = f"{solver.name} stopped early: it reached a gap limit of its own, which is wider than the gap asked for."
    return dataclasses.replace(outcome, stop=Stop.GAP_LIMIT, message=message)


class Counting(Listener):
    """Listens to a side solve, and passes on only its iterations."""

    def __init__(self, listener: Listener) -> None:
        self.listener = listener

    def iterated(self, iterations: int) -> None:
        self.listener.iterated(iterations)


class CuttingPlanes(Counting, ABC):
    """Solves a relaxation, the *master*, and adds rows to it, until the gap is closed or no row is left to add.

    It listens to each of those solves, and passes on what holds for the model itself.
    """

    def __init__(self, solver: Solver, controls: Controls, listener: Listener, refit: Refit | None) -> None:
        super().__init__(listener)
        self.solver = solver
        self.controls = controls
        self.refit = refit
        self.best: Vector | None = None
        self.value = math.inf
        self.bound = -math.inf
        self.nodes = 0
        self.first_round = True

    @abstractmethod
    def prepare(self, start: Vector | None) -> None:
        """Take the start as the best point, and add any rows that are known before the first round."""

    @abstractmethod
    def solve_master(self) -> Outcome:
        """Every point that this finds, the last one included, goes to `solution`."""

    @abstractmethod
    def tighten(self, outcome: Outcome) -> bool:
        """Add rows from the round that has just ended. Says whether another round is worth solving."""

    def run(self, start: Vector | None) -> Outcome:
        try:
            self.prepare(start)
            stop, message = self._rounds()
        except OutOfTime:
            stop = Stop.TIME_LIMIT
            message = ""
        return Outcome(stop, self.best, self.bound, self.nodes, message)

    def _rounds(self) -> tuple[Stop, str]:
        while True:
            outcome = self.solve_master()
            self.first_round = False
            self.progress(outcome.bound, outcome.nodes)
            self.nodes += outcome.nodes
            if outcome.stop not in (Stop.CONVERGED, Stop.GAP_LIMIT):
                return outcome.stop, outcome.message
            tightened = self.tighten(outcome)
            if self.closed:
                return Stop.CONVERGED, ""
            if not tightened:
                return outcome.stop, outcome.message

    @property
    def closed(self) -> bool:
        return self.value - self.bound <= self.controls.gap * abs(self.value) + _ABSOLUTE_GAP < math.inf

    def loaded(self) -> None:
        self.listener.loaded()

    def start_taken(self) -> None:
        if self.first_round:
            self.listener.start_taken()

    def progress(self, bound: float, nodes: int) -> None:
        self.bound = max(self.bound, bound)
        self.listener.progress(self.bound, self.nodes + nodes)

    def satisfied(self) -> bool:
        return self.listener.satisfied()

    def keep_if_best(self, x: Vector, value: float) -> None:
        if value < self.value:
            self.best = x
            self.value = value
            self.listener.solution(x)


class _OuterApproximation(CuttingPlanes):
    def __init__(self, solver: Solver, arrays: ArrayModel, controls: Controls, listener: Listener, refit: Refit | None):
        super().__init__(solver, controls, listener, refit)
        self.arrays = arrays
        self.squares = Squares(arrays)
        self.master = self.squares.linearised()
        self.touched = np.zeros((1, len(self.squares)))
        """Where each square has tangents so far, a row per batch."""
        self.found: list[Vector] = []
        self.widest_gap = 0.0
        """Of those that the solver's own options have let it stop at. That is enough overall too."""

    def solution(self, x: Vector) -> None:
        self.found.append(x[: len(self.arrays)])
        self._consider(self.found[-1])

    def prepare(self, start: Vector | None) -> None:
        if start is not None:
            self.best = start
            self.value = self.arrays.objective(start)
            self._cut(self.squares.points(start))
        self._cut_ladder()

    def solve_master(self) -> Outcome:
        self.found = []
        start = None if self.best is None else self.squares.lifted(self.best)
        controls = dataclasses.replace(self.controls, gap=self.controls.gap / 2)
        outcome = _solved(self.solver, self.master, start, controls, self)
        if outcome.x is not None:
            self.solution(outcome.x)
        return outcome

    def tighten(self, outcome: Outcome) -> bool:
        rows_before = len(self.master.rows)
        for x in self.found[-_SOLUTIONS_PER_ROUND:]:
            self._learn_from(x)
        if outcome.stop is Stop.GAP_LIMIT:
            value = 0.0 if outcome.x is None else self.master.objective(outcome.x)
            self.widest_gap = max(self.widest_gap, (value - outcome.bound) / max(abs(value), _LEAST_VALUE))
            if self.value - self.bound <= self.widest_gap * abs(self.value) < math.inf:
                return False
        return len(self.master.rows) > rows_before

    def _learn_from(self, x: Vector) -> None:
        self._cut(self.squares.points(x))
        refitted = self.refit(x) if self.refit else None
        if refitted is not None and self._consider(refitted):
            self._cut(self.squares.points(refitted))
        if self.arrays.integer.any():
            self._settle(x)

    def _settle(self, x: Vector) -> None:
        """Hold the integers and cut until the LP is exact for them, or shows that they cannot win."""
        held = np.round(self.squares.lifted(x))
        quiet = dataclasses.replace(self.controls, verbose=False)
        for _ in range(_MOST_LP_ROUNDS):
            settled = self.master.fixed(self.master.integer, held).relaxed()
            outcome = _solved(self.solver, settled, None, quiet, Counting(self))
            if outcome.x is None or outcome.bound >= self.value - self.controls.gap / 4 * abs(outcome.bound):
                return
            self._consider(outcome.x[: len(self.arrays)])
            if not self._cut(self.squares.points(outcome.x)):
                return

    def _consider(self, x: Vector) -> bool:
        """Keep `x` if it is the best so far; say whether it is feasible."""
        if self.arrays.violation(x) is not None:
            return False
        self.keep_if_best(x, self.arrays.objective(x))
        return True

    def _cut(self, at: Vector) -> bool:
        """Add a tangent to each square that has none near `at`; say whether any was new."""
        new = np.flatnonzero(np.abs(self.touched - at).min(axis=0) > _SAME_TANGENT * np.maximum(1.0, np.abs(at)))
        if len(new):
            batch = self.touched[0].copy()
            batch[new] = at[new]
            self.touched = np.vstack([self.touched, batch])
            self.master = self.master.changed(rows=self.master.rows.joined(self.squares.tangents(new, at[new])))
        return bool(len(new))

    def _cut_ladder(self) -> None:
        """Tangents in geometric steps, from well under an average square's share of the objective up to all of it."""
        top = math.sqrt(max(abs(self.value), 1.0)) if self.best is not None else 10.0
        low, high = self.squares.ranges()
        step = top / math.sqrt(len(self.squares) or 1) / 3
        while step < top * _LADDER_STEP:
            self._cut(np.clip(step, low, high))
            self._cut(np.clip(-step, low, high))
            step *= _LADDER_STEP
