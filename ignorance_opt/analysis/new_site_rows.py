"""The rows of a new site, which need not have every covariate."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import InputError, counted
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.encoding import Encoding, as_frame
from ignorance_opt.util.arrays import Bools, Floats


def partial_rows(
    encoding: Encoding, data: Any, needed: Collection[int], ignored: Collection[str]
) -> tuple[pd.Index[Any], Floats, Bools]:
    """The rows' index, their features with 0 for any not given, and whether each lies outside the data."""
    wanted = [j for j, name in enumerate(encoding.names) if name not in ignored]
    frame, named = as_frame(data, len(wanted))
    names = [str(name) for name in frame.columns]
    if named and (encoding.named or set(names) <= set(encoding.names)):
        given = {}
        for j in wanted:
            try:
                given[j] = parsing.find_column(encoding.names[j], names)
            except InputError as error:
                if j in needed:
                    why = f" {error}" if names else ""
                    raise InputError(f"The rule for a new site needs the column {encoding.names[j]!r}.{why}") from None
    elif len(names) in (len(wanted), len(encoding.names)):
        given = {j: k if len(names) == len(wanted) else j for k, j in enumerate(wanted)}
    else:
        raise InputError(f"X has {counted(len(names), 'column')}, but the rule was fitted on {len(encoding.names)}.")
    matrix, outside = np.zeros((len(frame), len(encoding.features))), np.zeros(len(frame), dtype=bool)
    for j, position in given.items():
        covariate, features = encoding.covariates[j], encoding.features_of(j)
        flagged = dataclasses.replace(covariate, flagged=covariate.levels is None)
        own = Encoding((flagged,)).apply(frame.iloc[:, [position]].set_axis([covariate.name], axis=1))
        matrix[:, features], seen = own[:, : len(features)], encoding.seen[j]
        if covariate.levels is not None:
            outside |= ~np.isin(own[:, 0], seen)
        else:
            outside |= np.where(own[:, 1], not covariate.flagged, (own[:, 0] < seen[0]) | (own[:, 0] > seen[1]))
    return frame.index, matrix, outside
