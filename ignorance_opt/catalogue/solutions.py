"""From whatever is handed to `check` to a rule as plain data. No verdict on that rule is reached here."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ignorance_opt.built import build
from ignorance_opt.catalogue import instance_files
from ignorance_opt.core.costs import describe_cost
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.formulations.registry import find_formulation, formulations_of
from ignorance_opt.results.result import DIGEST, UNDER_ADDED_ROWS, Result
from ignorance_opt.results.storage import FORMAT, load
from ignorance_opt.solvers.contract import Refusal
from ignorance_opt.solvers.solution_files import read_solution, solution_text
from ignorance_opt.util.files import plain

if TYPE_CHECKING:
    from ignorance_opt.catalogue.given import Given

Solution: TypeAlias = "Rule | Result | str | os.PathLike[str] | None"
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


def submission(given: Given, solution: object, formulation: str = "auto", tolerance: float = 1e-5) -> Submission:
    if formulation != "auto":
        find_formulation(given.problem, formulation)
    if solution is None:
        if given.rule is None:
            raise InputError(f"Give a solution to check, since {given.name} holds no rule.")
        return Submission(given.rule, "the stored rule")
    if isinstance(solution, Rule):
        return Submission(bare(solution), "a rule")
    if isinstance(solution, Result):
        return _of_result(given, solution, "a result")
    if not isinstance(solution, (str, os.PathLike)):
        raise InputError(f"solution must be a rule, a result or the path of a file, not a {type(solution).__name__}.")
    return _of_file(given, solution, formulation, tolerance)


def bare(rule: Rule) -> dict[str, Any]:
    """As a saved result holds it."""
    saved: dict[str, Any] = plain(dataclasses.asdict(rule))
    return saved


def _of_file(given: Given, file: str | os.PathLike[str], formulation: str, tolerance: float) -> Submission:
    path = Path(file).expanduser()
    try:
        text = solution_text(path)
    except Refusal as error:
        raise Rejected(str(error)) from None
    except OSError as error:
        raise InputError(f"Cannot read {os.fspath(file)}: {error.strerror}.") from error
    if not text.lstrip().startswith("{"):
        return _of_solver(given, path, text, formulation, tolerance)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Rejected(f"it is not valid JSON ({error})") from None
    if "SolutionInfo" in document or "Vars" in document:
        return _of_solver(given, path, text, formulation, tolerance)
    if document.get("format") == instance_files.FORMAT:
        problem, evidence, cost, rule = instance_files.read(path)
        if rule is None:
            raise Rejected("it holds an instance, but no rule")
        differs = Instance(problem, evidence, cost).digest() != given.instance.digest()
        remark = f"{path.name} holds another problem, cost or data set than the one that was checked"
        return Submission(rule, f"the rule in {path.name}", None, (remark,) * differs)
    if document.get("format") != FORMAT:
        return Submission(document, f"the rule in {path.name}")
    try:
        return _of_result(given, load(path), f"the result in {path.name}")
    except InputError as error:
        raise Rejected(str(error).rstrip(".")) from None


def _of_result(given: Given, result: Result, source: str) -> Submission:
    if result.rule is None:
        raise Rejected(f"it holds no rule, and its status is {result.status}")
    rule, digest = bare(result.rule), result.settings.get(DIGEST)
    if digest == given.instance.digest():
        return Submission(rule, source, result)
    other, edited = _differences(given, result), result.scope.endswith(UNDER_ADDED_ROWS)
    if other or (digest is not None and not edited and given.record is None):
        remark = f"it was solved with another {other or 'data set or cost'}, so its own figures are ignored"
        if other == "data set" and result.fitted().fitted_on is None:
            remark = "the release that saved it did not record its data set, so its own figures are ignored"
        if "data set" in other and given.evidence.participants is not None:
            remark += "; an experiment gives the same types only with the same columns, matching and seed"
        return Submission(rule, source, None, (remark,))
    if not edited:
        return Submission(rule, source, result)
    remark = "its bound holds under constraints added to its model, so it is not compared with any other rule"
    if digest is None and given.record is not None and result.bound > given.record.objective:
        remark = (
            "its bound lies above the stored rule's objective, which is a contradiction unless constraints were "
            "added to its model; the release that saved it did not record whether any were"
        )
    return Submission(rule, source, result, (remark,), constrained=True)


def _differences(given: Given, result: Result) -> str:
    """The parts of the instance that a result shows to have been others when it was solved."""
    rule, evidence = result.fitted(), given.evidence
    same = {
        "problem": result.problem == given.problem,
        "cost": result.settings.get("cost") == describe_cost(given.cost),
        "data set": rule.fitted_on is not None
        and rule.fitted_on.saved() == evidence.provenance.saved()
        and rule.encoding.names == evidence.encoding.names
        and math.isclose(result.noise, given.instance.noise, rel_tol=1e-12),
    }
    return " and ".join(name for name, alike in same.items() if not alike)


def _of_solver(given: Given, path: Path, text: str, wanted: str, tolerance: float) -> Submission:
    """A file does not say which model it solves. So each that can be exported is tried, first any in its name."""
    try:
        read_solution(text)
    except Refusal as error:
        raise Rejected(str(error)) from None
    names = [name for name, item in formulations_of(given.problem).items() if not item.lazy]
    names.sort(key=lambda name: -len(name) * (name in path.name))
    causes = []
    for name in names if wanted == "auto" else [wanted]:
        with contextlib.suppress(InputError) if wanted == "auto" else contextlib.nullcontext():  # It is too large.
            built = build(given.problem, given.evidence, given.cost, name)
            try:
                rule = built.result(path, tolerance).fitted()
                return Submission(bare(rule), f"{path.name}, read as a solution of the {name} model")
            except InputError as error:
                cause = str(error).rpartition(os.fspath(path))[2].strip(" .")
                causes.append(f"read as a solution of the {name} model, {'it ' * cause.startswith('is')}{cause}")
    raise Rejected(min(causes, key=lambda cause: _FOREIGN in cause, default="no model of this instance can be built"))
