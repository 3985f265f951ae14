"""What all rules can do."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ignorance_opt.core.costs import DEFAULT_COST, Cost, cost_per_type
from ignorance_opt.core.errors import InputError, counted, warn
from ignorance_opt.core.loss import loss
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.covariates.extrapolation import extrapolation_notes
from ignorance_opt.evidence.evidence import Evidence, checked_evidence
from ignorance_opt.evidence.provenance import Provenance
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, mean_by

if TYPE_CHECKING:
    from ignorance_opt.core.model_class import ModelClass


@dataclass(frozen=True, eq=False, repr=False)
class Rule(ABC):
    """A fitted rule, which predicts an effect for a row of covariates or abstains on it.

    Attributes
    ----------
    outcomes : tuple of str
        The names of the outcomes that it predicts.
    covariates_used : list of str
        The columns that its predictions or regions depend on.
    """

    model_class: ClassVar[ModelClass[Any, Any]]
    """Set by `register`."""
    fitted_on: ClassVar[Provenance | None] = None
    """The data that chose this rule. It is set on each rule that a solve returns, but is no part of the rule."""
    encoding: Encoding
    outcomes: tuple[str, ...]

    def predict(self, X: Any, site: Any = None) -> Floats:
        """Predict the effect for each row.

        These are the fitted values. For an experiment they are means of matched types, which blur neighbouring regions
        together, the more so with many covariates. `Analysis.predict` gives the participants' own estimates.

        A `DataWarning` names any level that the rule's data did not hold, and any number far outside their range.

        Parameters
        ----------
        X : frame, array or Evidence
            The covariates. A frame is matched by column name, an array by position.
        site : array or None
            Each row's site. Only a rule that abstains by site needs it, and only if `X` has no site column.

        Returns
        -------
        array
            Of shape (n,) for one outcome and (n, Q) for several, with NaN where the rule abstains.
        """
        prediction = self.predict_encoded(*self.encode_and_warn(X, site))
        return prediction[:, 0] if len(self.outcomes) == 1 else prediction

    def abstains(self, X: Any, site: Any = None) -> Bools:
        """Say on which rows the rule abstains.

        Parameters
        ----------
        X, site
            As for `predict`.

        Returns
        -------
        array of bool
            True where the rule makes no prediction.
        """
        return self.groups(X, site) < 0

    def groups(self, X: Any, site: Any = None) -> Ints:
        """Say which group each row falls in.

        Parameters
        ----------
        X, site
            As for `predict`.

        Returns
        -------
        array of int
            The groups as the summary numbers them, from 0; and -1 where the rule abstains.
        """
        return self.groups_encoded(*self.encode(X, site))

    def loss(self, evidence: Evidence, cost: Cost = DEFAULT_COST) -> float:
        """Judge the rule on any evidence with the same covariates and outcomes.

        Parameters
        ----------
        evidence : Evidence
            What to judge it on. Evidence that it was not fitted on gives an unbiased figure.
        cost : float, array or FollowUp
            The cost of abstaining.

        Returns
        -------
        float
            The weighted mean of squared error less variance where it predicts, and of the cost where it abstains.
        """
        costs = cost_per_type(cost, checked_evidence(evidence).variance)
        return loss(self.predict_evidence(evidence), evidence.effect, evidence.variance, evidence.weight, costs)

    def predict_evidence(self, evidence: Evidence) -> Floats:
        """(n, Q) predictions in the order of the evidence's outcomes."""
        return self.predict_encoded(*self.encode(evidence))[:, self.outcome_order(evidence)]

    def outcome_order(self, evidence: Evidence) -> list[int]:
        """Which of the rule's outcomes each of the evidence's is: by name if the names agree, else by position."""
        if len(evidence.outcomes) != len(self.outcomes):
            raise InputError(
                f"The rule predicts {counted(len(self.outcomes), 'outcome')} but the evidence has "
                f"{len(evidence.outcomes)}."
            )
        if set(evidence.outcomes) == set(self.outcomes):
            return [self.outcomes.index(name) for name in evidence.outcomes]
        return list(range(len(self.outcomes)))

    def encode(self, X: Any, site: Any = None) -> tuple[Floats, Array | None]:
        """The feature matrix of `X` and, if the rule needs them, its site labels."""
        if isinstance(X, Evidence):
            return X.matrix if X.encoding == self.encoding else self.encoding.apply(X.X), None
        return self.encoding.apply(X), None

    def encode_and_warn(self, X: Any, site: Any = None) -> tuple[Floats, Array | None]:
        """As `encode`, for a user's new rows: it warns of those that are unlike the rule's data."""
        matrix, sites = self.encode(X, site)
        for note in extrapolation_notes(self.encoding, X.X if isinstance(X, Evidence) else X, matrix):
            warn(note)
        return matrix, sites

    @abstractmethod
    def predict_encoded(self, matrix: Floats, site: Array | None = None) -> Floats:
        """(n, Q) predictions from features."""

    @abstractmethod
    def locate(self, matrix: Floats, site: Array | None = None) -> Ints:
        """Each row's region: its leaf, cell, interval or side."""

    @property
    @abstractmethod
    def region_predicts(self) -> Bools:
        """Whether each region predicts."""

    @abstractmethod
    def conditions(self) -> list[str]:
        """Describe each region: each leaf, cell, interval or side.

        Returns
        -------
        list of str
            One condition per region, in your names and units.
        """

    @property
    def covariates_used(self) -> list[str]:
        """The names of the columns that the rule's predictions or regions depend on."""
        used = {self.encoding.features[feature].covariate for feature in self.features_used()}
        return [self.encoding.names[position] for position in sorted(used)]

    def columns_in_use(self) -> set[int]:
        """The positions of the covariates that a constraint on columns counts."""
        return {self.encoding.features[feature].covariate for feature in self.features_used()}

    def features_used(self) -> Iterable[int]:
        return range(len(self.encoding.features)) if len(self.region_predicts) > 1 else ()

    @property
    def region_groups(self) -> Ints:
        """Each region's group number, -1 if it abstains."""
        return np.where(self.region_predicts, np.cumsum(self.region_predicts) - 1, -1)

    def groups_encoded(self, matrix: Floats, site: Array | None = None) -> Ints:
        return self.region_groups[self.locate(matrix, site)]

    def remember(self, provenance: Provenance) -> None:
        object.__setattr__(self, "fitted_on", provenance)

    def __repr__(self) -> str:
        predicts = self.region_predicts
        return f"<{type(self).__name__}: predicts in {predicts.sum()} of {counted(len(predicts), 'region')}>"

    def __str__(self) -> str:
        return self.model_class.presentation_part.text(self, ())


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseRule(Rule):
    """A rule with one row of `effects` per region, NaN where the region abstains."""

    effects: Floats

    @property
    def region_predicts(self) -> Bools:
        return ~np.isnan(self.effects[:, 0])

    def predict_encoded(self, matrix: Floats, site: Array | None = None) -> Floats:
        return self.effects[self.locate(matrix)]

    def refitted(self, matrix: Floats, effect: Floats, weight: Floats) -> Self:
        """The same regions, each that predicts with its weighted mean effect. One without types abstains."""
        means = mean_by(self.locate(matrix), effect, weight, len(self.effects))
        return dataclasses.replace(self, effects=np.where(self.region_predicts[:, None], means, np.nan))


def blank_effects(predicts: Any, outcomes: int) -> Floats:
    """Effects that only mark which regions predict, for `refitted` to fill in."""
    return np.where(np.asarray(predicts, dtype=bool)[:, None], np.zeros(outcomes), np.nan)


def lone_effects(mean: Floats, predicts: bool) -> Floats:
    """The effects of a rule with one region."""
    return np.where(predicts, mean, np.nan)[None]
