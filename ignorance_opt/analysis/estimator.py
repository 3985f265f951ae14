"""The library as a scikit-learn estimator."""

from __future__ import annotations

import math
import warnings
from typing import Any, Self

import numpy as np

from ignorance_opt.analysis.constrained import without_unused_levels
from ignorance_opt.core.costs import DEFAULT_COST, Cost, FollowUp, cost_per_type
from ignorance_opt.core.errors import DataWarning, InputError, Seed, integer_seed
from ignorance_opt.core.loss import loss
from ignorance_opt.core.problem import Problem, make_problem
from ignorance_opt.covariates.frames import from_any_library
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.solve import solve
from ignorance_opt.tree.problem import Tree
from ignorance_opt.util.arrays import Bools, Floats

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise InputError(
        "AbstainingRegressor needs scikit-learn 1.6 or later: run `pip install -U scikit-learn`, or install the "
        "[sklearn] extra of ignorance-opt."
    ) from error


class AbstainingRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn regressor whose targets are noisy effect estimates, and which may abstain.

    Under metadata routing, `fit` and `score` ask for `variance` by default. A grid search reaches the problem's own
    arguments as `problem__depth`, `problem__constraints` and the like.

    Parameters
    ----------
    problem : Tree, GMeans, Intervals, SparseLinear or None
        The class of rules; by default `Tree()`.
    cost : float, FollowUp or None
        The cost of abstaining; by default `FollowUp(1)`. With no variances a `FollowUp` would be free, so it then
        forbids abstaining.
    solver, time_limit, gap, threads
        As for `solve`.
    random_state : int, RandomState, Generator or None
        The seed of the solve. None stands for 0.

    Attributes
    ----------
    result_ : Result
        The fitted rule with its proof.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> model = ig.AbstainingRegressor(ig.Tree(1, min_size=2), cost=0.5)
    >>> model.fit([[1], [2], [3], [4]], [1, 1, 9, -9], variance=[0.1] * 4).predict([[1], [4]])
    array([ 1., nan])
    """

    __metadata_request__fit = {"variance": True}  # noqa: RUF012
    __metadata_request__score = {"variance": True}  # noqa: RUF012

    def __init__(
        self,
        problem: Problem | None = None,
        cost: Cost | None = None,
        solver: str = "auto",
        time_limit: float = 60.0,
        gap: float = 1e-4,
        threads: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.problem, self.cost, self.solver, self.time_limit = problem, cost, solver, time_limit
        self.gap, self.threads, self.random_state = gap, threads, random_state

    def set_params(self, **params: Any) -> Self:
        """Problems are immutable, so `problem__depth=2` makes a new one."""
        inner = {
            name.removeprefix("problem__"): params.pop(name) for name in list(params) if name.startswith("problem__")
        }
        super().set_params(**params)
        if inner:
            problem = self.problem or Tree()
            self.problem = make_problem(problem.model_class.name, {**vars(problem), **inner})
        return self

    def fit(self, X: Any, y: Any, variance: Any = None, sample_weight: Any = None) -> Self:
        """Find the best rule.

        Parameters
        ----------
        X : frame or array
            The covariates. A frame may hold categories, dates and missing cells.
        y : array of shape (n,) or (n, Q)
            The effect estimates.
        variance : array like `y`, or None
            Their sampling variances; by default zero.
        sample_weight : array or None
            How much each row counts.

        Returns
        -------
        AbstainingRegressor
            This estimator.
        """
        evidence = self._evidence(X, y, variance, sample_weight, reset=True)
        cost = DEFAULT_COST if self.cost is None else self.cost
        self.cost_ = math.inf if variance is None and isinstance(cost, FollowUp) else cost
        self.one_column_ = np.ndim(np.asarray(y)) == 1
        settings: dict[str, Any] = {name: getattr(self, name) for name in ("solver", "time_limit", "gap", "threads")}
        seed = 0 if self.random_state is None else integer_seed(self.random_state, "random_state")
        problem = without_unused_levels(self.problem or Tree(), from_any_library(X))
        self.result_ = solve(problem, evidence, self.cost_, seed=seed, **settings)
        if self.result_.rule is None:
            raise InputError(f"No rule was found for n_samples={len(evidence)}. {self.result_.message}")
        return self

    def predict(self, X: Any) -> Floats:
        """Predict each row's effect.

        Parameters
        ----------
        X : frame or array
            The covariates.

        Returns
        -------
        array
            Shaped as `y` was, with NaN where the rule abstains.
        """
        check_is_fitted(self)
        prediction = self.result_.predict(self._covariates(X, reset=False))
        return prediction if self.one_column_ else prediction.reshape(len(prediction), -1)

    def abstains(self, X: Any) -> Bools:
        """Say on which rows the rule abstains.

        Parameters
        ----------
        X : frame or array
            The covariates.

        Returns
        -------
        array of bool
            True where there is no prediction.
        """
        check_is_fitted(self)
        return self.result_.fitted().abstains(self._covariates(X, reset=False))

    def score(self, X: Any, y: Any, variance: Any = None, sample_weight: Any = None) -> float:
        """Judge the rule, such that more is better.

        Parameters
        ----------
        X, y, variance, sample_weight
            As for `fit`. Give variances here if they were given there, or abstaining and predicting are not compared
            fairly.

        Returns
        -------
        float
            Minus the loss.
        """
        check_is_fitted(self)
        if variance is None and self.result_.noise:
            raise InputError(
                "The rule was fitted with variances, so score needs them too. In a search or cross-validation, first "
                "call sklearn.set_config(enable_metadata_routing=True)."
            )
        with warnings.catch_warnings():  # Missing cells are filled as in fit, whatever these rows' medians are.
            warnings.simplefilter("ignore", DataWarning)
            evidence = self._evidence(X, y, variance, sample_weight, reset=False)
        rule = self.result_.fitted()  # Unlike `predict`, this does not warn of every fold's unseen levels.
        prediction = rule.predict_encoded(*rule.encode(self._covariates(X, reset=False)))
        costs = cost_per_type(self.cost_, evidence.variance)
        return -loss(prediction, evidence.effect, evidence.variance, evidence.weight, costs)

    def _covariates(self, X: Any, reset: bool) -> Any:
        X = from_any_library(X)
        if hasattr(X, "iloc") and X.ndim == 2:
            return validate_data(self, X, reset=reset, skip_check_array=True)
        return validate_data(self, X, reset=reset, dtype="numeric", ensure_all_finite="allow-nan")

    def _evidence(self, X: Any, y: Any, variance: Any, weight: Any, reset: bool) -> Evidence:
        if y is None:
            raise InputError("AbstainingRegressor requires y to be passed, but the target y is None.")
        X, effect = self._covariates(X, reset), check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
        return Evidence(X, effect, np.zeros(effect.shape) if variance is None else variance, weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.target_tags.multi_output = True, True
        tags.regressor_tags.poor_score = True  # The score is minus a loss, and never reaches an R-squared of 0.5.
        return tags
