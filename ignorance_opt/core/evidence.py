"""Effect estimates for many types."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ignorance_opt.core import cells
from ignorance_opt.core.arrays import Array, Floats, Ints
from ignorance_opt.core.encoding import Encoding, as_frame, by_index, learn_encoding, tidy_covariates
from ignorance_opt.core.errors import InputError, Seed, counted, warn, whole_seed
from ignorance_opt.core.frames import from_any_library
from ignorance_opt.core.participants import Matching, Participants
from ignorance_opt.core.provenance import Provenance, provenance_of

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "pd.DataFrame | str | os.PathLike[str]"
Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column]
Orders: TypeAlias = Columns | Mapping[Column, Sequence[Any] | None]


class Evidence:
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
    """

    X: Any
    effect: Floats
    variance: Floats
    weight: Floats
    size: Floats
    """The weights as given. For an experiment, each type's number of units."""
    site: Array | None
    site_name: str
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

    def __init__(self, X: Any, effect: Any, variance: Any, weight: Any = None, site: Any = None) -> None:
        (frame, named), effect, variance, site = as_frame(X), *map(from_any_library, (effect, variance, site))
        if not len(frame):
            raise InputError("The evidence has no rows.")
        where = by_index(frame)
        self.effect = _read_matrix("effect", effect, len(frame), where)
        self.variance = _read_matrix("variance", variance, len(frame), where)
        if self.variance.shape != self.effect.shape:
            raise InputError(
                f"effect has {counted(self.effect.shape[1], 'outcome')} but variance has {self.variance.shape[1]}."
            )
        cells.reject(self.variance < 0, "variance is negative", where)
        size = np.ones((len(frame), 1)) if weight is None else _read_matrix("weight", weight, len(frame), where)
        if size.shape[1] != 1:
            raise InputError(f"weight must hold one number per type, not {size.shape[1]}.")
        cells.reject(size < 0, "weight is negative", where)
        self.weigh(size[:, 0])
        self.outcomes = _outcome_names(effect, self.effect.shape[1])
        self.site_name = str(getattr(site, "name", None) or "site")
        self.site = None if site is None else read_sites(site, len(frame))
        if self.site is not None:
            cells.reject(np.equal(self.site, np.array(None)), "site is missing", where)
        site_columns = [j for j, name in enumerate(frame.columns) if site is not None and name == self.site_name]
        remarks: list[str] = []
        tidy = tidy_covariates(frame, where, remarks, site_columns)
        self.encoding, notes = learn_encoding(tidy, named)
        self.matrix = self.encoding.apply(tidy)
        numeric = all(covariate.levels is None and covariate.kind == "number" for covariate in self.encoding.covariates)
        self.X = tidy if named else tidy.to_numpy(dtype=float if numeric else object)
        self.provenance = provenance_of(np.hstack([self.effect, self.variance, self.matrix]), tidy.iloc[:, :0])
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
        facts = {"weighting": self.weighting, "effect_unit": self.effect_unit}
        return {name: value for name, value in facts.items() if value}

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

    @classmethod
    def from_table(
        cls,
        source: Source,
        effect: Columns,
        variance: Columns | None = None,
        covariates: Columns | None = None,
        weight: Column | None = None,
        site: Column | None = None,
        *,
        se: Columns | None = None,
        missing: str = "fill",
        categorical: Columns = (),
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
        weighting: str = "equal",
        standardize: bool = False,
        infinite: str = "raise",
        ordered: Orders = (),
        dayfirst: bool | None = None,
    ) -> Evidence:
        """Read evidence from a frame or file with one row per type or study.

        Parameters
        ----------
        source : frame or path
            A pandas, polars or Arrow frame, or a CSV, TSV, Stata, SPSS, SAS, R, Excel or Parquet file.
        effect : column or list of columns
            The effect estimates, with a column per outcome. Columns go by name or position.
        variance : column or list of columns
            Their variances. Give either this or `se`.
        covariates : list of columns
            What a rule may use. With none, the site is used.
        weight : column or None
            How much each row counts.
        site : column or None
            Each row's site.
        se : column or list of columns
            The standard errors of the estimates.
        missing : {"fill", "drop", "raise"}
            What a missing covariate does.
        categorical : list of columns
            Columns of numbers that are codes for categories.
        encoding : str or None
            The encoding of a text file, where it is not told correctly.
        decimal : {".", ","} or None
            The decimal mark, where the file is ambiguous.
        sheet : str, int or None
            The sheet of a workbook, or the object of an R file, if it has several tables.
        weighting : {"equal", "fixed", "random"}
            How rows count if there is no `weight`: equally; by inverse variance, as in a fixed-effect meta-analysis;
            or with the DerSimonian-Laird variance between studies added, as in a random-effects one.
        standardize : bool
            Whether to divide each outcome by the standard deviation of its effects over the rows.
        infinite : {"raise", "drop"}
            What an infinite effect, variance or weight does.
        ordered : list of columns, or mapping
            Categories that have an order. A mapping lists each column's levels from lowest to highest. A bare column
            takes the order of its value labels in a Stata or SPSS file.
        dayfirst : bool or None
            Whether 01/02/2024 is the first of February, where a column of dates leaves that open.

        Returns
        -------
        Evidence
            One type per row that was kept.

        Examples
        --------
        >>> import ignorance_opt as ig
        >>> table = {"age": [20, 40, 60], "estimate": [0.1, 0.3, 0.2], "error": [0.1, 0.1, 0.2]}
        >>> ig.Evidence.from_table(table, effect="estimate", se="error", covariates=["age"])
        <Evidence: 3 types, 1 covariate, 1 outcome>
        """
        from ignorance_opt.data.readers import read_table
        from ignorance_opt.data.rows import Rows
        from ignorance_opt.data.tables import from_table

        rows = Rows(read_table(source, encoding, decimal, sheet), missing, categorical, ordered, dayfirst, infinite)
        return from_table(rows, effect, variance, se, covariates, weight, site, weighting, standardize)

    @classmethod
    def from_experiment(
        cls,
        source: Source,
        outcome: Columns,
        treatment: Column,
        covariates: Columns | None = None,
        site: Column | None = None,
        propensity: float | str | None = None,
        treated: object = None,
        group_size: int = 10,
        standardize: bool = False,
        seed: Seed = 0,
        *,
        missing: str = "fill",
        categorical: Columns = (),
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
        cluster: Column | None = None,
        strata: Columns | None = None,
        weight: Column | None = None,
        control: object = None,
        adjust: Columns | None = None,
        match_on: Columns | None = None,
        ordered: Orders = (),
        dayfirst: bool | None = None,
    ) -> Evidence:
        """Read a trial with one row per participant, and match similar participants into types.

        Parameters
        ----------
        source : frame or path
            As for `from_table`.
        outcome : column or list of columns
            What was measured after treatment.
        treatment : column
            Who was treated.
        covariates : list of columns
            What a rule may use, measured before treatment.
        site : column or None
            Each participant's site. Matching stays within sites.
        propensity : float, column or None
            The chance of being treated. By default it is the treated share of each stratum, or else of each site.
        treated : value or None
            The value of `treatment` that marks the treated, unless that is 1, true, yes or "treatment".
        group_size : int
            About how many participants form one type.
        standardize : bool
            Whether to express effects in standard deviations of the control group's outcomes.
        seed : int
            Seeds the matching.
        cluster : column or None
            The unit that was randomised or sampled as a whole, such as the village. Variances, standard errors and
            splits then treat clusters, not participants, as independent. A name is one cluster at all sites.
        strata : column, list of columns or None
            The blocks within which treatment was randomised.
        weight : column or None
            Sampling weights.
        control : value, list of values or None
            In a trial with several arms, what marks the controls. The other arms are dropped.
        adjust : list of columns or None
            Baseline measurements, whose cross-fitted prediction is taken off the outcome to lower its noise.
        match_on : list of columns or None
            The covariates on which participants are matched; by default all.
        missing, categorical, encoding, decimal, sheet, ordered, dayfirst
            As for `from_table`.

        Returns
        -------
        Evidence
            One type per matched group, weighted by its number of participants.

        Examples
        --------
        >>> import ignorance_opt as ig
        >>> rows = {"age": [20, 60] * 20, "d": [0, 0, 1, 1] * 10, "y": [0, 0, 1, 3] * 10}
        >>> ig.Evidence.from_experiment(rows, outcome="y", treatment="d", covariates=["age"]).effect.ravel()
        array([1., 3.])
        """
        from ignorance_opt.data.experiments import Assignment, Sample, from_experiment
        from ignorance_opt.data.readers import read_table
        from ignorance_opt.data.rows import Rows

        rows = Rows(read_table(source, encoding, decimal, sheet), missing, categorical, ordered, dayfirst)
        sample = Sample(covariates, site, cluster, weight, match_on, group_size, whole_seed(seed))
        return from_experiment(
            rows, outcome, Assignment(treatment, treated, control, propensity, strata), sample, adjust, standardize
        )

    @classmethod
    def from_scores(
        cls,
        source: Source,
        score: Columns,
        covariates: Columns | None = None,
        site: Column | None = None,
        cluster: Column | None = None,
        weight: Column | None = None,
        group_size: int = 10,
        seed: Seed = 0,
        *,
        match_on: Columns | None = None,
        missing: str = "fill",
        categorical: Columns = (),
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
        ordered: Orders = (),
        dayfirst: bool | None = None,
    ) -> Evidence:
        """Read doubly robust scores with one row per participant, and match similar participants into types.

        Parameters
        ----------
        source : frame or path
            As for `from_table`.
        score : column or list of columns
            Each participant's unbiased score for the effect, as from grf's `get_scores`, DoubleML or EconML. Fitted
            effects will not do: they have had their noise smoothed away.
        covariates, site, cluster, weight, group_size, seed, match_on
            As for `from_experiment`.
        missing, categorical, encoding, decimal, sheet, ordered, dayfirst
            As for `from_table`.

        Returns
        -------
        Evidence
            One type per matched group.

        Examples
        --------
        >>> import ignorance_opt as ig
        >>> ig.Evidence.from_scores({"age": [20, 60] * 10, "psi": [0, 2, 2, 4] * 5}, "psi", ["age"]).effect.ravel()
        array([1., 3.])
        """
        from ignorance_opt.data.experiments import Sample, from_scores
        from ignorance_opt.data.readers import read_table
        from ignorance_opt.data.rows import Rows

        rows = Rows(read_table(source, encoding, decimal, sheet), missing, categorical, ordered, dayfirst)
        return from_scores(
            rows, score, Sample(covariates, site, cluster, weight, match_on, group_size, whole_seed(seed))
        )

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
        part.type_of_row = None
        part.weigh(self.size[positions], self.weight[positions])
        if self.participants is None:
            part.provenance = self.provenance.take(positions)
            return part
        part.provenance = self.provenance.take(np.isin(self.participants.type, positions))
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


def read_sites(site: Any, rows: int) -> Array:
    """One label per row. A single label stands for all rows."""
    values = [site] * rows if np.ndim(site) == 0 else site
    if np.shape(values) != (rows,):
        raise InputError(f"site has length {len(values)} but X has {counted(rows, 'row')}.")
    return cells.read_labels(values)


def _read_matrix(name: str, values: Any, rows: int, where: cells.Where) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must have the same number of outcomes in every row.") from error
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise InputError(f"{name} must have shape (n,) or (n, Q), not {array.shape}.")
    if len(array) != rows:
        raise InputError(f"{name} has length {len(array)} but X has {counted(rows, 'row')}.")
    matrix = np.column_stack([cells.read_numbers(column, name, where) for column in array.reshape(rows, -1).T])
    cells.reject(np.isnan(matrix), f"{name} is missing (NaN)", where)
    cells.reject(np.abs(matrix) > 1e150, f"{name} is too large to square", where)
    return matrix


def _outcome_names(effect: Any, outcomes: int) -> tuple[str, ...]:
    given = list(getattr(effect, "columns", [getattr(effect, "name", None)]))
    if len(set(given)) == outcomes and all(isinstance(name, str) for name in given):
        return tuple(given)
    return ("effect",) if outcomes == 1 else tuple(f"effect{q}" for q in range(outcomes))
