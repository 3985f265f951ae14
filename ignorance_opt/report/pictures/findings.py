"""The pictures of effects with their intervals, and of stability."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ignorance_opt.report.pictures.canvas import BLUE, DARK, ORANGE, axes_for, group_colour, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED, _MOST_DRAWN = 100, 2000


def draw_forest(table: pd.DataFrame, rows: str, label: str, ax: Axes | None) -> Axes:
    """A line for each value of the column `rows`, with an interval per outcome."""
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
    if "ratio" in table:
        _label_as_ratios(ax)
    return ax


def _label_as_ratios(ax: Axes) -> None:
    """Logarithms are drawn, and labelled with their ratios."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    low, high = np.exp(np.clip(ax.get_xlim(), -30, 30))
    steps = (1, 2, 5) if high < 3000 * low else (1,)
    ticks = (LogLocator(subs=steps) if high > 8 * low else MaxNLocator(6)).tick_values(low, high)
    ticks = [tick for tick in ticks if low <= tick <= high]
    ax.set_xticks(np.log(ticks), [f"{tick:g}" for tick in ticks])


def draw_sites(sites: pd.DataFrame, means: pd.DataFrame, plural: str, label: str, ax: Axes | None) -> Axes:
    """For each outcome, the sites in order of their estimates. Of many, only some are named; of very many, drawn."""
    sites = sites.dropna(subset="estimate")
    named = len(sites) <= _MOST_NAMED
    inches = (0.24 if len(sites) <= 30 else 0.12) * len(sites) if named else max(5.0, 2.5 * len(means))
    ax = axes_for(ax, 7.5, 1.5 + inches + 0.3 * len(means))
    step, top, names = inches / max(1, len(sites)), 0.0, dict[float, str]()
    for q, mean in enumerate(means.to_dict("records")):
        own, colour = sites[sites["outcome"] == mean["outcome"]].sort_values("estimate", kind="stable"), group_colour(q)
        if len(means) > 1:
            title = literal(mean["outcome"], 200)
            ax.text(0.01, top + 0.15, title, transform=ax.get_yaxis_transform(), va="center", weight="bold")
        top += 0.3 * (len(means) > 1)
        own, span = own.assign(y=top + step * (np.arange(len(own)) + 0.5)), [top, top + step * len(own)]
        drawn = _evenly(own, _MOST_DRAWN)
        ax.hlines(drawn["y"], drawn["low"], drawn["high"], color=colour, linewidth=np.clip(12 * step, 0.3, 1.8))
        ax.plot(
            drawn["estimate"], drawn["y"], "o", color=colour if named else DARK, markersize=np.clip(25 * step, 1, 5)
        )
        ax.fill_betweenx(span, mean["mean_low"], mean["mean_high"], color=ORANGE, alpha=0.2, linewidth=0, zorder=2)
        [line] = ax.plot([mean["mean"]] * 2, span, "--", color=ORANGE, linewidth=1.2)
        names |= dict(_evenly(own, len(own) if named else int(step * len(own) / 0.25))[["y", "site"]].to_numpy())
        top = span[1]
    ax.axvline(0, color=DARK, linewidth=0.8)
    labels = [literal(name if len(name) <= 40 else name[:37] + "...", 200) for name in map(str, names.values())]
    ax.set_yticks(list(names), labels, fontsize=9 if len(sites) <= 30 else 7)
    ax.set(xlabel=literal(label, 60), ylim=(top + 0.05, -0.05))
    ax.set_ylabel("" if named else f"{sites['site'].nunique():,} {plural} by estimate, of which some are named")
    _leave_out_long_ends(ax, sites)
    entry = "random-effects mean, with its interval"
    ax.legend([line], [entry], loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    if "ratio" in sites:
        _label_as_ratios(ax)
    return ax


def _evenly(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    return rows.iloc[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]


def _leave_out_long_ends(ax: Axes, sites: pd.DataFrame) -> None:
    """A tiny site's interval would squeeze all the others into a line, so it may run off the edge."""
    if (reach := 2 * (sites["high"] - sites["estimate"]).groupby(sites["outcome"]).median().max()) > 0:
        low, high = ax.get_xlim()
        ax.set_xlim(
            max(low, min(0, sites["estimate"].min()) - reach), min(high, max(0, sites["estimate"].max()) + reach)
        )


def draw_use(covariates: pd.DataFrame, ax: Axes | None) -> Axes:
    from matplotlib.ticker import PercentFormatter

    shown = covariates.sort_values("used", ascending=False, kind="stable").head(20)
    ax = axes_for(ax, 6.5, 0.9 + 0.28 * len(shown))
    ax.barh(np.arange(len(shown)), shown["used"], color=BLUE)
    ax.set_yticks(range(len(shown)), [literal(name, 34) for name in shown["covariate"]], fontsize=9)
    ax.set(xlabel="share of the refits that use it", xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    return ax
