"""What a suite's report says."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd

from ignorance_opt.bench import comparisons, statistics
from ignorance_opt.bench.markup import Markup
from ignorance_opt.bench.measure import NOT_RUN, WORTH_RETRYING
from ignorance_opt.core.errors import counted, listing

_LEGEND = (
    "`seconds`, `cpu_seconds` and `primal_integral` are geometric means shifted by 1 s, and `nodes` and `iterations` "
    "by 10. In `seconds`, a run without a proof is charged its time limit. The primal integral is taken against the "
    "best known objective, and so is `root_gap`. `proved_by` counts who closed the gap. A configuration is ranked only "
    "if its solver made every proof itself; `alone` marks runs with no reduction and no bound of the library's. Sizes "
    "and root bounds are those of the model that the solver got, which may be a reduced one."
)
_OF_SPREAD = (
    "The spread over repeats, which are the pairings of a seed and a permutation. A swing is one instance's slowest "
    "time over its fastest."
)
_OF_RATIOS = "Time as a multiple of the baseline's, with intervals that hold together with 95% confidence."
_WORK = [
    "rank", "configuration", "runs", "solved", "proved_by", "seconds", "cpu_seconds", "reduction_seconds", "mean_gap",
    "primal_integral",
]  # fmt: skip
_MODELS = ["configuration", "root_gap", "variables", "constraints", "nodes", "iterations", "peak_memory_mb", "not_run"]
_LAZY = ["lazy_rows", "separate_seconds"]
Pictures = Mapping[str, Mapping[str, str]]
"""For each group, each kind of picture's file, without its suffix."""


def report_text(markup: Markup, title: str, rows: pd.DataFrame, total: int, pictures: Pictures) -> str:
    parts = [markup.prose(f"{len(rows)} of {counted(total, 'run')} have a row. {_LEGEND}"), *_alarms(markup, rows)]
    for group, runs in rows.groupby("group", sort=False):
        parts += [markup.heading(str(group)), *_tables(markup, runs)]
        files = pictures.get(str(group), {})
        parts += [markup.picture(kind, file + markup.picture_suffix) for kind, file in files.items()]
    failed = rows[rows["status"].isin([*NOT_RUN, *WORTH_RETRYING])]
    if len(failed):
        reasons = failed.groupby(["group", "solver", "formulation", "status"], as_index=False)
        counts = reasons.agg(runs=("run", "size"), message=("message", "first"))
        parts += [markup.heading("Not run, or failed"), markup.table(counts)]
    versions = [
        f"{name} {'/'.join(filter(None, found.dropna().unique()))}" for name, found in _part(rows, "versions").items()
    ]
    parts += [markup.heading("Hardware and versions"), markup.table(_part(rows, "hardware").drop_duplicates())]
    return markup.document(title, [*parts, markup.text(", ".join(versions))])


def _alarms(markup: Markup, rows: pd.DataFrame) -> Iterator[str]:
    if len(contradictions := statistics.contradictions(rows)):
        yield markup.heading("CONTRADICTIONS")
        yield markup.prose("A bound lies above a rule's objective. At least one of the two is wrong.")
        yield markup.table(contradictions)
    else:
        stored = ", or the collection's stored figures" * bool(rows["stored_bound"].notna().any())
        yield markup.prose(f"No run contradicts another{stored}.")
    if len(records := statistics.improvements(rows)):
        yield markup.heading("Better than the collection's best known rule")
        yield markup.table(records)


def _tables(markup: Markup, runs: pd.DataFrame) -> Iterator[str]:
    named = runs["stored_bound"].notna().all()
    about = listing(runs["instance"].unique(), 12) if named else "; ".join(runs["problem"].unique())
    yield markup.text(f"{about}: {counted(runs['case'].nunique(), 'instance')}.")
    standings = statistics.standings(runs).map(_three_digits)
    yield markup.table(standings[_WORK])
    yield markup.table(standings[_MODELS + _LAZY * bool(runs["lazy_rows"].notna().any())])
    for legend, table in (_OF_SPREAD, comparisons.spread(runs)), (_OF_RATIOS, comparisons.ratios(runs)):
        if len(table):
            yield from (markup.prose(legend), markup.table(table.map(_three_digits)))


def _three_digits(cell: object) -> object:
    """No timing bears out more."""
    if not isinstance(cell, float):
        return cell
    return round(cell, 0) if abs(cell) >= 100 else float(f"{cell:.3g}")


def _part(rows: pd.DataFrame, prefix: str) -> pd.DataFrame:
    return rows.filter(regex=rf"^{prefix}\.").rename(columns=lambda name: name.partition(".")[2])
