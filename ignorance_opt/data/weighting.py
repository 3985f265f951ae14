"""The weights of a meta-analysis."""

from __future__ import annotations

import numpy as np

from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Floats, mean_by

WEIGHTINGS = ("equal", "fixed", "random", "reml")
_WITHIN = 0.8
"""The correlation of one cluster's errors that the weights assume. Standard errors do not rest on it."""


def weigh(evidence: Evidence, weighting: str) -> None:
    """A cluster counts as one study, whose rows share its weight. Outcomes share one, so variances are averaged."""
    study = np.arange(len(evidence)) if evidence.cluster is None else evidence.cluster
    rows, shared = np.bincount(study), ", shared by each cluster's rows" * (evidence.cluster is not None)
    effect, variance = (
        mean_by(study, part, np.ones(len(study)), len(rows)) for part in (evidence.effect, evidence.variance)
    )
    name = "equal" if weighting == "equal" else "fixed effect (inverse variance)"
    if weighting in ("random", "reml"):
        method, title = (_moments, "DerSimonian-Laird") if weighting == "random" else (_reml, "REML")
        of_mean = variance * (_WITHIN + (1 - _WITHIN) / rows)[:, None]
        between = [method(*own) if len(rows) > 1 else 0.0 for own in zip(effect.T, of_mean.T, strict=True)]
        evidence.between = np.array(between)
        name = f"random effects ({title}; variance between studies {', '.join(f'{value:.3g}' for value in between)})"
    precision = 1.0 if weighting == "equal" else 1 / (variance + evidence.between).mean(axis=1)
    evidence.weigh(evidence.size, (precision / rows)[study])
    evidence.weighting = name + shared


def _moments(effect: Floats, variance: Floats) -> float:
    precision = 1 / variance
    scatter = precision @ (effect - np.average(effect, weights=precision)) ** 2
    scale = precision.sum() - precision @ precision / precision.sum()
    return max(0.0, float(scatter) - (len(effect) - 1)) / max(float(scale), 1e-300)


def _reml(effect: Floats, variance: Floats) -> float:
    """The restricted likelihood can have several peaks, so a grid finds the highest before it is refined."""
    from scipy.optimize import minimize_scalar

    def misfit(between: float) -> float:
        precision = 1 / (variance + between)
        scatter = precision @ (effect - np.average(effect, weights=precision)) ** 2
        return float(scatter - np.log(precision).sum() + np.log(precision.sum()))

    most = float(np.ptp(effect) ** 2 + variance.min())
    grid = np.append(0.0, np.geomspace(1e-4 * variance.min(), most, 200))
    best = int(np.argmin([misfit(value) for value in grid]))
    span = grid[max(0, best - 1)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(misfit, bounds=span, method="bounded", options={"xatol": 1e-10 * span[1]})
    return float(found.x) if found.fun < misfit(0.0) else 0.0
