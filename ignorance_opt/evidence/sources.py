"""The ways to make `Evidence` from a table. They only pass their arguments on to `data`, which does the reading."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ignorance_opt.core.errors import Seed, integer_seed
from ignorance_opt.evidence.arguments import Column, Columns, Orders, Source

if TYPE_CHECKING:
    from ignorance_opt.evidence.evidence import Evidence


class Sources:
    """The class methods of `Evidence`."""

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
        cluster: Column | None = None,
        low: Columns | None = None,
        high: Columns | None = None,
        level: float = 0.95,
        ratio: bool = False,
    ) -> Evidence:
        """Read evidence from a frame or file with one row per type or study.

        Parameters
        ----------
        source : frame or path
            A pandas, polars or Arrow frame, or a CSV, TSV, Stata, SPSS, SAS, R, Excel or Parquet file.
        effect : column or list of columns
            The effect estimates, with a column per outcome. Columns go by name or position.
        variance : column or list of columns
            Their variances. Give this, `se`, or `low` and `high`.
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
            The encoding of the file's text, such as "cp1251", where the file does not record it correctly.
        decimal : {".", ","} or None
            The decimal mark, where the file is ambiguous.
        sheet : str, int or None
            The sheet of a workbook, or the object of an R file, if it has several tables.
        weighting : {"equal", "fixed", "random", "reml"}
            How rows count if there is no `weight`: equally; by inverse variance, as in a fixed-effect meta-analysis;
            or with the variance between studies added, as in a random-effects one. That variance is DerSimonian and
            Laird's for "random", and from restricted maximum likelihood for "reml".
        standardize : bool
            Whether to divide each outcome by the standard deviation of its effects over the rows.
        infinite : {"raise", "drop"}
            What an infinite effect, variance or weight does.
        ordered : list of columns, or mapping
            Categories that have an order. A mapping lists each column's levels from lowest to highest. A bare column
            takes the order of its value labels in a Stata or SPSS file.
        dayfirst : bool or None
            Whether 01/02/2024 is the first of February, where a column of dates leaves that open.
        cluster : column or None
            The study that each row comes from, if some report several effects. A study's rows then share its weight,
            and folds, tests and standard errors treat studies, not rows, as independent.
        low, high : column or list of columns
            The ends of each effect's confidence interval.
        level : float
            The level of those intervals.
        ratio : bool
            Whether the effects and intervals are ratios, such as risk ratios. Their logarithms are fitted, and reports
            show ratios. A `variance` or `se` must be that of the logarithm.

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
        from ignorance_opt.data.estimates import Studies, from_table
        from ignorance_opt.data.printed import Printed
        from ignorance_opt.data.readers import read_table
        from ignorance_opt.data.rows import UsableRows

        rows = UsableRows(
            read_table(source, encoding, decimal, sheet), missing, categorical, ordered, dayfirst, infinite
        )
        printed = Printed(effect, variance, se, low, high, level, ratio)
        return from_table(rows, printed, Studies(covariates, site, cluster, weight, weighting), standardize)

    @classmethod
    def from_arms(
        cls,
        source: Source,
        measure: str,
        covariates: Columns | None = None,
        *,
        size: Columns,
        events: Columns | None = None,
        mean: Columns | None = None,
        sd: Columns | None = None,
        site: Column | None = None,
        cluster: Column | None = None,
        weighting: str = "random",
        missing: str = "fill",
        categorical: Columns = (),
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
        ordered: Orders = (),
        dayfirst: bool | None = None,
    ) -> Evidence:
        """Read a table with one row per study that describes its two arms, and work out each study's effect.

        Each of `size`, `events`, `mean` and `sd` is a pair of columns: the treated arm's, and then the control arm's.

        Parameters
        ----------
        source : frame or path
            As for `from_table`.
        measure : {"risk ratio", "odds ratio", "risk difference", "mean difference", "Hedges' g"}
            Or "RR", "OR", "RD", "MD" or "SMD". Ratios are fitted as logarithms, and reports show ratios.
        covariates : list of columns
            What a rule may use.
        size : pair of columns
            The numbers of participants.
        events : pair of columns
            For the first three measures, how many had the outcome. A warning says what was done about zero cells.
        mean, sd : pair of columns
            For the other two, the outcome's means and standard deviations.
        weighting : {"equal", "fixed", "random", "reml"}
            As for `from_table`, but by default those of a random-effects meta-analysis.
        site, cluster, missing, categorical, encoding, decimal, sheet, ordered, dayfirst
            As for `from_table`.

        Returns
        -------
        Evidence
            One type per study that was kept.

        Examples
        --------
        >>> import ignorance_opt as ig
        >>> table = {"dose": [1, 2], "ill": [10, 5], "n": [100, 100], "ill0": [20, 20], "n0": [100, 100]}
        >>> evidence = ig.Evidence.from_arms(table, "risk ratio", ["dose"], events=["ill", "ill0"], size=["n", "n0"])
        >>> evidence.effect.round(2).ravel().tolist()
        [-0.69, -1.39]
        """
        from ignorance_opt.data.arms import Arms
        from ignorance_opt.data.estimates import Studies, from_table
        from ignorance_opt.data.readers import read_table
        from ignorance_opt.data.rows import UsableRows

        rows = UsableRows(read_table(source, encoding, decimal, sheet), missing, categorical, ordered, dayfirst)
        arms = Arms(measure, {"events": events, "mean": mean, "sd": sd, "size": size})
        return from_table(rows, arms, Studies(covariates, site, cluster, None, weighting))

    @classmethod
    def from_experiment(
        cls,
        source: Source,
        outcome: Columns,
        treatment: Column,
        covariates: Columns | None = None,
        site: Column | None = None,
        propensity: float | str | Sequence[float | str] | None = None,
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
            Who was assigned to treatment. Effects are those of this assignment, whether or not people complied.
        covariates : list of columns
            What a rule may use, measured before treatment.
        site : column or None
            Each participant's site. Matching stays within sites.
        propensity : float, column, list of those, or None
            The chance of being treated; with several treated arms, that of each. By default it is the observed share
            in each stratum, or else at each site. One that the data contradict is refused.
        treated : value, list of values or None
            The value of `treatment` that marks the treated, unless that is 1, true, yes or "treatment". With a list,
            each arm's effect against the control is an outcome, and one rule serves them all.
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
        from ignorance_opt.data.experiments import AssignmentArguments, Sample, from_experiment
        from ignorance_opt.data.readers import read_table
        from ignorance_opt.data.rows import UsableRows

        rows = UsableRows(read_table(source, encoding, decimal, sheet), missing, categorical, ordered, dayfirst)
        sample = Sample(covariates, site, cluster, weight, match_on, group_size, integer_seed(seed))
        return from_experiment(
            rows,
            outcome,
            AssignmentArguments(treatment, treated, control, propensity, strata),
            sample,
            adjust,
            standardize,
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
        from ignorance_opt.data.rows import UsableRows

        rows = UsableRows(read_table(source, encoding, decimal, sheet), missing, categorical, ordered, dayfirst)
        return from_scores(
            rows, score, Sample(covariates, site, cluster, weight, match_on, group_size, integer_seed(seed))
        )
