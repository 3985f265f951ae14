"""The manual's table and performance profile of every formulation, from the rows of `ignorance-opt bench formulations`.

python formulations.py FOLDER
"""

import sys
from pathlib import Path

from common import header, row
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import ignorance_opt as ig

SOLVERS = {"highs": "HiGHS", "scip": "SCIP"}
PICTURE = Path(__file__).parents[1] / "docs/formulations.png"


def short(number):
    return f"{number:#.2g}".rstrip(".")


def cells(name, standings, spread):
    if not standings.loc[name, "runs"]:
        return "Cannot take it", ""
    line, repeats = standings.loc[name], spread.loc[name]
    span = f"{short(repeats['seconds_least'])} to {short(repeats['seconds_most'])}"
    return f"{line['solved']} of {line['runs']}", f"{short(line['seconds'])} ({span})"


def ratio(results, group, names):
    line = results.compare(*names, group).iloc[0]
    return f"{short(line['ratio'])} ({short(line['low'])} to {short(line['high'])})"


def table(results):
    header("Instances", "Formulation", "HiGHS proves", "Seconds", "SCIP proves", "Seconds", "SCIP's time over HiGHS's")
    for group, runs in results.table.groupby("group", sort=False):
        standings, spread = (part(group).set_index("configuration") for part in (results.standings, results.spread))
        for k, formulation in enumerate(runs["formulation"].unique()):
            how = "library's bounds" if runs.query("formulation == @formulation")["bounds_by_search"].any() else "alone"
            names = [f"{solver} {formulation}, {how}" for solver in SOLVERS]
            figures = [cell for name in names for cell in cells(name, standings, spread)]
            both = standings.loc[names, "runs"].all()
            row(group * (not k), f"`{formulation}`", *figures, ratio(results, group, names) if both else "")


def noise(results):
    """How much the order of a model matters, and what a comparison makes of one model under two names."""
    swing = max(results.spread(group)["worst_swing"].max() for group in results.table["group"].unique())
    print(f"\nThe slowest order over the fastest, at most: {short(swing)}")
    for solver in SOLVERS:
        names = [f"{solver} {formulation}, alone" for formulation in ("flow", "flow-full")]
        print(f"flow-full over flow on {solver}: {ratio(results, 'Trees', names)}")


def profile(results):
    figure = Figure((12, 6.4), layout="constrained")
    *axes, key = figure.subplots(2, 3).flat
    for ax, group in zip(axes, results.table["group"].unique(), strict=True):
        results.plot("profile", group, ax)
        legend = ax.get_legend()
        labels = [text.get_text().split()[1].rstrip(",") for text in legend.get_texts()]
        colours = dict(zip(labels, (handle.get_color() for handle in legend.legend_handles), strict=True))
        if len(colours) == 1:
            for line in ax.get_lines():
                line.set_color(*colours.values())
        handles = [Line2D([], [], color=colour) for colour in colours.values()]
        ax.legend(handles, list(colours), fontsize=9, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        ax.set_title(group)
        ax.spines[["top", "right"]].set_visible(False)
    dashes = [Line2D([], [], color="black", linestyle=style) for style in ("-", "--")]
    key.legend(dashes, list(SOLVERS.values()), loc="center", frameon=False)
    key.set_axis_off()
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    found = ig.SuiteResults(ig.Suite.load("formulations"), sys.argv[1])
    table(found)
    noise(found)
    profile(found)
