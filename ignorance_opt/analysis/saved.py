"""An analysis in a file: a saved result with one more entry. See docs/reference/saved-results.md."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from ignorance_opt.analysis.new_site import NewSite
from ignorance_opt.analysis.reported import Reported
from ignorance_opt.core.errors import InputError
from ignorance_opt.data.predictions import covariates_in, with_columns
from ignorance_opt.data.table import Table
from ignorance_opt.results.result import Result
from ignorance_opt.results.storage import digest, read_encoding, save
from ignorance_opt.util.arrays import Floats, as_floats
from ignorance_opt.util.files import plain


@dataclass(frozen=True, eq=False, repr=False)
class SavedAnalysis(Result):
    """What `load` reads from `Analysis.save`: the chosen rule's result, which predicts as the analysis did.

    Attributes
    ----------
    conclusion : str
        That of the analysis.
    effects : frame
        Its estimates with their intervals, as in `Analysis.effects.table`.
    rule : Rule
        The rule with its fitted values, to which the objective and the bound belong.
    """

    _entry: Mapping[str, Any] = field(default_factory=dict)

    @property
    def conclusion(self) -> str:
        return str(self._entry["conclusion"])

    @property
    def effects(self) -> pd.DataFrame:
        table = pd.DataFrame(self._entry["effects"])
        return table.astype({name: float for name in table if table[name].isna().any()})

    @cached_property
    def _reported(self) -> Reported:
        entry, rule = self._entry, self.fitted()
        estimates = as_floats(entry["effects"]["estimate"]).reshape(-1, len(rule.outcomes))
        return Reported(rule, estimates, entry["ratio"], entry["site_feature"], tuple(entry["studied"]))

    @cached_property
    def _new_sites(self) -> NewSite:
        return NewSite.read(self._entry["new_site"], read_encoding(self._entry["encoding"]))

    def predict(self, X: Any, site: Any = None) -> Floats:
        """Give each row the effect that the analysis reported for it.

        Parameters
        ----------
        X, site
            As for `Analysis.predict`.

        Returns
        -------
        array
            The same numbers as that gave.
        """
        return self._reported.predict(X, site)

    def new_site(self, X: Any = None) -> pd.DataFrame:
        """Give the effect to expect at a site that was not studied.

        Parameters
        ----------
        X
            As for `Analysis.new_site`.

        Returns
        -------
        frame
            The same frame as that gave.
        """
        return self._new_sites.predict(X)

    def summary(self) -> str:
        """Describe the analysis.

        Returns
        -------
        str
            The text that it printed.
        """
        return str(self._entry["summary"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it again, with the analysis.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        save(self, path, {**self._entry, "checksum": digest(self._entry)})


def new_site_rows(saved: SavedAnalysis, table: Table) -> pd.DataFrame:
    """The table's columns, and then those of `new_site`. It need not have every covariate."""
    new_sites = saved._new_sites
    given = [
        item for item in new_sites.encoding.covariates if item.name not in new_sites.ignored and _has(table, item.name)
    ]
    found = new_sites.predict(covariates_in(table, given))
    names = [name if isinstance(name, str) else " ".join(name) for name in found.columns]
    return with_columns(table, {name: found.iloc[:, k] for k, name in enumerate(names)})


def _has(table: Table, column: str) -> bool:
    try:
        return bool(table.find(column))
    except InputError:
        return False


def saved_analysis(
    result: Result, reported: Reported, effects: pd.DataFrame, new_sites: NewSite, conclusion: str, summary: str
) -> SavedAnalysis:
    entry = {
        "conclusion": conclusion,
        "summary": summary,
        "effects": effects.to_dict("list"),
        **{name: getattr(reported, name) for name in ("ratio", "site_feature", "studied")},
        "new_site": new_sites.saved(),
        "encoding": dataclasses.asdict(new_sites.encoding),
    }
    return _with_entry(result, plain(entry))


def read_analysis(result: Result, saved: Mapping[str, Any]) -> SavedAnalysis:
    """Raises what `load` takes for damage."""
    entry = {name: value for name, value in saved.items() if name != "checksum"}
    if saved["checksum"] != digest(entry):
        raise ValueError("the analysis does not match its checksum")
    return _with_entry(result, entry)


def _with_entry(result: Result, entry: Mapping[str, Any]) -> SavedAnalysis:
    return SavedAnalysis(**{item.name: getattr(result, item.name) for item in dataclasses.fields(Result)}, _entry=entry)
