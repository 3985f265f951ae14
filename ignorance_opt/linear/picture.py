"""A linear rule: its halfspace, or else its terms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ignorance_opt.core.arrays import Floats
from ignorance_opt.core.evidence import Evidence
from ignorance_opt.linear.rule import Halfspace, LinearRule
from ignorance_opt.report.pictures.canvas import DARK, axes_for, group_colour, literal, side_legend
from ignorance_opt.report.pictures.plane import draw_regions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_halfspace(rule: LinearRule, region: Halfspace, evidence: Evidence | None, ax: Axes | None) -> Axes:
    ax = axes_for(ax, 8.5, 5.5)

    def distances(points: Floats) -> Floats:
        return np.outer(points @ region.normal + region.offset, [-1, 1])

    draw_regions(rule, region.design, np.abs(region.normal), distances, evidence, ax)
    ax.set_title("\n".join([*(literal(line, 90) for line in rule.equations()), ax.get_title()]).strip(), fontsize=9)
    return ax


def draw_terms(rule: LinearRule, ax: Axes | None) -> Axes:
    """For a linear rule with no border to draw."""
    names, count = rule.coefficients.index, len(rule.outcomes)
    ax, rows = axes_for(ax, 8, 1.8 + len(names) * (0.25 + 0.15 * count)), np.arange(len(names))
    bars = [
        ax.barh(
            rows + 0.8 * ((q + 0.5) / count - 0.5), rule.slopes[rule.support, q], 0.8 / count, color=group_colour(q)
        )
        for q in range(count)
    ]
    ax.axvline(0, color=DARK, linewidth=0.8)
    ax.set_yticks(rows, [literal(name, 32) for name in names])
    ax.set(
        xlabel="change in effect per standard deviation" if len(names) else "no terms", ylim=(len(names) - 0.4, -0.6)
    )
    ax.set_title(literal(f"Abstains for: {rule.conditions()[1]}", 70), fontsize=10)
    if len(names):
        side_legend(ax, bars, rule.outcomes)
    return ax
