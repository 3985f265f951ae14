"""The table with a row for each instance, and columns for each configuration."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ignorance_opt.bench import statistics
from ignorance_opt.bench.configurations import HELPED, SOLVED, configurations, contenders, flag, titles
from ignorance_opt.bench.measure import FAILED, NOT_RUN
from ignorance_opt.core.errors import InputError, choice
from ignorance_opt.report.markup import Column

OF_HELP = (
    f"{HELPED} The solver had bounds from the library's search, through a reduction or within the formulation, or the "
    "library made the proof. It is not ranked as a solver alone."
)
_UNPROVEN, _PROVEN_GAP = "*", 1e-4


def _seconds(value: float) -> str:
    return f"{max(value, 0.01):.{2 if value < 9.995 else 1 if value < 99.95 else 0}f}"


def _percent(value: float) -> str:
    return f"{round(100 * value, 2) + 0.0:.2f}"


def _five_digits(value: float) -> str:
    return f"{value + 0.0:#.5g}".removesuffix(".")


def _mean(values: Iterable[float]) -> float:
    return float(np.mean(list(values)))


@dataclass(frozen=True)
class Measure:
    heading: str
    text: Callable[[float], str]
    mean: Callable[[Iterable[float]], float] = _mean
    """Over the repeats."""
    of: str = "effort"
    """What it judges: the "rule", the "bound", the "effort" of a proof, or the "progress" towards the best rule."""
    sign: int = 1
    """It is -1 if more is better."""


_of_times = statistics.shifted_geometric_mean
_of_counts = functools.partial(statistics.shifted_geometric_mean, shift=10)
MEASURES = {
    "objective": Measure("Objective", _five_digits, of="rule"),
    "excess": Measure("Excess (%)", _percent, of="rule"),
    "bound": Measure("Bound", _five_digits, of="bound", sign=-1),
    "gap": Measure("Gap (%)", _percent, of="bound"),
    "root_gap": Measure("Root gap (%)", _percent, of="bound"),
    "seconds": Measure("Time (s)", _seconds, _of_times),
    "cpu_seconds": Measure("CPU time (s)", _seconds, _of_times),
    "nodes": Measure("Nodes", "{:.0f}".format, _of_counts),
    "iterations": Measure("Simplex iterations", "{:.0f}".format, _of_counts),
    "peak_memory_mb": Measure("Memory (MB)", "{:.0f}".format),
    "primal_integral": Measure("Primal integral", "{:.3f}".format, _of_times, of="progress"),
}


def checked_measures(measures: str | Sequence[str] | None) -> list[str] | None:
    if measures is None:
        return None
    listed = list(measures) if isinstance(measures, (list, tuple)) else [measures]
    if not listed:
        raise InputError(f"measures lists nothing. Choose from {', '.join(MEASURES)}.")
    return list(dict.fromkeys(choice("measure", name, list(MEASURES)) for name in listed))


def _usual_measures(rows: pd.DataFrame) -> list[str]:
    made = rows[~rows["status"].isin(NOT_RUN)]
    excess = rows["stored_objective"].notna().any() or not made["status"].isin(SOLVED).all()
    return ["excess"] * bool(excess) + ["gap"] * bool((made["status"] == "time_limit").any()) + ["seconds"]


def _instance_names(cases: pd.DataFrame) -> pd.Series[str]:
    """One file or family may be there twice, with another problem or cost."""
    names = cases["instance"]
    names = names.where(cases.groupby("instance")["problem"].transform("nunique") == 1, names + ", " + cases["problem"])
    return names.where(~names.duplicated(keep=False), names + (names.groupby(names).cumcount() + 1).map(" ({})".format))


class InstanceTable:
    def __init__(self, rows: pd.DataFrame, measures: str | Sequence[str] | None = None) -> None:
        self.measures = checked_measures(measures) or _usual_measures(rows)
        self.titles, self.contenders = titles(rows), contenders(rows)
        cases = rows.drop_duplicates("case").set_index("case")
        self.names, self.optimum = _instance_names(cases), statistics.references(rows)[cases.index]
        proofs = rows[(rows["status"] == "optimal") & (rows["gap"] <= _PROVEN_GAP) & ~flag(rows, "own_algorithm")]
        self.proven = flag(cases, "stored_proven") | (
            cases["stored_objective"].isna() & cases.index.isin(proofs["case"])
        )
        self.has_optimum = bool(cases["stored_objective"].notna().any() or {"excess", "objective"} & {*self.measures})
        best = statistics.best_known(rows)["objective"]
        figures = rows.assign(
            excess=statistics.excesses(rows),
            root_gap=statistics.root_gaps(rows, best),
            seconds=rows["seconds.total"],
            iterations=rows["simplex_iterations"],
            primal_integral=statistics.primal_integrals(rows, best),
        )
        self.repeats = dict(iter(figures.groupby(["case", configurations(rows)])))

    def frame(self) -> pd.DataFrame:
        columns = {("optimum", ""): self.optimum.tolist(), ("proven", ""): self.proven.tolist()}
        for name in self.titles:
            runs = [self.repeats.get((case, name)) for case in self.names.index]
            columns |= {(name, measure): [_figure(own, measure) for own in runs] for measure in self.measures}
            columns[name, "solved"] = [own is not None and _solved(own) for own in runs]
        return pd.DataFrame(columns, pd.Index(self.names, name="instance"))

    @functools.cached_property
    def keys(self) -> list[Column]:
        """The columns that say which instance a row is."""
        known = zip(self.optimum, self.proven, strict=True)
        cells = ["" if math.isnan(value) else _five_digits(value) + _UNPROVEN * (not sure) for value, sure in known]
        optimum = Column(("Optimum" if self.proven.any() else "Best known",), cells, numeric=True)
        return [Column(("Instance",), self.names.tolist()), *[optimum] * self.has_optimum]

    @functools.cached_property
    def columns(self) -> list[Column]:
        compared = {measure: [self._row(case, measure) for case in self.names.index] for measure in self.measures}
        columns = []
        for k, title in enumerate(self.titles.values()):
            mark = HELPED * title.helped
            over = (title.solver, title.variant + mark) if title.variant else (title.solver + mark, "")
            for measure, lines in compared.items():
                cells, bold = [line[k][0] for line in lines], [line[k][1] for line in lines]
                columns.append(Column((*over, MEASURES[measure].heading), cells, True, bold))
        return columns

    def _row(self, case: str, name: str) -> list[tuple[str, bool]]:
        """Each configuration's text, and whether it is the best. What is compared is the text."""
        measure, cells = MEASURES[name], []
        for configuration in self.titles:
            text, counts = _cell(self.repeats.get((case, configuration)), name)
            counts &= measure.of == "rule" or configuration in self.contenders
            cells.append((text, measure.sign * float(text) if counts else math.inf))
        least = min(value for _, value in cells)
        return [(text, len(cells) > 1 and value == least < math.inf) for text, value in cells]

    def notes(self) -> list[str]:
        """What a reader needs to know of the cells that are there."""
        cells = [cell for column in self.columns for cell in column.cells]
        notes = {
            "The best in each row is bold.": len(self.titles) > 1,
            "Excess is (objective - optimum) / (optimum + noise).": "excess" in self.measures,
            f"{_UNPROVEN} The best known objective, which is not proven optimal.": self.has_optimum
            and any(cell.endswith(_UNPROVEN) for cell in self.keys[-1].cells),
            "A figure in brackets is of a run without a proof.": any(cell.startswith("(") for cell in cells),
            "n/a: the run could not be made.": "n/a" in cells,
            "Over repeats, times, nodes, iterations and primal integrals are shifted geometric means, and the rest are "
            "arithmetic means. A proof counts only if every repeat has one.": max(map(len, self.repeats.values())) > 1,
            OF_HELP: any(title.helped for title in self.titles.values()),
        }
        return [note for note, needed in notes.items() if needed]


def _solved(runs: pd.DataFrame) -> bool:
    return bool(runs["status"].isin(SOLVED).all())


def _figure(runs: pd.DataFrame | None, name: str) -> float:
    """NaN unless every repeat has the figure. That of a failed run may be the library's fallback, and is left out."""
    if runs is None or runs["status"].isin([*NOT_RUN, *FAILED]).any() or runs[name].isna().any():
        return math.nan
    if MEASURES[name].of == "bound" and (runs["status"] == statistics.REFUTED).any():
        return math.nan
    return MEASURES[name].mean(runs[name])


def _cell(runs: pd.DataFrame | None, name: str) -> tuple[str, bool]:
    """The text, and whether it is a number that may win."""
    if runs is None:
        return "", False
    measure, value, statuses = MEASURES[name], _figure(runs, name), set(runs["status"])
    if math.isfinite(value):
        counts = measure.of != "effort" or _solved(runs)
        return measure.text(value) if counts else f"({measure.text(value)})", counts
    reasons = {
        "failed": statuses & {*FAILED},
        "n/a": statuses & {*NOT_RUN},
        "refuted": statistics.REFUTED in statuses,
        "infeasible": "infeasible" in statuses and measure.of != "effort",
        "no rule": runs["objective"].isna().any() and measure.of != "effort",
    }
    return next((reason for reason, holds in reasons.items() if holds), ""), False
