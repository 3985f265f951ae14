"""Which rows of a table are used, and why the others are not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError, choice, counted, listing
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.encoding import in_order, tidy_covariates
from ignorance_opt.data.table import Table
from ignorance_opt.evidence.arguments import Column, Columns, Orders
from ignorance_opt.util.arrays import Array, Bools, Floats

MISSING_POLICIES = ("fill", "drop", "raise")
STANDARD_ERROR = "standard error"


class UsableRows:
    """Reads columns for a purpose, dropping the rows that lack them. Each dropped row counts under its first cause."""

    def __init__(
        self,
        table: Table,
        missing: str,
        categorical: Columns,
        ordered: Orders,
        dayfirst: bool | None,
        infinite: str | None = None,
    ) -> None:
        """`infinite` is None where the user has no say, and such a number is an error."""
        if dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True, False or None, not {dayfirst!r}.")
        self.categorical, self.ordered, self.dayfirst = categorical, ordered or (), dayfirst
        self.infinite = infinite and choice("infinite", infinite, ["raise", "drop"])
        self.table, self.missing = table, choice("missing", missing, MISSING_POLICIES)
        self.kept: Bools = np.ones(len(table), dtype=bool)
        self.skipped: Bools = ~self.kept
        self.causes: dict[str, int] = {}
        self.site: Array | None = None
        self.named_sites: set[str] = set()
        """Those that a cause already names."""

    def skip(self, chosen: Bools) -> None:
        """Empty the rows that are no part of the data, so that nothing in them is read or counted."""
        self.skipped = self.skipped | chosen
        self.kept &= ~chosen
        frame = self.table.frame.copy()
        for position in np.flatnonzero([kind.kind in "iu" for kind in frame.dtypes]).tolist():
            frame.isetitem(position, frame.iloc[:, position].convert_dtypes().array)  # Long codes merge as floats.
        self.table.frame = frame.reset_index(drop=True)[~chosen].reindex(range(len(frame))).set_axis(frame.index)

    def drop(self, bad: Bools, cause: str) -> None:
        if count := int((bad & self.kept).sum()):
            self.causes[cause] = self.causes.get(cause, 0) + count
            self.kept &= ~bad

    def need(self, absent: Bools, position: int, role: str) -> None:
        name = self.table.names[position]
        if self.missing == "raise":
            parsing.reject(absent & ~self.skipped, f"The {role} {name!r} is missing", self.table.where)
        self.drop(absent, f"with no {role} {name!r}")

    def numbers(self, positions: Sequence[int], role: str, signed: bool = True) -> Floats:
        """A column per position."""
        columns = [
            self.table.numbers(position, self.infinite is None, role == STANDARD_ERROR) for position in positions
        ]
        for position, values in zip(positions, columns, strict=True):
            name, advice = self.table.names[position], ' To drop such rows, give infinite="drop" (--infinite drop).'
            parsing.reject(
                np.isinf(values) & (self.infinite != "drop"), f"Column {name!r} is infinite", self.table.where, advice
            )
            self.drop(np.isinf(values), f"with an infinite {role} {name!r}")
            if not signed:
                parsing.reject(values < 0, f"The {role} {self.table.names[position]!r} is negative", self.table.where)
            self.need(np.isnan(values), position, role)
        return np.column_stack(columns)

    def labels(self, position: int, role: str) -> Array:
        labels: Array = parsing.read_labels(self.table.frame.iloc[:, position])
        self.need(pd.isna(labels), position, role)
        return labels

    def sites(self, column: Column | None) -> pd.Series[str] | None:
        if column is None:
            return None
        position = self.table.find_one("site", column)
        self.site = self.labels(position, "site")
        return pd.Series(self.site, name=self.table.names[position], dtype=object)

    def covariates(self, columns: Columns | None, site: Column | None, taken: dict[int, str]) -> pd.DataFrame:
        """`taken` names the role of each column that must not be a covariate. With none listed, the site is used."""
        table = self.table
        positions = table.find(site if columns is None else columns)
        if columns is None and site is None:
            raise InputError(f"List the covariates (--covariates). The columns are: {', '.join(table.names)}.")
        for position in taken.keys() & set(positions):
            raise InputError(f"{table.names[position]!r} is the {taken[position]}, so it cannot also be a covariate.")
        labelled = {*table.find(self.categorical), *table.find(site)}
        parts = [table.frame.iloc[:, j].reset_index(drop=True) for j in positions]
        orders = self._orders()
        for k, j in enumerate(positions):
            if j in orders:
                parts[k] = pd.Series(
                    in_order(table.frame.iloc[:, j], orders[j], table.names[j], table.where), name=parts[k].name
                )
        frame = pd.concat(parts, axis=1) if parts else pd.DataFrame(index=range(len(table)))
        unordered = [k for k, j in enumerate(positions) if j in labelled and j not in orders]
        tidy = tidy_covariates(frame, table.where, table.notes, unordered, self.dayfirst, table.numerals)
        for k, position in enumerate(positions if self.missing != "fill" else []):
            self.need(tidy.iloc[:, k].isna().to_numpy(), position, "covariate")
        return tidy

    def _orders(self) -> dict[int, Sequence[Any]]:
        """The levels of each column in `ordered`. Numbers are in order already."""
        table, orders = self.table, {}
        given = self.ordered if isinstance(self.ordered, Mapping) else dict.fromkeys(table.find(self.ordered))
        for column, levels in given.items():
            position = table.find_one("ordered", column)
            values, name = table.frame.iloc[:, position], table.names[position]
            if isinstance(levels, str) or not (levels is None or np.iterable(levels)):
                raise InputError(f"The order of {name!r} must be a list of its levels, not {levels!r}.")
            if levels is not None or values.dtype == "category":
                orders[position] = list(values.cat.categories if levels is None else levels)
            elif parsing.parse_numbers(table.column(position))[1].any():
                raise InputError(
                    f"{name!r} has no order of its own. List its levels from lowest to highest: "
                    f"ordered={{{name!r}: [...]}} (--ordered {name}=low,middle,high)."
                )
        return dict(orders)

    def account(self) -> list[str]:
        """One note that counts the dropped rows by cause. An error if none is left."""
        causes = "; ".join(f"{count:,} {cause}" for cause, count in self.causes.items())
        if not self.kept.any():
            raise InputError(f"No rows are left of {len(self.kept):,}: {causes}.")
        dropped = f"Dropped {sum(self.causes.values()):,} of {counted(len(self.kept), 'row')}: {causes}."
        if self.site is not None and (lost := set(self.site[~self.kept]) - set(self.site[self.kept]) - {None}):
            unnamed = sorted(lost - self.named_sites)
            dropped += f" Sites with no rows left: {listing(unnamed, 50)}." if unnamed else ""
        return self.table.notes + ([dropped] if self.causes else [])
