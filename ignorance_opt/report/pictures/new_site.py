"""The picture of the sites that were left out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ignorance_opt.report.pictures.canvas import DARK, axes_for, group_colour, literal

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_NAMED, _MOST_DRAWN = 40, 300
_MISSED = "#c0182a"
_FIGURES = ("estimate", "prediction", "low", "high")


def draw_left_out(table: pd.DataFrame, label: str, level: str, plural: str, ratio: bool, ax: Axes | None) -> Axes:
    """A line for each site, in the order of their estimates. Of very many, evenly spaced ones are drawn."""
    from matplotlib.ticker import LogLocator

    if ratio:
        table = table.assign(**{name: np.exp(table[name].clip(-30, 30)) for name in _FIGURES})
    kind, outcomes = pd.factorize(table["outcome"])
    first = table[kind == 0]
    order = np.argsort(first["estimate"].to_numpy(), kind="stable")
    order = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_DRAWN)).round().astype(int)]
    named = len(order) <= _MOST_NAMED
    labels = [literal(name, 34) for name in first["site"].iloc[order]] if named else []
    line = 0.1 + 0.14 * max([len(outcomes), *(text.count("\n") + 1 for text in labels)])
    ax = axes_for(ax, 7.5, 1.8 + line * len(order) if named else 7.0)
    ax.axvline(float(ratio), color=DARK, linewidth=0.8)
    entries: dict[str, Artist] = {}
    size = 5 if named else 2.5
    for q, outcome in enumerate(outcomes):
        own, colour = table[kind == q].iloc[order], group_colour(q)
        y = np.arange(len(order)) + 0.7 * ((q + 0.5) / len(outcomes) - 0.5)
        name = f"prediction and {level} interval" + f": {outcome}" * (len(outcomes) > 1)
        entries[name] = ax.hlines(y, own["low"], own["high"], color=colour, linewidth=size * 0.7, alpha=0.45)
        ax.plot(own["prediction"], y, "|", color=colour, markersize=2 * size, markeredgewidth=size * 0.4)
        for name, chosen, mark, ink in (
            ("inside", own["covered"], "o", DARK),
            ("outside", ~own["covered"], "X", _MISSED),
        ):
            if chosen.any():
                [entries[f"own estimate, {name}"]] = ax.plot(
                    own["estimate"][chosen], y[chosen], mark, color=ink, markersize=size + 3 * (mark == "X"), zorder=3
                )
    ax.set_yticks(range(len(labels)), labels, fontsize=9)
    some = f"{len(order)} of the " * (len(order) < len(first))
    ax.set_ylabel("" if named else f"{some}{len(first):,} {plural}, in order of their own estimates")
    ax.set(xlabel=literal(label, 60), ylim=(len(order) - 0.5 + (not named), -0.5 - (not named)))
    names = sorted(entries, key=lambda name: name.startswith("own"))
    handles, texts = [entries[name] for name in names], [literal(name, 44) for name in names]
    ax.legend(handles, texts, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=9)
    if ratio:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        decades = np.ptp(np.log10(ax.get_xlim()))
        ax.xaxis.set_major_locator(LogLocator(subs=(1,) if decades > 3 else (1, 2, 5) if decades > 0.7 else "all"))
        ax.minorticks_off()
    return ax
