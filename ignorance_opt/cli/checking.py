"""The command that checks a solution."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from ignorance_opt.cli import flags as shared
from ignorance_opt.cli.output import INTERRUPTED, check_outputs, json_flag, save_instance_flag
from ignorance_opt.core.costs import Cost, FollowUp
from ignorance_opt.core.errors import InputError, real
from ignorance_opt.core.problem import Problem
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.result import Result
from ignorance_opt.results.storage import load
from ignorance_opt.util.files import json_text

if TYPE_CHECKING:
    from ignorance_opt.catalogue.verdict import Verdict

NOT_CERTIFIED = 3
_OF_INSTANCES = (*shared.EVIDENCE_FLAGS, "model", *shared.PROBLEM_FLAGS, "constraint", "cost", "follow_up")


@click.command()
@click.argument("instance")
@click.argument("solution", required=False)
@click.option("--certify", is_flag=True, help="Prove from the data that no rule is better by more than the gap.")
@click.option("--gap", type=float, default=1e-4, show_default=True, help="The gap to certify.")
@click.option("--time-limit", type=float, default=120, show_default=True, help="Seconds until a proof is given up.")
@click.option("--formulation", default="auto", help="The model that a solver's file is for.  [default: try each]")
@click.option("--tolerance", default=1e-5, show_default=True, help="By how much a solver's values may miss a row.")
@shared.together(json_flag, save_instance_flag, shared.evidence_flags, shared.problem_flags, shared.cost_flags)
def check(**flags: Any) -> int:
    """Check a solution in exact arithmetic, and with --certify prove that it is optimal.

    INSTANCE is a name in the collection, a file from --save-instance, or a data file with the flags of `fit`. There,
    the problem, the cost and the seed are by default those of a saved result. SOLUTION is a saved result, a bare rule
    as JSON, or a solver's solution file; by default the rule stored with the instance. For example:

    \b
      ignorance-opt check paper.json --certify
      ignorance-opt check effects.csv result.json --effect yi --variance vi --covariates a,b

    Exits with 1 if the solution is not valid, is refuted, or contradicts a figure; and with 3 if it is valid, but
    --certify could neither prove nor refute it.
    """
    from ignorance_opt.catalogue import checking, instance_files
    from ignorance_opt.catalogue.given import given_as
    from ignorance_opt.catalogue.solutions import submission

    deadline = time.monotonic() + real("--time-limit", flags["time_limit"], finite=False)
    check_outputs(flags)
    source = click.get_current_context().get_parameter_source
    for name in "gap", "time_limit":
        if source(name) is not ParameterSource.DEFAULT and not flags["certify"]:
            raise click.UsageError(f"{shared.flag_name(name)} is for a proof, so give --certify too.")
    typed = [name for name in _OF_INSTANCES if source(name) is not ParameterSource.DEFAULT]
    instance, remarks = (
        _from_flags(flags, typed) if _is_data_file(flags["instance"], typed) else (flags["instance"], ())
    )
    settings = {name: flags[name] for name in ("solution", "formulation", "tolerance", "certify", "gap")}
    verdict = checking.check(instance, **settings, time_limit=max(deadline - time.monotonic(), 0))
    verdict = dataclasses.replace(verdict, name=Path(flags["instance"]).name, remarks=(*remarks, *verdict.remarks))
    click.echo(json_text(verdict.document()) if flags["json"] else verdict.summary())
    if flags["save_instance"] and verdict.valid:
        given = given_as(instance)
        rule = submission(given, flags["solution"], flags["formulation"], flags["tolerance"]).rule
        instance_files.write(flags["save_instance"], given.problem, given.evidence, given.cost, rule)
    return _exit_code(verdict)


def _exit_code(verdict: Verdict) -> int:
    if not verdict.valid or verdict.refuted or verdict.contradictions:
        return 1
    return {"certified": 0, "not asked": 0, "interrupted": INTERRUPTED}.get(verdict.outcome, NOT_CERTIFIED)


def _is_data_file(name: str, typed: list[str]) -> bool:
    from ignorance_opt.catalogue.given import given_as, is_path

    if is_path(name) and not _holds_json(Path(name).expanduser(), otherwise=not typed):
        return True
    if typed:
        given = given_as(name)
        raise InputError(f"{given.name} is a whole instance, so it cannot be given {shared.flag_name(typed[0])}.")
    return False


def _holds_json(path: Path, otherwise: bool) -> bool:
    """`otherwise` is for a missing file, or a pipe, which can be read only once."""
    if path.suffix.casefold() == ".json":
        return True
    if not path.is_file():
        return otherwise
    with path.open("rb") as file:
        return file.read(64).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")


def _from_flags(flags: shared.Flags, typed: list[str]) -> tuple[tuple[Problem, Evidence, Cost], tuple[str, ...]]:
    """The instance of a data file, and a remark on what was taken from a saved result or instance."""
    from ignorance_opt.catalogue import instance_files

    if flags["solution"] is None:
        raise InputError(f"Give a solution to check after the data file {flags['instance']}.")
    result, problem, defaults, taken = None, None, {}, []
    with contextlib.suppress(InputError):
        problem, _, stored_cost, _ = instance_files.read(flags["solution"])
    with contextlib.suppress(InputError):  # It is another kind of solution, or `check` will say what is wrong with it.
        problem = (result := load(flags["solution"])).problem
    if problem and ("model" not in typed or flags["model"] == problem.model_class.name):
        defaults = {field.name: getattr(problem, field.name) for field in dataclasses.fields(problem)}
        flags = flags | {"model": problem.model_class.name}
        taken.append(
            "the problem's other settings" if {*shared.PROBLEM_FLAGS, "constraint"} & {*typed} else "the problem"
        )
    cost = shared.cost_from(flags)
    if problem and not {"cost", "follow_up"} & {*typed}:
        cost = _cost_of(result) if result else stored_cost
        taken.append("the cost")
    if result and "seed" not in typed and (flags["outcome"] or flags["scores"]):
        flags = flags | {"seed": result.settings.get("seed", 0)}
        taken.append(f"the seed for matching ({flags['seed']})")
    instance = shared.problem_from(flags, defaults), shared.evidence_from(flags, flags["instance"]), cost
    return instance, (f"taken from the {'result' if result else 'instance file'}: {', '.join(taken)}",) * bool(taken)


def _cost_of(result: Result) -> Cost:
    """A result has a constant cost only in words, to six digits."""
    if (size := result.settings.get("follow_up")) is not None:
        return FollowUp(size)
    words = str(result.settings.get("cost"))
    with contextlib.suppress(ValueError):
        return math.inf if words.startswith("infinite") else float(words)
    raise InputError(
        f"The result does not hold its cost ({words:.60}). Give --cost or --follow-up, or write the whole instance "
        "with ig.save_instance."
    )
