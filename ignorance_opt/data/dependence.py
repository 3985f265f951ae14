"""Signs that the rows of a table are not independent."""

from __future__ import annotations

import re

import numpy as np

from ignorance_opt.core.errors import counted
from ignorance_opt.covariates import parsing
from ignorance_opt.data.rows import UsableRows
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import distinct_rows, mean_by

_STUDY = re.compile(
    r"(first)?(study|paper|article|authors?|trial|citation|reference|ref|doi)(id|no|nr|number|name|label|year)?|studlab|shorttitle"
)
_PLACE = re.compile(r"(site|sample|lab|cohort)(id|no|nr|number|name|label)?")
_YEAR = re.compile(r"[\d\s/\u2013-]+$")
_FEWEST_STUDIES, _FEWEST_PLACES, _UNLIKELY = 4, 20, 1e-4
_ADVICE = "errors are too small and structure is found where there is none"


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", parsing.fold(name))


def names_studies(name: str) -> bool:
    """Whether a column of this name says which study each row is from."""
    return bool(_STUDY.fullmatch(_key(name)))


def dependence_notes(rows: UsableRows, evidence: Evidence) -> list[str]:
    """A column that names studies, or many samples, and repeats; else rows that agree too well."""
    for position, name in enumerate(rows.table.names):
        if fewest := _FEWEST_STUDIES if names_studies(name) else _FEWEST_PLACES if _PLACE.fullmatch(_key(name)) else 0:
            labels = list(filter(None, parsing.read_labels(rows.table.frame.iloc[rows.kept, position])))
            if _key(name).endswith("year") and sum(bool(_YEAR.match(label)) for label in labels) > len(labels) / 2:
                continue  # 'Study year' may hold 'Ash 1994', which names a study, or only 1994, which does not.
            if fewest <= len(set(labels)) < len(labels):
                return [
                    f"The rows may be dependent: {counted(len(labels), 'row')} have only {len(set(labels))} values of "
                    f"{name!r}. If rows with one value share participants or a design, give cluster={name!r} "
                    f"(--cluster). Otherwise {_ADVICE}."
                ]
    return [
        "The rows look dependent: those with equal covariates agree more closely than their variances allow. If "
        f"several come from one study, name its column with cluster= (--cluster). Otherwise {_ADVICE}."
    ] * _agree_too_well(evidence)


def _agree_too_well(evidence: Evidence) -> bool:
    """Structure cannot make rows with equal covariates differ less than their noise does; a shared error can."""
    from scipy.special import chdtr

    if evidence.variance.min() <= 0 or not 0 < evidence.matrix.shape[1] <= 100:
        return False
    first, group = distinct_rows(evidence.matrix)
    effect, precision = evidence.effect[:, :1], 1 / evidence.variance[:, 0]
    scatter = float(precision @ (effect - mean_by(group, effect, precision, len(first))[group])[:, 0] ** 2)
    freedom, repeated = len(group) - len(first), np.count_nonzero(np.bincount(group) > 1)
    return bool(repeated >= _FEWEST_STUDIES and 1e-9 < scatter < 0.8 * freedom and chdtr(freedom, scatter) < _UNLIKELY)
