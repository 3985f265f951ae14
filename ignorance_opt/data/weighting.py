"""The weights of a meta-analysis."""

from __future__ import annotations

import numpy as np

from ignorance_opt.evidence.between import METHODS, estimate_between, study_weights
from ignorance_opt.evidence.evidence import Evidence

WEIGHTINGS = ("equal", "fixed", *METHODS)


def weigh(evidence: Evidence, weighting: str) -> None:
    name = "equal" if weighting == "equal" else "fixed effect (inverse variance)"
    if weighting in METHODS:
        evidence.between = between = estimate_between(evidence, weighting, np.ones(len(evidence), dtype=bool))[0]
        figures = ", ".join(f"{value:.3g}" for value in between)
        where = "between" if evidence.cluster is None else "within and between"
        name = f"random effects ({METHODS[weighting]}; variance {where} studies {figures})"
    evidence.weigh(evidence.size, study_weights(evidence, weighting == "equal"))
    evidence.weighting = name + ", shared by each cluster's rows" * (evidence.cluster is not None)
