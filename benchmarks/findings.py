"""How often `analyze` finds what is there and what is not, and how fast trees are ranked."""

from __future__ import annotations

import warnings

import numpy as np
from common import COST, SEEDS, header, main, row, spread, timed
from studies import NOISES, trial_with

import ignorance_opt as ig

STUDIES = 200


def _rates(findings: tuple[str, ...], people: int) -> None:
    header("study", "structure found", "follow-up pays")
    for finding in findings:
        found = (
            ig.analyze(trial_with(finding, seed, people), seed=seed, resamples=0, jobs=1, threads=1)
            for seed in range(STUDIES)
        )
        row(
            finding,
            *(
                f"{rate:.1%}"
                for rate in np.mean([(item.structure_found, item.follow_up_pays) for item in found], axis=0)
            ),
        )


def noise() -> None:
    """200 trials of 3,000 with one effect for everybody."""
    _rates(NOISES, 3000)


def planted() -> None:
    """200 trials of 8,000."""
    _rates(("split", "wild", "faint"), 8000)


def ranking() -> None:
    """The best 1,000 trees of depth 3 on 800 types."""
    ig.near_optimal(ig.Tree(), ig.simulate(types=40))
    runs = [timed(ig.near_optimal, ig.Tree(3), ig.simulate(outcomes=3, seed=seed), COST, 0.2) for seed in SEEDS]
    header("rules", "seconds")
    row(min(len(found) for found, _ in runs), spread(took for _, took in runs))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ig.DataWarning)
    main(noise, planted, ranking)
