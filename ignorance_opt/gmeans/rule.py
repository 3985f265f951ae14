"""The fitted G-means rule."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ignorance_opt.core.rule import PiecewiseRule
from ignorance_opt.covariates.design import Design
from ignorance_opt.util.arrays import Array, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd


def cell_distances(points: Floats, centres: Floats, offsets: Floats) -> Floats:
    """Squared distance from each point to each centre plus the cell's offset, less the point's own squared norm."""
    return np.asarray((centres**2).sum(axis=1) + offsets - 2 * points @ centres.T)


def clearance(distances: Floats) -> float:
    """The least by which any point is nearer to its own cell than to the next."""
    if distances.shape[1] < 2:
        return np.inf
    nearest = np.partition(distances, 1, axis=1)
    return float((nearest[:, 1] - nearest[:, 0]).min())


@dataclass(frozen=True, eq=False, repr=False)
class GMeansRule(PiecewiseRule):
    """Fitted nearest-centroid cells.

    Attributes
    ----------
    effects : array
        A row per cell and a column per outcome, with NaN for a cell that abstains.
    offsets : array
        What is added to each cell's squared distance. They are zero unless the geometry is "power".
    centroids : frame
        A row per cell, in your names and units.
    """

    design: Design
    centres: Floats
    offsets: Floats

    @property
    def centroids(self) -> pd.DataFrame:
        """One row per cell, in the user's names and units."""
        import pandas as pd

        return pd.DataFrame(
            self.design.mean + self.centres * self.design.scale, columns=self.design.names(self.encoding)
        )

    def distances(self, matrix: Floats) -> Floats:
        return np.asarray((self.centres**2).sum(axis=1) + self.offsets - 2 * self.design.times(matrix, self.centres.T))

    def features_used(self) -> list[int]:
        return [self.design.terms[j].feature for j in np.flatnonzero(np.ptp(self.centres, axis=0))]

    def locate(self, matrix: Floats, site: Array | None = None) -> Ints:
        return np.asarray(self.distances(matrix).argmin(axis=1))

    def conditions(self) -> list[str]:
        if len(self.centres) == 1:
            return ["all types"]
        centroids, decimals = self.centroids, 4 - np.floor(np.log10(self.design.scale)).astype(int)
        covariates = [self.encoding.measure(term.feature) for term in self.design.terms]
        return [
            "nearest to "
            + ", ".join(
                f"{name} = {covariate.text(round(float(value), int(digits)) + 0.0)}"
                for name, covariate, value, digits in zip(centroids.columns, covariates, row, decimals, strict=True)
            )
            + (f" (offset {round(float(offset), 4) + 0.0:.8g})" if self.offsets.any() else "")
            for row, offset in zip(centroids.to_numpy(), self.offsets, strict=True)
        ]
