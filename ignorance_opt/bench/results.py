"""The rows of a suite, and the report drawn from them."""

from __future__ import annotations

import functools
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ignorance_opt.bench import comparisons, statistics
from ignorance_opt.bench.by_instance import InstanceTable, checked_measures
from ignorance_opt.bench.configurations import helped
from ignorance_opt.bench.export import export_suite, export_timed
from ignorance_opt.bench.journal import Row, file_stem, read_rows
from ignorance_opt.bench.markup import FORMATS, Markdown
from ignorance_opt.bench.pictures import draw_gaps, draw_profile
from ignorance_opt.bench.report import Measures, Pictures, instances_text, report_text
from ignorance_opt.bench.suite import Run, Suite
from ignorance_opt.core.errors import InputError, choice
from ignorance_opt.report.markup import Latex, Markup
from ignorance_opt.report.pictures.canvas import can_draw, save_picture
from ignorance_opt.util.files import csv_text, write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURES = {"profile": draw_profile, "gaps": draw_gaps}
_TEXTS = (
    "run", "case", "group", "instance", "solver", "formulation", "warm_start", "options", "option_set",
    "status", "message", "solver_label", "start_label",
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
        labelled = zip(suite.runs, _labels(suite.runs, "solver"), _labels(suite.runs, "start"), strict=True)
        table = pd.json_normalize(
            [
                row | _of_today(run, row) | solver | start
                for run, solver, start in labelled
                if (row := run.row_in(saved))
            ]
        )
        names = [*_TEXTS, "seed", "permutation", "threads", *_NUMBERS, *table, "proved_by", "solver_used", "trace"]
        kinds = {**dict.fromkeys(_TEXTS, str), **dict.fromkeys(_NUMBERS, float), "proved_by": object}
        table = statistics.without_refuted_proofs(table.reindex(columns=list(dict.fromkeys(names))).astype(kinds))
        self.table = table.assign(helped=helped(table))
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

    def by_instance(self, measures: Measures = None, group: str | None = None) -> pd.DataFrame:
        """Give the figures of `instance_table` as numbers.

        Parameters
        ----------
        measures : list of str or None
            As for `instance_table`.
        group : str or None
            One group of instances, or all of them.

        Returns
        -------
        frame
            A row per instance. `optimum` is the best known objective, and `proven` says whether it is the optimum. The
            other columns are pairs of a configuration and a measure, or "solved". Gaps and excesses are fractions.
        """
        return InstanceTable(self._rows(group), measures).frame()

    def instance_table(self, format: str = "markdown", measures: Measures = None, group: str | None = None) -> str:
        """Write a table to print, with a row per instance and the best in bold.

        Parameters
        ----------
        format : {"markdown", "latex", "tabular"}
            "latex" is a whole document. "tabular" is the same without its preamble, to input in a paper.
        measures : list of str or None
            The columns of each configuration, among "objective", "excess", "bound", "gap", "root_gap", "seconds",
            "cpu_seconds", "nodes", "iterations", "peak_memory_mb" and "primal_integral". By default they are the time;
            the excess over the optimum, for the collection or if a run has no proof; and the gap, if a run timed out.
        group : str or None
            One group of instances, or a table for each.

        Returns
        -------
        str
            The table, with notes on its marks.
        """
        return instances_text(FORMATS[choice("format", format, list(FORMATS))], self._rows(group), measures)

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

    def summary(self, measures: Measures = None) -> str:
        """Describe the results.

        Parameters
        ----------
        measures : list of str or None
            Those of the tables with a row per instance, as for `instance_table`.

        Returns
        -------
        str
            The report as Markdown, without pictures.
        """
        return self._text(Markdown(), {}, measures)

    def report(self, measures: Measures = None) -> Path:
        """Write report.md, report.tex, runs.csv and, with matplotlib, the pictures as PNG and PDF, beside the rows.

        Parameters
        ----------
        measures : list of str or None
            Those of the tables with a row per instance, as for `instance_table`.

        Returns
        -------
        path
            The path of report.md.
        """
        measures = checked_measures(measures)
        markups, pictures = (Markdown(), Latex()), dict[str, dict[str, str]]()
        for number, group in enumerate(self._rows(None)["group"].unique() if can_draw() else (), 1):
            pictures[group] = {kind: f"{number}-{file_stem(group)}-{kind}" for kind in _PICTURES}
            for (kind, file), markup in itertools.product(pictures[group].items(), markups):
                save_picture(functools.partial(self.plot, kind, group), self._folder / (file + markup.picture_suffix))
        for markup in markups:
            write_text(self._folder / f"report{markup.suffix}", self._text(markup, pictures, measures) + "\n")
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

    def _text(self, markup: Markup, pictures: Pictures, measures: Measures) -> str:
        return report_text(markup, self._suite.name, self._rows(None), len(self._suite.runs), pictures, measures)

    def __repr__(self) -> str:
        return f"<SuiteResults {self._suite.name!r}: {len(self.table)} of {len(self._suite.runs)} runs>"


def _of_today(run: Run, row: Row) -> dict[str, object]:
    """What may have changed since a row was made, or was not recorded: its key, its labels, and what is known of it."""
    case, labels = run.case, {"group": run.case.group, "instance": run.case.name, "option_set": run.option_set}
    stored = {"stored_objective": case.record.objective, "stored_bound": case.record.bound} if case.record else {}
    proven = case.record is not None and case.record.grade != "open"
    searched = "seconds" in row and run.bounds_by_search(row.get("formulation_used") or row["formulation"])
    flags = {"stored_proven": proven, "bounds_by_search": searched, "own_algorithm": bool(run.settings.algorithm)}
    return {"run": run.key, **labels, **stored, **flags}


def _labels(runs: Sequence[Run], role: str) -> Iterator[dict[str, str]]:
    """What each run's solver or start is called. Different code under one name is numbered, in the suite's order."""
    names = [run.settings.recorded()["solver" if role == "solver" else "warm_start"] or "none" for run in runs]
    codes: dict[str, dict[str | None, int]] = {name: {} for name in names}
    for run, name in zip(runs, names, strict=True):
        codes[name].setdefault(run.fingerprints.get(role), len(codes[name]) + 1)
    for run, name in zip(runs, names, strict=True):
        number = codes[name][run.fingerprints.get(role)]
        yield {f"{role}_label": f"{name} ({number})" if len(codes[name]) > 1 else name}
