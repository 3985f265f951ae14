"""What is to be found. Problems say nothing of how. Sizes count types; shares are of weight."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ignorance_opt.core.errors import InputError, choice, real, whole

MAX_DEPTH = 12
_positive = functools.partial(whole, least=1)
_share = functools.partial(real, most=1.0)
Check: TypeAlias = Callable[[str, Any], Any]


def _optional(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


def _settle(problem: object, **checks: Check) -> None:
    for name, check in checks.items():
        object.__setattr__(problem, name, check(name, getattr(problem, name)))


def _column(name: str, value: object) -> str | int:
    if isinstance(value, (int, np.integer)):
        return whole(name, value)
    if not isinstance(value, str):
        raise InputError(f"{name} must name a covariate or give its position, not be a {type(value).__name__}.")
    return value


def _columns(name: str, value: Any) -> tuple[str | int, ...]:
    columns = tuple(_column(name, column) for column in (value if np.ndim(value) else [value]))
    if not columns:
        raise InputError(f"{name} must list at least one covariate.")
    return columns


def _thresholds(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return choice(name, value, ["all"])
    if not isinstance(value, Mapping):
        return whole(f'{name} (unless "all" or a mapping from column to values)', value, 1)
    grid = {}
    for column, cuts in value.items():
        try:
            array = np.asarray(cuts, dtype=np.float64)
        except (TypeError, ValueError):
            array = np.array(np.nan)
        if array.ndim != 1 or not np.isfinite(array).all():
            raise InputError(f"{name} for {column!r} must be a list of finite numbers, not {cuts!r}.")
        grid[_column(name, column)] = tuple(np.unique(array).tolist())
    return grid


@dataclass(frozen=True)
class Tree:
    """A tree of at most `depth` splits from root to leaf, each leaf predicting or abstaining.

    `thresholds` is a number of quantiles per numeric covariate, "all", or a mapping from column to values (numeric
    columns that it leaves out are not split). `penalty` times twice the variance of its mean is charged to each
    predicting leaf. `max_groups` limits the predicting leaves, `max_covariates` the columns split on.
    """

    depth: int = 3
    thresholds: int | str | Mapping[Any, Sequence[float]] = dataclasses.field(default=16, hash=False)
    min_size: int = 5
    min_abstain_size: int = 1
    penalty: float = 1.0
    max_groups: int | None = None
    max_abstain_share: float | None = None
    max_site_abstain_share: float | None = None
    max_covariates: int | None = None

    def __post_init__(self) -> None:
        _settle(
            self,
            depth=functools.partial(whole, most=MAX_DEPTH),
            thresholds=_thresholds,
            min_size=_positive,
            min_abstain_size=_positive,
            penalty=real,
            max_groups=_optional(whole),
            max_abstain_share=_optional(_share),
            max_site_abstain_share=_optional(_share),
            max_covariates=_optional(whole),
        )


@dataclass(frozen=True)
class GMeans:
    """At most `cells` nearest-centroid cells on standardised covariates, each predicting or abstaining.

    `geometry="power"` adds a free offset to each cell's squared distance. Every type must be nearer to its own
    centroid than to any other by `margin`, in squared distance.
    """

    cells: int = 4
    min_size: int = 5
    geometry: str = "voronoi"
    margin: float = 1e-4
    max_abstain_share: float | None = None

    def __post_init__(self) -> None:
        _settle(self, cells=_positive, min_size=_positive, margin=real, max_abstain_share=_optional(_share))
        choice("geometry", self.geometry, ["voronoi", "power"])


@dataclass(frozen=True)
class Intervals:
    """Intervals of the covariate `score`, of which at most `max_groups` predict. Tied scores stay together."""

    score: str | int
    max_groups: int = 4
    min_size: int = 5

    def __post_init__(self) -> None:
        _settle(self, score=_column, max_groups=whole, min_size=_positive)


@dataclass(frozen=True)
class SparseLinear:
    """A linear rule of at most `max_terms` terms that abstains on a halfspace in `abstain_on`, or on whole sites.

    `radius` bounds, and `ridge` charges for the square of, the norm of all coefficients, with covariates
    standardised and effects in their own units.
    """

    max_terms: int | None = 3
    abstain: str = "halfspace"
    abstain_on: Sequence[str | int] | None = None
    min_size: int = 5
    radius: float | None = None
    ridge: float = 0.0
    max_abstain_share: float | None = None

    def __post_init__(self) -> None:
        _settle(
            self,
            max_terms=_optional(whole),
            abstain_on=_optional(_columns),
            min_size=_positive,
            radius=_optional(functools.partial(real, positive=True)),
            ridge=real,
            max_abstain_share=_optional(_share),
        )
        if choice("abstain", self.abstain, ["halfspace", "site"]) == "site" and self.abstain_on is not None:
            raise InputError('abstain_on applies to abstain="halfspace" only.')


Problem: TypeAlias = Tree | GMeans | Intervals | SparseLinear
MODELS: dict[str, type[Problem]] = {"tree": Tree, "gmeans": GMeans, "intervals": Intervals, "linear": SparseLinear}


def model_name(problem: object) -> str:
    """The word for a problem's class on the command line and in files."""
    for name, kind in MODELS.items():
        if isinstance(problem, kind):
            return name
    raise InputError(
        f"problem must be a Tree(...), GMeans(...), Intervals(...) or SparseLinear(...), not {problem!r:.60}."
    )


def make_problem(model: str, arguments: Mapping[str, Any]) -> Problem:
    """The problem of a named class, with unknown and missing arguments reported as input errors."""
    kind = MODELS[choice("model", model, list(MODELS))]
    fields = dataclasses.fields(kind)
    for name in arguments:
        choice(f"{model} setting", name, [field.name for field in fields])
    for field in fields:
        if field.default is dataclasses.MISSING and field.name not in arguments:
            raise InputError(f"The {model} model needs {field.name}.")
    return kind(**arguments)


def short_name(problem: Problem) -> str:
    """A problem as its class, its first argument and those that differ from the defaults."""
    model_name(problem)
    shown = [
        f"{field.name}={getattr(problem, field.name)!r}"
        for position, field in enumerate(dataclasses.fields(problem))
        if position == 0 or getattr(problem, field.name) != field.default
    ]
    return f"{type(problem).__name__}({', '.join(shown)})"
