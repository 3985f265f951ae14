"""The pictures of one result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ignorance_opt.core.errors import choice, require
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.pictures.canvas import BLUE, GREY, ORANGE, axes_for, literal, side_legend
from ignorance_opt.report.result_tables import mean_effects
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
    """The groups run from the lowest effect to the highest, and from dark to light."""
    from matplotlib import colormaps
    from matplotlib.ticker import PercentFormatter

    rule, (title, effects) = result.fitted(), mean_effects(result)
    shares = site_shares(rule, result.regions).loc[list(effects)]
    names = [literal(site, 24) for site in shares.columns]
    row = 0.2 * (len(names) <= 20) + 0.16 * max(name.count("\n") + 1 for name in names)
    height = 0.7 + max(row * len(names), 0.2 * min(len(effects) + 2, 23), 1.0)
    ax = axes_for(ax, 6.5 + 1.8 * (len(effects) // 22), height)
    left, bars, labels = np.zeros(len(names)), [], []
    shades = np.linspace(0.1, 0.95, max(2, sum(group >= 0 for group in effects)))
    for k, ((group, effect), share) in enumerate(zip(effects.items(), shares.to_numpy(), strict=True)):
        colour = GREY if group < 0 else colormaps["viridis"](shades[k])
        bars.append(ax.barh(range(len(names)), share, left=left, color=colour, edgecolor="white"))
        ink = "white" if group >= 0 and shades[k] < 0.6 else "black"
        for y in np.flatnonzero((share > 0.01 + 0.017 * len(effect)) & bool(effect)).tolist():
            ax.text(left[y] + share[y] / 2, y, effect, ha="center", va="center", fontsize=7, color=ink)
        name = rule.model_class.presentation_part.group_name(group)
        labels.append(f"{effect} ({name})" if effect else name)
        left = left + share
    ax.set_yticks(range(len(names)), names, fontsize=9)
    ax.set(xlabel="share of the site's weight", xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    side_legend(ax, bars, labels, title if any(effects.values()) else "")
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
