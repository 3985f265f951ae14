"""Checking a formulation, a solver or an algorithm against enumeration, on small seeded instances."""

from __future__ import annotations

import functools
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.core.costs import Cost, FollowUp
from ignorance_opt.core.errors import (
    DataWarning,
    InputError,
    UnsupportedError,
    choice,
    counted,
    integer,
    listing,
    unknown,
)
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import violation
from ignorance_opt.core.problem import MODEL_CLASSES, Problem, short_name
from ignorance_opt.core.rule import Rule
from ignorance_opt.data.simulate import simulate
from ignorance_opt.engine.algorithms import Algorithm, OwnAlgorithm, models_for, own_algorithm
from ignorance_opt.engine.own import own_object
from ignorance_opt.engine.routes import check_pairing
from ignorance_opt.engine.settings import mip_solver
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.extend.cuts import cut_faults
from ignorance_opt.formulations.model import Codec, Formulation
from ignorance_opt.formulations.registry import find_formulation
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.results.result import Result, Status
from ignorance_opt.solve import solve
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.solvers.contract import Refusal, Solver
from ignorance_opt.solvers.registry import SOLVERS
from ignorance_opt.tree.problem import Tree

_TYPES = 7
_MORE_TYPES = 30
"""A heuristic seldom misses the optimum of fewer, and so a false proof would pass."""
_RULES_TRIED = 40
_COSTS: tuple[Cost, ...] = (0.3, FollowUp(1), math.inf, 0.0)
_SELDOM_SOLVED_AT_THE_ROOT: dict[str, tuple[Problem, dict[str, Any]]] = {
    "bigm": (SparseLinear(1, min_size=1), {"shape": "halfspace", "types": 12, "terms": 1}),
    "flow-full": (Tree(2, 3, max_groups=3, max_abstain_share=0.15), {"types": 30}),
}
"""For each formulation a problem, and arguments of `simulate`. They are small enough for any free licence."""


@dataclass(frozen=True, repr=False)
class Conformance:
    """What a check found. It is true if some case was tried and nothing failed.

    Attributes
    ----------
    cases : int
        How many instances were tried.
    failures : tuple of str
        Each thing that went wrong, with its problem and seed.
    skipped : tuple of str
        Each problem that the solver or algorithm refused, with the seeds and its reason. They are not among `cases`.
    """

    cases: int
    failures: tuple[str, ...]
    skipped: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.cases > 0 and not self.failures

    def __repr__(self) -> str:
        head = f"{counted(len(self.failures), 'failure')} in {counted(self.cases, 'case')}."
        return "\n".join([head, *self.failures, *(f"Skipped {case}" for case in self.skipped)])


Case = tuple[str, Callable[[int], Iterable[str]]]
"""A name, and what goes wrong at a seed."""


def _conformance(cases: Iterable[Case], seeds: int, skips: bool = True) -> Conformance:
    tried = 0
    failures: list[str] = []
    refused: dict[tuple[str, str], list[int]] = {}
    for (name, faults), seed in itertools.product(cases, range(integer("seeds", seeds, 1))):
        before = len(failures)
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):  # The evidence is not the user's.
                failures.extend(f"{name}, seed {seed}: {fault}." for fault in faults(seed))
        except UnsupportedError as error:
            if not skips:
                raise
            if len(failures) == before:
                refused.setdefault((name, str(error)), []).append(seed)
                continue
        tried += 1
    skipped = (f"{name}, seed{'s' * (len(at) > 1)} {listing(at)}: {reason}" for (name, reason), at in refused.items())
    return Conformance(tried, tuple(failures), tuple(skipped))


def _problems_of(model: str) -> Sequence[Problem]:
    return MODEL_CLASSES[choice("model", model, list(MODEL_CLASSES))].search_part.checks()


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
        problems = _problems_of(wanted.model)
    return _conformance(_proof_cases(wanted, solver, problems, time_limit), seeds, skips=False)


def _proof_cases(
    formulation: Formulation | str, solver: Solver | str, problems: Sequence[Problem], limit: float
) -> Iterator[Case]:
    for problem in problems:
        found = find_formulation(problem, formulation)
        yield short_name(problem), functools.partial(_faults, found, solver, problem, limit)


def check_solver(solver: Solver | str, seeds: int = 2, time_limit: float = 60) -> Conformance:
    """Check that a solver proves known optima, and that it claims no more than it has shown when it stops early.

    It must prove the optimum on each class's default formulation. It is then stopped at a wide `gap`, and by each set
    of options in its `early_stops`. Its bound must hold there, and the stop must not pass for an error. A case is
    skipped if the solver does not declare its kind of model, or raises `Refusal`.

    Parameters
    ----------
    solver : Solver or str
        Yours, or a name such as "pyomo:cbc".
    seeds, time_limit
        As for `check_formulation`.

    Returns
    -------
    Conformance
        True if all is well; print it to see the failures and the cases that were skipped.

    Examples
    --------
    >>> from ignorance_opt.extend import check_solver
    >>> bool(check_solver("highs", seeds=1))
    True
    """
    if own_algorithm(solver) is not None:
        raise InputError("That is an algorithm, and no MIP solver. Use check_algorithm.")
    if (mip := mip_solver(solver)) is None:
        raise unknown("MIP solver", solver, SOLVERS)
    problems = [problem for model in MODEL_CLASSES for problem in _problems_of(model)]
    stops: list[dict[str, Any]] = [{"gap": 0.6}, *({"options": options} for options in mip.early_stops)]
    early = [
        (f"Stopped by {stop} on {formulation}", functools.partial(_stop_faults, mip, formulation, stop, time_limit))
        for stop, formulation in itertools.product(stops, _SELDOM_SOLVED_AT_THE_ROOT)
    ]
    return _conformance([*_proof_cases("auto", mip, problems, time_limit), *early], seeds)


def check_algorithm(
    algorithm: OwnAlgorithm | str,
    problems: str | Sequence[Problem] | None = None,
    seeds: int = 4,
    time_limit: float = 3,
    exact: bool = False,
) -> Conformance:
    """Check that an algorithm gives rules of the class, and that no bound which it claims is above the optimum.

    On seven types the optimum comes from enumeration, and on thirty from the library's search. An algorithm that ends
    before the time limit must also give the same objective when it is run again with the same seed. A case is skipped
    if it is `unsuited`, or raises `Refusal`.

    Parameters
    ----------
    algorithm : function, Algorithm or str
        Yours, or its name as `module:object`.
    problems : str, list of problems or None
        Problems for seven types in two columns; or "tree", "intervals", "gmeans" or "linear", for a few that use every
        setting of that class. By default, those of the algorithm's `models`.
    seeds
        As for `check_formulation`.
    time_limit : float
        Seconds per run.
    exact : bool
        Whether its rule must be optimal too.

    Returns
    -------
    Conformance
        True if all is well; print it to see the failures and the cases that were skipped.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> from ignorance_opt.extend import Grid, check_algorithm
    >>> check_algorithm(lambda instance: Grid(instance).rule(True), [ig.Tree(1, min_size=2)], seeds=1)
    0 failures in 2 cases.
    """
    if (own := own_algorithm(algorithm)) is None:
        raise InputError(f"algorithm must be a function or an ignorance_opt.extend.Algorithm, not {algorithm!r:.60}.")
    if problems is None and not models_for(own):
        raise InputError(f'Say what {own.name} is for, as in check_algorithm({own.name}, "tree").')
    if problems is None or isinstance(problems, str):
        problems = [
            problem for model in ([problems] if problems else models_for(own)) for problem in _problems_of(model)
        ]
    cases = [
        (
            f"{short_name(problem)} on {types} types",
            functools.partial(_algorithm_faults, own, problem, types, time_limit, exact),
        )
        for problem, types in itertools.product(problems, (_TYPES, _MORE_TYPES))
    ]
    return _conformance(cases, seeds)


def _algorithm_faults(
    algorithm: Algorithm, problem: Problem, types: int, limit: float, exact: bool, seed: int
) -> Iterator[str]:
    evidence, cost = _evidence(seed, types), _COSTS[seed % len(_COSTS)]
    settings: dict[str, Any] = {"time_limit": limit, "gap": 1e-7, "threads": 1, "seed": seed}
    result = solve(problem, evidence, cost, algorithm, reduce=False, **settings)
    if result.rule is None and result.status is Status.TIME_LIMIT:  # The time may have gone into loading code.
        result = solve(problem, evidence, cost, algorithm, reduce=False, **settings)
    finished = result.stats.seconds["total"] < limit
    best = math.inf
    if types == _TYPES:
        instance = Instance(problem, evidence, cost)
        best = min(map(instance.objective, _ranked_rules(instance)[:1]), default=math.inf)
    elif result.stats.solver_bound is not None or (exact and finished):
        best = solve(problem, evidence, cost, gap=1e-7, threads=1).objective

    if result.status is Status.SOLVER_ERROR:
        yield result.message.rstrip(".")
    elif _above(result.bound, best, result):
        yield f"the bound {result.bound:.6g} is above a rule's objective, {best:.6g}, so the proof is false"
    elif result.rule is None and types == _TYPES and math.isfinite(best):
        yield f"it gave no rule within time_limit={limit:g} s"
    elif exact and (finished or types == _TYPES) and _above(result.objective, best, result):
        yield f"its objective {result.objective:.6g} is not optimal, as a rule has {best:.6g}"
    elif finished:
        again = solve(problem, evidence, cost, algorithm, reduce=False, **settings)
        if again.stats.seconds["total"] < limit and again.objective != result.objective:
            yield f"one seed gave the objectives {result.objective:.6g} and {again.objective:.6g}"


def _stop_faults(solver: Solver, formulation: str, stop: dict[str, Any], limit: float, seed: int) -> Iterator[str]:
    problem, arguments = _SELDOM_SOLVED_AT_THE_ROOT[formulation]
    evidence = simulate(covariates=2, seed=seed, **arguments)
    result = solve(problem, evidence, 0.15, solver, formulation, None, limit, threads=1, reduce=False, **stop)
    optimum = solve(problem, evidence, 0.15, time_limit=None, gap=1e-7, threads=1).objective
    if _above(result.bound, optimum, result):
        yield f"the bound {result.bound:.6g} is above the optimum {optimum:.6g}"
    elif result.status is not Status.OPTIMAL and not (result.status is Status.FEASIBLE and result.message):
        yield f"the status is {result.status}. {result.message}".rstrip(". ")


def _above(value: float, optimum: float, result: Result) -> bool:
    return value > optimum + 1e-6 * (optimum + result.noise) + 1e-12


def _ranked_rules(instance: Instance[Any]) -> list[Rule]:
    """Every rule of the class, the best first."""
    rules = instance.model_class.search_part.every_rule(instance)
    return sorted((rule for rule in rules if violation(instance, rule) is None), key=instance.score)


def _evidence(seed: int, types: int = _TYPES) -> Evidence:
    rng, shape = np.random.default_rng(seed), (types, 1 + seed % 2)
    x = rng.integers(3, size=(types, 2)) if seed % 3 == 1 else rng.random((types, 2)).round(2)
    effect = (x[:, :1] > np.median(x[:, 0])) + 0.4 * rng.normal(size=shape)
    effect[seed % types] += 12 * (-1) ** (seed // 2)  # It takes a large big-M to switch this one off.
    return Evidence(x, effect, rng.uniform(0.02, 0.1, shape), rng.integers(1, 9, types), np.arange(types) % 3)


def _faults(formulation: Formulation, solver: Solver | str, problem: Problem, limit: float, seed: int) -> Iterator[str]:
    evidence, cost = _evidence(seed), _COSTS[seed % len(_COSTS)]
    instance = Instance(problem, evidence, cost)
    if isinstance(solver, Solver):  # At once, as the rest takes a while.
        check_pairing(instance, solver, formulation)
    rules = _ranked_rules(instance)
    model = formulation.build(instance)
    arrays = model.arrays()
    try:
        yield from itertools.islice(_encoding_faults(model.codec, arrays, instance, rules[:_RULES_TRIED]), 1)
        yield from itertools.islice(cut_faults(model.codec, arrays, instance, rules, limit), 1)
    except Refusal as error:
        raise InputError(str(error)) from None
    optimum = instance.objective(rules[0])
    for reduce in (False, True)[: 1 + formulation.reduces(instance)]:
        result = solve(problem, evidence, cost, solver, formulation, None, limit, threads=1, reduce=reduce)
        if _above(result.bound, optimum, result):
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
