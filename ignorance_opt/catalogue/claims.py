"""What a result or the collection claims, set against what the checker has found."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from fractions import Fraction

from ignorance_opt.catalogue.entries import TOLERANCE
from ignorance_opt.catalogue.given import Given
from ignorance_opt.catalogue.solutions import Submission
from ignorance_opt.catalogue.verdict import Verdict, as_float
from ignorance_opt.results.result import Result, Status


def with_claims(verdict: Verdict, given: Given, submitted: Submission, gap: float) -> Verdict:
    """For a valid rule, once any attempt to certify it has ended."""
    assert verdict.objective is not None
    contradictions, remarks, result = list(verdict.contradictions), list(submitted.remarks), submitted.claims
    unverified: list[str] = []
    rivals = {"the stored rule": verdict.best_known}
    if verdict.better_objective is not None and (verdict.best_known != (better := as_float(verdict.better_objective))):
        rivals["the better rule"] = better
    known = {name: objective for name, objective in rivals.items() if objective is not None}
    if record := given.record:
        if min(verdict.objective, *known.values()) < record.bound - TOLERANCE * (record.objective + record.noise):
            cause = "that bound is wrong" + ", or the tolerances below made the difference" * bool(verdict.remarks)
            contradictions.append(f"a valid rule lies under the stored bound from {record.bound_by}, so {cause}")
        unverified += _unverified("the stored bound", record.bound, verdict)
    if result is not None:
        contradictions += _false_claims(result, verdict, {} if submitted.constrained else known, given)
        unverified += _unverified("the result's bound", result.bound, verdict)
        if verdict.outcome in ("refuted", "weak bound") and gap < (own := _gap_asked(result)):
            remarks.append(
                f"the result was solved to a gap of {100 * own:g}%, but checked to one of {100 * gap:g}%; "
                f"give gap={own:g} (--gap) to check only what it claims"
            )
    if verdict.refuted and result is None and submitted.remarks:
        caveat = "; but the rule may be optimal for the instance that it was solved on (see the notes)"
        verdict = dataclasses.replace(verdict, reason=verdict.reason + caveat)
    return dataclasses.replace(
        verdict,
        contradictions=tuple(contradictions),
        remarks=(*verdict.remarks, *remarks),
        unverified=tuple(unverified),
    )


def _unverified(whose: str, bound: float, verdict: Verdict) -> Iterator[str]:
    claim, proven = f"{whose} of {bound:.12g}", verdict.certified_bound
    if proven is None:
        yield f"{claim} was not verified" + "; ask for that with certify=True (--certify)" * (
            verdict.outcome == "not asked"
        )
    elif bound > proven:
        excess = bound - as_float(proven) or as_float(Fraction(bound) - proven)
        yield f"{claim} lies {excess:.2g} above the proven one, and that much of it was not verified"


def _gap_asked(result: Result) -> float:
    asked = result.settings.get("gap")
    return asked if isinstance(asked, int | float) else 0.0


def _false_claims(result: Result, verdict: Verdict, rivals: dict[str, float], given: Given) -> Iterator[str]:
    """What a result says of its objective, bound, gap and status, against its exact objective and those of rivals."""
    assert verdict.objective is not None
    objective, noise = verdict.objective, verdict.noise

    def slack(figure: float) -> float:
        return TOLERANCE * (figure + noise) + given.instance.rounding

    own = slack(max([objective, *rivals.values()]))
    rival = min(rivals, key=rivals.__getitem__, default=None)
    if not abs(objective - result.objective) <= own:
        yield f"the result states an objective of {result.objective:.12g}, which is not what its rule scores"
    if rival and result.bound > rivals[rival] + slack(rivals[rival]):
        yield f"the result's bound of {result.bound:.12g} lies above {rival}'s objective"
    elif result.bound > objective + own:
        yield f"the result's bound of {result.bound:.12g} lies above its own rule's objective"

    if min(result.abs_gap, result.gap * (result.objective + noise)) < result.objective - result.bound - own:
        yield f"the result states a gap of {100 * result.gap:.3g}%, less than its own objective and bound show"
    if result.status is Status.OPTIMAL:
        allowed = own + (objective + noise) * _gap_asked(result)
        if rival and objective - rivals[rival] > allowed:
            yield f"the result says that it is optimal, but {rival} beats it by more than its gap allows"
        elif objective - result.bound > allowed:
            yield "the result says that it is optimal, but its bound does not prove that"
