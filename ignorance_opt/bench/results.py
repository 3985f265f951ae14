"""The rows of a suite, and the report drawn from them."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ignorance_opt.bench import statistics
from ignorance_opt.bench.export import export_suite, export_timed
from ignorance_opt.bench.journal import file_stem, read_rows
from ignorance_opt.bench.measure import NOT_RUN, WORTH_RETRYING
from ignorance_opt.bench.pictures import draw_gaps, draw_profile
from ignorance_opt.bench.suite import Suite
from ignorance_opt.core.errors import InputError, choice, counted
from ignorance_opt.report.pictures.canvas import can_draw, save_picture
from ignorance_opt.report.tables import cell_text
from ignorance_opt.util.files import csv_text, write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURES = {"profile": draw_profile, "gaps": draw_gaps}
_TEXTS = ("run", "case", "group", "instance", "solver", "formulation", "warm_start", "options", "status", "message")
_NUMBERS = (
    "time_limit", "objective", "bound", "gap", "root_bound", "noise", "nodes", "primal_integral", "seconds.total",
    "peak_memory_mb", "solver_bound", "reduction_seconds", "variables", "constraints", "lazy_rows", "seconds.separate",
)  # fmt: skip
_LEGEND = (
    "`seconds` and `primal_integral` are geometric means shifted by 1 s, `nodes` by 10. A run without a proof is "
    "charged its time limit. The primal integral is taken against the best known objective, and so is `root_gap`. "
    "`proved_by` counts who closed the gap. A configuration is ranked only if its solver made every proof itself; "
    "`alone` marks runs with no reduction and no bound of the library's. Sizes and root bounds are those of the model "
    "that the solver got, which may be a reduced one."
)
_WORK = [
    "rank",
    "configuration",
    "runs",
    "solved",
    "proved_by",
    "seconds",
    "reduction_seconds",
    "mean_gap",
    "primal_integral",
]
_MODELS = ["configuration", "root_gap", "variables", "constraints", "nodes", "seconds", "peak_memory_mb", "not_run"]
_LAZY = ["lazy_rows", "separate_seconds"]


class SuiteResults:
    """The rows that a suite has in a folder, and the report drawn from them.

    Parameters
    ----------
    suite : Suite
        The suite.
    folder : str or path
        The folder that `run_suite` wrote to.

    Attributes
    ----------
    table : frame
        A row per run, in the suite's order.
    contradictions : frame
        The instances on which one run's bound lies above another's objective.
    """

    table: pd.DataFrame
    contradictions: pd.DataFrame
    """The instances on which one run's bound lies above another's objective."""

    def __init__(self, suite: Suite, folder: str | os.PathLike[str]) -> None:
        self._suite, self._folder = suite, Path(folder).expanduser()
        saved = read_rows(self._folder)
        made = (run for run in suite.runs if run.key in saved)
        table = pd.json_normalize(
            [saved[run.key] | {"group": run.case.group, "instance": run.case.name} for run in made]
        )
        table = table.reindex(
            columns=list(dict.fromkeys([*_TEXTS, "seed", "threads", *_NUMBERS, *table, "proved_by", "trace"]))
        )
        self.table = table.astype({**dict.fromkeys(_TEXTS, str), **dict.fromkeys(_NUMBERS, float)})
        self.contradictions = statistics.contradictions(self.table)

    def standings(self, group: str | None = None) -> pd.DataFrame:
        """Rank the configurations: the pairings of a solver, a formulation and other settings.

        Parameters
        ----------
        group : str or None
            One group of instances, or all of them.

        Returns
        -------
        frame
            A row per configuration, with solved counts and shifted geometric means.
        """
        return statistics.standings(self._rows(group))

    def plot(self, kind: str = "profile", group: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the configurations against each other.

        Parameters
        ----------
        kind : {"profile", "gaps"}
            The performance profile, or the mean gap over time.
        group : str or None
            One group of instances, or all of them.
        ax : matplotlib Axes or None
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        return _PICTURES[choice("picture", kind, list(_PICTURES))](self._rows(group), ax)

    def summary(self) -> str:
        """Describe the results.

        Returns
        -------
        str
            The report as Markdown, without pictures.
        """
        return self._markdown(lambda *_: [])

    def report(self) -> Path:
        """Write report.md, runs.csv and, if matplotlib is installed, the pictures, beside the rows.

        Returns
        -------
        path
            The path of report.md.
        """

        def pictures(number: int, group: str) -> list[str]:
            links = []
            for kind in _PICTURES if can_draw() else ():
                file = f"{number}-{file_stem(group)}-{kind}.png"
                save_picture(functools.partial(self.plot, kind, group), self._folder / file)
                links.append(f"![{kind}]({file})")
            return links

        write_text(self._folder / "report.md", self._markdown(pictures) + "\n")
        write_text(self._folder / "runs.csv", csv_text(self.table.drop(columns="trace")))
        return self._folder / "report.md"

    def export(self, folder: str | os.PathLike[str], timed: bool = False) -> Path:
        """Write each instance and formulation as an MPS file.

        Parameters
        ----------
        folder : str or path
            Where the files go.
        timed : bool
            Write, for each run, the last model that its solver was handed, in place of the full models. A reduced
            model is found by making its run again.

        Returns
        -------
        path
            The path of index.csv, which lists the files with their best known values.
        """
        return (export_timed if timed else export_suite)(
            self._suite, statistics.best_known(self.table), Path(folder).expanduser()
        )

    def _rows(self, group: str | None) -> pd.DataFrame:
        if self.table.empty:
            raise InputError(f"{self._folder} holds no rows of the suite {self._suite.name!r}. Run it first.")
        groups = self.table["group"]
        return self.table if group is None else self.table[groups == choice("group", group, list(groups.unique()))]

    def _markdown(self, pictures: Callable[[int, str], list[str]]) -> str:
        rows, total = self._rows(None), counted(len(self._suite.runs), "run")
        parts = [f"# {_escaped(self._suite.name)}", f"{len(rows)} of {total} have a row. {_LEGEND}"]
        if len(self.contradictions):
            alarm = "**One run's bound lies above another's objective. At least one of them is wrong.**"
            parts += ["## CONTRADICTIONS", alarm, _table(self.contradictions)]
        else:
            parts.append("No run contradicts another.")
        for number, (group, runs) in enumerate(rows.groupby("group", sort=False), 1):
            about = f"{'; '.join(runs['problem'].unique())}: {counted(runs['case'].nunique(), 'instance')}."
            parts += [f"## {_escaped(str(group))}", _escaped(about)]
            standings = statistics.standings(runs)
            parts += [
                _table(standings[_WORK]),
                _table(standings[_MODELS + _LAZY * bool(runs["lazy_rows"].notna().any())]),
            ]
            parts += pictures(number, str(group))
        failed = rows[rows["status"].isin([*NOT_RUN, *WORTH_RETRYING])]
        if len(failed):
            reasons = failed.groupby(["group", "solver", "formulation", "status"], as_index=False)
            parts += ["## Not run, or failed", _table(reasons.agg(runs=("run", "size"), message=("message", "first")))]
        versions = [
            f"{name} {'/'.join(filter(None, found.dropna().unique()))}"
            for name, found in _part(rows, "versions").items()
        ]
        parts += [
            "## Hardware and versions",
            _table(_part(rows, "hardware").drop_duplicates()),
            _escaped(", ".join(versions)),
        ]
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return f"<SuiteResults {self._suite.name!r}: {len(self.table)} of {len(self._suite.runs)} runs>"


def _part(rows: pd.DataFrame, prefix: str) -> pd.DataFrame:
    return rows.filter(regex=rf"^{prefix}\.").rename(columns=lambda name: name.partition(".")[2])


def _escaped(text: str) -> str:
    """Text that Markdown shows as it is."""
    return re.sub(r"([\\`*\[\]<>|&$~]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))


def _table(frame: pd.DataFrame) -> str:
    grid = [[_escaped(cell_text(cell, "")) for cell in row] for row in [list(frame), *frame.to_numpy(object).tolist()]]
    widths = [min(40, max(3, *map(len, column))) for column in zip(*grid, strict=True)]
    grid.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in grid)
