"""The pictures of one result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ignorance_opt.core.cells import fold
from ignorance_opt.core.errors import InputError, choice, require
from ignorance_opt.core.evidence import Evidence
from ignorance_opt.core.result import Result
from ignorance_opt.report.pictures.canvas import BLUE, ORANGE, axes_for, group_colour, literal, side_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("rule", "trace", "sites")


def draw_result(result: Result, kind: str, ax: Axes | None, evidence: Evidence | None) -> Axes:
    require("matplotlib", "plot", "Drawing")
    if choice("picture", kind, KINDS) != "rule":
        return draw_trace(result, ax) if kind == "trace" else draw_sites(result, ax)
    return result.problem.model_class.draw(result.fitted(), result.regions, evidence, ax)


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
    sites = sorted({site for region in result.regions for site in region.sites}, key=fold)
    if not sites:
        raise InputError("The composition by site needs evidence with sites: give site= (--site) when reading it.")
    weight = np.array([[region.sites.get(site, 0.0) for site in sites] for region in result.regions])
    weight /= np.where(weight.any(axis=0), weight.sum(axis=0), 1.0)
    groups = sorted(set(rule.region_groups.tolist()), key=lambda group: (group < 0, group))
    names = [literal(site, 40) for site in sites]
    row = 0.1 + 0.16 * max(name.count("\n") + 1 for name in names)
    ax = axes_for(ax, 8.5, 1.0 + max(row * len(sites), 0.22 * min(len(groups), 22), 1.0))
    left, bars = np.zeros(len(sites)), []
    for group in groups:
        share = weight[rule.region_groups == group].sum(axis=0)
        bars.append(ax.barh(range(len(sites)), share, left=left, color=group_colour(group), edgecolor="white"))
        left = left + share
    ax.set_yticks(range(len(sites)), names)
    ax.set(xlabel="share of the site's weight", xlim=(0, 1), ylim=(len(sites) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    side_legend(ax, bars, [rule.model_class.group_name(group) for group in groups])
    return ax
