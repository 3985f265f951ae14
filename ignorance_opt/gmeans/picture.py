"""Cells in the plane of the two covariates along which their centroids differ most."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.gmeans.rule import GMeansRule, cell_distances
from ignorance_opt.report.pictures.canvas import axes_for, group_colour
from ignorance_opt.report.pictures.plane import draw_regions
from ignorance_opt.util.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_cells(rule: GMeansRule, evidence: Evidence | None, ax: Axes | None) -> Axes:
    ax = axes_for(ax, 8.5, 5.5)

    def distances(points: Floats) -> Floats:
        return cell_distances(points, rule.centres, rule.offsets)

    shown = draw_regions(rule, rule.design, rule.centres.std(axis=0), distances, evidence, ax)
    if len(shown) == 2:
        colours = [group_colour(group) for group in rule.region_groups.tolist()]
        x, y = rule.centroids.to_numpy()[:, shown].T
        ax.scatter(x, y, 110, colours, marker="X", edgecolors="black", zorder=3)
    return ax
