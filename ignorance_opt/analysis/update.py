"""What the data of a follow-up say about the regions where a rule abstains."""

from __future__ import annotations

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ignorance_opt.analysis.conclusion import Analysis
from ignorance_opt.analysis.honest import as_shown
from ignorance_opt.analysis.inference import checked_alpha, normal_quantile
from ignorance_opt.analysis.saved import SavedAnalysis
from ignorance_opt.analysis.spread import Spread
from ignorance_opt.analysis.waves import both_waves, given_types, identified, in_first_units
from ignorance_opt.core.errors import InputError, Seed, counted, integer_seed, listing, warn
from ignorance_opt.core.rule import Rule
from ignorance_opt.covariates.encoding import as_frame
from ignorance_opt.covariates.extrapolation import extrapolation_notes
from ignorance_opt.covariates.parsing import fold
from ignorance_opt.data.to_types import rematched, site_numbers
from ignorance_opt.evidence.arguments import read_sites
from ignorance_opt.evidence.estimation import Estimate, effect_among, effect_in_table, head_counts
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.report.pictures.update import draw_update
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section, notes_section
from ignorance_opt.report.tables import rounded
from ignorance_opt.report.text import ratio_text
from ignorance_opt.results.regions import RATIOS
from ignorance_opt.results.result import Result
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, mean_by

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURES = ["estimate", "se", "low", "high"]
_SPREAD = ["tau", "tau_low", "tau_high", "p_value"]
_CHANCES = (np.arange(50) + 0.5) / 50
_MOST_LISTED = 30
_OTHER_UNITS = (
    "The rule's effects are standardised, and the first study's standard deviations are not at hand, so the follow-up "
    "cannot be put in the same units. Give the first study as evidence= (--first)."
)


@dataclass(frozen=True, eq=False, repr=False)
class Update(Presented):
    """What `update` found.

    Attributes
    ----------
    table : frame
        A row per abstaining region and outcome, from the follow-up alone. It has the average effect (`estimate`, `se`,
        `low`, `high`); `tau`, the standard deviation of the types' true effects, with its interval; the `p_value` of
        their being equal; and whether the region is still `wild`. What the new data cannot tell is NaN or None.
        For ratios the figures are logarithms, and `ratio`, `ratio_low` and `ratio_high` their exponentials.
    types : frame or None
        A row per outcome and type of the first study in those regions: its `first` estimate, that from `both` waves,
        and that shrunk towards the region's effect (`estimate`, `se`, `low`, `high`). It is None without the first
        study's evidence, or if no new row could be matched to a type.
    conclusion : str
        What the follow-up shows, in a few sentences for each region.
    notes : tuple of str
        What was left out, converted or assumed.
    """

    table: pd.DataFrame
    types: pd.DataFrame | None
    alpha: float
    notes: tuple[str, ...]
    unit: str | None
    ratio: str | None
    _source: Result | Analysis
    _first: Evidence | None
    _same_units: bool

    def predict(self, X: Any, site: Any = None) -> Floats:
        """Predict as before where the rule predicts, and from the follow-up where it abstains.

        A row there gets its region's average effect. If the region is still wild, a row that belongs to one of `types`
        gets that type's estimate instead, and a `DataWarning` counts the other rows.

        Parameters
        ----------
        X : frame, array or Evidence
            As for `Rule.predict`.
        site : array or None
            Each row's site, if the first study had sites and `X` has no column for them.

        Returns
        -------
        array
            Of shape (n,) for one outcome and (n, Q) for several, with NaN in regions that have no estimate. Ratios
            come as ratios after an analysis, saved or not, and as logarithms after a plain fit. If an analysis's rule
            goes by the site, a site that was not studied gets NaN.
        """
        if not self._same_units:
            raise InputError(_OTHER_UNITS)
        rule = _result_of(self._source).fitted()
        (matrix, sites), width = rule.encode(X, site), len(rule.outcomes)
        effects, region = np.array(self._source.predict(X, site)).reshape(-1, width), rule.locate(matrix, sites)
        new, wild = (_looked_up(self.table, "region", name, region, width) for name in ("estimate", "wild"))
        own = np.full(new.shape, np.nan)
        if self.types is not None and self._first is not None:
            labels = sites if sites is not None else _sites_in(X, site, self._first.site_name, len(matrix))
            own = _looked_up(self.types, "type", "estimate", identified(rule, self._first, matrix, labels), width)
        if strangers := int(((wild == 1) & np.isnan(own)).any(axis=1).sum()):
            warn(
                f"A region that is still wild holds {counted(strangers, 'row')} of no known type. The region's average "
                "effect is given, and the true effect may lie far from it."
            )
        new = np.where((wild == 1) & ~np.isnan(own), own, new)
        if isinstance(self._source, Analysis | SavedAnalysis):
            new[self._source._reported.unplaced(matrix)] = np.nan
            new = np.exp(new) if self.ratio else new
        effects = np.where(rule.region_predicts[region][:, None], effects, new)
        return effects[:, 0] if width == 1 else effects

    @property
    def conclusion(self) -> str:
        """The findings for each region and outcome."""
        regions = self.table.groupby(["region", "condition"])
        return " ".join(self._region_text(f"Region {r} ({condition})", rows) for (r, condition), rows in regions)

    def _region_text(self, place: str, rows: pd.DataFrame) -> str:
        if not rows["new_rows"].any():
            return f"{place} has no new data."
        if rows["se"].isna().any():
            return f"{place} has too little new data for an estimate, or its arms do not overlap."
        verdict = "is still wild" if rows["wild"].eq(True).any() else "is not shown to be wild"
        if rows["wild"].isna().all():
            verdict = "has too few new types to tell whether it is still wild"
        return " ".join([f"{place} {verdict}.", *(self._figures(row, len(rows)) for row in rows.to_dict("records"))])

    def _figures(self, row: dict[Any, Any], outcomes: int) -> str:
        value, low, high = (
            ratio_text(row[name]) if self.ratio else rounded(row[name], row["se"])
            for name in ("estimate", "low", "high")
        )
        subject = (self.ratio or "effect") + f" on {row['outcome']}" * (outcomes > 1)
        text = f"Its average {subject} is {value} ({self._level} {low} to {high})"
        if row["wild"] is None:
            return f"{text}."
        tau, least, most = (rounded(row[name], row["tau_high"]) for name in _SPREAD[:3])
        return f"{text}, and its types' true effects have a standard deviation (tau) of {tau} ({least} to {most})."

    @property
    def _level(self) -> str:
        return f"{100 * (1 - self.alpha):.4g}% interval"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each region's effect with its interval, and its types' estimates.

        Parameters
        ----------
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        table = self.table
        wild = table["wild"].eq(True).groupby(table["region"]).transform("any")
        marks = np.select([table["new_rows"] == 0, wild], [" (no new data)", " (still wild)"], "")
        label = f"average {self.ratio or 'effect'} in the follow-up and {self._level}"
        label += f", in {self.unit}" * bool(self.unit and not self.ratio)
        return draw_update(table.assign(condition=table["condition"] + marks), self.types, label, ax)

    def _sections(self) -> list[Section]:
        alone = ["outcome"] * (self.table["outcome"].nunique() == 1)
        legend = (
            "These figures come from the follow-up alone, since the first study chose the regions. tau is the standard "
            "deviation of the true effects of a region's types. A region is still wild if they are shown to differ, "
            f"with an error rate of {self.alpha:g} over all rows."
        )
        legend += f" {'tau is' if self.ratio else 'Effects are'} in {self.unit}." * bool(self.unit)
        shown = as_shown(self.table).drop(columns=["condition", *alone])
        shown["p_value"] = ["<0.001" if p < 0.001 else f"{p:.3f}".replace("nan", "") for p in shown["p_value"]]
        shown[_SPREAD[:3]] = shown[_SPREAD[:3]].apply(lambda column: column.map("{:.3g}".format).astype(float))
        shown["wild"] = shown["wild"].map({True: "yes", False: "no"}).fillna("unknown")
        sections = [
            Section("After the follow-up", self.conclusion),
            Section("Regions", legend, shown, picture=self.plot if self.table["se"].notna().any() else None),
        ]
        if self.types is not None:
            legend = (
                "Each type's estimate from both waves is shrunk towards its region's effect. The intervals hold on "
                "average over the types, and not for each one."
            )
            rows = as_shown(self.types).drop(columns=["first", "both", *alone])
            sections.append(Section("Types", legend, rows, folded=len(rows) > _MOST_LISTED))
        return sections + notes_section(self.notes)


def update(
    result: Result | Analysis,
    follow_up: Evidence,
    alpha: float = 0.05,
    *,
    evidence: Evidence | None = None,
    types: ArrayLike | None = None,
    seed: Seed = 0,
) -> Update:
    """Keep a rule's regions, and give each abstaining one's effect in a follow-up, and whether it is still wild.

    Parameters
    ----------
    result : Result or Analysis
        The rule from the first study.
    follow_up : Evidence
        The new data alone, from an experiment or a table, with the same covariates and outcomes. Rows where the rule
        predicts are not used.
    alpha : float
        Each interval covers with probability 1 - alpha. It is also the chance of calling any region wild if none is.
    evidence : Evidence or None
        The first study, which a loaded result does not hold. It is needed for the estimates of single types, and to
        convert standardised effects.
    types : array or None
        For a table, the type that each row measures again, as in a plan's column `type`. By default it is the only type
        with the row's covariates and site.
    seed : int
        Seeds the matching of an experiment's new participants within each region.

    Returns
    -------
    Update
        The regions' effects, the types' estimates, and predictions that use them.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> first = ig.Evidence(range(6), effect=[0, 0, 0, 5, -5, 5], variance=[0.1] * 6)
    >>> result = ig.solve(ig.Tree(1, min_size=3, penalty=0), first, ig.FollowUp(1))
    >>> found = ig.update(result, ig.Evidence([3, 4, 5], effect=[4.8, -5.2, 5.4], variance=[0.1] * 3))
    >>> found.table["wild"].tolist(), found.predict([0, 4]).round(1).tolist()
    ([True], [0.0, -5.1])
    """
    fitted, level, rng = _result_of(result), checked_alpha(alpha), np.random.default_rng(integer_seed(seed))
    rule, second = fitted.fitted(), checked_evidence(follow_up, "follow_up")
    if rule.region_predicts.all():
        raise InputError("The rule abstains nowhere. To estimate its effects on new data, use honest_effects.")
    first = _first_wave(result, evidence, rng)
    for seen in (rule.fitted_on, None if first is None else first.provenance):
        if seen is not None and (shared := seen.overlap(second.provenance)):
            raise InputError(
                f"follow_up shares {shared} with the evidence that the rule was fitted on, so regions would look wild "
                "by chance. Give the new data alone."
            )
    converted = in_first_units(second, fitted, first)
    second, notes = converted or (second, [f"{_OTHER_UNITS} The effects here are in the follow-up's own units."])
    people = second.participants
    X, site = (second.X, second.site) if people is None else (people.covariates, people.site)
    matrix, labels = rule.encode(X, site)
    where = rule.locate(matrix, labels)
    doubts = extrapolation_notes(rule.encoding, X, matrix) + notes * (converted is None)
    for doubt in doubts:
        warn(doubt)
    regions = [r for r in np.flatnonzero(~rule.region_predicts).tolist() if fitted.regions[r].types or r in where]
    table, taus = _regions(rule, regions, second, where, level, rng)
    notes = list(dict.fromkeys([*notes, *doubts, *_coverage_notes(fitted, regions, second, where, site)]))
    by_type = None
    if first is None and types is not None:
        raise InputError("types refers to the first study, so give that as evidence=.")
    if first is None:
        notes.append("Estimates for single types need the first study's evidence (evidence=, --first).")
    elif converted:
        labels = _sites_in(X, site, first.site_name, len(matrix))
        own = identified(rule, first, matrix, labels) if types is None else given_types(types, second, len(first))
        by_type, remarks = _types(rule, first, second, own, where, table, taus, level)
        notes += remarks
    facts = level, (*notes, *second.notes), second.effect_unit, second.ratio, result, first, converted is not None
    return Update(_with_ratios(table, second.ratio), by_type, *facts)


def _result_of(source: object) -> Result:
    if not isinstance(source, (Result, Analysis)):
        raise InputError(f"result must be the result of a solve or an analysis, not {type(source).__name__}.")
    return source.result if isinstance(source, Analysis) else source


def _first_wave(source: Result | Analysis, given: Evidence | None, rng: np.random.Generator) -> Evidence | None:
    result = _result_of(source)
    if given is not None:
        seen = result.fitted().fitted_on
        if seen is not None and seen.source != checked_evidence(given).provenance.source:
            raise InputError("evidence is not what the rule was fitted on. Read the first study as it was read then.")
        return given
    first = source.evidence or result.evidence
    if first is None or first.participants is None or first.matching is None or not first.matching.parted:
        return first
    whole = copy.copy(first)
    whole.matching = dataclasses.replace(first.matching, parted=False)
    return rematched(whole, np.ones(len(first.participants), dtype=bool), rng)


def _sites_in(X: Any, site: Any, name: str, rows: int) -> Array | None:
    if site is None and isinstance(X, Evidence):
        site, X = X.site, X.X
    if site is None:
        site = next((values for column, values in as_frame(X)[0].items() if fold(column) == fold(name)), None)
    return None if site is None else read_sites(site, rows)


def _looked_up(table: pd.DataFrame, key: str, name: str, wanted: Ints, outcomes: int) -> Floats:
    """From a table with a row per key and outcome: a row for each key that is wanted, NaN if there is none."""
    values = pd.DataFrame(table[name].to_numpy(float).reshape(-1, outcomes), index=table[key][::outcomes])
    return np.asarray(values.reindex(wanted))


def _with_ratios(table: pd.DataFrame, ratio: str | None) -> pd.DataFrame:
    return table.assign(**{own: np.exp(table[log].clip(upper=700)) for log, own in RATIOS.items() if ratio})


def _regions(
    rule: Rule, regions: list[int], second: Evidence, where: Ints, alpha: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, list[Floats]]:
    """The table, and for each of its rows equally likely values of tau."""
    people, rows, taus, conditions = second.participants, [], [], rule.conditions()
    for r in regions:
        chosen = where == r if people is not None else (where == r) & (second.weight > 0)
        part, counts = _types_among(second, chosen, rng), {"new_rows": int(chosen.sum())}
        if people is not None:
            counts |= {
                name: count for name, count in head_counts(people.take(chosen)).items() if name != "participants"
            }
        several = part is not None and part.weight.max() < 1 - 1e-9
        spreads = [Spread(part, q) if part and several else None for q in range(len(rule.outcomes))]
        found = _average(second, chosen, np.array([own.tau**2 if own else 0.0 for own in spreads]))
        for outcome, q in zip(rule.outcomes, np.argsort(rule.outcome_order(second)).tolist(), strict=True):
            row: dict[str, Any] = {"region": r, "condition": conditions[r], "outcome": outcome, **counts}
            row |= dict.fromkeys(_FIGURES + _SPREAD, math.nan)
            taus.append(np.full(len(_CHANCES), math.nan))
            if found is not None and not math.isnan(error := found.error[0, q]):
                value, reach = found.value[0, q], error * stdtrit(min(found.freedom[0], 1e12), 1 - alpha / 2)
                row |= {"estimate": value, "se": error, "low": value - reach, "high": value + reach}
                if spread := spreads[q]:
                    low, high = spread.quantiles(np.array([alpha / 2, 1 - alpha / 2]))
                    row |= {"tau": spread.tau, "tau_low": low, "tau_high": high, "p_value": spread.p_value}
                    taus[-1] = spread.quantiles(_CHANCES)
            rows.append(row)
    table = pd.DataFrame(rows)
    each = alpha / max(1, int(table["p_value"].count()))
    table["wild"] = pd.Series([None if math.isnan(p) else p <= each for p in table["p_value"].tolist()], dtype=object)
    return table, taus


def _average(second: Evidence, chosen: Bools, between: Floats) -> Estimate | None:
    """A table's rows are taken as a sample of the region's, so their errors include the variance between them."""
    if not len(ones := np.ones((int(chosen.sum()), 1))):
        return None
    if second.participants is not None:
        return effect_among(second.participants.take(chosen), ones, np.eye(1))
    part = second.subset(chosen)
    found = effect_in_table(ones, part.effect, part.variance, part.weight, np.eye(1), part.cluster)
    squares = part.weight**2
    error = np.maximum(found.error, np.sqrt(squares @ (part.variance + between)))
    return Estimate(found.value, error, found.freedom)


def _types_among(second: Evidence, chosen: Bools, rng: np.random.Generator) -> Evidence | None:
    """Participants are matched anew, since the follow-up's own types may straddle the edge of a region."""
    if second.participants is None:
        return second.subset(chosen) if chosen.any() else None
    enough = np.bincount(site_numbers(second.participants)[chosen], minlength=1).max() > 1
    return rematched(second, chosen, rng) if enough else None


def _coverage_notes(result: Result, regions: list[int], second: Evidence, where: Ints, site: Array | None) -> list[str]:
    notes, noun = [], "row" if second.participants is None else "participant"
    if outside := int(result.fitted().region_predicts[where].sum()):
        notes.append(f"Left out {counted(outside, noun)} where the rule predicts; honest_effects uses those.")
    for r in regions if site is not None else ():
        assert site is not None
        there = set(map(fold, set(site[where == r])))
        if there and (lacking := [name for name in result.regions[r].sites if fold(name) not in there]):
            notes.append(
                f"In region {r} the follow-up has nothing from {listing(lacking)}, so it does not speak for them."
            )
    return notes


def _types(
    rule: Rule,
    first: Evidence,
    second: Evidence,
    own: Ints,
    where: Ints,
    table: pd.DataFrame,
    taus: list[Floats],
    alpha: float,
) -> tuple[pd.DataFrame | None, list[str]]:
    """Each type's estimate from both waves, shrunk towards its region's effect and averaged over the values of tau."""
    region, width = rule.locate(*rule.encode(first)), len(rule.outcomes)
    basin, inside = np.flatnonzero(~rule.region_predicts[region]), ~rule.region_predicts[where]
    astray = np.flatnonzero((own >= 0) & (region[own] != where))
    if len(astray):
        raise InputError(f"Row {astray[0]} of the follow-up lies in another region than type {own[astray[0]]}.")
    lost, notes = int(np.sum(inside & (own < 0))), []
    if lost:
        advice = " If they measure the same types again, say which (types=, --type)." * (second.participants is None)
        notes.append(
            f"No one type of the first study matches {counted(lost, 'new row')}, which count only for regions.{advice}"
        )
    if lost == inside.sum():
        return None, notes
    ours, theirs = (np.argsort(rule.outcome_order(wave)) for wave in (first, second))
    effect, variance = both_waves(first, second, own, theirs[rule.outcome_order(first)].tolist())
    new = np.bincount(own[own >= 0], minlength=len(first))
    if first.participants is not None and second.participants is not None:
        # A few participants may show far too little variance, above all if they hold one arm only.
        size = (first.size + new)[:, None]
        usual = mean_by(region, variance * size, size[:, 0], len(rule.region_predicts))[region] / size
        variance = np.maximum(variance, usual)
    kind, q = np.repeat(basin, width), np.tile(ours, len(basin))
    place = table["region"].to_numpy()[::width].searchsorted(region[kind]) * width + np.arange(len(kind)) % width
    y, v, between = effect[kind, q, None], variance[kind, q, None], np.array(taus)[place] ** 2
    mean, error = (table[name].to_numpy()[place, None] for name in ("estimate", "se"))
    kept = between / np.maximum(between + v, 1e-300)
    means = mean + kept * (y - mean)
    estimate, se = means.mean(axis=1), np.sqrt((kept * v + (1 - kept) ** 2 * error**2).mean(axis=1) + means.var(axis=1))
    reach = se * normal_quantile(alpha / 2)
    columns = {"type": kind, "region": region[kind], **({} if first.site is None else {"site": first.site[kind]})}
    columns |= {"outcome": np.tile(rule.outcomes, len(basin)), "new_rows": new[kind], "first": first.effect[kind, q]}
    figures = {"both": y[:, 0], "estimate": estimate, "se": se, "low": estimate - reach, "high": estimate + reach}
    return _with_ratios(pd.DataFrame(columns | figures), second.ratio), notes
