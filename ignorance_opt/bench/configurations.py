"""A suite's configurations: what each is called, and which of them owe their bounds to the library."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from ignorance_opt.engine.settings import SEARCHES
from ignorance_opt.solvers.outside.through_pyomo import PREFIX

SOLVED = ("optimal", "infeasible")
ALONE, BY_SEARCH = "alone", "library's bounds"
HELPED = "†"
"""The mark of a configuration in which the library helped the solver."""
_SPELLED = {
    "highs": "HiGHS", "scip": "SCIP", "gurobi": "Gurobi", "cbc": "CBC", "glpk": "GLPK", "cplex": "CPLEX",
    "auto": "Default route", "exact": "Exact search", "heuristic": "Heuristic",
}  # fmt: skip
_IN_WORDS = {
    "start none": "no start",
    "start auto": "library's start",
    "threads 1": "1 thread",
    "limit nan": "no limit",
}


class Title(NamedTuple):
    """A configuration as it is printed."""

    solver: str
    variant: str
    helped: bool

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.solver, self.variant])) + HELPED * self.helped


def flag(rows: pd.DataFrame, column: str) -> pd.Series[bool]:
    return rows[column].astype(bool) if column in rows else pd.Series(False, rows.index)


def spelled(solver: str) -> str:
    if solver.startswith(PREFIX):
        return f"{spelled(solver.removeprefix(PREFIX))} (Pyomo)"
    return _SPELLED.get(solver, solver)


def _solvers(rows: pd.DataFrame) -> pd.Series[str]:
    return rows.get("solver_label", rows["solver"])


def _differences(rows: pd.DataFrame) -> Iterator[tuple[pd.Series[str], str, str]]:
    """Each setting that tells rows apart: its values, empty where unsaid, and its wording in a name and in a title."""
    yield rows["formulation"].where(rows["formulation"] != "auto", ""), " {}", "{}"
    starts, own = rows.get("start_label", rows["warm_start"]), flag(rows, "own_algorithm")
    yield starts.where((starts != "none").where(own, starts[~own].nunique() > 1), ""), ", start {}", "{} start"
    for column, *wordings in ("threads", ", threads {}", "{} threads"), ("time_limit", ", limit {}", "{} s limit"):
        if rows[column].nunique(dropna=False) > 1:
            yield rows[column].map(str).astype(str).str.removesuffix(".0"), wordings[0], wordings[1]
    telling = rows.groupby([_solvers(rows), "option_set"])["options"].transform("nunique") == 1
    yield rows["option_set"].where((rows["option_set"] != "") & telling, rows["options"]), ", {}", "{}"
    if "reduce" in rows:
        searched = flag(rows, "bounds_by_search").groupby([rows["formulation"], rows["reduce"]]).transform("any")
        yield searched.map({True: BY_SEARCH, False: ALONE}).mask(flag(rows, "reduce") | own, ""), ", {}", "{}"
    for column in map(str, rows.filter(regex=r"^versions\.")):  # Different releases are never averaged together.
        package = column.partition(".")[2]
        if (package == "ignorance-opt" or package in set(rows["solver"])) and rows[column].nunique() > 1:
            yield (f"{package} " + rows[column]).fillna(""), ", {}", "{}"


def _worded(wording: str) -> Callable[[str], str]:
    return lambda value: wording.format(value) if value else ""


def configurations(rows: pd.DataFrame) -> pd.Series[str]:
    """A name for each row's solver and formulation, and for whichever other settings differ."""
    name = _solvers(rows)
    for values, wording, _ in _differences(rows):
        name = name + values.map(_worded(wording)).astype(str)
    return name


def titles(rows: pd.DataFrame) -> dict[str, Title]:
    """By name, in the suite's order, except that those of one solver stand together."""
    names, differences, solvers = configurations(rows), list(_differences(rows)), _solvers(rows)
    any_help, found = flag(rows, "helped").groupby(names).any(), {}
    for solver in solvers.unique():
        for row, name in names[solvers == solver].drop_duplicates().items():
            parts = (
                _IN_WORDS.get(in_name.format(values[row]).removeprefix(", ") * (in_title != "{}"))
                or in_title.format(values[row])
                for values, in_name, in_title in differences
                if values[row]
            )
            found[name] = Title(spelled(solver), ", ".join(parts), bool(any_help[name]))
    return found


def _by_library(rows: pd.DataFrame) -> pd.Series[bool]:
    return rows["solver"].isin(SEARCHES) | ((rows["solver"] == "auto") & flag(rows, "reduce"))


def helped(rows: pd.DataFrame) -> pd.Series[bool]:
    """Whether each run's solver had bounds from the library's search, or left the proof to another.

    A reduction is such a search. Its bound covers the rules left out, even where the solver closes the gap.
    """
    solver = rows["solver"].where(rows["solver"] != "auto", rows["solver_used"])
    by_another = rows["status"].isin(SOLVED) & (rows["proved_by"] != solver)
    return ~_by_library(rows) & (by_another | flag(rows, "bounds_by_search") | (rows["reduction_seconds"] > 0))


def contenders(rows: pd.DataFrame) -> set[str]:
    """The configurations that can be the fastest. One that had help is never set above a solver that had none."""
    names = configurations(rows)
    unhelped = ~flag(rows, "helped").groupby(names).transform("any")
    on_mip = ~_by_library(rows) & ~flag(rows, "own_algorithm") & rows["seconds.total"].notna()
    return set(names[unhelped] if (unhelped & on_mip).any() else names)
