"""The fitted sparse linear rule."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ignorance_opt.core.errors import InputError, listing, warn
from ignorance_opt.core.rule import Rule
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.design import Design
from ignorance_opt.covariates.encoding import as_frame
from ignorance_opt.covariates.extrapolation import unseen_levels
from ignorance_opt.evidence.arguments import read_sites
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Halfspace:
    """Predict where normal . x + offset >= 0, with x standardised."""

    design: Design
    normal: Floats
    offset: float

    def height(self, matrix: Floats) -> Floats:
        return self.design.times(matrix, self.normal) + self.offset


@dataclass(frozen=True)
class Sites:
    """Predict at the `predicted` sites; abstain at the `abstained` ones and at any other."""

    column: str
    predicted: tuple[str, ...]
    abstained: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class LinearRule(Rule):
    """A fitted linear rule. Region 0 predicts `intercept` + x @ `coefficients`, and region 1 abstains.

    Attributes
    ----------
    level, slopes : array
        The intercept and coefficients for standardised covariates.
    intercept, coefficients
        The fit in your names and units, for each outcome.
    zero_terms : tuple of int
        The positions among `slopes` of terms that a constraint requires, but whose coefficients are zero.
    """

    design: Design
    level: Floats
    slopes: Floats
    region: Halfspace | Sites
    zero_terms: tuple[int, ...] = ()

    @property
    def support(self) -> Ints:
        used = np.asarray(self.slopes.any(axis=1))
        used[list(self.zero_terms)] = True
        return np.flatnonzero(used)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The terms in use, in the user's names and units, with a column per outcome."""
        import pandas as pd

        names = self.design.names(self.encoding)
        values = (self.slopes / self.design.scale[:, None])[self.support]
        return pd.DataFrame(values, index=[names[j] for j in self.support], columns=list(self.outcomes))

    @property
    def intercept(self) -> Floats:
        """The intercept of each outcome, in the user's units."""
        return self.level - (self.design.mean / self.design.scale) @ self.slopes

    @property
    def region_predicts(self) -> Bools:
        return np.array([True, False])

    def columns_in_use(self) -> set[int]:
        return {self.encoding.features[self.design.terms[j].feature].covariate for j in self.support}

    def features_used(self) -> list[int]:
        used = [self.design.terms[j].feature for j in self.support]
        if isinstance(self.region, Halfspace):
            used += [self.region.design.terms[j].feature for j in np.flatnonzero(self.region.normal)]
        return used

    def encode(self, X: Any, site: Any = None) -> tuple[Floats, Array | None]:
        matrix, _ = super().encode(X)
        if not isinstance(self.region, Sites):
            return matrix, None
        if site is None and isinstance(X, Evidence):
            site = X.site
        elif site is None:
            frame, _ = as_frame(X)
            named = [
                j for j, name in enumerate(frame.columns) if parsing.fold(name) == parsing.fold(self.region.column)
            ]
            site = frame.iloc[:, named[0]] if named else None
        if site is None:
            raise InputError(f"This rule abstains by site: give X a column {self.region.column!r}, or pass site=.")
        read_sites(site, len(matrix))
        return matrix, np.broadcast_to(np.asarray(site, dtype=object), len(matrix))

    def encode_and_warn(self, X: Any, site: Any = None) -> tuple[Floats, Array | None]:
        matrix, sites = super().encode_and_warn(X, site)
        if isinstance(self.region, Sites) and sites is not None and self.region.column not in self.encoding.names:
            unseen = parsing.level_codes(sites, self.region.predicted + self.region.abstained) < 0
            if unseen.any():
                warn(f"{unseen_levels(self.region.column, sites[unseen])}, where the rule abstains.")
        return matrix, sites

    def locate(self, matrix: Floats, site: Array | None = None) -> Ints:
        if isinstance(self.region, Halfspace):
            return (self.region.height(matrix) < 0).astype(np.int64)
        assert site is not None
        labels, predicted = site.tolist(), {parsing.fold(name) for name in self.region.predicted}
        abstains = {name: name is None or parsing.fold(name) not in predicted for name in set(labels)}
        return np.frombuffer(bytes(map(abstains.__getitem__, labels)), dtype=np.uint8).astype(np.int64)

    def predict_encoded(self, matrix: Floats, site: Array | None = None) -> Floats:
        used = Design(tuple(self.design.terms[j] for j in self.support))
        prediction = self.level + used.times(matrix, self.slopes[self.support])
        return np.where(self.locate(matrix, site)[:, None] == 0, prediction, np.nan)

    def equations(self) -> list[str]:
        """State the prediction as text.

        Returns
        -------
        list of str
            One equation per outcome, in your names and units.
        """
        table, names = self.coefficients, np.array(self._with_units(self.design), dtype=object)[self.support].tolist()
        required = np.isin(self.support, self.zero_terms)
        return [
            f"{outcome} = {_linear_text(float(constant), table[outcome].to_numpy(), names, resolution, required)}"
            for outcome, constant, resolution in zip(
                self.outcomes, self.intercept, np.abs(self.slopes).max(axis=0, initial=0.0), strict=True
            )
        ]

    def _with_units(self, design: Design) -> list[str]:
        units = (self.encoding.measure(term.feature).unit for term in design.terms)
        return [
            f"({name}, {unit})" if unit else name for name, unit in zip(design.names(self.encoding), units, strict=True)
        ]

    def conditions(self) -> list[str]:
        region = self.region
        if isinstance(region, Sites):
            named = f"is {listing(region.abstained, 30)} or " if region.abstained else "is "
            return [f"{region.column} is {listing(region.predicted, 30) or '(none)'}", f"{region.column} {named}unseen"]
        if not region.normal.any():
            return ["all types", "no type"] if region.offset >= 0 else ["no type", "all types"]
        normal = region.normal / region.design.scale
        constant = region.offset - float(normal @ region.design.mean)
        side = _linear_text(constant, normal, self._with_units(region.design), 0.01)
        return [f"{side} >= 0", f"{side} < 0"]


def terms_of(rule: Rule | None) -> list[int]:
    """The terms of a search's best rule, if it has one."""
    return rule.support.tolist() if isinstance(rule, LinearRule) else []


def _linear_text(
    constant: float, slopes: Floats, names: Sequence[str], resolution: float, required: Bools | bool = False
) -> str:
    """Enough digits that terms cancelling a large constant still resolve changes of the size `resolution`."""
    digits = min(17, 5 + math.ceil(math.log10(max(1.0, abs(constant) / resolution)))) if resolution else 6
    terms = itertools.compress(zip(slopes, names, strict=True), (slopes != 0) | required)
    return f"{constant:.{digits}g}" + "".join(
        f" {'-' if slope < 0 else '+'} {abs(slope):.{digits}g} * {name}" for slope, name in terms
    )
