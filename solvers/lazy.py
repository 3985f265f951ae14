"""Lazy rows on any solver: natively where it can add rows as it runs, and otherwise by solving again.

Each round solves the model with the rows found so far. That is a relaxation, so its bound is valid in every round. The
rows that the round's solutions break are then added, until the best solution breaks none.
"""

from __future__ import annotations

import dataclasses
import time

from ignorance_opt.solvers.array_model import ArrayModel, Rows, Vector
from ignorance_opt.solvers.contract import Controls, Listener, Outcome, OutOfTime, Solver, Stop
from ignorance_opt.solvers.outer import Counting, Refit, Repeated, solve_listed, takes_products
from ignorance_opt.solvers.separation import Separation

_ROOT_ROUNDS, _ROOT_SHARE = 100, 0.3


def solve_program(
    solver: Solver,
    arrays: ArrayModel,
    start: Vector | None,
    controls: Controls,
    listener: Listener,
    refit: Refit | None = None,
) -> Outcome:
    """Solve a model with any squares and lazy rows. No point that is reported or returned breaks a lazy row."""
    native = solver.lazy_rows and arrays.integer.any() and takes_products(solver, arrays)
    if native or not arrays.separators:
        return solve_listed(solver, arrays, start, controls, listener, refit)
    return _Rounds(solver, arrays, controls, listener, refit).run(start)


class _Rounds(Repeated):
    def __init__(self, solver: Solver, arrays: ArrayModel, controls: Controls, listener: Listener, refit: Refit | None):
        super().__init__(solver, controls, listener, refit)
        self.separation, self.master = Separation(arrays, listener), arrays.changed(separators=())
        self.found = Rows.listed([])
        self.failure: Exception | None = None

    def solution(self, x: Vector) -> None:
        """This runs inside the solver, which may swallow an exception."""
        try:
            if self.failure is None and not self._consider(x) and self.refit:
                refitted = self.refit(x)
                if refitted is not None and self.master.breach(refitted) is None:
                    self._consider(refitted)
        except Exception as error:
            self.failure = error

    def satisfied(self) -> bool:
        return self.failure is not None or self.listener.satisfied()

    def run(self, start: Vector | None) -> Outcome:
        if start is not None:
            self.best, self.value = start, self.master.objective(start)
        try:
            if self.separation.fractional and self.master.integer.any():
                self._cut_the_root()
            stop, message = self._rounds()
        except OutOfTime:
            stop, message = Stop.TIME_LIMIT, ""
        return Outcome(stop, self.best, self.bound, self.nodes, message)

    def _cut_the_root(self) -> None:
        until = time.monotonic() + _ROOT_SHARE * self.controls.seconds_left()
        quiet = dataclasses.replace(self.controls, verbose=False, options={})
        self.listener.loaded()
        for _ in range(_ROOT_ROUNDS):
            outcome = solve_listed(self.solver, self.master.relaxed(), None, quiet, Counting(self))
            if outcome.stop is not Stop.CONVERGED or outcome.x is None:
                return
            self.progress(outcome.bound, 0)
            if not self._add(self.separation.broken(outcome.x, whole=False)) or time.monotonic() > until:
                return

    def _rounds(self) -> tuple[Stop, str]:
        while True:
            outcome = solve_listed(self.solver, self.master, self.best, self.controls, self, self.refit)
            self.first_round = False
            if outcome.x is not None:
                self.solution(outcome.x)
            if self.failure is not None:
                raise self.failure
            self.progress(outcome.bound, outcome.nodes)
            self.nodes += outcome.nodes
            if outcome.stop not in (Stop.CONVERGED, Stop.GAP_LIMIT):
                return outcome.stop, outcome.message
            if self.closed:
                return Stop.CONVERGED, ""
            found, self.found = self.found, Rows.listed([])
            if not self._add(found):
                return outcome.stop, outcome.message

    def _add(self, rows: Rows) -> bool:
        new = self.separation.new(rows)
        self.master = self.master.changed(rows=self.master.rows.joined(new))
        return len(new) > 0

    def _consider(self, x: Vector) -> bool:
        """Keep `x` if it is the best so far, or else the rows that it breaks. Says whether it is feasible."""
        if len(rows := self.separation.broken(x)):
            self.found = self.found.joined(rows)
            return False
        self.keep_if_best(x, self.master.objective(x))
        return True
