"""A user's own algorithm: the class to derive from, and plain functions in that form."""

from __future__ import annotations

import copy
import functools
import inspect
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from ignorance_opt.core.errors import InputError, choice, listing
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import MODEL_CLASSES, Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.own import imported, own_object
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.contract import Solver
from ignorance_opt.solvers.outside.through_pyomo import PREFIX
from ignorance_opt.solvers.registry import SOLVERS

Found: TypeAlias = Rule | Iterator[Rule] | None
RuleFunction: TypeAlias = Callable[[Instance[Any]], Found]
_PARTS_OF_THE_LIBRARY = ("exact", "heuristic", "reduction", "floor", "limits", "constant", "user")


class StartFailed(InputError):
    """An algorithm that was the warm start raised an exception, or gave no rule of the class."""


class Algorithm(ABC):
    """A method of your own that is no MIP, to give as `solver` or `warm_start`. Set `name`, and write `run`.

    Attributes
    ----------
    name : str
        What results and reports call it.
    models : list of str
        The classes that it is for, among "tree", "intervals", "gmeans" and "linear". By default, all.
    version : str
        Recorded as `stats.version`.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> from ignorance_opt.extend import Algorithm, Grid
    >>> class Stumps(Algorithm):
    ...     name, models = "stumps", ["tree"]
    ...     def run(self, instance, monitor):
    ...         grid = Grid(instance)
    ...         for split in grid.splits:
    ...             monitor.offer(grid.rule((split, True, True)))
    >>> result = ig.solve(ig.Tree(depth=2), ig.simulate(types=60), solver=Stumps())
    >>> print(result.status, result.stats.found_by)
    feasible stumps
    """

    name: str
    models: Sequence[str] = ()
    version: str = ""

    @abstractmethod
    def run(self, instance: Instance[Any], monitor: Monitor) -> Found:
        """Search, and report by `monitor.offer(rule)` and `monitor.prove(bound)`, until done or `monitor.expired`.

        Parameters
        ----------
        instance : Instance
            The problem with its data.
        monitor : Monitor
            It holds the best rule and bound so far, the deadline and the seed. Bounds are on the score.

        Returns
        -------
        Rule or None
            A last rule to offer, if there is one.
        """

    def unsuited(self, problem: Problem) -> str | None:
        """Say if it cannot take a problem of one of its classes.

        Returns
        -------
        str or None
            The problems that it is only for, such as "trees of depth 1", if this is not one of them.
        """
        return None


class FunctionAlgorithm(Algorithm):
    def __init__(self, function: RuleFunction) -> None:
        self.function = function
        inner = _inside_partials(function)
        self.name = getattr(inner, "__name__", type(inner).__name__).strip("<>")
        try:
            inspect.signature(function).bind(None)
        except ValueError:  # Compiled code may not state its signature.
            return
        except TypeError as error:
            raise InputError(
                f"The function {self.name} must take one argument, the Instance ({error}). "
                "To get the monitor too, derive from ignorance_opt.extend.Algorithm."
            ) from None

    def run(self, instance: Instance[Any], monitor: Monitor) -> Found:
        return self.function(instance)


OwnAlgorithm: TypeAlias = Algorithm | type[Algorithm] | RuleFunction


def own_algorithm(given: object, folder: str | os.PathLike[str] = ".") -> Algorithm | None:
    """The algorithm that an object, a class, a function or `module:object` stands for; None for anything else."""
    if isinstance(given, str) and ":" in given and not given.startswith(PREFIX):
        given = imported(given, folder)
    algorithm: Algorithm | None = None
    if isinstance(given, Algorithm) or (isinstance(given, type) and issubclass(given, Algorithm)):
        algorithm = own_object(given, Algorithm)  # type: ignore[type-abstract]
    elif callable(given) and not isinstance(given, (type, Solver)):
        algorithm = FunctionAlgorithm(given)
    if algorithm is None:
        return None
    for model in models_for(algorithm):
        choice("model", model, list(MODEL_CLASSES))
    starts = (name for known in MODEL_CLASSES.values() for name in known.search_part.starts)
    if algorithm.name in (*SOLVERS, *_PARTS_OF_THE_LIBRARY, *starts):  # Its work must not pass for the library's.
        algorithm = copy.copy(algorithm)
        object.__setattr__(algorithm, "name", f"own {algorithm.name}")
    return algorithm


def models_for(algorithm: Algorithm) -> Sequence[str]:
    return [algorithm.models] if isinstance(algorithm.models, str) else algorithm.models


def refusal_of(algorithm: Algorithm, problem: Problem) -> str | None:
    """Why it does not take a problem, as a sentence."""
    models = models_for(algorithm)
    if models and problem.model_class.name not in models:
        return f"{algorithm.name} is only for {listing(models)} problems, and this is a {type(problem).__name__}."
    only_for = algorithm.unsuited(problem)
    return f"{algorithm.name} is only for {only_for}." if only_for else None


def code_of(algorithm: Algorithm) -> object:
    """The user's function or object, whose definition must travel to a worker."""
    if not isinstance(algorithm, FunctionAlgorithm):
        return algorithm
    inner = _inside_partials(algorithm.function)
    return inner.__self__ if inspect.ismethod(inner) else inner


def _inside_partials(function: object) -> object:
    return _inside_partials(function.func) if isinstance(function, functools.partial) else function
