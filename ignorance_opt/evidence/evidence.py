"""Effect estimates for many types."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ignorance_opt.core.errors import InputError, counted, warn
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.encoding import Encoding, as_frame, by_index, learn_encoding, tidy_covariates
from ignorance_opt.covariates.frames import from_any_library
from ignorance_opt.evidence.arguments import outcome_names, read_clusters, read_matrix, read_sites
from ignorance_opt.evidence.participants import Matching, Participants
from ignorance_opt.evidence.provenance import Provenance, provenance_of
from ignorance_opt.evidence.sources import Sources
from ignorance_opt.util.arrays import Array, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd


class Evidence(Sources):
    """Noisy treatment-effect estimates, with one row for each type of person or site.

    Parameters
    ----------
    X : frame or array
        The covariates, as numbers or text.
    effect : array of shape (n,) or (n, Q)
        Each type's estimated effect on each of Q outcomes.
    variance : array of the same shape
        The sampling variance of each estimate.
    weight : array of shape (n,) or None
        How much each type counts. Weights are equal by default, and are scaled to sum to 1.
    site : array of shape (n,) or None
        Each type's site. Put it in `X` as well if a rule may use it.
    cluster : array of shape (n,) or None
        A label that rows share if their errors are not independent, such as the study that they come from.

    Attributes
    ----------
    X, effect, variance, weight, site, outcomes
        The arguments as they were read. Effects and variances have shape (n, Q).
    size : array
        The weights as given; for an experiment, each type's number of participants.
    type_of_row : array or None
        The type of each row of the source, or -1 if the row was dropped.
    notes : tuple of str
        Everything that was dropped, filled or assumed.
    match_quality : frame
        For an experiment, the share of each covariate's variance within sites that the types capture.
    """

    X: Any
    effect: Floats
    variance: Floats
    weight: Floats
    size: Floats
    """The weights as given. For an experiment, each type's number of units."""
    site: Array | None
    site_name: str
    study_sites: tuple[str, ...] = ()
    """If this is a part of some evidence: all the sites of the whole, which a constraint may name."""
    outcomes: tuple[str, ...]
    notes: tuple[str, ...]
    """Everything that was dropped, filled or assumed on the way here."""
    type_of_row: Ints | None = None
    """For evidence from a table or an experiment, the type of each input row, -1 if it was dropped."""
    encoding: Encoding
    matrix: Floats
    participants: Participants | None = None
    matching: Matching | None = None
    provenance: Provenance
    """Of the participants if there are any, and else of the types."""
    between: Floats | float = 0.0
    """Under random-effects weights, the variance between studies, which standard errors add to each row's own."""
    weighting: str | None = None
    effect_unit: str | None = None
    """What effects are measured in, if not the outcome's own units."""
    cluster: Ints | None = None
    """For a table, each row's cluster. An experiment's are its participants'."""
    labels: Array | None = None
    """For a table, the name of each row's cluster; without clusters, the row's own name if the source has one."""
    scales: dict[str | None, Floats] | None = None
    """If effects were standardised, what each outcome was divided by: at each site, or under None at all of them."""
    ratio: str | None = None
    """If the effects are logarithms of ratios, what reports call those ratios."""

    def __init__(
        self, X: Any, effect: Any, variance: Any, weight: Any = None, site: Any = None, cluster: Any = None
    ) -> None:
        (frame, named), effect, variance, site = as_frame(X), *map(from_any_library, (effect, variance, site))
        if not len(frame):
            raise InputError("The evidence has no rows.")
        where = by_index(frame)
        self.effect = read_matrix("effect", effect, len(frame), where)
        self.variance = read_matrix("variance", variance, len(frame), where)
        if self.variance.shape != self.effect.shape:
            raise InputError(
                f"effect has {counted(self.effect.shape[1], 'outcome')} but variance has {self.variance.shape[1]}."
            )
        parsing.reject(self.variance < 0, "variance is negative", where)
        size = np.ones((len(frame), 1)) if weight is None else read_matrix("weight", weight, len(frame), where)
        if size.shape[1] != 1:
            raise InputError(f"weight must hold one number per type, not {size.shape[1]}.")
        parsing.reject(size < 0, "weight is negative", where)
        self.weigh(size[:, 0])
        self.outcomes = outcome_names(effect, self.effect.shape[1])
        self.site_name = str(getattr(site, "name", None) or "site")
        self.site = None if site is None else read_sites(site, len(frame))
        if self.site is not None:
            parsing.reject(np.equal(self.site, np.array(None)), "site is missing", where)
        if cluster is not None:
            self.cluster, self.labels = read_clusters(from_any_library(cluster), len(frame), where)
        elif frame.index.inferred_type == "string" and frame.index.is_unique:
            self.labels = frame.index.to_numpy(dtype=object)
        site_columns = [j for j, name in enumerate(frame.columns) if site is not None and name == self.site_name]
        remarks: list[str] = []
        tidy = tidy_covariates(frame, where, remarks, site_columns)
        self.encoding, notes = learn_encoding(tidy, named)
        self.matrix = self.encoding.apply(tidy)
        numeric = all(covariate.levels is None and covariate.kind == "number" for covariate in self.encoding.covariates)
        self.X = tidy if named else tidy.to_numpy(dtype=float if numeric else object)
        self.provenance = provenance_of(
            np.hstack([self.effect, self.variance, self.matrix]), tidy.iloc[:, :0], None, self.cluster
        )
        self.notes = ()
        self.note(remarks + notes)

    def weigh(self, size: Floats, mass: Floats | None = None) -> None:
        """The weights follow `mass` if that is given, and else the sizes."""
        mass = size if mass is None else mass
        if not mass.any():
            raise InputError("Every weight is zero; at least one must be positive.")
        self.size, self.weight = size, mass / mass.sum()

    @property
    def match_quality(self) -> pd.DataFrame:
        """For each covariate of an experiment, the share of its variance within sites that the types capture."""
        from ignorance_opt.data.to_types import match_quality

        if self.participants is None:
            raise InputError("Only evidence from participants is matched.")
        return match_quality(self)

    def recorded(self) -> dict[str, str]:
        """What a result must say about how the effects were weighted and scaled."""
        facts = {"weighting": self.weighting, "effect_unit": self.effect_unit, "ratio": self.ratio}
        return {name: value for name, value in facts.items() if value}

    def all_sites(self) -> tuple[str, ...]:
        return self.study_sites or (() if self.site is None else tuple(map(str, parsing.levels_of(self.site))))

    def types_only(self) -> Evidence:
        """Without the participants, for fits whose regions need no estimates."""
        bare = copy.copy(self)
        bare.participants = bare.type_of_row = None
        return bare

    def note(self, notes: Iterable[str], aloud: bool = True) -> None:
        """Record what the user should know about these data, and warn of it."""
        for note in notes:
            self.notes += (note,)
            if aloud:
                warn(note)

    def subset(self, rows: Any) -> Evidence:
        """Take some of the types, keeping the encoding of the covariates.

        Parameters
        ----------
        rows : array of int or bool
            Their positions, or a mask over the types.

        Returns
        -------
        Evidence
            Those types, with their weights scaled to sum to 1 again.
        """
        try:
            positions = np.arange(len(self))[np.asarray(rows)]
        except IndexError as error:
            raise InputError(f"rows must be positions or a mask over the {len(self)} types ({error}).") from error
        if not len(positions):
            raise InputError("The evidence has no rows.")
        part = copy.copy(self)
        part.X = self.X.iloc[positions].reset_index(drop=True) if self.encoding.named else self.X[positions]
        part.effect, part.variance = self.effect[positions], self.variance[positions]
        part.matrix = self.matrix[positions]
        part.site = None if self.site is None else self.site[positions]
        part.labels = None if self.labels is None else self.labels[positions]
        part.study_sites = self.all_sites()
        part.type_of_row, part.cluster = None, None if self.cluster is None else self.cluster[positions]
        part.weigh(self.size[positions], self.weight[positions])
        if self.participants is None:
            part.encoding = self.encoding.narrowed(part.matrix)
            part.provenance = self.provenance.take(positions)
            return part
        chosen = np.isin(self.participants.type, positions)
        part.encoding = self.encoding.narrowed(self.participants.matrix[chosen])
        part.provenance = self.provenance.take(chosen)
        repeated = len(np.unique(positions)) < len(positions)
        part.participants = None if repeated else self.participants.of_types(positions, len(self))
        return part

    def __len__(self) -> int:
        return len(self.effect)

    def __repr__(self) -> str:
        sites = "" if self.site is None else f", {counted(len(set(self.site)), 'site')}"
        covariates, outcomes = counted(len(self.encoding.names), "covariate"), counted(len(self.outcomes), "outcome")
        return f"<Evidence: {counted(len(self), 'type')}, {covariates}, {outcomes}{sites}>"


def checked_evidence(evidence: object, name: str = "evidence") -> Evidence:
    """`evidence`, if that is what it is."""
    if not isinstance(evidence, Evidence):
        raise InputError(f"{name} must be an Evidence, not {type(evidence).__name__}. See Evidence.from_table.")
    return evidence
