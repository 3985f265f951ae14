"""The pictures of effects with their intervals, and of stability."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ignorance_opt.report.pictures.canvas import BLUE, DARK, axes_for, group_colour, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_forest(table: pd.DataFrame, rows: str, label: str, ax: Axes | None) -> Axes:
    """A line for each value of the column `rows`, with an interval per outcome."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    (place, names), (kind, outcomes) = pd.factorize(table[rows]), pd.factorize(table["outcome"])
    labels = [literal(str(name), 34) for name in names]
    height = max([0.16 * len(outcomes), *(0.16 * (text.count("\n") + 1) for text in labels)]) + 0.2
    ax = axes_for(ax, 7.5, 1.6 + height * len(labels))
    ax.axvline(0, color=DARK, linewidth=0.8)
    y = place + 0.7 * ((kind + 0.5) / max(1, len(outcomes)) - 0.5)
    handles = []
    for q in range(len(outcomes)):
        own, at = table[kind == q], y[kind == q]
        ax.hlines(at, own["low"], own["high"], color=group_colour(q), linewidth=2)
        handles += ax.plot(own["estimate"], at, "o", color=group_colour(q))
    entries = [literal(name, 26) for name in outcomes]
    if "fitted" in table:
        handles += ax.plot(table["fitted"].where(table["estimate"].notna()), y, "x", color="#777777", markersize=5)
        entries.append("fitted value")
    ax.set_yticks(range(len(labels)), labels, fontsize=9)
    ax.set(xlabel=literal(label, 60), ylim=(max(1, len(labels)) - 0.5, -0.5))
    ax.legend(handles, entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=9)
    if "ratio" in table:  # Logarithms are drawn, and labelled with their ratios.
        low, high = np.exp(np.clip(ax.get_xlim(), -30, 30))
        steps = (1, 2, 5) if high < 3000 * low else (1,)
        ticks = (LogLocator(subs=steps) if high > 8 * low else MaxNLocator(6)).tick_values(low, high)
        ticks = [tick for tick in ticks if low <= tick <= high]
        ax.set_xticks(np.log(ticks), [f"{tick:g}" for tick in ticks])
    return ax


def draw_use(covariates: pd.DataFrame, ax: Axes | None) -> Axes:
    from matplotlib.ticker import PercentFormatter

    shown = covariates.sort_values("used", ascending=False, kind="stable").head(20)
    ax = axes_for(ax, 6.5, 0.9 + 0.28 * len(shown))
    ax.barh(np.arange(len(shown)), shown["used"], color=BLUE)
    ax.set_yticks(range(len(shown)), [literal(name, 34) for name in shown["covariate"]], fontsize=9)
    ax.set(xlabel="share of the refits that use it", xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    return ax
