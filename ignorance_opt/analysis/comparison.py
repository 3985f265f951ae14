"""A given problem's held-out loss beside that of other methods, overall and by group."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ignorance_opt.analysis.baselines import COLUMNS, OURS, figures, judged_on, legend, loss_of, rivals
from ignorance_opt.analysis.constrained import never_abstaining
from ignorance_opt.analysis.fits import Candidate, fit_folds, fits_section
from ignorance_opt.analysis.held_out import Judged, Value
from ignorance_opt.analysis.inference import checked_alpha, normal_quantile
from ignorance_opt.analysis.splits import Folds, make_folds
from ignorance_opt.analysis.subgroups import By, subgroups
from ignorance_opt.core.costs import DEFAULT_COST, Cost
from ignorance_opt.core.errors import InputError, Seed, choice, integer_seed, listing
from ignorance_opt.core.problem import Problem, short_name
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.pictures.canvas import axes_for, draw_text
from ignorance_opt.report.pictures.findings import draw_forest
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Block, Section, constraints_section, notes_section
from ignorance_opt.report.text import figure_text
from ignorance_opt.results.result import Result
from ignorance_opt.util.arrays import Bools

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEVER, _ALL = "never abstaining", "all types"
_SIDES = ("predicts", "abstains")
_TABLE = ["where", "types", "share", *COLUMNS, "excess_low", "excess_high"]
_MEANINGS = {
    "predicts": "Excess is a method's loss less the rule's, so the rule does better where it is positive.",
    "abstains": "The rule's loss here is the cost of abstaining, while the other methods predict. Excess is a method's "
    "loss less that cost. This does not show that a follow-up pays, which breakeven judges.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Presented):
    """What `compare` found.

    Attributes
    ----------
    table : frame
        A row per method and value of `where`: the held-out types on which the rule "predicts", those on which it
        "abstains", and "all types". It has their number and `share` of the weight, the method's `loss` with its `se`,
        and its `excess` over the rule's, with the paired `excess_se` and an interval from `excess_low` to
        `excess_high`. Where the rule abstains, its loss is the cost. One type or one cluster gives no error.
    groups : frame
        The same within each `group`, for where the rule predicts and where it abstains.
    result : Result
        The fit that left out the first fold. Unless `by` was given, the groups are its regions, judged on that fold.
    fits : frame
        A row per fit, with its status and gap.
    conclusion : str
        Which methods do better or worse than the rule where it predicts, allowing for their number.
    """

    table: pd.DataFrame
    groups: pd.DataFrame
    result: Result
    fits: pd.DataFrame
    conclusion: str
    alpha: float
    design: str
    _grouping: str
    _conditions: Mapping[str, str]
    _notes: tuple[str, ...]

    def plot(self, ax: Axes | None = None, where: str = "predicts") -> Axes:
        """Draw each method's excess loss with its interval, overall and in each group.

        Parameters
        ----------
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.
        where : {"predicts", "abstains"}
            Which of the held-out types to show: those on which the rule predicts, or those on which it abstains.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        rows = pd.concat([self.table.assign(group="overall"), self.groups], ignore_index=True)
        rows = rows[(rows["where"] == choice("where", where, _SIDES)) & (rows["method"] != OURS)]
        rows = rows[rows["excess_low"].notna()]
        if rows.empty:
            return draw_text(f"The rule {where} on too few held-out types for a comparison.", ax)
        names = {"method": "outcome", "excess": "estimate", "excess_low": "low", "excess_high": "high"}
        ours = "the rule's" if where == "predicts" else "the cost of abstaining"
        label = f"held-out loss less {ours}, {100 * (1 - self.alpha):.4g}% interval"
        height = max(min(9.0, 1.7 + 0.13 * len(rows)), 1.7 + 0.07 * len(rows))
        ax = draw_forest(rows.rename(columns=names), "group", label, axes_for(ax, 6.5, height))
        ax.locator_params(axis="x", nbins=6)
        return ax

    def _side(self, where: str) -> list[Section]:
        overall, groups = (rows[rows["where"] == where] for rows in (self.table, self.groups))
        if overall.empty:
            return []
        size = f"These are {overall['share'].iloc[0]:.1%} of the held-out weight."
        blocks: list[Block] = [f"{size} {_MEANINGS[where]}", overall.drop(columns=["where", "types", "share"])]
        printed = list(blocks)
        if len(groups):
            cells = f"{self._grouping} Each cell is an excess, with its paired standard error."
            conditions = {name: text for name, text in self._conditions.items() if name in set(groups["group"])}
            blocks += [cells, _side_by_side(groups, " "), *[conditions] * bool(conditions)]
            printed += [cells, _side_by_side(groups, "\n"), *[conditions] * bool(conditions)]
        return [Section(f"Where the rule {where}", *blocks, picture=lambda: self.plot(None, where), printed=printed)]

    def _sections(self) -> list[Section]:
        method = (
            f"{self.design}. A loss is the squared error less the sampling variance, so it can be negative by chance. "
            f"Each interval is a {100 * (1 - self.alpha):.4g}% one, so a few of many will miss. "
        )
        sections = [Section("Comparison with other methods", self.conclusion, method + legend(self.table))]
        sections += constraints_section(self.result.problem.constraints)
        sections += [section for where in _SIDES for section in self._side(where)]
        if set(_SIDES) <= set(self.table["where"]):
            whole = self.table[self.table["where"] == _ALL].drop(columns=["where", "types", "share"])
            sections.append(Section("On all types", "The rule's loss includes the cost of abstaining.", whole))
        return [*sections, fits_section(self.fits), *notes_section(self._notes)]


def _side_by_side(groups: pd.DataFrame, before_error: str) -> pd.DataFrame:
    """A row for each group and a column for each method."""
    rows: dict[str, dict[str, Any]] = {}
    for row in groups[groups["method"] != OURS].to_dict("records"):
        cells = rows.setdefault(row["group"], {"group": row["group"], "types": row["types"]})
        cells[row["method"]] = figure_text(row["excess"], row["excess_se"]).replace(" ", before_error)
    return pd.DataFrame(list(rows.values()))


def compare(
    problem: Problem,
    evidence: Evidence,
    cost: Cost = DEFAULT_COST,
    by: By | None = None,
    alpha: float = 0.05,
    folds: int = 3,
    seed: Seed = 0,
    *,
    validation: Evidence | None = None,
    split_by: str = "types",
    jobs: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Comparison:
    """Compare the rules of one problem with methods that always predict, on held-out evidence.

    The methods are the same problem without abstention, one pooled effect, an empirical Bayes ridge regression and,
    with scikit-learn, CART, a random forest and empirical Bayes shrinkage towards CART. Each is fitted on the same
    folds as the rule, and judged on the same types.

    Parameters
    ----------
    problem : Tree, GMeans, Intervals or SparseLinear
        The class of rules.
    evidence : Evidence
        The effect estimates.
    cost : float, array or FollowUp
        The cost of abstaining.
    by : column, function or None
        What forms the groups: the site, a covariate, or a function from the types' covariates to a label or number for
        each type. A number with more than ten values is cut into quartiles. By default the groups are the regions of
        the rule that was fitted without the first fold, and are judged on that fold alone.
    alpha : float
        The error rate of each two-sided interval, and of the conclusion as a whole.
    folds, seed, validation, split_by, jobs, progress, **settings
        As for `select`.

    Returns
    -------
    Comparison
        The losses and their paired differences, overall and by group.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> found = ig.compare(ig.Tree(2, thresholds=8), ig.simulate(types=300), cost=0.15, by="site")
    >>> found.table["where"].unique().tolist()
    ['predicts', 'abstains', 'all types']
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a problem such as Tree(2), not {type(problem).__name__}.")
    level, seed = checked_alpha(alpha), integer_seed(seed)
    parts = make_folds(evidence, folds, seed, split_by, validation)
    held = [part.evidence for _, part in parts.pairs]
    members, grouping = ({}, "") if by is None else subgroups(by, parts.source, held)
    results, methods, fits = _fitted(problem, cost, parts, {"seed": seed, **settings}, jobs, progress)
    basin = [result.fitted().abstains(own) for result, own in zip(results, held, strict=True)]
    sides = {"predicts": [~own for own in basin], "abstains": basin}
    conditions: dict[str, str] = {}
    if by is None:
        members, conditions = _regions(results[0], held)
        grouping = "The groups are those of one fit, and are judged on the types that it left out."
    scopes = sides | {_ALL: [np.ones(len(own), dtype=bool) for own in held]}
    losses = {where: judged_on(parts, methods, chosen) for where, chosen in scopes.items()}
    overall = [row for where in scopes for row in _rows(where, parts, scopes[where], losses[where], level)]
    within = []
    for where, side in sides.items():
        for name, inside in members.items():
            chosen = [one & other for one, other in zip(side, inside, strict=True)]
            within += [(name, *row) for row in _rows(where, parts, chosen, judged_on(parts, methods, chosen), level)]
    return Comparison(
        table=pd.DataFrame(overall, columns=_TABLE),
        groups=pd.DataFrame(within, columns=["group", *_TABLE]),
        result=results[0],
        fits=fits,
        conclusion=_conclusion(losses["predicts"], _share(parts, basin), level),
        alpha=level,
        design=f"{short_name(problem, with_constraints=False)}, judged on {parts.description}",
        _grouping=grouping,
        _conditions=conditions,
        _notes=evidence.notes,
    )


def _fitted(
    problem: Problem, cost: Cost, parts: Folds, settings: Mapping[str, Any], jobs: int | None, progress: bool | None
) -> tuple[list[Result], list[dict[str, Value]], pd.DataFrame]:
    """For each fold, the rule and every method's loss; and the table of fits."""
    costs = [held.cost(cost) for _, held in parts.pairs]
    candidates = [Candidate(OURS, problem, cost)]
    if any(np.isfinite(own).any() for own in costs):
        candidates.append(Candidate(_NEVER, never_abstaining(problem), math.inf))
    fitted, fits = fit_folds(candidates, parts, settings, jobs, progress)
    for k, result in enumerate(fitted[0]):
        if result.rule is None:
            raise InputError(f"There is no rule for fold {k + 1} (status {result.status}). {result.message}".strip())
    methods = []
    for k, (train, held) in enumerate(parts.pairs):
        rules = {candidate.name: results[k].rule for candidate, results in zip(candidates, fitted, strict=True)}
        own = {name: loss_of(rule.predict_evidence(held.evidence), costs[k]) for name, rule in rules.items() if rule}
        same_types = np.ndim(train.fraction) > 0
        methods.append(own | dict(rivals(train.evidence, held.evidence, settings["seed"], same_types)))
    return fitted[0], methods, fits


def _regions(result: Result, held: Sequence[Evidence]) -> tuple[dict[str, list[Bools]], dict[str, str]]:
    """Each region's types in the first fold, and its condition. The other folds helped to choose the regions."""
    rule, others = result.fitted(), [np.zeros(len(own), dtype=bool) for own in held[1:]]
    region, basins = rule.locate(*rule.encode(held[0])), np.cumsum(~rule.region_predicts) - 1
    names = [f"group {g}" if g >= 0 else f"region {k}" for g, k in zip(rule.region_groups, basins, strict=True)]
    members = {name: [region == r, *others] for r, name in enumerate(names)}
    return members, dict(zip(names, rule.conditions(), strict=True))


def _share(parts: Folds, chosen: Sequence[Bools]) -> float:
    values, weight = parts.pooled([own.astype(np.float64) for own in chosen])
    return float(weight @ values)


def _rows(
    where: str, parts: Folds, chosen: Sequence[Bools], losses: Mapping[str, Judged], alpha: float
) -> list[tuple[Any, ...]]:
    size = (len(losses[OURS].values), _share(parts, chosen)) if losses else ()
    return [(where, *size, *row, *_interval(excess, alpha)) for row, excess in figures(losses)]


def _interval(excess: Judged | None, alpha: float) -> tuple[float, float]:
    """Each end allows for skewness, and for Kish's effective number of types or for the number of clusters."""
    if excess is None:
        return math.nan, math.nan
    freedom = max(1.0, 1 / float(excess.weight @ excess.weight) - 1)
    widening = 1.0 if len(excess.cluster) else float(stdtrit(freedom, 1 - alpha / 2)) / normal_quantile(alpha / 2)
    negative = Judged(-excess.values, excess.weight, -excess.pulls, excess.cluster)
    below, above = (widening * (own.upper(alpha / 2) - own.mean) for own in (negative, excess))
    return excess.mean - below, excess.mean + above


def _conclusion(losses: Mapping[str, Judged], abstained: float, alpha: float) -> str:
    """Bonferroni's bound covers all the methods at once."""
    opening = (
        f"The rule abstains on {abstained:.1%} of the held-out weight." if abstained else "The rule never abstains."
    )
    ends = {row[0]: _interval(excess, alpha / (len(losses) - 1)) for row, excess in figures(losses) if row[0] != OURS}
    if all(math.isnan(low) for low, _ in ends.values()):
        return f"{opening} It predicts for too few types or clusters to be compared there."
    verdicts = {
        "its loss is lower than that of": [name for name, (low, _) in ends.items() if low > 0],
        "its loss is higher than that of": [name for name, (_, high) in ends.items() if high < 0],
        "it does not clearly differ from": [name for name, (low, high) in ends.items() if not (low > 0 or high < 0)],
    }
    found = "; ".join(f"{verdict} {listing(names)}" for verdict, names in verdicts.items() if names)
    return f"{opening} Where it predicts, and allowing for the number of comparisons, {found}."
