"""A minimisation model as plain arrays: quick to check, change, send to a worker and load into any solver."""

from __future__ import annotations

import dataclasses
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
OBJECTIVE = -1
"""The row number under which the objective's products are listed."""
_LEAST_DEPTH = 1e-4
"""A cut that a fractional point breaks by less is not worth its row."""


@dataclass(frozen=True)
class Rows:
    """lower <= A x <= upper, with A in compressed sparse rows."""

    start: Indices
    column: Indices
    value: Vector
    lower: Vector
    upper: Vector

    def __len__(self) -> int:
        return len(self.lower)

    @classmethod
    def from_entries(cls, row: Indices, column: Indices, value: Vector, lower: Vector, upper: Vector) -> Rows:
        order = np.argsort(row, kind="stable")
        return cls(np.searchsorted(row[order], np.arange(len(lower) + 1)), column[order], value[order], lower, upper)

    @classmethod
    def of(cls, rows: Iterable[tuple[Any, Any, float, float]]) -> Rows:
        """From each row's columns, values, lower side and upper side."""
        columns, values, lower, upper = list(zip(*rows, strict=True)) or [()] * 4
        return cls(
            np.cumsum([0, *map(len, columns)]),
            np.concatenate([[], *columns]).astype(np.int64),
            np.concatenate([[], *values]),
            np.array(lower, dtype=np.float64),
            np.array(upper, dtype=np.float64),
        )

    def __iter__(self) -> Iterator[tuple[Indices, Vector, float, float]]:
        for row, sides in enumerate(zip(self.lower.tolist(), self.upper.tolist(), strict=True)):
            span = slice(self.start[row], self.start[row + 1])
            yield self.column[span], self.value[span], *sides

    def excess(self, activity: Vector, tolerance: float) -> Vector:
        """By how much each row is broken, or 0 where that is within the tolerance."""
        excess = np.maximum(self.lower - activity, activity - self.upper)
        return np.where(excess > tolerance * np.maximum(1.0, np.abs(activity)), excess, 0.0)

    @property
    def row(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(len(self)), np.diff(self.start))

    def times(self, x: Vector) -> Vector:
        return np.bincount(self.row, self.value * x[self.column], len(self)).astype(np.float64)

    def keeping(self, kept: NDArray[np.bool_]) -> Rows:
        entries = kept[self.row]
        start = np.append(0, np.cumsum(np.diff(self.start)[kept]))
        return Rows(start, self.column[entries], self.value[entries], self.lower[kept], self.upper[kept])

    def joined(self, other: Rows) -> Rows:
        rest = (
            np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("column", "value", "lower", "upper")
        )
        return Rows(np.concatenate([self.start, other.start[1:] + self.start[-1]]), *rest)


def _no_indices() -> Indices:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class Products:
    """Terms value * x[first] * x[second], each in a row or in the `OBJECTIVE`."""

    row: Indices = field(default_factory=_no_indices)
    first: Indices = field(default_factory=_no_indices)
    second: Indices = field(default_factory=_no_indices)
    value: Vector = field(default_factory=lambda: np.empty(0))

    def by_row(self) -> dict[int, list[tuple[int, int, float]]]:
        terms: dict[int, list[tuple[int, int, float]]] = {}
        for row, *term in zip(*(getattr(self, f.name).tolist() for f in dataclasses.fields(self)), strict=True):
            terms.setdefault(row, []).append(tuple(term))
        return terms


class Separator(ABC):
    """Rows of a model that are too many to list, and are found from the points that break them."""

    name = "the formulation"
    fractional = False
    """Whether it also takes points that are not integer, for which it finds cuts."""
    generous = False
    """Whether, once one of its rows is broken, the others that it finds are worth adding too."""
    restricts = False
    """Whether it may cut off rules of the class, as a user's may."""
    families: tuple[str, ...] | None = None
    """The variables that it reads and that its rows use, if not all."""

    def reads(self, arrays: ArrayModel) -> NDArray[np.bool_]:
        """The columns of its `families`."""
        used = np.full(len(arrays), self.families is None)
        for span in filter(None, map(arrays.variables.get, self.families or ())):
            used[span] = True
        return used

    def scale(self, rows: Rows) -> Vector:
        """What each of the rows that it has just given was multiplied by."""
        return np.ones(len(rows))

    @abstractmethod
    def rows(self, arrays: ArrayModel, x: Vector) -> Rows:
        """Rows among which `x` breaks one, if it breaks any. `x` meets the explicit rows."""


class Breach(NamedTuple):
    kind: Literal["column", "row", "set", "lazy"]
    position: int
    excess: float = 0.0


@dataclass(frozen=True)
class ArrayModel:
    """Minimise offset + cost . x + products, subject to `rows` (with their products), bounds and integrality."""

    cost: Vector
    offset: float
    lower: Vector
    upper: Vector
    integer: NDArray[np.bool_]
    rows: Rows
    products: Products = field(default_factory=Products)
    ordered_sets: tuple[tuple[int, tuple[int, ...]], ...] = ()
    """Special ordered sets: the level, 1 or 2, and the members in order."""
    priorities: Mapping[int, int] = field(default_factory=dict)
    """Columns to branch on first, the highest first. HiGHS has no such setting."""
    variables: Mapping[str, slice] = field(default_factory=dict)
    constraints: Mapping[str, slice] = field(default_factory=dict)
    separators: tuple[Separator, ...] = ()
    """Its lazy rows. Only a solver that declares `lazy_rows` is given a model with any."""

    def __len__(self) -> int:
        return len(self.cost)

    def changed(self, **fields: Any) -> ArrayModel:
        return dataclasses.replace(self, **fields)

    def extended(self, addition: ArrayModel) -> ArrayModel:
        """This objective and these rows, then the rows of an array model with the same columns and perhaps more."""
        ours, theirs, shift = self.products, addition.products, len(self.rows)
        names = {name: slice(span.start + shift, span.stop + shift) for name, span in addition.constraints.items()}
        return addition.changed(
            cost=np.concatenate([self.cost, np.zeros(len(addition) - len(self))]),
            offset=self.offset,
            rows=self.rows.joined(addition.rows),
            products=Products(
                np.concatenate([ours.row, theirs.row + shift]),
                *(
                    np.concatenate([getattr(ours, name), getattr(theirs, name)])
                    for name in ("first", "second", "value")
                ),
            ),
            constraints=names | dict(self.constraints),
        )

    def keeping(self, kept: NDArray[np.bool_]) -> ArrayModel:
        """The same model with only these rows, whose families it no longer knows."""
        old = self.products
        terms = np.append(kept, True)[old.row]
        row = np.append(np.cumsum(kept) - 1, OBJECTIVE)[old.row]
        products = Products(row[terms], old.first[terms], old.second[terms], old.value[terms])
        return self.changed(rows=self.rows.keeping(kept), products=products, constraints={})

    def without_objective(self) -> ArrayModel:
        in_rows = self.products.row != OBJECTIVE
        products = Products(*(part[in_rows] for part in vars(self.products).values()))
        return self.changed(cost=np.zeros(len(self)), offset=0.0, products=products)

    def scaled(self, factor: float) -> ArrayModel:
        """The same model with its objective multiplied."""
        value = self.products.value * np.where(self.products.row == OBJECTIVE, factor, 1.0)
        products = dataclasses.replace(self.products, value=value)
        return self.changed(cost=self.cost * factor, offset=self.offset * factor, products=products)

    def relaxed(self) -> ArrayModel:
        cutting = tuple(separator for separator in self.separators if separator.fractional)
        return self.changed(integer=np.zeros_like(self.integer), ordered_sets=(), separators=cutting)

    def fixed(self, columns: NDArray[np.bool_], x: Vector) -> ArrayModel:
        """The same model with some columns held at `x`, as well as within their bounds."""
        lower, upper = np.maximum(self.lower, x), np.minimum(self.upper, x)
        return self.changed(lower=np.where(columns, lower, self.lower), upper=np.where(columns, upper, self.upper))

    def _product_sums(self, x: Vector) -> Vector:
        terms = self.products.value * x[self.products.first] * x[self.products.second]
        return np.bincount(self.products.row + 1, terms, len(self.rows) + 1).astype(np.float64)

    def objective(self, x: Vector) -> float:
        return float(self.offset + self.cost @ x + self._product_sums(x)[0])

    def activity(self, x: Vector) -> Vector:
        """The value of each row, with its products."""
        return self.rows.times(x) + self._product_sums(x)[1:]

    def breach(self, x: Vector, tolerance: float = 1e-6) -> Breach | None:
        """The first bound or constraint that `x` breaks, if any."""
        broken = ~((x >= self.lower - tolerance) & (x <= self.upper + tolerance) & np.isfinite(x))
        broken[~broken] = (self.integer & ~np.isclose(x, np.round(x), 0.0, tolerance))[~broken]
        if broken.any():
            return Breach("column", int(broken.argmax()))
        if (excess := self.rows.excess(self.activity(x), tolerance)).any():
            return Breach("row", row := int((excess > 0).argmax()), float(excess[row]))
        for position, (level, members) in enumerate(self.ordered_sets):
            active = np.flatnonzero(np.abs(x[list(members)]) > tolerance)
            if len(active) and active[-1] - active[0] >= level:
                return Breach("set", position)
        if len(rows := self.lazy_rows(x, tolerance=tolerance)):
            return Breach("lazy", 0, float(rows.excess(rows.times(x), tolerance).max()))
        return None

    def breaks_where_known(self, x: Vector, tolerance: float = 1e-6) -> bool:
        """Whether a point with NaN for some columns breaks a bound or row that involves none of those."""
        outside = (x < self.lower - tolerance) | (x > self.upper + tolerance)
        return bool(outside.any() or self.rows.excess(self.activity(x), tolerance).any())

    def lazy_rows(self, x: Vector, integral: bool = True, tolerance: float = 1e-6) -> Rows:
        """The lazy rows to add at `x`: none unless it breaks one. `integral` says whether it meets integrality."""
        wanted: list[tuple[Indices, Vector, float, float]] = []
        for separator in self.separators:
            if integral or separator.fractional:
                rows = separator.rows(self, x)
                broken = rows.excess(rows.times(x), tolerance if integral else _LEAST_DEPTH) > 0
                wanted += itertools.compress(rows, broken | (separator.generous and broken.any()))
        return Rows.of(wanted)

    def violation(self, x: Vector, tolerance: float = 1e-6) -> str | None:
        """The same by the name of its family."""
        if (found := self.breach(x, tolerance)) is None:
            return None
        if found.kind == "column":
            return f"the domain of {_family(self.variables, found.position)}"
        if found.kind == "row":
            return f"the constraint {_family(self.constraints, found.position)}"
        return "a lazy row" if found.kind == "lazy" else "a special ordered set"

    def pack(self, values: Mapping[str, Any]) -> Vector:
        """A vector from arrays by variable name, NaN for the variables not given."""
        x = np.full(len(self), np.nan)
        for name in values.keys() & self.variables.keys():
            x[self.variables[name]] = np.ravel(values[name])
        return x

    def unpack(self, x: Vector) -> dict[str, Vector]:
        return {name: x[columns] for name, columns in self.variables.items()}


def _family(families: Mapping[str, slice], position: int) -> str:
    return next((name for name, span in families.items() if span.start <= position < span.stop), f"number {position}")
