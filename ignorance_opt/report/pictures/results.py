"""The pictures of one result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ignorance_opt.core.errors import choice, require
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.pictures.canvas import BLUE, ORANGE, axes_for, group_colour, literal, side_legend
from ignorance_opt.results.regions import site_shares
from ignorance_opt.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("rule", "trace", "sites", "overlap")


def draw_result(result: Result, kind: str, ax: Axes | None, evidence: Evidence | None) -> Axes:
    require("matplotlib", "plot", "Drawing")
    if choice("picture", kind, KINDS) != "rule":
        return {"trace": draw_trace, "sites": draw_sites, "overlap": draw_overlap}[kind](result, ax)
    ax = result.problem.model_class.presentation_part.draw(result.fitted(), result.regions, evidence, ax)
    if unit := result.settings.get("effect_unit"):
        ax.annotate(f"Effects are in {unit}.", (1, 1), xycoords="axes fraction", ha="right", va="top", fontsize=8)
    return ax


def draw_trace(result: Result, ax: Axes | None) -> Axes:
    ax, trace = axes_for(ax, 7.5, 3.4), result.trace.replace([np.inf, -np.inf], np.nan)
    for column, colour in (("objective", BLUE), ("bound", ORANGE)):
        ax.step(trace["seconds"], trace[column], where="post", color=colour, marker="o", markersize=3, label=column)
    ax.set(xlabel="seconds", ylabel="objective", xlim=(0, None))
    ax.set_title(f"{result.stats.solver}: {result.status}, gap {100 * result.gap:.3g}%", fontsize=10)
    ax.legend(frameon=False)
    return ax


def draw_sites(result: Result, ax: Axes | None) -> Axes:
    from matplotlib.ticker import PercentFormatter

    rule = result.fitted()
    shares = site_shares(rule, result.regions)
    sites, groups = list(shares.columns), list(shares.index)
    names = [literal(site, 40) for site in sites]
    row = 0.1 + 0.16 * max(name.count("\n") + 1 for name in names)
    ax = axes_for(ax, 8.5, 1.0 + max(row * len(sites), 0.22 * min(len(groups), 22), 1.0))
    left, bars = np.zeros(len(sites)), []
    for group, share in zip(groups, shares.to_numpy(), strict=True):
        bars.append(ax.barh(range(len(sites)), share, left=left, color=group_colour(group), edgecolor="white"))
        left = left + share
    ax.set_yticks(range(len(sites)), names)
    ax.set(xlabel="share of the site's weight", xlim=(0, 1), ylim=(len(sites) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    side_legend(ax, bars, [rule.model_class.presentation_part.group_name(group) for group in groups])
    return ax


def draw_overlap(result: Result, ax: Axes | None) -> Axes:
    overlap = result.site_overlap
    names, side = [literal(site, 24) for site in overlap.index], 2.2 + 0.42 * min(len(overlap), 20)
    ax = axes_for(ax, side, side)
    ax.imshow(overlap, cmap="Blues", vmin=0, vmax=1)
    for (i, j), value in np.ndenumerate(overlap.to_numpy()) if len(names) <= 20 else ():
        ax.text(j, i, f"{value:.0%}", ha="center", va="center", fontsize=8, color="white" if value > 0.6 else "black")
    ax.set_xticks(range(len(names)), names, rotation=45, ha="right")
    ax.set_yticks(range(len(names)), names)
    return ax
