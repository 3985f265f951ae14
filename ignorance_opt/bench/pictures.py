"""The pictures of a suite's report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ignorance_opt.bench.configurations import HELPED, configurations, titles
from ignorance_opt.bench.measure import NOT_RUN, relative_gap
from ignorance_opt.bench.statistics import REFUTED, time_ratios
from ignorance_opt.report.pictures.canvas import axes_for, group_colour, side_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", ":")


def _style(rows: pd.DataFrame, name: str) -> dict[str, Any]:
    """A configuration looks the same in every picture. Where solvers share variants, dashes tell the solver."""
    pairs = sorted(set(zip(rows["solver"], configurations(rows), strict=True)))
    solver = next(solver for solver, own in pairs if own == name)
    solvers, variants = sorted(set(rows["solver"])), sorted({own.removeprefix(solver) for solver, own in pairs})
    colour = dashes = pairs.index((solver, name))
    if 1 < len(variants) < len(pairs) and len(solvers) <= len(_DASHES):
        colour, dashes = variants.index(name.removeprefix(solver)), solvers.index(solver)
    return {"color": group_colour(colour), "linestyle": _DASHES[dashes % len(_DASHES)], "linewidth": 1.8}


def _legend(ax: Axes, lines: list[Any], names: list[str], rows: pd.DataFrame) -> None:
    known = titles(rows)
    side_legend(ax, lines, [str(known[name]) for name in names])
    if (legend := ax.get_legend()) and any(known[name].helped for name in names):
        legend.set_title(f"{HELPED} with the library's help")
        legend.get_title().set_fontsize(9)


def draw_profile(rows: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The share of instances that each configuration proves within a factor of the fastest."""
    ax, ratios = axes_for(ax, 8.5), time_ratios(rows)
    widest = 2 * max((ratio for column in ratios.values() for ratio in column if np.isfinite(ratio)), default=1.0)
    lines = []
    for name, column in ratios.items():
        x = np.concatenate([[1.0], column[np.isfinite(column)], [widest]])
        lines += ax.step(x, np.searchsorted(column, x, side="right") / len(column), where="post", **_style(rows, name))
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="time as a multiple of the fastest", ylabel="share of instances proven", ylim=(-0.02, 1.02))
    _legend(ax, lines, list(ratios), rows)
    return ax


def draw_gaps(rows: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each configuration's mean gap against time."""
    ax, made = axes_for(ax, 8.5), rows[rows["trace"].notna() & ~rows["status"].isin([*NOT_RUN, "infeasible"])]
    times = np.geomspace(0.003, 1.2 * np.max(made["seconds.total"].to_numpy(), initial=0.1), 300)
    lines, names = [], []
    for name, runs in made.groupby(configurations(rows)[made.index]):
        curves = []
        for trace, noise, status in zip(runs["trace"], runs["noise"], runs["status"], strict=True):
            points = ((objective, -noise if status == REFUTED else bound) for _, objective, bound in trace)
            gaps = np.array([1.0, *(relative_gap(*point, noise) for point in points)])
            curves.append(gaps[np.searchsorted([point[0] for point in trace], times, side="right")])
        lines += ax.plot(times, 100 * np.mean(curves, axis=0), **_style(rows, str(name)))
        names.append(str(name))
    ax.set(xscale="log", xlabel="seconds", ylabel="mean gap, %", ylim=(-2, 102))
    ax.xaxis.set_major_formatter("{x:g}")
    _legend(ax, lines, names, rows)
    return ax
