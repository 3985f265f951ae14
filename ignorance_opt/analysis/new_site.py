"""What to expect at a site that was not studied, and how that prediction fares at the sites that were."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis.inference import checked_alpha
from ignorance_opt.analysis.new_site_fit import Forecast, fit_forecast, sides, site_by_site
from ignorance_opt.analysis.new_site_rows import partial_rows
from ignorance_opt.analysis.new_site_units import naming, units_of
from ignorance_opt.analysis.new_site_words import rule_text, spread_text
from ignorance_opt.analysis.sites import in_numeric_order, sites_of
from ignorance_opt.core.errors import InputError, Seed, integer_seed
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.report.pictures.new_site import draw_left_out
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section
from ignorance_opt.report.tables import rounded
from ignorance_opt.report.text import ratio_text
from ignorance_opt.util.files import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_SITES = 4
"""An interval needs three, and must still be made when one is left out."""
_MOST_IN_TURN, _MANY_FOLDS, _FEWEST_FOLDS, _MOST_WORK = 120, 10, 3, 2e7
_MOST_LISTED = 20
_FEW_SITES = 30
_COLUMNS = ("site", "outcome", "estimate", "se", "prediction", "low", "high", "covered", "error", "mean_error")
_SAVED = ("alpha", "why_not", "noun", "column", "folds", "ratio", "unit", "ignored")


@dataclass(frozen=True, eq=False, repr=False)
class NewSite(Presented):
    """The effect to expect at a site that was not studied.

    Attributes
    ----------
    rule : str
        The prediction in words.
    sentence : str
        What a new site should expect, in a few sentences.
    left_out : frame
        A row per site and outcome. It has the site's own `estimate` and `se`; the `prediction` of a rule that was
        chosen and fitted without it; that prediction's interval, widened by the site's sampling error; whether the
        estimate is `covered`; and the prediction's `error` beside the random-effects mean's. Ratios are logarithms.
    why_not : str or None
        Why there is no prediction, if there is none.
    alpha : float
        The intervals cover with probability 1 - alpha.
    """

    encoding: Encoding
    alpha: float
    why_not: str | None = None
    noun: str = "site"
    column: str | None = None
    """The covariate that holds the site's name."""
    folds: int = 0
    ratio: str | None = None
    unit: str | None = None
    forecasts: Mapping[str, Forecast] = field(default_factory=dict)
    left_out: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(_COLUMNS)))
    ignored: Sequence[str] = ()
    """That covariate, and any category that is another name for the site."""

    def predict(self, X: Any = None) -> pd.DataFrame:
        """Give the effect to expect for such rows at a new site, with an interval for its true average there.

        Parameters
        ----------
        X : frame, array, Evidence or None
            The covariates. A frame is matched by column name, and needs only those that the rule uses; so if it uses
            none, `X` may be left out. An array is matched by position. A site's name is ignored.

        Returns
        -------
        frame
            With the index of `X`, and the columns `effect`, `low` and `high`, where ratios come as ratios. `outside`
            marks rows with a level that the data did not hold, or a number beyond their range. `wild` marks rows where
            the evidence does not pool: a typical site's own estimate is shown to be more precise than any that other
            sites can give. With several outcomes, each of these has a column per outcome under it.
        """
        if self.why_not:
            raise InputError(self.why_not)
        needed = {self.encoding.features[j].covariate for own in self.forecasts.values() for j in own.features}
        rows = X.X if isinstance(X, Evidence) else pd.DataFrame(index=[0]) if X is None else X
        index, matrix, outside = partial_rows(self.encoding, rows, needed, self.ignored)
        frames = {}
        for outcome, forecast in self.forecasts.items():
            effect, reach = forecast.predict(matrix)
            figures = {"effect": effect, "low": effect - reach, "high": effect + reach}
            wild = forecast.wild[sides(forecast.border, matrix)]
            shown = {name: self._as_shown(values) for name, values in figures.items()}
            frames[outcome] = pd.DataFrame(shown | {"outside": outside, "wild": wild}, index=index)
        first, *others = frames.values()
        return pd.concat(frames, axis=1).swaplevel(axis=1)[list(first)] if others else first

    def _as_shown(self, values: Any) -> Any:
        return np.exp(np.minimum(values, 700)) if self.ratio else values

    @property
    def _level(self) -> str:
        return f"{100 * (1 - self.alpha):.4g}%"

    @property
    def _plural(self) -> str:
        return "studies" if self.noun == "study" else f"{self.noun}s"

    def _each(self, texts: list[str]) -> str:
        named = [f"for {outcome}, {text}" for outcome, text in zip(self.forecasts, texts, strict=True)]
        return texts[0] if len(texts) == 1 else "; ".join(named)

    @property
    def rule(self) -> str:
        return self._each([rule_text(own, self.encoding, bool(self.ratio)) for own in self.forecasts.values()])

    @property
    def sentence(self) -> str:
        if self.why_not:
            return self.why_not
        unit = f", in {self.unit}" if self.unit and not self.ratio else ""
        expected = self._each([self._expected(own) for own in self.forecasts.values()])
        text = f"The {self.ratio or 'effect'} to expect for a new {self.noun}{unit}: {expected}."
        places = [self._wild(outcome, own) for outcome, own in self.forecasts.items() if own.wild.any()]
        if places:
            text += (
                f" The evidence does not pool{', nor'.join(places)}: a typical {self.noun}'s own estimate is more "
                f"precise than the prediction from other {self._plural}. The interval allows for that."
            )
        return text

    def _expected(self, forecast: Forecast) -> str:
        effect, reach = forecast.predict(np.zeros((1, len(self.encoding.features))))
        if forecast.terms or forecast.border:
            rule = rule_text(forecast, self.encoding, bool(self.ratio), brief=True)
            reaches = [own.reach for own in forecast.spreads]
            widths = spread_text(forecast, self.encoding, [self._width(own) for own in reaches])
            return f"{rule}, with a {self._level} prediction interval of at least {widths}"
        middle, low, high = (
            ratio_text(value) if self.ratio else rounded(value, reach[0] / forecast.normal)
            for value in (effect[0], effect[0] - reach[0], effect[0] + reach[0])
        )
        return f"{middle} ({self._level} prediction interval {low} to {high})"

    def _width(self, reach: float) -> str:
        return f"a factor of {ratio_text(reach)} either way" if self.ratio else f"±{rounded(reach, reach)}"

    def _wild(self, outcome: str, forecast: Forecast) -> str:
        where = spread_text(forecast, self.encoding, ["" if own else None for own in forecast.wild])
        return f" for {outcome}" * (len(self.forecasts) > 1) + f" {where}" * (not forecast.wild.all())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each site's own estimate beside the interval that was made without it.

        Parameters
        ----------
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        if self.why_not:
            raise InputError(self.why_not)
        label = self.ratio or "effect" + f", in {self.unit}" * bool(self.unit)
        return draw_left_out(self.left_out, label, self._level, self._plural, bool(self.ratio), ax)

    def _record(self) -> str:
        """How the predictions fared at the sites that were left out."""
        texts = []
        for outcome in self.forecasts:
            own = self.left_out[self.left_out["outcome"] == outcome]
            ours, plain_mean = (math.sqrt(np.mean(own[name] ** 2)) for name in ("error", "mean_error"))
            texts.append(
                f"the intervals cover {own['covered'].sum():,} of the {len(own):,} estimates, and the root mean "
                f"squared error is {ours:.3g}, against {plain_mean:.3g} for the random-effects mean"
            )
        record = self._each(texts)
        return f"{record[0].upper()}{record[1:]}." + " Errors are those of logarithms." * bool(self.ratio)

    def _sections(self) -> list[Section]:
        title, noun, plural = f"A new {self.noun}", self.noun, self._plural
        if self.why_not:
            return [Section(title, self.why_not)]
        sites = len(self.left_out) // len(self.forecasts)
        deviations = [
            spread_text(own, self.encoding, [rounded(part.deviation, part.deviation) for part in own.spreads])
            for own in self.forecasts.values()
        ]
        spread = f"The standard deviation of true effects about the rule{', as logarithms' * bool(self.ratio)}"
        notes = (
            f"{spread}: {self._each(deviations)}. That is a posterior median, from the errors at {plural} left out, "
            f"and so is not tau. The intervals assume that the new {noun} is drawn like these."
        )
        if sites < _FEW_SITES:
            notes += f" With {sites} {plural}, a moderator or a region of larger spread can easily be missed."
        how = (
            f"Each {noun} was left out in turn"
            if self.folds == sites
            else f"The {plural} were left out in {self.folds} folds"
        )
        method = (
            f"{how}, and the rule was chosen and fitted again from the rest. Each {self._level} interval here includes "
            f"the {noun}'s own sampling error. That se can differ from the one in the table of {plural}, as it takes a "
            "table's rows as independent with their stated variances, and shrinks an experiment's variances towards "
            f"their mean. {self._record()}"
        )
        table = in_numeric_order(self.left_out).drop(columns=["outcome"] * (len(self.forecasts) == 1))
        for name in ["error", "mean_error"] + ["prediction"] * (not self.ratio):
            table[name] = list(map(rounded, table[name], table["se"]))
        if self.ratio:
            for name in ("estimate", "prediction", "low", "high"):
                table[name] = table[name].map(ratio_text)
            table = table.drop(columns="se")
        table = table.rename(columns={"site": noun})
        listed = any(term.kind == "levels" for own in self.forecasts.values() for term in own.terms)
        short = sites <= _MOST_LISTED
        found = Section(
            title,
            self.sentence,
            *[f"In full: {self.rule}."] * listed,
            notes,
            method,
            *[table] * short,
            picture=self.plot,
        )
        return [found, *[Section(f"Each {noun} left out", table, folded=True)] * (not short)]

    def saved(self) -> dict[str, Any]:
        """In JSON's types, without the encoding."""
        forecasts = [{"outcome": outcome, **own.saved()} for outcome, own in self.forecasts.items()]
        tables = {"forecasts": forecasts, "left_out": self.left_out.to_dict("list")}
        return dict(plain({name: getattr(self, name) for name in _SAVED} | tables))

    @classmethod
    def read(cls, document: Mapping[str, Any], encoding: Encoding) -> NewSite:
        """What `saved` gave, with the encoding of the evidence."""
        forecasts = {own["outcome"]: Forecast.read(own) for own in document["forecasts"]}
        left_out = pd.DataFrame({name: document["left_out"][name] for name in _COLUMNS})
        return cls(encoding, **{name: document[name] for name in _SAVED}, forecasts=forecasts, left_out=left_out)


def fit_new_site(evidence: Evidence, alpha: float = 0.05, seed: Seed = 0) -> NewSite:
    """Choose a rule for a site that was not studied, and test it on each site that was.

    Parameters
    ----------
    evidence : Evidence
        With sites. For a table without them, each cluster or else each row counts as one.
    alpha : float
        The intervals cover with probability 1 - alpha.
    seed : int
        Deals the sites into folds, where there are many.

    Returns
    -------
    NewSite
        With too few sites it says so in `why_not`, and cannot predict.
    """
    alpha, seed, sites = checked_alpha(alpha), integer_seed(seed), sites_of(checked_evidence(evidence))
    encoding = evidence.encoding
    if sites is None:
        return NewSite(encoding, alpha, "Nothing can be said of a new site, as no sites were given (site=, --site).")
    ignored = tuple(sorted({*naming(evidence, sites.code), *filter(None, [sites.column])}))
    outcomes = units_of(evidence, sites.code, ignored)
    if (count := outcomes[0].sites if outcomes else 0) < _FEWEST_SITES:
        why = f"that takes at least {_FEWEST_SITES}, and the evidence has {count}"
        plural = NewSite(encoding, alpha, noun=sites.noun)._plural
        return NewSite(encoding, alpha, f"There are too few {plural} to predict for a new one: {why}.", sites.noun)
    work = len(outcomes) * (outcomes[0].bins.size + 3 * len(outcomes[0].site))
    folds = min(count if count <= _MOST_IN_TURN else _MANY_FOLDS, max(_FEWEST_FOLDS, int(_MOST_WORK / work)))
    folds = count if count <= _MANY_FOLDS else folds
    forecasts, tables = {}, []
    for outcome, units in zip(evidence.outcomes, outcomes, strict=True):
        forecasts[outcome] = fit_forecast(units, alpha, seed)
        prediction, reach, mean = site_by_site(units, folds, alpha, seed)
        names, estimate = [sites.names[k] for k in np.unique(units.label)], units.by_site(units.value)
        error, ends = prediction - estimate, (prediction - reach, prediction + reach)
        figures = estimate, np.sqrt(units.site_variance), prediction, *ends, np.abs(error) <= reach, error
        tables.append(pd.DataFrame(dict(zip(_COLUMNS, (names, outcome, *figures, mean - estimate), strict=True))))
    left_out = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    facts = sites.noun, sites.column, folds, evidence.ratio, evidence.effect_unit
    return NewSite(encoding, alpha, None, *facts, forecasts, left_out, ignored)
