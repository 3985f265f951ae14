"""Regions in the plane of two covariates or along one, with the types as points."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ignorance_opt.core.rule import Rule
from ignorance_opt.covariates.design import Design
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.pictures.canvas import DARK, group_colour, literal, side_legend
from ignorance_opt.report.text import effect_text
from ignorance_opt.util.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 300


def group_legend(ax: Axes, rule: Rule) -> None:
    from matplotlib.patches import Patch

    labels, effects = {}, rule.model_class.presentation_part.effects(rule)
    for region, group in enumerate(rule.region_groups.tolist()):
        labels[group] = rule.model_class.presentation_part.group_name(group)
        if group >= 0 and effects is not None:
            labels[group] += ": " + ", ".join(map(effect_text, effects[region]))
    groups = sorted(labels, key=lambda group: (group < 0, group))
    side_legend(ax, [Patch(color=group_colour(group)) for group in groups], [labels[group] for group in groups])


def scatter_types(ax: Axes, x: Floats, y: Floats, groups: Ints) -> None:
    colours = [group_colour(group) if group >= 0 else "#777777" for group in groups.tolist()]
    size = float(np.clip(4000 / len(x), 3, 28))
    ax.scatter(x, y, size, colours, linewidths=0, rasterized=len(x) > 2000, zorder=2)


def padded_span(values: Floats) -> Floats:
    room = 0.05 * float(np.ptp(values)) or 1.0
    return np.linspace(values.min() - room, values.max() + room, _PIXELS)


def draw_regions(
    rule: Rule,
    design: Design,
    spread: Floats,
    distances: Callable[[Floats], Floats],
    evidence: Evidence | None,
    ax: Axes,
) -> Ints:
    """Shade the region of least `distances` along the two terms of most `spread`, which are returned."""
    shown = np.sort(np.argsort(-spread, kind="stable")[:2])
    mean, scale, names = design.mean[shown], design.scale[shown], design.names(rule.encoding)
    points = np.outer([-3, 3], np.ones(len(spread))) if evidence is None else design.apply(rule.encode(evidence)[0])
    across, up = padded_span(points[:, shown[0]]), padded_span(points[:, shown[-1]])
    grid = np.zeros((_PIXELS**2, len(spread)))
    grid[:, shown[-1]], grid[:, shown[0]] = np.repeat(up, _PIXELS), np.tile(across, _PIXELS)
    across, up, heights = (
        mean[0] + scale[0] * across,
        mean[-1] + scale[-1] * up,
        points[:, shown[-1]] * scale[-1] + mean[-1],
    )
    ax.set(xlabel=literal(names[shown[0]]), ylabel=literal(names[shown[-1]], 45))
    if len(shown) == 1:
        heights = np.zeros(2) if evidence is None else evidence.effect.mean(axis=1)
        up = padded_span(heights)
        ax.set_ylabel("" if evidence is None else effect_label(rule))
        ax.yaxis.set_visible(evidence is not None)
    distance = distances(grid)
    for region, group in enumerate(rule.region_groups.tolist()):
        lead = np.delete(distance, region, axis=1).min(axis=1, initial=1e9) - distance[:, region]
        if lead.max() > 0:
            lead = lead.reshape(_PIXELS, _PIXELS)
            ax.contourf(across, up, lead, [0, np.inf], colors=[group_colour(group)], alpha=0.6 if group < 0 else 0.22)
            if lead.min() < 0:
                ax.contour(across, up, lead, [0], colors=DARK, linewidths=0.7)
    if evidence is not None:
        scatter_types(ax, mean[0] + scale[0] * points[:, shown[0]], heights, rule.groups(evidence))
    if np.delete(spread, shown).any():
        ax.set_title(
            "Shading holds the other covariates at their means; points are coloured by their own group.", fontsize=9
        )
    group_legend(ax, rule)
    return shown


def effect_label(rule: Rule) -> str:
    return literal(rule.outcomes[0], 45) if len(rule.outcomes) == 1 else "effect, averaged over outcomes"
