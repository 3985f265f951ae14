"""The pictures of model choice, of the break-even analysis and of the cost frontier."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ignorance_opt.report.pictures.canvas import BLUE, DARK, GREY, ORANGE, axes_for, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_selection(table: pd.DataFrame, ax: Axes | None, legend: Sequence[str] = ()) -> Axes:
    """The `legend` has the lines that explain the names."""
    marks = np.where(table["unproven_fits"] > 0, " (not all proven)", "")
    marks = np.where(table["abstain_share"].isna(), " (no rule)", marks)
    names = [literal(name + mark, 44) for name, mark in zip(table["candidate"], marks, strict=True)]
    caption = "".join(f"\n{literal(line, 75)}" for line in legend)
    rows = len(names) * (0.2 + 0.16 * max(name.count("\n") + 1 for name in names))
    ax = axes_for(ax, 8.5, 1.5 + rows + 0.14 * caption.count("\n"))
    if caption:
        ax.annotate(caption, (0, 0), xycoords=("axes fraction", ax.xaxis.label), va="top", fontsize=8)
    finite = table[np.isfinite(table["loss"])]
    bars = ax.errorbar(
        finite["loss"], finite.index + 0.2, xerr=finite["se"], fmt="none", color="#888888", linewidth=1.2
    )
    paired = ax.errorbar(finite["loss"], finite.index, xerr=finite["excess_se"], fmt="o", color=BLUE, linewidth=3)
    chosen = ax.scatter(table["loss"][table["chosen"]], table.index[table["chosen"]], 190, ORANGE, marker="*", zorder=4)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="held-out loss", ylim=(len(names) - 0.5, -0.5))
    labels = ["chosen", "standard error", "paired standard error"]
    ax.legend(
        [chosen, bars, paired], labels, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=8
    )
    return ax


def draw_breakeven(table: pd.DataFrame, m_star: float, title: str, alpha: float, ax: Axes | None) -> Axes:
    ax = axes_for(ax, 6.5)
    ax.axhline(0, color=DARK, linewidth=0.8)
    ax.errorbar(table["m"], table["estimate"], table["se"], fmt="o-", color=BLUE, label="estimate and standard error")
    verdict = f"m* = {m_star:g}" if math.isfinite(m_star) else "no size breaks even"
    return _with_bound(ax, table, m_star, alpha, f"{title}: {verdict}", "below zero, this analysis breaks even")


def draw_payoff(table: pd.DataFrame, m_star: float, alpha: float, ax: Axes | None) -> Axes:
    """At each size, the excess over whichever of shrinking and never abstaining is harder to beat."""
    ax = axes_for(ax, 6.5)
    ax.axhline(0, color=DARK, linewidth=0.8)
    excess = np.maximum(table["excess"], table["follow_up_error"] - table["shrunk_error"])
    ax.plot(table["m"], excess, "o-", color=BLUE, label="estimate")
    verdict = f"A follow-up pays from m = {m_star:g} on"
    verdict = verdict if math.isfinite(m_star) else "No size of follow-up is shown to pay"
    label = "error with a follow-up, less that of the best\nfree use of the data (below zero, it pays)"
    return _with_bound(ax, table, m_star, alpha, verdict, label)


def _with_bound(ax: Axes, table: pd.DataFrame, m_star: float, alpha: float, title: str, label: str) -> Axes:
    ax.plot(
        table["m"], table["ordered_upper"], "v--", color=ORANGE, label=f"ordered {100 * (1 - alpha):.4g}% upper bound"
    )
    if math.isfinite(m_star):
        ax.axvline(m_star, color=DARK, linestyle=":")
    ax.set_title(title + " (not all fits proven)" * bool(table["unproven_fits"].any()), fontsize=10)
    ax.set(xlabel="follow-up size m", ylabel=label)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False, fontsize=9)
    return ax


def draw_loss_by_size(table: pd.DataFrame, rival: str, ax: Axes | None) -> Axes:
    from matplotlib.ticker import PercentFormatter

    ax = axes_for(ax, 6.5)
    level = float((table["loss"] - table["excess"]).iloc[0])
    handles: list[Any] = [
        ax.errorbar(table["m"], table["loss"], table["excess_se"], fmt="o-", color=BLUE),
        ax.axhline(level, color=DARK, linestyle="--", linewidth=1),
    ]
    twin = ax.twinx()
    shares = twin.plot(table["m"], table["abstain_share"], "s:", color=ORANGE)
    twin.set(ylabel="share in the basin", ylim=(0, 1.02))
    twin.yaxis.set_major_formatter(PercentFormatter(1.0))
    ax.set(xlabel="follow-up size m", ylabel="held-out loss")
    labels = ["abstaining, with paired error", rival, "share in the basin"]
    ax.legend([*handles, *shares], labels, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)
    return ax


def draw_frontier(table: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    """The table's first two columns are the ends of the stretches."""
    from matplotlib.ticker import PercentFormatter

    ax = axes_for(ax, 7.5, 4.8)
    proven, unproven = table[table["proven"]], table[~table["proven"]]
    ax.plot(table["abstain_share"], table["error"], color=GREY, zorder=1)
    if len(proven):
        ax.scatter(proven["abstain_share"], proven["error"], 22, BLUE, label="proven")
    if len(unproven):
        look: dict[str, Any] = {"marker": "s", "cmap": "Oranges", "vmin": 0, "edgecolors": DARK, "linewidths": 0.6}
        squares = ax.scatter(unproven["abstain_share"], unproven["error"], 34, unproven["gap"], **look)
        squares.set_label("not proven")
        ax.figure.colorbar(squares, ax=ax, label="gap", format=lambda gap, _: f"{100 * gap:.3g}%")
    ax.margins(0.04, 0.08)
    ax.set_xlim(right=ax.get_xlim()[1] + 0.16 * np.ptp(ax.get_xlim()))
    least, most = np.clip(ax.get_xlim(), -1e-9, 1 + 1e-9)
    ax.set_xticks([share for share in ax.get_xticks() if least <= share <= most])
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    ax.set(xlabel="share abstained on", ylabel="in-sample error")
    ax.set_title(literal(title, 80), fontsize=10)
    ax.legend(loc="upper right", fontsize=9)
    _label_stretches(ax, table)
    return ax


def _label_stretches(ax: Axes, table: pd.DataFrame) -> None:
    """Above or below each point, if that covers no other label or point. Wide gaps and long stretches come first."""
    points, ends = table[["abstain_share", "error"]].to_numpy(), table.iloc[:, :2].to_numpy()
    places = ax.transLimits.transform(points)
    taken = [(x, x, y - 0.01, y + 0.01) for x, y in places]
    for row in np.lexsort((ends[:, 0] / ends[:, 1], -table["gap"].where(~table["proven"], 0.0))):
        text = f"{ends[row, 0]:.3g} to {ends[row, 1]:.3g}".replace("inf", "∞")
        text += "" if table["proven"].iloc[row] else f", gap {100 * table['gap'].iloc[row]:.2g}%"
        x, y = places[row]
        width = 0.015 + 0.011 * len(text)
        for left, bottom in (x + 0.008, y + 0.012), (max(0.005, x - width / 2), y - 0.055):
            right, top = left + width, bottom + 0.035
            if not any(left < x1 and x0 < right and bottom < y1 and y0 < top for x0, x1, y0, y1 in taken):
                taken.append((left, right, bottom, top))
                corner = ax.transLimits.inverted().transform((left, bottom))
                ax.text(corner[0], corner[1], text, va="bottom", fontsize=8, color=DARK)
                break
