"""Groups of types that the user names: by site, by a covariate, or by a function of the covariates."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError, counted
from ignorance_opt.covariates import parsing
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.report.tables import cell_text
from ignorance_opt.util.arrays import Array, Bools

By: TypeAlias = str | int | Callable[[Any], Any]
_MOST_VALUES = 10


def subgroups(by: By, source: Evidence, parts: Sequence[Evidence]) -> tuple[dict[str, list[Bools]], str]:
    """Each group's types in each part, and a sentence on the groups. Quartiles are those of all the parts' types."""
    name, _, text = _read(by, source)
    values = [_read(by, part)[1] for part in parts]
    every, what = np.concatenate(values), "values"
    if every.dtype.kind != "f":
        levels = parsing.levels_of(every)
        members = {level or "(missing)": [np.equal(own, np.array(level)) for own in values] for level in levels}
        return members, f"The groups are the values of {name}."
    known = every[~np.isnan(every)]
    if len(distinct := np.unique(known)) <= _MOST_VALUES:
        text = text if len(set(map(text, distinct))) == len(distinct) else str
        members = {text(value): [own == value for own in values] for value in distinct}
    else:
        cuts = np.quantile(known, [0.25, 0.5, 0.75], method="lower")
        members, what = {}, "quartiles"
        for k in np.unique(np.searchsorted(cuts, known)).tolist():
            last = max(k, int(np.searchsorted(cuts, cuts[min(k, 2)], "right")) - 1)  # Quartiles that tie are one group.
            span = [f"over {text(cuts[k - 1])}"] if k else []
            span += [f"up to {text(cuts[k])}"] if k < len(cuts) else []
            label = f"Q{k + 1}{f'-Q{last + 1}' * (last > k)}: {', '.join(span)}"
            members[label] = [(np.searchsorted(cuts, own) == k) & ~np.isnan(own) for own in values]
    return members | {"(missing)": [np.isnan(own) for own in values]}, f"The groups are the {what} of {name}."


def _read(by: By, evidence: Evidence) -> tuple[str, Array, Callable[[float], str]]:
    """What it is called, a number or a label for each type, and how one of the numbers is written."""
    plain = functools.partial(cell_text, digits=4)
    if callable(by):
        given = np.asarray(by(evidence.X.copy()))
        if given.shape != (len(evidence),):
            wanted = counted(len(evidence), "type")
            raise InputError(f"The function given as by must return one value for each of {wanted}, not {given.shape}.")
        name = getattr(by, "__name__", "")
        values = given.astype(np.float64) if given.dtype.kind in "iuf" else parsing.read_labels(given)
        return name if name.isidentifier() else "the given function", values, plain
    if not isinstance(by, str | int):
        raise InputError(f"by must be the site, a covariate or a function of the covariates, not {type(by).__name__}.")
    names = list(evidence.encoding.names)
    if evidence.site is not None and evidence.site_name not in names:
        names.append(evidence.site_name)
    column = parsing.find_column(by, names, "covariate or site column")
    if evidence.site is not None and names[column] == evidence.site_name:
        return names[column], np.asarray(evidence.site, dtype=object), plain
    covariate, cells = evidence.encoding.covariates[column], pd.DataFrame(evidence.X).iloc[:, column]
    if covariate.levels is not None:
        return covariate.name, np.array([*covariate.levels, None], dtype=object)[covariate.codes(cells)], plain
    if covariate.kind == "number":
        return covariate.name, cells.to_numpy(float), plain
    return covariate.name, covariate.numbers(cells, parsing.by_position), covariate.text
