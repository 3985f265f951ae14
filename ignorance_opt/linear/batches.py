"""Sites dealt into batches, with a lower bound on the error of every subset of each batch.

Each set bears a share of the ridge equal to its weight. The bounds of disjoint sets then add up to a bound for their
union, since one fit for the union is a fit for each of them.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from ignorance_opt.linear.fitting import Moments, Regression
from ignorance_opt.linear.supports.search import SupportSearch
from ignorance_opt.linear.tractability import ONE_BATCH
from ignorance_opt.util.arrays import Bools, Floats, Ints, sum_by

_SMALLEST, _TYPES = 5, 100
"""A batch has about so many types, as smaller ones fit much of their noise; but its subsets double with each site."""
_WORK, _LEAST_WORK = 3e10, 2e8


class Batches:
    """Subset s of a batch holds its i-th site if bit i of s is set.

    Attributes
    ----------
    sites, subsets : list of arrays
        For each batch: its sites, and a row for each subset that says which of them it holds.
    skips, lower bounds : list of arrays
        For each subset: what the batch's other sites pay, and a lower bound on its own error, which is 0 until `fill`.
    """

    def __init__(self, regression: Regression, site: Ints) -> None:
        """`site` has a number for each type."""
        self.regression, self.site, count = regression, site, int(site.max()) + 1
        size = np.clip(math.ceil(_TYPES * count / len(site)), _SMALLEST, ONE_BATCH)
        batches = 1 if count <= ONE_BATCH else math.ceil(count / size)
        by_size = np.argsort(-np.bincount(site), kind="stable")
        self.sites: list[Ints] = [by_size[first::batches] for first in range(batches)]
        self.subsets: list[Bools] = [
            np.arange(1 << len(own))[:, None] >> np.arange(len(own)) & 1 > 0 for own in self.sites
        ]
        skip = sum_by(site, regression.instance.skip, count)
        self.skips: list[Floats] = [np.where(held, 0.0, skip[own]).sum(axis=1) for own, held in self]
        self.lower_bounds: list[Floats] = [np.zeros(len(held)) for held in self.subsets]

    def __iter__(self) -> Iterator[tuple[Ints, Bools]]:
        return zip(self.sites, self.subsets, strict=True)

    @property
    def least(self) -> Floats:
        """The least that each batch can pay."""
        return np.array([(skips + errors).min() for skips, errors in zip(self.skips, self.lower_bounds, strict=True)])

    def search(self, predicts: Bools, cutoff: float, start: Sequence[int], complete: bool = False) -> SupportSearch:
        """A search on these types, which bear all of the ridge if they are a rule's `complete` group."""
        share = 1.0 if complete else min(1.0, float(self.regression.instance.weight @ predicts))
        return SupportSearch(Moments(self.regression, predicts, True, share), cutoff, start)

    def fill(self, cutoff: float, start: Sequence[int] = (), deadline: float = math.inf) -> None:
        """Work out the lower bounds, first of the subsets that abstain least, until a fixed amount of work is spent.

        No lower bound is raised further than is needed to show that the subset's rules score `cutoff`.
        """
        turns = sorted(
            (rank, batch, subset)
            for batch, skips in enumerate(self.skips)
            for rank, subset in enumerate(np.argsort(skips, kind="stable").tolist())
            if subset and skips[subset] < cutoff
        )
        left = _WORK
        for _, batch, subset in turns:
            if left <= 0 or time.monotonic() >= deadline:
                break
            predicts = np.isin(self.site, self.sites[batch][self.subsets[batch][subset]])
            search = self.search(predicts, cutoff - self.skips[batch][subset], start)
            self.lower_bounds[batch][subset] = search.run(max(_WORK / len(turns), _LEAST_WORK), deadline).lower_bound
            left, start = left - search.work, start or search.best.support
        for lower_bounds in self.lower_bounds:
            for subset in range(1, len(lower_bounds)):
                parts = np.flatnonzero(np.arange(subset) & ~subset == 0)
                lower_bounds[subset] = (lower_bounds[parts] + lower_bounds[subset ^ parts]).max()
