"""How much of a difference in time is noise. A *repeat* is one pairing of a seed and a permutation."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ignorance_opt.bench.configurations import ALONE, BY_SEARCH, SOLVED, configurations
from ignorance_opt.bench.measure import NOT_RUN
from ignorance_opt.bench.statistics import REPEAT, charged_seconds, shifted_geometric_mean
from ignorance_opt.core.errors import choice, counted

_ALPHA, _FEWEST_INSTANCES = 0.05, 3
_SPREAD = ["configuration", "repeats", "solved_least", "solved_most", "seconds_least", "seconds_most"]
_RATIOS = ["configuration", "baseline", "ratio", "low", "high", "over", "unproven", "verdict"]


def _timed(rows: pd.DataFrame) -> pd.DataFrame:
    made = rows.assign(configuration=configurations(rows))[~rows["status"].isin(NOT_RUN)]
    return made.assign(charged=charged_seconds(made), solved=made["status"].isin(SOLVED)).dropna(subset="charged")


def spread(rows: pd.DataFrame) -> pd.DataFrame:
    """Per configuration: the range of its results over the repeats, on the instances that have every repeat."""
    lines = []
    for name, runs in _timed(rows).groupby("configuration", sort=False):
        times, solved = (runs.pivot_table(part, "case", REPEAT).dropna() for part in ("charged", "solved"))
        if times.shape[1] > 1 and len(times):
            counts, means = solved.sum(), times.apply(shifted_geometric_mean)
            swings = times.max(axis=1) / times.min(axis=1)
            ranges = int(counts.min()), int(counts.max()), means.min(), means.max()
            lines.append((name, times.shape[1], *ranges, swings.median(), swings.max()))
    return pd.DataFrame(lines, columns=[*_SPREAD, "median_swing", "worst_swing"])


def ratios(rows: pd.DataFrame, baseline: str | None = None, other: str | None = None) -> pd.DataFrame:
    """Each configuration's time over the baseline's, with intervals that hold all at once.

    The baseline is by default the first in the suite. The fastest would be chosen by the noise that is being judged.
    """
    timed = _timed(rows)
    runs = {
        str(name): own.groupby(["case", *REPEAT]).agg(charged=("charged", "mean"), solved=("solved", "all"))
        for name, own in timed.groupby("configuration", sort=False)
    }
    first = next(iter(runs), "") if baseline is None else _named(baseline, list(runs))
    others = [name for name in runs if name != first] if other is None else [_named(other, list(runs))]
    joined = {name: runs[name].join(runs[first].add_suffix("_base"), how="inner") for name in others}
    pairs = {name: both for name, both in joined.items() if len(both)}
    lines = [(name, first, *_ratio(both, _ALPHA / len(pairs))) for name, both in pairs.items()]
    return pd.DataFrame(lines, columns=_RATIOS)


def _named(given: str, names: list[str]) -> str:
    """Earlier releases said "alone" of every run with no reduction, and programs may still ask for it so."""
    earlier = {name.replace(f", {BY_SEARCH}", f", {ALONE}"): name for name in names}
    return choice("configuration", earlier.get(str(given), given), names)


def _ratio(both: pd.DataFrame, alpha: float) -> tuple[float, float, float, str, str, str]:
    """A t interval for the mean logarithm of the paired times' ratios. Two runs without a proof are level.

    An instance's repeats are averaged first, because they are not independent evidence about other instances. Only
    with too few instances for that is it the repeats that count.
    """
    unproven = f"{(~both['solved']).sum()} and {(~both['solved_base']).sum()} of {len(both)}"
    logs = (both["charged"] / both["charged_base"]).map(math.log).where(both["solved"] | both["solved_base"], 0.0)
    by_instance, by_repeat = logs.groupby("case").mean(), logs.groupby(REPEAT).mean()
    few = len(by_instance) < min(_FEWEST_INSTANCES, len(by_repeat))
    values = (by_repeat if few else by_instance).to_numpy()
    over, count = counted(len(values), "repeat" if few else "instance"), len(values)
    if not (both["solved"] | both["solved_base"]).any():
        return math.nan, math.nan, math.nan, over, unproven, "neither has a proof"
    if count < 2:
        return math.exp(values[0]), math.nan, math.nan, over, unproven, "too few runs to tell"
    reach = stdtrit(count - 1, 1 - alpha / 2) * values.std(ddof=1) / math.sqrt(count)
    with np.errstate(over="ignore"):
        ratio, low, high = np.exp(values.mean() + np.array([0, -reach, reach])).tolist()
    return ratio, low, high, over, unproven, "faster" if high < 1 else "slower" if low > 1 else "no clear difference"
