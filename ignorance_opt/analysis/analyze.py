"""From evidence to a conclusion, which may be that there is nothing to find."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ignorance_opt.analysis.baselines import baseline_table
from ignorance_opt.analysis.candidates import default_trees
from ignorance_opt.analysis.conclusion import Analysis
from ignorance_opt.analysis.contest import Contest
from ignorance_opt.analysis.fits import POOLED, Candidate, warm_up
from ignorance_opt.analysis.follow_up import follow_up_plan
from ignorance_opt.analysis.held_out import complexity
from ignorance_opt.analysis.honest import estimated_effects
from ignorance_opt.analysis.inference import checked_alpha
from ignorance_opt.analysis.selection import named
from ignorance_opt.analysis.splits import Part, make_folds, split_parts
from ignorance_opt.analysis.stability import stability
from ignorance_opt.core.costs import DEFAULT_COST, Cost, FollowUp, cost_per_type
from ignorance_opt.core.errors import InputError, Seed, whole, whole_seed
from ignorance_opt.core.problem import Problem
from ignorance_opt.data.to_types import rematched
from ignorance_opt.engine.batch import checked_names
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.solve import solve

_FEWEST_TYPES = 8
_SECONDS_PER_FOLD = 3.0


def analyze(
    evidence: Evidence,
    problems: Problem | Iterable[Problem] | Mapping[str, Problem] | None = None,
    cost: Cost = DEFAULT_COST,
    alpha: float = 0.05,
    folds: int = 3,
    seed: Seed = 0,
    *,
    share: float = 0.3,
    resamples: int = 20,
    jobs: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Analysis:
    """Find the simplest rule that held-out data support, estimate its effects honestly, and judge a follow-up.

    A share of the evidence is set aside for the effects. On the rest, each problem is cross-validated with and without
    abstention, beside one pooled effect and abstaining everywhere. The simplest candidate that the best does not
    significantly beat is chosen.

    Parameters
    ----------
    evidence : Evidence
        The effect estimates.
    problems : problem, list, mapping or None
        The candidates, of any classes. By default they are trees of depth 1 to 4 whose leaves hold at least a
        twentieth of the types.
    cost : float, array or FollowUp
        The cost of abstaining.
    alpha : float
        The error rate of the one-sided tests, and of the intervals.
    share : float
        The share that is set aside for the honest effects.
    resamples : int
        How many refits measure stability; 0 skips them.
    folds, seed, jobs, progress
        As for `select`.
    **settings
        Passed to every `solve`. Unless `time_limit` is given, each fit in a fold or resample has 3 seconds.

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
    seed = whole_seed(seed)
    level, settings = checked_alpha(alpha), {"seed": seed, **settings}
    checked_names(settings)
    if resamples != 0:
        whole("resamples (unless 0)", resamples, 2)
    study, study_cost, fine = _in_small_types(checked_evidence(evidence), cost, seed)
    if (types := np.count_nonzero(fine.evidence.weight)) < _FEWEST_TYPES:
        raise InputError(f"An analysis needs {_FEWEST_TYPES} types with weight, to hold some out; there are {types}.")
    train, held = split_parts(fine.evidence, share, seed, "types")
    parts, own_cost = (
        make_folds(train.evidence, folds, seed, "types", None),
        _cost_of(train, _cost_of(fine, study_cost)),
    )
    if problems is None:
        listed = list(default_trees(evidence, len(parts.pairs[0][0].evidence)).items())
    else:
        listed = named([problems] if isinstance(problems, Problem) else problems)
    candidates = [POOLED]
    if np.isfinite(cost_per_type(cost, evidence.variance)).any():
        candidates += [
            Candidate(name, problem, own_cost) for name, problem in [("no covariates", POOLED.problem), *listed]
        ]
    candidates += [Candidate(f"{name}, never abstaining", problem, math.inf) for name, problem in listed]
    quick = {"time_limit": _SECONDS_PER_FOLD, **settings}
    warm_up([problem for _, problem in listed], settings)
    contest = Contest(candidates, parts, quick, jobs, progress)
    winner, pays = _chosen(contest, level)
    problem, chosen_cost = candidates[winner].problem, study_cost if pays else math.inf
    result = solve(problem, train.evidence, own_cost if pays else math.inf, **settings)
    baselines = functools.partial(baseline_table, result.fitted(), train.evidence, held.evidence, seed)
    structure = contest.sizes[winner] > 1 and complexity([result]) > 1
    design = f"Candidates were compared over {parts.description}"
    if structure:
        effects = estimated_effects(result.fitted(), held.evidence, level, result.status)
        design += f", without the {share:.0%} of the evidence that the honest effects come from."
    else:  # No groups were chosen, so all the evidence may be used.
        problem, chosen_cost = POOLED.problem, cost if result.abstain_share > 0.5 else math.inf
        result = solve(problem, evidence, chosen_cost, **settings)
        pooled = solve(problem, evidence, math.inf, **settings) if result.abstain_share else result
        effects = estimated_effects(pooled.fitted(), evidence, level, pooled.status, held_out=False)
        design += f", in {1 - share:.0%} of the evidence. The chosen rule has no groups, so it was refitted on all."
    pays = pays and result.abstain_share > 0
    refits = None
    if resamples:
        refits = stability(problem, study, chosen_cost, resamples, 1 - share, jobs=jobs, progress=progress, **quick)
    plan = follow_up_plan(result, evidence, cost.m) if pays and isinstance(cost, FollowUp) else None
    return Analysis(
        structure,
        pays,
        result,
        effects,
        refits,
        plan,
        contest.table(winner),
        contest.fits,
        design,
        max(contest.sizes) > 1,
        baselines,
    )


def _in_small_types(evidence: Evidence, cost: Cost, seed: int) -> tuple[Evidence, Cost, Part]:
    """Discrete covariates make a few large types, too few to hold some out. Those are dealt into smaller ones.

    Returns the evidence set to be matched that way, a cost that stays that of its large types, and the small types.
    """
    people, matching = evidence.participants, evidence.matching
    if people is None or matching is None or 2 * len(evidence) * matching.size > len(people):
        return evidence, cost, Part(evidence, evidence, np.arange(len(evidence)))
    study = copy.copy(evidence)
    study.matching = dataclasses.replace(matching, parted=True)
    fine = rematched(study, np.ones(len(people), dtype=bool), np.random.default_rng(seed))
    return study, cost_per_type(cost, study.variance) if isinstance(cost, FollowUp) else cost, Part(fine, study, None)


def _cost_of(part: Part, cost: Cost) -> Cost:
    """A cost per type must follow the types into a part; any other keeps its name."""
    return cost if isinstance(cost, FollowUp) or np.ndim(cost) == 0 else part.cost(cost)


def _chosen(contest: Contest, alpha: float) -> tuple[int, bool]:
    """The chosen candidate, and whether abstaining pays. The first candidate is the pooled effect."""
    plain = [k for k in contest.everyone if contest.shares[k] == 0]
    abstaining = [k for k in contest.everyone if contest.shares[k] > 0]
    best = contest.best(contest.everyone)
    pays = best in abstaining and all(contest.beats(best, rival, alpha) for rival in (0, contest.best(plain)))
    eligible = [k for k in contest.everyone if not contest.beats(best, k, alpha)]
    return contest.simplest([k for k in eligible if k in (abstaining if pays else plain)]), pays
