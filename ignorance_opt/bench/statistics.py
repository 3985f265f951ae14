"""What the rows of a suite add up to."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.bench.configurations import SOLVED, configurations, contenders, flag
from ignorance_opt.bench.measure import FAILED, NOT_RUN, primal_integral
from ignorance_opt.catalogue.entries import TOLERANCE
from ignorance_opt.util.arrays import Floats

REFUTED = "refuted"
REPEAT = ["seed", "permutation"]
_STORED, _ROUNDING = "the collection", 1e-9


def shifted_geometric_mean(values: Iterable[float], shift: float = 1.0) -> float:
    logs = [math.log1p(value / shift) for value in values if not math.isnan(value)]
    return shift * math.expm1(sum(logs) / len(logs)) if logs else math.nan


def _credit(solved: pd.DataFrame) -> str:
    provers = solved["proved_by"].astype(object).fillna("not recorded")
    shared = flag(solved, "helped") & (provers == solved["solver"])
    counts = provers.mask(shared, provers + " with the library").value_counts()
    return ", ".join(f"{name} {count}" for name, count in counts.items())


def references(rows: pd.DataFrame) -> pd.Series[float]:
    """Per case, the collection's objective; or else the lowest of any run."""
    cases = rows.groupby("case")
    return cases["stored_objective"].first().fillna(cases["objective"].min())


def excesses(rows: pd.DataFrame) -> pd.Series[float]:
    """How far each run's objective is above its reference, as a share of the reference's score."""
    reference = rows["case"].map(references(rows)).astype(float)
    above = rows["objective"] - reference
    return (above / (reference + rows["noise"]).clip(lower=0)).mask(above.abs() <= 1e-12 * rows["noise"], 0.0)


def primal_integrals(rows: pd.DataFrame, best: pd.Series[float]) -> pd.Series[float]:
    """Against the best known objective, so that runs compare. A run with no proof keeps its gap to the limit."""
    traced = rows[rows["trace"].notna() & best[rows["case"]].notna().to_numpy()]
    ends = zip(traced["trace"], charged_seconds(traced), strict=True)
    traces = ([*trace, (end, None, None)] for trace, end in ends)
    integrals = map(primal_integral, traces, best[traced["case"]], traced["noise"])
    return pd.Series(list(integrals), traced.index, dtype=float).reindex(rows.index)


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
    claims = rows[["case", "instance", "noise", "objective", "root_bound", "status"]].assign(bound=bound)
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
    claims = _claims(rows)
    claims["bound"] = claims["bound"].mask(claims["status"] == REFUTED)
    return claims.groupby("case").agg(objective=("objective", "min"), bound=("bound", "max"))


def _lies_above(bound: Any, objective: Any, noise: Any) -> Any:
    return bound - objective > TOLERANCE * (objective + noise) + 1e-12 * noise


def without_refuted_proofs(rows: pd.DataFrame) -> pd.DataFrame:
    """A run whose bound lies above a known rule's objective has proven nothing. Its `bound` stays, as its claim."""
    bound = rows["bound"].mask(rows["status"] == "infeasible", math.inf)
    least = rows["case"].map(best_known(rows)["objective"]).astype(float)
    rows = rows.copy()
    for row in rows.index[_lies_above(bound, least, rows["noise"])]:
        claim = "that there is no rule" if math.isinf(bound[row]) else f"the bound {bound[row]:.8g}"
        rows.loc[row, "message"] = f"It claimed {claim}, but a rule has the objective {least[row]:.8g}."
        rows.loc[row, ["status", "bound", "gap", "proved_by"]] = REFUTED, bound[row], math.nan, None
    return rows


def contradictions(rows: pd.DataFrame) -> pd.DataFrame:
    """The cases on which one run's bound, or claim that there is no rule, is refuted by a run's objective."""
    found = []
    for _, runs in _claims(rows).groupby("case", sort=False):
        runs["bound"] = np.fmax(runs["bound"], runs["root_bound"])
        if runs["objective"].notna().any() and runs["bound"].notna().any():
            low, high = runs.iloc[int(runs["objective"].argmin())], runs.iloc[int(runs["bound"].argmax())]
            if _lies_above(high["bound"], low["objective"], low["noise"]):
                found.append((low["instance"], high["label"], high["bound"], low["label"], low["objective"]))
    return pd.DataFrame(found, columns=["instance", "bound_from", "bound", "objective_from", "objective"])


def standings(rows: pd.DataFrame) -> pd.DataFrame:
    """A line per configuration. Runs that could not be made are only counted; one with no proof costs its limit.

    A configuration has a rank only if the library helped none of its runs. Otherwise the times are not its own.
    """
    best, excess, lines = best_known(rows)["objective"], excesses(rows), []
    posed = rows["case"].map(best).notna()
    for name, every in rows.groupby(configurations(rows)):
        made = every[~every["status"].isin(NOT_RUN)]
        solved = made["status"].isin(SOLVED)
        lines.append(
            {
                "configuration": name,
                "runs": len(made),
                "solved": int(solved.sum()),
                "seconds": shifted_geometric_mean(charged_seconds(made)),
                "nodes": shifted_geometric_mean(made["nodes"], 10),
                "mean_gap": made["gap"].fillna(1.0).where(made["status"] != "infeasible", 0.0).mean(),
                "primal_integral": shifted_geometric_mean(primal_integrals(made, best)),
                "peak_memory_mb": made["peak_memory_mb"].max(),
                "not_run": len(every) - len(made),
                "own_proofs": int((solved & ~made["helped"]).sum()),
                "proved_by": _credit(made[solved]),
                "lazy_rows": made["lazy_rows"].mean(),
                "separate_seconds": made["seconds.separate"].mean(),
                "reduction_seconds": made["reduction_seconds"].mean(),
                "root_gap": root_gaps(made, best).mean(),
                "variables": made["variables"].mean(),
                "constraints": made["constraints"].mean(),
                "cpu_seconds": shifted_geometric_mean(made["cpu_seconds"]),
                "iterations": shifted_geometric_mean(made["simplex_iterations"], 10),
                "rank": len(made) > 0 and not made["helped"].any(),
                "mean_excess": excess[made.index]
                .mask(made["status"].isin(FAILED))[posed[made.index]]
                .mean(skipna=False),
            }
        )
    table = pd.DataFrame(lines)
    table["behind"] = table["mean_excess"].where(table["solved"] == 0, 0.0)  # With no proof, the rules decide.
    table = table.sort_values(["rank", "solved", "behind", "seconds"], ascending=[False, False, True, True])
    table = table.drop(columns="behind").reset_index(drop=True)
    return table.assign(rank=(table.index + 1.0).where(table["rank"]))


def time_ratios(rows: pd.DataFrame) -> dict[str, Floats]:
    """Per configuration, its time over the fastest on each instance and repeat; infinite where it has no proof.

    The fastest is sought among the contenders, if one of them has a proof. Any other that is faster still has 1.
    """
    made = rows[~rows["status"].isin(NOT_RUN)]
    seconds = made["seconds.total"].where(made["status"].isin(SOLVED), math.inf)
    names = configurations(rows)[made.index]
    table = seconds.groupby([*(made[name] for name in ("case", *REPEAT)), names]).min().unstack()
    for name in names[flag(made, "own_algorithm")].unique():  # Its one run stands for every permutation.
        table[name] = table[name].groupby(["case", "seed"]).transform("min")
    fastest = table.filter(list(contenders(rows))).min(axis=1).replace(math.inf, math.nan).fillna(table.min(axis=1))
    ratios = table.div(fastest, axis=0).fillna(math.inf).clip(lower=1.0)
    return {str(name): np.sort(column.to_numpy()) for name, column in ratios.items()}
