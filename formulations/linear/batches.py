"""`batches`: each batch of sites chooses the subset that is predicted for, whose error is worked out beforehand.

The score is what the chosen subsets pay by themselves, plus an `excess` for sharing a fit, which lazy rows make exact.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.formulations.linear.blocks import define_block_statuses
from ignorance_opt.formulations.model import Codec, PyomoModel, Values
from ignorance_opt.formulations.named_rows import Row, named_row
from ignorance_opt.formulations.parts import (
    CAP,
    TYPICAL_EXCESS,
    constraint,
    define_objective,
    dot,
    total,
    typical_score,
)
from ignorance_opt.linear.batches import Batches
from ignorance_opt.linear.fitting import Fit, Regression
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.rule import LinearRule, terms_of
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.search.restricted import Restricted, cutoff_of, growing
from ignorance_opt.solvers.array_model import ArrayModel, Rows, Separator, Vector
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, sum_by

_FIRST_WORK = 1e9
_SHARE_OF_TIME = 0.5
_REFUTING = 1.001
"""A search over terms may stop once its bound is this many times the error that a candidate claims."""
_NEGLIGIBLE = 1e-9
"""A lazy row leaves out the coefficients under this share of its largest."""


def build(instance: Instance[SparseLinear]) -> PyomoModel:
    batches = Batches(Regression(instance), instance.site)
    typical = typical_score(instance)
    batches.fill(CAP * typical)
    return batch_model(SubsetTable(batches, [np.isfinite(skips) for skips in batches.skips], typical))


def reduced(instance: Instance[SparseLinear], monitor: Monitor, start: LinearRule | None) -> Iterator[PyomoModel]:
    """Only the subsets that a better rule may have, even if every other batch pays its least."""
    monitor.offer(constant_rule(instance), "constant")
    batches = Batches(Regression(instance), instance.site)
    batches.fill(monitor.score, terms_of(monitor.rule), monitor.share_of_time(_SHARE_OF_TIME))
    least_score = float(batches.least.sum())
    monitor.prove(min(monitor.score, least_score))
    parts = zip(batches.skips, batches.lower_bounds, batches.least, strict=True)
    bounds_if_chosen = [skips + errors - least + least_score for skips, errors, least in parts]

    def restrict(_: int) -> Restricted[PyomoModel]:
        cutoff = cutoff_of(monitor)
        kept = [bounds <= cutoff for bounds in bounds_if_chosen]
        if not all(map(np.any, kept)):
            return Restricted(None, last=True)
        return Restricted(batch_model(SubsetTable(batches, kept, monitor.score or 1.0), cutoff), last=True)

    yield from growing(restrict, monitor)


def batch_model(table: SubsetTable, omitted_bound: float = math.inf) -> PyomoModel:
    instance = table.regression.instance
    model = pyo.ConcreteModel("batches")
    model.blocks = pyo.RangeSet(0, len(instance.sites) - 1)
    define_block_statuses(model, table.regression, instance.site)
    define_subset_choice(model, table)
    define_site_statuses(model, table)
    define_objective(model, instance, define_score(model, table))
    return PyomoModel(model, BatchCodec(table), omitted_bound, SharedFit(table))


def define_subset_choice(model: Any, table: SubsetTable) -> None:
    """sum_s subset[k, s] = 1 for each batch k."""
    model.subset = pyo.Var(list(zip(table.batch.tolist(), table.subset.tolist(), strict=True)), bounds=(0, 1))

    @constraint(model, range(len(table.batches.sites)))
    def one_subset(m: Any, k: int) -> Any:
        return total(m.subset[k, s] for s in table.subsets_in(k)) == 1


def define_site_statuses(model: Any, table: SubsetTable) -> None:
    """abstains[b] + the sum of subset[k, s] over the subsets s that hold site b = 1, in the batch k of that site."""

    @constraint(model, model.blocks)
    def site_status(m: Any, b: int) -> Any:
        k = int(table.batch_of[b])
        holding = [m.subset[k, s] for s in table.subsets_in(k) if s & table.bit_of[b]]
        return total([m.abstains[b], *holding]) == 1


def define_score(model: Any, table: SubsetTable) -> Any:
    """sum_ks lower_bound[k, s] * subset[k, s] + unit * excess + sum_b skip[b] * abstains[b]."""
    instance = table.regression.instance
    skip = sum_by(instance.site, np.where(instance.may_abstain, instance.skip, 0.0), len(instance.sites))
    model.excess = pyo.Var(bounds=(0, None))
    error = dot(table.lower_bound, model.subset.values()) + table.unit * model.excess
    return error + dot(skip, model.abstains.values())


class _CommonFit(NamedTuple):
    fit: Fit
    lower_bound: float
    exact: bool


class SubsetTable:
    """The subsets that a model has, and the fits of the sets of sites met so far. A subset has a bit for each site.

    `batch`, `subset` and `lower_bound` have an entry for each variable; `batch_of` and `bit_of` for each site.
    """

    def __init__(self, batches: Batches, kept: list[Bools], typical: float) -> None:
        """`typical` is the score of some rule. No error counts for far more, which keeps huge effects out."""
        self.batches = batches
        self.regression = batches.regression
        self.cap = CAP * typical
        self.unit = typical / TYPICAL_EXCESS
        self._batch_starts = np.cumsum([0, *map(len, kept)])[:-1]
        self._lower_bounds = np.minimum(np.concatenate(batches.lower_bounds), self.cap)
        self.batch = np.repeat(np.arange(len(kept)), list(map(np.count_nonzero, kept)))
        self.subset = np.concatenate(list(map(np.flatnonzero, kept)))
        self.lower_bound = self.bound_of(self.batch, self.subset)
        self.batch_of = np.zeros(len(self.regression.instance.sites), np.int64)
        self.bit_of = np.zeros_like(self.batch_of)
        for k, sites in enumerate(batches.sites):
            self.batch_of[sites] = k
            self.bit_of[sites] = 1 << np.arange(len(sites))
        self._fits: dict[bytes, _CommonFit] = {}
        self._last_support: tuple[int, ...] = ()

    def bound_of(self, batch: Ints, subset: Ints) -> Floats:
        """The lower bounds on the errors of these subsets, which need not be in the model."""
        return np.asarray(self._lower_bounds[self._batch_starts[batch] + subset])

    def subsets_in(self, batch: int) -> list[int]:
        return list(self.subset[self.batch == batch].tolist())

    def subsets_of(self, predicted: Bools) -> Ints:
        """Each batch's part of a set of sites."""
        return np.bincount(self.batch_of, self.bit_of * predicted).astype(np.int64)

    def common_fit(self, predicted: Bools, claimed: float | None = None) -> _CommonFit:
        """One fit for these sites and a lower bound on their error. Both are exact, unless the bound refutes `claimed`.

        With no claim, any fit that is at hand or is quickly found will do.
        """
        key = predicted.tobytes()
        refuting = -math.inf if claimed is None else _REFUTING * claimed
        known = self._fits.get(key)
        if known is not None and (known.exact or known.lower_bound > refuting):
            return known
        search = self.batches.search(predicted[self.batches.site], self.cap, self._last_support, complete=True)
        search.run(_FIRST_WORK)
        while not search.done and search.lower_bound <= refuting:
            search.run(2 * search.work)
        self._last_support = search.best.support
        self._fits[key] = _CommonFit(search.best, search.lower_bound, search.done)
        return self._fits[key]


class SharedFit(Separator):
    """The lazy rows, which charge a candidate for having one fit where the bounds allow each batch its own.

    Let the candidate predict for the sites P, whose common fit errs by E more than the bounds of P's subsets add up to.
    A rule that predicts for P and more errs at least as much. But the model already charges it more, by rise[k, s] for
    its subset s of batch k, so it owes only E - sum_k rise[k, s]. A rule that leaves out some site of P owes nothing.
    With the sum over the subsets that hold their batch's part of P, one row says both:

        unit * excess >= sum_ks max(0, E - rise[k, s]) * subset[k, s] - E * (batches - 1)
    """

    families = "abstains", "subset", "excess"

    def __init__(self, table: SubsetTable) -> None:
        self.table = table

    def rows(self, arrays: ArrayModel, x: Vector) -> Rows:
        table = self.table
        values = arrays.unpack(x)
        predicted = values["abstains"] < 0.5
        parts = table.subsets_of(predicted)
        separate_error = table.bound_of(np.arange(len(parts)), parts).sum()
        claimed = separate_error + table.unit * values["excess"][0]
        shortfall = table.common_fit(predicted, max(claimed, 0.0)).lower_bound - separate_error
        return Rows.of([self._row(arrays, parts, shortfall)] if shortfall > 0 else [])

    def _row(self, arrays: ArrayModel, parts: Ints, shortfall: float) -> Row:
        table = self.table
        part = parts[table.batch]
        holds_part = (table.subset & part) == part
        rise = np.maximum(self._rise(part), 0.0)
        used = np.flatnonzero(holds_part & (rise < shortfall * (1 - _NEGLIGIBLE)))
        owed = (shortfall - rise[used]) / table.unit
        constant = shortfall * (len(parts) - 1) / table.unit
        return named_row(arrays, subset=(used, -owed), excess=(0, 1.0), at_least=-constant)

    def _rise(self, part: Ints) -> Floats:
        """How much higher each subset's bound is than its part's, less what its further sites err besides.

        The further sites' own bound adds to the error on P only without a ridge, as P's fit has borne all of that.
        """
        table = self.table
        rise = table.lower_bound - table.bound_of(table.batch, part)
        if table.regression.problem.ridge:
            return rise
        return rise - table.bound_of(table.batch, table.subset & ~part)


class BatchCodec(Codec):
    def __init__(self, table: SubsetTable) -> None:
        self.table = table
        self.regression = table.regression
        self.instance = table.regression.instance

    def encode(self, rule: LinearRule) -> dict[str, Array] | None:
        table = self.table
        predicts = self.regression.predicts(rule)
        predicted = np.bincount(self.instance.site, predicts) > 0
        subset = table.subset == table.subsets_of(predicted)[table.batch]
        if np.count_nonzero(subset) < len(table.batches.sites):
            return None
        error = self.instance.score(rule) - self.instance.skip[~predicts].sum()
        excess = np.array(max(0.0, error - table.lower_bound @ subset) / table.unit)
        return {"abstains": ~predicted, "predicts_any": np.array(predicts.any()), "subset": subset, "excess": excess}

    def decode(self, values: Values, refit: bool) -> LinearRule:
        predicted = values["abstains"] < 0.5
        fit = self.table.common_fit(predicted).fit
        return self.regression.rule(fit.level, fit.slopes, self.regression.sites(predicted))

    def abstains(self, pyomo: Any, position: int) -> Any:
        return pyomo.abstains[int(self.instance.site[position])]

    def status_index(self) -> Ints:
        return self.instance.site

    def legend(self) -> dict[str, dict[int, str]]:
        names = self.instance.sites
        batches = (", ".join(names[site] for site in sites) for sites in self.table.batches.sites)
        return {"block": dict(enumerate(names)), "batch": dict(enumerate(batches))}
