"""From whatever is handed to `check` to a rule as plain data. No verdict on that rule is reached here."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ignorance_opt.built import build
from ignorance_opt.catalogue.entries import Entry
from ignorance_opt.core.costs import describe_cost
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.formulations.registry import find_formulation, formulations_of
from ignorance_opt.results.result import DIGEST, UNDER_ADDED_ROWS, Result
from ignorance_opt.results.storage import FORMAT, load
from ignorance_opt.solvers.contract import Refusal
from ignorance_opt.solvers.solution_files import read_solution, solution_text
from ignorance_opt.util.files import plain

_FOREIGN = "has none of that name"


class Rejected(Exception):
    """The solution was read, and holds no rule."""


@dataclass(frozen=True)
class Submission:
    rule: dict[str, Any]
    source: str
    claims: Result | None = None
    """The result that it came in, if that was solved on this very instance."""
    remarks: tuple[str, ...] = ()
    constrained: bool = False
    """Whether rows may have been added to its model, so that its bound is for a smaller class."""


def submission(entry: Entry, evidence: Evidence, given: object, formulation: str, tolerance: float) -> Submission:
    if formulation != "auto":
        find_formulation(entry.problem, formulation)
    if given is None:
        return Submission(entry.known.rule, "the stored rule")
    if isinstance(given, Rule):
        return Submission(plain(dataclasses.asdict(given)), "a rule")
    if isinstance(given, Result):
        return _of_result(entry, evidence, given, "a result")
    if not isinstance(given, (str, os.PathLike)):
        raise InputError(f"solution must be a rule, a result or the path of a file, not a {type(given).__name__}.")
    path = Path(given).expanduser()
    try:
        text = solution_text(path)
    except Refusal as error:
        raise Rejected(str(error)) from None
    except OSError as error:
        raise InputError(f"Cannot read {os.fspath(given)}: {error.strerror}.") from error
    if not text.lstrip().startswith("{"):
        return _of_solver(entry, evidence, path, text, formulation, tolerance)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Rejected(f"it is not valid JSON ({error})") from None
    if "SolutionInfo" in document or "Vars" in document:
        return _of_solver(entry, evidence, path, text, formulation, tolerance)
    if document.get("format") != FORMAT:
        return Submission(document, f"the rule in {path.name}")
    try:
        return _of_result(entry, evidence, load(path), f"the result in {path.name}")
    except InputError as error:
        raise Rejected(str(error).rstrip(".")) from None


def _of_result(entry: Entry, evidence: Evidence, result: Result, source: str) -> Submission:
    if result.rule is None:
        raise Rejected(f"it holds no rule, and its status is {result.status}")
    rule, data = plain(dataclasses.asdict(result.rule)), result.rule.fitted_on
    same = {
        "problem": result.problem == entry.problem,
        "cost": result.settings.get("cost") == describe_cost(entry.cost),
        "data set": data is not None
        and data.saved() == evidence.provenance.saved()
        and math.isclose(result.noise, entry.known.noise, rel_tol=1e-12),
    }
    if other := " and ".join(name for name, alike in same.items() if not alike):
        return Submission(rule, source, None, (f"it was solved with another {other}, so its own figures are ignored",))
    whole_class = result.settings.get(DIGEST) == Instance(entry.problem, evidence, entry.cost).digest()
    if result.scope.endswith(UNDER_ADDED_ROWS) and not whole_class:
        remark = "its bound holds under constraints added to its model, so it is not compared with the stored rule"
        if DIGEST not in result.settings and result.bound > entry.known.objective:
            remark = (
                "its bound lies above the stored rule's objective, which is a contradiction unless constraints were "
                "added to its model; the release that saved it did not record whether any were"
            )
        return Submission(rule, source, result, (remark,), constrained=True)
    return Submission(rule, source, result)


def _of_solver(entry: Entry, evidence: Evidence, path: Path, text: str, wanted: str, tolerance: float) -> Submission:
    """A file does not say which model it solves. So each that can be exported is tried, first any in its name."""
    try:
        read_solution(text)
    except Refusal as error:
        raise Rejected(str(error)) from None
    names = [name for name, item in formulations_of(entry.problem).items() if not item.lazy]
    names.sort(key=lambda name: -len(name) * (name in path.name))
    causes = []
    for name in names if wanted == "auto" else [wanted]:
        with contextlib.suppress(InputError) if wanted == "auto" else contextlib.nullcontext():  # It is too large.
            built = build(entry.problem, evidence, entry.cost, name)
            try:
                rule = built.result(path, tolerance).fitted()
                return Submission(
                    plain(dataclasses.asdict(rule)), f"{path.name}, read as a solution of the {name} model"
                )
            except InputError as error:
                cause = str(error).rpartition(os.fspath(path))[2].strip(" .")
                causes.append(f"read as a solution of the {name} model, {'it ' * cause.startswith('is')}{cause}")
    raise Rejected(min(causes, key=lambda cause: _FOREIGN in cause, default="no model of this instance can be built"))
