"""A formulation as a Pyomo model to inspect, change, write and solve."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping
from typing import Any

from ignorance_opt.core.costs import DEFAULT_COST, Cost
from ignorance_opt.core.errors import InputError, warn, whole
from ignorance_opt.core.evidence import Evidence
from ignorance_opt.core.files import replacing
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import contradiction
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.result import Result
from ignorance_opt.engine.models import TranslatedModel
from ignorance_opt.engine.own import own_object
from ignorance_opt.engine.run import root_bound, run
from ignorance_opt.engine.settings import WarmStart, checked_settings
from ignorance_opt.engine.starts import quick_start
from ignorance_opt.engine.trust import least_credible
from ignorance_opt.formulations.limits import refuse_oversize
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.formulations.registry import find_formulation
from ignorance_opt.solvers.contract import Refusal, Solver

_SCALED_OPTIMUM, _USUAL_TOLERANCE = 100.0, 1e-5


class Built:
    """A problem as a Pyomo model that you can inspect, add constraints to, write and solve. `build` makes one.

    Attributes
    ----------
    model : pyomo.ConcreteModel
        The full model, which holds every rule of the class. Constraints added to it are honoured.
    formulation : str
        The name of the formulation.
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
        made = chosen.build(self._instance)
        self.model, self.formulation, self._codec = made.pyomo, chosen.name, made.codec
        self._chosen = chosen
        self._snapshot = Snapshot(self.model, self.model.score)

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
        return self._codec.abstains(self.model, whole("position", position, 0, len(self._instance) - 1))

    def _translate(self, deadline: float) -> TranslatedModel:
        arrays, intact = self._snapshot.current(deadline)
        return TranslatedModel(arrays, self._codec, intact=intact)

    def solve(
        self,
        solver: str | Solver = "auto",
        warm_start: WarmStart = "auto",
        time_limit: float | None = 60,
        gap: float = 1e-4,
        threads: int | None = None,
        seed: int = 0,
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
            As for `ignorance_opt.solve`, except that the solver must be a MIP solver or "auto".

        Returns
        -------
        Result
            The best rule that meets every constraint of the model, with its bound.
        """
        began = time.monotonic()
        settings = checked_settings(
            solver, self._chosen, warm_start, time_limit, gap, threads, seed, options, verbose, memory_limit, reduce
        )
        ledger = run(self._instance, settings, began, self._translate)
        ledger.scope += ", under any constraints added to the model"
        result = ledger.result(self._evidence, self._cost)
        if ledger.x is not None:
            self._snapshot.load(ledger.x)
        for message in ledger.warnings:
            warn(message)
        return result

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
        bound, failure = root_bound(self._instance, settings, self._translate)
        if failure:
            warn(f"The relaxation was not solved. {failure}")
        return bound

    def _cautions(self, scaled: bool) -> list[str]:
        """Why a solver at its default settings may read a wrong optimum from the model's file."""
        instance, cautions = self._instance, []
        if not scaled and not 1e-3 < instance.unit < 1e9:
            cautions.append(
                f"The objective is of order {instance.unit:.0e}, at which solvers report false optima. "
                "Write the file with scaled=True (--scaled)."
            )
        if (needed := self._chosen.tolerance_needed(instance)) < _USUAL_TOLERANCE:
            cautions.append(
                f"Solve this file with an integrality tolerance of {10 ** math.floor(math.log10(needed)):.0e} or less "
                "(Gurobi's IntFeasTol, HiGHS's mip_feasibility_tolerance, SCIP's numerics/feastol). At a default "
                "tolerance its big-Ms can swallow the margin, and give an optimum that no rule attains."
            )
        if 0 < instance.score(quick_start(instance, time.monotonic() + 1)[0]) < least_credible(self._snapshot.arrays):
            cautions.append(
                "The effects span so many orders of magnitude that solvers may misjudge this file's optimum."
            )
        return cautions

    def write(self, path: str | os.PathLike[str], scaled: bool = False) -> None:
        """Write the model to a file that any MIP solver can read.

        Parameters
        ----------
        path : str or path
            The file. Its suffix, .lp or .mps, chooses the format.
        scaled : bool
            If true, the file minimises (objective + `noise`) * `scale`, which is of order 100. Solvers report false
            optima for tiny objectives.
        """
        from ignorance_opt.solvers.files import write_model

        for caution in self._cautions(scaled):
            warn(caution)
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


def build(
    problem: Problem, evidence: Evidence, cost: Cost = DEFAULT_COST, formulation: str | Formulation = "auto"
) -> Built:
    """Build the full MIP model of a problem, without solving it.

    Parameters
    ----------
    problem : Tree, GMeans or SparseLinear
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
