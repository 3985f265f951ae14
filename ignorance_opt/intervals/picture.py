"""Intervals along their score."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.report.pictures.canvas import axes_for, group_colour, literal
from ignorance_opt.report.pictures.plane import effect_label, group_legend, padded_span, scatter_types

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_intervals(rule: IntervalsRule, evidence: Evidence | None, ax: Axes | None) -> Axes:
    ax, scores = axes_for(ax, 8.5), np.append(rule.cuts, [] if len(rule.cuts) else [0.0])
    if evidence is not None:
        scores = rule.encode(evidence)[0][:, rule.feature]
        scatter_types(ax, scores, evidence.effect.mean(axis=1), rule.groups(evidence))
    span = padded_span(np.append(scores, rule.cuts))
    edges = [span[0], *rule.cuts, span[-1]]
    for region, group in enumerate(rule.region_groups.tolist()):
        ax.axvspan(
            *edges[region : region + 2], color=group_colour(group), alpha=0.6 if group < 0 else 0.15, linewidth=0
        )
        ax.plot(edges[region : region + 2], [rule.effects[region].mean()] * 2, color="black", linewidth=2)
    ax.set(xlabel=literal(rule.score), ylabel=effect_label(rule), xlim=(edges[0], edges[-1]))
    group_legend(ax, rule)
    return ax
