"""Which rows of a table are used, and why the others are not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ignorance_opt.core import cells
from ignorance_opt.core.arrays import Array, Bools, Floats
from ignorance_opt.core.encoding import tidy_covariates
from ignorance_opt.core.errors import InputError, choice, counted, listing
from ignorance_opt.core.evidence import Column, Columns
from ignorance_opt.data.table import Table

MISSING_POLICIES = ("fill", "drop", "raise")


class Rows:
    """Reads columns for a purpose, dropping the rows that lack them. Each dropped row counts under its first cause."""

    def __init__(self, table: Table, missing: str) -> None:
        self.table, self.missing = table, choice("missing", missing, MISSING_POLICIES)
        self.kept: Bools = np.ones(len(table), dtype=bool)
        self.causes: dict[str, int] = {}
        self.site: Array | None = None
        self.named_sites: set[str] = set()
        """Those that a cause already names."""

    def drop(self, bad: Bools, cause: str) -> None:
        if count := int((bad & self.kept).sum()):
            self.causes[cause] = self.causes.get(cause, 0) + count
            self.kept &= ~bad

    def need(self, absent: Bools, position: int, role: str) -> None:
        name = self.table.names[position]
        if self.missing == "raise":
            cells.reject(absent, f"The {role} {name!r} is missing", self.table.where)
        self.drop(absent, f"with no {role} {name!r}")

    def numbers(self, positions: Sequence[int], role: str, signed: bool = True) -> Floats:
        """A column per position."""
        columns = [self.table.numbers(position) for position in positions]
        for position, values in zip(positions, columns, strict=True):
            if not signed:
                cells.reject(values < 0, f"The {role} {self.table.names[position]!r} is negative", self.table.where)
            self.need(np.isnan(values), position, role)
        return np.column_stack(columns)

    def sites(self, column: Column | None) -> pd.Series[str] | None:
        if column is None:
            return None
        position = self.table.find_one("site", column)
        labels: Array = cells.read_labels(self.table.frame.iloc[:, position])
        self.need(pd.isna(labels), position, "site")
        self.site = labels
        return pd.Series(labels, name=self.table.names[position], dtype=object)

    def covariates(
        self, columns: Columns | None, categorical: Columns, site: Column | None, taken: dict[int, str]
    ) -> pd.DataFrame:
        """`taken` names the role of each column that must not be a covariate. With none listed, the site is used."""
        table = self.table
        positions = table.find(site if columns is None else columns)
        if columns is None and site is None:
            raise InputError(f"List the covariates (--covariates). The columns are: {', '.join(table.names)}.")
        for position in taken.keys() & set(positions):
            raise InputError(f"{table.names[position]!r} is the {taken[position]}, so it cannot also be a covariate.")
        labelled = {*table.find(categorical), *table.find(site)}
        parts = [
            (table.frame.iloc[:, j] if j in labelled else table.column(j)).reset_index(drop=True) for j in positions
        ]
        frame = pd.concat(parts, axis=1) if parts else pd.DataFrame(index=range(len(table)))
        tidy = tidy_covariates(frame, table.where, [k for k, j in enumerate(positions) if j in labelled])
        for k, position in enumerate(positions if self.missing != "fill" else []):
            self.need(tidy.iloc[:, k].isna().to_numpy(), position, "covariate")
        return tidy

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
