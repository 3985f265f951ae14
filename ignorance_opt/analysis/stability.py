"""How much a rule depends on the sample and the matching that it happened to get."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ignorance_opt.analysis.fits import FitTask, fit_all, fits_frame, fits_section
from ignorance_opt.analysis.splits import resampled
from ignorance_opt.core.costs import DEFAULT_COST, Cost
from ignorance_opt.core.errors import InputError, Seed, integer, integer_seed, real
from ignorance_opt.core.problem import Problem, short_name
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.report.pictures.findings import draw_use
from ignorance_opt.report.presented import Presented
from ignorance_opt.report.sections import Section
from ignorance_opt.results.regions import sent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOSTLY = 0.8


class NoRefit(InputError):
    """No part of the evidence gave a rule."""


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Presented):
    """What `stability` found.

    Attributes
    ----------
    types : frame
        A row per type, with the share of the refits that abstain on it.
    participants : frame or None
        For an experiment, the same for each participant, with their row in the source.
    covariates : frame
        A row per covariate, with the share of the refits that use it.
    overlap : float
        Of the weight that either of two refits abstains on, the share that both do, averaged over all pairs. It is NaN
        if no refit abstains.
    fits : frame
        A row per fit, with its status and gap.
    """

    types: pd.DataFrame
    participants: pd.DataFrame | None
    covariates: pd.DataFrame
    overlap: float
    fits: pd.DataFrame
    design: str

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw how often each covariate is used.

        Parameters
        ----------
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        return draw_use(self.covariates, ax)

    def _sections(self) -> list[Section]:
        rows, noun = (self.types, "types") if self.participants is None else (self.participants, "participants")
        often, rarely = (
            float((rows["abstained"] >= _MOSTLY).mean()),
            float((rows["abstained"] <= 1 - _MOSTLY + 1e-9).mean()),
        )
        basin = (
            "No refit abstains anywhere."
            if math.isnan(self.overlap)
            else f"At least four in five of them abstain on {often:.1%} of the {noun} and predict for {rarely:.1%}; "
            f"{max(0.0, 1 - often - rarely):.1%} are in doubt. Two refits' basins overlap by {self.overlap:.0%}."
        )
        used = self.covariates.sort_values("used", ascending=False, kind="stable")
        return [Section("Stability", f"{self.design}. {basin}", used, picture=self.plot), fits_section(self.fits)]


def stability(
    problem: Problem,
    evidence: Evidence,
    cost: Cost = DEFAULT_COST,
    resamples: int = 30,
    share: float = 0.7,
    seed: Seed = 0,
    *,
    jobs: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Stability:
    """Refit on random parts of the evidence, and count how often each type is abstained on and each covariate used.

    Parts are drawn without replacement, since two copies of one participant would make a type look precise. They are
    whole clusters if there are clusters, and participants are matched anew each time.

    Parameters
    ----------
    problem : Tree, GMeans, Intervals or SparseLinear
        The class of rules.
    evidence : Evidence
        The effect estimates.
    cost : float, array or FollowUp
        The cost of abstaining.
    resamples : int
        How many refits to make.
    share : float
        The share of the types, participants or clusters in each. With 1, only an experiment's matching varies.
    seed, jobs, progress, **settings
        As for `select`.

    Returns
    -------
    Stability
        The frequencies.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> evidence = ig.Evidence({"x": range(40), "z": [0, 1] * 20}, [0] * 20 + [1] * 20, [0.01] * 40)
    >>> ig.stability(ig.Tree(1), evidence, cost=0.5, resamples=5).covariates["used"].tolist()
    [1.0, 0.0]
    """
    short_name(problem)
    checked_evidence(evidence)
    if not real("share", share, 1.0):
        raise InputError("share must be above 0.")
    count, settings = integer("resamples", resamples, 2), {"seed": integer_seed(seed), **settings}
    return refitted(problem, evidence, evidence, cost, count, share, settings, jobs, progress)


def refitted(
    problem: Problem,
    evidence: Evidence,
    source: Evidence,
    cost: Cost,
    resamples: int,
    share: float,
    settings: Mapping[str, Any],
    jobs: int | None,
    progress: bool | None,
) -> Stability:
    """The parts are drawn from `source`: the evidence, or its participants with each as a type."""
    people, rng, fits = evidence.participants, np.random.default_rng(settings["seed"]), []
    for k in range(resamples):
        part = resampled(source, share, rng)
        fits.append(FitTask(f"resample {k + 1}", problem, part.evidence.types_only(), part.cost(cost)))
    results = fit_all(fits, settings, jobs, progress)
    rules = [result.rule for result in results if result.rule is not None]
    if not rules:
        raise NoRefit(f"No refit has a rule (status {results[0].status}). {results[0].message}".strip())
    counting = f"; only the {len(rules)} with a rule are counted" * (len(rules) < len(fits))
    basins, weight = np.array([rule.abstains(evidence) for rule in rules]), evidence.weight
    types, participants = pd.DataFrame({"type": np.arange(len(evidence)), "abstained": basins.mean(axis=0)}), None
    if people is not None:
        basins, weight = np.array([~rule.region_predicts[sent(rule, evidence)[1]] for rule in rules]), people.weight
        participants = pd.DataFrame({"row": people.row, "type": people.type, "abstained": basins.mean(axis=0)})
    pairs = [(weight[a & b].sum(), weight[a | b].sum()) for a, b in itertools.combinations(basins[:50], 2)]
    overlaps = [both / either for both, either in pairs if either]
    names, used = evidence.encoding.names, [set(rule.covariates_used) for rule in rules]
    drawn = "clusters" if (people or evidence).cluster is not None else "types" if people is None else "participants"
    drawn += ", matched anew" * (source.matching is not None)
    return Stability(
        types,
        participants,
        pd.DataFrame({"covariate": names, "used": [np.mean([name in own for own in used]) for name in names]}),
        float(np.mean(overlaps)) if overlaps else math.nan,
        fits_frame([fit.label for fit in fits], results),
        f"The rule was refitted {len(fits)} times, each on a random {share:.0%} of the {drawn}{counting}",
    )
