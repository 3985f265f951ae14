"""From evidence to a conclusion, which may be that there is nothing to find."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis.baselines import compared
from ignorance_opt.analysis.candidates import default_trees, growing_trees
from ignorance_opt.analysis.conclusion import Analysis
from ignorance_opt.analysis.constrained import must_abstain, never_abstaining, shared_by, unmet, with_added, without
from ignorance_opt.analysis.contest import Contest, payoff_of, worth_abstaining, worth_following
from ignorance_opt.analysis.fits import POOLED, Candidate, warm_up
from ignorance_opt.analysis.follow_up import paying_plan
from ignorance_opt.analysis.held_out import complexity
from ignorance_opt.analysis.heterogeneity import heterogeneity
from ignorance_opt.analysis.honest import estimated_effects
from ignorance_opt.analysis.inference import checked_alpha
from ignorance_opt.analysis.searched import pooled_tail, searched_tail
from ignorance_opt.analysis.selection import legend_of, named
from ignorance_opt.analysis.simplest import Fitter
from ignorance_opt.analysis.splits import Part, make_folds, split_parts
from ignorance_opt.analysis.stability import NoRefit, refitted
from ignorance_opt.analysis.structure.finding import StructureTest, structure_test
from ignorance_opt.core.constraint import Constraint, read_constraints
from ignorance_opt.core.costs import DEFAULT_COST, Cost, FollowUp, cost_per_type
from ignorance_opt.core.errors import InputError, Seed, integer, integer_seed
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.data.to_types import rematched
from ignorance_opt.engine.batch import checked_names
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.results.result import Result
from ignorance_opt.solve import solve
from ignorance_opt.util.arrays import Floats

_FEWEST_TYPES = 8
_SECONDS_PER_FOLD = 3.0
_SECONDS_PER_RULE = 20.0
_SHARE = 0.3
_ROUNDING = 1e-9
_NEVER = ", never abstaining"


def analyze(
    evidence: Evidence,
    problems: Problem | Iterable[Problem] | Mapping[str, Problem] | None = None,
    cost: Cost = DEFAULT_COST,
    alpha: float = 0.05,
    folds: int = 3,
    seed: Seed = 0,
    *,
    share: float | None = None,
    resamples: int = 20,
    jobs: int | None = None,
    progress: bool | None = None,
    constraints: Sequence[Constraint] = (),
    **settings: Any,
) -> Analysis:
    """Say whether there is structure, what a new site should expect, and whether more data are worth having.

    `structure_test` decides whether the covariates matter. If they do, the simplest rule that leaves no structure
    behind is fitted on all the data, with intervals that allow for the search. Cross-validation judges where to
    abstain, and whether a follow-up there beats the best free use of the data. A new site is predicted by leaving
    sites out.

    Parameters
    ----------
    evidence : Evidence
        The effect estimates.
    problems : problem, list, mapping or None
        The candidates, of any classes. By default they are trees of depth 1 to 4 whose leaves hold at least a
        twentieth of the types, or fewer where the test points to a rare group.
    cost : float, array or FollowUp
        The cost of abstaining.
    alpha : float
        The error rate of each test, and of all the rule's intervals together.
    share : float or None
        A share to set aside. The rule is then chosen without it, and the effects come from it alone, each with the
        usual interval.
    resamples : int
        How many refits measure stability; 0 skips them.
    folds, seed, jobs, progress
        As for `select`.
    constraints : list of constraints
        They apply to the default trees, and are added to those of any `problems`. If the conclusion is a rule that
        breaks one, as one pooled effect may, it says so.
    **settings
        Passed to every `solve`. Unless `time_limit` is given, each fit in a fold or resample has 3 seconds, and each
        fit on all the data 20.

    Returns
    -------
    Analysis
        The conclusion, with the rule and everything that it rests on.

    Examples
    --------
    >>> import ignorance_opt as ig, numpy as np
    >>> noise = np.random.default_rng(0).normal(size=(300, 3))
    >>> found = ig.analyze(ig.Evidence(noise[:, :2], noise[:, 2], [1] * 300), [ig.Tree(2)], resamples=0)
    >>> found.structure_found, found.follow_up_pays
    (False, False)
    """
    seed = integer_seed(seed)
    level = checked_alpha(alpha)
    settings = {"seed": seed, **settings}
    checked_names(settings)
    if resamples != 0:
        integer("resamples (unless 0)", resamples, 2)
    study, study_cost, fine = _in_small_types(checked_evidence(evidence), cost, seed)
    if (types := np.count_nonzero(fine.evidence.weight)) < _FEWEST_TYPES:
        raise InputError(f"An analysis needs {_FEWEST_TYPES} types with weight, to hold some out; there are {types}.")
    train = Part(fine.evidence, fine.evidence, np.arange(len(fine.evidence)))
    held = None
    if share is not None:
        train, held = split_parts(fine.evidence, share, seed, "types")
    parts = make_folds(train.evidence, folds, seed, "types", None)
    own_cost = train.cost_by_name(fine.cost_by_name(study_cost))
    added = read_constraints("constraints", constraints)
    given = [] if problems is None else named([problems] if isinstance(problems, Problem) else problems, added)
    declaring = [problem for _, problem in given] or [with_added(POOLED.problem, added)]
    for problem in declaring:
        if problem.constraints:
            Instance(problem, evidence, cost)  # An unknown column is an error before any work.
    test = structure_test(evidence, level, seed, threads=settings.get("threads"))
    listed = given or _adding(added, default_trees(evidence, len(parts.pairs[0][0].evidence), test).items())
    candidates = [POOLED]
    if may_abstain := np.isfinite(cost_per_type(cost, evidence.variance)).any():
        constant = with_added(POOLED.problem, [item for item in shared_by(declaring) if item.models is None])
        candidates += [Candidate(name, problem, own_cost) for name, problem in [("no covariates", constant), *listed]]
    candidates += [Candidate(name + _NEVER, never_abstaining(problem), math.inf) for name, problem in listed]
    quick = {"time_limit": _SECONDS_PER_FOLD, **settings}
    warm_up([problem for _, problem in listed], settings)
    compare = functools.partial(Contest, candidates, parts, quick, jobs, progress)
    # If nothing may abstain, the contest would decide nothing, so it waits until its table is read.
    contest = compare().across_sites(test, seed) if may_abstain else None
    fitter = Fitter(train.evidence, {"time_limit": _SECONDS_PER_RULE, **settings})
    plain = given or _adding(added, growing_trees(train.evidence, test))
    unpaid = [(own, own_cost if must_abstain(own) else math.inf) for _, own in plain]
    present = None if study is evidence else train.cost(fine.cost(evidence.variance.mean(axis=1)))
    result, wild, explained = _chosen(contest, fitter, test, unpaid, present, in_order=problems is None)
    if explained is False and not wild and _held_back(result, fitter, own_cost):
        contest = contest or compare()
        result = _held_out_choice(contest, fitter, [own for _, own in listed]) or result
        explained, _ = fitter.simplest([result], level)
    problem = result.problem
    abstaining = wild or must_abstain(problem)
    winner = _position(candidates, result, abstaining, plain)
    fitted_cost = own_cost if abstaining else math.inf
    chosen_cost = study_cost if abstaining else math.inf
    demands = [own.constraints for own in ([problem] if problem in [own for _, own in listed + plain] else declaring)]
    source = study
    parted = train.evidence, None if held is None else held.evidence
    baselines = functools.partial(compared, result, *parted, fitted_cost, fitter.settings)
    if complexity([result]) <= 1:  # No groups were chosen, so all the evidence may be used.
        problem = POOLED.problem
        chosen_cost = cost if result.abstain_share > 0.5 else math.inf
        result = solve(problem, evidence, chosen_cost, **settings)
        pooled = solve(problem, evidence, math.inf, **settings) if result.abstain_share else result
        tail = None if held else pooled_tail(pooled, level)
        effects = estimated_effects(pooled.fitted(), evidence, level, pooled.status, False, tail)
    elif held:
        effects = estimated_effects(result.fitted(), held.evidence, level, result.status)
    else:
        tails = searched_tail(result, fitted_cost, fitter, test)
        effects = estimated_effects(result.fitted(), evidence, level, result.status, False, tails)
    payoff = None
    if contest and wild and result.abstain_share > 0:
        payoff = payoff_of(contest, winner, level, present)
    pays = payoff is not None and payoff.pays
    refits = None
    if resamples:
        whole_study = fitter if held is None else Fitter(fine.evidence, settings)
        if scaled := whole_study.on_participants(problem, chosen_cost):
            problem = scaled
            source = whole_study.each
            quick = {"gap": 1e-8, **quick}
        with contextlib.suppress(*[NoRefit] * bool(problem.constraints)):
            kept = 1 - (share or _SHARE)
            refits = refitted(problem, study, source, chosen_cost, resamples, kept, quick, jobs, progress)
    plan = paying_plan(result, evidence, cost.m) if pays and isinstance(cost, FollowUp) else None
    design = f"Candidates were compared over {(contest.parts if contest else parts).description}"
    design += "." if share is None else f", without the {share:.0%} of the evidence that was set aside."
    spread = heterogeneity(evidence, level)
    sites = None if spread is None else spread.sites
    verdict = None if payoff is None else payoff.sentence(getattr(cost, "m", None))
    demanded = min(demands, key=lambda own: len(unmet(result, evidence, own)))
    return Analysis(
        *(test.structure_found, pays, result, effects, refits, plan, design, explained),
        *(functools.partial(_tables, contest or compare, winner), baselines, test, sites),
        *(tuple(demanded), unmet(result, evidence, demanded), legend_of([own for _, own in listed])),
        heterogeneity=spread,
        evidence=evidence,
        _follow_up=verdict,
        _seed=seed,
    )


def _adding(constraints: Sequence[Constraint], trees: Iterable[tuple[str, Problem]]) -> list[tuple[str, Problem]]:
    return [(name, with_added(tree, constraints)) for name, tree in trees]


def _chosen(
    contest: Contest | None,
    fitter: Fitter,
    test: StructureTest,
    plain: list[tuple[Problem, Cost]],
    present: Floats | None,
    in_order: bool,
) -> tuple[Result, bool, bool | None]:
    """The rule, whether it marks a wild region, and whether it leaves no structure (None if that cannot be tested).

    `plain` has the fits to try if none is wild. Unless they are `in_order` of complexity, all are made first.
    `present` is as for `payoff`.
    """
    if contest and not test.why_untested and (worthwhile := worth_abstaining(contest, test.alpha)):
        grouped = [k for k in worthwhile if contest.sizes[k] > 1 or not test.structure_found] or worthwhile
        grouped = worth_following(contest, grouped, test.alpha, present)
        clean, tried = fitter.simplest((fitter.fit(*contest.candidates[k][1:]) for k in grouped), test.alpha)
        if tried:
            return tried[0] if clean is False else tried[-1], True, clean
    if test.structure_found:
        results: Iterable[Result] = (fitter.fit(problem, cost) for problem, cost in plain)
        if not in_order:
            results = sorted(results, key=lambda result: complexity([result]))
        clean, tried = fitter.simplest((result for result in results if complexity([result]) > 1), test.alpha)
        if tried:
            return tried[-1], False, clean
    return solve(POOLED.problem, fitter.evidence, math.inf, **fitter.settings), False, not test.structure_found


def _held_back(result: Result, fitter: Fitter, cost: Cost) -> bool:
    """Whether its problem has a better rule without its constraints."""
    if not result.problem.constraints:
        return False
    free = fitter.fit(without(result.problem, lambda _: True), cost if must_abstain(result.problem) else math.inf)
    return result.objective - free.objective > result.abs_gap + _ROUNDING * (result.objective + result.noise)


def _held_out_choice(contest: Contest, fitter: Fitter, problems: list[Problem]) -> Result | None:
    """The simplest candidate that is near the best, among those that abstain only if they must.

    Constraints can keep every rule from explaining the structure. The last rule tried would then be a fit to noise.
    """
    allowed = [] if all(map(must_abstain, problems)) else [0]
    for k, (name, problem, _) in enumerate(contest.candidates):
        if problem in problems and name.endswith(_NEVER) != must_abstain(problem):
            allowed.append(k)
    if not (allowed := [k for k in allowed if math.isfinite(contest.losses[k].mean)]):
        return None
    chosen = contest.candidates[contest.simplest_near_best(allowed)]
    result = fitter.fit(chosen.problem, chosen.cost)
    return result if result.rule else None


def _position(candidates: list[Candidate], result: Result, abstaining: bool, plain: list[tuple[str, Problem]]) -> int:
    """The candidate that a rule belongs to. A default tree belongs to that of its depth, or else to the deepest."""
    problem = result.problem
    name = next((name for name, own in plain if own == result.problem), "")
    own = [k for k, item in enumerate(candidates) if abstaining != (item is POOLED or item.name.endswith(_NEVER))]
    same = [k for k in own if candidates[k].problem == problem]
    return (same or [k for k in own if candidates[k].name.removesuffix(_NEVER) == name] or own[-1:])[0]


def _tables(contest: Contest | Callable[[], Contest], winner: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    held = contest if isinstance(contest, Contest) else contest()
    return held.table(winner), held.fits


def _in_small_types(evidence: Evidence, cost: Cost, seed: int) -> tuple[Evidence, Cost, Part]:
    """Discrete covariates make a few large types, too few to hold some out. Those are dealt into smaller ones.

    Returns the evidence set to be matched that way, a cost that stays that of its large types, and the small types.
    """
    people = evidence.participants
    matching = evidence.matching
    if people is None or matching is None or 2 * len(evidence) * matching.size > len(people):
        return evidence, cost, Part(evidence, evidence, np.arange(len(evidence)))
    study = copy.copy(evidence)
    study.matching = dataclasses.replace(matching, parted=True)
    fine = rematched(study, np.ones(len(people), dtype=bool), np.random.default_rng(seed))
    return study, cost_per_type(cost, study.variance) if isinstance(cost, FollowUp) else cost, Part(fine, study, None)
