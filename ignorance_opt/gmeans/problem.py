"""The G-means problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ignorance_opt.core.constraint import Constraint
from ignorance_opt.core.errors import choice, real
from ignorance_opt.core.problem import Problem, constraints_of, optional, positive, settle, share


@dataclass(frozen=True)
class GMeans(Problem):
    """Rules that give each type to its nearest centroid, and whose cells each predict their mean effect or abstain.

    Parameters
    ----------
    cells : int
        The most cells. Distances are in standardised covariates.
    min_size : int
        The fewest types in a cell that predicts.
    geometry : {"voronoi", "power"}
        "power" adds a free offset to each cell's squared distance, which makes the class larger.
    margin : float
        Every type must be nearer to its own centroid than to any other by this much, in squared distance.
    max_abstain_share : float or None
        The largest share of the weight that may be abstained on.
    constraints : list of constraints
        Further demands on the rule, from `ignorance_opt.constraints`.
    """

    cells: int = 4
    min_size: int = 5
    geometry: str = "voronoi"
    margin: float = 1e-4
    max_abstain_share: float | None = None
    constraints: Sequence[Constraint] = ()

    def __post_init__(self) -> None:
        settle(self, constraints=constraints_of("gmeans"))
        settle(self, cells=positive, min_size=positive, margin=real, max_abstain_share=optional(share))
        choice("geometry", self.geometry, ["voronoi", "power"])
