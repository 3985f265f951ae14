"""Checking a formulation or a solver against enumeration, on small seeded instances."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.core.costs import Cost, FollowUp
from ignorance_opt.core.errors import DataWarning, InputError, choice, counted, integer, listing, unknown
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.core.problem import MODEL_CLASSES, Problem, short_name
from ignorance_opt.core.rule import Rule
from ignorance_opt.data.simulate import simulate
from ignorance_opt.engine.own import own_object
from ignorance_opt.engine.settings import mip_solver
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.extend.cuts import cut_faults
from ignorance_opt.formulations.model import Codec, Formulation
from ignorance_opt.formulations.registry import find_formulation
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.results.result import Status
from ignorance_opt.solve import solve
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.contract import Refusal, Solver
from ignorance_opt.solvers.registry import SOLVERS
from ignorance_opt.tree.problem import Tree

_TYPES, _RULES_TRIED = 7, 40
_COSTS: tuple[Cost, ...] = (0.3, FollowUp(1), math.inf, 0.0)


@dataclass(frozen=True, repr=False)
class Conformance:
    """What a check found. It is true if nothing failed.

    Attributes
    ----------
    cases : int
        How many instances were tried.
    failures : tuple of str
        Each thing that went wrong, with its problem and seed.
    """

    cases: int
    failures: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.cases > 0 and not self.failures

    def __repr__(self) -> str:
        return "\n".join(
            [f"{counted(len(self.failures), 'failure')} in {counted(self.cases, 'case')}.", *self.failures]
        )


def check_formulation(
    formulation: Formulation | str,
    solver: Solver | str = "auto",
    problems: Sequence[Problem] | None = None,
    seeds: int = 4,
    time_limit: float = 60,
) -> Conformance:
    """Check that a formulation holds the best rules of its class, and no point that beats them all.

    On each instance the rules are enumerated. The best ones must encode to feasible points that have their score and
    decode to the same predictions. No lazy row or cut may remove any of them. Then the solver, alone and with no start,
    must reach and prove the optimum.

    Parameters
    ----------
    formulation : Formulation or str
        Yours; or the name of a built-in one, in which case `problems` is needed.
    solver : Solver or str
        The solver to run it on.
    problems : list of problems or None
        Problems for seven types in two columns. By default, a few that use every setting of the class.
    seeds : int
        How many instances each problem gets. They have ties, weights, a far-off effect, and up to two outcomes.
    time_limit : float
        Seconds per solve.

    Returns
    -------
    Conformance
        True if all is well; print it to see the failures.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> from ignorance_opt.extend import check_formulation
    >>> check_formulation("flow", problems=[ig.Tree(1, min_size=2)], seeds=2)
    0 failures in 2 cases.
    """
    wanted = own_object(formulation, Formulation) or formulation  # type: ignore[type-abstract]
    if problems is None:
        if isinstance(wanted, str):
            raise InputError("To check a built-in formulation, give the problems to check it on.")
        problems = MODEL_CLASSES[choice("model", wanted.model, list(MODEL_CLASSES))].search_part.checks()
    cases = list(itertools.product(problems, range(integer("seeds", seeds, 1))))
    failures = [
        f"{short_name(problem)}, seed {seed}: {fault}."
        for problem, seed in cases
        for fault in _faults(find_formulation(problem, wanted), solver, problem, seed, time_limit)
    ]
    return Conformance(len(cases), tuple(failures))


def check_solver(solver: Solver | str, seeds: int = 2, time_limit: float = 60) -> Conformance:
    """Check that a solver proves known optima, and that it claims no more than it has shown when it stops early.

    It must prove the optimum on each class's default formulation that it can take. It is then stopped at a wide `gap`,
    and by each set of options in its `early_stops`. Its bound must hold there, and the stop must not pass for an error.

    Parameters
    ----------
    solver : Solver or str
        Yours, or a name such as "pyomo:cbc".
    seeds, time_limit
        As for `check_formulation`.

    Returns
    -------
    Conformance
        True if all is well; print it to see the failures.

    Examples
    --------
    >>> from ignorance_opt.extend import check_solver
    >>> bool(check_solver("highs", seeds=1))
    True
    """
    if (mip := mip_solver(solver)) is None:
        raise unknown("MIP solver", solver, SOLVERS)
    problems = [problem for known in MODEL_CLASSES.values() for problem in known.search_part.checks()]
    problems = [problem for problem in problems if mip.can_solve(find_formulation(problem, "auto").needs_for(problem))]
    proofs = check_formulation("auto", mip, problems, seeds, time_limit)
    stops: list[dict[str, Any]] = [{"gap": 0.6}, *({"options": options} for options in mip.early_stops)]
    cases = list(itertools.product(stops, range(seeds)))
    failures = [
        f"Stopped by {stop}, seed {seed}: {fault}."
        for stop, seed in cases
        for fault in _stop_faults(mip, stop, seed, time_limit)
    ]
    return Conformance(proofs.cases + len(cases), (*proofs.failures, *failures))


def _stop_faults(solver: Solver, stop: dict[str, Any], seed: int, limit: float) -> Iterator[str]:
    """On two models that are seldom finished at the root, and are small enough for any free licence."""
    cases = (
        ("bigm", SparseLinear(1, min_size=1), simulate("halfspace", types=12, covariates=2, terms=1, seed=seed)),
        ("flow-full", Tree(2, 3, max_groups=3, max_abstain_share=0.15), simulate(types=30, covariates=2, seed=seed)),
    )
    for formulation, problem, evidence in cases:
        best = solve(problem, evidence, 0.15, time_limit=None, gap=1e-7, threads=1)
        result = solve(problem, evidence, 0.15, solver, formulation, None, limit, threads=1, reduce=False, **stop)
        if result.bound > best.objective + 1e-6 * (best.objective + best.noise):
            yield f"on {formulation}, the bound {result.bound:.6g} is above the optimum {best.objective:.6g}"
        elif result.status is not Status.OPTIMAL and not (result.status is Status.FEASIBLE and result.message):
            yield f"on {formulation}, the status is {result.status}. {result.message}".rstrip(". ")


def _evidence(seed: int) -> Evidence:
    rng, shape = np.random.default_rng(seed), (_TYPES, 1 + seed % 2)
    x = rng.integers(3, size=(_TYPES, 2)) if seed % 3 == 1 else rng.random((_TYPES, 2)).round(2)
    effect = (x[:, :1] > np.median(x[:, 0])) + 0.4 * rng.normal(size=shape)
    effect[seed % _TYPES] += 12 * (-1) ** (seed // 2)  # It takes a large big-M to switch this one off.
    return Evidence(x, effect, rng.uniform(0.02, 0.1, shape), rng.integers(1, 9, _TYPES), np.arange(_TYPES) % 3)


def _faults(formulation: Formulation, solver: Solver | str, problem: Problem, seed: int, limit: float) -> Iterator[str]:
    evidence, cost = _evidence(seed), _COSTS[seed % len(_COSTS)]
    instance = Instance(problem, evidence, cost)
    rules = [rule for rule in problem.model_class.search_part.every_rule(instance) if violation(instance, rule) is None]
    rules.sort(key=instance.score)
    model = formulation.build(instance)
    arrays = model.arrays()
    try:
        yield from itertools.islice(_encoding_faults(model.codec, arrays, instance, rules[:_RULES_TRIED]), 1)
        yield from itertools.islice(cut_faults(model.codec, arrays, instance, rules, limit), 1)
    except Refusal as error:
        raise InputError(str(error)) from None
    optimum = instance.objective(rules[0])
    slack = 1e-6 * (optimum + instance.noise) + 1e-12
    for reduce in (False, True)[: 1 + formulation.reduces(instance)]:
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # The evidence is not the user's.
            result = solve(problem, evidence, cost, solver, formulation, None, limit, threads=1, reduce=reduce)
        if result.bound > optimum + slack:
            yield f"the bound {result.bound:.6g} is above the optimum {optimum:.6g}, so the proof is false"
        elif result.status is not Status.OPTIMAL:
            yield f"the optimum {optimum:.6g} was not proven (status {result.status}). {result.message}".rstrip(". ")


def _encoding_faults(codec: Codec, arrays: ArrayModel, instance: Instance[Any], rules: Sequence[Rule]) -> Iterator[str]:
    for rule in rules:
        values, score = codec.encode(rule), instance.score(rule)
        if values is None:  # Such a start is not sent; whether the model holds the best rule shows in the solve.
            continue
        x, words = arrays.pack(values), f"the rule with regions {rule.conditions()}"
        if np.isnan(x).any():
            yield f"encode gives no value for {listing(set(arrays.variables) - set(values))}"
        elif broken := arrays.violation(x):
            yield f"{words} is in the class but breaks {broken}"
        elif not math.isclose(arrays.objective(x), score, rel_tol=1e-6, abs_tol=1e-9):
            yield f"{words} scores {score:.6g}, but {arrays.objective(x):.6g} in the model"
        elif instance.score(codec.decode(arrays.unpack(x), refit=True)) > score * (1 + 1e-6) + 1e-9:
            yield f"{words} decodes to a worse one"
