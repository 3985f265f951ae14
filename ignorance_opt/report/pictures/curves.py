"""The pictures of model choice and of the break-even analysis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ignorance_opt.report.pictures.canvas import BLUE, DARK, ORANGE, axes_for, literal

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
    ax.plot(
        table["m"], table["ordered_upper"], "v--", color=ORANGE, label=f"ordered {100 * (1 - alpha):.4g}% upper bound"
    )
    if math.isfinite(m_star):
        ax.axvline(m_star, color=DARK, linestyle=":")
    verdict = f"m* = {m_star:g}" if math.isfinite(m_star) else "no size breaks even"
    ax.set_title(f"{title}: {verdict}{' (not all fits proven)' * bool(table['unproven_fits'].any())}", fontsize=10)
    ax.set(xlabel="follow-up size m", ylabel="below zero, abstaining pays")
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
