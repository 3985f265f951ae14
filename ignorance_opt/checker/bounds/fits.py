"""The least error of a linear rule on a set of predicted types.

Types that must go together, as those of a site do, form a *block*. A *support* is a set of terms. Where the supports
are few, each is a *case* with a bound of its own, so that a search can drop them one by one. Otherwise there is one
case, and `terms.py` covers all supports. Any multiplier on the radius gives a valid bound. Those that have been needed
so far are kept, and the best bound is taken.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ignorance_opt.checker.bounds.gram import Gram
from ignorance_opt.checker.bounds.task import Bools, Floats, Ints, Task
from ignorance_opt.checker.bounds.terms import supports_under

_MOST_LISTED, _MOST_PRODUCTS, _ENTRIES_AT_ONCE, _MOST_MULTIPLIERS = 5_000, 20_000_000, 200_000, 6
_NODES_IF_UNDECIDED = 40
"""The search over terms gives up after so many nodes while more types may yet be predicted."""


class Fits:
    def __init__(self, task: Task, gram: Gram, block: Ints) -> None:
        """`block` has each type's block, numbered from 0."""
        self.task, self.gram, self.block, self._multipliers = task, gram, block, [gram.least_multiplier]
        sizes = np.bincount(block)
        listed = _listed(gram) if len(sizes) * gram.rows.shape[1] ** 2 <= _MOST_PRODUCTS else None
        self.listed, self._supports = listed is not None, [self._rows_of(support) for support in listed or [()]]
        self.cases, lengths = len(self._supports), np.array([len(rows) for rows in self._supports])
        groups = (np.flatnonzero(lengths == length) for length in set(lengths))
        self._by_length = [(cases, np.array([self._supports[case] for case in cases]).T) for cases in groups]
        blocks = np.split(gram.rows[np.argsort(block)], np.cumsum(sizes)[:-1]) if self.listed else []
        self._products = np.array([(rows.T @ rows).ravel() for rows in blocks])
        self._searched: dict[tuple[bytes, float, bool], bool] = {}

    def tune_to_hint(self, target: float) -> None:
        """Find the multiplier of the hinted rule, if it needs one to reach this target."""
        hinted = [j for j, term in enumerate(self.gram.terms) if term in self.task.hints.terms][: self.gram.most_terms]
        self._tuned(self.gram.of_types(~self.gram.left_out), self._rows_of(hinted), target)

    def errors(self, predicted: Bools, live: Bools, targets: Floats, decided: Bools, share: float = 1) -> Floats:
        """A bound for each row of blocks and each case, or infinity where that is not `live`.

        None need exceed its row's target. More effort goes into the rows that are `decided`. `share` is of the ridge.
        """
        found = np.full(live.shape, np.inf)
        if not self.listed:
            for row in np.flatnonzero(live):
                if (key := (np.packbits(predicted[row]).tobytes(), targets[row], decided[row])) not in self._searched:
                    self._searched[key] = self._none_under(predicted[row], targets[row], decided[row])
                found[row] = targets[row] * self._searched[key]
            return found
        width = self.gram.rows.shape[1]
        if len(live) > 1 and len(live) * width**2 > _MOST_PRODUCTS:
            halves = (np.array_split(own, 2) for own in (predicted, live, targets, decided))
            return np.vstack([self.errors(*half, share) for half in zip(*halves, strict=True)])  # type: ignore[call-arg]
        grams = np.rint(predicted.astype(np.float64) @ self._products).reshape(-1, width, width)
        for cases, supports in self._by_length:
            pairs = np.argwhere(live[:, cases]).T
            for row, k in np.array_split(pairs, 1 + pairs.size * len(supports) ** 2 // _ENTRIES_AT_ONCE, axis=1):
                self.task.tick()
                found[row, cases[k]] = self._best(grams, row, supports[:, k], targets[row], share)
        for row, case in np.argwhere((found < targets[:, None]) & decided[:, None]):
            found[row, case] = self._tuned(grams[row], self._supports[case], targets[row])
            if found[row, case] < targets[row]:
                break
        return found

    def _best(self, grams: Floats, row: Ints, support: Ints, targets: Floats, share: float) -> Floats:
        found = np.zeros(len(row))
        for multiplier in self._multipliers:
            low = np.flatnonzero(found < targets)
            matrices = grams[row[low], support[:, None, low], support[None, :, low]]
            found[low] = np.maximum(found[low], self._bounds(matrices, support[:, low], multiplier * share, share))
        return found

    def _bounds(self, matrices: Floats, support: Ints, multipliers: Floats | float, share: float) -> Floats:
        (diagonal, constant), own = self.gram.added(support, multipliers, share), np.arange(len(support))
        matrices[own, own] += diagonal
        return self.gram.errors(matrices) - constant

    def _tuned(self, matrix: Floats, support: Ints, target: float) -> float:
        """One support's bound. If it is under the target, the best multiplier is sought on ever finer grids."""

        def bounds_at(powers: Floats) -> Floats:
            matrices = matrix[np.ix_(support, support)][..., None].repeat(len(powers), 2)
            return self._bounds(matrices, support[:, None], 2.0**powers, 1)

        best = least = math.log2(self.gram.least_multiplier)
        if (bounds := bounds_at(np.array([least])))[0] >= target:
            return float(bounds[0])
        grid = np.linspace(-1, 1, 81 if len(support) < 50 else 5)
        reach = 20 + abs(math.log2(self.gram.largest_multiplier) - least)
        while reach > 0.001:
            bounds = bounds_at(best + reach * grid)
            best, reach = best + reach * grid[bounds.argmax()], reach * (grid[1] - grid[0])
        if best > least + 4 and all(abs(math.log2(known) - best) > 0.5 for known in self._multipliers):
            self._multipliers = [*self._multipliers[: _MOST_MULTIPLIERS - 1], 2.0**best]
        return float(bounds.max())

    def _none_under(self, predicted: Bools, target: float, decided: bool) -> bool:
        """Whether the search over terms shows that no support's error is under the target."""
        matrix = self.gram.of_types(predicted[self.block])
        diagonal, constant = self.gram.added(np.arange(len(matrix)), self._multipliers[-1], 1)
        search = supports_under(self.task, self.gram, matrix + np.diag(diagonal), target + float(constant))
        for nodes, (done, support) in enumerate(search):
            self.task.tick(done if len(predicted) == 1 else None)
            if not decided and (nodes > _NODES_IF_UNDECIDED or support is not None):
                return False
            if support is not None and self._tuned(matrix, self._rows_of(support), target) < target:
                return False
        return True

    def _rows_of(self, support: Sequence[int]) -> Ints:
        """Those of the Gram matrix: the intercept, these terms and the outcomes."""
        width = self.gram.rows.shape[1]
        return np.array([0, *(1 + j for j in support), *range(width - self.gram.outcomes, width)])


def _listed(gram: Gram) -> list[Sequence[int]] | None:
    """The largest allowed supports, unless they may be too many."""
    terms, most, declared = len(gram.terms), gram.most_terms, gram.columns.declared
    if math.comb(terms, min(most, terms // 2) if declared else most) > _MOST_LISTED:
        return None
    return list(gram.columns.largest_sets() if declared else itertools.combinations(range(terms), most))
