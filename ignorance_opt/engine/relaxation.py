"""The relaxation of a model that a user holds, by the names of its variables and constraints."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ignorance_opt.core.errors import InputError, counted, listing, unknown
from ignorance_opt.core.side_constraints import StatusRows
from ignorance_opt.engine.edited import EditedModel
from ignorance_opt.engine.record import SolveRecord
from ignorance_opt.engine.root_bound import Cut, Duals, Rebuilt, RelaxationJob, Relaxed, bound_of
from ignorance_opt.engine.routes import choose_route
from ignorance_opt.engine.run import NOT_TRANSLATED
from ignorance_opt.engine.separable import SeparableChanges
from ignorance_opt.engine.settings import Settings
from ignorance_opt.engine.starts import ALLOWANCE
from ignorance_opt.engine.supervise import supervise
from ignorance_opt.engine.translated import TranslatedModel
from ignorance_opt.formulations.model import PrunedCodec
from ignorance_opt.solvers.array_model import OBJECTIVE, Rows
from ignorance_opt.solvers.contract import OutOfTime, Refusal, Stop
from ignorance_opt.solvers.labelled import Label, Labelled, names_of
from ignorance_opt.util.words import sentences

if TYPE_CHECKING:
    import pandas as pd

_TOLERANCE = 1e-6
"""Within this a value counts as an integer, and a row as binding."""
_DOMINANCE = "dominance"
_SHARE_SETTINGS = {"share_limit": "max_abstain_share", "site_share_limit": "max_site_abstain_share"}


class Relaxation:
    """A model solved with integrality dropped. `Built.relaxation` makes one.

    A *dual* is the rate at which `bound` changes as a row's right-hand side rises, in the objective's units. It is at
    most 0 for a row that binds at its upper side, and at least 0 at its lower side. The row is as Pyomo prints it: a
    comparison of two expressions is held as smaller - larger <= 0.

    Attributes
    ----------
    status : str
        "optimal", "infeasible", "time_limit" or "solver_error". Unless it is optimal, values and duals are NaN.
    bound : float
        The optimum, in the objective's units. It is infinite if there is no feasible point, and NaN if it is unknown.
    message : str
        What the relaxation leaves out besides integrality, and why any numbers are missing.
    point : pandas.DataFrame
        A row for each variable, under its Pyomo name: its `variable`, its `key` (the index), its `value`, whether it
        is `integer` in the model, and whether it is an integer variable with a `fractional` value.
    fractional : pandas.Series
        The values of those last, by name.
    rows : pandas.DataFrame
        A row for each constraint, under its Pyomo name: its `family`, its `key`, its `slack` to the nearer side,
        whether it `binds`, and its `dual`.
    families : pandas.DataFrame
        A row for each family of constraints: how many `rows` it has, how many are `binding`, how many have
        `nonzero_duals`, its `min_dual` and `max_dual`, and the sizes of its non-zero coefficients, from
        `min_coefficient` to `max_coefficient`.
    """

    def __init__(self, model: Labelled | None, record: SolveRecord) -> None:
        self.bound, failure = bound_of(record)
        relaxed = record.latest(Relaxed)
        stop = Stop.CONVERGED if relaxed else record.ended.stop
        statuses = {Stop.CONVERGED: "optimal", Stop.INFEASIBLE: "infeasible", Stop.TIME_LIMIT: "time_limit"}
        self.status = statuses.get(stop, "solver_error")
        model = model or Labelled.empty()
        notes = [failure and f"The relaxation was not solved. {failure}", *_left_out(model)]
        if self.bound == -math.inf:
            notes.insert(0, f"{record.route.solver} reported no bound.")
        if stop is Stop.INFEASIBLE:
            notes.insert(0, "The relaxation has no feasible point. built.conflict() names what cannot hold together.")

        self._model = _with_cuts(model, relaxed.cuts if relaxed else [])
        self._x = np.full(len(model.arrays), np.nan) if relaxed is None or relaxed.x is None else relaxed.x + 0.0
        self._duals = np.full(len(self._model.rows), np.nan)
        duals = (record.latest(Duals) or Duals(record.ended.message or "the time limit was reached")).values
        if not isinstance(duals, str):
            self._duals = duals * self._model.scale * record.instance.unit
        elif relaxed:
            notes.append(f"There are no duals: {duals.removesuffix('.')}.")
        self.message = sentences(*notes) or ""

    @cached_property
    def point(self) -> pd.DataFrame:
        """The value of each variable."""
        integer = self._model.arrays.integer
        fractional = integer & (np.abs(self._x - np.round(self._x)) > _TOLERANCE)
        return _frame("variable", self._model.columns, value=self._x, integer=integer, fractional=fractional)

    @property
    def fractional(self) -> pd.Series[float]:
        """The integer variables whose values are not integers."""
        return self.point["value"][self.point["fractional"]]

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The slack and the dual of each constraint."""
        import pandas as pd

        model = self._model
        activity = model.arrays.activity(self._x) + (np.nan if np.isnan(self._x).any() else 0.0)
        slack = np.maximum(np.minimum(activity - model.arrays.rows.lower, model.arrays.rows.upper - activity), 0.0)
        # The point of a model with squares is less exact than its optimum, so a row with a dual may seem to be slack.
        binds = pd.array((slack <= _TOLERANCE * np.maximum(1.0, np.abs(activity))) | (np.abs(self._duals) > 0))
        binds[np.isnan(slack)] = pd.NA
        return _frame("family", model.rows, slack=slack / model.scale, binds=binds, dual=self._duals)

    @cached_property
    def families(self) -> pd.DataFrame:
        """A summary of each family of constraints."""
        import pandas as pd

        arrays = self._model.arrays
        in_rows = arrays.products.row != OBJECTIVE
        row = np.append(arrays.rows.row, arrays.products.row[in_rows])
        size = np.abs(np.append(arrays.rows.value, arrays.products.value[in_rows])) / self._model.scale[row]
        family = self.rows["family"].to_numpy()
        sizes = pd.Series(size[size > 0]).groupby(family[row[size > 0]])
        dual = self.rows["dual"]
        nonzero = (dual != 0).astype("boolean").mask(dual.isna())
        rows = self.rows.assign(nonzero=nonzero).groupby("family", sort=False)
        return pd.DataFrame({"rows": rows.size()}).assign(
            binding=rows["binds"].sum(min_count=1),
            nonzero_duals=rows["nonzero"].sum(min_count=1),
            min_dual=rows["dual"].min(),
            max_dual=rows["dual"].max(),
            min_coefficient=sizes.min(),
            max_coefficient=sizes.max(),
        )

    def __repr__(self) -> str:
        if self.status != "optimal":
            return f"<Relaxation: {self.status}. {self.message}>"
        share = f"{len(self.fractional):,} of {counted(int(self.point['integer'].sum()), 'integer variable')}"
        return f"<Relaxation: {sentences(f'bound {self.bound:.6g}, with {share} fractional.', self.message)}>"


def _frame(owner: str, labels: list[Label], **columns: Any) -> pd.DataFrame:
    import pandas as pd

    names = pd.Index(names_of(labels), name="name")
    keys = pd.Series([label.key for label in labels], names, dtype=object)
    return pd.DataFrame({owner: [label.family for label in labels], "key": keys, **columns}, names)


def _left_out(model: Labelled) -> Iterable[str]:
    if names := dict.fromkeys(item.name for item in model.arrays.separators if not item.fractional):
        yield f"The lazy rows of {listing(names)} are left out, as they are found only at integer points."
    if model.arrays.ordered_sets:
        yield "Special ordered sets are left out."


def _with_cuts(model: Labelled, cuts: list[Cut]) -> Labelled:
    """The lazy rows that were found are a family under their function's name. The functions themselves are let go."""
    arrays = model.arrays.changed(rows=model.arrays.rows.joined(Rows.of(cut.row for cut in cuts)), separators=())
    labels = [Label(cut.function, number) for number, cut in enumerate(cuts)]
    return Labelled(arrays, model.columns, model.rows + labels, np.append(model.scale, [cut.scale for cut in cuts]))


def relax(edited: EditedModel, settings: Settings, began: float, without: Iterable[str], duals: bool) -> Relaxation:
    """Solve the relaxation of the model as it stands, less some families."""
    instance = edited.instance
    families = _checked_families(edited, without)
    record = SolveRecord(instance, settings, choose_route(instance, settings), began)
    deadline = record.deadline + 2 * ALLOWANCE
    job = RelaxationJob(instance, settings, record.route, record.deadline, None, with_duals=duals, without=families)
    model = None
    try:
        edits = edited.edits(deadline)
        # Removing rows makes no dominated variable needed.
        knows_rows = dataclasses.replace(edits, changes=dataclasses.replace(edits.changes, removed=())).constrained()
        gone = {rows.name for rows in instance.status_rows} & {*families, *edits.changes.removed}
        if knows_rows is None and not (gone and isinstance(edited.codec, PrunedCodec)):
            model = edits.labelled(deadline).without(families)
            job = dataclasses.replace(job, users_model=TranslatedModel(model.arrays.relaxed(), edited.codec))
        else:
            job = _on_a_new_model(job, SeparableChanges(edited, deadline), gone)
        if not record.expired:
            supervise(job, record)
    except OutOfTime:
        record.stop(Stop.TIME_LIMIT, NOT_TRANSLATED)
    except Refusal as error:
        raise InputError(str(error)) from None
    rebuilt = record.latest(Rebuilt)
    return Relaxation(model if rebuilt is None else rebuilt.model, record)


def _on_a_new_model(job: RelaxationJob, separable: SeparableChanges, gone: set[str]) -> RelaxationJob:
    """A pruned model lacks variables that the user's rows may need, and those that alone break a limit on shares.

    The new one is told of the rows, and of the limits that are `gone`, with sides that cannot bind. So it drops
    nothing for breaking one, which would hide a dual or a family's worth.
    """
    instance = job.instance
    # A family that has lost only some rows keeps its sides, as the other rows still hold.
    gone = {name for name in gone if name in job.without or all(separable.removed[name].values())}
    lifted: dict[str, Any] = {_SHARE_SETTINGS[name]: 1.0 for name in gone & _SHARE_SETTINGS.keys()}
    instance = instance.with_problem(dataclasses.replace(instance.problem, **lifted))
    users = dataclasses.replace(separable.read_back(separable.changes).rows, name=_DOMINANCE)
    instance.added = tuple(
        dataclasses.replace(form, limits=np.abs(form.matrix).sum(axis=1))
        if isinstance(form, StatusRows) and form.name in (_DOMINANCE, *gone)
        else form
        for form in (*instance.added, users)
    )
    carried = separable.carried(separable.changes)
    carried = dataclasses.replace(carried, removed={**carried.removed, _DOMINANCE: {}})
    return dataclasses.replace(job, instance=instance, carried=carried)


def _checked_families(edited: EditedModel, names: Iterable[str]) -> frozenset[str]:
    import pyomo.core as pyo

    known = [family.name for family in edited.pyomo.component_objects(pyo.Constraint)]
    known += [separator.name for separator in edited.separators()]
    for name in (names := frozenset(names)) - set(known):
        raise unknown("constraint family", name, known)
    return names
