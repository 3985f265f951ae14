"""How to solve: the arguments of `solve`, checked."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ignorance_opt.core.errors import InputError, Seed, choice, integer, integer_seed, real
from ignorance_opt.core.problem import MODEL_CLASSES
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.algorithms import Algorithm, OwnAlgorithm, own_algorithm
from ignorance_opt.engine.own import own_object
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.results.result import DIGEST, Result, Status
from ignorance_opt.solvers.contract import Solver
from ignorance_opt.solvers.machine import available_cores
from ignorance_opt.solvers.outside.through_pyomo import PREFIX, PyomoSolver
from ignorance_opt.solvers.registry import SOLVERS

SEARCHES = ("exact", "heuristic")
VALUES = "values"
"""The start that is whatever a built model's variables hold."""
WarmStart: TypeAlias = str | Rule | Result | OwnAlgorithm | None
AnySolver: TypeAlias = str | Solver | OwnAlgorithm


def solver_names() -> list[str]:
    return ["auto", *SOLVERS, *SEARCHES]


def mip_solver(given: object, folder: str | os.PathLike[str] = ".") -> Solver | None:
    """The built-in, Pyomo or own solver that is meant; None for any other name."""
    if isinstance(given, str) and given.startswith(PREFIX):
        return PyomoSolver(given)
    own = own_object(given, Solver, folder)  # type: ignore[type-abstract]
    if own is not None and own.name in ("auto", *SEARCHES):
        raise InputError(f"A solver of your own cannot be named {own.name!r}.")
    return own or SOLVERS.get(str(given))


def by_algorithm(result: Result) -> bool:
    """Whether its solver was an algorithm of the user's own, whose bounds are only claims."""
    return result.stats.formulation is None and result.stats.solver not in SEARCHES


def start_names() -> list[str]:
    return list(dict.fromkeys(name for known in MODEL_CLASSES.values() for name in known.search_part.starts))


@dataclass(frozen=True)
class Settings:
    solver: str = "auto"
    formulation: str = "auto"
    warm_start: str | Rule | Algorithm | None = "auto"
    time_limit: float = 60.0
    gap: float = 1e-4
    threads: int = 1
    seed: int = 0
    options: dict[str, Any] = field(default_factory=dict)
    verbose: bool = False
    memory_limit: float = 4.0
    reduce: bool = True
    mip: Solver | None = None
    """The solver that `solver` names, if it is a MIP solver."""
    own_formulation: Formulation | None = None
    permutation: int = 0
    """For suites: which order of its rows and columns a solver gets each model in."""
    logged: bool = False
    """For suites: whether the solve record keeps what the solver prints."""
    earlier_bound: tuple[str, float] | None = None
    """If the start came with a bound: the digest of the instance that it holds for, and the bound."""
    algorithm: Algorithm | None = None
    """What `solver` names, if it is an algorithm of the user's own."""

    @property
    def start_algorithm(self) -> Algorithm | None:
        return self.warm_start if isinstance(self.warm_start, Algorithm) else None

    @property
    def algorithms(self) -> list[Algorithm]:
        return [algorithm for algorithm in (self.algorithm, self.start_algorithm) if algorithm is not None]

    @property
    def wanted_formulation(self) -> str | Formulation:
        return self.own_formulation or self.formulation

    def recorded(self) -> dict[str, Any]:
        """As kept in a result, with None for a limit that is infinite."""
        left_out = ("verbose", "mip", "own_formulation", "permutation", "logged", "earlier_bound", "algorithm")
        record = {item.name: getattr(self, item.name) for item in dataclasses.fields(self) if item.name not in left_out}
        record |= {name: None for name in ("time_limit", "memory_limit") if math.isinf(record[name])}
        if isinstance(self.warm_start, Rule | Algorithm):
            record["warm_start"] = "user" if isinstance(self.warm_start, Rule) else self.warm_start.name
        return record


def checked_settings(
    solver: AnySolver,
    formulation: str | Formulation,
    warm_start: WarmStart,
    time_limit: float | None,
    gap: float,
    threads: int | None,
    seed: Seed,
    options: Mapping[str, Any] | None,
    verbose: bool,
    memory_limit: float | None,
    reduce: bool = True,
) -> Settings:
    algorithm = own_algorithm(solver)
    mip = None if algorithm else mip_solver(solver)
    own = own_object(formulation, Formulation)  # type: ignore[type-abstract]
    earlier_bound = None
    if isinstance(warm_start, Result):
        if (
            warm_start.settings.get(DIGEST)
            and warm_start.status is not Status.SOLVER_ERROR
            and not by_algorithm(warm_start)
        ):
            earlier_bound = warm_start.settings[DIGEST], warm_start.bound
        warm_start = warm_start.fitted()
    start: str | Rule | Algorithm | None
    if warm_start is None or isinstance(warm_start, Rule):
        start = warm_start
    else:
        start = own_algorithm(warm_start) or choice("warm_start", warm_start, start_names())
    if algorithm and start == "auto":  # The library's rule would pass for the algorithm's.
        start = None
    named = algorithm or mip
    if options is not None and not (isinstance(options, Mapping) and all(isinstance(name, str) for name in options)):
        raise InputError(f"options must map the solver's own option names to values, not be {options!r:.60}.")
    native = {name: value.item() if isinstance(value, np.generic) else value for name, value in (options or {}).items()}
    for name, value in native.items():
        if not isinstance(value, (str, int, float)):
            raise InputError(f"The option {name!r} must be a number, a boolean or text, not {value!r:.60}.")
    return Settings(
        choice("solver", solver, solver_names()) if named is None else named.name,
        str(formulation) if own is None else own.name,
        start,
        math.inf if time_limit is None else real("time_limit", time_limit, finite=False),
        real("gap", gap),
        available_cores() if threads is None else integer("threads", threads, 1, 1024),
        integer_seed(seed),
        native,
        bool(verbose),
        math.inf if memory_limit is None else real("memory_limit", memory_limit, positive=True, finite=False),
        bool(reduce),
        mip,
        own,
        earlier_bound=earlier_bound,
        algorithm=algorithm,
    )
