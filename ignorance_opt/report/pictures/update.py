"""The picture of what a follow-up found where the rule abstains."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ignorance_opt.report.pictures.canvas import axes_for
from ignorance_opt.report.pictures.findings import draw_forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_update(table: pd.DataFrame, types: pd.DataFrame | None, label: str, ax: Axes | None) -> Axes:
    """A forest plot of the regions. The `condition` of each row is its label. Its types are marked along its line."""
    ends = [] if types is None else types["estimate"].dropna().agg(["min", "max"]).dropna().tolist()
    if ax is not None or ends:
        ax = axes_for(ax, 7.5, 1.8 + (0.55 + 0.16 * table["outcome"].nunique()) * table["region"].nunique())
        ax.update_datalim([(end, 0) for end in ends])
    ax = draw_forest(table, "condition", label, ax)
    if types is None:
        return ax
    points = [line for line in ax.lines if line.get_marker() == "o"]
    for line, (outcome, rows) in zip(points, table.groupby("outcome", sort=False), strict=True):
        own = types[types["outcome"] == outcome]
        height = own["region"].map(dict(zip(rows["region"], np.asarray(line.get_ydata()), strict=True)))
        ax.plot(own["estimate"], height, "|", color=line.get_color(), alpha=0.35, markersize=11, zorder=1)
    ax.set_xlabel(f"{ax.get_xlabel()}\nEach tick is one type's estimate from both waves.")
    return ax
