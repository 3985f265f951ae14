"""A formulation as a Pyomo model to inspect, change, write and solve."""

from __future__ import annotations

import dataclasses
import math
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ignorance_opt.core.costs import DEFAULT_COST, Cost
from ignorance_opt.core.errors import InputError, Seed, integer, real, warn
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import contradiction, violation
from ignorance_opt.core.problem import Problem, column_name
from ignorance_opt.covariates.parsing import find_column
from ignorance_opt.engine.caveats import caveats_of_a_file, caveats_of_a_solve, caveats_of_written_rows
from ignorance_opt.engine.diagnosis import Conflict, find_conflict
from ignorance_opt.engine.edited import EditedModel, Edits
from ignorance_opt.engine.events import Facts
from ignorance_opt.engine.given import given_record
from ignorance_opt.engine.own import own_object
from ignorance_opt.engine.record import SolveRecord
from ignorance_opt.engine.relaxation import Relaxation, relax
from ignorance_opt.engine.reporting import result_of, warn_about
from ignorance_opt.engine.routes import check_constraints, choose_route
from ignorance_opt.engine.run import NOT_TRANSLATED, run
from ignorance_opt.engine.settings import VALUES, Settings, WarmStart, checked_settings
from ignorance_opt.engine.starts import ALLOWANCE
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.formulations.registry import find_formulation, no_file, refuse_oversize
from ignorance_opt.results.result import UNDER_ADDED_ROWS, Result
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.contract import OutOfTime, Refusal, Solver, Stop
from ignorance_opt.util.arrays import Floats
from ignorance_opt.util.files import replacing

_SCALED_OPTIMUM = 100.0


class Built:
    """A problem as a Pyomo model that you can inspect, add constraints to, write and solve. `build` makes one.

    Attributes
    ----------
    model : pyomo.ConcreteModel
        The full model. Constraints added to it are honoured, or refused with the reason.
    formulation : str
        The name of the formulation.
    scale, noise : float
        A file written with `scaled=True` minimises (objective + noise) * scale.
    """

    model: Any
    formulation: str

    def __init__(self, problem: Problem, evidence: Evidence, cost: Cost, formulation: str | Formulation) -> None:
        self._instance = Instance(problem, evidence, cost)
        self._evidence = evidence
        self._cost = cost
        chosen = find_formulation(problem, own_object(formulation, Formulation) or formulation)  # type: ignore[type-abstract]
        if reason := contradiction(self._instance):
            raise InputError(f"There is no feasible rule, so no model to build: {reason}")
        check_constraints(self._instance, chosen, f"The {chosen.name} formulation")
        refuse_oversize(self._instance, chosen)
        self._edited = EditedModel(self._instance, chosen)
        self.model = self._edited.pyomo
        self.formulation = chosen.name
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
        return self._edited.codec.legend()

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
        return self._edited.abstains(integer("position", position, 0, len(self._instance) - 1))

    def uses(self, column: str | int) -> Any:
        """Express whether the rule uses one covariate, for use in a constraint of your own.

        The first call for a column adds a block `uses_<position>` to the model, with the variable and its rows.

        Parameters
        ----------
        column : str or int
            The covariate, by name or position.

        Returns
        -------
        Pyomo variable
            A binary that is 1 if a tree splits on the column or a linear rule selects a term in it, and 0 if not.

        Examples
        --------
        >>> import ignorance_opt as ig, pyomo.environ as pyo
        >>> built = ig.build(ig.Tree(depth=2, thresholds=3), ig.simulate(types=60), cost=0.15)
        >>> built.model.one_of = pyo.Constraint(expr=built.uses("assets") + built.uses("loans") == 1)
        >>> len({"assets", "loans"} & set(built.solve().rule.covariates_used))
        1
        """
        return self._edited.uses(find_column(column_name("column", column), self._instance.encoding.names))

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
        self._edited.lazy.append((function, bool(fractional)))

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
            A function or an `extend.Algorithm` of your own may be the `warm_start`, but not the solver.

        Returns
        -------
        Result
            The best rule that meets every constraint of the model, with its bound. If there is none, see `conflict`.
        """
        began = time.monotonic()
        read_result, read_point = self._last_read
        point = read_point if warm_start is read_result else None
        from_values = point is not None or (isinstance(warm_start, str) and warm_start == VALUES)
        settings = checked_settings(
            solver, self._edited.formulation, None if from_values else warm_start, time_limit, gap, threads, seed,
            options, verbose, memory_limit, reduce,
        )  # fmt: skip
        try:
            edits = self._edited.edits(began + settings.time_limit + 2 * ALLOWANCE)
        except (OutOfTime, KeyboardInterrupt) as cause:
            record = SolveRecord(self._instance, settings, choose_route(self._instance, settings), began)
            record.stop(Stop.TIME_LIMIT, NOT_TRANSLATED)
            record.interrupted = isinstance(cause, KeyboardInterrupt)
            return self._finished(record, [None, self._instance.digest()])

        constrained = edits.constrained(settings.reduce and not from_values)
        if constrained is not None and from_values:
            record = self._run_from_rule_of_values(constrained, settings, began, warm_start)
        elif constrained is not None:
            record = run(constrained, settings, began)
        elif from_values:
            edits = dataclasses.replace(edits, from_values=True, point=point)
            record = run(self._instance, dataclasses.replace(settings, warm_start=VALUES), began, edits)
        else:
            record = run(self._instance, settings, began, edits)
        caveats = caveats_of_a_solve(edits.changes, self._edited.codec, record.route.mip, constrained)
        return self._finished(record, edits.digests(constrained), list(caveats))

    def _run_from_rule_of_values(
        self, constrained: Instance[Any], settings: Settings, began: float, values: WarmStart
    ) -> SolveRecord:
        """The models are made anew, so the values must be turned into a rule."""
        try:
            start = values if isinstance(values, Result) else self.result()
        except InputError as error:
            record = run(constrained, settings, began)
            record.settings = dataclasses.replace(settings, warm_start=VALUES)
            record.note(Facts(start={"source": "user", "note": f"dropped: {error}"}))
            return record
        return run(constrained, dataclasses.replace(settings, warm_start=start.rule), began)

    def _finished(self, record: SolveRecord, digests: Sequence[str | None], caveats: Sequence[str] = ()) -> Result:
        """The result, whose solution is left in the model's variables."""
        record.scope += UNDER_ADDED_ROWS
        if record.ended.stop is Stop.INFEASIBLE:
            record.stop(Stop.INFEASIBLE, f"{record.ended.message} built.conflict() names what cannot hold together.")
        result = result_of(record, self._evidence, self._cost, digests, caveats)
        incumbent = record.incumbent
        if incumbent is not None and incumbent.x is not None:
            self._edited.snapshot.load(incumbent.x.tolist())
        elif incumbent is not None:
            self._edited.show(incumbent.rule)
        warn_about(result, self._evidence)
        return result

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
        began = time.monotonic()
        tolerance = real("tolerance", tolerance, 0.1)
        where = "the model's variables" if solution is None else _path_text(solution)
        before = [var.value for var in self._edited.snapshot.columns()]
        edits = self._edited.edits()
        try:
            model = edits.translated(math.inf, here=True)
            x = self._edited.snapshot.held(model.arrays) if solution is None else self._read(solution, model.arrays)
            fault = self._edited.snapshot.fault(model.arrays, x, tolerance)
        except Refusal as error:
            raise InputError(str(error)) from None
        finally:  # Lazy functions are shown the solution in the variables.
            self._edited.snapshot.load(before)
        if fault:
            raise InputError(f"The solution in {where} is not feasible: {fault}.")
        record = given_record(self._instance, self._edited.formulation, model, x, began)
        constrained = edits.constrained()
        if record.incumbent is not None and constrained is not None and violation(constrained, record.incumbent.rule):
            raise InputError(f"The solution in {where} is not feasible: its rule breaks your rows on built.abstains.")
        result = self._finished(record, edits.digests(None))
        self._last_read = result, x
        return result

    def _read(self, path: str | os.PathLike[str], arrays: ArrayModel) -> Floats:
        from ignorance_opt.solvers.solution_files import read_solution, solution_text

        try:
            return self._edited.snapshot.named(arrays, read_solution(solution_text(Path(path).expanduser())))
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
        return self._relaxation(solver, time_limit, [], duals=False).bound

    def relaxation(
        self,
        solver: str | Solver = "auto",
        time_limit: float | None = 60,
        *,
        without: str | Iterable[str] | None = None,
    ) -> Relaxation:
        """Solve the model as it now stands with integrality dropped, and look inside. The model is not changed.

        Parameters
        ----------
        solver : str
            The MIP solver that finds the bound and the point. HiGHS finds the duals, whichever it is.
        time_limit : float or None
            Wall seconds for the call.
        without : str, list of str or None
            Families of constraints or lazy functions to leave out, by name. The fall in the bound is their worth.

        Returns
        -------
        Relaxation
            The bound, which is that of `root_bound`; the point; and the slacks and duals by row and by family.
            If it was not solved, its `status` and a warning say so.

        Examples
        --------
        >>> import ignorance_opt as ig
        >>> built = ig.build(ig.Tree(depth=2, thresholds=3, max_groups=1), ig.simulate(types=60), cost=0.5)
        >>> relaxed = built.relaxation()
        >>> print(relaxed.families.loc["group_limit", "binding"], relaxed.rows.loc["group_limit", "dual"] < 0)
        1 True
        >>> built.relaxation(without="group_limit").bound < relaxed.bound
        True
        """
        return self._relaxation(solver, time_limit, _names(without), duals=True)

    def _relaxation(
        self, solver: str | Solver, time_limit: float | None, without: list[str], duals: bool
    ) -> Relaxation:
        began = time.monotonic()
        relaxation = relax(self._edited, self._solver_alone(solver, time_limit), began, without, duals)
        if math.isnan(relaxation.bound):
            warn(relaxation.message)
        return relaxation

    def conflict(self, solver: str | Solver = "auto", time_limit: float | None = 60) -> Conflict:
        """Find which of your changes to the model and of the problem's limits cannot hold together.

        Parameters
        ----------
        solver : str
            The MIP solver that decides whether a set of them can hold.
        time_limit : float or None
            Wall seconds for the call. If they run out, the set that was reached is returned as not proven minimal.

        Returns
        -------
        Conflict
            Rows, bounds, lazy functions and limits that leave no integer solution, even with all the others dropped,
            and of which none can be spared. There may be other such sets. If the model is feasible, it says so.

        Examples
        --------
        >>> import ignorance_opt as ig, pyomo.environ as pyo
        >>> built = ig.build(ig.Tree(depth=1, thresholds=3, max_abstain_share=0), ig.simulate(types=40), cost=0.15)
        >>> built.model.doubtful = pyo.Constraint([7], rule=lambda _, i: built.abstains(i) == 1)
        >>> built.conflict().members
        ('doubtful[7]', 'max_abstain_share=0.0')
        """
        began = time.monotonic()
        return find_conflict(self._edited, self._evidence, self._solver_alone(solver, time_limit), began)

    def _solver_alone(self, solver: str | Solver, time_limit: float | None) -> Settings:
        formulation = self._edited.formulation
        settings = checked_settings(solver, formulation, None, time_limit, 1e-4, None, 0, None, False, None, False)
        if settings.mip is None and settings.solver != "auto":
            raise InputError(f'{settings.solver!r} solves no MIP model. Use a MIP solver, such as solver="scip".')
        return settings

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

        if self._edited.built.separate is not None:
            raise InputError(no_file(self._instance.problem))
        if self._edited.lazy:
            raise InputError(
                "A file cannot hold the rows of add_lazy, and without them it would be a relaxation of the model. "
                "Add them as ordinary constraints."
            )
        try:
            edits: Edits | None = self._edited.edits()
        except InputError:  # A file may have what a solve refuses, such as another objective.
            if self._edited.unpruned is not None:
                raise
            edits = None
        if edits is not None and edits.constrained() is not None:
            raise InputError(
                f"{self.formulation} leaves out rules that your rows may need, so a file could have a false optimum. "
                f'Use formulation="{find_formulation(self._instance.problem, "auto").name}".'
            )
        for caveat in caveats_of_a_file(self._instance, self._edited.formulation, self._edited.snapshot.arrays, scaled):
            warn(caveat)
        for caveat in () if edits is None else caveats_of_written_rows(edits.changes, self._edited.codec):
            warn(caveat)
        objective = self.model.objective
        original = objective.expr
        try:
            if scaled:
                objective.expr = _SCALED_OPTIMUM * self.model.score
            with replacing(path) as draft:
                write_model(self.model, draft)
        except Refusal as error:
            raise InputError(str(error)) from None
        finally:
            objective.expr = original


def _names(given: object) -> list[str]:
    """A Pyomo component stands for its name."""
    if isinstance(given, Iterable) and not (isinstance(given, str) or hasattr(given, "ctype")):
        return [str(name) for name in given]
    return [] if given is None else [str(given)]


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
