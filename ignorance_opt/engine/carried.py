"""Putting a user's changes on another model of the same formulation, such as one that was built without a limit."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.engine.edited import STATUSES, EditedModel
from ignorance_opt.engine.read_back import STATUS
from ignorance_opt.formulations.model import Codec, Formulation
from ignorance_opt.formulations.registry import find_formulation, refuse_oversize
from ignorance_opt.solvers.array_model import ArrayModel, Rows, Separator, Vector
from ignorance_opt.solvers.contract import Refusal
from ignorance_opt.solvers.labelled import Labelled, names_of
from ignorance_opt.util.arrays import Bools, Ints

_NO_MATCH = -1


@dataclass(frozen=True)
class Carried:
    """Plain data, for a worker."""

    changes: Labelled
    """The user's rows, sets and lazy functions, over the columns of their model. Those have only the user's bounds."""
    own: Bools
    """The columns that are the user's own variables."""
    codec: Codec
    unit: float
    statuses: list[int]
    """The types for which `abstains` must be defined."""
    used: Mapping[str, int]
    removed: Mapping[str, Mapping[Any, bool]]
    """For the built-in families that lack a row: whether each index is gone."""

    def onto(self, instance: Instance[Any], formulation: Formulation, deadline: float) -> tuple[Labelled, Codec]:
        """The full model of an instance, with the changes. Raises `Refusal` if it lacks something that they name."""
        refuse_oversize(instance, find_formulation(instance.problem, formulation))
        model = EditedModel(instance, formulation)
        self._remove_rows(model.pyomo)
        for covariate in self.used.values():
            model.uses(covariate)
        for position in self.statuses:
            model.abstains(position)
        with model.statuses_as_variables():
            new = model.edits(deadline).labelled(deadline, here=True)

        move = self._move(new, model.codec, instance.unit)
        columns = new.columns + list(itertools.compress(self.changes.columns, self.own))
        arrays = new.arrays.extended(move.model(new.arrays))
        scale = np.append(new.scale, self.changes.scale)
        return Labelled(arrays, columns, new.rows + self.changes.rows, scale), model.codec

    def _remove_rows(self, pyomo: Any) -> None:
        for name, gone in self.removed.items():
            family = pyomo.find_component(name)
            if family is not None and all(gone.values()):
                family.deactivate()
            elif family is not None:
                if list(family) != list(gone):
                    raise Refusal(f"You removed some rows of {name}, and the new model has other rows in that family.")
                for key in filter(gone.get, gone):
                    family[key].deactivate()

    def _move(self, new: Labelled, codec: Codec, unit: float) -> _Move:
        arrays = self.changes.arrays
        needed = _in_use(arrays) | bool(arrays.separators)
        move = _Move(self.changes, np.full(len(arrays), _NO_MATCH), [])
        move.place[self.own] = len(new.arrays) + np.arange(self.own.sum())
        legend = codec.legend()
        alike = unit == self.unit and all(legend.get(kind, text) == text for kind, text in self.codec.legend().items())
        for name, span in arrays.variables.items():
            there = new.arrays.variables.get(name)
            if there is None or not (needed & ~self.own)[span].any():
                continue
            keys: Any = [label.key for label in self.changes.columns[span]]
            new_keys: Any = [label.key for label in new.columns[there]]
            defined_here = name == STATUS or name.partition(".")[0] in (STATUSES, *self.used)
            if differs := not (defined_here or (alike and keys == new_keys)):
                keys, new_keys = self.codec.meanings(name, keys), codec.meanings(name, new_keys)
            if keys is None or len(set(keys)) < len(keys) or len(set(new_keys)) < len(new_keys):
                continue
            position = dict(zip(new_keys, itertools.count(there.start)))
            move.place[span] = [position.get(key, _NO_MATCH) for key in keys]
            if differs and (move.place[span] != _NO_MATCH).any():
                move.changed.append((span, there))
        return move


def _bounded(arrays: ArrayModel) -> Bools:
    return np.asarray(np.isfinite(arrays.lower) | np.isfinite(arrays.upper) | arrays.integer)


def _in_use(arrays: ArrayModel) -> Bools:
    used = _bounded(arrays)
    in_sets = [column for _, members in arrays.ordered_sets for column in members]
    for columns in arrays.rows.column, arrays.products.first, arrays.products.second, in_sets:
        used[columns] = True
    return used


@dataclass(frozen=True)
class _Move:
    """From the columns of the user's model to those of the new one."""

    old: Labelled
    place: Ints
    changed: list[tuple[slice, slice]]
    """The old and the new columns of each variable that means the same in both, but has other entries."""

    def columns(self, old: Any) -> Ints:
        new = self.place[old]
        if (new == _NO_MATCH).any():
            [name] = names_of([self.old.columns[old[int(new.argmin())]]])
            raise Refusal(f"The new model has no variable that is known to mean what {name} does.")
        return np.asarray(new)

    def rows(self, rows: Rows) -> Rows:
        return Rows.of((*self._terms(columns, values), *sides) for columns, values, *sides in rows)  # type: ignore[misc]

    def _terms(self, columns: Ints, values: Vector) -> tuple[Ints, Vector]:
        """A sum over all the entries of a variable stays one. Any other row keeps the entries that it names."""
        named = np.ones(len(columns), dtype=bool)
        sums = []
        for span, there in self.changed:
            inside = (columns >= span.start) & (columns < span.stop)
            if 1 < inside.sum() == span.stop - span.start and not np.ptp(values[inside]):
                named &= ~inside
                sums.append((np.arange(there.start, there.stop), np.full(there.stop - there.start, values[inside][0])))
        new_columns, new_values = zip((self.columns(columns[named]), values[named]), *sums, strict=True)
        return np.concatenate(new_columns), np.concatenate(new_values)

    def model(self, new: ArrayModel) -> ArrayModel:
        """The user's rows over the new columns, which have the bounds of both."""
        old = self.old.arrays
        more = max(0, int(self.place.max(initial=0)) + 1 - len(new))
        lower = np.append(new.lower, np.full(more, -np.inf))
        upper = np.append(new.upper, np.full(more, np.inf))
        integer = np.append(new.integer, np.zeros(more, dtype=bool))
        bounded = np.flatnonzero(_bounded(old))
        at = self.columns(bounded)
        lower[at] = np.maximum(lower[at], old.lower[bounded])
        upper[at] = np.minimum(upper[at], old.upper[bounded])
        integer[at] |= old.integer[bounded]

        first, second = self.columns(old.products.first), self.columns(old.products.second)
        sets = [(level, tuple(self.columns(list(members)).tolist())) for level, members in old.ordered_sets]
        return new.changed(
            cost=np.zeros(len(lower)),
            lower=lower,
            upper=upper,
            integer=integer,
            rows=self.rows(old.rows),
            products=dataclasses.replace(old.products, first=first, second=second),
            ordered_sets=(*new.ordered_sets, *sets),
            constraints={},
            separators=(*new.separators, *(_MovedSeparator(item, self) for item in old.separators)),
        )


class _MovedSeparator(Separator):
    """A user's function goes on seeing their own model, in which a variable without a match has no value."""

    restricts = True

    def __init__(self, inner: Separator, move: _Move) -> None:
        self.inner = inner
        self.move = move
        self.fractional = inner.fractional

    def rows(self, arrays: ArrayModel, x: Vector) -> Rows:
        move = self.move
        seen = move.old.arrays.changed(integer=arrays.integer[move.place])
        return move.rows(self.inner.rows(seen, np.where(move.place == _NO_MATCH, np.nan, x[move.place])))
