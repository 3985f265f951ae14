"""A linear rule: its halfspace, or else its terms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.linear.rule import Halfspace, LinearRule
from ignorance_opt.report.pictures.canvas import DARK, axes_for, group_colour, literal, side_legend
from ignorance_opt.report.pictures.plane import effect_label, group_legend, padded_span, scatter_types

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_halfspace(rule: LinearRule, region: Halfspace, evidence: Evidence | None, ax: Axes | None) -> Axes:
    """Each type's effect against its distance from the boundary, which shows both sides in any number of dimensions."""
    if evidence is None:
        return draw_terms(rule, ax)
    ax, matrix = axes_for(ax, 8.5, 5), rule.encode(evidence)[0]
    distance = region.height(matrix) / np.linalg.norm(region.normal)
    low, high = padded_span(np.append(distance, 0.0))[[0, -1]]
    ax.axvspan(low, 0, color=group_colour(-1), alpha=0.6, linewidth=0)
    ax.axvline(0, color=DARK, linewidth=0.8)
    scatter_types(ax, distance, evidence.effect.mean(axis=1), rule.groups(evidence))
    ax.set(xlabel="distance from the boundary, in standard deviations", ylabel=effect_label(rule), xlim=(low, high))
    lines = [*rule.equations(), f"Abstains where {rule.conditions()[1]}"]
    ax.set_title("\n".join(literal(line, 90) for line in lines), fontsize=9)
    group_legend(ax, rule)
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
