"""`batches`: each batch of sites chooses the subset that is predicted for, whose error is worked out beforehand.

The score is what the chosen subsets pay by themselves, plus an `excess` for sharing a fit, which lazy rows make exact.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.formulations.linear.blocks import define_block_statuses
from ignorance_opt.formulations.model import Codec, PyomoModel, Values
from ignorance_opt.formulations.parts import CAP, constraint, define_objective, dot, total, typical_score
from ignorance_opt.linear.batches import Batches
from ignorance_opt.linear.fitting import Fit, Regression
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.rule import LinearRule, terms_of
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.array_model import ArrayModel, Rows, Separator, Vector
from ignorance_opt.util.arrays import Array, Bools, Ints, sum_by

_FIRST_WORK = 1e9


def build(instance: Instance[SparseLinear]) -> PyomoModel:
    batches, typical = Batches(Regression(instance), instance.site), typical_score(instance)
    batches.fill(CAP * typical)
    return batch_model(Table(batches, [np.isfinite(skips) for skips in batches.skips], typical))


def reduced(instance: Instance[SparseLinear], monitor: Monitor, start: LinearRule | None) -> Iterator[PyomoModel]:
    """Only the subsets that a better rule may have, even if every other batch pays its least."""
    monitor.offer(constant_rule(instance), "constant")
    batches, typical = Batches(Regression(instance), instance.site), math.inf
    batches.fill(monitor.score, terms_of(monitor.rule), monitor.share_of_time(0.5))
    monitor.prove(min(monitor.score, lowest := float(batches.least.sum())))
    while monitor.score < typical / 100:  # A far better rule calls for a model in finer units.
        typical, cutoff = monitor.score or 1.0, monitor.score * (1 + 1e-9) + 1e-300
        parts = zip(batches.skips, batches.lower_bounds, batches.least, strict=True)
        kept = [skips + lower_bounds - least + lowest <= cutoff for skips, lower_bounds, least in parts]
        if not all(map(np.any, kept)):
            return
        yield batch_model(Table(batches, kept, typical), cutoff)
        if not monitor.score:
            return


def batch_model(table: Table, cutoff: float = math.inf) -> PyomoModel:
    model, instance = pyo.ConcreteModel("batches"), table.regression.instance
    model.blocks = pyo.RangeSet(0, len(instance.sites) - 1)
    define_block_statuses(model, table.regression, instance.site)
    define_subsets(model, table)
    model.excess = pyo.Var(bounds=(0, None))
    skip = sum_by(instance.site, np.where(instance.may_abstain, instance.skip, 0.0), len(instance.sites))
    errors = dot(table.lower_bound, model.subset.values()) + table.unit * model.excess
    define_objective(model, instance, errors + dot(skip, model.abstains.values()))
    return PyomoModel(model, BatchCodec(table), cutoff, SharedFit(table))


def define_subsets(model: Any, table: Table) -> None:
    """The subset[k, s] of each batch k sum to 1, and those that hold site b to 1 - abstains[b]."""
    model.subset = pyo.Var(list(zip(table.batch.tolist(), table.subset.tolist(), strict=True)), bounds=(0, 1))
    subsets = list(model.subset.values())

    @constraint(model, range(len(table.batches.sites)))
    def one_subset(m: Any, k: int) -> Any:
        return total(subsets[at] for at in np.flatnonzero(table.batch == k).tolist()) == 1

    @constraint(model, model.blocks)
    def site_status(m: Any, b: int) -> Any:
        holding = (table.batch == table.batch_of[b]) & (table.subset & table.bit_of[b] > 0)
        return total([m.abstains[b], *(subsets[at] for at in np.flatnonzero(holding).tolist())]) == 1


class Table:
    """The subsets that a model has, in the order of its variables, and the fits of the sets of sites met so far."""

    def __init__(self, batches: Batches, kept: list[Bools], typical: float) -> None:
        """`typical` is the score of some rule. No error counts for far more, which keeps huge effects out."""
        self.batches, self.regression, self.cap, self.unit = batches, batches.regression, CAP * typical, typical / 1000
        self.batch = np.repeat(np.arange(len(kept)), list(map(np.count_nonzero, kept)))
        self.subset = np.concatenate(list(map(np.flatnonzero, kept)))
        self.first = np.cumsum([0, *map(len, kept)])[:-1]
        self.lower_bounds = np.minimum(np.concatenate(batches.lower_bounds), self.cap)
        self.lower_bound = self.lower_bounds[self.first[self.batch] + self.subset]
        self.batch_of, self.bit_of = np.zeros((2, len(self.regression.instance.sites)), np.int64)
        for k, sites in enumerate(batches.sites):
            self.batch_of[sites], self.bit_of[sites] = k, 1 << np.arange(len(sites))
        self._fits: dict[bytes, tuple[Fit, float, bool]] = {}
        self._likely: tuple[int, ...] = ()

    def subsets_of(self, predicted: Bools) -> Ints:
        return np.bincount(self.batch_of, self.bit_of * predicted).astype(np.int64)

    def fit(self, predicted: Bools, claimed: float = 0.0) -> tuple[Fit, float]:
        """A fit for these sites and a lower bound on their error. Both are exact, unless the lower bound refutes `claimed`."""
        known = self._fits.get(predicted.tobytes())
        if known is None or not (known[2] or known[1] > 1.001 * claimed or not claimed):
            search = self.batches.search(predicted[self.batches.site], self.cap, self._likely, whole=True)
            search.run(_FIRST_WORK)
            while not search.done and claimed and search.lower_bound <= 1.001 * claimed:
                search.run(2 * search.work)
            known = self._fits[predicted.tobytes()] = search.best, search.lower_bound, search.done
            self._likely = search.best.support
        return known[:2]


class SharedFit(Separator):
    """If every batch holds at least what it holds in a set P, one fit errs at least as much as on P.

    Let E be that error less the lower bounds of P's own subsets. For a subset s that holds P's, let rise[s] be how much
    higher its lower bound is. Without a ridge, the lower bound of its further sites is an error besides P's, and is not counted.

        excess >= sum over those subsets of max(0, E - rise[s]) * subset[s]  -  E * (batches - 1)
    """

    families = "abstains", "subset", "excess"

    def __init__(self, table: Table) -> None:
        self.table = table

    def rows(self, arrays: ArrayModel, x: Vector) -> Rows:
        table, values = self.table, arrays.unpack(x)
        own = table.subsets_of(predicted := values["abstains"] < 0.5)
        lower_bounds = table.lower_bounds[table.first + own]
        claimed = lower_bounds.sum() + table.unit * values["excess"][0]
        if (lacking := table.fit(predicted, max(claimed, 1e-300))[1] - lower_bounds.sum()) <= 0:
            return Rows.listed([])
        part, first = own[table.batch], table.first[table.batch]
        further = 0.0 if table.regression.problem.ridge else table.lower_bounds[first + (table.subset & ~part)]
        rise = np.clip(table.lower_bound - lower_bounds[table.batch] - further, 0.0, lacking)
        at = np.flatnonzero((table.subset & part == part) & (rise < lacking * (1 - 1e-9)))
        columns = np.append(arrays.variables["subset"].start + at, arrays.variables["excess"].start)
        side = -lacking * (len(own) - 1) / table.unit
        return Rows.listed([(columns, np.append((rise[at] - lacking) / table.unit, 1.0), side, math.inf)])


class BatchCodec(Codec):
    def __init__(self, table: Table) -> None:
        self.table, self.regression, self.instance = table, table.regression, table.regression.instance

    def encode(self, rule: LinearRule) -> dict[str, Array] | None:
        table, predicts = self.table, self.regression.predicts(rule)
        predicted = np.bincount(self.instance.site, predicts) > 0
        subset = table.subset == table.subsets_of(predicted)[table.batch]
        if np.count_nonzero(subset) < len(table.batches.sites):
            return None
        error = self.instance.score(rule) - self.instance.skip[~predicts].sum()
        excess = np.array(max(0.0, error - table.lower_bound @ subset) / table.unit)
        return {"abstains": ~predicted, "predicts_any": np.array(predicts.any()), "subset": subset, "excess": excess}

    def decode(self, values: Values, refit: bool) -> LinearRule:
        fit, _ = self.table.fit(predicted := values["abstains"] < 0.5)
        return self.regression.rule(fit.level, fit.slopes, self.regression.sites(predicted))

    def abstains(self, pyomo: Any, position: int) -> Any:
        return pyomo.abstains[int(self.instance.site[position])]

    def status_index(self) -> Ints:
        return self.instance.site

    def legend(self) -> dict[str, dict[int, str]]:
        names = self.instance.sites
        batches = (", ".join(names[site] for site in sites) for sites in self.table.batches.sites)
        return {"block": dict(enumerate(names)), "batch": dict(enumerate(batches))}
