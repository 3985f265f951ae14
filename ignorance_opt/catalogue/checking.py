"""Checking a solution of any instance."""

from __future__ import annotations

import dataclasses
import math
import os
import time
from fractions import Fraction

from ignorance_opt.catalogue.certifying import Attempt, Referee
from ignorance_opt.catalogue.claims import with_claims
from ignorance_opt.catalogue.given import AnyInstance, Given, given_as
from ignorance_opt.catalogue.solutions import Rejected, Solution, submission
from ignorance_opt.catalogue.verdict import Verdict
from ignorance_opt.core.costs import describe_cost
from ignorance_opt.core.errors import real
from ignorance_opt.core.problem import short_name


def check(
    name: AnyInstance,
    solution: Solution = None,
    formulation: str = "auto",
    tolerance: float = 1e-5,
    certify: bool = False,
    gap: float = 1e-4,
    time_limit: float | None = 120,
    progress: bool | None = None,
) -> Verdict:
    """Check a solution of any instance, in exact arithmetic and apart from every search.

    Parameters
    ----------
    name : str, path or tuple
        The instance: a name in the collection, a file that `save_instance` wrote, or `(problem, evidence, cost)`.
    solution : Rule, Result, path or None
        A file may hold a saved result, a bare rule as JSON, or a solver's solution of an exported model. With None,
        the rule that is stored with the instance is checked.
    formulation : str
        The model that a solver's file is for. By default each that can be exported is tried.
    tolerance : float
        By how much the values in a solver's file may miss a bound, an integer or a row. The rule that they stand
        for gets no such allowance.
    certify : bool
        Whether to prove from the data that no rule of the class beats this one by more than the gap.
    gap : float
        That gap, as a share of objective + noise. It is never taken from the result that is being checked.
    time_limit : float or None
        Wall seconds from the start of the call, after which a proof is given up. So is one on Ctrl-C. The rule itself
        is always read and scored.
    progress : bool or None
        Whether to show a bar during a proof. By default it is shown on a terminal.

    Returns
    -------
    Verdict
        Whether the rule is in the class, what it scores, and whether it is certified or refuted.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> instance = ig.Tree(depth=2), ig.simulate(types=60), 0.15
    >>> verdict = ig.check(instance, ig.solve(*instance), certify=True)
    >>> print(verdict.valid, verdict.certified, verdict.refuted)
    True True False
    """
    started, given = time.monotonic(), given_as(name)
    seconds = math.inf if time_limit is None else real("time_limit", time_limit, finite=False)
    deadline, tolerance, gap = started + seconds, real("tolerance", tolerance, 0.1), real("gap", gap, 1)
    referee = Referee(given)
    try:
        submitted = submission(given, solution, formulation, tolerance)
    except Rejected as error:
        source = os.path.basename(solution) if isinstance(solution, (str, os.PathLike)) else "a result"
        return _verdict(given, source, (str(error),), None)
    found = referee.examine(submitted.rule)
    verdict = _verdict(given, submitted.source, found.faults, found.objective)
    if not verdict.valid:
        return dataclasses.replace(verdict, remarks=submitted.remarks if submitted.claims is None else ())
    allowances = tuple(f"within the class's tolerance, {text}" for text in found.allowances)
    verdict = dataclasses.replace(verdict, remarks=allowances)
    if certify:
        verdict = Attempt(referee, verdict, Fraction(repr(gap)), deadline).run(submitted.rule, found, progress)
    return with_claims(verdict, given, submitted, gap)


def _verdict(given: Given, source: str, faults: tuple[str, ...], objective: Fraction | None) -> Verdict:
    if record := given.record:
        verdict = Verdict(given.name, source, faults, objective, record.objective, record.bound, record.noise)
    else:
        words = f"{short_name(given.problem)} on {given.evidence!r}, with the cost {describe_cost(given.cost)}"
        verdict = Verdict(given.name, source, faults, objective, None, None, given.instance.noise, description=words)
    return dataclasses.replace(verdict, outcome="not valid", reason="the rule is not valid") if faults else verdict
