"""Whether a follow-up beats the best free use of the data in hand, which is to shrink each type's own estimate."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ignorance_opt.analysis.held_out import judged, pooled_prediction
from ignorance_opt.analysis.splits import Folds, Part
from ignorance_opt.core.costs import Cost
from ignorance_opt.core.rule import Rule
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.result import Result
from ignorance_opt.util.arrays import Bools, Floats, Ints, mean_by, sum_by


@dataclass(frozen=True)
class Payoff:
    """Squared errors on the held-out basin. Like the loss, each is a sum over types with weights that total `share`."""

    share: float = 0.0
    present: float = 0.0
    """Of each type's own estimate."""
    shrunk: float = 0.0
    """Of that estimate, shrunk towards a prediction."""
    shrunk_low: float = 0.0
    """A one-sided confidence bound on `shrunk`."""
    follow_up: float = 0.0
    """The cost of abstaining."""
    gain: float = 0.0
    """How far `shrunk` would fall if the estimates after the follow-up were shrunk too."""
    borrows: bool = False
    """Whether the bound comes from letting the rows of a cluster inform each other, which `shrunk` does not."""

    @property
    def pays(self) -> bool:
        return self.follow_up < self.shrunk_low

    def sentence(self, m: float | None) -> str:
        """The verdict on a rule that abstains. `m` is None if the cost is not that of a `FollowUp`."""
        if not self.share:
            return "A follow-up is not shown to pay."
        size = "at this cost" if m is None else f"at m = {m:g}"
        left, free, low = (f"{error / self.share:.3g}" for error in (self.follow_up, self.shrunk, self.shrunk_low))
        text = (
            f"A follow-up {'pays' if self.pays else 'is not shown to pay'} {size}: where the rule abstains it would "
            f"leave a mean squared error of {left}, and shrinking each type's own estimate, which is free, "
            f"leaves {free}"
        )
        if self.pays or self.follow_up < self.shrunk:
            why = ", which allows that a cluster's rows may have independent errors and so inform each other"
            text += f" (lower confidence bound {low}{why * (self.borrows and not self.pays)})"
        if self.pays or m is None or not self.shrunk_low:
            return f"{text}."
        return f"{text}. There it would pay from about m = {self.present / self.shrunk_low - 1:.3g} on."


def payoff(
    results: Sequence[Result],
    cost: Cost,
    plain: Sequence[Result],
    parts: Folds,
    alpha: float,
    present: Floats | None = None,
) -> Payoff:
    """Of one result for each fold. `plain` has those of a rule that never abstains.

    If true effects lie about a prediction with variance t, and an estimate has variance v, shrinking leaves the error
    t v / (t + v). Each outcome has its own t. `present` has a variance for each type of the source, if the types that a
    follow-up would measure are larger than those.
    """
    held = [part for _, part in parts.pairs]
    basins = [result.fitted().abstains(part.evidence) for result, part in zip(results, held, strict=True)]
    basin, weight = parts.pooled([own.astype(np.float64) for own in basins])
    if not (inside := weight * basin > 0).any():
        return Payoff()

    def on_basin(values: Sequence[Floats]) -> Floats:
        columns = zip(*(own.T for own in values), strict=True)
        return np.column_stack([parts.pooled(list(column))[0][inside] for column in columns])

    mass, variance = (weight * basin)[inside], on_basin([_variance(part, present) for part in held])
    costs = on_basin([part.cost(cost)[:, None] for part in held])
    folds = zip(results, plain, parts.pairs, strict=True)
    centres = [_centres(ours.fitted(), theirs.rule, a.evidence, b.evidence) for ours, theirs, (a, b) in folds]

    def spreads(cluster: Ints | None) -> Floats:
        about = centres
        if parts.source.site is not None:
            moved = [_by_site(own, basins, held, cluster) for own in zip(*centres, strict=True)]
            about = [list(own) for own in zip(*moved, strict=True)]
        return np.array([_spread(about, basins, parts, q, alpha) for q in range(variance.shape[1])]).T

    (spread, low), borrows = spreads(parts.source.cluster), False
    if parts.source.site is not None and parts.source.cluster is not None:
        # An error that a cluster's rows share would pass for an effect that they predict. But they may share none.
        least = spreads(None)[1]
        low, borrows = np.minimum(low, least), bool((least < low).any())
    shrunk, shrunk_low, both = (
        float(mass @ _shrunk(t, v).mean(axis=1))
        for t, v in ((spread, variance), (low, variance), (spread, _with_mean(variance, costs[:, 0])))
    )
    now, after = (float(mass @ errors.mean(axis=1)) for errors in (variance, costs))
    return Payoff(float(mass.sum()), now, shrunk, shrunk_low, after, shrunk - both, borrows)


def _shrunk(spread: Floats, variance: Floats) -> Floats:
    return np.asarray(variance * (spread / np.maximum(spread + variance, 1e-300)))


def _variance(held: Part, present: Floats | None) -> Floats:
    return held.study_variance if present is None else _with_mean(held.study_variance, held.own(present))


def _with_mean(variance: Floats, mean: Floats) -> Floats:
    """Each type's variances in proportion, with this mean over the outcomes."""
    before = variance.mean(axis=1, keepdims=True)
    return np.asarray(mean[:, None] * np.divide(variance, before, out=np.ones(variance.shape), where=before > 0))


def _centres(rule: Rule, plain: Rule | None, train: Evidence, held: Evidence) -> list[Floats]:
    """What a held-out estimate may be shrunk towards: the pooled effect, its region's, or the plain rule's."""
    pooled = pooled_prediction(train, held)
    means = mean_by(rule.locate(*rule.encode(train)), train.effect, train.weight, len(rule.region_predicts))
    regional = means[rule.locate(*rule.encode(held))][:, rule.outcome_order(held)]
    others = regional, pooled if plain is None else plain.predict_evidence(held)
    return [pooled, *(np.where(np.isnan(centre), pooled, centre) for centre in others)]


def _by_site(
    centre: Sequence[Floats], basins: Sequence[Bools], held: Sequence[Part], cluster: Ints | None
) -> list[Floats]:
    """Each fold's centre, moved towards the other types of the same site as far as that helps: they are free too.

    With a `cluster` for each type of the source, it is moved only towards those of other clusters.
    """
    residual = np.vstack([part.evidence.effect - own for part, own in zip(held, centre, strict=True)])
    weight = np.concatenate([part.evidence.weight for part in held])
    site = np.unique(np.concatenate([np.asarray(part.evidence.site) for part in held]), return_inverse=True)[1]
    known = [part.positions for part in held if part.positions is not None]
    kind = np.concatenate(known) if known else np.arange(len(site))
    if cluster is not None:
        kind = np.unique(cluster[kind] * (int(site.max()) + 1) + site, return_inverse=True)[1]
    values = np.column_stack([weight, weight[:, None] * residual])
    others = sum_by(site, values, int(site.max()) + 1)[site] - sum_by(kind, values, int(kind.max()) + 1)[kind]
    shift = others[:, 1:] / np.where(others[:, :1] > 1e-12, others[:, :1], np.inf)
    mass = weight * np.concatenate(basins)
    shift *= np.clip(mass @ (shift * residual) / np.maximum(mass @ shift**2, 1e-300), 0, 1)
    shifts = np.split(shift, np.cumsum([len(own) for own in centre])[:-1])
    return [own + more for own, more in zip(centre, shifts, strict=True)]


def _spread(
    centres: Sequence[Sequence[Floats]], basins: Sequence[Bools], parts: Folds, q: int, alpha: float
) -> tuple[float, float]:
    """The variance of outcome q's true effects about the best centre, and a lower confidence bound on it.

    The bound is taken on the logarithm of the mean squared residual, whose error grows with it.
    """
    held = [part.evidence for _, part in parts.pairs]
    basin, weight = parts.pooled([own.astype(np.float64) for own in basins])
    mass = weight * basin

    def mean(values: Sequence[Floats]) -> float:
        return float(weight @ parts.pooled([a * b for a, b in zip(basins, values, strict=True)])[0] / mass.sum())

    def scatter(centre: Sequence[Floats]) -> float:
        return mean([(e.effect - f)[:, q] ** 2 for e, f in zip(held, centre, strict=True)])

    def centred(own: Bools, centre: Floats, types: Ints, effect: Floats, variance: Floats) -> Floats:
        return np.asarray(own[types] * ((effect - centre[types])[:, q] ** 2 - variance[:, q] - (total - noise)))

    best = min(zip(*centres, strict=True), key=scatter)
    total, noise = scatter(best), mean([e.variance[:, q] for e in held])
    if total <= noise:
        return 0.0, 0.0
    terms = judged(parts, [functools.partial(centred, *fold) for fold in zip(basins, best, strict=True)])
    units = mass if parts.table_clusters is None else np.bincount(parts.table_clusters, mass)
    count = units.sum() ** 2 / (units @ units)
    if len(terms.cluster) and parts.table_clusters is None:
        count = min(count, len(np.unique(terms.cluster[terms.pulls != 0])))
    if count < 2:
        return total - noise, 0.0
    reach = float(stdtrit(count - 1, 1 - alpha)) * terms.error / mass.sum() * math.sqrt(count / (count - 1))
    return total - noise, max(0.0, total * math.exp(-reach / total) - noise)
