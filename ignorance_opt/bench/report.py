"""What a suite's report says."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from ignorance_opt.bench import comparisons, statistics
from ignorance_opt.bench.by_instance import MEASURES, InstanceTable
from ignorance_opt.bench.configurations import configurations, spelled, titles
from ignorance_opt.bench.measure import NOT_RUN, WORTH_RETRYING
from ignorance_opt.core.errors import counted
from ignorance_opt.report.markup import Markup

_LEGEND = (
    "A configuration's times and primal integral are geometric means shifted by 1 s, and its nodes and iterations by "
    "10. In its time, a run without a proof is charged the limit. The primal integral and the root gap are taken "
    "against the best known objective. A configuration is ranked only if its solver had no help from the library. A "
    "solver alone has no reduction, and no bound from the library's search. Sizes and root bounds are those of the "
    "model that the solver got, which may be a reduced one."
)
_OF_SPREAD = (
    "The spread over repeats, which are the pairings of a seed and a permutation. A swing is one instance's slowest "
    "time over its fastest."
)
_OF_RATIOS = "Time as a multiple of the baseline's, with intervals that hold together with 95% confidence."
_WORK = [
    "rank", "configuration", "runs", "solved", "proved_by", "seconds", "cpu_seconds", "reduction_seconds", "mean_gap",
    "mean_excess", "primal_integral",
]  # fmt: skip
_MODELS = ["configuration", "root_gap", "variables", "constraints", "nodes", "iterations", "peak_memory_mb", "not_run"]
_LAZY = ["lazy_rows", "separate_seconds"]
_HEADINGS = {name: measure.heading for name, measure in MEASURES.items()} | {
    "proved_by": "Proven by",
    "reduction_seconds": "Reduction (s)",
    "separate_seconds": "Separation (s)",
    "mean_gap": "Mean gap (%)",
    "mean_excess": "Mean excess (%)",
    "solved_least": "Fewest solved",
    "solved_most": "Most solved",
    "seconds_least": "Least time (s)",
    "seconds_most": "Most time (s)",
    "low": "Interval from",
    "high": "Interval to",
    "unproven": "Unproven, and in the baseline",
    "stored_objective": "Best known",
    "gain": "Gain (%)",
    "memory_gb": "Memory (GB)",
}
"""Any other column's heading is its name, in words."""
_CONFIGURATIONS = ("configuration", "baseline", "bound_from", "objective_from")
_PICTURED = {"profile": "Performance profile", "gaps": "Mean gap over time"}
Pictures = Mapping[str, Mapping[str, str]]
"""For each group, each kind of picture's file, without its suffix."""
Measures = str | Sequence[str] | None


def report_text(markup: Markup, title: str, rows: pd.DataFrame, total: int, pictures: Pictures, shown: Measures) -> str:
    parts = [markup.paragraph(f"{len(rows)} of {counted(total, 'run')} have a row. {_LEGEND}"), *_alarms(markup, rows)]
    for group, runs in rows.groupby("group", sort=False):
        parts += [markup.heading(str(group)), *_tables(markup, runs, shown)]
        files = pictures.get(str(group), {})
        parts += [markup.picture(_PICTURED[kind], file + markup.picture_suffix) for kind, file in files.items()]
    failed = rows["status"].isin([*NOT_RUN, *WORTH_RETRYING, statistics.REFUTED])
    if failed.any():
        labelled = rows.assign(configuration=configurations(rows), status=rows["status"].str.replace("_", " "))
        reasons = labelled[failed].groupby(["group", "configuration", "status"], as_index=False)
        counts = reasons.agg(runs=("run", "size"), first_message=("message", "first"))
        parts += [markup.heading("Not run, or failed"), _printed(markup, counts, rows)]
    versions = [
        f"{name} {'/'.join(filter(None, found.dropna().unique()))}" for name, found in _part(rows, "versions").items()
    ]
    hardware = _printed(markup, _part(rows, "hardware").drop_duplicates(), rows)
    parts += [markup.heading("Hardware and versions"), hardware, markup.paragraph(", ".join(versions))]
    return markup.document(title, parts)


def instances_text(markup: Markup, rows: pd.DataFrame, shown: Measures) -> str:
    """Only the tables with a row per instance, one for each group."""
    parts = []
    for group, runs in rows.groupby("group", sort=False):
        parts += [markup.heading(str(group))] * (rows["group"].nunique() > 1) + _by_instance(markup, runs, shown)
    return markup.document("", parts)


def _by_instance(markup: Markup, runs: pd.DataFrame, shown: Measures) -> list[str]:
    table = InstanceTable(runs, shown)
    return [markup.panels(table.keys, table.columns), *map(markup.paragraph, filter(None, [" ".join(table.notes())]))]


def _printed(markup: Markup, frame: pd.DataFrame, rows: pd.DataFrame, exact: bool = False) -> str:
    """With headings and configurations in words. Unless `exact`, numbers have three digits."""
    frame, names = frame.copy(), {name: str(title) for name, title in titles(rows).items()}
    headings = {str(name): _HEADINGS.get(str(name), str(name).replace("_", " ").capitalize()) for name in frame}
    for name, heading in headings.items():
        if name in _CONFIGURATIONS:
            frame[name] = frame[name].replace(names)
        elif name == "proved_by":
            frame[name] = [
                re.sub(r"\b(highs|scip|gurobi)\b", lambda found: spelled(found[0]), by) for by in frame[name]
            ]
        elif heading.endswith("(%)"):
            frame[name] = (100 * frame[name]).round(7 if exact else 2) + 0.0
    cells = (
        frame.map(lambda cell: f"{cell:.8g}" if isinstance(cell, float) else cell)
        if exact
        else frame.map(_three_digits)
    )
    return markup.table(cells.rename(columns=headings))


def _alarms(markup: Markup, rows: pd.DataFrame) -> Iterator[str]:
    if len(contradictions := statistics.contradictions(rows)):
        yield markup.heading("CONTRADICTIONS")
        yield markup.paragraph(
            "A bound lies above a rule's objective. At least one of the two is wrong. No run with such a bound counts "
            "as proven."
        )
        yield _printed(markup, contradictions, rows, exact=True)
    else:
        stored = ", or the collection's stored figures" * bool(rows["stored_bound"].notna().any())
        yield markup.paragraph(f"No run contradicts another{stored}.")
    if len(records := statistics.improvements(rows)):
        yield markup.heading("Better than the collection's best known rule")
        yield _printed(markup, records, rows, exact=True)


def _tables(markup: Markup, runs: pd.DataFrame, shown: Measures) -> Iterator[str]:
    if runs["stored_bound"].isna().any():  # The name of an instance of the collection says what its problem is.
        yield markup.paragraph(f"{'; '.join(runs['problem'].unique())}: {counted(runs['case'].nunique(), 'instance')}.")
    standings = statistics.standings(runs)
    yield _printed(markup, standings[_WORK], runs)
    yield _printed(markup, standings[_MODELS + _LAZY * bool(runs["lazy_rows"].notna().any())], runs)
    yield from _by_instance(markup, runs, shown)
    for legend, table in (_OF_SPREAD, comparisons.spread(runs)), (_OF_RATIOS, comparisons.ratios(runs)):
        if len(table):
            yield from (markup.paragraph(legend), _printed(markup, table, runs))


def _three_digits(cell: object) -> object:
    """No timing bears out more."""
    if not isinstance(cell, float):
        return cell
    return round(cell, 0) if abs(cell) >= 100 else float(f"{cell:.3g}")


def _part(rows: pd.DataFrame, prefix: str) -> pd.DataFrame:
    return rows.filter(regex=rf"^{prefix}\.").rename(columns=lambda name: name.partition(".")[2])
