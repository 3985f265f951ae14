"""A formulation as a Pyomo model to inspect, change, write and solve."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ignorance_opt.core.costs import DEFAULT_COST, Cost
from ignorance_opt.core.errors import InputError, Seed, integer, real, warn
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import contradiction, violation
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.carried import carried_instance
from ignorance_opt.engine.caveats import caveats_of_a_file, caveats_of_a_solve, caveats_of_written_rows
from ignorance_opt.engine.given import given_ledger
from ignorance_opt.engine.ledger import Ledger
from ignorance_opt.engine.models import TranslatedModel
from ignorance_opt.engine.own import own_object
from ignorance_opt.engine.run import ALLOWANCE, root_bound, run
from ignorance_opt.engine.settings import VALUES, Settings, WarmStart, checked_settings
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.formulations.registry import find_formulation, no_file, refuse_oversize
from ignorance_opt.results.result import UNDER_ADDED_ROWS, Result
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.solvers.contract import OutOfTime, Refusal, Solver
from ignorance_opt.util.arrays import Floats, digest_of
from ignorance_opt.util.files import replacing

_SCALED_OPTIMUM = 100.0


class Built:
    """A problem as a Pyomo model that you can inspect, add constraints to, write and solve. `build` makes one.

    Attributes
    ----------
    model : pyomo.ConcreteModel
        The full model, which holds every rule of the class. Constraints added to it are honoured.
    formulation : str
        The name of the formulation.
    scale, noise : float
        A file written with `scaled=True` minimises (objective + noise) * scale.
    """

    model: Any
    formulation: str

    def __init__(self, problem: Problem, evidence: Evidence, cost: Cost, formulation: str | Formulation) -> None:
        from ignorance_opt.solvers.snapshot import Snapshot

        self._instance, self._evidence, self._cost = Instance(problem, evidence, cost), evidence, cost
        chosen = find_formulation(problem, own_object(formulation, Formulation) or formulation)  # type: ignore[type-abstract]
        if reason := contradiction(self._instance):
            raise InputError(f"There is no feasible rule, so no model to build: {reason}")
        refuse_oversize(self._instance, chosen)
        made = chosen.build(self._instance.for_editing())
        self.model, self.formulation, self._codec = made.pyomo, chosen.name, made.codec
        self._chosen, self._made = chosen, made
        self._lazy: list[tuple[Callable[[Any], Any], bool]] = []
        self._snapshot = Snapshot(self.model, self.model.score)
        self._last_read: tuple[Result | None, Floats | None] = None, None
        """What `result` last returned, and the values behind it, which make a better start than its rule does."""

    @property
    def scale(self) -> float:
        """The objective of a file written with `scaled=True` is (objective + noise) times this."""
        return _SCALED_OPTIMUM / self._instance.unit

    @property
    def noise(self) -> float:
        """The weighted mean variance of the evidence, which a scaled file adds to the objective."""
        return self._instance.noise

    def legend(self) -> dict[str, dict[int, str]]:
        """Say what the numbers that index the model's variables stand for.

        Returns
        -------
        dict
            For each kind of index ("split", "state", "term" and so on), a description of each number.
        """
        return self._codec.legend()

    def abstains(self, position: int) -> Any:
        """Express whether the rule abstains on one type, for use in a constraint of your own.

        Parameters
        ----------
        position : int
            The type's position in the evidence, from 0.

        Returns
        -------
        Pyomo expression
            A linear expression that is 1 if the rule abstains on that type, and 0 if not.
        """
        return self._codec.abstains(self.model, integer("position", position, 0, len(self._instance) - 1))

    def add_lazy(self, function: Callable[[Any], Any], fractional: bool = False) -> None:
        """Add constraints that are too many to list, through a function that finds the broken ones.

        Parameters
        ----------
        function : function
            It is called with the model, whose variables hold a candidate solution, and yields linear Pyomo
            inequalities. If the candidate breaks any of your constraints, it must break one of those. It runs in the
            solve's worker process, on a copy of the model, so it cannot change your program's objects.
        fractional : bool
            Whether it is also called at the fractional points of relaxations, to find cuts.

        Examples
        --------
        >>> import ignorance_opt as ig, pyomo.environ as pyo
        >>> built = ig.build(ig.Tree(depth=1, thresholds=3), ig.simulate(types=40), cost=0.0)
        >>> abstains = [built.abstains(i) for i in range(40)]
        >>> built.add_lazy(lambda model: [status <= 0 for status in abstains if pyo.value(status) > 0.5][:1])
        >>> built.solve(solver="scip").abstain_share
        0.0
        """
        if not callable(function):
            raise InputError(f"function must be a function that yields Pyomo inequalities, not {function!r:.60}.")
        self._lazy.append((function, bool(fractional)))

    def _changes(self, deadline: float = math.inf, definitions: bool = False) -> Changes:
        """What the user has changed. The rows that define `abstains` count only with `definitions`."""
        try:
            return self._snapshot.changes(deadline, but=() if definitions else self._codec.definitions(self.model))
        except Refusal as error:
            raise InputError(str(error)) from None

    def _translate(self, changes: Changes, deadline: float, here: bool = False) -> TranslatedModel:
        """Unless it is for use `here`, its lazy functions take along a copy of the model."""
        from ignorance_opt.solvers.row_function import FunctionSeparator

        if list(self._codec.definitions(self.model)):
            changes = self._changes(deadline, definitions=True)
        arrays = self._snapshot.current(changes, deadline)
        separators = [*self._made.separators(), *(FunctionSeparator(self.model, *item, True) for item in self._lazy)]
        for k, separator in enumerate(separators):
            if isinstance(separator, FunctionSeparator) and not here:
                separators[k] = separator.for_a_worker(deadline)
        return TranslatedModel(arrays.changed(separators=tuple(separators)), self._codec, removed=changes.removed)

    def solve(
        self,
        solver: str | Solver = "auto",
        warm_start: WarmStart = "auto",
        time_limit: float | None = 60,
        gap: float = 1e-4,
        threads: int | None = None,
        seed: Seed = 0,
        options: Mapping[str, Any] | None = None,
        verbose: bool = False,
        *,
        memory_limit: float | None = 4,
        reduce: bool = True,
    ) -> Result:
        """Solve the model as it now stands, and leave the solution in its variables.

        Parameters
        ----------
        solver, warm_start, time_limit, gap, threads, seed, options, verbose, memory_limit, reduce
            As for `ignorance_opt.solve`, except that the solver must be a MIP solver or "auto", and that `warm_start`
            may also be "values": whatever the model's variables hold. The solver fills in those that have no value.

        Returns
        -------
        Result
            The best rule that meets every constraint of the model, with its bound.
        """
        began = time.monotonic()
        point = self._last_read[1] if warm_start is self._last_read[0] else None
        from_values = point is not None or (isinstance(warm_start, str) and warm_start == VALUES)
        settings = checked_settings(
            solver, self._chosen, None if from_values else warm_start, time_limit, gap, threads, seed, options, verbose,
            memory_limit, reduce,
        )  # fmt: skip
        try:
            changes = self._changes(began + settings.time_limit + 2 * ALLOWANCE)
        except (OutOfTime, KeyboardInterrupt) as stop:
            return self._finished(run(self._instance, settings, began, functools.partial(_stopped, stop)), None)
        carried = self._carried(changes, settings.reduce and not from_values)
        if carried is not None:
            ledger = self._run_carried(carried, settings, began, warm_start if from_values else None)
        elif from_values:
            settings = dataclasses.replace(settings, warm_start=VALUES)
            ledger = run(self._instance, settings, began, functools.partial(self._with_values, point, changes))
        else:
            ledger = run(self._instance, settings, began, functools.partial(self._translate, changes))
        ledger.warnings += caveats_of_a_solve(changes, self._codec, ledger.route.mip, carried)
        return self._finished(ledger, changes, carried)

    def _run_carried(self, carried: Instance[Any], settings: Settings, began: float, values: WarmStart) -> Ledger:
        """The models are made anew, so a start from `values` must be turned into a rule."""
        try:
            if values is not None:
                start = values if isinstance(values, Result) else self.result()
                settings = dataclasses.replace(settings, warm_start=start.rule)
        except InputError as error:
            ledger = run(carried, settings, began)
            ledger.settings = dataclasses.replace(settings, warm_start=VALUES)
            ledger.start = {"source": "user", "note": f"dropped: {error}"}
            return ledger
        return run(carried, settings, began, plain=self._instance)

    def _carried(self, changes: Changes, reduce: bool = False) -> Instance[Any] | None:
        chosen, instance = self._chosen, self._instance
        if not chosen.carries_rows(instance) or (not reduce and chosen.open_to_rows is None):
            return None
        return carried_instance(chosen, instance, None if self._lazy else changes, self._codec.status_index(), reduce)

    def _with_values(self, point: Floats | None, changes: Changes, deadline: float) -> TranslatedModel:
        model = self._translate(changes, deadline)
        if point is not None:  # Variables may have been added since.
            point = np.append(point, np.full(len(model.arrays), np.nan))[: len(model.arrays)]
        elif all(var.value is None or var.fixed for var in self._snapshot.columns()):
            raise InputError('warm_start="values" needs values, but none of the model\'s variables has one.')
        return dataclasses.replace(model, values=self._snapshot.held(model.arrays) if point is None else point)

    def _finished(self, ledger: Ledger, changes: Changes | None, carried: Instance[Any] | None = None) -> Result:
        ledger.scope += UNDER_ADDED_ROWS
        result = ledger.result(self._evidence, self._cost, self._digests(changes, carried))
        if ledger.x is not None:
            self._snapshot.load(ledger.x.tolist())
        elif result.rule is not None:
            self._show(result.rule)
        for message in ledger.warnings:
            warn(message)
        return result

    def _digests(self, changes: Changes | None, carried: Instance[Any] | None) -> list[str | None]:
        """That of the model as it stands, then that of its problem. Lazy rows leave it without one."""
        plain = self._instance.digest()
        if changes is None or self._lazy:
            return [None, plain]
        if carried is not None:  # The model's own columns may grow to hold the rule.
            return [carried.digest(), plain]
        added = changes.restrictions()
        return [digest_of(plain, self.formulation, changes.removed, *added), plain] if added else [plain]

    def _show(self, rule: Rule) -> None:
        """Put a rule that was found on another model in this one's variables."""
        from ignorance_opt.solvers.snapshot import Snapshot

        if self._codec.encode(rule) is None:
            later = self._snapshot.later_ids() - set(map(id, self._codec.definitions(self.model)))
            self._codec.admit(self.model, rule)
            self._snapshot = Snapshot(self.model, self.model.score, later)
        x = self._snapshot.arrays.pack(self._codec.encode(rule) or {}).tolist()
        self._snapshot.load([None if math.isnan(value) else value for value in x])

    def result(self, solution: str | os.PathLike[str] | None = None, tolerance: float = 1e-5) -> Result:
        """Check a solution that was found elsewhere, and turn it into a result.

        Parameters
        ----------
        solution : str, path or None
            A file that HiGHS, SCIP, Gurobi, CPLEX or CBC wrote for a file from `write`, scaled or not. Its values are
            left in the model's variables. With None, the solution is whatever those variables hold.
        tolerance : float
            By how much a value may miss a bound, an integer or a row. The default is the loosest of those solvers'.

        Returns
        -------
        Result
            The solution's rule with its recomputed objective. No proof was seen, so the status is `feasible` whatever
            a file says, unless the rule fits perfectly. It can be the `warm_start` of `solve`.

        Raises
        ------
        InputError
            If the solution is infeasible, with the name of the variable or row that it breaks.

        Examples
        --------
        >>> import ignorance_opt as ig, pyomo.environ as pyo
        >>> built = ig.build(ig.Tree(depth=1, thresholds=3), ig.simulate(types=40), cost=0.15)
        >>> _ = pyo.SolverFactory("highs").solve(built.model)
        >>> print(built.result().status, built.solve(warm_start=built.result()).status)
        feasible optimal
        """
        began, tolerance = time.monotonic(), real("tolerance", tolerance, 0.1)
        where = "the model's variables" if solution is None else _path_text(solution)
        before = [var.value for var in self._snapshot.columns()]
        changes = self._changes()
        try:
            model = self._translate(changes, math.inf, here=True)
            x = self._snapshot.held(model.arrays) if solution is None else self._read(solution, model.arrays)
            fault = self._snapshot.fault(model.arrays, x, tolerance)
        except Refusal as error:
            raise InputError(str(error)) from None
        finally:  # Lazy functions are shown the solution in the variables.
            self._snapshot.load(before)
        if fault:
            raise InputError(f"The solution in {where} is not feasible: {fault}.")
        ledger = given_ledger(self._instance, self._chosen, model, x, began)
        if ledger.best is not None and (carried := self._carried(changes)) and violation(carried, ledger.best.rule):
            raise InputError(f"The solution in {where} is not feasible: its rule breaks your rows on built.abstains.")
        result = self._finished(ledger, changes)
        self._last_read = result, x
        return result

    def _read(self, path: str | os.PathLike[str], arrays: ArrayModel) -> Floats:
        from ignorance_opt.solvers.solution_files import read_solution, solution_text

        try:
            return self._snapshot.named(arrays, read_solution(solution_text(Path(path).expanduser())))
        except OSError as error:
            raise InputError(f"Cannot read {os.fspath(path)}: {error.strerror}.") from error
        except Refusal as error:
            raise InputError(f"{os.fspath(path)} is not a solution of this model: {error}.") from None

    def root_bound(self, solver: str | Solver = "auto", time_limit: float | None = 60) -> float:
        """Solve the model with integrality dropped, which measures how strong the formulation is.

        Parameters
        ----------
        solver : str
            The MIP solver that solves the relaxation.
        time_limit : float or None
            Wall seconds for the call.

        Returns
        -------
        float
            The relaxation's optimum in the objective's units; NaN, with a warning, if it was not found.
        """
        settings = checked_settings(solver, self._chosen, None, time_limit, 1e-4, None, 0, None, False, None)
        changes = self._changes()
        if (carried := self._carried(changes)) is not None:
            bound, failure = root_bound(carried, dataclasses.replace(settings, reduce=False))
        else:
            bound, failure = root_bound(self._instance, settings, functools.partial(self._translate, changes))
        if failure:
            warn(f"The relaxation was not solved. {failure}")
        return bound

    def write(self, path: str | os.PathLike[str], scaled: bool = False) -> None:
        """Write the model to a file that any MIP solver can read.

        Parameters
        ----------
        path : str or path
            The file. Its suffix, .lp or .mps, chooses the format.
        scaled : bool
            If true, the file minimises (objective + `noise`) * `scale`, which is of order 100. Solvers report false
            optima for tiny objectives.

        Raises
        ------
        InputError
            If the model has lazy rows, since a file without them would be another model.
        """
        from ignorance_opt.solvers.model_files import write_model

        if self._made.separate is not None:
            raise InputError(no_file(self._instance.problem))
        if self._lazy:
            raise InputError(
                "A file cannot hold the rows of add_lazy, and without them it would be a relaxation of the model. "
                "Add them as ordinary constraints."
            )
        try:
            changes = self._changes()
        except InputError:  # A file may have what a solve refuses, such as another objective.
            if self._chosen.open_to_rows is not None:
                raise
            changes = None
        if changes is not None and self._carried(changes) is not None:
            raise InputError(
                f"{self.formulation} leaves out rules that your rows may need, so a file could have a false optimum. "
                f'Use formulation="{find_formulation(self._instance.problem, "auto").name}".'
            )
        for caveat in caveats_of_a_file(self._instance, self._chosen, self._snapshot.arrays, scaled):
            warn(caveat)
        for caveat in () if changes is None else caveats_of_written_rows(changes, self._codec):
            warn(caveat)
        objective, original = self.model.objective, self.model.objective.expr
        try:
            if scaled:
                objective.expr = _SCALED_OPTIMUM * self.model.score
            with replacing(path) as draft:
                write_model(self.model, draft)
        except Refusal as error:
            raise InputError(str(error)) from None
        finally:
            objective.expr = original


def _stopped(stop: BaseException, deadline: float) -> NoReturn:
    """In place of the translation of a model whose reading was cut short."""
    raise stop


def _path_text(path: object) -> str:
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"solution must be the path of a solver's solution file, not a {type(path).__name__}.")
    return str(os.fspath(path))


def build(
    problem: Problem, evidence: Evidence, cost: Cost = DEFAULT_COST, formulation: str | Formulation = "auto"
) -> Built:
    """Build the full MIP model of a problem, without solving it.

    Parameters
    ----------
    problem : Tree, GMeans, Intervals or SparseLinear
        The class of rules.
    evidence : Evidence
        The effect estimates to fit.
    cost : float, array or FollowUp
        The cost of abstaining.
    formulation : str
        The model's name, "auto" for the class's default, or a formulation of your own.

    Returns
    -------
    Built
        The Pyomo model, with methods to solve and to write it.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> built = ig.build(ig.Tree(depth=1, thresholds=3), ig.simulate(types=40), cost=0.15)
    >>> print(built.formulation, built.solve(solver="highs").status)
    flow optimal
    """
    return Built(problem, evidence, cost, formulation)
