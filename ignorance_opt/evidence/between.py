"""The variance τ² between the true effects of studies, and the weights that follow from it."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, mean_by, sum_by

METHODS = {"random": "DerSimonian-Laird", "reml": "REML"}
_GRID, _FEWEST_LEFT = 40, 3


class MetaRegression:
    """One outcome's estimates, each normal about a linear function with its own variance, above 0, plus τ².

    `regressors` is a matrix that spans the constant, or each row's group as an integer; by default there is one mean.
    Rows of one `cluster` share one unit of likelihood. So a study counts once, differences between its rows count
    as well as those between studies, and nothing rests on how its errors correlate.
    """

    def __init__(
        self, effect: Floats, variance: Floats, regressors: Array | None = None, cluster: Ints | None = None
    ) -> None:
        x = np.zeros(len(effect), np.int64) if regressors is None else regressors
        x = 1.0 * (x[:, None] == np.unique(x)) if x.ndim == 1 else x
        axes, scales, _ = np.linalg.svd(x, full_matrices=False)
        self.x, self.effect, self.variance = axes[:, scales > 1e-9 * scales.max(initial=0.0)], effect, variance
        self.unit = np.arange(len(effect)) if cluster is None else np.unique(cluster, return_inverse=True)[1]
        self.share = 1 / np.bincount(self.unit)[self.unit]
        self.spent = self._absorbed(1 / np.sqrt(variance))
        self.freedom = round(float(self.share.sum()) - self.spent, 9)
        """Of Q: the number of studies, less that of the coefficients if those are constant within studies."""

    def _absorbed(self, scale: Floats) -> float:
        """How much of Q the fit absorbs, if each study has one error whose size in a row is `scale` times its
        variance.
        """
        totals = sum_by(self.unit, (self.share * scale)[:, None] * self.x, int(self.unit.max()) + 1)
        return float(np.trace(np.linalg.pinv(self._fit(0.0)[1], hermitian=True) @ totals.T @ totals))

    def _fit(self, between: float) -> tuple[float, Floats]:
        weighted = (weight := self.share / (self.variance + between))[:, None] * self.x
        information = self.x.T @ weighted
        residual = self.effect - self.x @ np.linalg.lstsq(information, self.effect @ weighted, rcond=1e-15)[0]
        return float(weight @ residual**2), information

    def q(self, between: float = 0.0) -> float:
        """Cochran's Q, with `between` added to each variance."""
        return self._fit(between)[0]

    def moments(self) -> float:
        """DerSimonian and Laird's τ²."""
        slope = float(self.share @ (1 / self.variance)) - self._absorbed(1 / self.variance)
        return max(0.0, self.q() - self.freedom) / max(slope, 1e-300) if self.freedom > 0 else 0.0

    def reml(self) -> float:
        """The τ² of restricted maximum likelihood. That can have several peaks, so a grid finds the highest."""

        def misfit(between: float) -> float:
            scatter, information = self._fit(between)
            restriction = self.spent / len(information) * np.linalg.slogdet(information)[1]
            return float(scatter + self.share @ np.log(self.variance + between) + restriction)

        least = float(self.variance.min())
        return _lowest(misfit, 1e-3 * least, float(np.ptp(self.effect)) ** 2 + least) if self.freedom > 0 else 0.0


def _lowest(misfit: Callable[[float], float], least: float, most: float) -> float:
    from scipy.optimize import minimize_scalar

    grid = np.append(0.0, np.geomspace(least, most, _GRID))
    values = [misfit(value) for value in grid]
    best = int(np.argmin(values))
    span = grid[max(0, best - 1)], grid[min(best + 1, _GRID)]
    found = minimize_scalar(misfit, bounds=span, method="bounded", options={"xatol": 1e-8 * span[1]})
    return float(found.x) if found.fun < values[0] - 1e-9 else 0.0


def between_variance(
    effect: Floats, variance: Floats, regressors: Array | None = None, cluster: Ints | None = None
) -> float:
    """τ² by REML, for the arguments of `MetaRegression`. It is 0 if the fit leaves no degree of freedom."""
    return MetaRegression(effect, variance, regressors, cluster).reml()


def estimate_between(evidence: Evidence, weighting: str, chosen: Bools, x: Array | None = None) -> tuple[Floats, float]:
    """For each outcome, τ² among the chosen rows about their regressors `x`; and its degrees of freedom."""
    cluster = None if evidence.cluster is None else evidence.cluster[chosen]
    outcomes = zip(evidence.effect[chosen].T, evidence.variance[chosen].T, strict=True)
    fits = [MetaRegression(effect, variance, x, cluster) for effect, variance in outcomes]
    between = [fit.reml() if weighting == "reml" else fit.moments() for fit in fits]
    return np.array(between), min(fit.freedom for fit in fits)


def study_weights(evidence: Evidence, equal: bool = False) -> Floats:
    """A cluster counts as one study, whose rows share its weight. Outcomes share one, so variances are averaged."""
    study = np.arange(len(evidence)) if evidence.cluster is None else evidence.cluster
    rows = np.bincount(study)
    variance = mean_by(study, evidence.variance + evidence.between, np.ones(len(study)), len(rows)).mean(axis=1)
    return np.asarray(1 / (rows[study] * (1.0 if equal else variance[study])))


def random_weighting(evidence: Evidence) -> str | None:
    """Which of the `METHODS` gave the weights, if any. Saved instances record that only in their description."""
    said = evidence.weighting or ""
    return next((name for name, title in METHODS.items() if said.startswith(f"random effects ({title}")), None)


def within_groups(evidence: Evidence, chosen: Bools, x: Array) -> tuple[Evidence, float]:
    """Under random effects, the evidence with the τ² that the chosen rows' regressors `x` leave, and with weights to
    match; and the degrees of freedom of that τ². Groups that leave too few keep the whole τ², which overstates it.
    """
    if (weighting := random_weighting(evidence)) is None or not chosen.any() or evidence.variance.min() <= 0:
        return evidence, np.inf
    between, freedom = estimate_between(evidence, weighting, chosen, x)
    if freedom < _FEWEST_LEFT:
        return evidence, np.inf
    within = copy.copy(evidence)
    within.between = between
    within.weigh(evidence.size, study_weights(within) * (evidence.weight > 0))
    return within, freedom
