"""Lazy rows on any solver: natively where it can add rows as it runs, and otherwise by solving again.

Each round solves the model with the rows found so far. That is a relaxation, so its bound is valid in every round. The
rows that the round's solutions break are then added, until the best solution breaks none.
"""

from __future__ import annotations

import dataclasses
import time

from ignorance_opt.solvers.array_model import ArrayModel, Rows, Vector
from ignorance_opt.solvers.contract import Controls, Listener, Outcome, Solver, Stop
from ignorance_opt.solvers.outer import Counting, CuttingPlanes, Refit, solve_explicit, takes_products
from ignorance_opt.solvers.separation import Separation

_ROOT_ROUNDS = 100
_ROOT_SHARE = 0.3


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
        return solve_explicit(solver, arrays, start, controls, listener, refit)
    return _RowGeneration(solver, arrays, controls, listener, refit).run(start)


class _RowGeneration(CuttingPlanes):
    def __init__(self, solver: Solver, arrays: ArrayModel, controls: Controls, listener: Listener, refit: Refit | None):
        super().__init__(solver, controls, listener, refit)
        self.separation = Separation(arrays, listener)
        self.master = arrays.changed(separators=())
        self.found = Rows.of([])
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

    def prepare(self, start: Vector | None) -> None:
        if start is not None:
            self.best = start
            self.value = self.master.objective(start)
        if self.separation.fractional and self.master.integer.any():
            self._cut_the_root()

    def solve_master(self) -> Outcome:
        self.found = Rows.of([])
        outcome = solve_explicit(self.solver, self.master, self.best, self.controls, self, self.refit)
        if outcome.x is not None:
            self.solution(outcome.x)
        if self.failure is not None:
            raise self.failure
        return outcome

    def tighten(self, outcome: Outcome) -> bool:
        return not self.closed and self._add(self.found)

    def _cut_the_root(self) -> None:
        until = time.monotonic() + _ROOT_SHARE * self.controls.seconds_left()
        quiet = dataclasses.replace(self.controls, verbose=False, options={})
        self.listener.loaded()
        for _ in range(_ROOT_ROUNDS):
            outcome = solve_explicit(self.solver, self.master.relaxed(), None, quiet, Counting(self))
            if outcome.stop is not Stop.CONVERGED or outcome.x is None:
                return
            self.progress(outcome.bound, 0)
            if not self._add(self.separation.broken(outcome.x, integral=False)) or time.monotonic() > until:
                return

    def _add(self, rows: Rows) -> bool:
        new = self.separation.new(rows)
        self.master = self.master.changed(rows=self.master.rows.joined(new))
        return len(new) > 0

    def _consider(self, x: Vector) -> bool:
        """Keep `x` if it is the best so far, or else the rows that it breaks. Says whether it is feasible."""
        rows = self.separation.broken(x)
        if len(rows):
            self.found = self.found.joined(rows)
            return False
        self.keep_if_best(x, self.master.objective(x))
        return True
