"""An instance however it is given: by its name in the collection, as a tuple, or as a file."""

from __future__ import annotations

import contextlib
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from ignorance_opt.catalogue import instance_files
from ignorance_opt.catalogue.entries import Record, entries, entry_named
from ignorance_opt.catalogue.solutions import Rejected, Solution, submission
from ignorance_opt.core.costs import Cost
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.storage import read_rule

AnyInstance: TypeAlias = "str | os.PathLike[str] | tuple[Problem, Evidence, Cost]"


@dataclass(frozen=True)
class Given:
    name: str
    problem: Problem
    evidence: Evidence
    cost: Cost
    rule: dict[str, Any] | None = None
    """The collection's or the file's, which is not trusted."""
    record: Record | None = None

    @cached_property
    def instance(self) -> Instance[Problem]:
        return Instance(self.problem, self.evidence, self.cost)

    def read_rule(self, saved: dict[str, Any]) -> Rule | None:
        """None for a bare rule that the checker can read, but that lacks what the library needs to print it."""
        model_class, evidence = self.problem.model_class, self.evidence
        with contextlib.suppress(AttributeError, LookupError, TypeError, ValueError):
            if "encoding" in saved:
                rule = read_rule(model_class, saved)
            else:
                rule = model_class.read_rule(evidence.encoding, evidence.outcomes, saved)
            return rule if str(rule) else None
        return None


def is_path(name: object) -> bool:
    """The collection's names come first. None of them has a suffix or a folder."""
    if not isinstance(name, str) or name in entries():
        return isinstance(name, os.PathLike)
    return bool(Path(name).suffix) or len(Path(name).parts) > 1 or os.path.isfile(name)


def given_as(name: Any) -> Given:
    if isinstance(name, tuple | list) and len(name) == 3:
        return Given("the instance", *name)
    if is_path(name):
        return Given(Path(name).name, *instance_files.read(name))
    if not isinstance(name, str):
        raise InputError(
            "An instance is a name in the collection, a file's path or a tuple (problem, evidence, cost), "
            f"not {name!r:.60}."
        )
    entry = entry_named(name)
    rule = entry.record.rule if entry.record else None
    return Given(name, entry.problem, entry.evidence(), entry.cost, rule, entry.record)


def load_instance(name: str | os.PathLike[str]) -> tuple[Problem, Evidence, Cost]:
    """Make an instance of the collection, or read one from a file, and check its data against their checksum.

    Parameters
    ----------
    name : str or path
        A name that `collection` lists, or a file that `save_instance` wrote.

    Returns
    -------
    tuple
        The problem, the evidence and the cost, in the order in which `solve` and `build` take them.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> problem, evidence, cost = ig.load_instance("tree-clear-20-d2")
    >>> print(len(evidence), ig.solve(problem, evidence, cost).status)
    20 optimal
    """
    given = given_as(name)
    return given.problem, given.evidence, given.cost


def save_instance(
    path: str | os.PathLike[str], problem: Problem, evidence: Evidence, cost: Cost, solution: Solution = None
) -> None:
    """Write an instance as one JSON file, which `load_instance`, `check` and suites read.

    The file holds the types, bit for bit. It holds no row of an experiment's participants.

    Parameters
    ----------
    path : str or path
        The file to write.
    problem, evidence, cost
        As for `solve`.
    solution : Rule, Result, path or None
        Anything that `check` takes. Its rule is stored too, and is the one that `check` takes by default.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> instance = ig.Tree(depth=1), ig.simulate(types=60), 0.15
    >>> ig.save_instance("paper.json", *instance, ig.solve(*instance))
    >>> ig.check("paper.json").valid
    True
    """
    given = Given("the instance", problem, evidence, cost)
    try:
        rule = None if solution is None else submission(given, solution).rule
    except Rejected as error:
        raise InputError(f"The solution cannot be stored, since {error}.") from None
    instance_files.write(path, given.instance.problem, evidence, cost, rule)
