"""Warnings about new rows that are unlike the data that a rule was fitted on."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ignorance_opt.core.errors import counted, listing
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.covariate import Covariate
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.util.arrays import Array, Floats

_FAR = 0.5
"""How far a number may lie beyond the data's range, as a share of that range."""
_ROUNDING = 1e-6
_MOST_SHOWN = 5


def extrapolation_notes(encoding: Encoding, data: Any, matrix: Floats) -> list[str]:
    """`matrix` holds the features of the rows in `data`. There is one note for all columns, or none."""
    columns = functools.cache(lambda: encoding.columns(data))
    found = []
    for feature, values in zip(encoding.features, matrix.T, strict=True):
        seen = encoding.seen[feature.covariate] if encoding.seen else ()
        if feature.levels is not None:
            if (unseen := ~np.isin(values, seen or range(len(feature.levels)))).any():
                found.append(unseen_levels(feature.name, columns().iloc[:, feature.covariate].to_numpy()[unseen]))
        elif seen and not feature.flag:
            found += _far_values(encoding.covariates[feature.covariate], values, *seen)
    if not found:
        return []
    more = f"; and likewise {counted(len(found) - _MOST_SHOWN, 'more column')}" if len(found) > _MOST_SHOWN else ""
    return [f"Some rows are unlike any that the rule was fitted on: {'; '.join(found[:_MOST_SHOWN])}{more}."]


def unseen_levels(name: str, values: Array) -> str:
    labels = (
        "a missing value" if label is None else repr(label) for label in dict.fromkeys(parsing.read_labels(values))
    )
    return f"{name!r} has an unseen category in {counted(len(values), 'row')} ({listing(labels, _MOST_SHOWN)})"


def _far_values(covariate: Covariate, values: Floats, least: float, greatest: float) -> list[str]:
    """An ordered category has no margin, since a rank beyond the ends is a level that was never seen."""
    ordered = covariate.kind == "ordered"
    margin = 0 if ordered else max(_FAR * (greatest - least), _ROUNDING * abs(greatest))
    beyond = np.maximum(least - values, values - greatest)
    if not (far := (beyond > margin) & (values != covariate.fill)).any():
        return []
    text = "{:,.8g}".format if covariate.kind == "number" and not covariate.written.unit else covariate.text
    worst, low, high = map(text, (float(values[far][beyond[far].argmax()]), least, greatest))
    return [
        f"{covariate.name!r} is {'' if ordered else 'far '}outside the data's range of {low} to {high} in "
        f"{counted(int(far.sum()), 'row')} (such as {worst})"
    ]
