"""What the rows of a suite add up to."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ignorance_opt.bench.measure import NOT_RUN, primal_integral
from ignorance_opt.catalogue.entries import TOLERANCE
from ignorance_opt.engine.settings import SEARCHES
from ignorance_opt.util.arrays import Floats

SOLVED = ("optimal", "infeasible")
REPEAT = ["seed", "permutation"]
_STORED, _ROUNDING = "the collection", 1e-9


def shifted_geometric_mean(values: Iterable[float], shift: float = 1.0) -> float:
    logs = [math.log1p(value / shift) for value in values if not math.isnan(value)]
    return shift * math.expm1(sum(logs) / len(logs)) if logs else math.nan


def configurations(rows: pd.DataFrame) -> pd.Series[str]:
    """A name for each row's solver and formulation, and for whichever other settings differ."""
    name = rows["solver"] + (" " + rows["formulation"]).where(rows["formulation"] != "auto", "")
    for column, label in (("warm_start", "start"), ("threads", "threads"), ("time_limit", "limit")):
        if rows[column].nunique(dropna=False) > 1:
            name += f", {label} " + rows[column].map(str).astype(str).str.removesuffix(".0")
    telling = rows.groupby(["solver", "option_set"])["options"].transform("nunique") == 1
    options = rows["option_set"].where((rows["option_set"] != "") & telling, rows["options"])
    name += (", " + options).where(options != "", "")
    if "reduce" in rows:
        name += rows["reduce"].map({True: "", False: ", alone"}).astype(str)
    for column in map(
        str, rows.filter(regex=r"^versions\.")
    ):  # Rows from different releases are never averaged together.
        package = column.partition(".")[2]
        if package == "ignorance-opt" or package in set(rows["solver"]):
            mixed = (rows[column].nunique() > 1) & rows[column].notna()
            name += (f", {package} " + rows[column].fillna("").astype(str)).where(mixed, "")
    return name


def own_proofs(rows: pd.DataFrame) -> pd.Series[bool]:
    """Whether each run ended in a proof that is its solver's own, as any by the library's searches is."""
    searched = rows["solver"].isin(["auto", *SEARCHES])
    return rows["status"].isin(SOLVED) & (searched | (rows["proved_by"] == rows["solver"]))


def _credit(solved: pd.DataFrame) -> str:
    counts = solved["proved_by"].astype(object).fillna("not recorded").value_counts()
    return ", ".join(f"{name} {count}" for name, count in counts.items())


def root_gaps(rows: pd.DataFrame, best: pd.Series[float]) -> pd.Series[float]:
    """How far each run's root bound is below the best known objective, as a gap."""
    objective = rows["case"].map(best).astype(float)
    return ((objective - rows["root_bound"]) / (objective + rows["noise"])).clip(lower=0).round(9)


def charged_seconds(rows: pd.DataFrame) -> pd.Series[float]:
    """A run without a proof costs at least its limit."""
    seconds = rows["seconds.total"]
    return seconds.where(rows["status"].isin(SOLVED), np.fmax(seconds, rows["time_limit"]))


def _claims(rows: pd.DataFrame) -> pd.DataFrame:
    """Every run's objective and bound, followed by the collection's for each instance that is in it."""
    bound = rows["bound"].mask(rows["status"] == "infeasible", math.inf)
    claims = rows[["case", "instance", "noise", "objective", "root_bound"]].assign(bound=bound)
    claims["label"] = configurations(rows)
    known = rows.dropna(subset=["stored_bound", "noise"]).drop_duplicates("case")
    stored = known[["case", "instance", "noise"]].assign(
        objective=known["stored_objective"], bound=known["stored_bound"]
    )
    return pd.concat([claims, stored.assign(label=_STORED)], ignore_index=True) if len(stored) else claims


def improvements(rows: pd.DataFrame) -> pd.DataFrame:
    """For each instance of the collection on which a run has beaten the stored rule, the best such run."""
    better = rows["stored_objective"] - rows["objective"] > _ROUNDING * (rows["stored_objective"] + rows["noise"])
    best = rows.assign(configuration=configurations(rows))[better].sort_values("objective").drop_duplicates("case")
    gain = (best["stored_objective"] - best["objective"]) / (best["stored_objective"] + best["noise"])
    return best[["instance", "configuration", "objective", "stored_objective"]].assign(gain=gain)


def best_known(rows: pd.DataFrame) -> pd.DataFrame:
    """Per case, the lowest objective and the highest bound of any run, or of the collection."""
    return _claims(rows).groupby("case").agg(objective=("objective", "min"), bound=("bound", "max"))


def contradictions(rows: pd.DataFrame) -> pd.DataFrame:
    """The cases on which one run's bound, or claim that there is no rule, is refuted by a run's objective."""
    found = []
    for _, runs in _claims(rows).groupby("case", sort=False):
        runs["bound"] = np.fmax(runs["bound"], runs["root_bound"])
        if runs["objective"].notna().any() and runs["bound"].notna().any():
            low, high = runs.iloc[int(runs["objective"].argmin())], runs.iloc[int(runs["bound"].argmax())]
            if high["bound"] - low["objective"] > TOLERANCE * (low["objective"] + low["noise"]) + 1e-12 * low["noise"]:
                found.append((low["instance"], high["label"], high["bound"], low["label"], low["objective"]))
    return pd.DataFrame(found, columns=["instance", "bound_from", "bound", "objective_from", "objective"])


def standings(rows: pd.DataFrame) -> pd.DataFrame:
    """A line per configuration. Runs that could not be made are only counted; one with no proof costs its limit.

    A configuration has a rank only if every proof in it is its solver's own. Otherwise its times are the library's.
    """
    best, lines = best_known(rows)["objective"], []
    for name, every in rows.groupby(configurations(rows)):
        made = every[~every["status"].isin(NOT_RUN)]
        solved = made["status"].isin(SOLVED)
        traced = made[made["trace"].notna() & best[made["case"]].notna().to_numpy()]
        integrals = map(primal_integral, traced["trace"], best[traced["case"]], traced["noise"])
        lines.append(
            {
                "configuration": name,
                "runs": len(made),
                "solved": int(solved.sum()),
                "seconds": shifted_geometric_mean(charged_seconds(made)),
                "nodes": shifted_geometric_mean(made["nodes"], 10),
                "mean_gap": made["gap"].fillna(1.0).where(made["status"] != "infeasible", 0.0).mean(),
                "primal_integral": shifted_geometric_mean(integrals),
                "peak_memory_mb": made["peak_memory_mb"].max(),
                "not_run": len(every) - len(made),
                "own_proofs": int(own_proofs(made).sum()),
                "proved_by": _credit(made[solved]),
                "lazy_rows": made["lazy_rows"].mean(),
                "separate_seconds": made["seconds.separate"].mean(),
                "reduction_seconds": made["reduction_seconds"].mean(),
                "root_gap": root_gaps(made, best).mean(),
                "variables": made["variables"].mean(),
                "constraints": made["constraints"].mean(),
                "cpu_seconds": shifted_geometric_mean(made["cpu_seconds"]),
                "iterations": shifted_geometric_mean(made["simplex_iterations"], 10),
            }
        )
    table = pd.DataFrame(lines)
    table["rank"] = (table["own_proofs"] == table["solved"]) & (table["runs"] > 0)
    table = table.sort_values(["rank", "solved", "seconds"], ascending=[False, False, True], ignore_index=True)
    return table.assign(rank=(table.index + 1.0).where(table["rank"]))


def time_ratios(rows: pd.DataFrame) -> dict[str, Floats]:
    """Per configuration, its time over the fastest on each instance and repeat; infinite where it has no proof."""
    made = rows[~rows["status"].isin(NOT_RUN)]
    seconds = made["seconds.total"].where(made["status"].isin(SOLVED), math.inf)
    table = (
        seconds.groupby([*(made[name] for name in ("case", *REPEAT)), configurations(rows)[made.index]]).min().unstack()
    )
    ratios = table.div(table.min(axis=1), axis=0).fillna(math.inf)
    return {str(name): np.sort(column.to_numpy()) for name, column in ratios.items()}
