"""From which size on a follow-up study is worth it, and the paper's two break-even analyses."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ignorance_opt.analysis.constrained import must_abstain, never_abstaining
from ignorance_opt.analysis.fits import (
    DEFAULT_M,
    POOLED,
    Candidate,
    checked_grid,
    fit_folds,
    fits_section,
    unproven,
)
from ignorance_opt.analysis.held_out import Value, abstain_share, held_out_loss, judged, pooled_loss
from ignorance_opt.analysis.inference import checked_alpha
from ignorance_opt.analysis.payoff import payoff
from ignorance_opt.analysis.regressors import prediction_variance
from ignorance_opt.analysis.splits import Folds, Part, make_folds
from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.costs import FollowUp, amounts_per_type
from ignorance_opt.core.errors import InputError, Seed, choice, integer_seed
from ignorance_opt.core.problem import Problem, short_name
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.pictures.curves import draw_breakeven, draw_loss_by_size, draw_payoff
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section, constraints_section, notes_section
from ignorance_opt.results.result import Result, Status
from ignorance_opt.util.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Benchmark: TypeAlias = ArrayLike | Callable[[float], ArrayLike]
ANALYSES = ("variance", "accuracy")
_TITLES = {"variance": "Variance on the basin", "accuracy": "Accuracy on the prediction set"}
_MEANINGS = {
    "variance": "The variance left after a follow-up, less the benchmark, summed over the types abstained on.",
    "accuracy": "The squared error, less that of the rule that never abstains, summed over the types predicted for.",
}
_FREE = ["shrunk_error", "shrunk_low", "follow_up_error", "gain"]
_FREE_MEANING = (
    "Squared errors, summed over the held-out types abstained on. shrunk_error is left by shrinking each type's own "
    "estimate, which is free, and shrunk_low is its lower confidence bound. A size breaks even if follow_up_error is "
    "below that bound and upper, the bound on the excess loss over never abstaining, is below zero. gain is how far "
    "shrunk_error would fall if the estimates after the follow-up were shrunk too."
)
_RIVALS_EXEMPT = ". The rules that never abstain are only for comparison, since they cannot meet at_least"
_POWER_CAVEAT = (
    "The recommended benchmark averages V + 2E on the basin (V: the variance of the rule that never abstains; E: the "
    "variance after a follow-up), so this estimate is close to -(V + E) times the basin's share and is nearly always "
    "negative. Its m* mostly reflects the power of the test. Read it beside the accuracy analysis, or give a benchmark "
    "of your own."
)


@dataclass(frozen=True, eq=False, repr=False)
class BreakEven(Presented):
    """What `breakeven` found.

    Attributes
    ----------
    m_star, m_star_accuracy : float
        The smallest follow-up size that breaks even in each of the paper's two analyses, or infinity if none does.
    table : frame
        A row per analysis and follow-up size, with the estimate and its upper confidence bound.
    comparison : frame
        A row per follow-up size: the held-out loss with the cost of abstaining included, the share in the basin, and
        the excess over the `rival`, which is the better of the rule that never abstains and one pooled effect. On
        the basin it has the `follow_up_error`; the `shrunk_error` that shrinking each type's own estimate leaves at no
        cost, with its lower bound `shrunk_low`; and the `gain` if the estimates after the follow-up were shrunk too.
    m_star_held_out : float
        The smallest size from which on a follow-up significantly beats both the rival and shrinking, or infinity.
    fits : frame
        A row per fit, with its status and gap.
    follow_up_pays : bool
        Whether there is such a size.
    caveat : str
        What to bear in mind about `m_star` under the paper's benchmark.
    rival : str
        Which rule abstaining is compared with.
    """

    table: pd.DataFrame
    m_star: float
    """From the variance on the basin, the paper's main analysis."""
    m_star_accuracy: float
    alpha: float
    own_benchmark: bool
    fits: pd.DataFrame
    design: str
    warnings: tuple[str, ...]
    comparison: pd.DataFrame
    rival: str
    m_star_held_out: float
    _constraints: tuple[Constraint, ...] = ()

    @property
    def follow_up_pays(self) -> bool:
        """Whether, at some size tried, a follow-up beats both never abstaining and shrinking the estimates."""
        return math.isfinite(self.m_star_held_out)

    @property
    def caveat(self) -> str:
        """What to bear in mind about `m_star` under the paper's benchmark."""
        return "" if self.own_benchmark else _POWER_CAVEAT

    def plot(self, ax: Axes | None = None, analysis: str = "follow-up") -> Axes:
        """Draw one analysis's estimates and upper bounds against the follow-up size.

        Parameters
        ----------
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.
        analysis : {"follow-up", "variance", "accuracy", "loss"}
            The comparison that decides whether a follow-up pays; one of the paper's two analyses; or the held-out loss
            and the share in the basin.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        if choice("analysis", analysis, ["follow-up", *ANALYSES, "loss"]) == "follow-up":
            return draw_payoff(self.comparison, self.m_star_held_out, self.alpha, ax)
        if analysis == "loss":
            return draw_loss_by_size(self.comparison, self.rival, ax)
        return draw_breakeven(*self._of(analysis), _TITLES[analysis], self.alpha, ax)

    def _of(self, analysis: str) -> tuple[pd.DataFrame, float]:
        rows = self.table[self.table["analysis"] == analysis].drop(columns=["analysis", "paper_se"])
        return rows, self.m_star if analysis == "variance" else self.m_star_accuracy

    def _section(self, analysis: str) -> Section:
        rows, m_star = self._of(analysis)
        verdict = "m* is infinite: no size tried breaks even." if math.isinf(m_star) else f"m* = {m_star:g}."
        caveat = [self.caveat] if analysis == "variance" and self.caveat else []
        return Section(
            _TITLES[analysis], _MEANINGS[analysis], rows, verdict, *caveat, picture=lambda: self.plot(None, analysis)
        )

    def _sections(self) -> list[Section]:
        rule = (
            f"{self.design}. m* is the smallest follow-up size from which on every upper confidence bound is below "
            f"zero (one-sided, alpha = {self.alpha:g})."
        )
        analyses = [self._section(analysis) for analysis in ANALYSES]
        verdict = (
            f"A follow-up pays from m = {self.m_star_held_out:g} on: on held-out data it beats both"
            if self.follow_up_pays
            else "No size of follow-up is shown to pay: on held-out data it does not clearly beat both"
        )
        verdict += (
            f" shrinking each type's own estimate, which is free, and the best rule that never abstains ({self.rival})."
            " The paper's two analyses below ask narrower questions, and can break even on pure noise."
        )
        deciding = self.comparison[["m", "abstain_share", *_FREE, "upper", "breaks_even"]]
        head = Section("Break-even analysis", verdict, deciding, _FREE_MEANING, rule, picture=self.plot)
        losses = self.comparison.drop(columns=[*_FREE, "ordered_upper", "breaks_even"])
        loss = Section("Loss against never abstaining", losses, picture=lambda: self.plot(None, "loss"))
        declared = constraints_section(self._constraints)
        rest = [fits_section(self.fits), *notes_section(self.warnings)]
        return [head, *declared, loss, *analyses, *rest]


def breakeven(
    problem: Problem,
    evidence: Evidence,
    m: Iterable[float] = DEFAULT_M,
    alpha: float = 0.05,
    folds: int = 3,
    seed: Seed = 0,
    *,
    benchmark: Benchmark | None = None,
    validation: Evidence | None = None,
    split_by: str = "types",
    jobs: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> BreakEven:
    """Fit at the cost `FollowUp(m)` for each m, and test on held-out evidence whether a follow-up pays.

    It pays if it beats both never abstaining and shrinking each type's own estimate, which needs no new data.

    Parameters
    ----------
    problem : Tree, GMeans, Intervals or SparseLinear
        The class of rules.
    evidence : Evidence
        The effect estimates.
    m : list of float
        The follow-up sizes to try, as multiples of the present study.
    alpha : float
        The one-sided error rate of the tests.
    benchmark : float, array, function or None
        The squared error that a follow-up must beat: a number, a value per held-out type, or a function of m that gives
        either. By default it is the paper's recommendation.
    folds, seed, validation, split_by, jobs, progress, **settings
        As for `select`.

    Returns
    -------
    BreakEven
        The analyses, with the sizes from which each breaks even.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> ig.breakeven(ig.Tree(2, thresholds=8), ig.simulate("cells", 300, 2), m=[1, 2]).m_star
    1.0
    """
    sizes, level, name = checked_grid(m), checked_alpha(alpha), short_name(problem, with_constraints=False)
    seed = integer_seed(seed)
    parts = make_folds(evidence, folds, seed, split_by, validation)
    own = [None if benchmark is None else _own_benchmark(benchmark, size, parts.source) for size in sizes]
    candidates = [Candidate("no abstention", never_abstaining(problem), math.inf)]
    candidates += [Candidate(f"m = {size!r}".removesuffix(".0"), problem, FollowUp(size)) for size in sizes]
    (plain, *by_size), fits = fit_folds(candidates, parts, {"seed": seed, **settings}, jobs, progress)
    if missing := [fit for fit in fits.to_dict("records") if fit["status"] == Status.INFEASIBLE]:
        raise InputError(f"There is no rule for {missing[0]['fit']}. {missing[0]['message']}")
    rows = [_rows(*case, plain, parts, level) for case in zip(sizes, own, by_size, strict=True)]
    tables = [_ordered(pd.DataFrame(analysis)) for analysis in zip(*rows, strict=True)]
    m_star, m_star_accuracy = (float(min(table["m"][table["breaks_even"]], default=math.inf)) for table in tables)
    comparison, rival = _comparison(sizes, by_size, plain, parts, level)
    return BreakEven(
        pd.concat(tables, ignore_index=True),
        m_star,
        m_star_accuracy,
        level,
        benchmark is not None,
        fits,
        f"{name}, judged on {parts.description}{_RIVALS_EXEMPT * must_abstain(problem)}",
        evidence.notes,
        comparison,
        rival,
        float(min(comparison["m"][comparison["breaks_even"]], default=math.inf)),
        tuple(problem.constraints),
    )


def _comparison(
    sizes: Sequence[float], by_size: Sequence[Sequence[Result]], plain: Sequence[Result], parts: Folds, alpha: float
) -> tuple[pd.DataFrame, str]:
    """`upper` is the higher of the bounds against the two rivals. Both must be beaten, and shrinking too."""
    rivals = {
        POOLED.name: pooled_loss(parts),
        "the same class without abstention": held_out_loss(plain, parts, math.inf),
    }
    name, rows, free = min(rivals, key=lambda name: rivals[name].mean), [], []
    for size, results in zip(sizes, by_size, strict=True):
        loss = held_out_loss(results, parts, FollowUp(size))
        excess, upper = loss - rivals[name], max((loss - rival).student_upper(alpha) for rival in rivals.values())
        share = abstain_share(results, parts)
        figures = {"loss": loss.mean, "se": loss.error, "excess": excess.mean, "excess_se": excess.error}
        rows.append({"m": size, "abstain_share": share, **figures, "upper": upper if share else max(0.0, upper)})
        rows[-1]["unproven_fits"] = unproven([*results, *plain])
        found = payoff(results, FollowUp(size), plain, parts, alpha)
        free.append((found.shrunk, found.shrunk_low, found.follow_up, found.gain))
    table, errors = pd.DataFrame(rows), pd.DataFrame(free, columns=_FREE)
    return _ordered(table, errors["follow_up_error"] - errors["shrunk_low"]).join(errors), name


def _own_benchmark(benchmark: Benchmark, m: float, judged: Evidence) -> Floats:
    return amounts_per_type("benchmark", benchmark(m) if callable(benchmark) else benchmark, judged.variance.shape)


def _recommended_benchmark(m: float, result: Result, plain: Result, train: Part, held: Part) -> Floats:
    """(2 - w) / w times the variance of the rule that never abstains, with w = V / (V + E) on the training basin."""
    study = train.evidence.types_only()
    study.variance = train.study_variance
    basin = study.weight * result.fitted().abstains(study)
    basin = basin / basin.sum() if basin.any() else study.weight
    v, e = basin @ prediction_variance(plain, study, study), basin @ train.cost(FollowUp(m))
    if not v:
        return np.full(len(held.evidence), 2 * e)
    return np.asarray((v + 2 * e) / v * prediction_variance(plain, study, held.evidence))


def _rows(
    m: float, own: Floats | None, results: Sequence[Result], plain: Sequence[Result], parts: Folds, alpha: float
) -> list[dict[str, Any]]:
    """Both analyses at one follow-up size."""
    basins, left, excess = [], [], []
    functions: list[Value] = []
    for result, never, (train, held) in zip(results, plain, parts.pairs, strict=True):
        ours, theirs = (item.fitted().predict_evidence(held.evidence) for item in (result, never))
        functions.append(functools.partial(_gain, ours, theirs))
        target = _recommended_benchmark(m, result, never, train, held) if own is None else held.own(own)
        basins.append(np.isnan(ours[:, 0]).astype(np.float64))
        left.append(basins[-1] * held.cost(FollowUp(m)))
        excess.append(left[-1] - basins[-1] * target)
    (basin, weight), remaining, accuracy = parts.pooled(basins), parts.pooled(left)[0], judged(parts, functions)
    share = float(weight @ basin)
    paper_terms = remaining - basin * (weight @ remaining) / (share or 1.0), accuracy.values - accuracy.mean
    rows = []
    variance = dataclasses.replace(accuracy, values=parts.pooled(excess)[0], pulls=0 * accuracy.pulls)
    for analysis, terms, centred in zip(ANALYSES, (variance, accuracy), paper_terms, strict=True):
        rows.append(
            {
                "analysis": analysis,
                "m": m,
                "abstain_share": share,
                "estimate": terms.mean,
                "se": terms.error,
                "paper_se": float(np.linalg.norm(weight * centred)),
                "upper": terms.upper(alpha),
                "unproven_fits": unproven([*results, *plain]),
            }
        )
    return rows


def _gain(ours: Floats, theirs: Floats, types: Ints, effect: Floats, _: Floats) -> Floats:
    return np.asarray(np.nan_to_num(((ours[types] - effect) ** 2 - (theirs[types] - effect) ** 2).mean(axis=1)))


def _ordered(table: pd.DataFrame, other_upper: ArrayLike = -math.inf) -> pd.DataFrame:
    """A size breaks even only if all larger ones do."""
    ordered = np.maximum.accumulate(np.maximum(table["upper"].to_numpy(), np.asarray(other_upper))[::-1])[::-1]
    table.insert(table.shape[1] - 1, "ordered_upper", ordered)
    table.insert(table.shape[1] - 1, "breaks_even", ordered < 0)
    return table
