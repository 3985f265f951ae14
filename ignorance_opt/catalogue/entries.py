"""The collection's instances by name: how each is made, and what is known of its optimum."""

from __future__ import annotations

import dataclasses
import difflib
import fnmatch
import functools
import importlib.resources
import json
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ignorance_opt.catalogue.studies import Recipe, checksum, simulated
from ignorance_opt.core.costs import FollowUp
from ignorance_opt.core.errors import InputError, choice
from ignorance_opt.core.problem import Problem, make_problem
from ignorance_opt.evidence.evidence import Evidence

GRADES = ("easy", "hard", "open")
TOLERANCE = 1e-6
"""How far, as a gap, a bound may lie above an objective before the two contradict each other."""


@dataclass(frozen=True)
class Record:
    """What has been measured of an instance. It is a line of records.jsonl."""

    name: str
    checksum: str
    grade: str
    objective: float
    """That of `rule`, worked out exactly and then rounded."""
    bound: float
    noise: float
    bound_by: str
    confirmed_by: list[str]
    """Two independent routes that each proved the optimum, or none."""
    seconds: float | None
    solver_seconds: float | None
    rule: dict[str, Any]
    certify_seconds: float | None = None
    """How long `check` took to certify the rule; None if it did not."""


@dataclass(frozen=True)
class Entry:
    recipe: Recipe
    problem: Problem
    cost: float | FollowUp
    record: Record | None
    """None only while a new instance is being measured."""

    @property
    def known(self) -> Record:
        if self.record is None:
            raise InputError(f"{self.recipe.name} has not been measured yet.")
        return self.record

    def evidence(self) -> Evidence:
        evidence = simulated(self.recipe)
        if self.record is not None and checksum(evidence) != self.record.checksum:
            raise InputError(
                f"The data of {self.recipe.name} do not match their checksum, so its stored figures do not apply. "
                "Install ignorance-opt again."
            )
        return evidence


def _shipped(file: str) -> str:
    return (importlib.resources.files("ignorance_opt.catalogue") / file).read_text(encoding="utf-8")


@functools.cache
def entries() -> dict[str, Entry]:
    records = {record.name: record for line in _shipped("records.jsonl").splitlines() for record in [_record(line)]}
    found = {}
    for model, instances in tomllib.loads(_shipped("instances.toml")).items():
        for name, given in instances.items():
            shape, structure, types, *_ = name.split("-")
            found[name] = Entry(
                Recipe(name, shape, structure, int(types), **given.get("data", {})),
                make_problem(model, {"constraints": given.get("constraints"), **given["problem"]}),
                FollowUp(given["follow_up"]) if "follow_up" in given else float(given["cost"]),
                records.get(name),
            )
    return found


def _record(line: str) -> Record:
    return Record(**json.loads(line))


def record_line(record: Record) -> str:
    return json.dumps(dataclasses.asdict(record), allow_nan=False) + "\n"


def entry_named(name: object) -> Entry:
    if isinstance(name, str) and name in entries():
        return entries()[name]
    raise InputError(f"The collection has no instance {name!r:.60}.{_suggestion(str(name))}")


def _suggestion(name: str) -> str:

    near = "".join(f" Did you mean {match!r}?" for match in difflib.get_close_matches(name, entries(), 1))
    return f"{near} `ignorance-opt collection` lists them."


def picked(names: Iterable[object] = (), models: Iterable[object] = (), grades: Iterable[object] = ()) -> list[Entry]:
    """The instances that match one of each of the lists that are not empty. Names may hold the wildcards * and ?."""
    found: dict[str, Entry] = {}
    for pattern in list(names) or ["*"]:
        found |= {name: entry_named(name) for name in fnmatch.filter(entries(), str(pattern)) or [str(pattern)]}
    classes = list(dict.fromkeys(entry.problem.model_class.name for entry in entries().values()))
    models, grades = [choice("model", name, classes) for name in models], [choice("grade", g, GRADES) for g in grades]
    chosen = [
        entry
        for entry in found.values()
        if (not models or entry.problem.model_class.name in models) and (not grades or entry.known.grade in grades)
    ]
    if not chosen:
        raise InputError("No instance of the collection has that name, model and grade together.")
    return chosen
