"""What counts as a site: the independent places or studies that the evidence comes from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ignorance_opt.covariates import parsing
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Ints


class Sites(NamedTuple):
    code: Ints
    """A number from 0 for each participant, or for each row of a table."""
    names: tuple[str, ...]
    noun: str
    """What a sentence calls one: "site", "study" or "row"."""
    column: str | None
    """The covariate that holds the site's name, if there is one."""


def sites_of(evidence: Evidence) -> Sites | None:
    """The sites if they were given; else a table's clusters; else its rows. Participants without a site have none."""
    people = evidence.participants
    given = evidence.site if people is None else people.site
    if given is not None:
        levels = parsing.levels_of(given)
        column = evidence.site_name if evidence.site_name in evidence.encoding.names else None
        return Sites(parsing.level_codes(given, levels), tuple(map(str, levels)), "site", column)
    if people is not None:
        return None
    study = np.arange(len(evidence)) if evidence.cluster is None else evidence.cluster
    numbers, first, code = np.unique(study, return_index=True, return_inverse=True)
    noun = "row" if evidence.cluster is None and evidence.weighting is None else "study"
    labels = getattr(evidence, "labels", None)
    names = [f"{noun} {number + 1}" for number in numbers] if labels is None else labels[first]
    return Sites(code, tuple(map(str, names)), noun, None)


def in_numeric_order(table: pd.DataFrame) -> pd.DataFrame:
    """For display. Names sort as text, which puts site 10 before site 2. Other names keep their order."""
    return table.sort_values("site", key=lambda names: pd.to_numeric(names, errors="coerce"), kind="stable")
