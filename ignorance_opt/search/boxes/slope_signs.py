"""Signs that the slopes of a least-squares fit must have, and their Lagrange multipliers.

If a slope may not be negative, subtracting 2 m * slope for any m >= 0 raises no allowed fit's error. That is the same
as adding m to the term's product with the outcome, so any bound on least squares can take it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ignorance_opt.util.arrays import Floats, Ints

_MOST_PASSES = 20
_SETTLED = 1e-7


@dataclass(frozen=True)
class SlopeSigns:
    """Each end is 0 or infinite. Like slopes, they have a row per term; their one column serves every outcome."""

    low: Floats
    high: Floats

    def __getitem__(self, terms: Ints | list[int]) -> SlopeSigns:
        return SlopeSigns(self.low[terms], self.high[terms])

    def clip(self, slopes: Floats) -> Floats:
        """With zero for those of the wrong sign."""
        return np.minimum(np.maximum(slopes, self.low), self.high)

    def multipliers(self, inverse: Floats, cross: Floats) -> Floats:
        """What to add to `cross`, by coordinate ascent, given the inverse Gram matrix. Leading axes are further fits.

        They have the right signs however far the ascent gets.
        """
        added = np.zeros(cross.shape)
        slopes = inverse @ cross
        for _ in range(_MOST_PASSES):
            if (self.clip(slopes) == slopes).all() and not added.any():
                break
            before = added.copy()
            for j in range(cross.shape[-2]):
                pull = slopes[..., j, :] / inverse[..., j, j, None] - before[..., j, :]
                added[..., j, :] = np.clip(pull, self.low[..., j, :], self.high[..., j, :]) - pull
                slopes += inverse[..., :, j, None] * (added - before)[..., None, j, :]
            if (np.abs(added - before) <= _SETTLED * np.abs(added)).all():
                break
        return added
