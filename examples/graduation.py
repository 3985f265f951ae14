"""The paper's exhibits from a file of the graduation experiments: python graduation.py FILE FOLDER.

FILE has a row per household, with the columns of the experiments' public data. The script uses those that it finds.
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

import ignorance_opt as ig

MEASURES = {
    "ctotal_pcmonth": "consumption",
    "index_foodsecurity": "food security",
    "asset_index": "assets",
    "fs_adultskip": "no adult skips meals",
    "iagri_month": "farm income",
}
"""The paper's three outcomes, and then those that stand in for any that a file lacks."""


def read(path: str) -> tuple[ig.Evidence, list[str]]:
    """The evidence, and the names of the outcomes' baseline values."""
    households = pd.read_stata(path) if path.lower().endswith(".dta") else pd.read_csv(path)
    stems = [stem for stem in MEASURES if {f"{stem}_bsl", f"{stem}_end"} <= set(households)][:3]
    if not stems:
        raise ig.InputError(f"{path} has no outcome at both waves, such as ctotal_pcmonth_bsl and ctotal_pcmonth_end.")
    for stem in stems:
        if f"m_{stem}_bsl" in households:  # Missing baseline values are coded as 0, and flagged here.
            households[f"{stem}_bsl"] = households[f"{stem}_bsl"].mask(households[f"m_{stem}_bsl"] == 1)
    outcomes = {f"{stem}_end": MEASURES[stem] for stem in stems}
    baselines = {f"{stem}_bsl": f"baseline {MEASURES[stem]}" for stem in stems}
    households = households.rename(columns=outcomes | baselines | {"loan_totalamt_bsl": "baseline loans"})
    evidence = ig.Evidence.from_experiment(
        households,
        outcome=list(outcomes.values()),
        treatment="treatment",
        covariates=[name for name in ["country", *baselines.values(), "baseline loans"] if name in households],
        site="country" if "country" in households else None,
        cluster="rand_unit" if "rand_unit" in households else None,
        standardize=True,
    )
    return evidence, list(baselines.values())


def poverty_scores(evidence: ig.Evidence, baselines: list[str]):
    """A function that gives the first principal component of the baseline values, standardised within countries."""

    def countries(types: pd.DataFrame) -> list[str]:
        return types["country"].astype(str).tolist() if "country" in types else [""] * len(types)

    within = evidence.X[baselines].groupby(pd.Series(countries(evidence.X), evidence.X.index))
    mean, deviation = within.mean(), within.std()

    def standardised(types: pd.DataFrame) -> pd.DataFrame:
        centre, scale = (table.loc[countries(types)].to_numpy() for table in (mean, deviation.where(deviation > 0)))
        return ((types[baselines] - centre) / scale).fillna(0.0)

    loadings = np.linalg.svd(standardised(evidence.X), full_matrices=False)[2][0]

    def poverty_score(types: pd.DataFrame) -> pd.Series:
        return standardised(types) @ (-loadings if loadings[0] > 0 else loadings)  # Higher is poorer.

    return poverty_score


def make_exhibits(path: str, folder: Path, depth: int, m: float, sizes: list[float], thresholds: int) -> None:
    evidence, baselines = read(path)
    tree, cost = ig.Tree(depth, thresholds, min_size=5, min_abstain_size=10, penalty=1), ig.FollowUp(m)
    folder.mkdir(parents=True, exist_ok=True)

    def picture(name: str, axes: Axes) -> None:
        axes.figure.savefig(folder / f"{name}.pdf")
        pyplot.close(axes.figure)

    def tables(name: str, latex: str) -> None:
        (folder / f"{name}.tex").write_text(latex, encoding="utf-8")

    result = ig.solve(tree, evidence, cost)
    for name, fit in ("tree", result), ("tree-never-abstaining", ig.solve(tree, evidence, math.inf)):
        print(f"{name}: {fit.status}, abstains on {fit.abstain_share:.1%} of the weight")
        picture(name, fit.plot())
        tables(name, fit.latex("Rule"))

    if evidence.site is None or len(set(evidence.site)) == 1:
        print("The file has one country, so there are no exhibits by country.")
    else:
        picture("countries", result.plot("sites"))
        tables("countries", result.latex("Sites"))
        picture("overlap", result.plot("overlap"))
        result.site_overlap.to_csv(folder / "overlap.csv")

    comparison = ig.compare(tree, evidence, cost, by=poverty_scores(evidence, baselines), alpha=0.1)
    print(comparison.conclusion)
    picture("comparison", comparison.plot())
    picture("comparison-basin", comparison.plot(where="abstains"))
    tables("comparison", comparison.latex())

    sizing = ig.breakeven(tree, evidence, sizes)
    print(f"The paper's analysis breaks even at m = {sizing.m_star:g}. A follow-up pays: {sizing.follow_up_pays}.")
    picture("breakeven", sizing.plot(analysis="variance"))
    picture("follow-up", sizing.plot())
    tables("breakeven", sizing.latex())


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="CSV or Stata")
    parser.add_argument("folder", type=Path, help="where the exhibits go")
    parser.add_argument("--depth", type=int, default=4, help="of the trees (default 4)")
    parser.add_argument("--m", type=float, default=3, help="the follow-up's size, which sets the cost (default 3)")
    parser.add_argument("--sizes", type=float, nargs="+", default=range(1, 8), help="for break-even (default 1 to 7)")
    parser.add_argument("--thresholds", type=int, default=16, help="cuts for each covariate (default 16)")
    given = parser.parse_args(arguments)
    try:
        make_exhibits(given.file, given.folder, given.depth, given.m, list(given.sizes), given.thresholds)
    except (ig.InputError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
