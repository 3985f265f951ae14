"""The rows of a suite, and the report drawn from them."""

from __future__ import annotations

import functools
import itertools
import os
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ignorance_opt.bench import comparisons, statistics
from ignorance_opt.bench.export import export_suite, export_timed
from ignorance_opt.bench.journal import file_stem, read_rows
from ignorance_opt.bench.markup import Latex, Markdown, Markup
from ignorance_opt.bench.pictures import draw_gaps, draw_profile
from ignorance_opt.bench.report import Pictures, report_text
from ignorance_opt.bench.suite import Run, Suite
from ignorance_opt.core.errors import InputError, choice
from ignorance_opt.report.pictures.canvas import can_draw, save_picture
from ignorance_opt.util.files import csv_text, write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURES = {"profile": draw_profile, "gaps": draw_gaps}
_TEXTS = (
    "run", "case", "group", "instance", "solver", "formulation", "warm_start", "options", "option_set",
    "status", "message",
)  # fmt: skip
_NUMBERS = (
    "time_limit", "objective", "bound", "gap", "root_bound", "noise", "nodes", "primal_integral", "seconds.total",
    "peak_memory_mb", "solver_bound", "reduction_seconds", "variables", "constraints", "lazy_rows", "seconds.separate",
    "cpu_seconds", "simplex_iterations", "stored_objective", "stored_bound",
)  # fmt: skip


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
        The instances on which a bound lies above an objective. Either may be a run's, or the collection's.
    """

    table: pd.DataFrame
    contradictions: pd.DataFrame

    def __init__(self, suite: Suite, folder: str | os.PathLike[str]) -> None:
        self._suite, self._folder = suite, Path(folder).expanduser()
        saved = read_rows(self._folder)
        table = pd.json_normalize([row | _of_today(run) for run in suite.runs if (row := run.row_in(saved))])
        table = table.reindex(
            columns=list(
                dict.fromkeys([*_TEXTS, "seed", "permutation", "threads", *_NUMBERS, *table, "proved_by", "trace"])
            )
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

    def spread(self, group: str | None = None) -> pd.DataFrame:
        """Show how far each configuration's results move with the seed and the permutation.

        Parameters
        ----------
        group : str or None
            One group of instances, or all of them.

        Returns
        -------
        frame
            A row per configuration that was repeated: the least and the most that one repeat solved and took, and the
            median and worst ratio of an instance's slowest time to its fastest.
        """
        return comparisons.spread(self._rows(group))

    def compare(self, baseline: str | None = None, other: str | None = None, group: str | None = None) -> pd.DataFrame:
        """Give the ratio of two configurations' times, with an interval.

        Parameters
        ----------
        baseline : str or None
            A configuration as `standings` names it; by default the suite's first.
        other : str or None
            The one to compare with it; by default every other.
        group : str or None
            One group of instances, or all of them.

        Returns
        -------
        frame
            A row per comparison: the `ratio` of the other's time to the baseline's, `low` and `high`, and a `verdict`.
            The intervals of one call hold together with 95% confidence.
        """
        return comparisons.ratios(self._rows(group), baseline, other)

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
        return self._text(Markdown(), {})

    def report(self) -> Path:
        """Write report.md, report.tex, runs.csv and, with matplotlib, the pictures as PNG and PDF, beside the rows.

        Returns
        -------
        path
            The path of report.md.
        """

        markups, pictures = (Markdown(), Latex()), dict[str, dict[str, str]]()
        for number, group in enumerate(self._rows(None)["group"].unique() if can_draw() else (), 1):
            pictures[group] = {kind: f"{number}-{file_stem(group)}-{kind}" for kind in _PICTURES}
            for (kind, file), markup in itertools.product(pictures[group].items(), markups):
                save_picture(functools.partial(self.plot, kind, group), self._folder / (file + markup.picture_suffix))
        for markup in markups:
            write_text(self._folder / f"report{markup.suffix}", self._text(markup, pictures) + "\n")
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

    def _text(self, markup: Markup, pictures: Pictures) -> str:
        return report_text(markup, self._suite.name, self._rows(None), len(self._suite.runs), pictures)

    def __repr__(self) -> str:
        return f"<SuiteResults {self._suite.name!r}: {len(self.table)} of {len(self._suite.runs)} runs>"


def _of_today(run: Run) -> dict[str, object]:
    """What may have changed since a row was made: its key and labels, and what the collection knows."""
    case, labels = run.case, {"group": run.case.group, "instance": run.case.name, "option_set": run.option_set}
    stored = {"stored_objective": case.record.objective, "stored_bound": case.record.bound} if case.record else {}
    return {"run": run.key, **labels, **stored}
