"""Whether sites or studies differ, and by how much: see docs/models/heterogeneity.md."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis.honest import as_shown, axis_label, interval_figures, sampled
from ignorance_opt.analysis.inference import checked_alpha, p_text
from ignorance_opt.analysis.site_estimates import SiteEstimates, site_estimates
from ignorance_opt.analysis.sites import Sites, in_numeric_order, sites_of
from ignorance_opt.core.errors import listing
from ignorance_opt.evidence.between import MetaRegression
from ignorance_opt.evidence.estimation import effect_in_table
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.report.pictures.findings import draw_sites
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Block, Section
from ignorance_opt.report.tables import rounded
from ignorance_opt.report.text import ratio_text
from ignorance_opt.util.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PRINTED, _MOST_LISTED = 100, 2000
_FIGURES = ("q", "df", "p_value", "i2", "tau", "tau_low", "tau_high", "mean", "mean_low", "mean_high")


class Differences:
    """Between the estimates of one outcome, whose variances have the given degrees of freedom."""

    def __init__(self, effect: Floats, variance: Floats, freedom: Floats, cluster: Ints | None = None) -> None:
        self.fit, self.freedom, self.cluster = MetaRegression(effect, variance, None, cluster), freedom, cluster

    def p_value(self, between: float = 0.0) -> float:
        """Of Welch's test that τ² is `between`. With known variances it is Cochran's."""
        from scipy.special import chdtrc, fdtrc

        q, variance, count = self.fit.q(between), self.fit.variance, len(self.freedom)
        precision = 1 / (variance + between)
        doubt = float(np.sum(((1 - precision / precision.sum()) * variance * precision) ** 2 / self.freedom))
        if (doubt := doubt / (count**2 - 1)) < 1e-10:
            return float(chdtrc(self.fit.freedom, q))
        return float(fdtrc(count - 1, 1 / (3 * doubt), q / (count - 1) / (1 + 2 * (count - 2) * doubt)))

    def _between_at(self, p_value: float) -> float:
        """The least τ² that has this p-value."""
        from scipy.optimize import brentq

        if self.p_value() >= p_value:
            return 0.0
        most = float(self.fit.variance.min())
        while self.p_value(most) < p_value:
            most *= 8
        return float(brentq(lambda between: self.p_value(between) - p_value, 0.0, most, xtol=1e-9 * most))

    def figures(self, alpha: float) -> tuple[float, ...]:
        """The `_FIGURES`."""
        from scipy.special import stdtrit

        fit = self.fit
        q, between = fit.q(), fit.reml()
        spread = between, min(between, self._between_at(alpha / 2)), max(between, self._between_at(1 - alpha / 2))
        total = fit.variance + between
        mean = effect_in_table(
            np.ones((len(total), 1)), fit.effect[:, None], total[:, None], fit.share / total, np.eye(1), self.cluster
        )
        reach = stdtrit(min(fit.freedom, mean.freedom[0]), 1 - alpha / 2) * mean.error.item()
        means = mean.value.item() + np.array([0.0, -reach, reach])
        return q, fit.freedom, self.p_value(), 1 - fit.freedom / max(q, fit.freedom), *np.sqrt(spread), *means


@dataclass(frozen=True, eq=False, repr=False)
class Heterogeneity(Presented):
    """What `heterogeneity` found.

    Attributes
    ----------
    differ : bool
        Whether the sites' true effects are shown to differ, on any outcome.
    p_value : float
        That of the test, with Bonferroni's correction for several outcomes. It is NaN if no test is possible.
    table : frame
        A row per outcome. It has the number of `sites` that were compared; Cochran's `q`, its degrees of freedom `df`
        and the test's `p_value`; I² as a share, `i2`; the standard deviation `tau` of the true effects, between
        `tau_low` and `tau_high`; and their random-effects `mean`, between `mean_low` and `mean_high`. For ratios the
        last six are on the scale of logarithms.
    sites : frame
        A row for each site and outcome, with its own estimate and the usual interval.
    sentence : str
        The finding in words.
    """

    alpha: float
    _evidence: Evidence
    _sites: Sites
    _estimates: SiteEstimates
    _differences: tuple[Differences | None, ...]
    """For each outcome that two sites can be compared on."""

    @property
    def p_value(self) -> float:
        tested = [own.p_value() for own in self._differences if own]
        return min(1.0, len(tested) * min(tested)) if tested else math.nan

    @property
    def differ(self) -> bool:
        return self.p_value <= self.alpha

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = [own.figures(self.alpha) if own else [math.nan] * len(_FIGURES) for own in self._differences]
        table = pd.DataFrame(rows, columns=list(_FIGURES))
        table.insert(0, "sites", [int(own.fit.unit.max()) + 1 if own else 0 for own in self._differences])
        table.insert(0, "outcome", self._evidence.outcomes)
        return table

    @cached_property
    def sites(self) -> pd.DataFrame:
        outcomes, names = self._evidence.outcomes, np.array(self._sites.names, dtype=object)
        labels = {"site": names.repeat(len(outcomes)), "outcome": outcomes * len(names)}
        counts = {name: own.repeat(len(outcomes)) for name, own in self._estimates.counts.items()}
        figures = interval_figures(self._estimates.own, math.log(self.alpha), self._evidence.ratio)
        return pd.DataFrame(labels | counts | {name: own.ravel() for name, own in figures.items()})

    @property
    def _plural(self) -> str:
        return "studies" if self._sites.noun == "study" else f"{self._sites.noun}s"

    @property
    def _interval(self) -> str:
        return f"{100 * (1 - self.alpha):.4g}% interval"

    @property
    def _within_too(self) -> bool:
        """Whether the rows of clusters are compared, and not only their means."""
        return any(own and own.fit.share.min() < 1 for own in self._differences)

    @property
    def sentence(self) -> str:
        if math.isnan(self.p_value):
            return f"The {self._plural} cannot be compared, as fewer than two have a standard error above 0."
        row = self.table.iloc[int(self.table["p_value"].argmin())].to_dict()
        subject, p = f"{row['sites']:,} {self._plural}", p_text(self.p_value, self.alpha)
        subject = f"The effects within and between the {subject}" if self._within_too else f"The {subject}"
        outcome = f" on {row['outcome']}" * (len(self.table) > 1)
        tau, low, high = _tau_texts(row)
        unit = " on the scale of logarithms" * bool(self._evidence.ratio)
        size = f"the true effects{outcome} have a standard deviation (tau) of {tau}{unit}"
        size += f" ({self._interval} {low} to {high}), and I-squared is {row['i2']:.0%}"
        if not self.differ and not row["tau_high"]:
            alone = self._evidence.participants is not None or sampled(self._evidence, self._sites)
            why = "errors" if alone else "errors, which include the differences between the rows of a site,"
            return f"{subject} are not shown to differ ({p}): they agree more closely than their {why} would suggest."
        if not self.differ:
            return f"{subject} are not shown to differ ({p}). The best estimate is that {size}."
        if sampled(self._evidence, self._sites):
            return f"{subject} differ ({p}): {size}. Intervals are for averages, and not for any one of them."
        mean, low, high = self._mean_texts(row)
        return (
            f"{subject} differ ({p}): {size}. Intervals for effects describe these sites only. Over all sites like "
            f"them, the mean {self._evidence.ratio or 'effect'}{outcome} is {mean} ({self._interval} {low} to {high})."
        )

    def _mean_texts(self, row: dict[Any, Any]) -> list[str]:
        figures, error = (row["mean"], row["mean_low"], row["mean_high"]), (row["mean_high"] - row["mean"]) / 2
        return [ratio_text(value) if self._evidence.ratio else rounded(value, error) for value in figures]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each site's estimate with its interval, in order of size, about the random-effects mean.

        Parameters
        ----------
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        label = axis_label(self.alpha, self._evidence.effect_unit, self._evidence.ratio)
        return draw_sites(self.sites, self.table, self._plural, label, ax)

    def _shown(self) -> pd.DataFrame:
        rows = [
            {
                "outcome": row["outcome"],
                self._plural: row["sites"],
                "Q": f"{row['q']:.1f}",
                "df": f"{round(row['df'], 1):g}" if self._within_too else f"{row['df']:.0f}",
                "p": p_text(row["p_value"], self.alpha).removeprefix("p ").removeprefix("= "),
                "I-squared": f"{row['i2']:.0%}",
                "tau": "{} ({} to {})".format(*_tau_texts(row)),
                "random-effects mean": "{} ({} to {})".format(*self._mean_texts(row)),
            }
            for row in self.table.dropna().to_dict("records")
        ]
        return pd.DataFrame(rows).drop(columns=["outcome"] * (len(self.table) == 1))

    def _sections(self) -> list[Section]:
        title = f"Differences between {self._plural}"
        blocks: list[Block] = [self.sentence]
        if not math.isnan(self.p_value):
            welch = any(own and own.freedom.min() < 1e6 for own in self._differences)
            legend = (
                "Tau is the standard deviation of the true effects, and I-squared their share of the estimates' "
                f"variance. Brackets hold {self._interval}s. The mean weights each {self._sites.noun} by "
                "1 / (its variance + tau squared), with tau by REML, so other pooled figures can differ from it. "
            )
            legend += "The test is Welch's, which allows for estimated errors." if welch else "The test is Cochran's."
            legend += f" Each {self._sites.noun} counts once, however many rows it has." * self._within_too
            blocks += [self._shown(), legend]
        if (self.table["tau_high"] == 0).any():
            blocks.append("An interval from 0 to 0 is empty, since Q is small even for a tau of 0. It proves nothing.")
        return [Section(title, *blocks, picture=self.plot), *self._listed()]

    def _listed(self) -> list[Section]:
        """A long list is left out of text, and a very long one out of the page too."""
        if (count := len(self._sites.names)) > _MOST_LISTED:
            return []
        noun, sites = self._sites.noun, self.sites
        text = f"Each has the usual {self._interval}, so a few of many will miss."
        if few := list(dict.fromkeys(sites["site"][~(sites["se"] >= 0)])):
            text += f" No interval is shown for {listing(few)}, with too little data, and the test leaves those out."
        idle = ["outcome"] * (len(self.table) == 1) + [
            name for name in ("types", "clusters") if set(sites.get(name, ())) == {1}
        ]
        if self._within_too:
            text += f" The rows of one {noun} are taken to share their sampling error, which errs on the wide side."
        table = in_numeric_order(as_shown(sites)).drop(columns=idle).rename(columns={"site": noun})
        folded = count > _MOST_PRINTED or noun == "row"
        return [Section(f"Effect {'at' if noun == 'site' else 'in'} each {noun}", text, table, folded=folded)]


def _tau_texts(row: dict[Any, Any]) -> list[str]:
    error = min((row["tau_high"] - row["tau_low"]) / 4, row["tau"] or math.inf)
    return [rounded(row[name], error) if row[name] else "0" for name in ("tau", "tau_low", "tau_high")]


def heterogeneity(evidence: Evidence, alpha: float = 0.05) -> Heterogeneity | None:
    """Test whether the true effect differs between sites or studies, and estimate by how much.

    It compares the evidence's sites if it has any, or else the clusters of a table, or else the rows of a table.

    Parameters
    ----------
    evidence : Evidence
        The effect estimates.
    alpha : float
        The error rate of the test, and of each interval.

    Returns
    -------
    Heterogeneity or None
        The test, τ and I², and each site's own estimate. It is None for participants without sites.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> found = ig.heterogeneity(ig.Evidence(range(4), effect=[0, 1, 2, 3], variance=[0.25] * 4))
    >>> found.differ, found.table[["q", "i2", "tau"]].round(2).to_numpy().tolist()
    (True, [[20.0, 0.85, 1.19]])
    """
    level = checked_alpha(alpha)
    if (sites := sites_of(checked_evidence(evidence))) is None:
        return None
    estimates, differences = site_estimates(evidence, sites), []
    effect, variance, freedom = estimates.own.value, estimates.variance, estimates.freedom
    if by_row := evidence.participants is None and sampled(evidence, sites):
        effect, variance = evidence.effect, evidence.variance * (evidence.weight > 0)[:, None]
        freedom = np.full(len(effect), np.inf)
    site = sites.code if by_row else np.arange(len(effect))
    for y, v in zip(effect.T, variance.T, strict=True):
        used = v > 0
        cluster = site[used] if by_row and evidence.cluster is not None else None
        enough = len(np.unique(site[used])) > 1
        differences.append(Differences(y[used], v[used], freedom[used], cluster) if enough else None)
    return Heterogeneity(level, evidence, sites, estimates, tuple(differences))
